"""Where Excess Amounts and unspent deficiency charges go (5.14.3, 5.15)."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from arr_core.engine.arrays import records, stack
from arr_core.engine.demand_curves import SATISFIED_MW, TINY_MW
from arr_core.engine.money import round_usd
from arr_core.engine.periods import LATEST
from arr_core.icap.inputs.calendars import capability_period, summer
from arr_core.icap.inputs.model import ISO, KW_PER_MW, NO_LSE, SCHEDULE_1, Inputs
from arr_core.icap.rules.billing import Cleared
from arr_core.icap.rules.book import Row
from arr_core.icap.rules.ledger import ledger_lines, pool_totals, round_to_totals

# The rules by which a pool of money is paid out, and the section of each.
RULE_SECTIONS = {
    "excess_amount": "5.15",
    "city_first_month": "5.14.3(b)(i)",
    "city_later_month": "5.14.3(b)(i)",
    "island": "5.14.3(b)(ii)",
    "schedule_1": "5.14.3(a)",
    "ended_schedule_1": "5.14.3(a)",
    "ended_section_5_15": "5.15",
}
SCHEDULE_1_RULES = ["schedule_1", "ended_schedule_1"]


def rebates_ended(inputs: Inputs, locality: str, month: str) -> bool:
    """Return whether a Locality's rebates have ended by this month (5.14.3(b)).

    They end for good with the second of two summers in a row that have a surplus forecast.
    """
    forecasts = inputs.surplus_forecasts
    surplus_years = set(forecasts["year"][(forecasts["area"] == locality) & forecasts["surplus"]])
    for year in surplus_years:
        years_needed = range(year - inputs.settings.surplus_summers + 1, year + 1)
        has_begun = summer(year, inputs.settings.calendar).start <= month
        if has_begun and surplus_years.issuperset(years_needed):
            return True
    return False


def is_short(inputs: Inputs, cleared: Cleared, locality: str, month: str) -> bool:
    """Return whether a Locality, or an area inside it, has a deficiency in a month (5.14.3(b)).

    What cleared is first lowered by the MW of suppliers found deficient after the auction.
    """
    charges = cleared.deficiencies.charges
    late = charges[(charges["deficient_month"] == month) & (charges["resource"] != "")]
    # One resource's failures to deliver never overlap, so the largest counts.
    late = late.groupby(["area", "resource", "kind"], as_index=False)["mw"].max()
    spot = cleared.spot.period_spot_prices
    spot = spot[(spot["month"] == month) & spot["area"].isin(inputs.tree.inside(locality))]
    for row in records(spot):
        late_mw = late["mw"][late["area"].isin(inputs.tree.inside(row.area))].sum()
        if row.cleared_mw - late_mw < row.requirement_mw - SATISFIED_MW:
            return True
    return False


def charges_rule(inputs: Inputs, area: str, month: str, was_short: Callable[[str], bool]) -> str:
    """Return the rule that pays out an area's unspent charges, if billed in `month` (5.14.3).

    `was_short` says whether a Locality was short in the month that the charges are for.
    """
    settings = inputs.settings
    localities = [name for name in inputs.tree.around[area] if name in (inputs.city, inputs.island)]
    if not localities:
        return "schedule_1"
    locality = localities[0]
    if rebates_ended(inputs, locality, month):
        return f"ended_{settings.after_rebates_end}"
    when_rebated = settings.island_rebate if locality == inputs.island else settings.city_rebate
    if when_rebated == "when_short" and not was_short(locality):
        return "schedule_1"
    if locality == inputs.island:
        return "island"
    month_number = capability_period(month, settings.calendar).months.index(month) + 1
    if month_number > settings.last_city_rebate_month:
        return "schedule_1"
    return "city_first_month" if month_number == 1 else "city_later_month"


def sharing_area(inputs: Inputs, rules: pd.Series) -> pd.Series:
    """Return, for each rule, the Locality whose LSEs share the money."""
    localities = [inputs.island if rule == "island" else inputs.city for rule in rules]
    return pd.Series(localities, rules.index, dtype=object)


def benchmark_purchases(inputs: Inputs, cleared: Cleared, month: str) -> list[Row]:
    """Return the In-City purchases whose average price is a month's benchmark (5.14.3(b)(i)).

    They are the month's purchases in the Capability Period Auction and the first Monthly Auction,
    and the first month's spot purchases and LSE deficiency charges.
    """

    def in_city(table: pd.DataFrame, month: str) -> pd.DataFrame:
        return table[(table["month"] == month) & table["area"].isin(inputs.in_city)]

    auctions = inputs.auctions_of_type("capability_period")
    monthly = inputs.auctions_of_type("monthly")
    if monthly and inputs.before_period(monthly[0]):
        auctions.append(monthly[0])
    keys = ["month", "auction", "phase", "bid"]
    bought = cleared.deliveries.merge(in_city(cleared.purchases, month)[keys], on=keys)
    # Each source's name, with the MW and the price of each of its purchases.
    sources = []
    for auction in auctions:
        own = bought[bought["auction"] == auction.name]
        sources.append((auction.name, own["mw"], own["price"]))

    first_month = inputs.period.start
    if first_month in inputs.spot_auctions:
        positions = in_city(cleared.spot.positions, first_month)
        prices = in_city(cleared.spot.period_spot_prices, first_month).set_index("area")["price"]
        spot_mw = positions["bought_mw"].clip(lower=0)
        spot_name = inputs.spot_auctions[first_month].name
        sources.append((spot_name, spot_mw, positions["area"].map(prices).astype(float)))
        charges = in_city(cleared.deficiencies.charges, first_month)
        charges = charges[charges["kind"] == "deficiency_charge"]
        sources.append((f"Deficiency charges, {first_month}", charges["mw"], charges["price"]))

    return [
        {"month": month, "source": name, "mw": mw.sum(), "price": (mw * price).sum() / mw.sum()}
        for name, mw, price in sources
        if mw.sum() > TINY_MW
    ]


def gain_claims(
    inputs: Inputs, cleared: Cleared, pools: pd.DataFrame, benchmarks: pd.DataFrame
) -> pd.DataFrame:
    """Return what each Load-gaining LSE may have back from these pools (5.14.3(b)(i)).

    It claims the charge above the benchmark price. It does so on its deficient MW, up to what its
    In-City requirement has grown by since the period began.
    """
    first_month = inputs.period.start
    charges = cleared.deficiencies.charges
    charges = charges[charges["kind"] == "deficiency_charge"].rename(
        columns={"holder": "lse", "mw": "deficient_mw", "price": "charge_price"}
    )
    claims = pools[["pool", "month", "area", "left_usd"]].merge(charges)

    requirements = cleared.requirements.lse_requirements
    city = requirements[requirements["area"] == inputs.city]
    claims = claims.merge(city[["month", "lse", "requirement_mw"]])
    at_first_mw = city[city["month"] == first_month].set_index("lse")["requirement_mw"]
    first_months_mw = claims["lse"].map(at_first_mw).astype(float).fillna(0.0)
    claims["gained_mw"] = claims["requirement_mw"] - first_months_mw

    # A requirement also grows when another LSE's customer leaves, which is no gain of load.
    shifts = cleared.requirements.shift_dates
    gains = shifts[(shifts["effective"] > first_month) & shifts["area"].isin(inputs.in_city)]
    first_gains = gains.sort_values("effective").drop_duplicates("to_lse").set_index("to_lse")
    gainer_since = first_gains["effective"].reindex(claims["lse"], fill_value=LATEST).to_numpy()
    claims = claims[(claims["month"] >= gainer_since) & (claims["gained_mw"] > TINY_MW)]

    costs = benchmarks.assign(cost=benchmarks["mw"] * benchmarks["price"])
    by_month = costs.groupby("month")[["cost", "mw"]].sum()
    benchmark_price = claims["month"].map(by_month["cost"] / by_month["mw"]).astype(float)
    mw = np.minimum(claims["gained_mw"], claims["deficient_mw"])
    price = (claims["charge_price"] - benchmark_price).clip(lower=0).fillna(0.0)
    return claims.assign(
        benchmark_price=benchmark_price, mw=mw, price=price, claim_usd=mw * KW_PER_MW * price
    )


def gain_rebates(claims: pd.DataFrame) -> pd.DataFrame:
    """Return each claim's line: in full, or pro rata if its pool is too small (5.14.3(b)(i))."""
    claims = claims[claims["claim_usd"] > 0]
    claimed_usd = claims.groupby("pool")["claim_usd"].transform("sum")
    is_paid_in_full = claimed_usd <= claims["left_usd"]
    lines = ledger_lines(
        claims,
        holder=claims["lse"],
        kind="load_gain_rebate",
        section=RULE_SECTIONS["city_later_month"],
        part=claims["left_usd"].mask(is_paid_in_full, 1.0),
        whole=claimed_usd.mask(is_paid_in_full, 1.0),
    )
    return round_to_totals(lines, ["pool"], np.minimum(claimed_usd, claims["left_usd"]))


