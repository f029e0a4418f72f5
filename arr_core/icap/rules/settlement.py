"""Everyone's bill for each month of the Capability Period. Each month adds up to zero."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from arr_core.arrays import sort_by_name, stack, warning_table
from arr_core.icap.inputs.study import Inputs, Row, frame
from arr_core.icap.rules import rebates
from arr_core.icap.rules.billing import (
    amount_usd,
    auction_bill,
    charge_lines,
    load_shift_lines,
    post_spot_lines,
)
from arr_core.icap.rules.ledger import LEDGER
from arr_core.icap.rules.rebates import Pool
from arr_core.money import total_usd
from arr_core.periods import first_day

_COLUMNS = {
    "ledger": LEDGER,
    "pools": "month rule auction area collected_usd:f spent_usd:f left_usd:f days:i interest_usd:f",
    "rebate_benchmarks": "month source mw:f price:f",
    "load_gain_claims": "month lse area gained_mw:f deficient_mw:f charge_price:f "
    "benchmark_price:f claim_usd:f",
}
_USED = (
    "lse_requirements shifted_loads sales purchases deliveries period_spot_prices holdings "
    "shift_dates positions charges post_spot_purchases"
)


@dataclass(frozen=True)
class Settlement:
    """`settlement` is the reported month's `ledger`, added up by holder and kind."""

    settlement: pd.DataFrame
    warnings: pd.DataFrame
    ledger: pd.DataFrame
    pools: pd.DataFrame
    rebate_benchmarks: pd.DataFrame
    load_gain_claims: pd.DataFrame


def settle(inputs: Inputs, *steps: Any) -> Settlement:
    period = {
        name: stack(getattr(step, name) for step in steps if hasattr(step, name))
        for name in _USED.split()
    }
    rows: dict[str, list[Row]] = defaultdict(list)
    for month in inputs.spots:
        for name, listed in _settle_month(inputs, month, period).items():
            rows[name] += [row | {"month": month} for row in listed]
    tables = {name: frame(rows[name], columns) for name, columns in _COLUMNS.items()}
    lines = tables["ledger"][tables["ledger"]["month"] == inputs.month]
    totals = lines.groupby(["month", "holder", "kind"], sort=False)["amount_usd"].agg(total_usd)
    return Settlement(
        sort_by_name(totals.reset_index(), "holder").reset_index(drop=True),
        warning_table(_warnings(inputs, tables)),
        **tables,
    )


def _settle_month(
    inputs: Inputs, month: str, period: dict[str, pd.DataFrame]
) -> dict[str, list[Row]]:
    tables = {
        name: table[table["month"] == month] for name, table in period.items() if "month" in table
    }
    lines, pools = [], []
    for auction in inputs.auctions:
        if auction is inputs.spots[month] or auction.name in set(tables["sales"]["auction"]):
            bill, excess_usd = auction_bill(inputs, auction, tables)
            lines += bill
            if excess_usd:
                day = auction.collected or first_day(month)
                pools.append(Pool(month, "excess_amount", auction.name, "", excess_usd, 0.0, day))
    for area in inputs.tree.outside_in:
        for pool, bill in _charge_pools(inputs, month, area, period):
            pools.append(pool)
            lines += bill

    rows: dict[str, list[Row]] = {"ledger": lines, "pools": [], "load_gain_claims": []}
    for pool in pools:
        claims = []
        if pool.rule == "city_later_month":
            parts = rows["rebate_benchmarks"] = rebates.benchmark_parts(inputs, month, period)
            claims = rebates.gain_claims(inputs, pool, period, parts)
        lines += rebates.pay_out(inputs, pool, tables, claims)
        rows["load_gain_claims"] += claims
        interest_usd = rebates.interest_usd(inputs, pool)
        rows["pools"].append(
            vars(pool)
            | {"left_usd": pool.left_usd, "days": pool.days, "interest_usd": interest_usd}
        )
    # 5.11.3 offsets the rebates of 5.15 alone, with their interest.
    rebated = [row for row in lines if row["section"] == "5.15" and row["amount_usd"] > 0]
    lines += load_shift_lines(inputs, month, tables, amount_usd(rebated))
    return rows


def _charge_pools(
    inputs: Inputs, month: str, area: str, period: dict[str, pd.DataFrame]
) -> Iterator[tuple[Pool, list[Row]]]:
    """5.14.3: an area's charges and purchases. A retrospective charge has a pool of its own if the
    month that it is for falls under another rule."""
    charges, purchases = (
        table[(table["month"] == month) & (table["area"] == area)]
        for table in (period["charges"], period["post_spot_purchases"])
    )
    rules = {
        deficient: rebates.charges_rule(inputs, area, month, deficient, period)
        for deficient in charges["deficient_month"].unique()
    }
    day = inputs.spots[month].collected or first_day(month)
    for rule in sorted(set(rules.values())):
        collected = charge_lines(charges[charges["deficient_month"].map(rules) == rule])
        collected_usd = -amount_usd(collected)
        spent = post_spot_lines(purchases, collected_usd) if rule == rules.get(month) else []
        yield Pool(month, rule, "", area, collected_usd, amount_usd(spent), day), collected + spent


def _warnings(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> list[str]:
    ledger, claims = tables["ledger"], tables["load_gain_claims"]
    texts = {
        "phase_2_gap": "For {}, buyers in the second phase paid ${:,.2f} less for mitigated "
        "capacity than its generators received. Section 5.13 names no payer, so the gap is shown "
        "as the ISO's.",
        "undistributed": "For {}, ${:,.2f} is due to a Locality that has no LSE in the study, and "
        "is shown as undistributed.",
    }
    warnings = [
        text.format(month, abs(usd))
        for kind, text in texts.items()
        for month, amounts in ledger[ledger["kind"] == kind].groupby("month")["amount_usd"]
        if (usd := total_usd(amounts))
    ]
    if len(claims) and inputs.period.start not in inputs.spots:
        warnings.append(
            f"The study has no spot auction for {inputs.period.start}, so the benchmark price of "
            "5.14.3(b)(i) leaves it out. With no benchmark at all, gained load gets no rebate."
        )
    return warnings
