"""A set of ARRs, held as a source × sink array because a real grid has millions of them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.network.locations import Locations
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.tables import ARRS

# Some rows of the `arrs` table, as an array for each column.
ArrColumns = dict[str, np.ndarray]
_LABELS = ["auction", "kind", "right", "holder", "source", "sink", "area"]


@dataclass(frozen=True, eq=False)
class Arrs:
    """One auction's ARRs. `mw[i, j]` runs from location `sources[i]` to location `sinks[j]`.

    Load-share ARRs fill the top left of `mw`. The `named` ARRs follow on the diagonal, each with a
    row and a column of its own. A named ARR belongs to one Excepted Transaction or NEMA Contract,
    and has a `kind`, `right` and `holder`. `areas[j]` is a sink's Load Zone or External Node.
    """

    locations: Locations
    sources: Ints
    sinks: Ints
    areas: np.ndarray
    mw: Floats
    named: pd.DataFrame

    @classmethod
    def of(
        cls, inputs: Inputs, named: pd.DataFrame, capacity: ArrayLike = (), load: ArrayLike = ()
    ) -> "Arrs":
        """Return N(i, j) = G(i) × L(j) ÷ L from Nodes' MW (III.C.2.2), then the named rights."""
        capacity_mw = np.asarray(capacity, float)
        load_mw = np.asarray(load, float)
        sources = np.flatnonzero(capacity_mw)
        sinks = np.flatnonzero(load_mw)

        mw = np.zeros((len(sources) + len(named), len(sinks) + len(named)))
        load_shares = load_mw[sinks] / load_mw.sum()
        mw[: len(sources), : len(sinks)] = np.outer(capacity_mw[sources], load_shares)
        np.fill_diagonal(mw[len(sources) :, len(sinks) :], named["mw"].to_numpy(float))

        sources = np.r_[sources, inputs.locations.index(named["source"])]
        sinks = np.r_[sinks, inputs.locations.index(named["sink"])]
        return cls(inputs.locations, sources, sinks, inputs.areas.to_numpy()[sinks], mw, named)

    def with_mw(self, mw: Floats) -> "Arrs":
        """Return the same ARRs with other MW."""
        return replace(self, mw=mw)

    def injection_mw(self) -> Floats:
        """Return the net MW into each bus, which is all that a feasibility test needs."""
        sent_mw, taken_mw = self.mw.sum(axis=1), self.mw.sum(axis=0)
        return self.locations.net_mw(self.sources, sent_mw, self.sinks, taken_mw)

    def as_columns(self, auction: str, **figures: ArrayLike) -> ArrColumns:
        """Return columns with one entry for each ARR: its labels, and then the `figures`.

        A figure is shaped like `mw`, or has one value for each sink, or is a single value.
        """
        source_count = len(self.sources) - len(self.named)
        sink_count = len(self.sinks) - len(self.named)
        named = np.arange(len(self.named))
        # Each ARR's row and column in `mw`.
        row = np.r_[np.repeat(np.arange(source_count), sink_count), source_count + named]
        column = np.r_[np.tile(np.arange(sink_count), source_count), sink_count + named]

        def labels(for_load_shares: str, for_named: ArrayLike) -> np.ndarray:
            values = np.array([for_load_shares], dtype=object).repeat(len(row))
            values[source_count * sink_count :] = for_named
            return values

        names = self.locations.names.to_numpy()
        columns = {
            "auction": labels(auction, auction),
            "kind": labels("load_share", self.named["kind"]),
            "right": labels("", self.named["right"]),
            "holder": labels("", self.named["holder"]),
            "source": names[self.sources][row],
            "sink": names[self.sinks][column],
            "area": self.areas[column],
        }
        for name, values in figures.items():
            columns[name] = np.broadcast_to(values, self.mw.shape)[row, column]
        return columns


def arr_table(parts: list[ArrColumns], columns: list[str]) -> pd.DataFrame:
    """Return the parts as one table.

    This empties the parts a column at a time, so that millions of ARRs are never held twice.
    """
    if not parts:
        return ARRS.empty().reindex(columns=columns)
    joined = {name: np.concatenate([part.pop(name) for part in parts]) for name in columns}
    return pd.DataFrame(joined, copy=False)


def stage_view(**stages: dict[str, Arrs]) -> pd.DataFrame:
    """Return a row for each ARR, with a column of MW for each stage's ARRs by auction."""
    earliest, *_ = stages.values()
    parts = []
    for auction, arrs in earliest.items():
        stage_mw = {column: by_auction[auction].mw for column, by_auction in stages.items()}
        parts.append(arrs.as_columns(auction, **stage_mw))
    return arr_table(parts, [*_LABELS, *stages])
