"""Today's book in past months, and ARR dollars against congestion costs."""

import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.steps import Results, holder_named
from arr_core.portfolio.exhibits.common import COLUMNS, PER_MONTH, bars, held_by, sums, title_for
from arr_core.portfolio.rules.replay import PATHS_KEPT, WHOLE_BOOK

_HISTORY = "This is history, not a forecast."
_NOT_REPLAYED = "No past month has prices for today's book."


def replay(run: Results, holder: str | None = None) -> Exhibit:
    """Return what one month of today's book would have made at each past month's prices."""
    rows = held_by(run, "replay", holder)
    rows = rows[rows.groupby("month")["profit_usd"].transform("count") > 0]
    table = sums(rows, ["month"], ["cost_usd", "congestion_usd", "profit_usd", "unpriced_mw"])
    return COLUMNS.exhibit(
        title=title_for(holder, "Today's book at each past month's prices"),
        source="replay",
        table=table,
        columns=["month", "cost_usd", "congestion_usd", "profit_usd", *_unpriced_column(table)],
        section="Replay",
        redefine={"congestion_usd": "Would have earned", "profit_usd": "Replayed profit"},
        chart=bars(table, "month", ["profit_usd"], "Profit that today's book would have made, $"),
        note=_HISTORY,
        top=60,
        size="profit_usd",
        empty=_NOT_REPLAYED,
        holder=holder,
    )


def risk(run: Results) -> Exhibit:
    """Return the range of replayed profits: the whole book's first, then the worst holder's."""
    table = run.table("risk").sort_values("worst_usd", kind="stable")
    table = table.sort_values("holder", key=lambda names: names != WHOLE_BOOK, kind="stable")
    dollars = ["worst_usd", "mean_usd", "best_usd", "spread_usd"]
    return COLUMNS.exhibit(
        title="Each holder's worst, mean and best replayed month",
        source="risk",
        table=table,
        columns=["holder", "months", "worst_month", *dollars, *_unpriced_column(table)],
        section="Replay",
        redefine={"months": "Months replayed"},
        note=f"{_HISTORY} Each figure is one month's profit.",
        top=None,
        empty=_NOT_REPLAYED,
    )


def _unpriced_column(table: pd.DataFrame) -> list[str]:
    return ["unpriced_mw"] if table["unpriced_mw"].any() else []


def risk_paths(run: Results, holder: str | None = None) -> Exhibit:
    """Return the paths whose replayed profit ranges most widely."""
    table = held_by(run, "risk_paths", holder)
    return COLUMNS.exhibit(
        title=title_for(holder, "The paths whose profit would have swung most"),
        source="risk_paths",
        table=table.assign(path=table["source"] + " to " + table["sink"]),
        columns=["holder", "path", "hours", "mw", "worst_usd", "mean_usd", "best_usd"],
        section="Replay",
        note=f"{_HISTORY} Paths are ranked by their best month less their worst. Up to "
        f"{PATHS_KEPT} are kept for each holder.",
        top=15,
        size="range_usd",
        empty=_NOT_REPLAYED,
        holder=holder,
    )


def arr_cover(run: Results, holder: str | None = None) -> Exhibit:
    """Return each LSE's congestion cost beside its ARR dollars, month by month."""
    table = held_by(run, "arr_cover", holder)
    dollars = ["congestion_cost_usd", "arr_usd"]
    by_lse = sums(table, ["holder"], dollars)
    by_lse = by_lse.sort_values("congestion_cost_usd", ascending=False, kind="stable")
    columns = ["holder", "month", *dollars, "covered_share"]
    if table["estimated"].any():
        columns.append("estimated")
    return COLUMNS.exhibit(
        title=title_for(holder, "Congestion cost against ARR dollars"),
        source="arr_cover",
        table=table,
        columns=columns,
        section="ARR cover",
        totals=dollars,
        redefine={"holder": "LSE", "estimated": "Load estimated from the peak"},
        chart=bars(by_lse, "holder", dollars, "$, all months"),
        note="Where congestion lowered an LSE's prices, there is no cost to cover.",
        top=60,
        size="congestion_cost_usd",
        empty="No LSE has ARR dollars, load and prices for the same month.",
        holder=holder,
    )


def loads(run: Results, holder: str | None = None) -> Exhibit:
    """Return each LSE's load, given or estimated, beside the congestion at its zone."""
    rows = run.inputs.lse_loads
    if holder is not None:
        rows = rows[rows["holder"] == holder_named(run, holder)]
    nodes = run.table("node_congestion").rename(columns={"node": "zone"})
    return COLUMNS.exhibit(
        title="Loads and the congestion at their zones",
        source="the loads and node_congestion",
        table=rows.merge(nodes, on=["month", "hours", "zone"]),
        columns=["holder", "month", "zone", "hours", "hour_count", "load_mw", "congestion_price"],
        redefine={"congestion_price": Column("Congestion", unit=PER_MONTH)},
        size="load_mw",
        empty="No load is given for a month that has prices.",
        private=True,
        holder=holder,
    )
