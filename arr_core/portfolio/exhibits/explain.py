"""One holder's dollars, from its rights to its result."""

import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.steps import Results
from arr_core.portfolio.exhibits.common import COLUMNS, held_by, largest_first, sums, with_rights
from arr_core.portfolio.exhibits.history import arr_cover
from arr_core.portfolio.exhibits.marks import no_gain_yet
from arr_core.portfolio.exhibits.positions import competitors
from arr_core.portfolio.exhibits.settled import month_to_date

_PER_MONTH = "$/MW for the month"


def holders(run: Results) -> list[str]:
    return sorted({*run.table("rights")["holder"], *run.table("arr_cover")["holder"]})


def statement(run: Results, holder: str) -> Exhibit:
    valued, marked = (with_rights(run, name, holder=holder) for name in ("valuation", "marks"))
    left = with_rights(run, "unvalued", "unmarked", holder=holder)
    parts = (
        (valued, "cost_usd congestion_usd profit_usd", "valued_cost_usd"),
        (marked, "cost_usd marked_usd gain_usd", "marked_cost_usd"),
        (left, "cost_usd", "left_usd"),
    )
    # Each cost stands beside its own result, and a result that is unknown has no column.
    table = pd.DataFrame({"month": pd.Series(dtype=object)})
    for rows, figures, cost in parts:
        if len(rows):
            part = sums(rows, "month", figures).rename(columns={"cost_usd": cost})
            table = table.merge(part, "outer", "month")
    shown = list(table)
    table["cost_usd"] = table.filter(["valued_cost_usd", "marked_cost_usd"]).sum(
        axis=1, min_count=1
    )
    return COLUMNS.exhibit(
        f"Statement for {holder}",
        "valuation, unvalued, marks and unmarked",
        table,
        shown,
        totals=True,
        redefine={"profit_usd": Column(), "gain_usd": Column("Mark less cost")},
        note=no_gain_yet(marked),
        top=None,
        empty="It holds no rights.",
        private=True,
        holder=holder,
    )


def explain(run: Results, holder: str) -> list[Exhibit]:
    trail = (
        _rights(run, holder),
        _earnings(run, holder),
        month_to_date(run, holder),
        _marks(run, holder),
        _left_out(run, holder),
        competitors(run, holder),
        arr_cover(run, holder),
    )
    return [*(exhibit for exhibit in trail if len(exhibit.table)), statement(run, holder)]


def _rights(run: Results, holder: str) -> Exhibit:
    return COLUMNS.exhibit(
        "What its rights cost: MW × price",
        "rights",
        largest_first(held_by(run, "rights", holder), "cost_usd"),
        "right source sink hours start end mw price cost_usd",
        section="Cost",
        totals="cost_usd",
    )


def _earnings(run: Results, holder: str) -> Exhibit:
    rows = with_rights(run, "valuation", holder=holder)
    nodes = run.table("node_congestion").set_index(["month", "hours", "node"])
    for end in ("source", "sink"):
        rows = rows.join(nodes["congestion_price"].rename(f"{end}_price"), ["month", "hours", end])
    return COLUMNS.exhibit(
        "What they earned: MW × (congestion at the sink less that at the source)",
        "valuation and node_congestion",
        largest_first(rows.join(nodes["hour_count"], ["month", "hours", "sink"]), "profit_usd"),
        "right month hour_count mw sink_price source_price congestion_usd cost_usd profit_usd",
        section="Congestion",
        totals="congestion_usd cost_usd profit_usd",
        redefine={f"{e}_price": Column(f"At the {e}", unit=_PER_MONTH) for e in ("source", "sink")},
    )


def _marks(run: Results, holder: str) -> Exhibit:
    return COLUMNS.exhibit(
        "What their open months would fetch: MW × the path's latest price",
        "marks",
        largest_first(with_rights(run, "marks", holder=holder), "gain_usd"),
        "right month marked_at mw price marked_usd cost_usd gain_usd",
        section="Marks",
        totals="marked_usd cost_usd gain_usd",
        redefine={"price": Column(unit=_PER_MONTH)},
    )


def _left_out(run: Results, holder: str) -> Exhibit:
    return COLUMNS.exhibit(
        "Months that are neither valued nor marked",
        "unvalued and unmarked",
        largest_first(with_rights(run, "unvalued", "unmarked", holder=holder), "cost_usd"),
        "right month cost_usd reason",
        totals=True,
        top=10,
    )
