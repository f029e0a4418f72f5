"""What the open months would fetch."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import usd
from arr_core.app.run.steps import Results
from arr_core.engine.periods import month_name
from arr_core.portfolio.exhibits.common import (
    COLUMNS,
    GROUPINGS,
    RANKED_FROM,
    UNRANKED,
    bars,
    largest_first,
    sums,
    sums_by,
    title_for,
    with_rights,
)
from arr_core.portfolio.exhibits.coverage import covered_share

_MOST_LINES = 7
_LIKE_FOR_LIKE = (
    "Today's rights are marked at each past auction, whenever they were bought. Each change counts "
    "only the rights that both that auction and the one before it mark."
)
_NO_MOVES = "No right is marked by two auctions in a row."


def marks(run: Results, by: str = "holder", holder: str | None = None) -> Exhibit:
    """Return marks by holder, path, month, class, or the auction in which the right was bought."""
    rows = with_rights(run, "marks", holder=holder)
    dollars = ["cost_usd", "marked_usd", "gain_usd"]
    table = sums_by(rows, by, dollars)
    note = f"The marked gain is the mark less the cost. {no_gain_yet(rows)}".strip()
    size = "gain_usd"
    if by == "holder" and holder is None and covered_share(run) < RANKED_FROM:
        table = table.sort_values("holder")
        note = f"{UNRANKED} {note}"
        size = "cost_usd"
    return COLUMNS.exhibit(
        title=title_for(holder, f"Marks by {by}"),
        source="marks",
        table=table,
        columns=[GROUPINGS[by], *dollars],
        section="Marks",
        totals=dollars,
        chart=bars(table, "path", ["gain_usd"], "Marked gain, $") if by == "path" else None,
        note=note,
        top=60 if by in ("month", "holder") else 15,
        size=size,
        empty="No open month could be marked.",
        holder=holder,
    )


def no_gain_yet(marked: pd.DataFrame) -> str:
    """Return a note on the marks that are at the auction in which the right was bought or sold."""
    at_own_auction = marked[marked["marked_at"] == marked["auction"]]
    if at_own_auction.empty:
        return ""
    return (
        f"Of these marks, {usd(at_own_auction['marked_usd'].sum())} are at the auction in which "
        "the right was bought or sold. Such a right has no gain yet."
    )


def marked_share(run: Results, by: str = "month") -> Exhibit:
    """Return how much of the open book has no mark, by MW and by cost."""
    rows = with_rights(run, "marks", "unmarked")
    is_unmarked = rows["table"] == "unmarked"
    rows["open_mw"] = rows["mw"].abs()
    rows["open_usd"] = rows["cost_usd"].abs()
    rows["unmarked_mw"] = rows["open_mw"].where(is_unmarked, 0.0)
    rows["unmarked_usd"] = rows["open_usd"].where(is_unmarked, 0.0)
    table = sums_by(rows, by, ["open_usd", "unmarked_usd", "unmarked_mw", "open_mw"])
    table["mw_share"] = table["unmarked_mw"] / table["open_mw"]
    table["cost_share"] = table["unmarked_usd"] / table["open_usd"]
    return COLUMNS.exhibit(
        title=f"The part of the open book that could not be marked, by {by}",
        source="marks and unmarked",
        table=table,
        columns=[GROUPINGS[by], "open_mw", "unmarked_mw", "mw_share", "cost_share"],
        section="Marks",
        units="MW, added up over the open months",
        totals=["open_mw", "unmarked_mw"],
        redefine={"mw_share": "Share of MW unmarked", "cost_share": "Share of cost unmarked"},
        note="Sales count as positive MW and cost here, so that they do not hide purchases.",
        top=60,
        empty="No right has an open month.",
    )


def mark_moves(run: Results) -> Exhibit:
    """Return how each open month's marks changed from one auction to the next."""
    history = run.table("mark_history")
    figures = ["marked_mw", "marked_usd", "compared_mw", "compared_usd", "change_usd"]
    table = sums(history, ["month", "held"], figures)
    table["before_usd"] = (table["compared_usd"] - table["change_usd"]).round(2)
    auctions = history.groupby(["month", "held"])["auction"]
    table = table.join(auctions.agg(lambda names: ", ".join(sorted(set(names)))), ["month", "held"])
    compared = table[table["compared_mw"] > 0]
    return COLUMNS.exhibit(
        title="How marks moved from auction to auction",
        source="mark_history",
        table=compared,
        columns=["month", "auction", "compared_mw", "before_usd", "compared_usd", "change_usd"],
        section="Marks",
        redefine={
            "month": "Open month",
            "compared_mw": "MW compared",
            "before_usd": "Mark at the auction before",
            "compared_usd": "Mark at this auction",
        },
        chart=_moves_chart(table) if len(compared) else None,
        note=f"{_LIKE_FOR_LIKE} The chart has a line for each open month, up to {_MOST_LINES}, "
        "and a point for each auction.",
        top=40,
        size="change_usd",
        empty=_NO_MOVES,
    )


def _moves_chart(moves: pd.DataFrame) -> charts.Chart:
    changes = moves.pivot(index="held", columns="month", values="change_usd").iloc[:, :_MOST_LINES]
    changes = changes.rename(columns=lambda month: f"Rights for {month_name(month)}")
    return charts.lines(changes.cumsum(), "Change since the first auction, $")


def holder_moves(run: Results) -> Exhibit:
    """Return how each holder's marks changed over all the auctions, and at the latest one."""
    history = run.table("mark_history")
    is_latest = history["held"] == history.groupby(["month", "hours"])["held"].transform("max")
    history["latest_usd"] = history["change_usd"].where(is_latest, 0.0)
    dollars = ["change_usd", "latest_usd"]
    table = sums(history[history["compared_mw"] > 0], ["holder"], dollars)
    is_ranked = covered_share(run) >= RANKED_FROM
    return COLUMNS.exhibit(
        title="How each holder's marks moved",
        source="mark_history",
        table=largest_first(table, "latest_usd") if is_ranked else table,
        columns=["holder", *dollars],
        section="Marks",
        totals=dollars,
        redefine={
            "change_usd": "Change over all the auctions",
            "latest_usd": "Change at the latest auction",
        },
        note=_LIKE_FOR_LIKE if is_ranked else f"{_LIKE_FOR_LIKE} {UNRANKED}",
        top=15 if is_ranked else None,
        empty=_NO_MOVES,
    )
