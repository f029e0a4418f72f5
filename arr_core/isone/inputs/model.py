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
from arr_core.engine.periods import covering, for_month, overlapping
from arr_core.isone.inputs.iso_nodes import LOAD_ZONES
from arr_core.isone.inputs.settings import Auction, AwardedAuction, IsoneSettings
from arr_core.isone.rules.upgrade_network import without

RIGHT_COLUMNS = ["holder", "source", "sink", "mw", "start", "end"]


@dataclass(frozen=True, eq=False)
class Inputs:
    """An ISO-NE study's checked tables, each indexed by its file's row numbers.

    `bids` and `prices` have a table for each auction. With no `model`, the study is an estimate and
    its locations are ISO-NE's own nodes.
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
    # From the award files that the study's `results` key names.
    awarded: tuple[AwardedAuction, ...]
    ftr_awards: pd.DataFrame
    posted_prices: pd.DataFrame
    node_names: dict[str, str]
    # For messages only, so it does not keep a scenario from reusing a step.
    _files: dict[tuple[str, str], str]

    def file_of(self, table: str, auction: str = "") -> str:
        """Return what a message should call a table, or one auction's rows of it."""
        return self._files[table, auction] or table

    @property
    def network(self) -> Network:
        """Return the network with every upgrade built."""
        if self.model is None:
            raise AttributeError("an estimate has no network")
        return self.model

    @property
    def network_keys(self) -> NetworkSettings:
        """Return the `network` section of the study file."""
        return self.settings.network or NetworkSettings()

    @property
    def auctions(self) -> tuple[Auction, ...]:
        """Return all of the study's auctions, in the order in which they are held."""
        return (*self.awarded, *self.settings.auctions)

    def awards_of(self, auction: Auction) -> pd.DataFrame:
        """Return an auction's rows of the award files."""
        return self.ftr_awards.iloc[self._award_rows[auction.name]]

    @cached_property
    def _award_rows(self) -> dict[str, np.ndarray]:
        return self.ftr_awards.groupby("auction").indices

    def posted_of(self, auction: Auction) -> pd.Series:
        """Return ISO-NE's own nodal prices for an auction of the award files, if there are any."""
        rows = self.posted_prices[self.posted_prices["auction"] == auction.name]
        return rows.set_index("location")["price"]

    @property
    def month(self) -> str:
        """Return the month being settled."""
        return self.settings.month

    @property
    def months(self) -> list[str]:
        """Return the months that have an auction to settle and peak loads to share it by."""
        sold = {month for auction in self.auctions for month in auction.term.months}
        with_loads = set(self.peak_loads["month"])
        # A peak load with no month applies to every month.
        if "" in with_loads:
            return sorted(sold)
        return sorted(sold & with_loads)

    @cached_property
    def settled(self) -> list[Auction]:
        """Return the auctions whose terms include the month (III.C.7)."""
        return [auction for auction in self.auctions if self.month in auction.term]

    @cached_property
    def needed(self) -> list[Auction]:
        """Return the `settled` auctions, and the earlier ones whose awards they take as held."""
        needed: list[Auction] = []
        for auction in reversed(self.auctions):
            if self.month in auction.term or any(auction.overlaps(later) for later in needed):
                needed.insert(0, auction)
        return needed

    def before(self, auction: Auction) -> list[Auction]:
        """Return the earlier auctions with the same hours and an overlapping term."""
        earlier = self.needed[: self.needed.index(auction)]
        return [other for other in earlier if other.overlaps(auction)]

    @cached_property
    def holdings_by_auction(self) -> dict[str, pd.DataFrame]:
        """Return the holdings in the hours and term of each needed auction with bids."""
        rights = self.holdings[RIGHT_COLUMNS]
        return {
            auction.name: overlapping(rights[self.holdings["hours"] == auction.hours], auction.term)
            for auction in self.needed
            if auction.bids
        }

    def in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows in the order of the month's auctions."""
        order = {auction.name: position for position, auction in enumerate(self.settled)}
        return table.sort_values("auction", key=lambda names: names.map(order), kind="stable")

    def unbuilt(self, month: str) -> frozenset[str]:
        """Return the upgrades that are not in service on the first day of a month (III.C.8)."""
        in_service = zip(self.upgrades["upgrade"], self.upgrades["in_service"], strict=True)
        return frozenset(upgrade for upgrade, day in in_service if day > f"{month}-01")

    @cached_property
    def network_without(self) -> Callable[[frozenset[str]], Network]:
        """Return a function that gives the network without some upgrades.

        It remembers only a few networks, since each holds its outage factors.
        """
        return lru_cache(3)(partial(without, self.network, self.upgrades))

    @cached_property
    def network_without_load(self) -> dict[str, list[object]]:
        """Return all of the network that bears on an auction with bids, by its first month."""
        starts = {auction.start for auction in self.needed if auction.bids}
        return {start: self.network.without_load([start]) for start in starts}

    def term_networks(self, auction: Auction) -> list[Network]:
        """Return the distinct networks of an auction's months, in order."""
        built = self.network_without(self.unbuilt(auction.start))
        networks = [built.during(auction.term, month) for month in auction.term.months]
        return list(dict.fromkeys(networks))

    @property
    def arr_test(self) -> str:
        """Return what the column `used_for` calls the month's test of the ARRs."""
        return f"ARRs, {self.month}"

    @cached_property
    def month_network(self) -> Network:
        """Return the network on which the month's ARRs are tested."""
        return self.network_without(self.unbuilt(self.month)).during(self.month)

    @cached_property
    def stranded(self) -> Bools:
        """Mark the buses that a change or a planned outage cuts off in the month."""
        return self.network.during(self.month).stranded

    @cached_property
    def awaiting_upgrade(self) -> Bools:
        """Mark the buses that only a branch not yet built would join to the rest."""
        island_once_built = self.network.during(self.month).grid().island
        island_now = self.month_network.grid().island
        joined_once_built = island_once_built == self._main_island(island_once_built)
        joined_now = island_now == self._main_island(island_now)
        return joined_once_built & ~joined_now

    @cached_property
    def cut_off(self) -> Bools:
        """Mark the buses that an outage or an unbuilt upgrade leaves with no ARRs."""
        return self.stranded | self.awaiting_upgrade

    def _main_island(self, island: Ints) -> int:
        """Return the island with most load, among those with both load and capacity if any has."""

        def by_island(mw: Floats) -> np.ndarray:
            return np.bincount(island, np.where(self.stranded, 0.0, mw))

        # The tiny load at every bus makes the number of buses decide between equal loads.
        load_mw = by_island(self.load_mw + 1e-6)
        if len(load_mw) == 1:
            return 0
        capacity_mw = self.locations.spread(self.units["location"], self.units["capacity_mw"])
        has_both = (by_island(capacity_mw) > 0) & (by_island(self.load_mw) > 0)
        best_first = np.lexsort((-load_mw, ~has_both))
        return int(best_first[0])

    @cached_property
    def limits(self) -> Limits:
        """Return the limits that the month's ARRs must meet."""
        return self.month_network.limits()

    @cached_property
    def locations(self) -> Locations:
        """Return the buses, zones, hubs and nodes, weighted for the month."""
        return self.month_network.locations(self.month)

    @cached_property
    def load_mw(self) -> Floats:
        """Return the model's load at each bus in the month."""
        return self.network.load_mw(self.month)

    @cached_property
    def areas(self) -> pd.Series:
        """Return each location's Load Zone or External Node."""
        return areas_of(self.network, self.locations)

    def between_islands(self, rights: pd.DataFrame) -> Bools:
        """Mark the paths that the month's network cannot carry."""
        return self.locations.between_islands(rights, self.month_network.grid())

    def areas_at(self, locations: Iterable[str]) -> np.ndarray:
        """Return the Load Zone or External Node of each of these locations."""
        return self.areas.to_numpy()[self.locations.index(locations)]

    @cached_property
    def external_nodes(self) -> pd.Index:
        return pd.Index(self.network.buses.loc[self.network.buses["external"], "bus"])

    @cached_property
    def units(self) -> pd.DataFrame:
        """Return the month's generators and tie lines, with the season's `capacity_mw`."""
        rows = covering(self.generators, self.month)
        return rows.assign(capacity_mw=rows[f"{self.settings.season}_mw"])

    @cached_property
    def peaks(self) -> pd.DataFrame:
        """Return each LSE's peak load in each zone, for the month."""
        return for_month(self.peak_loads, self.month, ["holder", "zone"])

    @cached_property
    def zone_load_mw(self) -> pd.Series:
        """Return the sum of the peak loads in each Load Zone that has any, for an estimate."""
        load_mw = self.peaks.groupby("zone")["peak_mw"].sum().reindex(LOAD_ZONES).astype(float)
        return load_mw[load_mw > 0]

    @cached_property
    def nema_peaks_mw(self) -> pd.Series:
        """Return each LSE's peak load in NEMA."""
        return self.peaks[self.peaks["zone"] == self.settings.nema].set_index("holder")["peak_mw"]

    @cached_property
    def reservations(self) -> pd.DataFrame:
        """Return the month's through-or-out service, with the External Node as `area`."""
        rows = covering(self.through_or_out, self.month)
        if self.model is None:
            return rows.assign(area=rows["location"])
        return rows.assign(area=self.areas_at(rows["location"]))


def areas_of(network: Network, locations: Locations) -> pd.Series:
    """Return the Load Zone or External Node that holds all of each location, or '' if none does.

    III.C.6, Step 2 gathers ARR value in these areas.
    """
    buses = network.buses
    bus_area, names = pd.factorize(buses["bus"].where(buses["external"], buses["zone"]))
    # A location lies in one area if its buses' lowest and highest area numbers are the same.
    member_area = bus_area[locations.weights.indices]
    first_member = locations.weights.indptr[:-1]
    lowest = np.minimum.reduceat(member_area, first_member)
    highest = np.maximum.reduceat(member_area, first_member)
    return pd.Series(np.where(lowest == highest, names[lowest], ""), locations.names, dtype=object)
