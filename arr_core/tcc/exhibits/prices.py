"""Exhibits of Market Clearing Prices, relative to the Reference Bus."""

import pandas as pd

from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import PRICE, worded
from arr_core.report.maps import network_map
from arr_core.run.results import Run
from arr_core.tcc.exhibits.common import (
    NO_AUCTION,
    Types,
    chosen,
    featured_round,
    posted_locations,
    round_labels,
    zones_only,
)
from arr_core.tcc.inputs.terms import ALL, by_period, term_name

_MOST_COLUMNS = 7
_PATH_NOTE = "A TCC's price is that at its Point of Withdrawal less that at its Point of Injection."
_NOT_UNIQUE = (
    "The last column numbers the price columns in which other prices would support the same "
    "awards, so that the price rule chose."
)


def _by_location(run: Run, rows: pd.DataFrame, column: str, weight: object = 1.0) -> pd.DataFrame:
    """Zones and external buses down, the values of `column` across, summed over Power Flows."""
    names = posted_locations(run.inputs)
    rows = rows.assign(price=rows["price"].astype(float) * weight)[rows["location"].isin(names)]
    wide = rows.pivot_table("price", "location", column, "sum", sort=False)
    return wide.reindex([name for name in names if name in wide.index]).round(2)


def _exhibit(
    prices: pd.DataFrame, rows: pd.DataFrame, column: str, total: bool = False, **about: object
) -> Exhibit:
    """`prices` is `rows` by location and `column`. A last column marks those not unique."""
    names = {f"price_{i}": str(heading) for i, heading in enumerate(prices.columns)}
    table = prices.set_axis(list(names), axis=1)
    formulas = {}
    if total:
        formulas["price"] = "+".join(f"{{{name}}}" for name in names)
        table, names = (
            table.assign(price=table.sum(axis=1).round(2)),
            names | {"price": "Whole term"},
        )
    loose = set(map(tuple, rows.loc[~rows["unique"].astype(bool), ["location", column]].values))
    marks = [
        ", ".join(str(n) for n, name in enumerate(prices, 1) if (location, name) in loose)
        for location in prices.index
    ]
    if any(marks):
        table = table.assign(not_unique=marks)
        about["note"] = f"{about.get('note', '')} {_NOT_UNIQUE}".strip()
    return Exhibit(
        source="prices",
        table=table.rename_axis("location").reset_index(),
        columns={"location": "Location", **names}
        | ({"not_unique": "Not unique"} if any(marks) else {}),
        formats=dict.fromkeys(names, PRICE),
        formulas=formulas,
        empty=NO_AUCTION,
        **about,  # type: ignore[arg-type]
    )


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
        prices,
        rows,
        "label",
        title="Stage 1 prices by Load Zone and external bus",
        section="9.5, 9.8(iv)",
        units="$/MW for the term in the table; $/MW for each month in the chart",
        chart=charts.lines(zones_only(run.inputs, monthly), "$/MW for each month"),
        note="Rounds are averaged by their shares, and peak and off-peak prices are added. "
        + _PATH_NOTE
        + left_out,
    )


def round_prices(
    run: Run,
    types: Types = None,
    auction: str | None = None,
    term: str | None = None,
    hours: str | None = None,
) -> Exhibit:
    """One sub-auction and class of hours: by default the first of the featured auction."""
    rounds, about = featured_round(run, types, auction, term, None, hours), ""
    for first in rounds.head(1).itertuples():
        rounds = rounds[(rounds["term"] == first.term) & (rounds["hours"] == first.hours)]
        about = f": {first.auction}, {first.term}"
        about += f", {worded(first.hours).lower()}" * (first.hours != ALL)
    rows = run.table("prices")
    rows = rows[rows["sequence"].isin(rounds["sequence"])]
    rows = rows.assign(round="Round " + rows["round"])
    prices = _by_location(run, rows, "round")
    return _exhibit(
        prices,
        rows,
        "round",
        title="Prices by round" + about,
        section="9.5, 9.8(iv)",
        units="$/MW for the term",
        chart=charts.lines(zones_only(run.inputs, prices), "$/MW for the term"),
    )


def period_prices(run: Run, auction: str | None = None, round: str | None = None) -> Exhibit:
    """One round of an End-State Auction: by default its first."""
    one = featured_round(run, "end_state", auction, None, round, None).head(1)
    rows = run.table("prices")
    rows = rows[rows["sequence"].isin(one["sequence"])]
    prices = _by_location(run, rows, "capability_period")
    about = ""
    for row in one.itertuples():
        about = f": {row.auction}, round {row.round}"
        about += f", {worded(row.hours).lower()}" * (row.hours != ALL)
        prices = prices[[term_name(p) for p in by_period(run.inputs.auctions[row.auction].term)]]
    return _exhibit(
        prices,
        rows,
        "capability_period",
        total=len(one) > 0,
        title="Prices by Capability Period" + about,
        section="8.5",
        units="$/MW for each period",
        chart=charts.bars(zones_only(run.inputs, prices), "$/MW"),
        note="A TCC for several periods costs the sum of their prices.",
    )


def price_map(
    run: Run, types: Types = None, auction: str | None = None, round: str | None = None
) -> Exhibit:
    one = featured_round(run, types, auction, None, round, None).head(1)
    rows, binding = run.table("prices"), run.table("constraints")
    rows = rows[rows["sequence"].isin(one["sequence"]) & (rows["kind"] == "bus")]
    table = rows.groupby("location", sort=False, as_index=False).agg(
        {"price": "sum", "unique": "all"}
    )
    elements = set(binding["element"][binding["sequence"].isin(one["sequence"])])
    network = run.inputs.network
    placed = network.buses["latitude"].notna().mean() >= 0.5
    names = one["auction"] + ", round " + round_labels(one)
    return Exhibit(
        title="".join(["Prices on the network", *(f": {name}" for name in names)]),
        section="9.5",
        units="$/MW for the term",
        source="prices, constraints",
        table=table,
        columns={"location": "Bus", "price": "Price", "unique": "Only supporting price"},
        chart=network_map(network, table.set_index("location")["price"], elements, "$/MW"),
        note="" if placed else "The buses have no coordinates, so the layout is schematic.",
        top=0,
        empty=NO_AUCTION,
    )
