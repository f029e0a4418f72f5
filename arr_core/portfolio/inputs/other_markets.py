"""Refuse real-time and hour-ahead prices, which come in the same layouts as day-ahead ones."""

import re
from collections.abc import Iterable

from arr_core.app.files.sources import split_sheet
from arr_core.app.files.workbooks import Row
from arr_core.engine.errors import InputError, Problem

# A code must start a word, or `report_lmp.csv` would be taken for `rt_lmp`.
_OTHER = re.compile(
    r"(?i)real.?time|hour.?ahead|rtlbmp|hamlbmp"
    r"|(?<![a-z])((rt[dc]?|ham?)_?lb?mp|(rt[dc]?|ham)(?![a-z]))"
)
_DAY_AHEAD = re.compile(r"(?i)day[\W_]*ahead|(?<![a-z])dam?(lb?mp|(?![a-z]))")
# How NYISO's custom reports of the other markets head their congestion.
_OTHER_HEADING = re.compile(r"(?i)(rt[dc]?|twi|ham|bme)[ _].*congestion.*")


def is_day_ahead(text: str) -> bool:
    """Return whether a name or title shows the day-ahead market, and no other."""
    return _DAY_AHEAD.search(text) is not None and _OTHER.search(text) is None


def check_titles(label: str, titles: Iterable[str]) -> None:
    """Refuse a file with a title that shows another market and not the day-ahead one."""
    for title in titles:
        if not _DAY_AHEAD.search(title):
            _refuse_other(label, title)


def check_headings(label: str, headings: Row) -> None:
    """Refuse a NYISO custom report whose congestion heading is another market's."""
    line, texts = headings
    for heading in filter(_OTHER_HEADING.fullmatch, texts):
        cause = "has real-time or hour-ahead prices; rights settle on day-ahead ones"
        raise InputError(Problem(label, cause, line, heading))


def check_path(label: str) -> None:
    """Refuse a file whose path shows another market.

    The first name that shows any market decides: the sheet's, the file's, its folder's, and then
    that of each zip file that it is in.
    """
    file, sheet = split_sheet(label)
    innermost_first = file.split("/")[::-1]
    file_and_folder = innermost_first[:2]
    zip_files = [name for name in innermost_first[2:] if name.lower().endswith(".zip")]
    for name in (sheet or "", *file_and_folder, *zip_files):
        if is_day_ahead(name):
            return
        _refuse_other(label, name)


def _refuse_other(label: str, text: str) -> None:
    found = _OTHER.search(text)
    if found:
        kind = "hour-ahead" if found[0].lower().startswith(("h", "rtc")) else "real-time"
        cause = f"has {kind} prices, as '{found[0]}' shows; rights settle on day-ahead ones"
        raise InputError(Problem(label, cause))
