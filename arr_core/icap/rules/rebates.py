"""Sections 5.14.3 and 5.15: where Excess Amounts and unspent deficiency charges go."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.engine.demand_curves import SATISFIED_MW, TINY_MW
from arr_core.engine.money import round_usd
from arr_core.engine.periods import LATEST
from arr_core.icap.inputs.calendars import capability_period, summer
from arr_core.icap.inputs.study import ISO, KW_PER_MW, NO_LSE, SCHEDULE_1, Inputs
from arr_core.icap.rules.billing import Tables
from arr_core.icap.rules.ledger import add_up, lines, pool_totals
from arr_core.icap.rules.tables import Row

# Each rule, with its section.
RULES = {
    "excess_amount": "5.15",
    "city_first_month": "5.14.3(b)(i)",
    "city_later_month": "5.14.3(b)(i)",
    "island": "5.14.3(b)(ii)",
    "schedule_1": "5.14.3(a)",
    "ended_schedule_1": "5.14.3(a)",
    "ended_section_5_15": "5.15",
}


def rebates_ended(inputs: Inputs, area: str, month: str) -> bool:
    """5.14.3(b): for good, from the second of two summers in a row with a surplus forecast."""
    rows, settings = inputs.surplus_forecasts, inputs.settings
    years = set(rows["year"][(rows["area"] == area) & rows["surplus"]])
    return any(
        summer(year, settings.calendar).start <= month
        and years >= {year - back for back in range(settings.surplus_summers)}
        for year in years
    )


def is_short(inputs: Inputs, locality: str, month: str, tables: Tables) -> bool:
    """5.14.3(b): whether a deficiency exists in the Locality. What cleared is lowered by the MW of
    suppliers that were found deficient after the auction."""
    charges, spot = tables["charges"], tables["period_spot_prices"]
    late = charges[(charges["deficient_month"] == month) & (charges["resource"] != "")]
    # One resource's failures to deliver never overlap, so the largest counts.
    late = late.groupby(["area", "resource", "kind"], as_index=False)["mw"].max()
    spot = spot[(spot["month"] == month) & spot["area"].isin(inputs.tree.inside(locality))]
    return any(
        row.cleared_mw - late["mw"][late["area"].isin(inputs.tree.inside(row.area))].sum()
        < row.requirement_mw - SATISFIED_MW
        for row in spot.itertuples()
    )


def charges_rule(
    inputs: Inputs, area: str, month: str, deficient_month: str, tables: Tables
) -> str:
    """5.14.3: the rule for an area's unspent charges that are billed in `month`."""
    return rule_for(
        inputs, area, month, lambda name: is_short(inputs, name, deficient_month, tables)
    )


def rule_for(inputs: Inputs, area: str, month: str, was_short: Callable[[str], bool]) -> str:
    """5.14.3: the same, given whether a Locality was short in the month that they are for."""
    around = inputs.tree.around[area]
    locality = next((name for name in around if name in (inputs.city, inputs.island)), None)
    if locality is None:
        return "schedule_1"
    if rebates_ended(inputs, locality, month):
        return f"ended_{inputs.settings.after_rebates_end}"
    settings = inputs.settings
    choice = settings.island_rebate if locality == inputs.island else settings.city_rebate
    if choice == "when_short" and not was_short(locality):
        return "schedule_1"
    if locality == inputs.island:
        return "island"
    number = capability_period(month, settings.calendar).months.index(month) + 1
    if number > inputs.settings.last_city_rebate_month:
        return "schedule_1"
    return "city_first_month" if number == 1 else "city_later_month"


def benchmark_parts(inputs: Inputs, month: str, tables: Tables) -> list[Row]:
    """5.14.3(b)(i): the In-City purchases whose average price a rebate may not go below.

    They are the month's purchases in the Capability Period Auction and the first Monthly Auction,
    and the first month's spot purchases and LSE deficiency charges.
    """
    start, parts = inputs.period.start, []
    bids = tables["purchases"]
    bids = bids[(bids["month"] == month) & bids["area"].isin(inputs.in_city)]
    keys = ["month", "auction", "phase", "bid"]
    bought = tables["deliveries"].merge(bids[keys], on=keys)
    first_monthly = filter(inputs.before_period, inputs.of_type("monthly")[:1])
    for auction in (*inputs.of_type("capability_period"), *first_monthly):
        own = bought[bought["auction"] == auction.name]
        parts.append((auction.name, own["mw"], own["price"]))
    if start in inputs.spots:
        positions, prices, charges = (
            table[(table["month"] == start) & table["area"].isin(inputs.in_city)]
            for table in (tables["positions"], tables["period_spot_prices"], tables["charges"])
        )
        price = positions["area"].map(prices.set_index("area")["price"])
        parts.append((inputs.spots[start].name, positions["bought_mw"].clip(lower=0), price))
        charges = charges[charges["kind"] == "deficiency_charge"]
        parts.append((f"Deficiency charges, {start}", charges["mw"], charges["price"]))
    return [
        {"month": month, "source": name, "mw": mw.sum(), "price": (mw * price).sum() / mw.sum()}
        for name, mw, price in parts
        if mw.sum() > TINY_MW
    ]


