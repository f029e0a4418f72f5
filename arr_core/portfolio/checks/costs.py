"""The rights are those given, and each month of each is accounted for once."""

import calendar
from collections import defaultdict
from functools import cache, partial

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.portfolio.checks.compare import labels, rows_of, same_keys, same_rows, verdict
from arr_core.portfolio.checks.hourly import Hourly

# The tables that share out the months of every right, and whether those months are settled.
MONTH_TABLES = {"valuation": True, "unvalued": True, "marks": False, "unmarked": False}


def check_rights(run: Results) -> Check:
    finding = Finding("Rights", "Cost", "the rights are those given, and each costs MW × price")
    keys = "right holder source sink source_id sink_id hours start end auction"
    expected = {
        tuple(key): (mw, price, mw * price)
        for *key, mw, price in rows_of(run.inputs.rights, f"{keys} mw price")
    }
    same_rows(finding, "rights", run.table("rights"), keys, "mw price cost_usd", expected)
    return verdict(finding, expected, "the study has no rights")


def month_shares(
    run: Results, hourly: Hourly, start: str, end: str, hours: str
) -> dict[str, float]:
    weights, split = {}, run.inputs.settings.cost_split
    for year in range(int(start[:4]), int(end[:4]) + 1):
        for number in range(1, 13):
            month = f"{year}-{number:02d}"
            if not start <= month <= end:
                continue
            if split == "hours":
                weights[month] = hourly.count(month, hours)
            else:
                weights[month] = calendar.monthrange(year, number)[1] if split == "days" else 1
    return {month: weight / sum(weights.values()) for month, weight in weights.items()}


def check_costs(run: Results, hourly: Hourly) -> Check:
    claim = "each month of each right is listed once, and their costs add up to the right's"
    finding = Finding("Monthly costs", "Cost", claim)
    shares = cache(partial(month_shares, run, hourly))
    rights, settled = run.table("rights"), run.inputs.month
    expected = {
        (right, holder, month, month <= settled): cost * share
        for right, holder, cost, *term in rows_of(rights, "right holder cost_usd start end hours")
        for month, share in shares(*term).items()
    }
    found = [
        ((right, holder, month, is_settled), cost)
        for name, is_settled in MONTH_TABLES.items()
        for right, holder, month, cost in rows_of(run.table(name), "right holder month cost_usd")
    ]
    keys = [key for key, _ in found]
    if same_keys(finding, "the list of months", keys, expected.keys()):
        exact = [expected[key] for key in keys]
        finding.equal([c for _, c in found], exact, 0.01, labels(keys), "the month's cost differs")
        totals: dict[str, float] = defaultdict(float)
        for key, cost in found:
            totals[key[0]] += cost
        sums = [totals[right] for right in rights["right"]]
        finding.equal(sums, rights["cost_usd"], 0.002, rights["right"], "the months do not add up")
    return verdict(finding, expected, "the study has no rights")
