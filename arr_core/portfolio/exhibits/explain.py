"""One holder's dollars, from its rights to its result."""

import numpy as np
import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.steps import Results
from arr_core.portfolio.exhibits.common import (
    COLUMNS,
    PER_MONTH,
    held_by,
    largest_first,
    sums,
    with_rights,
)
from arr_core.portfolio.exhibits.history import arr_cover
from arr_core.portfolio.exhibits.marks import no_gain_yet
from arr_core.portfolio.exhibits.positions import competitors
from arr_core.portfolio.exhibits.settled import month_to_date


def holders(run: Results) -> list[str]:
    """Return everyone who holds a right or has ARR cover."""
    return sorted({*run.table("rights")["holder"], *run.table("arr_cover")["holder"]})


def statement(run: Results, holder: str) -> Exhibit:
    """Return a holder's months, settled and open. A result that is unknown has no column."""
    valued = held_by(run, "valuation", holder)
    marked = with_rights(run, "marks", holder=holder)
    unknown = with_rights(run, "unvalued", "unmarked", holder=holder)

    table = pd.DataFrame({"month": pd.Series(dtype=object)})
    for rows, cost, figures in (
        (valued, "valued_cost_usd", ["congestion_usd", "profit_usd"]),
        (marked, "marked_cost_usd", ["marked_usd", "gain_usd"]),
        (unknown, "left_usd", []),
    ):
        if len(rows):
            part = sums(rows, ["month"], ["cost_usd", *figures]).rename(columns={"cost_usd": cost})
            table = table.merge(part, how="outer", on="month")
    # A month is either settled or open, so the two can share columns for their cost and worth.
    table["cost_usd"] = _either(table, "valued_cost_usd", "marked_cost_usd")
    table["worth_usd"] = _either(table, "congestion_usd", "marked_usd")
    table["settled_or_open"] = np.where(table["month"] <= run.inputs.month, "Settled", "Open")

    dollars = ["cost_usd", "worth_usd"] if len(valued) or len(marked) else []
    dollars += [name for name in ("profit_usd", "gain_usd", "left_usd") if name in table]
    return COLUMNS.exhibit(
        title=f"Statement for {holder}",
        source="valuation, unvalued, marks and unmarked",
        table=table,
        columns=["month", "settled_or_open", *dollars],
        totals=dollars,
        redefine={
            "cost_usd": "Cost of what is valued or marked",
            "worth_usd": "Congestion earned, or mark",
        },
        note=no_gain_yet(marked),
        top=None,
        empty="It holds no rights.",
        private=True,
        holder=holder,
    )


def _either(table: pd.DataFrame, settled_column: str, open_column: str) -> pd.Series:
    return table.filter([settled_column, open_column]).sum(axis=1, min_count=1).astype(float)


def explain(run: Results, holder: str) -> list[Exhibit]:
    """Return the steps from a holder's rights to its statement, without any that is empty."""
    steps = [
        _rights(run, holder),
        _earnings(run, holder),
        month_to_date(run, holder),
        _marks(run, holder),
        _left_out(run, holder),
        competitors(run, holder),
        arr_cover(run, holder),
    ]
    return [*(exhibit for exhibit in steps if len(exhibit.table)), statement(run, holder)]


def _rights(run: Results, holder: str) -> Exhibit:
    return COLUMNS.exhibit(
        title="What its rights cost: MW × price",
        source="rights",
        table=largest_first(held_by(run, "rights", holder), "cost_usd"),
        columns=["right", "source", "sink", "hours", "start", "end", "mw", "price", "cost_usd"],
        section="Cost",
        totals=["cost_usd"],
    )


def _earnings(run: Results, holder: str) -> Exhibit:
    rows = with_rights(run, "valuation", holder=holder)
    nodes = run.table("node_congestion").set_index(["month", "hours", "node"])
    for end in ("source", "sink"):
        rows = rows.join(nodes["congestion_price"].rename(f"{end}_price"), ["month", "hours", end])
    rows = rows.join(nodes["hour_count"], ["month", "hours", "sink"])
    dollars = ["congestion_usd", "cost_usd", "profit_usd"]
    return COLUMNS.exhibit(
        title="What they earned: MW × (congestion at the sink less that at the source)",
        source="valuation and node_congestion",
        table=largest_first(rows, "profit_usd"),
        columns=["right", "month", "hour_count", "mw", "sink_price", "source_price", *dollars],
        section="Congestion",
        totals=dollars,
        redefine={
            "sink_price": Column("At the sink", unit=PER_MONTH),
            "source_price": Column("At the source", unit=PER_MONTH),
        },
    )


def _marks(run: Results, holder: str) -> Exhibit:
    dollars = ["marked_usd", "cost_usd", "gain_usd"]
    return COLUMNS.exhibit(
        title="What their open months would fetch: MW × the path's latest price",
        source="marks",
        table=largest_first(with_rights(run, "marks", holder=holder), "gain_usd"),
        columns=["right", "month", "marked_at", "mw", "price", *dollars],
        section="Marks",
        totals=dollars,
        redefine={"price": Column(unit=PER_MONTH)},
    )


def _left_out(run: Results, holder: str) -> Exhibit:
    return COLUMNS.exhibit(
        title="Months that are neither valued nor marked",
        source="unvalued and unmarked",
        table=largest_first(with_rights(run, "unvalued", "unmarked", holder=holder), "cost_usd"),
        columns=["right", "month", "cost_usd", "reason"],
        totals=["cost_usd"],
        top=10,
    )
