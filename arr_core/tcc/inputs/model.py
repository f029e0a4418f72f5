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
from arr_core.engine.rows import Rows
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
    """The ISO's finding on a participant's ability to pay (9.2)."""

    eligible: bool
    credit_limit_usd: float


@dataclass(frozen=True, eq=False)
class NetworkModel:
    """The network at one time. Times with the same network and loads share one model."""

    network: Network
    locations: Locations

    @property
    def limits(self) -> Limits:
        return self.network.limits()

    @cached_property
    def interfaces(self) -> pd.DataFrame:
        """This has one row for each interface, with its limits."""
        return self.network.interfaces.drop_duplicates("interface")

    def stranded(self, rights: Rights) -> Bools:
        """Return which rights an outage has cut off, so that no Power Flow can carry them."""
        return self.network.cuts_off(rights, self.locations)

    def carries(self, rights: Rights, month: str, hours: str) -> Bools:
        """Return which rights are valid at that time and are not cut off."""
        return in_force(rights, month, hours) & ~self.stranded(rights)

    def paths(self, rights: Rights, month: str, hours: str) -> sparse.csc_array:
        """Return the injections of one MW of each right, as a matrix of buses × rights.

        A right that is not carried at that time injects nothing.
        """
        carried = sparse.diags_array(self.carries(rights, month, hours).astype(float))
        return self.locations.weights @ self.locations.paths(rights) @ carried

    def injection_mw(self, rights: Rights, month: str, hours: str) -> Floats:
        """Return the net MW that the rights put into each bus at that time.

        A zone stands for its buses, weighted by load (9.7).
        """
        paths = Rows({name: rights[name] for name in ("source", "sink", "mw")})
        return self.locations.injection(paths[self.carries(rights, month, hours)])

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """Return the flow on each branch in the base case."""
        return self.limits.grid.flows(injection_mw)

    def element_flows_mw(self, injection_mw: Floats, elements: pd.Series) -> Floats:
        """Return the base-case flow on some branches or interfaces, which are given by name."""
        flows_mw = self.limits.element_flows(self.flows_mw(injection_mw))
        return flows_mw.to_numpy()[[flows_mw.index.get_loc(name) for name in elements.tolist()]]


@dataclass(frozen=True, eq=False)
class Inputs:
    """A study's checked inputs. Each table's index is the row in its file.

    `bids` and `offers` have a table for each auction. `files` has each table's file name, and
    `offer_files` that of each auction's offers. `generators` are the grid file's, if there is one.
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
    _models: dict[object, NetworkModel] = field(default_factory=dict, repr=False)

    @property
    def month(self) -> str:
        return self.settings.month

    @property
    def residuals_end(self) -> str:
        """Residual TCCs end in this month, the last of the LBMP Transition Period (5.0)."""
        return self.settings.lbmp_transition_end or LATEST

    @cached_property
    def auctions(self) -> dict[str, Auction]:
        return {auction.name: auction for auction in self.settings.auctions}

    @cached_property
    def first_month(self) -> str:
        """The first TCCs that the study sells become valid in this month."""
        starts = [auction.term.start for auction in self.settings.auctions]
        return min(starts, default=self.month)

    @cached_property
    def horizon(self) -> Term:
        """The study models these whole Capability Periods.

        They cover the month reported, every auction and trade, and at least a summer and a winter.
        """
        ends = [self.month, add_months(self.first_month, PERIOD_MONTHS), *self.trades["end"]]
        ends += [auction.term.end for auction in self.settings.auctions]
        start = min(self.month, self.first_month, *self.trades["start"])
        return Term(capability_period(start).start, capability_period(max(ends)).end)

    @cached_property
    def modelled_terms(self) -> list[Term]:
        """The network is modelled over the horizon, and over each auction's own term."""
        return [self.horizon, *(auction.term for auction in self.settings.auctions)]

    def is_auctioned(self, term: Term) -> bool:
        """Return whether an auction sells any part of a term.

        In a study without auctions, the month reported counts as sold.
        """
        if not self.settings.auctions:
            return self.month in term
        return any(term.overlaps(auction.term) for auction in self.settings.auctions)

    @cached_property
    def owners(self) -> list[str]:
        """The Transmission Owners are those named in `mw_miles` or `owner_shares`."""
        return list(dict.fromkeys([*self.mw_miles["owner"], *self.owner_shares["owner"]]))

    @cached_property
    def allocated_owners(self) -> list[str]:
        """These owners may get computed Residual TCCs, whose MW only the run can tell (5.0)."""
        return [] if self.operating_study.empty else self.owners

    @cached_property
    def zones(self) -> list[str]:
        buses = self.network.buses
        return sorted(set(buses.loc[~buses["external"], "zone"]) - {""})

    @cached_property
    def at_opening(self) -> "Inputs":
        """The reduction and the Residual TCCs use these inputs, which omit part-period outages."""
        if self.network.part_term_outages == "left_out":
            return self
        network = replace(self.network, part_term_outages="left_out")
        return replace(self, network=network, _models={})

    @cached_property
    def network_without_load(self) -> list[object]:
        """This is all of the network that bears on the steps. Load only weights its zones."""
        return self.network.without_load(self.horizon.months)

    def model(self, period: Term, month: str) -> NetworkModel:
        """Return the network in one month of a period.

        It has that month's limits, the loads of the period's first month, and the outages that span
        the period. A shorter outage is left to the Reconfiguration Auction of its month (8.6),
        unless the study counts it.
        """
        if (period, month) not in self._models:
            network = self.network.during(period, month)
            locations = network.locations(period.start)
            changeable = [
                network.branches["in_service"],
                network.branches["normal_mw"],
                network.branches["emergency_mw"],
                network.interfaces["limit_mw"],
                network.interfaces["reverse_limit_mw"],
            ]
            state = (locations, *(column.to_numpy(float).tobytes() for column in changeable))
            # Times in the same state share one model, and so its factorised network.
            shared = self._models.setdefault(state, NetworkModel(network, locations))
            self._models[period, month] = shared
        return self._models[period, month]

    def times(self, term: Term, *rights: Rights) -> list[tuple[Term, Term, NetworkModel]]:
        """Cut a term into stretches in which no limit changes and none of these rights does.

        Return each stretch's Capability Period, the stretch itself, and its network.
        """
        return [
            (period, stretch, self.model(period, stretch.start))
            for period in by_period(term)
            for stretch in stretches(period, self.network.change_terms, *rights)
        ]

    def standing(self, auction: str) -> dict[str, Standing]:
        """Return each participant's standing. A row for this auction overrides its general row."""
        general, for_auction = {}, {}
        columns = ["auction", "participant", "eligible", "credit_limit_usd"]
        rows = zip(*(self.participants[column].tolist() for column in columns), strict=True)
        for named_auction, participant, eligible, limit_usd in rows:
            if named_auction == "":
                general[participant] = Standing(eligible, limit_usd)
            elif named_auction == auction:
                for_auction[participant] = Standing(eligible, limit_usd)
        return general | for_auction

    def not_held(self, seller: str, sale: SimpleNamespace, held: str, section: str) -> str:
        """Return the wording of the error for a sale of more than the seller holds."""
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
