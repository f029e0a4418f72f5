"""Capability Periods, and the day on which each auction is held."""

from datetime import date, timedelta

from arr_core.engine.periods import Term, first_day
from arr_core.icap.inputs.settings import AUCTION_TYPES, Auction, IcapSettings

# The Capability Period Auction is held at least this many days before its period (5.13.2).
PERIOD_AUCTION_NOTICE_DAYS = 30


def summer(year: int, calendar: str) -> Term:
    """Return a year's Summer Capability Period (2.17).

    The tariff has June to September, but starts 2003 in May. The market now uses May to October.
    """
    if calendar == "current":
        first, last = 5, 10
    elif year == 2003:
        first, last = 5, 9
    else:
        first, last = 6, 9
    return Term(f"{year:04d}-{first:02d}", f"{year:04d}-{last:02d}")


def capability_period(month: str, calendar: str) -> Term:
    """Return the summer that holds the month, or else the winter between two summers (2.17)."""
    year = int(month[:4])
    this_summer = summer(year, calendar)
    if month in this_summer:
        return this_summer
    if month < this_summer.start:
        year -= 1
    summer_to_summer = Term(summer(year, calendar).end, summer(year + 1, calendar).start).months
    return Term(summer_to_summer[1], summer_to_summer[-2])


def held_on(auction: Auction) -> str:
    """Return the day of an auction. With no `held`, it is the last day before its month."""
    return str(auction.held or first_day(str(auction.month)) - timedelta(days=1))


def sells_first(auction: Auction, other: Auction) -> bool:
    """Return whether the tariff has this type of auction sell a month before the other type."""
    return AUCTION_TYPES.index(auction.type) < AUCTION_TYPES.index(other.type)


def dated_auctions(settings: IcapSettings) -> list[Auction]:
    """Return every auction listed, with its first month and its day filled in."""
    auctions = []
    for auction in settings.auctions:
        month = auction.month or settings.month
        if auction.type == "capability_period":
            month = capability_period(month, settings.calendar).start
        auctions.append(auction.model_copy(update={"month": month}))

    dated = []
    for auction in auctions:
        held = auction.held or _last_day_allowed(auction, auctions, settings.calendar)
        dated.append(auction.model_copy(update={"held": held}))
    return dated


def _last_day_allowed(auction: Auction, auctions: list[Auction], calendar: str) -> date:
    """Return the last day on which the tariff lets an auction be held (5.13.2, 5.13.3).

    That is before its month, and no later than any dated auction that must follow it. A Capability
    Period Auction is also held 30 days before its period.
    """
    month = str(auction.month)
    notice_days = PERIOD_AUCTION_NOTICE_DAYS if auction.type == "capability_period" else 1
    days = [first_day(month) - timedelta(notice_days)]
    period_end = capability_period(month, calendar).end
    for other in auctions:
        if other.held and sells_first(auction, other) and month <= str(other.month) <= period_end:
            days.append(other.held)
    return min(days)


def period_auctions(settings: IcapSettings) -> list[Auction]:
    """Return the auctions of the reported month's Capability Period, by type and then by day.

    Every month has a spot auction (5.14.1(a)), so one with no offers is added if the study lists
    none for the month reported.
    """
    period = capability_period(settings.month, settings.calendar)
    auctions = [auction for auction in dated_auctions(settings) if str(auction.month) in period]
    spot_months = [auction.month for auction in auctions if auction.type == "spot"]
    if settings.month not in spot_months:
        auctions.append(Auction(name=f"(spot {settings.month})", type="spot", month=settings.month))
    return sorted(auctions, key=_clearing_order)


def _clearing_order(auction: Auction) -> tuple[int, str, str]:
    # Each month's spot auction stands alone, so their dates do not matter to one another.
    day = "" if auction.type == "spot" else held_on(auction)
    return AUCTION_TYPES.index(auction.type), day, str(auction.month)
