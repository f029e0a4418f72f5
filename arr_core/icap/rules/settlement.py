"""Everyone's bill for each month of the Capability Period. Each month adds up to zero."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import pandas as pd

from arr_core.engine.arrays import records, sort_by_name, stack
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.periods import add_months, first_day
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.icap import tables
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.rules import billing, rebates
from arr_core.icap.rules.billing import Cleared
from arr_core.icap.rules.book import Forward
from arr_core.icap.rules.deficiencies import Deficiencies
from arr_core.icap.rules.ledger import pool_totals
from arr_core.icap.rules.requirements import Requirements
from arr_core.icap.rules.spot import Spot

# What is known of a pool before its interest is worked out.
_POOL_COLUMNS = ["month", "rule", "auction", "area", "collected_usd", "spent_usd"]


@dataclass(frozen=True)
class Settlement:
    """Every amount of the period, and the money that the ISO holds and pays back."""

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
    """Bill the auctions, charges, rebates and load shifts of every month (5.11.3, 5.13 to 5.15)."""
    cleared = Cleared(
        requirements=requirements,
        spot=spot,
        deficiencies=deficiencies,
        sales=stack([period.sales, monthly.sales, spot.sales]),
        purchases=stack([period.purchases, monthly.purchases]),
        deliveries=stack([period.deliveries, monthly.deliveries]),
    )
    auction_lines, excess_pools = _bill_auctions(inputs, cleared)
    charge_lines, charge_pools = _bill_charges(inputs, cleared)
    pools = _with_interest(inputs, stack([excess_pools, charge_pools]))
    benchmarks, claims = _load_gain_claims(inputs, cleared, pools)

    payouts = tables.LEDGER.empty()
    if len(pools):
        payouts = rebates.pay_out(inputs, pools, requirements.lse_requirements, claims)
    parts = [auction_lines, charge_lines, payouts]
    if len(requirements.shifted_loads):
        # Section 5.11.3 offsets only the rebates of 5.15, with their interest.
        rebated = payouts[(payouts["section"] == "5.15") & (payouts["amount_usd"] > 0)]
        rebated_usd = rebated.groupby("month")["amount_usd"].sum().round(2)
        parts.append(billing.load_shift_lines(inputs, cleared, rebated_usd))

    ledger = tables.LEDGER.from_frames(stack(parts).sort_values("month", kind="stable"))
    return Settlement(
        settlement=_months_totals(ledger, inputs.month),
        ledger=ledger,
        pools=tables.POOLS.from_frames(pools),
        rebate_benchmarks=benchmarks,
        load_gain_claims=tables.LOAD_GAIN_CLAIMS.from_frames(claims),
        warnings=warning_table(_warnings(inputs, ledger, claims)),
    )


def _bill_auctions(inputs: Inputs, cleared: Cleared) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the auctions' lines, and a pool for each Excess Amount (5.15)."""
    lines = billing.auction_bills(inputs, cleared)
    is_excess = lines["kind"] == "excess"
    if not is_excess.any():
        return lines, pd.DataFrame()
    excess = lines[is_excess & (lines["amount_usd"] != 0)]
    pools = excess.assign(rule="excess_amount", collected_usd=excess["amount_usd"], spent_usd=0.0)
    return lines[~is_excess], pools[_POOL_COLUMNS]


