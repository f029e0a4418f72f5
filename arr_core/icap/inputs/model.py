"""A NYISO ICAP study's checked inputs, for the Capability Period of the month reported."""

import math
import re
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from types import SimpleNamespace as Record
from typing import NamedTuple

import pandas as pd

from arr_core.app.files.tables import Table
from arr_core.engine.arrays import stack
from arr_core.engine.demand_curves import Tree
from arr_core.engine.periods import EARLIEST, LATEST, Term
from arr_core.icap.inputs.calendars import (
    capability_period,
    dated_auctions,
    held_on,
    period_auctions,
)
from arr_core.icap.inputs.frames import (
    by_month,
    indexed_records,
    pro_rata,
    records,
)
from arr_core.icap.inputs.settings import Auction, IcapSettings

KW_PER_MW = 1000
# Holders that are not Market Participants.
NO_LSE = "(no LSE)"
OTHER_LSES = "(other LSEs)"
SCHEDULE_1 = "(Rate Schedule 1)"
ISO = "(ISO)"
SUPPLIER_KEYS = ["month", "supplier", "area"]
# The names by which each Locality is known, in capitals and without spaces or punctuation.
_CITY_NAMES = "(NYC|(NEWYORK|NY|IN)CITY|(LBMP)?(LOAD)?(ZONE)?J)+(LOCALITY)?"
_ISLAND_NAMES = "(LI|LONGISLAND|LONGIL|(LBMP)?(LOAD)?(ZONE)?K)+(LOCALITY)?"


