"""The holdings ledger: signed entries whose sum, at any time, is what each holder has."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, sort_by_name, stack
from arr_core.engine.errors import Unbacked
from arr_core.engine.periods import Term, overlapping
from arr_core.engine.rows import Rows, Tabular
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.inputs.terms import ALL, CLASSES, by_period, season, stretches

# `holder` is the Primary Holder. `beneficiary` differs when a buyer did not become one (6.0, 7.0).
LOT = ["holding", "holder", "beneficiary", "kind", "source", "sink"]
POSITION = [*LOT, "hours", "start", "end"]
ENTRY = ["sequence", "type", *POSITION, "mw"]
# The kinds that can be sold, in the order in which a trade draws on them.
SELLABLE_KINDS = (*RELEASED_KINDS, "purchased", "grandfathered_tcc")
NOTHING_MW = 1e-6


class Shortfall(NamedTuple):
    """An offer or a trade whose seller holds only `held_mw` of it."""

    sale: SimpleNamespace
    held_mw: float
    problem: Unbacked


def entries(rows: Tabular, type_: str, sequence: int = 0) -> Tabular:
    """Rows with a position and signed `mw`, as ledger entries."""
    rows = rows.assign(sequence=sequence, type=type_, mw=rows["mw"].astype(float).round(8))
    if "beneficiary" not in rows:
        rows = rows.assign(beneficiary=rows["holder"])
    return rows[ENTRY][rows["mw"] != 0]


def opening_rights(inputs: Inputs) -> pd.DataFrame:
    """The holdings within the horizon. One with its own winter MW gets a row for each period.

    Residual TCCs end with the LBMP Transition Period (5.0). `row` is the file's.
    """
    given = inputs.holdings.reset_index(names="row")
    outlasts = (given["kind"] == "residual") & (given["end"] > inputs.residuals_end)
    given["end"] = given["end"].mask(outlasts, inputs.residuals_end)
    given = given[given["start"] <= given["end"]]
    seasonal = given[given["winter_mw"].notna()]
    parts = [within(given[given["winter_mw"].isna()], inputs.horizon)]
    for period in by_period(inputs.horizon) if len(seasonal) else ():
        size = "winter_mw" if season(period.start) == "winter" else "mw"
        parts.append(within(seasonal.assign(mw=seasonal[size]), period))
    return sort_by_name(stack(parts), "holding")


def within(rows: Tabular, term: Term) -> Tabular:
    """The rows that overlap a term, cut to it."""
    rows = overlapping(rows, term)
    return rows.assign(
        start=np.where(rows["start"] < term.start, term.start, rows["start"]),
        end=np.where(rows["end"] > term.end, term.end, rows["end"]),
    )


def netted(*ledgers: Rows) -> Rows:
    """One row for each position that the entries leave open."""
    rows = Rows.stack(ledgers, [*POSITION, "mw"]).totals("mw", *POSITION)
    return rows[np.abs(rows["mw"]) > 1e-9]


def open_positions(*ledgers: pd.DataFrame) -> pd.DataFrame:
    """`netted`, outside the loop over rounds."""
    return netted(*map(Rows.of, ledgers)).frame()


def in_turn(held_mw: Floats, wanted_mw: Floats) -> Floats:
    """What each lot gives if each gives all that it can before the next is asked."""
    earlier_mw = held_mw.cumsum(axis=0) - held_mw
    return np.minimum(np.maximum(wanted_mw - earlier_mw, 0), held_mw)


class Positions:
    """What is left of each lot during a term: `mw` is lots × classes of hours × stretches.

    `sales` are rows whose terms will be asked about, so that no stretch straddles them.
    """

    def __init__(self, ledger: Rows, term: Term, sales: Rows) -> None:
        rows = overlapping(ledger, term)
        by_kind = [np.flatnonzero(rows["kind"] == kind) for kind in SELLABLE_KINDS]
        rows = rows[np.concatenate(by_kind)]
        self._stretches = stretches(term, rows, sales)
        self.lots, lot = rows.groups(*LOT)
        self.mw = np.zeros((len(self.lots), len(CLASSES), len(self._stretches)))
        np.add.at(self.mw, lot, rows["mw"][:, None, None] * self.spans(rows))
        self._on_path = defaultdict(list)
        for position, key in enumerate(self.lots.keys("beneficiary", "source", "sink")):
            self._on_path[key].append(position)

    def spans(self, rows: Rows) -> Bools:
        """When each row is valid: rows × classes × stretches."""
        months = np.array([stretch.start for stretch in self._stretches], dtype=object)
        start, end, hours = (rows[c][:, None] for c in ("start", "end", "hours"))
        in_class = (hours == ALL) | (hours == np.array(CLASSES, dtype=object))
        return in_class[:, :, None] & ((start <= months) & (months <= end))[:, None, :]

    @property
    def primary(self) -> Bools:
        """The lots whose Primary Holder has not sold them on, and may offer them (9.1)."""
        return self.lots["holder"] == self.lots["beneficiary"]

    def find(
        self, seller: str, sale: SimpleNamespace, allowed: Bools, holding: str = ""
    ) -> list[int]:
        """The seller's lots on the sale's path, in the order in which it draws on them."""
        found, names = self._on_path.get((seller, sale.source, sale.sink), []), self.lots["holding"]
        return [lot for lot in found if allowed[lot] and holding in ("", names[lot])]

    def least_mw(self, lots: Sequence[int], span: Bools) -> float:
        """What the lots hold together throughout a span."""
        return max(float(self.mw[list(lots)].sum(axis=0)[span].min()), 0.0)

    def take(self, lots: Sequence[int], span: Bools, mw: float) -> Floats:
        """Removes MW from the lots in turn, and returns what each gave."""
        taken = in_turn(np.maximum(self.mw[list(lots)], 0), np.where(span, mw, 0.0))
        self.mw[list(lots)] -= taken
        return taken

    def blocks(self, lots: Sequence[int], mw: Floats) -> Rows:
        """Quantities in the shape of `self.mw`, as positions with the longest possible terms.

        `at` is the place in `lots` that each came from.
        """
        both = mw.min(axis=1)
        by_class = {ALL: both} | {hours: mw[:, at] - both for at, hours in enumerate(CLASSES)}
        found = [
            (at, hours, *block)
            for hours, left_mw in by_class.items()
            for at, *block in self._longest_first(left_mw)
        ]
        found.sort(key=itemgetter(0))
        rows = Rows.from_tuples(found, ["at", "hours", "start", "end", "mw"])
        at = rows["at"].astype(int)
        term = {name: rows[name] for name in ("hours", "start", "end")}
        named = self.lots[np.asarray(lots, dtype=int)[at]]
        return named.assign(**term, mw=rows["mw"].astype(float), at=at)

    def _longest_first(self, left_mw: Floats) -> Iterator[tuple[int, str, str, float]]:
        """Takes lots × stretches apart into blocks: the lot, its first and last month, its MW."""
        count = len(self._stretches)
        for length in range(count, 0, -1) if (left_mw > NOTHING_MW).any() else ():
            for first in range(count - length + 1):
                block_mw = left_mw[:, first : first + length].min(axis=1)
                lots = np.flatnonzero(block_mw > NOTHING_MW)
                left_mw[lots, first : first + length] -= block_mw[lots, None]
                start, end = self._stretches[first].start, self._stretches[first + length - 1].end
                yield from ((lot, start, end, block_mw[lot]) for lot in lots.tolist())
