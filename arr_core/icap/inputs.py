"""A NYISO ICAP study's checked inputs, for the Capability Period of the month reported."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from arr_core.icap.areas import Tree
from arr_core.icap.calendars import capability_period
from arr_core.icap.settings import TYPES, Auction, IcapSettings
from arr_core.periods import Term, first_day
from arr_core.study.tables import Table

KW_PER_MW = 1000
# MW below this are arithmetic noise.
TINY_MW = 1e-7
# Holders that are no Market Participant.
NO_LSE = "(no LSE)"
SCHEDULE_1 = "(Rate Schedule 1)"
ISO = "(ISO)"

Row = dict[str, Any]


def frame(rows: Iterable[Mapping[str, Any]], columns: str) -> pd.DataFrame:
    """A result table. `columns` lists names with spaces between, `name:type` where not text."""
    kinds = {"": object, "f": float, "i": int, "b": bool}
    types = {n: kinds[kind] for n, _, kind in (part.partition(":") for part in columns.split())}
    listed = list(rows)
    return pd.DataFrame(
        {name: pd.Series([row[name] for row in listed], dtype=kind) for name, kind in types.items()}
    )


@dataclass(frozen=True)
class Unit:
    """A resource as the auctions see it. `area` is where it counts, and `source` the external
    area whose limit it uses, if any. An unmitigated unit's `price_cap` is infinite."""

    supplier: str
    area: str
    ucap_mw: float
    price_cap: float
    source: str
    qualified: str

    @property
    def mitigated(self) -> bool:
        return math.isfinite(self.price_cap)

    def qualified_for(self, month: str) -> bool:
        """Whether it qualified in time for the month's auctions."""
        return self.qualified < first_day(month).isoformat()


@dataclass(frozen=True, eq=False)
class Inputs:
    """`offers` and `bids` hold each auction's own rows, with the month of each filled in."""

    settings: IcapSettings
    offers: dict[str, Table]
    bids: dict[str, Table]
    areas: pd.DataFrame
    districts: pd.DataFrame
    lse_loads: pd.DataFrame
    load_shifts: pd.DataFrame
    resources: pd.DataFrame
    external_areas: pd.DataFrame
    udrs: pd.DataFrame
    bilaterals: pd.DataFrame
    deratings: pd.DataFrame
    external_failures: pd.DataFrame
    post_spot_offers: pd.DataFrame
    surplus_forecasts: pd.DataFrame

    @property
    def month(self) -> str:
        return self.settings.month

    @cached_property
    def period(self) -> Term:
        return capability_period(self.month, self.settings.calendar)

    @cached_property
    def auctions(self) -> list[Auction]:
        return period_auctions(self.settings)

    def of_type(self, kind: str) -> list[Auction]:
        return [auction for auction in self.auctions if auction.type == kind]

    @cached_property
    def spots(self) -> dict[str, Auction]:
        """The months that are settled, each with its Spot Market Auction."""
        return {str(auction.month): auction for auction in self.of_type("spot")}

    @cached_property
    def tree(self) -> Tree:
        return Tree(dict(zip(self.areas["area"], self.areas["parent"], strict=True)))

    @property
    def city(self) -> str:
        return self.settings.new_york_city or "NYC"

    @property
    def island(self) -> str:
        return self.settings.long_island or "LI"

    @cached_property
    def in_city(self) -> list[str]:
        return self.tree.inside(self.city)

    @cached_property
    def units(self) -> dict[str, Unit]:
        """5.10, 5.11.4: external capacity counts for the state alone, unless it is deliverable
        to UDRs, which place it in their Locality."""
        delivered_to = dict(zip(self.udrs["udr"], self.udrs["area"], strict=True))
        units = {}
        for row in self.resources.itertuples():
            area, source = row.area, ""
            if row.udr and row.deliverable:
                area = delivered_to[row.udr]
            elif row.area not in self.tree.parent:
                area, source = self.tree.state, row.area
            caps = [] if math.isnan(row.price_cap) else [row.price_cap]
            if not math.isnan(row.annual_price_cap):
                # Rounded down, so that twelve months never pay more than the year's cap.
                caps.append(math.floor(row.annual_price_cap * 100 / 12 + 1e-9) / 100)
            cap = min(caps, default=math.inf)
            units[row.resource] = Unit(row.supplier, area, row.ucap_mw, cap, source, row.qualified)
        return units

    @cached_property
    def external_limits(self) -> list[tuple[set[str], float]]:
        """5.10: each limit with the external areas under it; the limit on them all comes last."""
        rows = self.external_areas
        limits = [({row.area}, row.limit_mw) for row in rows.dropna().itertuples()]
        if self.settings.external_limit_mw is not None:
            limits.append((set(rows["area"]), self.settings.external_limit_mw))
        return limits

    def authorized_mw(self, month: str, found: str = "before_spot") -> dict[str, float]:
        rows = self.deratings
        rows = rows[(rows["month"] == month) & (rows["found"] == found)]
        return dict(zip(rows["resource"], rows["authorized_mw"], strict=True))


def period_auctions(settings: IcapSettings) -> list[Auction]:
    """The auctions of the reported month's Capability Period, by type and then month.

    5.14.1(a) gives every month a spot auction, so the reported month has one even with no offers.
    """
    period = capability_period(settings.month, settings.calendar)
    auctions = []
    for auction in settings.auctions:
        if (month := auction.month or settings.month) in period:
            start = period.start if auction.type == "capability_period" else month
            auctions.append(auction.model_copy(update={"month": start}))
    if not any(a.type == "spot" and a.month == settings.month for a in auctions):
        name = f"(spot {settings.month})"
        auctions.append(Auction(name=name, type="spot", month=settings.month))
    return sorted(auctions, key=lambda auction: (TYPES.index(auction.type), auction.month))
