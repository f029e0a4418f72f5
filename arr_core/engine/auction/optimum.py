"""The awards and exact prices of a program, by the route that suits its size."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

from arr_core.engine.arrays import Floats
from arr_core.engine.auction.digits import exact_awards, exact_prices
from arr_core.engine.auction.prices import PriceRule, Prices, set_prices
from arr_core.engine.auction.program import Program, Vertex
from arr_core.engine.auction.simplex import finish, solve
from arr_core.engine.auction.start import first_order
from arr_core.engine.auction.ties import share_ties
from arr_core.engine.errors import ComputationError

# With fewer bids, or fewer bids × buses, simplex alone is quicker than a start.
_LARGE_BIDS, _LARGE_SIZE = 3_000, 5_000_000


def optimum(program: Program, rule: PriceRule) -> tuple[Floats, Prices]:
    """The awards under the tie rule, and the prices under the price rule."""
    offered_mw = program.most_mw * program.takes_price
    # Offers that take the price are sold whole, unless other rights need their counterflow.
    if not offered_mw.any() or program.fits(offered_mw):
        program.release(offered_mw)
    return _by_rules(program, any_optimum(program), rule, polish=_large(program))


def any_optimum(program: Program) -> Vertex:
    """One optimum, before the tie and price rules."""
    if _large(program):
        with suppress(ComputationError):
            return finish(program, first_order(program))
    return solve(program)


def _large(program: Program) -> bool:
    bids = int((program.most_mw > program.least_mw).sum())
    buses = sum(period.limits.grid.bus_count for period in program.periods)
    return bids >= max(_LARGE_BIDS, 1) and bids * buses >= _LARGE_SIZE


def _by_rules(
    program: Program, vertex: Vertex, rule: PriceRule, polish: bool
) -> tuple[Floats, Prices]:
    """With `polish`, the last digits are worked out again so that the start leaves no trace."""
    shared = share_ties(program, vertex)
    awards_mw = shared.awards_mw
    withheld = (program.most_mw > program.least_mw)[program.takes_price].any()
    binding = program.binding(awards_mw if polish or withheld else vertex.awards_mw)
    exact_mw = exact_awards(program, awards_mw, binding) if polish else None
    awards_mw = awards_mw if exact_mw is None else exact_mw
    if polish or withheld:
        program, vertex = copy(program), replace(shared, awards_mw=awards_mw)
        program.release(awards_mw)
    prices = set_prices(program, vertex, binding, rule)
    exact = None if exact_mw is None else exact_prices(program, awards_mw, prices)
    return awards_mw, exact or prices