def _bill_charges(inputs: Inputs, cleared: Cleared) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the lines for charges and for what they buy, and each area's pool of them (5.14.3).

    A retrospective charge has a pool of its own if the month that it is for has another rule.
    """
    charges = cleared.deficiencies.charges
    charges = charges[charges["month"].isin(inputs.spot_auctions)]
    if charges.empty:
        return pd.DataFrame(), pd.DataFrame()

    @cache
    def rule(area: str, month: str, deficient_month: str) -> str:
        def was_short(locality: str) -> bool:
            return rebates.is_short(inputs, cleared, locality, deficient_month)

        return rebates.charges_rule(inputs, area, month, was_short)

    rules = [rule(row.area, row.month, row.deficient_month) for row in records(charges)]
    charges = charges.assign(rule=rules)
    pools = charges[["month", "area", "rule"]].drop_duplicates().sort_values("rule")
    area_order = inputs.tree.outside_in
    pools = pools.sort_values("area", key=lambda areas: areas.map(area_order.index), kind="stable")
    pools = pools.assign(pool=range(len(pools))).reset_index(drop=True)
    lines = billing.charge_lines(charges.merge(pools))
    pools = pools.assign(auction="", collected_usd=-pool_totals(lines, pools.index), spent_usd=0.0)

    offers = cleared.deficiencies.post_spot_purchases
    bought = offers[offers["bought_mw"] > 0]
    if len(bought):
        rules = [rule(row.area, row.month, row.month) for row in records(bought)]
        bought = bought.assign(rule=rules).merge(pools)
        purchase_lines = billing.post_spot_lines(bought, pools["collected_usd"])
        pools["spent_usd"] = pool_totals(purchase_lines, pools.index)
        lines = stack([lines, purchase_lines])
    return lines.sort_values("pool", kind="stable"), pools[_POOL_COLUMNS]


def _with_interest(inputs: Inputs, pools: pd.DataFrame) -> pd.DataFrame:
    """Return the pools, numbered, with what is left in each and its interest (5.14.3, 5.15).

    Interest is simple, for the days from collection to the first day of the next month.
    """
    if pools.empty:
        return tables.POOLS.empty()
    auctions = {auction.name: auction for auction in inputs.auctions}
    pools = pools.sort_values("month", kind="stable", ignore_index=True)
    days = []
    for month, name in zip(pools["month"], pools["auction"], strict=True):
        # Charges come from no auction, and are collected with the month's spot auction.
        auction = auctions.get(name, inputs.spot_auctions[month])
        collected = auction.collected or first_day(month)
        days.append((first_day(add_months(month, 1)) - collected).days)
    left_usd = round_usd(pools["collected_usd"] - pools["spent_usd"])
    interest_usd = round_usd(left_usd * inputs.settings.interest_rate * days / 365)
    return pools.assign(pool=pools.index, left_usd=left_usd, days=days, interest_usd=interest_usd)


def _load_gain_claims(
    inputs: Inputs, cleared: Cleared, pools: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the benchmark purchases, and the Load-gaining LSEs' claims (5.14.3(b)(i))."""
    open_to_claims = pools[pools["rule"] == "city_later_month"]
    purchases = []
    for month in open_to_claims["month"].unique():
        purchases += rebates.benchmark_purchases(inputs, cleared, month)
    benchmarks = tables.REBATE_BENCHMARKS.from_records(purchases)
    if open_to_claims.empty:
        return benchmarks, tables.LOAD_GAIN_CLAIMS.empty()
    return benchmarks, rebates.gain_claims(inputs, cleared, open_to_claims, benchmarks)


def _months_totals(ledger: pd.DataFrame, month: str) -> pd.DataFrame:
    """Return one month of the ledger, added up by holder and kind."""
    lines = ledger[ledger["month"] == month]
    totals_usd = lines.groupby(["month", "holder", "kind"], sort=False)["amount_usd"].sum()
    # Adding 0.0 turns a negative zero into a plain one.
    totals = (totals_usd.round(2) + 0.0).reset_index()
    return tables.SETTLEMENT.from_frames(sort_by_name(totals, "holder"))


def _warnings(inputs: Inputs, ledger: pd.DataFrame, claims: pd.DataFrame) -> Iterator[RunWarning]:
    for month, amount_usd in _monthly_usd(ledger, "phase_2_gap"):
        text = (
            f"For {month}, buyers in the second phase paid ${amount_usd:,.2f} less for mitigated "
            "capacity than its generators received. Section 5.13 names no payer, so the gap is "
            "shown as the ISO's."
        )
        yield RunWarning(text, amount_usd=amount_usd, start=month, end=month)
    for month, amount_usd in _monthly_usd(ledger, "undistributed"):
        text = (
            f"For {month}, ${amount_usd:,.2f} is due to a Locality that has no LSE in the study, "
            "and is shown as undistributed. List the Locality's LSEs to share it among them."
        )
        yield RunWarning(text, amount_usd=amount_usd, start=month, end=month)
    if len(claims) and inputs.period.start not in inputs.spot_auctions:
        text = (
            f"The study has no spot auction for {inputs.period.start}, so the benchmark price of "
            "5.14.3(b)(i) leaves it out. With no benchmark at all, gained load gets no rebate."
        )
        yield RunWarning(text, start=min(claims["month"]), end=max(claims["month"]))


def _monthly_usd(ledger: pd.DataFrame, kind: str) -> Iterator[tuple[str, float]]:
    """Give each month in which lines of this kind do not cancel, with the size of their sum."""
    is_of_kind = ledger["kind"] == kind
    if not is_of_kind.any():
        return
    for month, amounts in ledger[is_of_kind].groupby("month")["amount_usd"]:
        amount_usd = abs(total_usd(amounts))
        if amount_usd:
            yield month, amount_usd
