"""The awards and exact prices of a program, by the route that suits its size."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

from arr_core.engine.arrays import Floats
from arr_core.engine.auction import solved
from arr_core.engine.auction.digits import exact_awards, exact_prices
from arr_core.engine.auction.prices import PriceRule, Prices, set_prices
from arr_core.engine.auction.program import Program, Vertex
from arr_core.engine.auction.simplex import finish, solve
from arr_core.engine.auction.start import Guess, first_order
from arr_core.engine.auction.ties import share_ties
from arr_core.engine.errors import ComputationError

# With fewer bids, or fewer bids × buses, simplex alone is quicker than a start.
_LARGE_BIDS, _LARGE_SIZE = 3_000, 5_000_000


def optimum(program: Program, rule: PriceRule) -> tuple[Floats, Prices]:
    """A start from an earlier auction is used only where it leaves no trace in the digits."""
    offered_mw = program.most_mw * program.takes_price
    # Offers that take the price are sold whole, unless other rights need their counterflow.
    if not offered_mw.any() or program.fits(offered_mw):
        program.release(offered_mw)
    if not _large(program):
        return _by_rules(program, solve(program), rule, polish=False)[:2]

    seed, exact = solved.nearest(program), False
    if seed is not None:
        with suppress(ComputationError):
            vertex = finish(program, first_order(program, seed))
            awards_mw, prices, exact = _by_rules(program, vertex, rule)
    if not exact:
        awards_mw, prices, exact = _by_rules(program, any_optimum(program), rule)
    if exact:
        solved.remember(program, Guess(awards_mw, prices.constraints, prices.shadow_prices))
    return awards_mw, prices


def any_optimum(program: Program) -> Vertex:
    """Before the tie and price rules. It owes nothing to earlier auctions."""
    if _large(program):
        with suppress(ComputationError):
            return finish(program, first_order(program))
    return solve(program)


def _large(program: Program) -> bool:
    bids = int((program.most_mw > program.least_mw).sum())
    buses = sum(period.limits.grid.bus_count for period in program.periods)
    return bids >= max(_LARGE_BIDS, 1) and bids * buses >= _LARGE_SIZE


def _by_rules(
    program: Program, vertex: Vertex, rule: PriceRule, polish: bool = True
) -> tuple[Floats, Prices, bool]:
    """The tie rule's awards, the price rule's prices, and whether their digits are exact."""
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
    return awards_mw, exact or prices, exact is not None
