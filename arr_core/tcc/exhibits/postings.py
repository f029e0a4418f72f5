"""Exhibits of what the ISO posts.

Those of what is posted before an auction show the featured auction by default.
"""

from itertools import cycle
from math import ceil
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
from arr_core.tcc.exhibits.common import (
    Types,
    auction_and_round,
    chosen_auctions,
    featured_auction,
    locations_for_chart,
    path_names,
    rows_of,
    sums,
    title_for,
    with_hours,
)
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.inputs.terms import class_suffix, term_name
from arr_core.tcc.rules.postings import bids_public_from

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_MOST_PERIODS_DRAWN = 7
_INPUTS = "the study's inputs"


def _title_before(title: str, auction: Auction | None) -> str:
    return f"{title}, posted before the auction {auction.name}" if auction else title


def _posted_before(run: Run, table: str, auction: Auction | None) -> pd.DataFrame:
    rows = run.table(table)
    return rows[rows["auction"] == auction.name] if auction else rows


def _with_labels(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each bid's or award's auction and round, path, and term."""
    times = rows[["start", "end", "hours"]].values
    return rows.assign(
        name=auction_and_round(rows),
        path=path_names(rows),
        valid=[f"{Term(start, end)}{class_suffix(hours)}" for start, end, hours in times],
    )


def posted_rules(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show each auction's date, what it sells, and when its bids are posted."""
    rows = []
    for each in chosen_auctions(run, types, auction):
        terms = "; ".join(term_name(part.term) for part in each.parts)
        if each.type in ("initial", "autumn"):
            shares = "Not announced"
        else:
            shares = ", ".join(f"{100 * share:g}%" for share in each.parts[0].round_shares)
        public_from = bids_public_from(run.inputs.settings, each)
        rows.append((each.name, str(each.day), terms, shares, str(public_from)))
    columns = ["auction", "day", "terms", "shares", "public"]
    return COLUMNS.exhibit(
        title=title_for("The auction calendar", types, auction),
        source=_INPUTS,
        table=pd.DataFrame(rows, columns=columns),
        columns=columns,
        section="8.4, 8.5, 9.2",
        redefine={
            "day": "Held",
            "terms": "On sale",
            "shares": "Stage 1 shares",
            "public": "Bids posted from",
        },
        note="The shares of an Initial Auction's rounds are not announced beforehand.",
        empty=NO_AUCTION,
    )


def posted_capabilities(run: Run, auction: str | None = None) -> Exhibit:
    """Show each interface's transfer capability during an auction's term."""
    featured = featured_auction(run, auction=auction)
    return COLUMNS.exhibit(
        title=_title_before("Non-simultaneous Total Transfer Capability", featured),
        source="posted_capabilities",
        table=_posted_before(run, "posted_capabilities", featured),
        columns=["period", "interface", "limit_mw", "reverse_limit_mw", "study_flow_mw"],
        section="9.8, 9.8(iii)(d)",
        redefine={
            "limit_mw": "Capability",
            "reverse_limit_mw": "Capability in reverse",
            "study_flow_mw": "Operating study flow",
        },
        top=20,
        size="limit_mw",
        empty="The network has no interfaces.",
    )


def posted_limits(run: Run, auction: str | None = None) -> Exhibit:
    """Show each branch's reactance and ratings during an auction's term."""
    inputs, network = run.inputs, run.inputs.network
    featured = featured_auction(run, auction=auction)
    loss_is_tested = network.branches["branch"].isin(network.contingencies["branch"])
    parts = []
    if featured:
        for _, stretch, model in inputs.times(featured.term):
            branches = model.network.branches
            parts.append(branches.assign(period=term_name(stretch), monitored=loss_is_tested))
    columns = [
        "period",
        "branch",
        "reactance_pu",
        "normal_mw",
        "emergency_mw",
        "in_service",
        "monitored",
    ]
    return COLUMNS.exhibit(
        title=_title_before("Power Flow data and limits", featured),
        source=_INPUTS,
        table=stack(parts, columns),
        columns=columns,
        section="9.8(iii)(a), (c)",
        units="per unit and MW",
        redefine={
            "reactance_pu": "Reactance",
            "normal_mw": "Normal rating",
            "emergency_mw": "Emergency rating",
            "monitored": "Its loss is tested",
        },
        note=f"Flows are lossless DC. The Reference Bus is {network.reference_bus}.",
        top=6,
        size="normal_mw",
        empty=NO_AUCTION,
    )


def posted_outages(run: Run, auction: str | None = None) -> Exhibit:
    """Show the planned outages: all of them, or those in one auction's term."""
    network = run.inputs.network
    rows = network.planned_outages
    if auction:
        (named,) = chosen_auctions(run, auction=auction)
        rows = overlapping(rows, named.term)
    if network.part_term_outages == "counted":
        note = "An auction models an outage in each of its months."
    else:
        note = "An outage is modelled where it spans a whole Capability Period or auction term."
    return COLUMNS.exhibit(
        title=title_for("Maintenance outages assumed", auction=auction),
        source=_INPUTS,
        table=rows,
        columns=["branch", "start", "end"],
        section="9.8(iii)(b)",
        note=note,
        empty="No outage is planned.",
    )


def posted_lbmps(run: Run, auction: str | None = None) -> Exhibit:
    """Show the average components of the LBMP in the periods before an auction."""
    featured = featured_auction(run, auction=auction)
    rows = _posted_before(run, "posted_lbmps", featured)
    by_period = rows.assign(series=with_hours(rows, "period")).pivot_table(
        "congestion_price", "location", "series", sort=False
    )
    drawn = locations_for_chart(run.inputs, by_period.iloc[:, -_MOST_PERIODS_DRAWN:])
    return COLUMNS.exhibit(
        title=_title_before("Past components of the LBMP", featured),
        source="posted_lbmps",
        table=rows,
        columns=["period", "hours", "location", "months", "congestion_price", "losses_price"],
        section="9.8(i)",
        units="$/MWh, relative to the Reference Bus",
        redefine={
            "months": "Months of data",
            "congestion_price": "Congestion",
            "losses_price": "Marginal losses",
        },
        chart=charts.lines(drawn, "Congestion Component, $/MWh"),
        top=8,
        size="congestion_price",
        empty="The study has no LBMP history for the periods before this auction.",
    )


def posted_flows(run: Run, auction: str | None = None) -> Exhibit:
    """Draw a histogram of each interface's flows in the periods before an auction."""
    featured = featured_auction(run, auction=auction)
    rows = _posted_before(run, "posted_flows", featured)
    interface_count = rows["interface"].nunique()
    note = ""
    if interface_count > _MOST_PANELS:
        note = f"The chart shows the first {_MOST_PANELS} of {interface_count:,} interfaces."
    return COLUMNS.exhibit(
        title=_title_before("Histograms of past interface flows", featured),
        source="posted_flows",
        table=rows,
        columns=["interface", "period", "hours", "from_mw", "to_mw", "hour_count"],
        section="9.8(ii)(a)",
        units="hours in each band of MW",
        redefine={"to_mw": "Below MW", "hour_count": "Number of hours"},
        chart=_histograms(rows),
        note=note,
        top=0,
        empty="The study has no flow history for the periods before this auction.",
    )


def _histograms(rows: pd.DataFrame) -> Chart:
    def draw(figure: "Figure") -> None:
        labelled = rows.assign(series=with_hours(rows, "period"))
        series = list(labelled["series"].unique())
        panels = list(labelled.groupby("interface", sort=False))[:_MOST_PANELS]
        across = min(len(panels), 3)
        down = ceil(len(panels) / across)
        figure.set_size_inches(charts.WIDTH, 0.6 + 1.8 * down)
        for position, (interface, bands) in enumerate(panels, 1):
            axes = figure.add_subplot(down, across, position)
            axes.set_title(charts.wrap([interface], 30)[0])
            handles = _draw_histogram(axes, bands, series)
        charts.legend(figure, handles, series)

    return draw


def _draw_histogram(axes: "Axes", bands: pd.DataFrame, series: list[str]) -> list[object]:
    """Stack each series' hours in one interface's bands, and return the bars for a legend."""
    counts = bands.pivot_table("hour_count", "from_mw", "series", "sum")
    counts = counts.reindex(columns=series).fillna(0)
    width_mw = (bands["to_mw"] - bands["from_mw"]).iloc[0]
    below = np.zeros(len(counts))
    handles: list[object] = []
    for name, fill, hatch in zip(series, cycle(charts.FILLS), cycle(charts.HATCHES)):
        bars = axes.bar(
            counts.index,
            counts[name],
            width=width_mw,
            bottom=below,
            align="edge",
            facecolor=fill,
            hatch=hatch,
            edgecolor="#222222",
            linewidth=0.4,
        )
        handles.append(bars)
        below = below + counts[name].to_numpy()
    axes.locator_params(axis="x", nbins=4)
    charts.number_axis(axes, "x", "MW")
    charts.number_axis(axes, "y", "Hours")
    return handles


def posted_constrained_hours(run: Run, auction: str | None = None) -> Exhibit:
    """Show the hours in which facilities were constrained in the periods before an auction."""
    featured = featured_auction(run, auction=auction)
    return COLUMNS.exhibit(
        title=_title_before("Hours in which facilities were constrained", featured),
        source="posted_constrained_hours",
        table=_posted_before(run, "posted_constrained_hours", featured),
        columns=["period", "hours", "facility", "constrained_hours"],
        section="9.8(ii)(b)",
        redefine={
            "hours": "Class of hours",
            "constrained_hours": Column("Hours constrained", COUNT, "hours"),
        },
        top=12,
        size="constrained_hours",
        empty="The study has no history of constraints for the periods before this auction.",
    )


def posted_prices(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show every location's Market Clearing Price after each round."""
    rows = rows_of(run, "prices", types, auction)
    # Only the End-State Auction sells each Capability Period at a price of its own.
    end_state = [each.name for each in chosen_auctions(run, "end_state")]
    priced_for = np.where(rows["auction"].isin(end_state), rows["capability_period"], rows["term"])
    rows = rows.assign(capability_period=priced_for, not_unique=~rows["unique"])
    key = ["auction", "term", "round", "hours", "capability_period", "location"]
    table = sums(rows, key, ["price", "not_unique"]).round({"price": 2})
    table["unique"] = table.pop("not_unique") == 0
    return COLUMNS.exhibit(
        title=title_for("Market Clearing Prices after each round", types, auction),
        source="prices",
        table=table,
        columns=["auction", "round", "hours", "capability_period", "location", "price", "unique"],
        section="9.8(iv)",
        units="$/MW, relative to the Reference Bus",
        redefine={"capability_period": "Period priced"},
        note="A price is unique if no other would support the same awards.",
        top=6,
        size="price",
        empty=NO_AUCTION,
    )


def posted_awards(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show every award as it is posted after its round."""
    return COLUMNS.exhibit(
        title=title_for("Awards after each round", types, auction),
        source="posted_awards",
        table=_with_labels(rows_of(run, "posted_awards", types, auction)),
        columns=["name", "valid", "bidder", "path", "awarded_mw", "price"],
        section="9.8(v)",
        units=TERM_PRICE,
        redefine={"bidder": "Awarded to", "awarded_mw": "MW", "price": "Clearing price"},
        top=6,
        size="awarded_mw",
        empty="No TCC is awarded.",
    )


def posted_bids(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show the bids that are no longer secret, under their bidders' aliases."""
    settings = run.inputs.settings
    months, day = settings.bid_secrecy_months, settings.publication_day
    return COLUMNS.exhibit(
        title=title_for("Bid Prices that are no longer secret", types, auction),
        source="posted_bids",
        table=_with_labels(rows_of(run, "posted_bids", types, auction)),
        columns=["name", "valid", "alias", "path", "bid_mw", "bid_price"],
        section="9.2",
        units=TERM_PRICE,
        redefine={"bid_mw": "MW", "bid_price": Column("Bid Price", private=False)},
        note=f"These are from auctions held at least {months} months before {day}. A bidder has "
        "the same alias in every auction.",
        top=6,
        size="bid_mw",
        posted_bids=True,
        empty=f"No auction with bids was held {months} months or more before {day}.",
    )
