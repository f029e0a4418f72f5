"""The large auctions that this process solved last, as starts for others like them."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.auction.program import Program
from arr_core.engine.auction.start import Guess
from arr_core.engine.network.limits import Limits


@dataclass(frozen=True)
class _Solved:
    """The share that each bid won, by its key; and for each period its priced constraints."""

    shape: tuple[int, ...]
    won: pd.Series
    priced: list[pd.DataFrame]


_kept: deque[_Solved] = deque(maxlen=8)


def remember(program: Program, found: Guess) -> None:
    won = pd.Series(found.awards_mw / np.maximum(program.most_mw, 1e-9), _keys(program))
    ends = np.cumsum([len(rows) for rows in found.constraints])[:-1]
    each = zip(program.periods, found.constraints, np.split(found.shadow_prices, ends), strict=True)
    priced = [
        period.limits.describe(rows[shadow > 0]).assign(shadow=shadow[shadow > 0]).frame()
        for period, rows, shadow in each
    ]
    _kept.appendleft(_Solved(_shape(program), won[~won.index.duplicated()], priced))


def nearest(program: Program) -> Guess | None:
    """From the auction on a grid of this size that shares the most bids; of equals, the latest."""
    alike = [solved for solved in _kept.copy() if solved.shape == _shape(program)]
    if not alike:
        return None
    keys = _keys(program)
    solved = max(alike, key=lambda one: keys.isin(one.won.index).sum())
    each = zip(program.periods, solved.priced, strict=True)
    constraints, shadows = zip(*(_numbered(p.limits, rows) for p, rows in each), strict=True)
    shadow = np.concatenate(shadows)
    wins = program.surplus(list(constraints), shadow) > 0
    won = solved.won.reindex(keys).to_numpy()
    awards_mw = np.where(np.isnan(won), wins, won) * program.most_mw
    return Guess(np.maximum(awards_mw, program.least_mw), list(constraints), shadow)


def forget() -> None:
    """For measuring and testing work from a cold start."""
    _kept.clear()


def _shape(program: Program) -> tuple[int, ...]:
    return tuple(period.limits.grid.bus_count for period in program.periods)


def _keys(program: Program) -> pd.Index:
    """Equal for bids with the same path and value."""
    source, sink, _ = program.paths[0]
    bids = pd.DataFrame({"source": source, "sink": sink, "value": program.sign * program.value})
    return pd.Index(pd.util.hash_pandas_object(bids, index=False))


def _numbered(limits: Limits, priced: pd.DataFrame) -> tuple[Ints, Floats]:
    """By name, since an outage or an upgrade renumbers them. Those that are gone are left out."""
    element = limits.elements.get_indexer(priced["element"])
    case = pd.Index(limits.cases, dtype=object).get_indexer(priced["contingency"])
    side = 2 * element + (priced["direction"] == "reverse").to_numpy()
    known = (element >= 0) & (case >= 0)
    return (side * limits.case_count + case)[known], priced["shadow"].to_numpy(float)[known]
