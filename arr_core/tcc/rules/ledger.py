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
from arr_core.tcc.tables import LEDGER

# `holder` is the Primary Holder. `beneficiary` differs when a buyer did not become one (6.0, 7.0).
LOT = ["holding", "holder", "beneficiary", "kind", "source", "sink"]
# A position is a lot for some months and hours.
POSITION = [*LOT, "hours", "start", "end"]
# The kinds that can be sold, in the order in which a trade draws on them.
SELLABLE_KINDS = (*RELEASED_KINDS, "purchased", "grandfathered_tcc")
NEGLIGIBLE_MW = 1e-6


class Shortfall(NamedTuple):
    """An offer or a trade whose seller holds only `held_mw` of it."""

    sale: SimpleNamespace
    held_mw: float
    problem: Unbacked


def ledger_entries(rows: Tabular, entry_type: str, sequence: int = 0) -> Tabular:
    """Return positions with signed `mw` as ledger entries, without those of 0 MW."""
    mw = rows["mw"].astype(float).round(8)
    beneficiary = rows["beneficiary"] if "beneficiary" in rows else rows["holder"]
    entries = rows.assign(sequence=sequence, type=entry_type, beneficiary=beneficiary, mw=mw)
    return entries[LEDGER.columns][mw != 0]


def negated(positions: Tabular) -> Tabular:
    """Return the positions with the sign of their MW reversed, as when they are given up."""
    return positions.assign(mw=-positions["mw"])


def opening_rights(inputs: Inputs) -> pd.DataFrame:
    """Return the study's holdings, cut to its horizon. `row` is each one's row in its file.

    A holding with its own winter MW gets a row for each Capability Period. Residual TCCs end with
    the LBMP Transition Period (5.0).
    """
    given = inputs.holdings.reset_index(names="row")
    if inputs.settings.lbmp_transition_end:
        outlasts_transition = (given["kind"] == "residual") & (given["end"] > inputs.residuals_end)
        given["end"] = given["end"].mask(outlasts_transition, inputs.residuals_end)
        given = given[given["start"] <= given["end"]]

    is_seasonal = given["winter_mw"].notna()
    parts = [cut_to_term(given[~is_seasonal], inputs.horizon)]
    if is_seasonal.any():
        summer = given[is_seasonal]
        by_season = {"summer": summer, "winter": summer.assign(mw=summer["winter_mw"])}
        for period in by_period(inputs.horizon):
            parts.append(cut_to_term(by_season[season(period.start)], period))
    return sort_by_name(stack(parts), "holding")


def cut_to_term(rows: Tabular, term: Term) -> Tabular:
    """Return the rows that overlap a term, each shortened to lie within it."""
    rows = overlapping(rows, term)
    return rows.assign(
        start=np.where(rows["start"] < term.start, term.start, rows["start"]),
        end=np.where(rows["end"] > term.end, term.end, rows["end"]),
    )


def net_positions(*ledgers: Rows) -> Rows:
    """Add up the entries, and return a row for each position that they leave open."""
    rows = Rows.stack(ledgers, [*POSITION, "mw"]).totals("mw", *POSITION)
    return rows[np.abs(rows["mw"]) > 1e-9]


def open_positions(*ledgers: pd.DataFrame) -> pd.DataFrame:
    """Return the `net_positions` of DataFrames, for use outside the loop over rounds."""
    return net_positions(*map(Rows.of, ledgers)).frame()


def draw_in_order(held_mw: Floats, wanted_mw: Floats) -> Floats:
    """Return what each lot gives, if each gives all that it can before the next is drawn on."""
    in_earlier_lots_mw = held_mw.cumsum(axis=0) - held_mw
    return np.minimum(np.maximum(wanted_mw - in_earlier_lots_mw, 0), held_mw)


