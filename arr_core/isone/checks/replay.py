"""Repeats an auction's recorded cuts, ARR by ARR, on power flows solved afresh.

The checks compare what it finds with the record, and an explanation values each step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.run.steps import uncopied
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Bools, Floats
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

CONSTRAINT = ["element", "contingency", "direction"]


@dataclass(frozen=True)
class Stage:
    """MW of every ARR: as it enters, once those of no value are gone, and as the run stored it."""

    number: int
    adjustable: Bools
    entering_mw: Floats
    valued_mw: Floats
    stored_mw: Floats
    cuts: pd.DataFrame


class Replay:
    def __init__(self, run: Run, auction: Auction, resolver: Resolver) -> None:
        self.inputs: Inputs = run.inputs
        self.arrs = of_auction(run, "arrs", auction.name)
        self.resolver, self.locations = resolver, resolver.locations(self.inputs.month)
        # Each ARR's ends, by position among the locations.
        self.source, self.sink = (self.locations.index(self.arrs[e]) for e in ("source", "sink"))
        self._paths = self.locations.between(self.source, self.sink)
        settings = self.inputs.settings
        own = auction.capacity_share if settings.arr_limits == "auction_share" else 1.0
        self.share = settings.arr_capacity_share * own
        self._cuts = of_auction(run, "cuts", auction.name)
        contracts = run.table("contracts")
        self._claimed_mw = contracts["capped_mw"][contracts["status"] == "in_effect"]
        nodes = run.table("nema_nodes")
        self._ratios = nodes[nodes["auction"].isin(["", auction.name])].set_index("node")["ratio"]
        self.constraint = lru_cache(2)(self._constraint)
        self._numbers = set(of_auction(run, "stage_totals", auction.name)["stage"])

    def column(self, name: str) -> Floats:
        return self.arrs[name].to_numpy(float)

    def named(self, column: str, name: str) -> Bools:
        return self.arrs[column].to_numpy(object) == name

    def by_location(self, values: pd.Series | dict[str, str]) -> np.ndarray:
        """Values by name, in the order that `source` and `sink` count in."""
        return self.locations.names.map(values).to_numpy()

    def injection_mw(self, mw: Floats) -> Floats:
        return self.locations.weights @ (self._paths @ mw)

    def _constraint(self, element: str, case: str, direction: str) -> tuple[Floats, float]:
        """Each ARR's shift factor on a constraint, and the limit."""
        at_bus, limit_mw = self.resolver.constraints([(element, case, direction)])
        return self.locations.average(at_bus[0]) @ self._paths, self.share * limit_mw[0]

    def cut_needed(self, stage: Stage, mw: Floats, *constraint: str) -> dict[str, float]:
        """Step (e)'s figures for a constraint, with the ARRs at `mw`."""
        factors, limit_mw = self.constraint(*constraint)
        flow_mw = float(factors @ mw)
        adding_mw = max(float(factors @ self._adding(stage, mw, factors)), 1e-12)
        found = {"flow_mw": flow_mw, "limit_mw": limit_mw, "adding_mw": adding_mw}
        return found | {"fraction": (flow_mw - limit_mw) / adding_mw}

    def _adding(self, stage: Stage, mw: Floats, factors: Floats) -> Floats:
        return mw * (stage.adjustable & (factors > self.inputs.settings.shift_factor_threshold))

    def stages(self) -> Iterator[Stage]:
        """Each stage starts from the stored result of the one before."""
        stage2_mw, final_mw = self.column("stage2_mw"), self.column("final_mw")
        contract = self.named("kind", "nema_contract")
        nema = self.arrs["nema_lse"].to_numpy(bool) & ~contract
        yield self._stage(2, ~contract, self.column("stage1_mw"), stage2_mw)
        if 3 not in self._numbers:
            return
        start_mw = stage2_mw * ~nema
        start_mw[contract] = self._claimed_mw
        yield self._stage(3, contract, start_mw, final_mw)
        at_bus = self._ratios.reindex(self.inputs.network.buses["bus"], fill_value=1.0)
        ratio = at_bus.to_numpy(float) @ self.locations.weights
        scaled = nema
        if self.inputs.settings.excepted_in_stage_4 == "whole":
            scaled = nema & ~self.named("kind", "excepted")
        scaled_mw = stage2_mw * np.where(scaled, ratio[self.sink], 1)
        yield self._stage(4, nema, np.where(contract, final_mw, scaled_mw), final_mw)

    def _stage(self, number: int, adjustable: Bools, mw: Floats, stored_mw: Floats) -> Stage:
        valued_mw = np.where(adjustable & (self.column("price") <= 0), 0.0, mw)
        cuts = self._cuts[self._cuts["stage"] == number].reset_index(drop=True)
        return Stage(number, adjustable, mw, valued_mw, np.where(adjustable, stored_mw, mw), cuts)

    def steps(self, stage: Stage) -> Iterator[tuple[Floats, dict[str, float]]]:
        """For each row of the stage's cuts: the MW after it, and what the network gives for its
        columns. A scale-up comes last, so it ends at the stored MW."""
        mw = stage.valued_mw
        for kind, *constraint in stage.cuts[["kind", *CONSTRAINT]].to_numpy():
            if kind == "scale_up":
                after_mw = stage.stored_mw
                found = dict.fromkeys(("flow_mw", "limit_mw", "adding_mw", "fraction"), np.nan)
                if constraint[0]:
                    factors, limit_mw = self.constraint(*constraint)
                    found |= {"flow_mw": float(factors @ after_mw), "limit_mw": limit_mw}
            else:
                found = self.cut_needed(stage, mw, *constraint)
                factors = self.constraint(*constraint)[0]
                adding, lost = self._adding(stage, mw, factors), np.clip(found["fraction"], 0, 1)
                if self.inputs.settings.cut_rule == "by_impact" and 0 < lost < 1:
                    lost = _lost_by_impact(adding, factors, found["flow_mw"] - found["limit_mw"])
                after_mw = mw - lost * adding
                found["factor"] = 1 - (lost * adding).sum() / max(adding.sum(), 1e-12)
            change_mw, mw = after_mw - mw, after_mw
            change_usd = float(change_mw @ self.column("price"))
            yield mw, found | {"change_mw": change_mw.sum(), "change_usd": change_usd}


def _lost_by_impact(mw: Floats, factors: Floats, overload_mw: float) -> Floats:
    """The fraction that each ARR loses is its shift factor times one rate, found by search."""
    from scipy.optimize import brentq

    def unrelieved_mw(rate: float) -> float:
        return overload_mw - float((np.clip(rate * factors, 0, 1) * mw) @ factors)

    most = 2 / factors[mw > 0].min()
    rate = brentq(unrelieved_mw, 0, most, maxiter=500) if unrelieved_mw(most) < 0 else most
    return np.clip(rate * factors, 0, 1)


def of_auction(run: Run, table: str, auction: str) -> pd.DataFrame:
    """For reading only: with one auction, these are the run's own cells."""
    rows = uncopied(run, table)
    own = rows["auction"].to_numpy(object) == auction
    return rows if own.all() else rows[own].reset_index(drop=True)
