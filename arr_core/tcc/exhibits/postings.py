"""Exhibits of what the ISO posts. Those for before an auction show the featured one by default."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from arr_core.arrays import stack
from arr_core.periods import overlapping
from arr_core.report import charts
from arr_core.report.exhibit import Chart, Exhibit
from arr_core.report.formats import COUNT, worded
from arr_core.run.results import Run
from arr_core.tcc.exhibits.common import (
    NO_AUCTION,
    Types,
    chosen,
    featured,
    paths,
    rows_of,
    sums,
    zones_only,
)
from arr_core.tcc.inputs.terms import ALL, term_name
from arr_core.tcc.rules.postings import bids_public_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_HISTOGRAMS = 12


def _before(run: Run, table: str, auction: str | None) -> tuple[pd.DataFrame, str]:
    one, rows = featured(run, None, auction), run.table(table)
    return (rows[rows["auction"] == one.name], f", before {one.name}") if one else (rows, "")


def _terms(rows: pd.DataFrame) -> list[str]:
    return [
        (start if start == end else f"{start} to {end}")
        + f", {worded(hours).lower()}" * (hours != ALL)
        for start, end, hours in rows[["start", "end", "hours"]].values
    ]


def posted_rules(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    settings = run.inputs.settings
    rows = [
        (
            a.name,
            str(a.day),
            "; ".join(term_name(part.term) for part in a.parts),
            "Not announced"
            if a.type in ("initial", "autumn")
            else ", ".join(f"{100 * share:g}%" for share in a.parts[0].round_shares),
            str(bids_public_from(settings, a)),
        )
        for a in chosen(run, types, auction)
    ]
    columns = {
        "auction": "Auction",
        "day": "Held",
        "terms": "On sale",
        "shares": "Stage 1 shares",
        "public": "Bids posted from",
    }
    return Exhibit(
        title="The auction calendar",
        section="8.4, 8.5, 9.2",
        units="",
        source="the study's inputs",
        table=pd.DataFrame(rows, columns=list(columns)),
        columns=columns,
        note="The shares of an Initial Auction's rounds are not announced beforehand.",
        empty=NO_AUCTION,
    )


def posted_capabilities(run: Run, auction: str | None = None) -> Exhibit:
    rows, before = _before(run, "posted_capabilities", auction)
    return Exhibit(
        title="Non-simultaneous Total Transfer Capability" + before,
        section="9.8, 9.8(iii)(d)",
        units="MW",
        source="posted_capabilities",
        table=rows,
        columns={
            "period": "Period",
            "interface": "Interface",
            "limit_mw": "Capability",
            "reverse_limit_mw": "In reverse",
            "study_flow_mw": "Operating study flow",
        },
        top=20,
        empty="The network has no interfaces.",
    )


def posted_limits(run: Run, auction: str | None = None) -> Exhibit:
    inputs, one = run.inputs, featured(run, None, auction)
    columns = {
        "period": "Period",
        "branch": "Branch",
        "reactance_pu": "Reactance",
        "normal_mw": "Normal rating",
        "emergency_mw": "Emergency rating",
        "in_service": "In service",
        "monitored": "Its loss is tested",
    }
    monitored = inputs.network.branches["branch"].isin(inputs.network.contingencies["branch"])
    tables = (
        model.network.branches.assign(period=term_name(stretch), monitored=monitored)
        for _, stretch, model in (inputs.times(one.term) if one else ())
    )
    return Exhibit(
        title="Power Flow data and limits" + (f", before {one.name}" if one else ""),
        section="9.8(iii)(a), (c)",
        units="per unit and MW",
        source="the study's inputs",
        table=stack(tables, list(columns)),
        columns=columns,
        note=f"Flows are lossless DC. The Reference Bus is {inputs.network.reference_bus}.",
        top=6,
        empty=NO_AUCTION,
    )


def posted_outages(run: Run, auction: str | None = None) -> Exhibit:
    rows = run.inputs.network.planned_outages
    for one in chosen(run, None, auction) if auction else ():
        rows = overlapping(rows, one.term)
    return Exhibit(
        title="Maintenance outages assumed",
        section="9.8(iii)(b)",
        units="",
        source="the study's inputs",
        table=rows,
        columns={"branch": "Branch", "start": "From", "end": "To"},
        note="An outage is modelled where it spans a whole Capability Period or auction term.",
        empty="No outage is planned.",
    )


def posted_lbmps(run: Run, auction: str | None = None) -> Exhibit:
    rows, before = _before(run, "posted_lbmps", auction)
    series = rows["period"] + [f", {worded(h).lower()}" * (h != ALL) for h in rows["hours"]]
    drawn = rows.assign(series=series).astype({"congestion_price": float})
    drawn = drawn.pivot_table("congestion_price", "location", "series", sort=False)
    return Exhibit(
        title="Past components of the LBMP" + before,
        section="9.8(i)",
        units="$/MWh, relative to the Reference Bus",
        source="posted_lbmps",
        table=rows,
        columns={
            "period": "Period",
            "hours": "Hours",
            "location": "Location",
            "months": "Months of data",
            "congestion_price": "Congestion",
            "losses_price": "Marginal losses",
        },
        chart=charts.lines(
            zones_only(run.inputs, drawn).iloc[:, -7:], "Congestion Component, $/MWh"
        ),
        top=8,
        empty="The study has no LBMP history for the periods before this auction.",
    )


def posted_flows(run: Run, auction: str | None = None) -> Exhibit:
    rows, before = _before(run, "posted_flows", auction)
    return Exhibit(
        title="Histograms of past interface flows" + before,
        section="9.8(ii)(a)",
        units="hours in each band of MW",
        source="posted_flows",
        table=rows,
        columns={
            "interface": "Interface",
            "period": "Period",
            "hours": "Hours",
            "from_mw": "From MW",
            "to_mw": "Below MW",
            "hour_count": "Number of hours",
        },
        chart=_histograms(rows),
        top=0,
        empty="The study has no flow history for the periods before this auction.",
    )


def _histograms(rows: pd.DataFrame) -> Chart:
    def draw(figure: "Figure") -> None:
        series = rows["period"] + [f", {worded(h).lower()}" * (h != ALL) for h in rows["hours"]]
        groups = list(rows.assign(series=series).groupby("interface", sort=False))[
            :_MOST_HISTOGRAMS
        ]
        across, names = min(len(groups), 3), list(series.unique())
        down = -(-len(groups) // across)
        figure.set_size_inches(charts.WIDTH, 0.6 + 1.8 * down)
        handles: list[Any] = []
        for position, (interface, own) in enumerate(groups, 1):
            axes = figure.add_subplot(down, across, position)
            counts = own.pivot_table("hour_count", "from_mw", "series", "sum")
            counts = counts.reindex(columns=names).fillna(0)
            width, below = (own["to_mw"] - own["from_mw"]).iloc[0], np.zeros(len(counts))
            handles = []
            for name, fill, hatch in zip(names, cycle(charts.FILLS), cycle(charts.HATCHES)):
                look: dict[str, Any] = {"color": fill, "hatch": hatch, "ec": "#222222", "lw": 0.4}
                handles.append(
                    axes.bar(counts.index, counts[name], width, below, align="edge", **look)
                )
                below = below + counts[name].to_numpy()
            axes.set_title(charts.wrap([interface], 30)[0])
            axes.locator_params(axis="x", nbins=4)
            charts.number_axis(axes, "x", "MW")
            charts.number_axis(axes, "y", "Hours")
        charts.legend(figure, handles, names)

    return draw


def posted_constrained_hours(run: Run, auction: str | None = None) -> Exhibit:
    rows, before = _before(run, "posted_constrained_hours", auction)
    return Exhibit(
        title="Hours in which facilities were constrained" + before,
        section="9.8(ii)(b)",
        units="hours",
        source="posted_constrained_hours",
        table=rows,
        columns={
            "period": "Period",
            "hours": "Hours",
            "facility": "Facility",
            "constrained_hours": "Constrained",
        },
        formats={"constrained_hours": COUNT},
        top=12,
        empty="The study has no history of constraints for the periods before this auction.",
    )


def posted_prices(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    key = ["auction", "term", "round", "hours", "capability_period", "location"]
    rows = rows_of(run, "prices", types, auction)
    # Only the End-State Auction sells each Capability Period at a price of its own.
    apart = rows["auction"].isin([a.name for a in chosen(run, "end_state")])
    rows = rows.assign(capability_period=rows["capability_period"].where(apart, rows["term"]))
    table = sums(rows.assign(loose=~rows["unique"].astype(bool)), key, "price", "loose")
    table = table.round({"price": 2}).assign(unique=table["loose"] == 0).drop(columns="loose")
    return Exhibit(
        title="Market Clearing Prices after each round",
        section="9.8(iv)",
        units="$/MW, relative to the Reference Bus",
        source="prices",
        table=table,
        columns={
            "auction": "Auction",
            "round": "Round",
            "hours": "Hours",
            "capability_period": "For",
            "location": "Location",
            "price": "Price",
            "unique": "Only supporting price",
        },
        top=6,
        empty=NO_AUCTION,
    )


def posted_awards(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "posted_awards", types, auction)
    return Exhibit(
        title="Awards after each round",
        section="9.8(v)",
        units="MW, and $/MW for the term",
        source="posted_awards",
        table=rows.assign(
            name=rows["auction"] + ", " + rows["round"], path=paths(rows), valid=_terms(rows)
        ),
        columns={
            "name": "Auction and round",
            "valid": "Term",
            "bidder": "Awarded to",
            "path": "Path",
            "awarded_mw": "MW",
            "price": "Price",
        },
        top=6,
        empty="No TCC is awarded.",
    )


def posted_bids(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows, settings = rows_of(run, "posted_bids", types, auction), run.inputs.settings
    months, day = settings.bid_secrecy_months, settings.publication_day
    return Exhibit(
        title="Bid Prices that are no longer secret",
        section="9.2",
        units="MW, and $/MW for the term",
        source="posted_bids",
        table=rows.assign(
            name=rows["auction"] + ", " + rows["round"], path=paths(rows), valid=_terms(rows)
        ),
        columns={
            "name": "Auction and round",
            "valid": "Term",
            "alias": "Alias",
            "path": "Path",
            "bid_mw": "MW",
            "bid_price": "Bid Price",
        },
        note=f"From auctions held at least {months} months before {day}. A bidder has the same "
        "alias in every auction.",
        top=6,
        posted_bids=True,
        empty=f"No auction with bids was held {months} months or more before {day}.",
    )
