"""Everyone's bill for each month of the Capability Period. Each month adds up to zero."""

from dataclasses import dataclass
from functools import cache, partial

import pandas as pd

from arr_core.engine.arrays import sort_by_name, stack
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.periods import add_months, first_day
from arr_core.engine.run_warnings import warning_table
from arr_core.icap.inputs.study import Inputs
from arr_core.icap.rules import billing, rebates
from arr_core.icap.rules.billing import Tables
from arr_core.icap.rules.book import Forward
from arr_core.icap.rules.deficiencies import Deficiencies
from arr_core.icap.rules.ledger import LEDGER, pool_totals
from arr_core.icap.rules.requirements import Requirements
from arr_core.icap.rules.spot import Spot
from arr_core.icap.rules.tables import frame, in_order

_POOLS = "month rule auction area collected_usd:f spent_usd:f"
_CLAIMS = "month lse area gained_mw:f deficient_mw:f charge_price:f benchmark_price:f claim_usd:f"


@dataclass(frozen=True)
class Settlement:
    """`settlement` is the reported month's `ledger`, added up by holder and kind."""

    settlement: pd.DataFrame
    ledger: pd.DataFrame
    pools: pd.DataFrame
    rebate_benchmarks: pd.DataFrame
    load_gain_claims: pd.DataFrame
    warnings: pd.DataFrame


def settle(
    inputs: Inputs,
    requirements: Requirements,
    period: Forward,
    monthly: Forward,
    spot: Spot,
    deficiencies: Deficiencies,
) -> Settlement:
    tables = vars(requirements) | vars(spot) | vars(deficiencies)
    tables["sales"] = stack([period.sales, monthly.sales, spot.sales])
    tables["purchases"] = stack([period.purchases, monthly.purchases])
    tables["deliveries"] = stack([period.deliveries, monthly.deliveries])

    bills = billing.auction_bills(inputs, tables)
    is_excess = bills["kind"] == "excess"
    excess = bills[is_excess & (bills["amount_usd"] != 0)]
    excess = excess.assign(rule="excess_amount", collected_usd=excess["amount_usd"], spent_usd=0.0)
    parts, held = [bills[~is_excess]], [frame(excess, _POOLS)]
    if tables["charges"]["month"].isin(inputs.spots).any():
        charged, unspent = _charges(inputs, tables)
        parts.append(charged)
        held.append(unspent)
    pools = _with_interest(inputs, stack(held))

    later = pools[pools["rule"] == "city_later_month"]
    sources = (rebates.benchmark_parts(inputs, month, tables) for month in later["month"].unique())
    benchmarks = frame((part for listed in sources for part in listed), "month source mw:f price:f")
    claims, first = frame([], _CLAIMS), []
    if len(later):
        claims = rebates.gain_claims(inputs, later, tables, benchmarks)
        first.append(rebates.gain_rebates(claims))
    if len(pools):
        parts.append(rebates.pay_out(inputs, pools, requirements.lse_requirements, first))
    if len(requirements.shifted_loads):
        # 5.11.3 offsets the rebates of 5.15 alone, with their interest.
        rebated = parts[-1].query("section == '5.15' and amount_usd > 0")
        rebated_usd = rebated.groupby("month")["amount_usd"].sum().round(2)
        parts.append(billing.load_shift_lines(inputs, tables, rebated_usd))

    ledger = frame(stack(parts).sort_values("month", kind="stable"), LEDGER)
    month = ledger[ledger["month"] == inputs.month]
    totals = month.groupby(["month", "holder", "kind"], sort=False)["amount_usd"].sum().round(2)
    totals = sort_by_name((totals + 0.0).reset_index(), "holder")
    return Settlement(
        frame(totals, "month holder kind amount_usd:f"),
        ledger,
        frame(pools, f"{_POOLS} left_usd:f days:i interest_usd:f"),
        benchmarks,
        frame(claims, _CLAIMS),
        warning_table(_warnings(inputs, ledger, claims)),
    )


def _charges(inputs: Inputs, tables: Tables) -> tuple[pd.DataFrame, pd.DataFrame]:
    """5.14.3: the lines for charges and the purchases made with them, and each area's pool. A
    retrospective charge has a pool of its own if the month that it is for has another rule."""
    rule = cache(partial(rebates.charges_rule, inputs, tables=tables))
    charges = tables["charges"][tables["charges"]["month"].isin(inputs.spots)]
    rules = map(rule, charges["area"], charges["month"], charges["deficient_month"])
    charges = charges.assign(rule=list(rules))
    pools = charges[["month", "area", "rule"]].drop_duplicates().sort_values("rule")
    pools = in_order(pools, "area", inputs.tree.outside_in)
    pools = pools.assign(pool=range(len(pools))).reset_index(drop=True)
    rows = billing.charge_lines(charges.merge(pools))
    pools = pools.assign(auction="", collected_usd=-pool_totals(rows, pools.index), spent_usd=0.0)

    bought = tables["post_spot_purchases"][tables["post_spot_purchases"]["bought_mw"] > 0]
    if len(bought):
        rules = map(rule, bought["area"], bought["month"], bought["month"])
        bought = bought.assign(rule=list(rules)).merge(pools)
        spent = billing.post_spot_lines(bought, pools["collected_usd"])
        rows, pools["spent_usd"] = stack([rows, spent]), pool_totals(spent, pools.index)
    return rows.sort_values("pool", kind="stable"), frame(pools, _POOLS)


def _with_interest(inputs: Inputs, pools: pd.DataFrame) -> pd.DataFrame:
    """5.14.3, 5.15: simple interest by days, from collection to the first day of the next month."""
    auctions = {auction.name: auction for auction in inputs.auctions}

    def days_held(month: str, auction: str) -> int:
        collected = auctions.get(auction, inputs.spots[month]).collected or first_day(month)
        return (first_day(add_months(month, 1)) - collected).days

    pools = pools.sort_values("month", kind="stable", ignore_index=True)
    left_usd = round_usd(pools["collected_usd"] - pools["spent_usd"])
    days = list(map(days_held, pools["month"], pools["auction"]))
    interest_usd = round_usd(left_usd * inputs.settings.interest_rate * days / 365)
    return pools.assign(pool=pools.index, left_usd=left_usd, days=days, interest_usd=interest_usd)


def _warnings(inputs: Inputs, ledger: pd.DataFrame, claims: pd.DataFrame) -> list[str]:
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
