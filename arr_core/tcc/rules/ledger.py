"""The holdings ledger: signed entries whose sum, at any time, is what each holder has."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import Bools, Floats
from arr_core.periods import LATEST, Term, overlapping
from arr_core.rows import Rows
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.terms import ALL, CLASSES, by_period, season, stretches

# `holder` is the Primary Holder. `beneficiary` differs when a buyer did not become one (6.0, 7.0).
LOT = ["holding", "holder", "beneficiary", "kind", "source", "sink"]
POSITION = [*LOT, "hours", "start", "end"]
ENTRY = ["sequence", "type", *POSITION, "mw"]
# Released into Stage 1 of every auction, whether or not the owner offers them (8.1).
RELEASED_KINDS = ("etcnl", "residual")
# The kinds that can be sold, in the order in which a trade draws on them.
SELLABLE_KINDS = (*RELEASED_KINDS, "purchased", "grandfathered_tcc")
# An offer typed to two decimals may exceed the MW held by this much.
SHORTFALL_MW = 0.005
NOTHING_MW = 1e-6


def entries(rows: Rows, type_: str, sequence: int = 0) -> Rows:
    """Rows with a position and signed `mw`, as ledger entries."""
    rows = rows.assign(sequence=sequence, type=type_, mw=rows["mw"].astype(float).round(8))
    if "beneficiary" not in rows:
        rows = rows.assign(beneficiary=rows["holder"])
    return rows[ENTRY][rows["mw"] != 0]


def opening_rights(inputs: Inputs) -> Rows:
    """The holdings within the horizon. One with its own winter MW gets a row for each period.

    Residual TCCs end with the LBMP Transition Period (5.0).
    """
    given, horizon = Rows.numbered(inputs.holdings), inputs.horizon
    last = inputs.settings.lbmp_transition_end or LATEST
    ended = (given["kind"] == "residual") & (given["end"] > last)
    given = given.assign(end=np.where(ended, last, given["end"]))
    given = given[given["start"] <= given["end"]]
    seasonal = ~np.isnan(given["winter_mw"])
    parts = [within(given[~seasonal], horizon)]
    for period in by_period(horizon):
        rows = within(given[seasonal], period)
        winter = season(period.start) == "winter"
        parts.append(rows.assign(mw=rows["winter_mw"]) if winter else rows)
    rows = Rows.stack(parts).sorted_by_name("holding")
    return rows.assign(beneficiary=rows["holder"])


def within(rows: Rows, term: Term) -> Rows:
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


def not_held(holdings: pd.DataFrame, seller: str, sale: Any, held: str, section: str) -> str:
    """The cause of an error about a sale of more than the seller has."""
    rights = holdings[(holdings["kind"] == "grandfathered_right") & (holdings["holder"] == seller)]
    has_right = ((rights["source"] == sale.source) & (rights["sink"] == sale.sink)).any()
    return (
        f"'{seller}' sells {sale.mw:g} MW from {sale.source} to {sale.sink} for "
        f"{Term(sale.start, sale.end)}, but has {held} MW that it may sell"
        + f" in the holding '{sale.holding}'" * bool(sale.holding)
        + "; a Grandfathered Right is never sold" * bool(has_right)
        + f" (section {section})"
    )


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

    def find(self, seller: str, sale: Any, allowed: Bools, holding: str = "") -> list[int]:
        """The seller's lots on the sale's path, in the order in which it draws on them."""
        found, names = self._on_path.get((seller, sale.source, sale.sink), []), self.lots["holding"]
        return [lot for lot in found if allowed[lot] and holding in ("", names[lot])]

    def least_mw(self, lots: Sequence[int], span: Bools) -> float:
        """What the lots hold together throughout a span."""
        return max(float(self.mw[list(lots)].sum(axis=0)[span].min()), 0.0)

    def take(self, lots: Sequence[int], span: Bools, mw: float) -> Floats:
        """Removes MW from the lots in turn, and returns what each gave."""
        held = np.maximum(self.mw[list(lots)], 0)
        taken = np.minimum(np.maximum(mw * span - (held.cumsum(axis=0) - held), 0), held)
        self.mw[list(lots)] -= taken
        return taken

    def blocks(self, lots: Sequence[int], mw: Floats) -> Rows:
        """Quantities in the shape of `self.mw`, as positions with the longest possible terms.

        `at` is the place in `lots` that each came from.
        """
        both = mw.min(axis=1)
        count, found = len(self._stretches), []
        for hours, left in zip((ALL, *CLASSES), (both, *(mw - both[:, None]).swapaxes(0, 1)),
                               strict=True):  # fmt: skip
            for length in range(count, 0, -1) if (left > NOTHING_MW).any() else ():
                for first in range(count - length + 1):
                    height = left[:, first : first + length].min(axis=1)
                    at = np.flatnonzero(height > NOTHING_MW)
                    left[at, first : first + length] -= height[at, None]
                    start, end = self._stretches[first], self._stretches[first + length - 1]
                    found += [(i, hours, start.start, end.end, height[i]) for i in at.tolist()]
        found.sort(key=lambda block: block[0])
        rows = Rows.from_tuples(found, ["at", "hours", "start", "end", "mw"])
        at = rows["at"].astype(int)
        term = {name: rows[name] for name in ("hours", "start", "end")}
        named = self.lots[np.asarray(lots, dtype=int)[at]]
        return named.assign(**term, mw=rows["mw"].astype(float), at=at)
