"""A set of ARRs as a source × sink array, since a real grid has millions of them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.network.locations import Locations
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.tables import ARR, Result, result_table

Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Arrs:
    """`mw[i, j]` runs from location `sources[i]` to location `sinks[j]`, which is in `areas[j]`.

    Load-share ARRs fill the top left. Each of the `named` ARRs (kind, right, holder), which
    belong to one Excepted Transaction or NEMA Contract, has a row and a column of its own after.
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
        """N(i, j) = G(i) × L(j) ÷ L from each Node's MW (III.C.2.2), then the named rights."""
        capacity_mw, load_mw = np.asarray(capacity, float), np.asarray(load, float)
        sources, sinks = np.flatnonzero(capacity_mw), np.flatnonzero(load_mw)
        mw = np.zeros((len(sources) + len(named), len(sinks) + len(named)))
        shares = load_mw[sinks] / load_mw.sum()
        mw[: len(sources), : len(sinks)] = np.outer(capacity_mw[sources], shares)
        np.fill_diagonal(mw[len(sources) :, len(sinks) :], named["mw"].to_numpy(float))
        sources = np.r_[sources, inputs.locations.index(named["source"])]
        sinks = np.r_[sinks, inputs.locations.index(named["sink"])]
        return cls(inputs.locations, sources, sinks, inputs.areas.to_numpy()[sinks], mw, named)

    def with_mw(self, mw: Floats) -> "Arrs":
        return replace(self, mw=mw)

    def injection_mw(self) -> Floats:
        """Net MW into each bus: all that a feasibility test needs."""
        sent_mw, taken_mw = self.mw.sum(axis=1), self.mw.sum(axis=0)
        return self.locations.net_mw(self.sources, sent_mw, self.sinks, taken_mw)

    def listed(self, auction: str, **figures: ArrayLike) -> Columns:
        """One entry for each ARR. A figure is shaped like `mw`, or is one for each sink, or one."""
        source_count, sink_count = (size - len(self.named) for size in self.mw.shape)
        own = np.arange(len(self.named))
        source = np.r_[np.repeat(np.arange(source_count), sink_count), source_count + own]
        sink = np.r_[np.tile(np.arange(sink_count), source_count), sink_count + own]

        names = self.locations.names.to_numpy()

        def labels(load_share: str, named: ArrayLike) -> np.ndarray:
            column = np.array([load_share], dtype=object).repeat(len(source))
            column[source_count * sink_count :] = named
            return column

        return {
            "auction": labels(auction, auction),
            "kind": labels("load_share", self.named["kind"]),
            "right": labels("", self.named["right"]),
            "holder": labels("", self.named["holder"]),
            "source": names[self.sources][source],
            "sink": names[self.sinks][sink],
            "area": self.areas[sink],
            **{n: np.broadcast_to(v, self.mw.shape)[source, sink] for n, v in figures.items()},
        }


class Allocation(Result):
    """A stage's result. `after[n]` has each auction's ARRs as Stage n left them."""

    after: dict[int, dict[str, Arrs]]

    @property
    def arrs(self) -> pd.DataFrame:
        """One row for each ARR, made only on request."""
        stages = {f"stage{number}_mw": sets for number, sets in self.after.items()}
        parts = [
            arrs.listed(auction, **{column: sets[auction].mw for column, sets in stages.items()})
            for auction, arrs in self.after[min(self.after)].items()
        ]
        return arr_table(parts, " ".join(stages))


def arr_table(parts: list[Columns], figures: str) -> pd.DataFrame:
    """Empties the parts a column at a time, so that millions of ARRs are never held twice."""
    names = f"{ARR} {figures}".split()
    if not parts:
        return result_table("arrs").reindex(columns=names)
    columns = {name: np.concatenate([part.pop(name) for part in parts]) for name in names}
    return pd.DataFrame(columns, copy=False)
