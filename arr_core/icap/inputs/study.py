"""A NYISO ICAP study's checked inputs, for the Capability Period of the month reported."""

import math
import re
from dataclasses import dataclass, fields
from datetime import date, timedelta
from functools import cached_property

import pandas as pd

from arr_core.app.files.tables import Table
from arr_core.engine.demand_curves import Tree
from arr_core.engine.periods import Term, first_day
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.settings import TYPES, Auction, IcapSettings

KW_PER_MW = 1000
# 5.13.2: the Capability Period Auction is at least this many days before its period.
STRIP_NOTICE_DAYS = 30
# Holders that are no Market Participant.
NO_LSE = "(no LSE)"
OTHER_LSES = "(other LSEs)"
SCHEDULE_1 = "(Rate Schedule 1)"
ISO = "(ISO)"
# The words, in capitals and without spaces or marks, by which each Locality is known.
CITY_NAME = "(NYC|(NEWYORK|NY|IN)CITY|(LBMP)?(LOAD)?(ZONE)?J)+(LOCALITY)?"
ISLAND_NAME = "(LI|LONGISLAND|LONGIL|(LBMP)?(LOAD)?(ZONE)?K)+(LOCALITY)?"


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

    def qualified_for(self, auction: Auction) -> bool:
        """Whether it had qualified by the day of the auction."""
        return self.qualified <= held_on(auction)


_UNIT_COLUMNS = [field.name for field in fields(Unit)]


@dataclass(frozen=True, eq=False)
class Inputs:
    """`offers` and `bids` hold each auction's own rows, with the month of each filled in.

    An outlook, which has area totals in place of resources, has `outlook_areas`, the table that
    they come from. `offered_in_other_periods` has the `resource`, `start` and `end` of
    each offer in an auction that is not cleared. A row of `bilaterals` may be a part of a contract,
    whose own first month is `term_start`.
    """

    settings: IcapSettings
    offers: dict[str, Table]
    bids: dict[str, Table]
    offered_in_other_periods: pd.DataFrame
    outlook_areas: Table | None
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
    supply_changes: pd.DataFrame
    posted_prices: pd.DataFrame
    supplier_ucap: pd.DataFrame
    contracts: pd.DataFrame
    # The rows of `areas` for every month.
    every_area: pd.DataFrame
    # For an outlook with posted prices: the study before a scenario's changes.
    before: "Inputs | None" = None

    @property
    def month(self) -> str:
        return self.settings.month

    @property
    def is_what_if(self) -> bool:
        return bool(self.settings.changes or self.settings.base)

    @cached_property
    def period(self) -> Term:
        return capability_period(self.month, self.settings.calendar)

    @cached_property
    def auctions(self) -> list[Auction]:
        return period_auctions(self.settings)

    @cached_property
    def monthly_days(self) -> list[tuple[str, str]]:
        """The month and the day held of every Monthly Auction, in any period."""
        monthly = (a for a in dated_auctions(self.settings) if a.type == "monthly")
        return [(str(auction.month), held_on(auction)) for auction in monthly]

    def of_type(self, kind: str) -> list[Auction]:
        return [auction for auction in self.auctions if auction.type == kind]

    @cached_property
    def spots(self) -> dict[str, Auction]:
        """The months that are settled, each with its Spot Market Auction."""
        return {str(auction.month): auction for auction in self.of_type("spot")}

    @cached_property
    def tree(self) -> Tree:
        return Tree(dict(zip(self.areas["area"], self.areas["parent"], strict=True)))

    @cached_property
    def city(self) -> str:
        return self.settings.new_york_city or self._locality(CITY_NAME, "NYC")

    @cached_property
    def island(self) -> str:
        return self.settings.long_island or self._locality(ISLAND_NAME, "LI")

    def _locality(self, pattern: str, usual: str) -> str:
        """The one area with such a name. Otherwise the usual name, which may be no area's."""
        taken = (self.settings.new_york_city, self.settings.long_island)
        found = [
            area
            for area in self.tree.parent
            if area not in taken and re.fullmatch(pattern, re.sub(r"[\W_]", "", area.upper()))
        ]
        return found[0] if len(found) == 1 else usual

    @cached_property
    def district_forecasts_mw(self) -> pd.Series:
        """5.10: last year's peak times growth. Without `districts`, loads are forecasts already."""
        if self.districts.empty:
            return self.lse_loads.groupby("district")["peak_mw"].sum()
        given = self.districts.set_index("district")
        return given["peak_mw"] * given["growth_factor"]

    @cached_property
    def lse_forecasts_mw(self) -> pd.Series:
        """5.11.1: each row of `lse_loads` has its share of its district's forecast."""
        loads = self.lse_loads
        share = loads["peak_mw"] / loads.groupby("district")["peak_mw"].transform("sum")
        return (share * loads["district"].map(self.district_forecasts_mw).astype(float)).fillna(0.0)

    @property
    def has_holders(self) -> bool:
        """Whether an outlook names an LSE or a supplier to bill."""
        return any(map(len, (self.lse_loads, self.supplier_ucap, self.contracts)))

    @cached_property
    def area_figures(self) -> pd.DataFrame:
        """`areas` by name, from the state inwards, with its LSEs' forecasts as `load_mw`. Those
        fill an empty peak, and the reserve margin gives the state's ratio (5.10)."""
        areas, loads = self.areas.set_index("area").loc[self.tree.outside_in], self.lse_loads
        forecast_mw = self.lse_forecasts_mw
        areas["load_mw"] = [
            forecast_mw[loads["area"].isin(self.tree.inside(area))].sum() for area in areas.index
        ]
        areas["peak_mw"] = areas["peak_mw"].fillna(areas["load_mw"])
        if (margin := self.settings.installed_reserve_margin) is not None:
            areas.loc[self.tree.state, "requirement_ratio"] = 1 + margin
        return areas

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

    def authorized_mw(self, month: str) -> dict[str, float]:
        """5.14.2: what each resource may supply, if found derated before the spot auction."""
        return self._authorized_mw.get(month, {})

    @cached_property
    def _authorized_mw(self) -> dict[str, dict[str, float]]:
        known = self.deratings[self.deratings["found"] == "before_spot"].set_index("resource")
        return {month: mw.to_dict() for month, mw in known.groupby("month")["authorized_mw"]}

    @cached_property
    def unit_table(self) -> pd.DataFrame:
        """`units`, indexed by resource."""
        table = pd.DataFrame(map(vars, self.units.values()), list(self.units), _UNIT_COLUMNS)
        return table.astype({"ucap_mw": float, "price_cap": float})

    def is_resale(self, resource: str, seller: str) -> bool:
        return not resource or seller not in ("", self.units[resource].supplier)

    def before_period(self, auction: Auction) -> bool:
        return held_on(auction) < self.period.start

    def submitted_mw(self, rows: pd.DataFrame) -> pd.Series:
        """The MW in the study for each row's `auction` and `offer`, in the month reported."""
        sizes = {
            (auction.name, row.offer): row.mw
            for auction in self.auctions
            for row in self.offers[auction.name].rows.itertuples()
            if row.month == self.month or auction.type == "capability_period"
        }
        keys = zip(rows["auction"], rows["offer"], strict=True)
        return pd.Series([sizes.get(key, 0.0) for key in keys], rows.index, dtype=float)


