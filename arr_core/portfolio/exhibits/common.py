"""The columns of a portfolio's exhibits, and the joins and sums that the exhibits share."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.charts import Chart
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.formats import COUNT, Format, worded
from arr_core.app.run.steps import Results, holder_named
from arr_core.engine.arrays import stack
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd

MOST_BARS = 15
_MOST_MONTHS_DRAWN = 24
# Between them, these tables have each month of each right once.
EVERY_MONTH = ["valuation", "unvalued", "marks", "unmarked"]
# A result on less than this share of the cost says too little to rank a holder by.
RANKED_FROM = 0.5
UNRANKED = (
    "Under half of the cost is valued or marked, so holders are listed by name and not ranked."
)
PER_MONTH = "$/MW for the month"
PER_MWH = Format(3)
NO_AUCTION = "(not given)"
# What results can be grouped by, and the column that labels each group.
GROUPINGS = {
    "holder": "holder",
    "path": "path",
    "month": "month",
    "class": "hours",
    "auction": "auction",
}

COLUMNS = COMMON.extend(
    all_mw="All-hours MW",
    arr_usd="ARR dollars",
    best_usd="Best profit",
    congestion_usd="Congestion earned",
    covered_share="Share of cost that ARRs covered",
    gain_usd=Column("Marked gain", formula="{marked_usd}-{cost_usd}"),
    hour_count=Column("Hours", COUNT),
    hours="Class",
    left_usd="Cost neither valued nor marked",
    marked_cost_usd="Cost of marked months",
    marked_usd="Mark",
    mean_usd="Mean profit",
    mw="MW",
    off_peak_mw="Off-peak MW",
    on_peak_mw="On-peak MW",
    price=Column(unit="$/MW for the term"),
    profit_usd=Column("Settled profit", formula="{congestion_usd}-{cost_usd}"),
    spread_usd="Standard deviation",
    unpriced_mw="MW with no price",
    valued_cost_usd="Cost of valued months",
    worst_usd="Worst profit",
)


def held_by(run: Results, name: str, holder: str | None) -> pd.DataFrame:
    """Return one holder's rows of a result table, or all its rows if `holder` is None."""
    rows = run.table(name)
    return rows if holder is None else rows[rows["holder"] == holder_named(run, holder)]


def title_for(holder: str | None, title: str) -> str:
    """Return an exhibit's title, with the holder's name in front if it is for one holder."""
    return f"{holder}: {title[0].lower()}{title[1:]}" if holder else title


def with_rights(run: Results, *names: str, holder: str | None = None) -> pd.DataFrame:
    """Return tables of rights' months as one, with each right's path, class, MW and auction.

    `table` says which table a row is from. The auction that marks a month becomes `marked_at`.
    """
    rows = stack(held_by(run, name, holder).assign(table=name) for name in names)
    rights = held_by(run, "rights", holder).set_index("right")
    rights["path"] = rights["source"] + " to " + rights["sink"]
    rights["auction"] = rights["auction"].replace("", NO_AUCTION)
    rows = rows.rename(columns={"auction": "marked_at"})
    return rows.join(rights[["path", "source", "sink", "hours", "mw", "auction"]], "right")


def sums(rows: pd.DataFrame, keys: list[str], figures: list[str]) -> pd.DataFrame:
    """Return the sum of each figure for each key, with dollars rounded to the cent."""
    table = rows[figures].astype(float).groupby([rows[key] for key in keys]).sum()
    for name in figures:
        if name.endswith("_usd"):
            table[name] = round_usd(table[name])
    return table.reset_index()


def sums_by(rows: pd.DataFrame, by: str, figures: list[str]) -> pd.DataFrame:
    """Return sums by one of `GROUPINGS`. Months stay in order; otherwise the largest come first."""
    if by not in GROUPINGS:
        raise InputError(Problem("by", f"must be one of {', '.join(GROUPINGS)}"))
    table = sums(rows, [GROUPINGS[by]], figures)
    return table if by == "month" else largest_first(table, figures[-1])


def largest_first(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return the rows in the order of a column's absolute size."""
    return table.sort_values(column, key=abs, ascending=False, kind="stable")


def bars(table: pd.DataFrame, key: str, figures: list[str], axis: str) -> Chart | None:
    """Return a chart of the latest months, or else of the first rows. One row needs no chart.

    The axis says so if any row is left out.
    """
    if len(table) < 2:
        return None
    if key == "month":
        rows, which = table.tail(_MOST_MONTHS_DRAWN), "latest"
    else:
        rows, which = table.head(MOST_BARS), "largest"
    if len(rows) < len(table):
        axis += f" (the {which} {len(rows)})"
    labels = rows[key].map(worded if key == "hours" else str)
    return charts.bars(COLUMNS.headed(rows.set_index(labels)[figures]), axis, stacked=False)
