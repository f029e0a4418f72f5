"""Today's book in past months, and ARR dollars against congestion costs."""

from functools import partial

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.steps import Results
from arr_core.portfolio.exhibits.common import COLUMNS, bars, held_by, sums
from arr_core.portfolio.rules.replay import PATHS_KEPT, WHOLE_BOOK

_HISTORY = "This is history, not a forecast."
_replayed = partial(
    COLUMNS.extend(
        worst_usd="Worst", mean_usd="Mean", best_usd="Best", spread_usd="Standard deviation"
    ).exhibit,
    section="Replay",
    empty="No past month has prices for today's book.",
)


def replay(run: Results, holder: str | None = None) -> Exhibit:
    rows = held_by(run, "replay", holder)
    rows = rows[rows.groupby("month")["profit_usd"].transform("count") > 0]
    table = sums(rows, "month", "cost_usd congestion_usd profit_usd unpriced_mw")
    return _replayed(
        f"{holder + ': today' if holder else 'Today'}'s book at each past month's prices",
        "replay",
        table,
        "month cost_usd congestion_usd profit_usd"
        + " unpriced_mw" * int(table["unpriced_mw"].any()),
        chart=bars(table, "month", "profit_usd", "Profit that today's book would have made, $"),
        note=_HISTORY,
        top=60,
        holder=holder,
    )


def risk(run: Results) -> Exhibit:
    table = run.table("risk").sort_values("worst_usd", kind="stable")
    table = table.sort_values("holder", key=lambda names: names != WHOLE_BOOK, kind="stable")
    names = "holder months worst_month worst_usd mean_usd best_usd spread_usd"
    return _replayed(
        "Each holder's worst month, and the spread",
        "risk",
        table,
        names + " unpriced_mw" * int(table["unpriced_mw"].any()),
        note=f"{_HISTORY} Figures are a month's profit.",
        top=60,
    )


def risk_paths(run: Results, holder: str | None = None) -> Exhibit:
    table = held_by(run, "risk_paths", holder)
    return _replayed(
        "The paths that would have swung most",
        "risk_paths",
        table.assign(path=table["source"] + " to " + table["sink"]),
        "holder path hours mw worst_usd mean_usd best_usd",
        note=f"{_HISTORY} Paths are ranked by best month less worst, up to {PATHS_KEPT} a holder.",
        top=15,
        holder=holder,
    )


def arr_cover(run: Results, holder: str | None = None) -> Exhibit:
    table = held_by(run, "arr_cover", holder)
    totals = sums(table, "holder", "congestion_cost_usd arr_usd")
    totals = totals.sort_values("congestion_cost_usd", ascending=False, kind="stable")
    return COLUMNS.exhibit(
        "ARR dollars against the cost of congestion",
        "arr_cover",
        table,
        "holder month congestion_cost_usd arr_usd covered_share estimated",
        section="ARR cover",
        totals=True,
        redefine={"holder": "LSE", "estimated": "Load estimated from the peak"},
        chart=bars(totals, "holder", "congestion_cost_usd arr_usd", "$, all months"),
        note="Where congestion lowered an LSE's prices, there is no cost to cover.",
        top=60,
        empty="No LSE has ARR dollars, load and prices for the same month.",
        holder=holder,
    )
