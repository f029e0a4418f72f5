"""A set of ARRs as a source × sink array."""

from dataclasses import dataclass, replace

import numpy as np

from arr_core.arrays import Bools, Floats, Ints, some
from arr_core.errors import InputError, Problem
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.network.locations import Locations
from arr_core.rows import Rows


@dataclass(frozen=True, eq=False)
class Arrs:
    """`mw[i, j]` runs from location `sources[i]` to location `sinks[j]`.

    Load-share ARRs fill the top left. Each of the `named` ARRs (kind, right, holder), which
    belong to one Excepted Transaction or NEMA Contract, has a row and a column of its own after.
    """

    locations: Locations
    sources: Ints
    sinks: Ints
    mw: Floats
    named: Rows

    @classmethod
    def of(cls, locations: Locations, capacity_mw: Floats, load_mw: Floats, named: Rows) -> "Arrs":
        """N(i, j) = G(i) × L(j) ÷ L (III.C.2.2), then the named rights at their own `mw`."""
        sources, sinks = np.flatnonzero(capacity_mw), np.flatnonzero(load_mw)
        mw = np.zeros((len(sources) + len(named), len(sinks) + len(named)))
        shares = load_mw[sinks] / load_mw.sum() if len(sinks) else []
        mw[: len(sources), : len(sinks)] = np.outer(capacity_mw[sources], shares)
        np.fill_diagonal(mw[len(sources) :, len(sinks) :], named["mw"].astype(float))
        return cls(
            locations,
            np.r_[sources, locations.index(named["source"])],
            np.r_[sinks, locations.index(named["sink"])],
            mw,
            named[["kind", "right", "holder"]],
        )

    def with_mw(self, mw: Floats) -> "Arrs":
        return replace(self, mw=mw)

    def injection_mw(self) -> Floats:
        """Net MW into each bus: all that a feasibility test needs."""
        sent_mw, taken_mw = self.mw.sum(axis=1), self.mw.sum(axis=0)
        return self.locations.net_mw(self.sources, sent_mw, self.sinks, taken_mw)

    def path_prices(self, prices: Rows, auction: Auction) -> Floats:
        """Sink price less source price, in whole cents."""
        known = np.full(len(self.locations.names), np.nan)
        known[self.locations.index(prices["location"])] = prices["price"]
        ends = np.union1d(self.sources, self.sinks)
        if len(absent := self.locations.names[ends[np.isnan(known[ends])]]):
            cause = f"'{auction.name}' has no price for {some(absent)}, where ARRs begin or end"
            raise InputError(Problem(str(auction.prices), cause, column="location"))
        return np.round(known[self.sinks] - known[self.sources, None], 2)

    def table(self, inputs: Inputs, auction: str, **columns: Floats | Bools) -> Rows:
        """One row for each ARR, with a column for each array shaped like `mw`."""
        rows, width = (size - len(self.named) for size in self.mw.shape)
        own = np.arange(len(self.named))
        source = np.r_[np.repeat(np.arange(rows), width), rows + own]
        sink = np.r_[np.tile(np.arange(width), rows), width + own]
        names = self.locations.names.to_numpy()
        label = np.r_[np.zeros(rows * width, dtype=int), 1 + own]
        labels = {
            column: np.array([general, *self.named[column]], dtype=object)[label]
            for column, general in (("kind", "load_share"), ("right", ""), ("holder", ""))
        }
        return Rows(
            {
                **labels,
                "source": names[self.sources][source],
                "sink": names[self.sinks][sink],
                "area": inputs.areas.to_numpy()[self.sinks][sink],
                **{name: values[source, sink] for name, values in columns.items()},
            }
        ).assign(auction=auction)


ARR_COLUMNS = ["auction", "kind", "right", "holder", "source", "sink", "area"]
