"""Exhibits of what the ISO posts. Those for before an auction show the featured one by default."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Chart, Exhibit
from arr_core.app.report.formats import COUNT
from arr_core.app.run.results import Run
from arr_core.engine.arrays import stack
from arr_core.engine.periods import Term, overlapping
from arr_core.tcc.exhibits.columns import COLUMNS, NO_AUCTION, TERM_PRICE
from arr_core.tcc.exhibits.common import Types, chosen, featured, rows_of, sums, zones_only
from arr_core.tcc.exhibits.labels import in_round, suffixes
from arr_core.tcc.inputs.terms import term_name
from arr_core.tcc.rules.postings import bids_public_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_INPUTS = "the study's inputs"
_NO_HISTORY = "The study has no {} for the periods before this auction."
_posting = COLUMNS.extend(
    awarded_mw="MW",
    bid_mw="MW",
    bid_price=Column("Bid Price", private=False),
    bidder="Awarded to",
    capability_period="For",
    congestion_price="Congestion",
    constrained_hours=Column("Constrained", COUNT, "hours"),
    day="Held",
    emergency_mw="Emergency rating",
    hour_count="Number of hours",
    limit_mw="Capability",
    losses_price="Marginal losses",
    monitored="Its loss is tested",
    months="Months of data",
    normal_mw="Normal rating",
    public="Bids posted from",
    reactance_pu="Reactance",
    reverse_limit_mw="In reverse",
    shares="Stage 1 shares",
    study_flow_mw="Operating study flow",
    terms="On sale",
    to_mw="Below MW",
).exhibit


def _before(run: Run, table: str, auction: str | None) -> tuple[pd.DataFrame, str]:
    one, rows = featured(run, None, auction), run.table(table)
    return (rows[rows["auction"] == one.name], f", before {one.name}") if one else (rows, "")


def _with_terms(rows: pd.DataFrame) -> pd.DataFrame:
    terms = [str(Term(*ends)) for ends in rows[["start", "end"]].values]
    return in_round(rows).assign(valid=terms + suffixes(rows))


def posted_rules(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = []
    for one in chosen(run, types, auction):
        terms = "; ".join(term_name(part.term) for part in one.parts)
        shares = ", ".join(f"{100 * share:g}%" for share in one.parts[0].round_shares)
        shares = "Not announced" if one.type in ("initial", "autumn") else shares
        public = bids_public_from(run.inputs.settings, one)
        rows.append((one.name, str(one.day), terms, shares, str(public)))
    table = pd.DataFrame(rows, columns=["auction", "day", "terms", "shares", "public"])
    title, section = "The auction calendar", "8.4, 8.5, 9.2"
    note = "The shares of an Initial Auction's rounds are not announced beforehand."
    return _posting(title, _INPUTS, table, table, section=section, note=note, empty=NO_AUCTION)


def posted_capabilities(run: Run, auction: str | None = None) -> Exhibit:
    rows, before = _before(run, "posted_capabilities", auction)
    return _posting(
        "Non-simultaneous Total Transfer Capability" + before,
        "posted_capabilities",
        rows,
        "period interface limit_mw reverse_limit_mw study_flow_mw",
        section="9.8, 9.8(iii)(d)",
        top=20,
        empty="The network has no interfaces.",
    )


def posted_limits(run: Run, auction: str | None = None) -> Exhibit:
    inputs, one = run.inputs, featured(run, None, auction)
    monitored = inputs.network.branches["branch"].isin(inputs.network.contingencies["branch"])
    tables = (
        model.network.branches.assign(period=term_name(stretch), monitored=monitored)
        for _, stretch, model in (inputs.times(one.term) if one else ())
    )
    shown = "period branch reactance_pu normal_mw emergency_mw in_service monitored"
    return _posting(
        "Power Flow data and limits" + (f", before {one.name}" if one else ""),
        _INPUTS,
        stack(tables, shown.split()),
        shown,
        section="9.8(iii)(a), (c)",
        units="per unit and MW",
        note=f"Flows are lossless DC. The Reference Bus is {inputs.network.reference_bus}.",
        top=6,
        empty=NO_AUCTION,
    )


def posted_outages(run: Run, auction: str | None = None) -> Exhibit:
    network = run.inputs.network
    rows = network.planned_outages
    for one in chosen(run, None, auction) if auction else ():
        rows = overlapping(rows, one.term)
    note = "An outage is modelled where it spans a whole Capability Period or auction term."
    if network.part_term_outages == "counted":
        note = "An auction models an outage in each of its months."
    title, shown, empty = "Maintenance outages assumed", "branch start end", "No outage is planned."
    return _posting(title, _INPUTS, rows, shown, section="9.8(iii)(b)", note=note, empty=empty)


def posted_lbmps(run: Run, auction: str | None = None) -> Exhibit:
    rows, before = _before(run, "posted_lbmps", auction)
    drawn = rows.assign(series=rows["period"] + suffixes(rows))
    drawn = drawn.pivot_table("congestion_price", "location", "series", sort=False).iloc[:, -7:]
    return _posting(
        "Past components of the LBMP" + before,
        "posted_lbmps",
        rows,
        "period hours location months congestion_price losses_price",
        section="9.8(i)",
        units="$/MWh, relative to the Reference Bus",
        chart=charts.lines(zones_only(run.inputs, drawn), "Congestion Component, $/MWh"),
        top=8,
        empty=_NO_HISTORY.format("LBMP history"),
    )


def posted_flows(run: Run, auction: str | None = None) -> Exhibit:
    rows, before = _before(run, "posted_flows", auction)
    return _posting(
        "Histograms of past interface flows" + before,
        "posted_flows",
        rows,
        "interface period hours from_mw to_mw hour_count",
        section="9.8(ii)(a)",
        units="hours in each band of MW",
        chart=_histograms(rows),
        top=0,
        empty=_NO_HISTORY.format("flow history"),
    )


def _histograms(rows: pd.DataFrame) -> Chart:
    def draw(figure: "Figure") -> None:
        series = rows["period"] + suffixes(rows)
        groups = list(rows.assign(series=series).groupby("interface", sort=False))[:_MOST_PANELS]
        across, names = min(len(groups), 3), list(series.unique())
        down = -(-len(groups) // across)
        figure.set_size_inches(charts.WIDTH, 0.6 + 1.8 * down)
        handles: list[object] = []
        for position, (interface, own) in enumerate(groups, 1):
            axes = figure.add_subplot(down, across, position)
            counts = own.pivot_table("hour_count", "from_mw", "series", "sum")
            counts = counts.reindex(columns=names).fillna(0)
            width, below = (own["to_mw"] - own["from_mw"]).iloc[0], np.zeros(len(counts))
            handles = []
            for name, fill, hatch in zip(names, cycle(charts.FILLS), cycle(charts.HATCHES)):
                bars = (counts.index, counts[name], width, below)
                drawn = axes.bar(*bars, align="edge", fc=fill, hatch=hatch, ec="#222222", lw=0.4)
                handles.append(drawn)
                below = below + counts[name].to_numpy()
            axes.set_title(charts.wrap([interface], 30)[0])
            axes.locator_params(axis="x", nbins=4)
            charts.number_axis(axes, "x", "MW")
            charts.number_axis(axes, "y", "Hours")
        charts.legend(figure, handles, names)

    return draw


def posted_constrained_hours(run: Run, auction: str | None = None) -> Exhibit:
    rows, before = _before(run, "posted_constrained_hours", auction)
    return _posting(
        "Hours in which facilities were constrained" + before,
        "posted_constrained_hours",
        rows,
        "period hours facility constrained_hours",
        section="9.8(ii)(b)",
        top=12,
        empty=_NO_HISTORY.format("history of constraints"),
    )


def posted_prices(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    key = ["auction", "term", "round", "hours", "capability_period", "location"]
    rows = rows_of(run, "prices", types, auction)
    # Only the End-State Auction sells each Capability Period at a price of its own.
    apart = rows["auction"].isin([a.name for a in chosen(run, "end_state")])
    rows = rows.assign(capability_period=rows["capability_period"].where(apart, rows["term"]))
    table = sums(rows.assign(loose=~rows["unique"].astype(bool)), key, "price", "loose")
    table = table.round({"price": 2}).assign(unique=table["loose"] == 0).drop(columns="loose")
    return _posting(
        "Market Clearing Prices after each round",
        "prices",
        table,
        "auction round hours capability_period location price unique",
        section="9.8(iv)",
        units="$/MW, relative to the Reference Bus",
        top=6,
        empty=NO_AUCTION,
    )


def posted_awards(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    return _posting(
        "Awards after each round",
        "posted_awards",
        _with_terms(rows_of(run, "posted_awards", types, auction)),
        "name valid bidder path awarded_mw price",
        section="9.8(v)",
        units=TERM_PRICE,
        top=6,
        empty="No TCC is awarded.",
    )


def posted_bids(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    months, day = run.inputs.settings.bid_secrecy_months, run.inputs.settings.publication_day
    return _posting(
        "Bid Prices that are no longer secret",
        "posted_bids",
        _with_terms(rows_of(run, "posted_bids", types, auction)),
        "name valid alias path bid_mw bid_price",
        section="9.2",
        units=TERM_PRICE,
        note=f"From auctions held at least {months} months before {day}. A bidder has the same "
        "alias in every auction.",
        top=6,
        posted_bids=True,
        empty=f"No auction with bids was held {months} months or more before {day}.",
    )
