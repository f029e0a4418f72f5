"""A portfolio's exhibits, by name."""

from collections.abc import Callable

from arr_core.app.report.exhibit import Exhibit
from arr_core.portfolio.exhibits import coverage, history, marks, positions, settled, workings
from arr_core.portfolio.exhibits.explain import statement

_FUNCTIONS: tuple[Callable[..., Exhibit], ...] = (
    coverage.coverage, coverage.holder_totals,
    positions.positions, positions.competitors, positions.auctions,
    settled.profit, settled.paid_and_earned, settled.unvalued, settled.gaps, settled.price_files,
    settled.daily, settled.month_to_date,
    marks.marks, marks.marked_share, marks.mark_moves, marks.holder_moves,
    history.replay, history.risk, history.risk_paths, history.arr_cover,
    workings.hourly, workings.loads, statement,
)  # fmt: skip
EXHIBITS = {function.__name__: function for function in _FUNCTIONS}
