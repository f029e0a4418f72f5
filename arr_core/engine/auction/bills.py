"""Prices and bills in whole cents, rounded so that no more is paid out than in."""

from collections.abc import Iterator

import numpy as np

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.auction.program import Program
from arr_core.engine.money import to_cents

# A sum of bills that is above this does not round to a loss.
_NO_LOSS_CENTS = -0.5


def rounded_prices(program: Program, awards_mw: Floats, exact: Floats) -> tuple[Floats, Floats]:
    """Return each location's price and each bid's, to the cent, from exact location prices.

    A location's running total over the periods is what is rounded, so errors do not pile up. A bid
    that starts after the first period could still be two cents out, and is brought within one.
    """
    due = np.round(100 * (program.charges @ exact), 3)

    def priced(totals: Ints) -> tuple[Ints, Floats]:
        cents = np.diff(totals, axis=0, prepend=0).ravel()
        return cents, np.clip(program.charges @ cents, np.ceil(due - 1), np.floor(due + 1))

    running = exact.reshape(len(program.periods), -1).cumsum(axis=0)
    for totals in _roundings(running):
        cents, charged = priced(totals)
        if charged @ awards_mw > _NO_LOSS_CENTS:
            break
    else:
        cents, charged = priced(to_cents(running))
    return cents / 100, program.sign * charged / 100 + 0.0


def _roundings(usd: Floats) -> Iterator[Ints]:
    """Yield roundings to try: the nearest cent, then with the halfway point moved ever further.

    All prices share that point, so no path is a cent out. On average over all such points the
    revenue is the exact one, so at some of them it is not negative.
    """
    nearest = to_cents(usd)
    yield nearest
    lost = np.round(100 * usd - nearest, 4)
    for least in np.unique(np.abs(lost[lost != 0]))[::-1]:
        yield nearest + (lost >= least)
        yield nearest - (lost <= -least)


def bills_usd(mw: Floats, price: Floats) -> Floats:
    """Return MW × price to the cent, where a sale has negative MW.

    If rounding alone makes their sum negative, the largest remainders each go up a cent.
    """
    exact, cents = 100 * mw * price, to_cents(mw * price)
    if cents.sum() < 0 and exact.sum() > _NO_LOSS_CENTS:
        lost = np.round(exact - cents, 4)
        cents[np.lexsort((exact, -lost))[: -cents.sum()]] += 1
    return cents / 100