def pay_out(
    inputs: Inputs, pools: pd.DataFrame, lse_requirements: pd.DataFrame, claims: pd.DataFrame
) -> pd.DataFrame:
    """Return the lines that empty each pool, with interest (5.14.3, 5.15).

    Load-gaining LSEs' claims come first. The rest goes to a Locality's LSEs by their load, or to
    Rate Schedule 1. If the Locality has no LSE, the ISO keeps it as undistributed.
    """
    pools = pools.assign(section=pools["rule"].map(RULE_SECTIONS))
    parts = []
    rest_usd = pools["left_usd"]
    if len(claims):
        to_gainers = gain_rebates(claims)
        parts.append(to_gainers)
        rest_usd = rest_usd - pool_totals(to_gainers, pools.index)
    rest = pools.assign(base_usd=round_usd(rest_usd), locality=sharing_area(inputs, pools["rule"]))
    is_for_schedule_1 = pools["rule"].isin(SCHEDULE_1_RULES)
    if not is_for_schedule_1.all():
        parts += _locality_rebates(rest[~is_for_schedule_1], lse_requirements)
    if is_for_schedule_1.any():
        parts.append(ledger_lines(rest[is_for_schedule_1], holder=SCHEDULE_1, kind="schedule_1"))

    payments = stack(parts)
    if pools["interest_usd"].any():
        payments = stack([payments, interest_lines(pools, payments)])
    return payments[payments["amount_usd"] != 0].sort_values("pool", kind="stable")