class Positions:
    """What is left of each sellable lot during a term, as sales draw on it.

    `mw` is an array of lots × classes of hours × stretches of time. A "span" is an array of
    classes × stretches that says when one row is valid. Lots are referred to by their place in
    `lots`.
    """

    def __init__(self, ledger: Rows, term: Term, sales: Rows) -> None:
        """`sales` are the rows that will be asked about. No stretch straddles their terms."""
        rows = overlapping(ledger, term)
        by_kind = [np.flatnonzero(rows["kind"] == kind) for kind in SELLABLE_KINDS]
        rows = rows[np.concatenate(by_kind)]
        self._stretches = stretches(term, rows, sales)
        self.lots, lot_of_row = rows.groups(*LOT)
        self.mw = np.zeros((len(self.lots), len(CLASSES), len(self._stretches)))
        np.add.at(self.mw, lot_of_row, self.mw_over_time(rows))
        self._lots_by_path = defaultdict(list)
        for lot, path in enumerate(self.lots.keys("beneficiary", "source", "sink")):
            self._lots_by_path[path].append(lot)

    def spans(self, rows: Rows) -> Bools:
        """Return when each row is valid, as an array of rows × classes × stretches."""
        months = np.array([stretch.start for stretch in self._stretches], dtype=object)
        in_term = (rows["start"][:, None] <= months) & (months <= rows["end"][:, None])
        hours = rows["hours"][:, None]
        in_class = (hours == ALL) | (hours == np.array(CLASSES, dtype=object))
        return in_class[:, :, None] & in_term[:, None, :]

    def mw_over_time(self, rows: Rows) -> Floats:
        """Return each row's MW where it is valid, as an array of rows × classes × stretches."""
        return rows["mw"][:, None, None] * self.spans(rows)

    @property
    def primary(self) -> Bools:
        """These lots' Primary Holders have not sold them on, and so may offer them (9.1)."""
        return self.lots["holder"] == self.lots["beneficiary"]

    def find(
        self, seller: str, sale: SimpleNamespace, allowed: Bools, holding: str = ""
    ) -> list[int]:
        """Return the seller's allowed lots on the sale's path, in the order that it draws on them.

        If `holding` is given, only the lots of that holding are returned.
        """
        on_path = self._lots_by_path.get((seller, sale.source, sale.sink), [])
        holdings = self.lots["holding"]
        return [lot for lot in on_path if allowed[lot] and holding in ("", holdings[lot])]

    def least_mw(self, lots: Sequence[int], span: Bools) -> float:
        """Return the MW that the lots hold together throughout a span."""
        together_mw = self.mw[list(lots)].sum(axis=0)
        return max(float(together_mw[span].min()), 0.0)

    def take(self, lots: Sequence[int], span: Bools, mw: float) -> Floats:
        """Remove MW from the lots in order, and return what each gave."""
        taken_mw = draw_in_order(np.maximum(self.mw[list(lots)], 0), np.where(span, mw, 0.0))
        self.mw[list(lots)] -= taken_mw
        return taken_mw

    def as_rows(self, lots: Sequence[int], mw: Floats) -> Rows:
        """Return MW in the shape of `self.mw` as positions with the longest possible terms.

        Each row's `place` is the place in the argument `lots` that it came from.
        """
        all_hours_mw = mw.min(axis=1)
        mw_by_hours = {ALL: all_hours_mw}
        for position, hours in enumerate(CLASSES):
            mw_by_hours[hours] = mw[:, position] - all_hours_mw
        found = []
        for hours, own_mw in mw_by_hours.items():
            for place, start, end, block_mw in self._longest_blocks(own_mw):
                found.append((place, hours, start, end, block_mw))
        found.sort(key=itemgetter(0))

        blocks = Rows.from_tuples(found, ["place", "hours", "start", "end", "mw"])
        places = blocks["place"].astype(int)
        return self.lots[np.asarray(lots, dtype=int)[places]].assign(
            hours=blocks["hours"],
            start=blocks["start"],
            end=blocks["end"],
            mw=blocks["mw"].astype(float),
            place=places,
        )

    def _longest_blocks(self, left_mw: Floats) -> Iterator[tuple[int, str, str, float]]:
        """Take an array of lots × stretches apart into blocks of constant MW, longest first.

        Yield each block's row in the array, its first and last month, and its MW.
        """
        if not (left_mw > NEGLIGIBLE_MW).any():
            return
        count = len(self._stretches)
        for length in range(count, 0, -1):
            for first in range(count - length + 1):
                window = slice(first, first + length)
                block_mw = left_mw[:, window].min(axis=1)
                places = np.flatnonzero(block_mw > NEGLIGIBLE_MW)
                left_mw[places, window] -= block_mw[places, None]
                start = self._stretches[first].start
                end = self._stretches[first + length - 1].end
                for place in places.tolist():
                    yield place, start, end, block_mw[place]
