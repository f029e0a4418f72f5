"""Find every figure again, row by row and hour by hour, without the code in `rules`."""

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check
from arr_core.portfolio.checks.costs import check_costs, check_rights
from arr_core.portfolio.checks.daily import check_daily
from arr_core.portfolio.checks.history import check_cover, check_replay, check_totals
from arr_core.portfolio.checks.hourly import Hourly, check_congestion
from arr_core.portfolio.checks.marks import check_auction_prices, check_marks


def checks(run: Results) -> list[Check]:
    """Return the outcome of each check."""
    hourly = Hourly(run.inputs)
    return [
        check_rights(run),
        check_costs(run, hourly),
        check_congestion(run, hourly),
        check_daily(run, hourly),
        check_auction_prices(run, hourly),
        check_marks(run, hourly),
        check_replay(run, hourly),
        check_cover(run, hourly),
        check_totals(run),
    ]