def _locality_rebates(pools: pd.DataFrame, lse_requirements: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the lines that share each pool's `base_usd` among the LSEs of its `locality`."""
    lses = lse_requirements[lse_requirements["lse"] != NO_LSE]
    loads = lses[["month", "area", "lse", "load_mw"]].rename(columns={"area": "locality"})
    shared = pools.merge(loads)
    to_lses = ledger_lines(
        shared,
        holder=shared["lse"],
        kind=np.where(shared["rule"] == "excess_amount", "excess_rebate", "deficiency_rebate"),
        part=shared["load_mw"],
        whole=shared.groupby("pool")["load_mw"].transform("sum"),
    )
    parts = [round_to_totals(to_lses, ["pool"], to_lses["base_usd"])]
    has_lses = pools["pool"].isin(shared["pool"])
    if not has_lses.all():
        parts.append(ledger_lines(pools[~has_lses], holder=ISO, kind="undistributed"))
    return parts


def interest_lines(pools: pd.DataFrame, payments: pd.DataFrame) -> pd.DataFrame:
    """Return each pool's interest, which the ISO pays to whoever gets the pool (5.14.3, 5.15)."""
    earning = pools[pools["interest_usd"] != 0]
    paid = payments.groupby(["pool", "holder"], sort=False, as_index=False)["amount_usd"].sum()
    paid = paid.merge(earning, on="pool")
    to_holders = ledger_lines(
        paid,
        kind="interest",
        base_usd=paid["interest_usd"],
        part=paid["amount_usd"],
        whole=paid["left_usd"],
    )
    from_iso = ledger_lines(
        earning, holder=ISO, kind="interest_earned", base_usd=-earning["interest_usd"]
    )
    return stack([round_to_totals(to_holders, ["pool"], to_holders["base_usd"]), from_iso])
