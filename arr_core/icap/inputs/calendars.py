"""Capability Periods under the tariff's calendar and today's."""

from arr_core.engine.periods import Term


def summer(year: int, calendar: str) -> Term:
    """2.17: June to September, but from May in 2003. The market as run uses May to October."""
    first, last = (5, 10) if calendar == "current" else (5 if year == 2003 else 6, 9)
    return Term(f"{year:04d}-{first:02d}", f"{year:04d}-{last:02d}")


def capability_period(month: str, calendar: str) -> Term:
    """2.17: the summer that holds the month, or the winter between two summers."""
    year = int(month[:4])
    if month in summer(year, calendar):
        return summer(year, calendar)
    year -= month < summer(year, calendar).start
    between = Term(summer(year, calendar).end, summer(year + 1, calendar).start).months
    return Term(between[1], between[-2])