def gain_claims(
    inputs: Inputs, pools: pd.DataFrame, tables: Tables, parts: pd.DataFrame
) -> pd.DataFrame:
    """5.14.3(b)(i): a Load-gaining LSE may have back the charge above the benchmark price, on as
    many of its deficient MW as its In-City requirement has grown since the period began."""
    start, charges, shifts = inputs.period.start, tables["charges"], tables["shift_dates"]
    names = {"holder": "lse", "mw": "deficient_mw", "price": "charge_price"}
    charges = charges[charges["kind"] == "deficiency_charge"].rename(columns=names)
    claims = pools[["pool", "month", "area", "left_usd"]].merge(charges)

    city = tables["lse_requirements"][tables["lse_requirements"]["area"] == inputs.city]
    claims = claims.merge(city[["month", "lse", "requirement_mw"]])
    at_first_mw = city[city["month"] == start].set_index("lse")["requirement_mw"]
    claims["gained_mw"] = claims["requirement_mw"] - claims["lse"].map(at_first_mw).fillna(0.0)
    gains = shifts[(shifts["effective"] > start) & shifts["area"].isin(inputs.in_city)]
    gained_by = gains.sort_values("effective").drop_duplicates("to_lse").set_index("to_lse")
    since = gained_by["effective"].reindex(claims["lse"], fill_value=LATEST).to_numpy()
    claims = claims[(claims["month"] >= since) & (claims["gained_mw"] > TINY_MW)]

    sums = parts.assign(cost=parts["mw"] * parts["price"]).groupby("month")[["cost", "mw"]].sum()
    benchmark = claims["month"].map(sums["cost"] / sums["mw"]).astype(float)
    mw = np.minimum(claims["gained_mw"], claims["deficient_mw"])
    price = (claims["charge_price"] - benchmark).clip(lower=0).fillna(0.0)
    return claims.assign(
        benchmark_price=benchmark, mw=mw, price=price, claim_usd=mw * KW_PER_MW * price
    )


def gain_rebates(claims: pd.DataFrame) -> pd.DataFrame:
    """5.14.3(b)(i): each claim in full or, if its pool is too small, pro rata."""
    claims = claims[claims["claim_usd"] > 0]
    claimed_usd = claims.groupby("pool")["claim_usd"].transform("sum")
    enough = claimed_usd <= claims["left_usd"]
    rows = lines(
        claims,
        holder=claims["lse"],
        kind="load_gain_rebate",
        section=RULES["city_later_month"],
        part=claims["left_usd"].mask(enough, 1.0),
        whole=claimed_usd.mask(enough, 1.0),
    )
    return add_up(rows, ["pool"], np.minimum(claimed_usd, claims["left_usd"]))


def pay_out(
    inputs: Inputs, pools: pd.DataFrame, requirements: pd.DataFrame, first: list[pd.DataFrame]
) -> pd.DataFrame:
    """5.14.3, 5.15: the lines that empty each pool after those paid `first`, with interest."""
    pools = pools.assign(section=pools["rule"].map(RULES))
    rest_usd = pools["left_usd"] - sum(pool_totals(rows, pools.index) for rows in first)
    rest = pools.assign(base_usd=round_usd(rest_usd))
    rest["locality"] = [inputs.island if r == "island" else inputs.city for r in rest["rule"]]
    for_schedule_1 = pools["rule"].isin(["schedule_1", "ended_schedule_1"])

    shares = requirements.loc[requirements["lse"] != NO_LSE, ["month", "area", "lse", "load_mw"]]
    shared = rest[~for_schedule_1].merge(shares.rename(columns={"area": "locality"}))
    rebates = lines(
        shared,
        holder=shared["lse"],
        kind=np.where(shared["rule"] == "excess_amount", "excess_rebate", "deficiency_rebate"),
        part=shared["load_mw"],
        whole=shared.groupby("pool")["load_mw"].transform("sum"),
    )
    nobodys = rest[~for_schedule_1 & ~rest["pool"].isin(shared["pool"])]
    rebates = add_up(rebates, ["pool"], rebates["base_usd"])
    credits = lines(rest[for_schedule_1], holder=SCHEDULE_1, kind="schedule_1")
    payments = stack([*first, rebates, credits, lines(nobodys, holder=ISO, kind="undistributed")])
    if pools["interest_usd"].any():
        payments = stack([payments, interest_lines(pools, payments)])
    return payments[payments["amount_usd"] != 0].sort_values("pool", kind="stable")


def interest_lines(pools: pd.DataFrame, payments: pd.DataFrame) -> pd.DataFrame:
    """5.14.3, 5.15: a pool's interest goes where its money goes."""
    earning = pools[pools["interest_usd"] != 0]
    paid = payments.groupby(["pool", "holder"], sort=False, as_index=False)["amount_usd"].sum()
    paid = paid.merge(earning, on="pool")
    shares = {"part": paid["amount_usd"], "whole": paid["left_usd"]}
    interest = lines(paid, kind="interest", base_usd=paid["interest_usd"], **shares)
    earned = lines(earning, holder=ISO, kind="interest_earned", base_usd=-earning["interest_usd"])
    return stack([add_up(interest, ["pool"], interest["base_usd"]), earned])
