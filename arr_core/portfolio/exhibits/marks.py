"""What the open months would fetch."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import usd
from arr_core.app.run.steps import Results
from arr_core.engine.periods import month_name
from arr_core.portfolio.exhibits.common import (
    COLUMNS,
    RANKED_FROM,
    UNRANKED,
    bars,
    grouped,
    largest_first,
    sums,
    with_rights,
)
from arr_core.portfolio.exhibits.coverage import covered_share

_MONEY = "cost_usd marked_usd gain_usd"
_MOST_LINES = 7
_LIKE_FOR_LIKE = (
    "Today's rights are marked at each past auction, whenever they were bought. Each figure counts "
    "only those that the auction and the one before it both mark."
)


def marks(run: Results, by: str = "holder", holder: str | None = None) -> Exhibit:
    """`by` is holder, path, month, class or auction: the auction in which the right was bought."""
    rows = with_rights(run, "marks", holder=holder)
    table, key = grouped(rows, by, _MONEY)
    note = no_gain_yet(rows)
    if by == "holder" and holder is None and covered_share(run) < RANKED_FROM:
        table, note = table.sort_values("holder"), f"{UNRANKED} {note}".strip()
    return COLUMNS.exhibit(
        f"{holder + ': marks' if holder else 'Marks'} by {by}",
        "marks",
        table,
        f"{key} {_MONEY}",
        section="Marks",
        totals=True,
        chart=bars(table, key, "gain_usd", "Mark less cost, $") if by == "path" else None,
        note=note,
        top=60 if by in ("month", "holder") else 15,
        empty="No open month could be marked.",
        holder=holder,
    )


def no_gain_yet(marked: pd.DataFrame) -> str:
    """A sentence on the marks that are at the auction in which the right was bought or sold."""
    own = marked[marked["marked_at"] == marked["auction"]]
    if own.empty:
        return ""
    return (
        f"Of these marks, {usd(own['marked_usd'].sum())} are at the auction in which the right was "
        "bought or sold. Such a right has no gain yet."
    )


def open_book(run: Results, by: str) -> pd.DataFrame:
    """MW and cost count at their size, so that sales do not hide purchases."""
    rows = with_rights(run, "marks", "unmarked")
    left = rows["table"] == "unmarked"
    rows = rows.assign(open_mw=rows["mw"].abs(), open_usd=rows["cost_usd"].abs())
    rows = rows.assign(unmarked_mw=rows["open_mw"] * left, unmarked_usd=rows["open_usd"] * left)
    table, _ = grouped(rows, by, "open_usd unmarked_usd unmarked_mw open_mw")
    return table.assign(
        mw_share=table["unmarked_mw"] / table["open_mw"],
        cost_share=table["unmarked_usd"] / table["open_usd"],
    )


def marked_share(run: Results, by: str = "month") -> Exhibit:
    table = open_book(run, by)
    return COLUMNS.exhibit(
        f"The part of the open book that could not be marked, by {by}",
        "marks and unmarked",
        table,
        [table.columns[0], "open_mw", "unmarked_mw", "mw_share", "cost_share"],
        section="Marks",
        units="MW, added up over the open months",
        totals=True,
        redefine={"mw_share": "Unmarked, by MW", "cost_share": "Unmarked, by cost"},
        note="Purchases and sales both count at their size.",
        top=60,
        empty="No right has an open month.",
    )


def mark_moves(run: Results) -> Exhibit:
    history = run.table("mark_history")
    table = sums(history, "month held", "marked_mw marked_usd compared_mw compared_usd change_usd")
    table["before_usd"] = (table["compared_usd"] - table["change_usd"]).round(2)
    names = history.groupby(["month", "held"])["auction"].agg(lambda a: ", ".join(sorted(set(a))))
    table = table.join(names, ["month", "held"])
    drawn = table.pivot(index="held", columns="month", values="change_usd").iloc[:, :_MOST_LINES]
    drawn = drawn.rename(columns=lambda month: f"Rights for {month_name(month)}")
    table = table[table["compared_mw"] > 0]
    return COLUMNS.exhibit(
        "How marks moved from auction to auction",
        "mark_history",
        table,
        "month auction compared_mw before_usd compared_usd change_usd",
        section="Marks",
        redefine={
            "compared_mw": "MW compared",
            "before_usd": "At the auction before",
            "compared_usd": "At this auction",
        },
        chart=charts.lines(drawn.cumsum(), "Change since the first auction, $")
        if len(table)
        else None,
        note=_LIKE_FOR_LIKE + " The chart runs across the auctions, by the month of each.",
        top=40,
        empty="No right is marked by two auctions in a row.",
    )


def holder_moves(run: Results) -> Exhibit:
    history = run.table("mark_history")
    latest = history["held"] == history.groupby(["month", "hours"])["held"].transform("max")
    rows = history.assign(latest_usd=history["change_usd"] * latest)
    table = sums(rows[rows["compared_mw"] > 0], "holder", "change_usd latest_usd")
    ranked = covered_share(run) >= RANKED_FROM
    return COLUMNS.exhibit(
        "How each holder's marks moved",
        "mark_history",
        largest_first(table, "latest_usd") if ranked else table,
        table,
        section="Marks",
        totals=True,
        redefine={"change_usd": "Over all the auctions", "latest_usd": "At the latest auction"},
        note=_LIKE_FOR_LIKE if ranked else f"{_LIKE_FOR_LIKE} {UNRANKED}",
        top=15 if ranked else 60,
        empty="No right is marked by two auctions in a row.",
    )
