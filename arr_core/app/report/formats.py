"""How a column's values are shown, worked out from its name."""

import re
from dataclasses import dataclass

import pandas as pd

from arr_core.engine.periods import EARLIEST, LATEST


@dataclass(frozen=True)
class Format:
    decimals: int
    prefix: str = ""
    percent: bool = False

    def text(self, value: float) -> str:
        digits = f"{abs(value) * (100 if self.percent else 1):,.{self.decimals}f}"
        sign = "−" if value < 0 and digits.strip("0.") else ""
        return sign + self.prefix + digits + "%" * self.percent

    @property
    def excel(self) -> str:
        decimals = "." + "0" * self.decimals if self.decimals else ""
        return f"{self.prefix}#,##0{decimals}{'%' * self.percent}"


USD, MW, PRICE = Format(2, "$"), Format(2), Format(2)
SHARE, FACTOR, COUNT = Format(2, percent=True), Format(4), Format(0)

_BY_NAME = (
    (r"_usd$", USD),
    (r"(^|_)mw$", MW),
    (r"price", PRICE),
    (r"(share|fraction)$", SHARE),
    (r"(factor|ratio|percent|_pu)$", FACTOR),
)
# Columns that hold the product's own codes. All other text is the user's and is shown as typed.
_CODED = {"hours", "kind", "side", "direction", "status", "funding", "season", "type"}
_WORDS = {"on_peak": "On-peak", "off_peak": "Off-peak"}


def format_of(name: str, values: pd.Series) -> Format | None:
    """None for a column of text."""
    if values.dtype == object:
        values = values.infer_objects()
    if pd.api.types.is_bool_dtype(values) or not pd.api.types.is_numeric_dtype(values):
        return None
    general = COUNT if pd.api.types.is_integer_dtype(values) else Format(2)
    return next((style for pattern, style in _BY_NAME if re.search(pattern, name)), general)


def words(name: str, value: object) -> str:
    """One value of a text column."""
    if pd.api.types.is_bool(value):
        return "Yes" if value else "No"
    if pd.isna(value) or (name in ("start", "end") and value in (EARLIEST, LATEST)):
        return ""
    return worded(str(value)) if name in _CODED else str(value)


def worded(code: str) -> str:
    """`on_peak` as `On-peak`, `load_share` as `Load share`."""
    return _WORDS.get(code, code[:1].upper() + code[1:].replace("_", " "))


def usd(value: float) -> str:
    return USD.text(value)


def mw(value: float) -> str:
    return f"{Format(1).text(value)} MW"


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


_EM = dict.fromkeys("MW@%", 0.92) | dict.fromkeys("mw&", 0.7) | dict.fromkeys(" .,:;'il()", 0.3)


def width_em(text: str) -> float:
    """A little over the width of the text in the report's typeface."""
    return sum(_EM.get(c, 0.7 if c.isupper() else 0.53) for c in text)
