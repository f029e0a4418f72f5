"""Sections 5.14.3 and 5.15: where Excess Amounts and unspent deficiency charges go."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import pandas as pd

from arr_core.icap.inputs.calendars import summer
from arr_core.icap.inputs.study import ISO, KW_PER_MW, NO_LSE, SCHEDULE_1, TINY_MW, Inputs, Row
from arr_core.icap.rules.billing import MonthTables, amount_usd
from arr_core.icap.rules.forward import SATISFIED_MW
from arr_core.icap.rules.ledger import add_up, line
from arr_core.money import round_usd, total_usd
from arr_core.periods import add_months, first_day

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


@dataclass(frozen=True)
class Pool:
    """Money that the ISO holds for a month: an auction's Excess Amount or an area's charges."""

    month: str
    rule: str
    auction: str
    area: str
    collected_usd: float
    spent_usd: float
    collected: date

    @property
    def left_usd(self) -> float:
        return total_usd([self.collected_usd, -self.spent_usd])

    @property
    def days(self) -> int:
        """Until it is paid out, on the first day of the next month."""
        return (first_day(add_months(self.month, 1)) - self.collected).days


def rebates_ended(inputs: Inputs, area: str, month: str) -> bool:
    """5.14.3(b): for good, from the second of two summers in a row with a surplus forecast."""
    rows, settings = inputs.surplus_forecasts, inputs.settings
    years = set(rows["year"][(rows["area"] == area) & rows["surplus"]])
    return any(
        summer(year, settings.calendar).start <= month
        and years >= {year - back for back in range(settings.surplus_summers)}
        for year in years
    )


def is_short(inputs: Inputs, locality: str, month: str, tables: Mapping[str, pd.DataFrame]) -> bool:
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
    inputs: Inputs, area: str, month: str, deficient_month: str, tables: Mapping[str, pd.DataFrame]
) -> str:
    """5.14.3: the rule for an area's unspent charges that are billed in `month`."""
    around = inputs.tree.around[area]
    locality = next((name for name in around if name in (inputs.city, inputs.island)), None)
    if locality is None:
        return "schedule_1"
    if rebates_ended(inputs, locality, month):
        return f"ended_{inputs.settings.after_rebates_end}"
    settings = inputs.settings
    choice = settings.island_rebate if locality == inputs.island else settings.city_rebate
    if choice == "when_short" and not is_short(inputs, locality, deficient_month, tables):
        return "schedule_1"
    if locality == inputs.island:
        return "island"
    number = inputs.period.months.index(month) + 1
    if number > inputs.settings.last_city_rebate_month:
        return "schedule_1"
    return "city_first_month" if number == 1 else "city_later_month"


def benchmark_parts(inputs: Inputs, month: str, tables: Mapping[str, pd.DataFrame]) -> list[Row]:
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
    inputs: Inputs, pool: Pool, tables: Mapping[str, pd.DataFrame], parts: list[Row]
) -> list[Row]:
    """5.14.3(b)(i): a Load-gaining LSE may have back the charge above the benchmark price, on as
    many of its deficient MW as its In-City requirement has grown since the period began."""
    requirements, shifts = tables["lse_requirements"], tables["shift_dates"]
    charges = tables["charges"][tables["charges"]["month"] == pool.month]
    city = requirements[requirements["area"] == inputs.city]
    now, then = (
        city[city["month"] == month].set_index("lse")["requirement_mw"]
        for month in (pool.month, inputs.period.start)
    )
    moved = (shifts["effective"] > inputs.period.start) & (shifts["effective"] <= pool.month)
    gainers = set(shifts["to_lse"][moved & shifts["area"].isin(inputs.in_city)])
    weight_mw = sum(part["mw"] for part in parts)
    benchmark = sum(p["mw"] * p["price"] for p in parts) / weight_mw if parts else math.nan
    claims = []
    for row in charges[charges["kind"] == "deficiency_charge"].itertuples():
        gained_mw = now.get(row.holder, 0.0) - then.get(row.holder, 0.0)
        if row.area == pool.area and row.holder in gainers and gained_mw > TINY_MW:
            mw, refund = min(gained_mw, row.mw), max(row.price - benchmark, 0.0) if parts else 0.0
            claims.append(
                {"month": pool.month, "lse": row.holder, "area": row.area, "gained_mw": gained_mw}
                | {"deficient_mw": row.mw, "charge_price": row.price, "benchmark_price": benchmark}
                | {"mw": mw, "refund": refund, "claim_usd": mw * KW_PER_MW * refund}
            )
    return claims


def pay_out(inputs: Inputs, pool: Pool, tables: MonthTables, claims: list[Row]) -> list[Row]:
    """The lines that empty the pool, and those that add interest to them."""
    section, about = RULES[pool.rule], {"auction": pool.auction, "area": pool.area}
    lines = _gain_rebates(pool, [claim for claim in claims if claim["claim_usd"]])
    rest_usd = total_usd([pool.left_usd, -amount_usd(lines)])
    shares = tables["lse_requirements"]
    locality = inputs.island if pool.rule == "island" else inputs.city
    shares = shares[(shares["area"] == locality) & (shares["lse"] != NO_LSE)]
    if pool.rule.endswith("schedule_1"):
        lines.append(line(SCHEDULE_1, "schedule_1", section, base_usd=rest_usd, **about))
    elif shares.empty:
        lines.append(line(ISO, "undistributed", section, base_usd=rest_usd, **about))
    else:
        kind = "excess_rebate" if pool.rule == "excess_amount" else "deficiency_rebate"
        whole = {"base_usd": rest_usd, "whole": shares["load_mw"].sum()}
        rebates = [
            line(row.lse, kind, section, part=row.load_mw, **whole, **about)
            for row in shares.itertuples()
        ]
        lines += add_up(rebates, rest_usd)
    lines += interest_lines(inputs, pool, lines)
    return [row for row in lines if row["amount_usd"]]


def _gain_rebates(pool: Pool, claims: list[Row]) -> list[Row]:
    """Each claim in full or, if the pool is too small, pro rata."""
    claimed_usd = sum(claim["claim_usd"] for claim in claims)
    scaled = {"part": pool.left_usd, "whole": claimed_usd} if claimed_usd > pool.left_usd else {}
    lines = [
        line(
            claim["lse"],
            "load_gain_rebate",
            RULES[pool.rule],
            area=pool.area,
            mw=claim["mw"],
            price=claim["refund"],
            **scaled,
        )
        for claim in claims
    ]
    return add_up(lines, float(round_usd(min(claimed_usd, pool.left_usd))))


def interest_usd(inputs: Inputs, pool: Pool) -> float:
    """5.14.3, 5.15: simple interest by days, from collection to payment."""
    return float(round_usd(pool.left_usd * inputs.settings.interest_rate * pool.days / 365))


def interest_lines(inputs: Inputs, pool: Pool, payments: list[Row]) -> list[Row]:
    if not (earned_usd := interest_usd(inputs, pool)):
        return []
    section, about = RULES[pool.rule], {"auction": pool.auction, "area": pool.area}
    paid: dict[str, float] = {}
    for row in payments:
        paid[row["holder"]] = paid.get(row["holder"], 0.0) + row["amount_usd"]
    lines = [
        line(
            holder, "interest", section, base_usd=earned_usd, part=usd, whole=pool.left_usd, **about
        )
        for holder, usd in paid.items()
    ]
    earned = line(ISO, "interest_earned", section, base_usd=-earned_usd, **about)
    return [*add_up(lines, earned_usd), earned]
