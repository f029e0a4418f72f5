"""An ISO-NE study's checked inputs, and what they mean for the month being settled."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
import pandas as pd

from arr_core.app.files.settings import NetworkSettings
from arr_core.engine.arrays import Bools, Floats, Ints
from arr_core.engine.network.limits import Limits
from arr_core.engine.network.locations import Locations
from arr_core.engine.network.model import Network
from arr_core.engine.periods import covering, for_month
from arr_core.isone.inputs.iso_nodes import LOAD_ZONES
from arr_core.isone.inputs.settings import Auction, AwardedAuction, IsoneSettings
from arr_core.isone.rules.upgrade_network import without


@dataclass(frozen=True, eq=False)
class Inputs:
    """Each table is indexed by its file's row numbers. `bids` and `prices` are by auction.

    With no `model`, the study is an estimate and its locations are ISO-NE's own nodes.
    """

    settings: IsoneSettings
    model: Network | None
    bids: dict[str, pd.DataFrame]
    prices: dict[str, pd.DataFrame]
    generators: pd.DataFrame
    peak_loads: pd.DataFrame
    excepted_transactions: pd.DataFrame
    elections: pd.DataFrame
    through_or_out: pd.DataFrame
    nema_contracts: pd.DataFrame
    upgrades: pd.DataFrame
    upgrade_sponsors: pd.DataFrame
    upgrade_awards: pd.DataFrame
    holdings: pd.DataFrame
    # What the study's `results` have.
    awarded: tuple[AwardedAuction, ...]
    ftr_awards: pd.DataFrame
    posted_prices: pd.DataFrame
    node_names: dict[str, str]
    # For messages only, so it does not keep a scenario from reusing a step.
    _files: dict[tuple[str, str], str]

    def file_of(self, table: str, auction: str = "") -> str:
        """What a message calls a table, or an auction's rows of it."""
        return self._files[table, auction] or table

    @property
    def network(self) -> Network:
        if self.model is None:
            raise AttributeError("an estimate has no network")
        return self.model

    @property
    def network_keys(self) -> NetworkSettings:
        return self.settings.network or NetworkSettings()

    @property
    def auctions(self) -> tuple[Auction, ...]:
        """All of the study's, in the order in which they are held."""
        return (*self.awarded, *self.settings.auctions)

    def awards_of(self, auction: Auction) -> pd.DataFrame:
        """An auction's rows of the award files."""
        return self.ftr_awards.iloc[self._award_rows[auction.name]]

    @cached_property
    def _award_rows(self) -> dict[str, np.ndarray]:
        return self.ftr_awards.groupby("auction").indices

    def posted_of(self, auction: Auction) -> pd.Series:
        """ISO-NE's own prices in an auction of the award files, by node. There may be none."""
        own = self.posted_prices[self.posted_prices["auction"] == auction.name]
        return own.set_index("location")["price"]

    @property
    def month(self) -> str:
        return self.settings.month

    @property
    def months(self) -> list[str]:
        """The months that have an auction to settle and peak loads to share it by."""
        dated = set(self.peak_loads["month"])
        every = {month for auction in self.auctions for month in auction.term.months}
        return sorted(every if "" in dated else every & dated)

    @cached_property
    def settled(self) -> list[Auction]:
        """The auctions whose terms include the month (III.C.7)."""
        return [auction for auction in self.auctions if self.month in auction.term]

    @cached_property
    def needed(self) -> list[Auction]:
        """Those, and the earlier auctions whose awards they take as held."""
        needed: list[Auction] = []
        for auction in reversed(self.auctions):
            feeds = (a.hours == auction.hours and a.term.overlaps(auction.term) for a in needed)
            if self.month in auction.term or any(feeds):
                needed.insert(0, auction)
        return needed

    def before(self, auction: Auction) -> list[Auction]:
        """The earlier auctions with the same hours and an overlapping term."""
        earlier = self.needed[: self.needed.index(auction)]
        return [a for a in earlier if a.hours == auction.hours and a.term.overlaps(auction.term)]

    def in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows in the order of the month's auctions."""
        order = {auction.name: position for position, auction in enumerate(self.settled)}
        return table.sort_values("auction", key=lambda names: names.map(order), kind="stable")

    def unbuilt(self, month: str) -> frozenset[str]:
        """The upgrades that are not in service on the first day of a month (III.C.8)."""
        return frozenset(self.upgrades["upgrade"][self.upgrades["in_service"] > f"{month}-01"])

    @cached_property
    def network_without(self) -> Callable[[frozenset[str]], Network]:
        """The network less some upgrades. Few are kept, since each holds its outage factors."""
        return lru_cache(3)(partial(without, self.network, self.upgrades))

    def term_networks(self, auction: Auction) -> list[Network]:
        """The distinct networks of an auction's months, the first month's first."""
        built = self.network_without(self.unbuilt(auction.start))
        return list(dict.fromkeys(built.during(auction.term, m) for m in auction.term.months))

    @property
    def arr_test(self) -> str:
        """What the network tables call the month's test of the ARRs."""
        return f"ARRs, {self.month}"

    @cached_property
    def month_network(self) -> Network:
        """The network on which the month's ARRs are tested."""
        return self.network_without(self.unbuilt(self.month)).during(self.month)

    @cached_property
    def stranded(self) -> Bools:
        """The buses that a change or a planned outage cuts off in the month."""
        return self.network.during(self.month).stranded

    @cached_property
    def awaiting(self) -> Bools:
        """The buses that only a branch not yet built would join to the rest."""
        islands = self.network.during(self.month).grid().island, self.month_network.grid().island
        one_day, today = (island == self._main_island(island) for island in islands)
        return one_day & ~today

    def _main_island(self, island: Ints) -> int:
        """The one with the most load, among those that have both load and capacity if any do."""
        connected = ~self.stranded
        load_mw = np.bincount(island, connected * (self.load_mw + 1e-6))
        if len(load_mw) == 1:
            return 0
        capacity_mw = self.locations.spread(self.units["location"], self.units["capacity_mw"])
        has_capacity = np.bincount(island, connected * capacity_mw) > 0
        has_load = np.bincount(island, connected * self.load_mw) > 0
        return int(np.lexsort((-load_mw, ~(has_capacity & has_load)))[0])

    @cached_property
    def limits(self) -> Limits:
        return self.month_network.limits()

    @cached_property
    def locations(self) -> Locations:
        return self.month_network.locations(self.month)

    @cached_property
    def load_mw(self) -> Floats:
        return self.network.load_mw(self.month)

    @cached_property
    def areas(self) -> pd.Series:
        return areas_of(self.network, self.locations)

    def between_islands(self, rights: pd.DataFrame) -> Bools:
        """The paths that the month's network cannot carry."""
        return self.locations.between_islands(rights, self.month_network.grid())

    def areas_at(self, locations: Iterable[str]) -> np.ndarray:
        return self.areas.to_numpy()[self.locations.index(locations)]

    @cached_property
    def external_nodes(self) -> pd.Index:
        return pd.Index(self.network.buses.loc[self.network.buses["external"], "bus"])

    @cached_property
    def units(self) -> pd.DataFrame:
        """The month's generators and tie lines, with the season's `capacity_mw`."""
        rows = covering(self.generators, self.month)
        return rows.assign(capacity_mw=rows[f"{self.settings.season}_mw"])

    @cached_property
    def peaks(self) -> pd.DataFrame:
        return for_month(self.peak_loads, self.month, ["holder", "zone"])

    @cached_property
    def zone_load_mw(self) -> pd.Series:
        """For an estimate: the sum of the peak loads in each Load Zone that has any."""
        load_mw = self.peaks.groupby("zone")["peak_mw"].sum().reindex(LOAD_ZONES).astype(float)
        return load_mw[load_mw > 0]

    @cached_property
    def nema_peaks_mw(self) -> pd.Series:
        """Each LSE's peak load in NEMA."""
        return self.peaks[self.peaks["zone"] == self.settings.nema].set_index("holder")["peak_mw"]

    @cached_property
    def reservations(self) -> pd.DataFrame:
        """The month's through-or-out service, with the External Node as `area`."""
        rows = covering(self.through_or_out, self.month)
        if self.model is None:
            return rows.assign(area=rows["location"])
        return rows.assign(area=self.areas_at(rows["location"]))


def areas_of(network: Network, locations: Locations) -> pd.Series:
    """For each location, the Load Zone or External Node that holds all of it, or ''.

    III.C.6, Step 2 gathers ARR value in these areas.
    """
    buses = network.buses
    codes, names = pd.factorize(buses["bus"].where(buses["external"], buses["zone"]))
    members, first = codes[locations.weights.indices], locations.weights.indptr[:-1]
    low, high = np.minimum.reduceat(members, first), np.maximum.reduceat(members, first)
    return pd.Series(np.where(low == high, names[low], ""), index=locations.names, dtype=object)