def held_on(auction: Auction) -> str:
    """The day of an auction. With no `held`, it is the last day before its month."""
    return str(auction.held or first_day(str(auction.month)) - timedelta(days=1))


def failure_spans(failures: pd.DataFrame) -> pd.DataFrame:
    """With the hours, from the calendar's first day, at which each failure `begins` and `ends`.

    One with no next delivery is over, at the latest, when another begins in a later month.
    """

    def hours(side: str, default: float) -> pd.Series:
        days = failures[f"{side}_delivery"]
        number = days[days != ""].map(lambda day: date.fromisoformat(day).toordinal())
        return (number.astype(float) * 24 + failures[f"{side}_hour"]).astype(float).fillna(default)

    spans = failures.assign(begins=hours("last", -math.inf), ends=hours("next", math.inf))
    spans = spans.sort_values(["resource", "begins", "ends"])
    spans["begins_in"] = [day[:7] for day in spans["last_delivery"]]
    following = spans.groupby("resource")[["begins", "begins_in"]].shift(-1)
    in_later_month = following["begins"].notna() & (following["begins_in"] != spans["begins_in"])
    is_open = spans["next_delivery"] == ""
    return spans.assign(ends=spans["ends"].mask(is_open & in_later_month, following["begins"]))


def per_mw_holder(kind: str, area: str) -> str:
    """The name under which an outlook bills 1 MW of `peak_load`, or pays 1 MW of `ucap`."""
    return f"1 MW of {'UCAP' if kind == 'ucap' else 'peak load'} in {area}"


def sold_twice(resource: str, month: str, mw: float, left_mw: float) -> str:
    return (
        f"'{resource}' would be sold twice: this is {mw:,.2f} MW, but other contracts, awards and "
        f"offers leave {max(left_mw, 0):,.2f} MW of its UCAP in {month} (5.13.1)"
    )


def dated_auctions(settings: IcapSettings) -> list[Auction]:
    """Every auction listed, with its first month.

    5.13.2, 5.13.3: one with no date is held as late as the tariff allows. That is before its month
    and no later than the auctions that must follow it. A Capability Period Auction is also 30 days
    before its period.
    """
    auctions = []
    for auction in settings.auctions:
        month = auction.month or settings.month
        if auction.type == "capability_period":
            month = capability_period(month, settings.calendar).start
        auctions.append(auction.model_copy(update={"month": month}))

    def last_day(auction: Auction) -> date:
        notice = timedelta(STRIP_NOTICE_DAYS if auction.type == "capability_period" else 1)
        end = capability_period(str(auction.month), settings.calendar).end
        later = [
            other.held
            for other in auctions
            if other.held
            and TYPES.index(other.type) > TYPES.index(auction.type)
            and str(auction.month) <= str(other.month) <= end
        ]
        return min([first_day(str(auction.month)) - notice, *later])

    return [a.model_copy(update={"held": a.held or last_day(a)}) for a in auctions]


def period_auctions(settings: IcapSettings) -> list[Auction]:
    """The auctions of the reported month's Capability Period, by type and then as held.

    5.14.1(a) gives every month a spot auction, so the reported month has one even with no offers.
    """
    period = capability_period(settings.month, settings.calendar)
    auctions = [a for a in dated_auctions(settings) if str(a.month) in period]
    if not any(a.type == "spot" and a.month == settings.month for a in auctions):
        name = f"(spot {settings.month})"
        auctions.append(Auction(name=name, type="spot", month=settings.month))

    def order(auction: Auction) -> tuple[int, str, str]:
        # Each month's spot auction stands alone, so their dates do not matter to one another.
        day = "" if auction.type == "spot" else held_on(auction)
        return TYPES.index(auction.type), day, str(auction.month)

    return sorted(auctions, key=order)
