"""Repeats an auction's recorded cuts, ARR by ARR, on power flows solved afresh.

The checks compare what it finds with the record, and an explanation values each step.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.run.steps import uncopied
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.rows import Rows, among
from arr_core.isone.checks.stored import Stored
from arr_core.isone.inputs.settings import Auction

CONSTRAINT = ["element", "contingency", "direction"]


@dataclass(frozen=True)
class Stage:
    """One stage of one auction. Each array has an entry for every ARR of the auction."""

    number: int
    # The ARRs that this stage may change.
    adjustable: Bools
    entering_mw: Floats
    # Once the ARRs with no positive price are gone.
    valued_mw: Floats
    # As the run recorded them at the end of the stage.
    stored_mw: Floats
    # Its rows of the table `cuts`.
    rows: Rows

    @property
    def cuts(self) -> pd.DataFrame:
        """Return the stage's rows of `cuts` as a DataFrame."""
        return self.rows.frame()


class Replay:
    """One auction's stored ARRs and cuts, on the network that `resolver` solves."""

    def __init__(self, run: Run | Stored, auction: Auction, resolver: Resolver) -> None:
        stored = run if isinstance(run, Stored) else Stored(run)
        self.inputs = stored.inputs
        self.arrs = of_auction(stored.run, "arrs", auction.name)
        self.price = self.column("price")
        self.is_contract = self.where("kind", "nema_contract")
        self.resolver = resolver
        self.locations = resolver.locations(self.inputs.month)
        # Each ARR's ends, by position among the locations.
        self.source = self.locations.index(self.arrs["source"])
        self.sink = self.locations.index(self.arrs["sink"])
        self._paths = self.locations.between(self.source, self.sink)
        self._paths_by_arr = self._paths.T
        settings = self.inputs.settings
        # The share of each limit that the ARRs may fill.
        self.share = settings.arr_capacity_share
        if settings.arr_limits == "auction_share":
            self.share *= auction.capacity_share
        self._cuts = stored.of_auction("cuts", auction.name)
        contracts = stored.table("contracts")
        self._claimed_mw = contracts["capped_mw"][contracts["status"] == "in_effect"]
        nodes = stored.table("nema_nodes")
        self._ratios = dict(
            nodes[among(nodes["auction"], ["", auction.name])].keys("node", "ratio")
        )
        self.constraint = lru_cache(2)(self._constraint)
        self._stage_numbers = set(stored.of_auction("stage_totals", auction.name)["stage"])

    def column(self, name: str) -> Floats:
        """Return a column of figures from the auction's ARRs."""
        return self.arrs[name].to_numpy(float)

    def where(self, column: str, text: str) -> Bools:
        """Mark the ARRs that have this text in a column."""
        return self.arrs[column].to_numpy(object) == text

    def by_location(self, values: Mapping[str, object], kind: type = float) -> np.ndarray:
        """Return values that are given by name, as an array that `source` and `sink` index."""
        return np.array([values.get(name, np.nan) for name in self.locations.names], kind)

    def injection_mw(self, mw: Floats) -> Floats:
        """Return the net MW into each bus, with the ARRs at `mw`."""
        return self.locations.weights @ (self._paths @ mw)

    def _constraint(self, element: str, case: str, direction: str) -> tuple[Floats, float]:
        """Return each ARR's shift factor on a constraint, and the limit."""
        at_bus, limit_mw = self.resolver.constraints([(element, case, direction)])
        return self._paths_by_arr @ self.locations.average(at_bus[0]), self.share * limit_mw[0]

    def cut_needed(self, stage: Stage, mw: Floats, *constraint: str) -> dict[str, float]:
        """Return the figures of Step 3(e) for a constraint, with the ARRs at `mw`."""
        factors, limit_mw = self.constraint(*constraint)
        flow_mw = float(factors @ mw)
        adding_mw = max(float(factors @ self._adding(stage, mw, factors)), 1e-12)
        return {
            "flow_mw": flow_mw,
            "limit_mw": limit_mw,
            "adding_mw": adding_mw,
            "fraction": (flow_mw - limit_mw) / adding_mw,
        }

    def _adding(self, stage: Stage, mw: Floats, factors: Floats) -> Floats:
        """Return the MW of the stage's ARRs that add to a constraint, and 0 for the others."""
        adds = stage.adjustable & (factors > self.inputs.settings.shift_factor_threshold)
        return mw * adds

    def stages(self) -> Iterator[Stage]:
        """Yield the stages that ran. Each starts from the stored result of the one before."""
        stage2_mw, final_mw = self.column("stage2_mw"), self.column("final_mw")
        contract = self.is_contract
        nema = self.arrs["nema_lse"].to_numpy(bool) & ~contract
        yield self._stage(2, ~contract, self.column("stage1_mw"), stage2_mw)
        if 3 not in self._stage_numbers:
            return
        start_mw = np.where(nema, 0.0, stage2_mw)
        start_mw[contract] = self._claimed_mw
        yield self._stage(3, contract, start_mw, final_mw)
        at_bus = [self._ratios.get(bus, 1.0) for bus in self.resolver.wiring.buses]
        ratio = self.locations.average(np.array(at_bus, float))
        scaled = nema
        if self.inputs.settings.excepted_in_stage_4 == "whole":
            scaled = nema & ~self.where("kind", "excepted")
        scaled_mw = stage2_mw * np.where(scaled, ratio[self.sink], 1)
        yield self._stage(4, nema, np.where(contract, final_mw, scaled_mw), final_mw)

    def _stage(self, number: int, adjustable: Bools, mw: Floats, stored_mw: Floats) -> Stage:
        valued_mw = np.where(adjustable & (self.price <= 0), 0.0, mw)
        cuts = self._cuts[self._cuts["stage"] == number]
        return Stage(number, adjustable, mw, valued_mw, np.where(adjustable, stored_mw, mw), cuts)

    def steps(self, stage: Stage) -> Iterator[tuple[Floats, dict[str, float]]]:
        """Yield, for each of the stage's cuts, the MW after it and the figures due in its row."""
        mw = stage.valued_mw
        for kind, *constraint in stage.rows.keys("kind", *CONSTRAINT):
            if kind == "scale_up":
                after_mw, figures = self._scale_up(stage, *constraint)
            else:
                after_mw, figures = self._cut(stage, mw, *constraint)
            change_mw = after_mw - mw
            figures["change_mw"] = change_mw.sum()
            figures["change_usd"] = float(change_mw @ self.price)
            yield after_mw, figures
            mw = after_mw

    def _cut(self, stage: Stage, mw: Floats, *constraint: str) -> tuple[Floats, dict[str, float]]:
        figures = self.cut_needed(stage, mw, *constraint)
        factors, _ = self.constraint(*constraint)
        adding_mw = self._adding(stage, mw, factors)
        share_lost = np.clip(figures["fraction"], 0, 1)
        if self.inputs.settings.cut_rule == "by_impact" and 0 < share_lost < 1:
            overload_mw = figures["flow_mw"] - figures["limit_mw"]
            share_lost = _lost_by_impact(adding_mw, factors, overload_mw)
        lost_mw = share_lost * adding_mw
        figures["factor"] = 1 - lost_mw.sum() / max(adding_mw.sum(), 1e-12)
        return mw - lost_mw, figures

    def _scale_up(
        self, stage: Stage, element: str, case: str, direction: str
    ) -> tuple[Floats, dict[str, float]]:
        """Return the stored MW, since a scale-up comes last, and the flow on what stopped it."""
        figures = dict.fromkeys(["flow_mw", "limit_mw", "adding_mw", "fraction"], np.nan)
        if element:
            factors, figures["limit_mw"] = self.constraint(element, case, direction)
            figures["flow_mw"] = float(factors @ stage.stored_mw)
        return stage.stored_mw, figures


def _lost_by_impact(mw: Floats, factors: Floats, overload_mw: float) -> Floats:
    """Return the fraction that each ARR loses: its shift factor × one rate, found by search."""
    from scipy.optimize import brentq

    def unrelieved_mw(rate: float) -> float:
        return overload_mw - float((np.clip(rate * factors, 0, 1) * mw) @ factors)

    most = 2 / factors[mw > 0].min()
    rate = brentq(unrelieved_mw, 0, most, maxiter=500) if unrelieved_mw(most) < 0 else most
    return np.clip(rate * factors, 0, 1)


def of_auction(run: Run, table: str, auction: str) -> pd.DataFrame:
    """Return one auction's rows of a table. Change no cell, as they may be the run's own."""
    rows = uncopied(run, table)
    in_auction = rows["auction"].to_numpy(object) == auction
    return rows if in_auction.all() else rows[in_auction].reset_index(drop=True)
