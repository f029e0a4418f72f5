"""Exhibits of Market Clearing Prices, relative to the Reference Bus."""

from typing import Unpack

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, Options, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import PRICE
from arr_core.app.report.maps import network_map
from arr_core.app.run.results import Run
from arr_core.tcc.exhibits.columns import COLUMNS, NO_AUCTION
from arr_core.tcc.exhibits.common import Types, chosen, featured_round, zones_only
from arr_core.tcc.exhibits.labels import round_labels
from arr_core.tcc.inputs.terms import by_period, class_suffix, term_name

_MOST_COLUMNS = 7
_PATH_NOTE = "A TCC's price is that at its Point of Withdrawal less that at its Point of Injection."
_NOT_UNIQUE = (
    "The last column numbers the price columns in which other prices would support the same "
    "awards, so that the price rule chose."
)


def _by_location(run: Run, rows: pd.DataFrame, column: str, weight: object = 1.0) -> pd.DataFrame:
    """Zones and external buses, or else all buses, down; the values of `column` across."""
    zones, buses = run.inputs.zones, run.inputs.network.buses
    names = [*zones, *buses["bus"][buses["external"] | (not zones)]]
    rows = rows.assign(price=rows["price"].astype(float) * weight)[rows["location"].isin(names)]
    wide = rows.pivot_table("price", "location", column, "sum", sort=False)
    return wide.reindex([name for name in names if name in wide.index]).round(2)


def _exhibit(
    title: str,
    prices: pd.DataFrame,
    rows: pd.DataFrame,
    column: str,
    total: bool = False,
    **about: Unpack[Options],
) -> Exhibit:
    """`prices` is `rows` by location and `column`. A last column marks those not unique."""
    columns = {f"price_{i}": Column(str(heading), PRICE) for i, heading in enumerate(prices)}
    table = prices.set_axis(list(columns), axis=1)
    if total:
        table["price"] = table.sum(axis=1).round(2)
        columns["price"] = Column("Whole term", formula=sum_of(columns))
    loose = set(map(tuple, rows.loc[~rows["unique"], ["location", column]].values))
    marks = [
        ", ".join(str(n) for n, name in enumerate(prices, 1) if (location, name) in loose)
        for location in prices.index
    ]
    if any(marks):
        table["not_unique"] = marks
        about["note"] = f"{about.get('note', '')} {_NOT_UNIQUE}".strip()
    table = table.rename_axis("location").reset_index()
    about |= {"redefine": columns, "empty": NO_AUCTION}
    return COLUMNS.exhibit(title, "prices", table, table, **about)


