"""The public `clear_spot`: one Spot Market Auction, from DataFrames and with no study."""

from dataclasses import dataclass, replace

import pandas as pd

from arr_core.app.core.arguments import Frames
from arr_core.app.core.display import ShownAsTables, table_view
from arr_core.app.files.schema import Column, Schema
from arr_core.app.files.tables import Table
from arr_core.app.report.exhibit import Exhibit
from arr_core.engine.demand_curves import TINY_MW, Offer, Tree, clear_areas, demand_curves
from arr_core.engine.errors import InputError, Problem
from arr_core.icap.inputs import schemas
from arr_core.icap.inputs.areas import check_curves, check_tree, left_empty
from arr_core.icap.inputs.frames import indexed_records
from arr_core.icap.inputs.input_warnings import curve_warnings
from arr_core.icap.rules.requirements import in_ucap
from arr_core.icap.tables import CLEAR_SPOT_AWARDS, CLEAR_SPOT_PRICES

# One auction has one curve for each area, whatever months its rows are for.
_AREAS = replace(schemas.AREAS, dated=False)
_OFFERS = Schema(
    "offers",
    "Offers to sell in a spot auction",
    (
        schemas.OFFERS.column("offer"),
        Column("area", "text", "The innermost area that the capacity is in"),
        schemas.OFFERS.column("mw"),
        schemas.OFFERS.column("price"),
    ),
    ("offer",),
)


@dataclass(frozen=True, eq=False, repr=False)
class SpotResult(ShownAsTables):
    """The prices and awards of one spot auction.

    MW are UCAP, and an area's include those of the areas inside it. Prices are $/kW-month of UCAP.
    """

    prices: pd.DataFrame
    awards: pd.DataFrame
    warnings: tuple[str, ...]

    def _views(self) -> list[Exhibit]:
        return [
            table_view("Prices, $/kW-month of UCAP", self.prices, ".prices"),
            table_view("Awards", self.awards, ".awards"),
        ]


def clear_spot(areas: pd.DataFrame, offers: pd.DataFrame) -> SpotResult:
    """Clear offers against each area's Demand Curve, from the innermost area out (5.14.1(a)).

    `areas` has the columns of a study's table. Its `supply_mw`, if given, is capacity already
    held, which counts at any price. `offers` has `offer`, `area`, `mw` and `price`.
    """
    frames = Frames()
    area_table = frames.table("areas", areas, _AREAS)
    offer_table = frames.table("offers", offers, _OFFERS)
    if area_table.readable:
        _check_areas(area_table)
        offer_table.known("area", set(area_table.rows["area"]), "area")
    frames.stop_on_problems()
    by_name = area_table.rows.set_index("area")
    tree = Tree(by_name["parent"].to_dict())
    held_mw = _held_mw(tree, area_table)
    frames.stop_on_problems()

    curves = demand_curves(in_ucap(area_table.rows))
    rows = offer_table.rows
    listed = [Offer(row.area, row.price, row.mw) for row in rows.itertuples()]
    clearing = clear_areas(tree, curves, held_mw, listed)
    awards = rows.assign(
        offered_mw=rows["mw"],
        offer_price=rows["price"],
        awarded_mw=[clearing.awarded_mw(position) for position in range(len(rows))],
        paid_price=rows["area"].map(clearing.prices),
    )
    prices = []
    for area in tree.outside_in:
        inside = tree.inside(area)
        sold_mw = awards["awarded_mw"][awards["area"].isin(inside)].sum()
        prices.append(
            {
                "area": area,
                "requirement_mw": curves[area].requirement_mw,
                "cleared_mw": sum(held_mw[inner] for inner in inside) + sold_mw,
                "own_price": clearing.own_prices[area],
                "price": clearing.prices[area],
            }
        )
    return SpotResult(
        prices=CLEAR_SPOT_PRICES.from_records(prices),
        awards=CLEAR_SPOT_AWARDS.from_records(awards.sort_index().to_dict("records")),
        warnings=(*frames.warnings, *curve_warnings(indexed_records(by_name.assign(load_mw=0.0)))),
    )


def _check_areas(areas: Table) -> None:
    if areas.rows.empty:
        raise InputError(Problem("areas", "has no rows"))
    check_tree(areas)
    check_curves(areas, has_margin=False)
    areas.refuse(left_empty(areas, "peak_mw"), "peak_mw", "a value is required")


def _held_mw(tree: Tree, areas: Table) -> dict[str, float]:
    """Return each area's `supply_mw` less that of the areas inside it, and refuse a negative."""
    stated_mw = areas.rows.dropna(subset="supply_mw").set_index("area")["supply_mw"]
    held_mw: dict[str, float] = {}
    for area in tree.inside_out:
        inner_mw = sum(held_mw[inner] for inner in tree.inside(area)[1:])
        held_mw[area] = stated_mw.get(area, inner_mw) - inner_mw
    is_negative = areas.rows["area"].map(held_mw) < -TINY_MW
    areas.refuse(
        is_negative, "supply_mw", "is less than that of the areas inside, which it includes"
    )
    return held_mw
