"""Check that the rights are those given, and that each month of each is listed once."""

from collections import defaultdict

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.portfolio.checks.compare import labels, rows_of, same_keys, same_rows, verdict
from arr_core.portfolio.checks.hourly import Hourly

# The tables that share out the months of every right, and whether those months are settled.
MONTH_TABLES = {"valuation": True, "unvalued": True, "marks": False, "unmarked": False}


def check_rights(run: Results) -> Check:
    """Check each right against the inputs, and its cost against MW × price."""
    finding = Finding("Rights", "Cost", "the rights are those given, and each costs MW × price")
    keys = [
        "right",
        "holder",
        "source",
        "sink",
        "source_id",
        "sink_id",
        "hours",
        "start",
        "end",
        "auction",
    ]
    expected = {
        tuple(key): (mw, price, mw * price)
        for *key, mw, price in rows_of(run.inputs.rights, *keys, "mw", "price")
    }
    same_rows(
        finding,
        "rights",
        run.table("rights"),
        keys=keys,
        figures=["mw", "price", "cost_usd"],
        expected=expected,
    )
    return verdict(finding, expected, "the study has no rights")


def check_costs(run: Results, hourly: Hourly) -> Check:
    """Check that each month of each right is in the right table once, with its part of the cost."""
    claim = "each month of each right is listed once, and their costs add up to the right's"
    finding = Finding("Monthly costs", "Cost", claim)
    rights, last_settled = run.table("rights"), run.inputs.month
    expected = {}
    for right, holder, cost_usd, start, end, hours in rows_of(
        rights, "right", "holder", "cost_usd", "start", "end", "hours"
    ):
        for month, share in hourly.month_shares(start, end, hours).items():
            expected[right, holder, month, month <= last_settled] = cost_usd * share

    keys, found_usd = [], []
    totals_usd: dict[str, float] = defaultdict(float)
    for name, is_settled in MONTH_TABLES.items():
        months = rows_of(run.table(name), "right", "holder", "month", "cost_usd")
        for right, holder, month, cost_usd in months:
            keys.append((right, holder, month, is_settled))
            found_usd.append(cost_usd)
            totals_usd[right] += cost_usd

    if same_keys(finding, "the list of months", keys, expected.keys()):
        exact_usd = [expected[key] for key in keys]
        finding.equal(found_usd, exact_usd, 0.01, labels(keys), "the month's cost differs")
        sums = [totals_usd[right] for right in rights["right"]]
        finding.equal(sums, rights["cost_usd"], 0.002, rights["right"], "the months do not add up")
    return verdict(finding, expected, "the study has no rights")
