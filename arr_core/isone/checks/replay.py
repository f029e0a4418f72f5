"""Repeats an auction's recorded cuts, ARR by ARR, on power flows solved afresh.

The checks compare what it finds with the record, and an explanation values each step.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from arr_core.arrays import Bools, Floats
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.upgrade_network import without
from arr_core.network.locations import Locations
from arr_core.network.model import Network
from arr_core.periods import covering
from arr_core.run.results import Run
from arr_core.verify.resolve import Resolver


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
        self.paths = self.locations.paths(self.arrs)
        settings = self.inputs.settings
        own = auction.capacity_share if settings.arr_limits == "auction_share" else 1.0
        self.share = settings.arr_capacity_share * own
        self._cuts = of_auction(run, "cuts", auction.name)
        self._claimed_mw = run.table("contracts").query("status == 'in_effect'")["capped_mw"]
        nodes = run.table("nema_nodes")
        self._ratios = nodes[nodes["auction"].isin(["", auction.name])].set_index("node")["ratio"]
        self._numbers = set(of_auction(run, "stage_totals", auction.name)["stage"])

    def column(self, name: str) -> Floats:
        return self.arrs[name].to_numpy(float)

    def injection_mw(self, mw: Floats) -> Floats:
        return self.locations.weights @ (self.paths @ mw)

    def constraint(self, named: pd.DataFrame) -> tuple[Floats, float]:
        """Each ARR's shift factor on the one constraint that `named` has, and the limit."""
        at_bus, limit_mw = self.resolver.constraints(named)
        return (at_bus[0] @ self.locations.weights) @ self.paths, self.share * limit_mw[0]

    def stages(self) -> Iterator[Stage]:
        """Each stage starts from the stored result of the one before."""
        stage2_mw, final_mw = self.column("stage2_mw"), self.column("final_mw")
        contract = (self.arrs["kind"] == "nema_contract").to_numpy()
        nema = self.arrs["nema_lse"].to_numpy(bool) & ~contract
        yield self._stage(2, ~contract, self.column("stage1_mw"), stage2_mw)
        if 3 not in self._numbers:
            return
        start_mw = stage2_mw * ~nema
        start_mw[contract] = self._claimed_mw
        yield self._stage(3, contract, start_mw, final_mw)
        at_bus = self._ratios.reindex(self.inputs.network.buses["bus"], fill_value=1.0)
        ratio = at_bus.to_numpy(float) @ self.locations.weights
        scaled_mw = stage2_mw * np.where(nema, ratio[self.locations.index(self.arrs["sink"])], 1)
        yield self._stage(4, nema, np.where(contract, final_mw, scaled_mw), final_mw)

    def _stage(self, number: int, adjustable: Bools, mw: Floats, stored_mw: Floats) -> Stage:
        valued_mw = np.where(adjustable & (self.column("price") <= 0), 0.0, mw)
        cuts = self._cuts[self._cuts["stage"] == number].reset_index(drop=True)
        return Stage(number, adjustable, mw, valued_mw, np.where(adjustable, stored_mw, mw), cuts)

    def steps(self, stage: Stage) -> Iterator[tuple[Floats, dict[str, float]]]:
        """For each row of the stage's cuts: the MW after it, and what the network gives for its
        columns. A scale-up comes last, so it ends at the stored MW."""
        mw, settings = stage.valued_mw, self.inputs.settings
        for position, record in enumerate(stage.cuts.to_dict("records")):
            found = dict.fromkeys(("flow_mw", "limit_mw", "adding_mw", "fraction"), np.nan)
            if record["element"]:
                factors, limit_mw = self.constraint(stage.cuts.iloc[[position]])
            if record["kind"] == "scale_up":
                after_mw = stage.stored_mw
            else:
                adding_mw = mw * (stage.adjustable & (factors > settings.shift_factor_threshold))
                overload_mw = float(factors @ mw) - limit_mw
                flow_mw = max(float(factors @ adding_mw), 1e-12)
                lost = np.clip(overload_mw / flow_mw, 0, 1)
                if settings.cut_rule == "by_impact" and 0 < lost < 1:
                    lost = _lost_by_impact(adding_mw, factors, overload_mw)
                after_mw = mw - lost * adding_mw
                found |= {
                    "adding_mw": flow_mw,
                    "fraction": overload_mw / flow_mw,
                    "factor": 1 - (lost * adding_mw).sum() / max(adding_mw.sum(), 1e-12),
                }
            if record["element"]:
                flow_mw = float(factors @ (mw if record["kind"] == "cut" else after_mw))
                found |= {"flow_mw": flow_mw, "limit_mw": limit_mw}
            change_mw, mw = after_mw - mw, after_mw
            change_usd = float(change_mw @ self.column("price"))
            yield mw, found | {"change_mw": change_mw.sum(), "change_usd": change_usd}


def _lost_by_impact(mw: Floats, factors: Floats, overload_mw: float) -> Floats:
    """The fraction that each ARR loses is its shift factor times one rate, found by search."""

    def unrelieved_mw(rate: float) -> float:
        return overload_mw - float((np.clip(rate * factors, 0, 1) * mw) @ factors)

    most = 2 / factors[mw > 0].min()
    rate = brentq(unrelieved_mw, 0, most, maxiter=500) if unrelieved_mw(most) < 0 else most
    return np.clip(rate * factors, 0, 1)


def of_auction(run: Run, table: str, auction: str) -> pd.DataFrame:
    rows = run.table(table)
    return rows[rows["auction"] == auction].reset_index(drop=True)


def network_used(run: Run, use: str) -> Network:
    """The study's network, less the upgrades that the run left out for an auction or the ARRs."""
    unbuilt = run.table("unbuilt_upgrades")
    absent = set(unbuilt.loc[unbuilt["used_for"] == use, "upgrade"])
    return without(run.inputs.network, run.inputs.upgrades, absent)


def priced_stretches(run: Run, auction: Auction) -> list[tuple[pd.DataFrame, Resolver, Locations]]:
    """An auction's binding constraints, grouped by the network on which they bind."""
    network, constraints = (
        network_used(run, auction.name),
        of_auction(run, "constraints", auction.name),
    )
    stretches = []
    for month in constraints["month"].unique() if len(constraints) else [auction.start]:
        if not month:  # release 0.1.0 counted an outage only if one row spanned the term
            outages = covering(network.planned_outages, auction.term)
            network = replace(network, planned_outages=outages)
        resolver = Resolver(network, auction.term, month or auction.start)
        rows = constraints[constraints["month"] == month]
        stretches.append((rows, resolver, resolver.locations(auction.start)))
    return stretches
