"""Find the hour that a price file's time stamp means. Hours are counted from 1970 in UTC."""

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from arr_core.app.published.results import market_day
from arr_core.portfolio.rules.hours import CLOCK

_MINUTES_FROM_UTC = {"z": 0, "utc": 0, "gmt": 0, "est": -300, "edt": -240}
_STAMP = re.compile(
    r"(?i)(?P<day>[^:]*?)"
    r"(?:[ t]+(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::00(?:\.0+)?)? ?(?P<half>[ap]m)?"
    r" ?(?P<offset>[-+][0-9]{2}(?::?[0-9]{2})?)?)? ?(?P<zone>z|utc|gmt|est|edt)?"
)
_HOUR_ENDING = re.compile(r"(?i)(?P<hour>[0-9]{1,2})(?:\.0)?(?P<second>x?)")
_EXCEL_SERIAL = re.compile(r"[2-7][0-9]{4}\.[0-9]+")


def starts(stamp: str) -> tuple[int, int]:
    """Return the earlier and the later hour that can start at a stamp.

    A stamp with no time zone is on the Eastern clock. The two hours differ only for such a stamp,
    in the hour that autumn repeats.
    """
    stamp = _without_excel_serial(stamp)
    parts = _STAMP.fullmatch(stamp)
    if not parts:
        raise ValueError(f"'{stamp}' is not the start of an hour")
    day = market_day(parts["day"])
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"].lower() == "pm" else 0)
    offset = _offset_minutes(parts)
    if (minute - (offset or 0)) % 60 or minute >= 60:
        raise ValueError(f"'{stamp}' is not the start of an hour, as a day-ahead price's is")
    if offset is not None and hour < 24:
        moment = datetime.combine(day, time(hour, minute), UTC) - timedelta(minutes=offset)
        start = int(moment.timestamp()) // 3600
        return start, start
    both = _on_eastern_clock(day, hour)
    if both is None:
        raise ValueError(f"{parts['day']} has no hour {hour:02d}:00")
    return both


def _without_excel_serial(stamp: str) -> str:
    """Return the stamp with Excel's number for a day and time, if it has one, written out."""
    serial = _EXCEL_SERIAL.match(stamp)
    if not serial:
        return stamp
    moment = datetime(1899, 12, 30) + timedelta(minutes=round(float(serial[0]) * 24 * 60))
    return f"{moment}{stamp[serial.end() :]}"


def starts_by_ending(day: str, ending: str) -> tuple[int, int]:
    """Return the hour of one of ISO-NE's rows, twice, to match `starts`.

    The hour ending `02X` is the second hour that ends at 02:00.
    """
    parts = _HOUR_ENDING.fullmatch(ending)
    if not parts:
        raise ValueError(f"'{ending}' is not an hour ending")
    both = _on_eastern_clock(market_day(day), int(parts["hour"]) - 1)
    if both is None or (parts["second"] and both[0] == both[1]):
        raise ValueError(f"{day} has no hour ending {ending}")
    hour = both[1] if parts["second"] else both[0]
    return hour, hour


def has_time_zone(stamp: str) -> bool:
    parts = _STAMP.fullmatch(stamp)
    return parts is not None and _offset_minutes(parts) is not None


def _offset_minutes(parts: re.Match[str]) -> int | None:
    if parts["offset"]:
        digits = parts["offset"].replace(":", "")
        minutes = 60 * int(digits[1:3]) + int(digits[3:] or 0)
        return -minutes if digits[0] == "-" else minutes
    return _MINUTES_FROM_UTC.get((parts["zone"] or "").lower())


def _on_eastern_clock(day: date, hour: int) -> tuple[int, int] | None:
    """Return the earlier and later hour that a clock time can mean, or None if it means none."""
    if not 0 <= hour < 24:
        return None
    first, last = _first_and_last_hour(day)
    if last - first == 23:  # the clocks do not change
        return first + hour, first + hour
    early, late = _hour_at(day, time(hour)), _hour_at(day, time(hour, fold=1))
    # The two come out in the wrong order only for the hour that spring skips.
    return (early, late) if early <= late else None


@lru_cache(maxsize=64)
def _first_and_last_hour(day: date) -> tuple[int, int]:
    return _hour_at(day, time(0)), _hour_at(day, time(23))


def _hour_at(day: date, clock_time: time) -> int:
    return int(datetime.combine(day, clock_time, ZoneInfo(CLOCK)).timestamp()) // 3600
