"""A TCC study's checked inputs, and the network as it stands at any time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from types import SimpleNamespace
from typing import NamedTuple

import pandas as pd
from scipy import sparse

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.network.limits import Limits
from arr_core.engine.network.locations import Locations
from arr_core.engine.network.model import Network
from arr_core.engine.periods import LATEST, Term, add_months
from arr_core.tcc.inputs.settings import Auction, TccSettings
from arr_core.tcc.inputs.terms import (
    PERIOD_MONTHS,
    Rights,
    by_period,
    capability_period,
    in_force,
    stretches,
)

# An offer typed to two decimals may exceed the MW held by this much.
SHORTFALL_MW = 0.005


class Standing(NamedTuple):
    eligible: bool
    credit_limit_usd: float


@dataclass(frozen=True, eq=False)
class Model:
    """The network at one time. Times with the same network and loads share one Model."""

    network: Network
    locations: Locations

    @property
    def limits(self) -> Limits:
        return self.network.limits()

    def stranded(self, rights: Rights) -> Bools:
        """The rights that an outage has cut off, which no Power Flow can carry."""
        return self.network.cuts_off(rights, self.locations)

    def carries(self, rights: Rights, month: str, hours: str) -> Bools:
        return in_force(rights, month, hours) & ~self.stranded(rights)

    def paths(self, rights: Rights, month: str, hours: str) -> sparse.csc_array:
        """Buses × rights: the injections of one MW of each, or none if it is not carried then."""
        carried = sparse.diags_array(self.carries(rights, month, hours).astype(float))
        return self.locations.weights @ self.locations.paths(rights) @ carried

    def injection_mw(self, rights: Rights, month: str, hours: str) -> Floats:
        """Net MW into each bus from the rights carried then; a zone is its load buses (9.7)."""
        return self.locations.injection(rights[self.carries(rights, month, hours)])

    def flows_mw(self, injection_mw: Floats) -> Floats:
        return self.limits.grid.flows(injection_mw)


@dataclass(frozen=True, eq=False)
class Inputs:
    """Each table's index is the row in its file. `bids` and `offers` are by auction.

    `files` has each table's file, and `offer_files` that of each auction's offers. `generators`
    are the grid file's, if the study has one.
    """

    settings: TccSettings
    network: Network
    bids: dict[str, pd.DataFrame]
    offers: dict[str, pd.DataFrame]
    holdings: pd.DataFrame
    trades: pd.DataFrame
    participants: pd.DataFrame
    operating_study: pd.DataFrame
    operating_dispatch: pd.DataFrame
    mw_miles: pd.DataFrame
    owner_shares: pd.DataFrame
    lbmp_history: pd.DataFrame
    flow_history: pd.DataFrame
    constraint_history: pd.DataFrame
    generators: pd.DataFrame | None
    files: dict[str, str]
    offer_files: dict[str, str]
    _models: dict[object, Model] = field(default_factory=dict, repr=False)

    @property
    def month(self) -> str:
        return self.settings.month

    @property
    def residuals_end(self) -> str:
        """5.0: the last month of the LBMP Transition Period."""
        return self.settings.lbmp_transition_end or LATEST

    @cached_property
    def auctions(self) -> dict[str, Auction]:
        return {auction.name: auction for auction in self.settings.auctions}

    @cached_property
    def first_month(self) -> str:
        """When the first TCCs that the study sells become valid."""
        return min((a.term.start for a in self.settings.auctions), default=self.month)

    @cached_property
    def horizon(self) -> Term:
        """Whole Capability Periods: the month's, those traded, and a summer and a winter."""
        ends = [self.month, add_months(self.first_month, PERIOD_MONTHS), *self.trades["end"]]
        ends += [auction.term.end for auction in self.settings.auctions]
        start = min(self.month, self.first_month, *self.trades["start"])
        return Term(capability_period(start).start, capability_period(max(ends)).end)

    def is_auctioned(self, term: Term) -> bool:
        """Whether an auction sells some of a term. Without auctions, the month reported counts."""
        sold = [auction.term for auction in self.settings.auctions]
        return any(map(term.overlaps, sold or [Term(self.month, self.month)]))

    @cached_property
    def owners(self) -> list[str]:
        """The Transmission Owners that the tables name."""
        return list(dict.fromkeys([*self.mw_miles["owner"], *self.owner_shares["owner"]]))

    @cached_property
    def zones(self) -> list[str]:
        buses = self.network.buses
        return sorted(set(buses.loc[~buses["external"], "zone"]) - {""})

    @cached_property
    def at_opening(self) -> "Inputs":
        """For the reduction and the Residual TCCs, which no outage within a period changes."""
        if self.network.part_term_outages == "left_out":
            return self
        network = replace(self.network, part_term_outages="left_out")
        return replace(self, network=network, _models={})

    def model(self, period: Term, month: str) -> Model:
        """With the outages that span the period, its first month's loads, and `month`'s limits.

        A shorter outage is left to the Reconfiguration Auction of its month (8.6), unless the
        study counts it.
        """
        if (period, month) not in self._models:
            network = self.network.during(period, month)
            locations = network.locations(period.start)
            state = (
                *(network.branches[c] for c in ("in_service", "normal_mw", "emergency_mw")),
                *(network.interfaces[c] for c in ("limit_mw", "reverse_limit_mw")),
            )
            key = (locations, *(values.to_numpy(float).tobytes() for values in state))
            self._models[period, month] = self._models.setdefault(key, Model(network, locations))
        return self._models[period, month]

    def times(self, term: Term, *rights: Rights) -> list[tuple[Term, Term, Model]]:
        """Each stretch in which no right or limit changes: its period, itself and its network."""
        return [
            (period, stretch, self.model(period, stretch.start))
            for period in by_period(term)
            for stretch in stretches(period, self.network.change_terms, *rights)
        ]

    def standing(self, auction: str) -> dict[str, Standing]:
        """Each participant's row for an auction, or else its row for every auction."""
        columns = ("auction", "participant", *Standing._fields)
        rows = list(zip(*(self.participants[name].tolist() for name in columns), strict=True))
        return {
            name: Standing(*values)
            for wanted in ("", auction)
            for named, name, *values in rows
            if named == wanted
        }

    def not_held(self, seller: str, sale: SimpleNamespace, held: str, section: str) -> str:
        """The cause of an error about a sale of more than the seller has."""
        rights = self.holdings[["kind", "holder", "source", "sink"]].to_numpy().tolist()
        has_right = ["grandfathered_right", seller, sale.source, sale.sink] in rights
        term = Term(sale.start, sale.end)
        cause = (
            f"'{seller}' sells {sale.mw:g} MW from {sale.source} to {sale.sink} for {term}, but "
            f"has {held} MW that it may sell"
        )
        if sale.holding:
            cause += f" in the holding '{sale.holding}'"
        if has_right:
            cause += "; a Grandfathered Right is never sold"
        return f"{cause} (section {section})"