class Unit(NamedTuple):
    """A resource as the auctions see it."""

    supplier: str
    # The innermost area whose requirement it counts toward.
    area: str
    ucap_mw: float
    # Infinite unless the unit is mitigated.
    price_cap: float
    # The external area whose limit it uses, or "".
    source: str
    # The day on which it qualified, or "" if it was always qualified.
    qualified: str

    @property
    def mitigated(self) -> bool:
        """Whether the unit has a price cap."""
        return math.isfinite(self.price_cap)

    def qualified_for(self, auction: Auction) -> bool:
        """Return whether the unit had qualified by the day of the auction."""
        return self.qualified <= held_on(auction)


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """The study's settings and tables, with the figures that follow directly from them.

    Those figures are worked out once and then shared, so a caller must not change them.
    """

    settings: IcapSettings
    # Whether the study is a scenario: it has `changes`, or a base.
    what_if: bool
    # By auction, its own rows with the month of each filled in.
    offers: dict[str, Table]
    bids: dict[str, Table]
    # The `resource`, `start` and `end` of each offer in an auction that is not cleared.
    offered_in_other_periods: pd.DataFrame
    # The table that an outlook's area totals come from. It is None in a study with resources.
    outlook_areas: Table | None
    areas: pd.DataFrame
    districts: pd.DataFrame
    lse_loads: pd.DataFrame
    load_shifts: pd.DataFrame
    resources: pd.DataFrame
    external_areas: pd.DataFrame
    udrs: pd.DataFrame
    # A row may be only a part of a contract, so `term_start` keeps the contract's first month.
    bilaterals: pd.DataFrame
    deratings: pd.DataFrame
    external_failures: pd.DataFrame
    post_spot_offers: pd.DataFrame
    surplus_forecasts: pd.DataFrame
    supply_changes: pd.DataFrame
    posted_prices: pd.DataFrame
    supplier_ucap: pd.DataFrame
    contracts: pd.DataFrame
    # The rows of `areas` for all months, not only for the one reported.
    every_area: pd.DataFrame
    # For an outlook with posted prices: the study before a scenario's changes.
    base: "Inputs | None" = None

    @property
    def month(self) -> str:
        """The month reported."""
        return self.settings.month

    @cached_property
    def period(self) -> Term:
        """The Capability Period that holds the month reported."""
        return capability_period(self.month, self.settings.calendar)

    @cached_property
    def auctions(self) -> list[Auction]:
        """The period's auctions, in the order in which they clear."""
        return period_auctions(self.settings)

    def auctions_of_type(self, auction_type: str) -> list[Auction]:
        """Return the period's `capability_period`, `monthly` or `spot` auctions."""
        return [auction for auction in self.auctions if auction.type == auction_type]

    @cached_property
    def spot_auctions(self) -> dict[str, Auction]:
        """The Spot Market Auctions by month. These are the months that are settled."""
        return {str(auction.month): auction for auction in self.auctions_of_type("spot")}

    @cached_property
    def monthly_days(self) -> list[tuple[str, str]]:
        """The month and the day held of every Monthly Auction, in any period."""
        return [
            (str(auction.month), held_on(auction))
            for auction in dated_auctions(self.settings)
            if auction.type == "monthly"
        ]

    def before_period(self, auction: Auction) -> bool:
        """Return whether the auction is held before the Capability Period begins."""
        return held_on(auction) < self.period.start

    @cached_property
    def tree(self) -> Tree:
        """Which area lies inside which."""
        return Tree(dict(zip(self.areas["area"], self.areas["parent"], strict=True)))

    def in_every_area_around(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return each row once for its own `area`, then once for each area around that."""
        rows = table.assign(area=table["area"].map(self.tree.around)).explode("area")
        return rows.astype({"area": table["area"].dtype})

    @cached_property
    def city(self) -> str:
        """The name of the New York City Locality. The study may have no such area."""
        return self.settings.new_york_city or self._area_named_like(_CITY_NAMES) or "NYC"

    @cached_property
    def island(self) -> str:
        """The name of the Long Island Locality. The study may have no such area."""
        return self.settings.long_island or self._area_named_like(_ISLAND_NAMES) or "LI"

    def _area_named_like(self, pattern: str) -> str | None:
        """Return the area whose name fits the pattern, if exactly one does."""
        taken = (self.settings.new_york_city, self.settings.long_island)
        found = []
        for area in self.tree.parent:
            letters = re.sub(r"[\W_]", "", area.upper())
            if area not in taken and re.fullmatch(pattern, letters):
                found.append(area)
        return found[0] if len(found) == 1 else None

    @cached_property
    def in_city(self) -> list[str]:
        """New York City and any areas inside it."""
        return self.tree.inside(self.city)

    @cached_property
    def loads_mw(self) -> dict[tuple[str, str, str], float]:
        """Last year's peak load, by LSE, innermost area and Transmission District."""
        return {(row.lse, row.area, row.district): row.peak_mw for row in records(self.lse_loads)}

    @cached_property
    def district_forecasts_mw(self) -> pd.Series:
        """Each district's forecast peak: last year's peak times its growth factor (5.10)."""
        if self.districts.empty:
            # Without a table of districts, the LSEs' loads are forecasts already.
            return self.lse_loads.groupby("district")["peak_mw"].sum()
        districts = self.districts.set_index("district")
        return districts["peak_mw"] * districts["growth_factor"]

    @cached_property
    def lse_forecasts_mw(self) -> pd.Series:
        """For each row of `lse_loads`, its share of its district's forecast (5.11.1)."""
        loads = self.lse_loads
        if loads.empty:
            return loads["peak_mw"]
        share = loads["peak_mw"] / loads.groupby("district")["peak_mw"].transform("sum")
        district_mw = loads["district"].map(self.district_forecasts_mw).astype(float)
        return (share * district_mw).fillna(0.0)

    @property
    def has_holders(self) -> bool:
        """Whether an outlook names an LSE or a supplier to bill."""
        return not (self.lse_loads.empty and self.supplier_ucap.empty and self.contracts.empty)

    @cached_property
    def area_figures(self) -> pd.DataFrame:
        """The areas by name, from the state inwards, with their LSEs' forecasts as `load_mw`.

        Those forecasts fill an empty peak, and the reserve margin gives the state's ratio (5.10).
        """
        areas = self.areas.set_index("area").loc[self.tree.outside_in]
        areas["load_mw"] = [
            self.lse_forecasts_mw[self.lse_loads["area"].isin(self.tree.inside(area))].sum()
            for area in areas.index
        ]
        areas["peak_mw"] = areas["peak_mw"].fillna(areas["load_mw"])
        margin = self.settings.installed_reserve_margin
        if margin is not None:
            areas.loc[self.tree.state, "requirement_ratio"] = 1 + margin
        return areas

    @cached_property
    def units(self) -> dict[str, Unit]:
        """The resources by name, each placed in the area where it counts (5.10, 5.11.4).

        External capacity counts for the state alone, unless it is deliverable to UDRs. Those place
        it in their Locality.
        """
        udr_areas = dict(zip(self.udrs["udr"], self.udrs["area"], strict=True))
        units = {}
        for row in records(self.resources):
            if row.udr and row.deliverable:
                area, source = udr_areas[row.udr], ""
            elif row.area in self.tree.parent:
                area, source = row.area, ""
            else:
                area, source = self.tree.state, row.area
            cap = _monthly_cap(row.price_cap, row.annual_price_cap)
            units[row.resource] = Unit(row.supplier, area, row.ucap_mw, cap, source, row.qualified)
        return units

    @cached_property
    def unit_table(self) -> pd.DataFrame:
        """The `units` as a table, indexed by resource."""
        table = pd.DataFrame(list(self.units.values()), list(self.units), list(Unit._fields))
        return table.astype({"ucap_mw": float, "price_cap": float})

    @cached_property
    def external_limits(self) -> list[tuple[set[str], float]]:
        """Each limit on imports, as its external areas and its MW (5.10). The total comes last."""
        limited = [row for row in records(self.external_areas) if not math.isnan(row.limit_mw)]
        limits = [({row.area}, row.limit_mw) for row in limited]
        if self.settings.external_limit_mw is not None:
            limits.append((set(self.external_areas["area"]), self.settings.external_limit_mw))
        return limits

    def authorized_mw(self, month: str) -> dict[str, float]:
        """Return what each resource may supply, if derated before the spot auction (5.14.2)."""
        return self._authorized_mw.get(month, {})

    @cached_property
    def _authorized_mw(self) -> dict[str, dict[str, float]]:
        known: dict[str, dict[str, float]] = {}
        for row in records(self.deratings):
            if row.found == "before_spot":
                known.setdefault(row.month, {})[row.resource] = row.authorized_mw
        return known

    @cached_property
    def failure_spans(self) -> pd.DataFrame:
        """The failures to deliver of the period's resources, as `_with_spans` gives them."""
        failures = self.external_failures
        return _with_spans(failures[failures["resource"].isin(self.units)])

    @cached_property
    def offer_records(self) -> dict[str, list[Record]]:
        """By auction, each of its offers, with its row in the file as `Index`."""
        return {name: indexed_records(offers.rows) for name, offers in self.offers.items()}

    def is_resale(self, resource: str, seller: str) -> bool:
        """Return whether an offer comes from anyone but the resource's own supplier."""
        return not resource or seller not in ("", self.units[resource].supplier)

    def submitted_mw(self, rows: pd.DataFrame) -> pd.Series:
        """Return the MW that the study gives each row's `auction` and `offer` for the month."""
        submitted = {}
        for auction in self.auctions:
            for offer in self.offer_records[auction.name]:
                if offer.month == self.month or auction.type == "capability_period":
                    submitted[auction.name, offer.offer] = offer.mw
        keys = zip(rows["auction"], rows["offer"], strict=True)
        return pd.Series([submitted.get(key, 0.0) for key in keys], rows.index, dtype=float)

    @cached_property
    def outlook_months(self) -> list[str]:
        """Every month from the first to the last that the period or an outlook's table names."""
        named = {self.period.start, self.period.end}
        named.update(self.every_area["start"], self.every_area["end"])
        named.update(self.supply_changes["start"])
        for month in self.posted_prices["month"]:
            # A posted price speaks for the rest of its season.
            named.update([month, capability_period(month, self.settings.calendar).end])
        named -= {EARLIEST, LATEST}
        return Term(min(named), max(named)).months

    @cached_property
    def area_months(self) -> pd.DataFrame:
        """The `areas_in` an outlook's months."""
        return self.areas_in(self.outlook_months)

    def areas_in(self, months: list[str]) -> pd.DataFrame:
        """Return the areas by month, from the state inwards, each with its `row` in the file.

        A month is left out unless it has the same tree as the month reported, and a peak for each
        area.
        """
        rows = by_month(self.every_area, months)
        if rows["peak_mw"].hasnans:
            load_mw = rows["area"].map(self.area_figures["load_mw"])
            rows["peak_mw"] = rows["peak_mw"].fillna(load_mw.where(load_mw > 0))
        margin = self.settings.installed_reserve_margin
        if margin is not None:
            rows.loc[rows["parent"] == "", "requirement_ratio"] = 1 + margin

        fits = (rows["parent"] == rows["area"].map(self.tree.parent)) & rows["peak_mw"].notna()
        in_month = fits.groupby(rows["month"])
        rows = rows[in_month.transform("all") & (in_month.transform("size") == len(self.areas))]
        rows = rows.assign(place=rows["area"].map(self.tree.outside_in.index))
        return rows.sort_values(["month", "place"], ignore_index=True)

    @cached_property
    def suppliers_changes(self) -> pd.DataFrame:
        """The supply changes that name a supplier, if the study lists suppliers at all."""
        changes = self.supply_changes
        if self.supplier_ucap.empty:
            return changes[:0]
        return changes[changes["supplier"] != ""]

    @cached_property
    def supplier_months(self) -> pd.DataFrame:
        """Each supplier's UCAP by month and area, after its own entries and retirements."""
        changes = self.suppliers_changes.rename(columns={"mw": "ucap_mw"})
        owned = stack([self.supplier_ucap, changes[list(self.supplier_ucap)]])
        rows = by_month(owned, self.outlook_months)
        return rows.groupby(SUPPLIER_KEYS, as_index=False)["ucap_mw"].sum()

    @cached_property
    def contract_months(self) -> pd.DataFrame:
        """Each contract by month, with the `kept_mw` that its supplier can back (5.13.1).

        A supplier's contracts in an area shrink together to its UCAP there.
        """
        rows = by_month(self.contracts, self.outlook_months)
        rows = rows.merge(self.supplier_months, how="left", on=SUPPLIER_KEYS)
        room_mw = rows["ucap_mw"].fillna(0.0).where(rows["supplier"] != "")
        group = rows.groupby(SUPPLIER_KEYS).ngroup()
        return rows.assign(kept_mw=pro_rata(rows["mw"], group, room_mw))


def _monthly_cap(price_cap: float, annual_price_cap: float) -> float:
    """Return the lower of a unit's monthly cap and a twelfth of its annual cap (5.11.4)."""
    cap = math.inf if math.isnan(price_cap) else price_cap
    if not math.isnan(annual_price_cap):
        # Rounded down, so that twelve months never pay more than the year's cap.
        cap = min(cap, math.floor(annual_price_cap * 100 / 12 + 1e-9) / 100)
    return cap


def _with_spans(failures: pd.DataFrame) -> pd.DataFrame:
    """Return the failures to deliver, with the hour at which each `begins` and `ends`.

    Hours count from the calendar's first day, and `begins_in` is a month. A failure with no next
    delivery is over, at the latest, when the resource's next failure begins in a later month.
    """
    spans = failures.assign(
        begins=_hour_numbers(failures["last_delivery"], failures["last_hour"]).fillna(-math.inf),
        ends=_hour_numbers(failures["next_delivery"], failures["next_hour"]).fillna(math.inf),
    )
    spans = spans.sort_values(["resource", "begins", "ends"])
    spans["begins_in"] = [day[:7] for day in spans["last_delivery"]]
    following = spans.groupby("resource")[["begins", "begins_in"]].shift(-1)
    in_later_month = following["begins"].notna() & (following["begins_in"] != spans["begins_in"])
    is_open = spans["next_delivery"] == ""
    return spans.assign(ends=spans["ends"].mask(is_open & in_later_month, following["begins"]))


def _hour_numbers(days: pd.Series, hours: pd.Series) -> pd.Series:
    """Return the hours since the calendar's first day, or NaN where the day is empty."""
    ordinals = [date.fromisoformat(day).toordinal() if day else math.nan for day in days]
    return pd.Series(ordinals, days.index, dtype=float) * 24 + hours.astype(float)


def per_mw_holder(kind: str, area: str) -> str:
    """Return the name under which an outlook bills 1 MW of `peak_load` or pays 1 MW of `ucap`."""
    what = "UCAP" if kind == "ucap" else "peak load"
    return f"1 MW of {what} in {area}"
