"""A day in an ISO's file, which a spreadsheet may have saved."""

import re
from datetime import date
from functools import lru_cache

from arr_core.app.files import cell_values


@lru_cache(maxsize=64)
def market_day(text: str) -> date:
    """Excel saves 2024 as 24. Neither market is older than the 1990s, so the century is known."""
    if short := re.fullmatch(r"([0-9]{1,2}([/.])[0-9]{1,2}\2)([0-9]{2})", text):
        text = short[1] + ("19" if short[3] >= "90" else "20") + short[3]
    day = cell_values.day(text)
    if not 1990 <= day.year < 2200:
        raise ValueError(f"{text} is not in the years 1990 to 2199")
    return day
