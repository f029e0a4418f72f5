"""The columns of a portfolio's exhibits, and the joins and sums that they share."""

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
# Between them, these tables have each month of each right once.
EVERY_MONTH = ("valuation", "unvalued", "marks", "unmarked")
# A result on less than this share of the cost says too little to rank a holder by.
RANKED_FROM = 0.5
UNRANKED = "Under half of the cost is covered, so holders are listed by name and not ranked."
PER_MWH = Format(3)
# What results can be grouped by, and the column that labels each group.
GROUPINGS = {
    "holder": "holder",
    "path": "path",
    "month": "month",
    "class": "hours",
    "auction": "auction",
}

COLUMNS = COMMON.extend(
    arr_usd="ARR dollars",
    congestion_usd="Congestion earned",
    covered_share="Covered",
    gain_usd=Column("Mark less cost", formula="{marked_usd}-{cost_usd}"),
    hour_count=Column("Hours", COUNT),
    hours="Class",
    left_usd="Cost neither valued nor marked",
    marked_cost_usd="Cost of marked months",
    marked_usd="Mark",
    mw="MW",
    price=Column(unit="$/MW for the term"),
    profit_usd=Column(formula="{congestion_usd}-{cost_usd}"),
    sha256="SHA-256",
    unpriced_mw="MW left out",
    valued_cost_usd="Cost of valued months",
)


def held_by(run: Results, name: str, holder: str | None) -> pd.DataFrame:
    rows = run.table(name)
    return rows if holder is None else rows[rows["holder"] == holder_named(run, holder)]


def with_rights(run: Results, *names: str, holder: str | None = None) -> pd.DataFrame:
    """Tables of rights' months, each row with its right's path, class, MW and auction."""
    rows = stack(held_by(run, name, holder).assign(table=name) for name in names)
    rights = held_by(run, "rights", holder).set_index("right")
    rights["path"] = rights["source"] + " to " + rights["sink"]
    rights["auction"] = rights["auction"].replace("", "(not given)")
    rows = rows.rename(columns={"auction": "marked_at"})
    return rows.join(rights[["path", "source", "sink", "hours", "mw", "auction"]], "right")


def sums(rows: pd.DataFrame, keys: str, figures: str) -> pd.DataFrame:
    names = figures.split()
    table = rows.astype(dict.fromkeys(names, float)).groupby(keys.split())[names].sum()
    rounded = {name: round_usd(table[name]) for name in names if name.endswith("_usd")}
    return table.assign(**rounded).reset_index()


def grouped(rows: pd.DataFrame, by: str, figures: str) -> tuple[pd.DataFrame, str]:
    """Months stay in order. Otherwise the largest gains and losses in the last figure lead."""
    if by not in GROUPINGS:
        raise InputError(Problem("by", f"must be one of {', '.join(GROUPINGS)}"))
    table = sums(rows, GROUPINGS[by], figures)
    return table if by == "month" else largest_first(table, figures.split()[-1]), GROUPINGS[by]


def largest_first(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.sort_values(column, key=abs, ascending=False, kind="stable")


def bars(table: pd.DataFrame, key: str, figures: str, axis: str) -> Chart | None:
    """Of the first rows, or of the last months. A single row needs no chart."""
    rows = table.tail(24) if key == "month" else table.head(MOST_BARS)
    drawn = rows.set_index(rows[key].map(worded if key == "hours" else str))[figures.split()]
    return charts.bars(COLUMNS.headed(drawn), axis, stacked=False) if len(rows) > 1 else None
