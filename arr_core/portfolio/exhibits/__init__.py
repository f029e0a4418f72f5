"""A portfolio's exhibits, by name."""

from collections.abc import Callable

from arr_core.app.report.exhibit import Exhibit
from arr_core.portfolio.exhibits import coverage, explain, history, marks, positions, settled

EXHIBITS: dict[str, Callable[..., Exhibit]] = {
    "coverage": coverage.coverage,
    "holder_totals": coverage.holder_totals,
    "positions": positions.positions,
    "competitors": positions.competitors,
    "auctions": positions.auctions,
    "profit": settled.profit,
    "paid_and_earned": settled.paid_and_earned,
    "unvalued": settled.unvalued,
    "gaps": settled.gaps,
    "price_files": settled.price_files,
    "daily": settled.daily,
    "month_to_date": settled.month_to_date,
    "marks": marks.marks,
    "marked_share": marks.marked_share,
    "mark_moves": marks.mark_moves,
    "holder_moves": marks.holder_moves,
    "replay": history.replay,
    "risk": history.risk,
    "risk_paths": history.risk_paths,
    "arr_cover": history.arr_cover,
    "hourly": settled.hourly,
    "loads": history.loads,
    "statement": explain.statement,
}