def zone_prices(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """With no choice made, of the sub-auctions that sell the month reported."""
    parts = [(a, part) for a in chosen(run, types, auction) for part in a.parts]
    current = [(a, part) for a, part in parts if run.inputs.month in part.term]
    parts = current if current and types is None and auction is None else parts
    shown = {(a.name, term_name(p.term)): p for a, p in parts[-_MOST_COLUMNS:]}
    labels = {key: key[0] if key[0] == key[1] else ", ".join(key) for key in shown}
    rounds = run.table("rounds").query("stage == 1")
    keys = list(map(tuple, rounds[["auction", "term"]].values))
    rounds = rounds.assign(
        label=[labels.get(key) for key in keys],
        weight=rounds["share"] / [shown[key].share if key in shown else 1.0 for key in keys],
    ).dropna(subset="label")
    rows = run.table("prices").merge(rounds[["sequence", "label", "weight"]], on="sequence")
    prices = _by_location(run, rows, "label", rows["weight"])
    months = {labels[key]: len(part.term.months) for key, part in shown.items()}
    monthly = prices / [months[label] for label in prices.columns]
    left_out = f" These are the last {len(shown)} of {len(parts)}." * (len(parts) > len(shown))
    return _exhibit(
        "Stage 1 prices by Load Zone and external bus",
        prices,
        rows,
        "label",
        section="9.5, 9.8(iv)",
        units="$/MW for the term in the table; $/MW for each month in the chart",
        chart=charts.lines(zones_only(run.inputs, monthly), "$/MW for each month"),
        note="Rounds are averaged by their shares, and peak and off-peak prices are added. "
        + _PATH_NOTE
        + left_out,
    )


def round_prices(run: Run, **which: str | None) -> Exhibit:
    """One sub-auction and class of hours: by default the first of the featured auction.

    `which` picks another, by `types`, `auction`, `term` and `hours`.
    """
    rounds, about = featured_round(run, **which), ""
    for first in rounds.head(1).itertuples():
        rounds = rounds[(rounds["term"] == first.term) & (rounds["hours"] == first.hours)]
        about = f": {first.auction}, {first.term}" + class_suffix(first.hours)
    rows = run.table("prices")
    rows = rows[rows["sequence"].isin(rounds["sequence"])]
    rows = rows.assign(round="Round " + rows["round"])
    prices = _by_location(run, rows, "round")
    return _exhibit(
        "Prices by round" + about,
        prices,
        rows,
        "round",
        section="9.5, 9.8(iv)",
        units="$/MW for the term",
        chart=charts.lines(zones_only(run.inputs, prices), "$/MW for the term"),
    )


def featured_sub_auctions(run: Run, types: Types = None) -> Exhibit:
    """Each sub-auction of several rounds that sells the month reported, or else the last."""
    held = run.table("round_revenue").groupby(["auction", "term", "hours"]).size()
    parts = [
        (auction.name, term_name(part.term), hours, run.inputs.month in part.term)
        for auction in chosen(run, types)
        for part in auction.parts
        for hours in auction.classes
        if held[auction.name, term_name(part.term), hours] > 1
    ]
    shown = ["auction", "term", "hours"]
    rows = pd.DataFrame(parts, columns=[*shown, "sells_month"])
    rows = rows[rows["sells_month"]] if rows["sells_month"].any() else rows.tail(1)
    title = "Sub-auctions whose prices are shown by round"
    return COLUMNS.exhibit(title, "rounds", rows[shown], shown, section="8.4", empty=NO_AUCTION)


def prices_by_round(run: Run, types: Types) -> list[Exhibit]:
    """`round_prices` of each featured sub-auction. The notebooks of release 0.2.0 import this."""
    parts = featured_sub_auctions(run, types).table.to_dict("records")
    return [run.exhibit("round_prices", **part) for part in parts]


def period_prices(run: Run, auction: str | None = None, round: str | None = None) -> Exhibit:
    """One round of an End-State Auction: by default its first."""
    one = featured_round(run, "end_state", auction, round=round).head(1)
    rows = run.table("prices")
    rows = rows[rows["sequence"].isin(one["sequence"])]
    prices = _by_location(run, rows, "capability_period")
    about = ""
    for row in one.itertuples():
        about = f": {row.auction}, round {row.round}" + class_suffix(row.hours)
        prices = prices[[term_name(p) for p in by_period(run.inputs.auctions[row.auction].term)]]
    return _exhibit(
        "Prices by Capability Period" + about,
        prices,
        rows,
        "capability_period",
        total=len(one) > 0,
        section="8.5",
        units="$/MW for each period",
        chart=charts.bars(zones_only(run.inputs, prices), "$/MW"),
        note="A TCC for several periods costs the sum of their prices.",
    )


def price_map(
    run: Run, types: Types = None, auction: str | None = None, round: str | None = None
) -> Exhibit:
    one = featured_round(run, types, auction, round=round).head(1)
    rows, binding = run.table("prices"), run.table("constraints")
    rows = rows[rows["sequence"].isin(one["sequence"]) & (rows["kind"] == "bus")]
    by_bus = rows.groupby("location", sort=False, as_index=False)
    table = by_bus.agg({"price": "sum", "unique": "all"})
    elements = set(binding["element"][binding["sequence"].isin(one["sequence"])])
    network = run.inputs.network
    placed = network.buses["latitude"].notna().mean() >= 0.5
    names = one["auction"] + ", round " + round_labels(one)
    return COLUMNS.exhibit(
        "".join(["Prices on the network", *(f": {name}" for name in names)]),
        "prices, constraints",
        table,
        table,
        section="9.5",
        units="$/MW for the term",
        redefine={"location": "Bus"},
        chart=network_map(network, table.set_index("location")["price"], elements, "$/MW"),
        note="" if placed else "The buses have no coordinates, so the layout is schematic.",
        top=0,
        empty=NO_AUCTION,
    )
