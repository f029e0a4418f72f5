"""Repeats an auction's recorded cuts, ARR by ARR, on power flows solved afresh.

The checks compare what it finds with the record, and an explanation values each step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import Bools, Floats
from arr_core.isone.inputs import Inputs
from arr_core.run.results import Run
from arr_core.verify.resolve import Resolver


@dataclass(frozen=True)
class Event:
    """`mw` is every ARR after the event: `start`, `cut`, `scale_up` or `end` of a stage.

    For a cut, `found` is the flow, limit and fraction that the network gives. For a scale-up,
    it is how far each ARR is from both staying as it was and growing by the recorded factor.
    """

    stage: int
    kind: str
    mw: Floats
    record: Any = None
    found: Any = None


class Replay:
    def __init__(self, run: Run, auction: str, resolver: Resolver) -> None:
        self.inputs: Inputs = run.inputs
        self.arrs = of_auction(run, "arrs", auction)
        self._cuts, self._resolver = of_auction(run, "cuts", auction), resolver
        self.paths = self.inputs.locations.paths(self.arrs)
        self._contracts = run.table("contracts")
        self._ratios = run.table("nema_nodes").set_index("node")["ratio"]
        self._stages = set(of_auction(run, "stage_totals", auction)["stage"])

    def column(self, name: str) -> Floats:
        return self.arrs[name].to_numpy(float)

    def injection_mw(self, mw: Floats) -> Floats:
        return self.inputs.locations.weights @ (self.paths @ mw)

    def events(self) -> Iterator[Event]:
        """Each stage starts from the stored result of the one before."""
        stage2_mw, final_mw = self.column("stage2_mw"), self.column("final_mw")
        contract = (self.arrs["kind"] == "nema_contract").to_numpy()
        nema = (self.arrs["area"] == self.inputs.settings.nema).to_numpy()
        yield from self._stage(2, ~contract, self.column("stage1_mw"), stage2_mw)
        if 3 not in self._stages:
            return
        start_mw = stage2_mw * ~nema
        start_mw[contract] = self._contracts["capped_mw"][self._contracts["status"] == "in_effect"]
        yield from self._stage(3, contract, start_mw, final_mw)
        locations = self.inputs.locations
        at_bus = self._ratios.reindex(self.inputs.network.buses["bus"], fill_value=1.0)
        ratio = (at_bus.to_numpy(float) @ locations.weights)[locations.index(self.arrs["sink"])]
        start_mw = np.where(contract, final_mw, np.where(nema, stage2_mw * ratio, stage2_mw))
        yield from self._stage(4, nema & ~contract, start_mw, final_mw)

    def _stage(
        self, stage: int, adjustable: Bools, mw: Floats, stored_mw: Floats
    ) -> Iterator[Event]:
        mw = entering_mw = np.where(adjustable & (self.column("price") <= 0), 0.0, mw)
        yield Event(stage, "start", mw)
        settings, cuts = self.inputs.settings, self._cuts[self._cuts["stage"] == stage]
        for position, record in enumerate(cuts.itertuples()):
            if record.kind == "scale_up":
                grown = np.minimum(mw * record.factor, entering_mw)
                after = np.where(adjustable, stored_mw, mw)
                gap, mw = np.minimum(np.abs(after - mw), np.abs(after - grown)), after
                yield Event(stage, "scale_up", mw, record, gap)
                continue
            at_bus, limit = self._resolver.constraints(cuts.iloc[[position]])
            factors = (at_bus[0] @ self.inputs.locations.weights) @ self.paths
            adding = adjustable & (factors > settings.shift_factor_threshold)
            flow_mw, limit_mw = factors @ mw, settings.arr_capacity_share * limit[0]
            fraction = (flow_mw - limit_mw) / max(factors[adding] @ mw[adding], 1e-12)
            mw = np.where(adding, mw * (1 - np.clip(fraction, 0, 1)), mw)
            yield Event(stage, "cut", mw, record, (flow_mw, limit_mw, fraction))
        yield Event(stage, "end", mw, found=np.abs(mw - stored_mw) * adjustable)


def of_auction(run: Run, table: str, auction: str) -> pd.DataFrame:
    rows = run.table(table)
    return rows[rows["auction"] == auction].reset_index(drop=True)
