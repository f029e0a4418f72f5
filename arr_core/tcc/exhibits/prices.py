"""Exhibits of Market Clearing Prices, relative to the Reference Bus."""

from typing import NamedTuple

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import PRICE
from arr_core.app.report.maps import network_map
from arr_core.app.run.results import Run
from arr_core.engine.periods import month_name
from arr_core.tcc.exhibits.columns import COLUMNS, NO_AUCTION
from arr_core.tcc.exhibits.common import (
    Types,
    chosen_auctions,
    featured_rounds,
    locations_for_chart,
    round_labels,
    sentences,
    title_for,
)
from arr_core.tcc.inputs.settings import Auction, SubAuction
from arr_core.tcc.inputs.terms import by_period, class_suffix, term_name

_MOST_COLUMNS = 7


class _PriceTable(NamedTuple):
    """Prices with a row for each location, and a column for each auction, round or period."""

    # The prices alone, under their headings, as a chart takes them.
    prices: pd.DataFrame
    # The same under the names `price_0`, `price_1` and so on, with `location` and any `not_unique`.
    table: pd.DataFrame
    definitions: dict[str, Column]
    # What the column `not_unique` means, if there is one.
    note: str


def _price_table(
    run: Run, rows: pd.DataFrame, across: str, order: list[str] | None = None
) -> _PriceTable:
    """Sum rows of `prices` by location and by their value in the column `across`.

    The locations are the Load Zones and external buses, or every bus if there are no zones.
    """
    zones, buses = run.inputs.zones, run.inputs.network.buses
    locations = [*zones, *buses["bus"][buses["external"]]] if zones else list(buses["bus"])
    rows = rows[rows["location"].isin(locations)]
    prices = rows.pivot_table("price", "location", across, "sum", sort=False)
    prices = prices.reindex([name for name in locations if name in prices.index]).round(2)
    if order is not None:
        prices = prices[order]

    definitions = {
        f"price_{position}": Column(str(heading), PRICE) for position, heading in enumerate(prices)
    }
    table = prices.set_axis(list(definitions), axis=1).rename_axis("location").reset_index()
    not_unique = rows[~rows["unique"]]
    if not_unique.empty:
        return _PriceTable(prices, table, definitions, note="")

    marked = set(zip(not_unique["location"], not_unique[across], strict=True))
    table["not_unique"] = [
        "; ".join(heading for heading in prices if (location, heading) in marked)
        for location in prices.index
    ]
    note = (
        "Where a price is not unique, other prices would support the same awards, and the price "
        "rule chose among them."
    )
    return _PriceTable(prices, table, {**definitions, "not_unique": Column("Not unique in")}, note)


def zone_prices(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show each sub-auction's average Stage 1 prices.

    By default the sub-auctions are those that sell the month reported.
    """
    title = title_for("Stage 1 prices by Load Zone and external bus", types, auction)
    parts = [(each, part) for each in chosen_auctions(run, types, auction) for part in each.parts]
    selling_the_month = [(each, part) for each, part in parts if run.inputs.month in part.term]
    if selling_the_month and types is None and auction is None:
        parts = selling_the_month
        title += f": auctions that sell {month_name(run.inputs.month)}"
    shown = {_sub_auction_label(each, part): (each, part) for each, part in parts[-_MOST_COLUMNS:]}
    left_out = ""
    if len(parts) > len(shown):
        left_out = f"These are the last {len(shown)} of {len(parts)} sub-auctions."

    rows = run.table("prices").merge(_stage_1_weights(run, shown), on="sequence")
    wide = _price_table(run, rows.assign(price=rows["price"] * rows["weight"]), across="label")
    months = {label: len(part.term.months) for label, (_, part) in shown.items()}
    monthly = wide.prices / [months[label] for label in wide.prices.columns]
    return COLUMNS.exhibit(
        title=title,
        source="prices",
        table=wide.table,
        columns=list(wide.table),
        section="9.5, 9.8(iv)",
        units="$/MW for the term in the table; $/MW for each month in the chart",
        redefine=wide.definitions,
        chart=charts.lines(locations_for_chart(run.inputs, monthly), "$/MW for each month"),
        note=sentences(
            "Rounds are averaged by their shares, and peak and off-peak prices are added. A TCC's "
            "price is that at its Point of Withdrawal less that at its Point of Injection.",
            left_out,
            wide.note,
        ),
        empty=NO_AUCTION,
    )


def _sub_auction_label(auction: Auction, part: SubAuction) -> str:
    term = term_name(part.term)
    return term if auction.name == term else f"{auction.name}, {term}"


def _stage_1_weights(run: Run, parts: dict[str, tuple[Auction, SubAuction]]) -> pd.DataFrame:
    """Return each Stage 1 round's `sequence`, its sub-auction's `label`, and its `weight` there."""
    by_name = {
        (auction.name, term_name(part.term)): (label, part.share)
        for label, (auction, part) in parts.items()
    }
    rounds = run.table("rounds")
    rows = []
    for row in rounds[rounds["stage"] == 1].itertuples():
        if (row.auction, row.term) in by_name:
            label, sub_auction_share = by_name[row.auction, row.term]
            rows.append((row.sequence, label, row.share / sub_auction_share))
    weights = pd.DataFrame(rows, columns=["sequence", "label", "weight"])
    return weights.astype({"sequence": int, "weight": float})


def round_prices(
    run: Run,
    *,
    types: Types = None,
    auction: str | None = None,
    term: str | None = None,
    round: str | None = None,
    hours: str | None = None,
) -> Exhibit:
    """Show each round's prices in one sub-auction and class of hours.

    By default they are the featured auction's first.
    """
    rounds = featured_rounds(run, types, auction, term, round, hours)
    title = "Prices by round"
    if len(rounds):
        first = rounds.iloc[0]
        rounds = rounds[(rounds["term"] == first["term"]) & (rounds["hours"] == first["hours"])]
        title += f": {first['auction']}, {first['term']}{class_suffix(first['hours'])}"
    rows = _rows_in(run.table("prices"), rounds)
    wide = _price_table(run, rows.assign(round="Round " + rows["round"]), across="round")
    return COLUMNS.exhibit(
        title=title,
        source="prices",
        table=wide.table,
        columns=list(wide.table),
        section="9.5, 9.8(iv)",
        units="$/MW for the term",
        redefine=wide.definitions,
        chart=charts.lines(locations_for_chart(run.inputs, wide.prices), "$/MW for the term"),
        note=wide.note,
        empty=NO_AUCTION,
    )


def _rows_in(table: pd.DataFrame, rounds: pd.DataFrame) -> pd.DataFrame:
    return table[table["sequence"].isin(rounds["sequence"])]


def featured_sub_auctions(run: Run, types: Types = None) -> Exhibit:
    """List each sub-auction of several rounds that sells the month reported, or else the last."""
    columns = ["auction", "term", "hours"]
    round_counts = run.table("round_revenue").groupby(columns).size()
    with_several_rounds, selling_the_month = [], []
    for auction in chosen_auctions(run, types):
        for part in auction.parts:
            for hours in auction.classes:
                key = (auction.name, term_name(part.term), hours)
                if round_counts[key] <= 1:
                    continue
                with_several_rounds.append(key)
                if run.inputs.month in part.term:
                    selling_the_month.append(key)
    return COLUMNS.exhibit(
        title=title_for("Sub-auctions whose prices are shown by round", types),
        source="rounds",
        table=pd.DataFrame(selling_the_month or with_several_rounds[-1:], columns=columns),
        columns=columns,
        section="8.4",
        empty=NO_AUCTION,
    )


def prices_by_round(run: Run, types: Types) -> list[Exhibit]:
    """Return `round_prices` for each featured sub-auction.

    The notebooks of release 0.2.0 import this.
    """
    parts = featured_sub_auctions(run, types).table.to_dict("records")
    return [run.exhibit("round_prices", **part) for part in parts]


def period_prices(run: Run, auction: str | None = None, round: str | None = None) -> Exhibit:
    """Show each Capability Period's prices in one End-State round, by default the first."""
    first = featured_rounds(run, "end_state", auction, round=round)[:1]
    title, periods = "Prices by Capability Period", None
    if len(first):
        row = first.iloc[0]
        title += f": {row['auction']}, round {row['round']}{class_suffix(row['hours'])}"
        periods = [term_name(each) for each in by_period(run.inputs.auctions[row["auction"]].term)]
    wide = _price_table(run, _rows_in(run.table("prices"), first), "capability_period", periods)

    table, definitions = wide.table, wide.definitions
    if periods:
        by_period_columns = [name for name in table if name.startswith("price_")]
        table.insert(1 + len(periods), "price", table[by_period_columns].sum(axis=1).round(2))
        definitions["price"] = Column("Whole term", formula=sum_of(by_period_columns))
    return COLUMNS.exhibit(
        title=title,
        source="prices",
        table=table,
        columns=list(table),
        section="8.5",
        units="$/MW for each period",
        redefine=definitions,
        chart=charts.bars(locations_for_chart(run.inputs, wide.prices), "$/MW"),
        note=sentences("A TCC for several periods costs the sum of their prices.", wide.note),
        empty=NO_AUCTION,
    )


def price_map(
    run: Run, types: Types = None, auction: str | None = None, round: str | None = None
) -> Exhibit:
    """Draw one round's bus prices and binding constraints on the network."""
    first = featured_rounds(run, types, auction, round=round)[:1]
    title = "Prices on the network"
    if len(first):
        title += f": {first['auction'].iloc[0]}, round {round_labels(first)[0]}"
    prices = _rows_in(run.table("prices"), first)
    by_bus = prices[prices["kind"] == "bus"].groupby("location", sort=False, as_index=False)
    table = by_bus.agg({"price": "sum", "unique": "all"})
    binding = set(_rows_in(run.table("constraints"), first)["element"])
    network = run.inputs.network
    has_coordinates = network.buses["latitude"].notna().mean() >= 0.5
    return COLUMNS.exhibit(
        title=title,
        source="prices, constraints",
        table=table,
        columns=["location", "price", "unique"],
        section="9.5",
        units="$/MW for the term",
        redefine={"location": "Bus"},
        chart=network_map(network, table.set_index("location")["price"], binding, "$/MW"),
        note=""
        if has_coordinates
        else "The buses have no coordinates, so the layout is schematic.",
        top=0,
        empty=NO_AUCTION,
    )
