"""How a column's values are shown, worked out from its name."""

import re
from dataclasses import dataclass

import pandas as pd

from arr_core.engine.periods import EARLIEST, LATEST


@dataclass(frozen=True)
class Format:
    """How a number is written, on a page and in the workbook."""

    decimals: int
    prefix: str = ""
    percent: bool = False

    def text(self, value: float) -> str:
        """Return the number as a page shows it. One that rounds to zero has no sign."""
        size = 100 * abs(value) if self.percent else abs(value)
        digits = f"{size:,.{self.decimals}f}"
        sign = "−" if value < 0 and digits.strip("0.") else ""
        return sign + self.prefix + digits + self._suffix

    @property
    def excel(self) -> str:
        """The same as an Excel number format."""
        decimals = "." + "0" * self.decimals if self.decimals else ""
        return f"{self.prefix}#,##0{decimals}{self._suffix}"

    @property
    def _suffix(self) -> str:
        return "%" if self.percent else ""


USD = Format(2, "$")
MW = Format(2)
PRICE = Format(2)
SHARE = Format(2, percent=True)
FACTOR = Format(4)
COUNT = Format(0)

_FORMAT_BY_NAME = {
    r"_usd$": USD,
    r"(^|_)mw$": MW,
    r"price": PRICE,
    r"(share|fraction)$": SHARE,
    r"(factor|ratio|percent|_pu)$": FACTOR,
}
# Columns that hold the product's own codes. All other text is the user's and is shown as typed.
_COLUMNS_OF_CODES = {"hours", "kind", "side", "direction", "status", "funding", "season", "type"}
_HYPHENATED = {"on_peak": "On-peak", "off_peak": "Off-peak"}
_ABBREVIATIONS = re.compile(r"\b(mw|lse|arr|ftr|tcc|ucap|icap|nema|etcnl|hhi)(s?)\b", re.I)


def format_of(name: str, values: pd.Series) -> Format | None:
    """Return the format that a column's name and type imply, or None for a column of text."""
    dtype = values.infer_objects().dtype if values.dtype == object else values.dtype
    if pd.api.types.is_bool_dtype(dtype) or not pd.api.types.is_numeric_dtype(dtype):
        return None
    for pattern, style in _FORMAT_BY_NAME.items():
        if re.search(pattern, name):
            return style
    return COUNT if pd.api.types.is_integer_dtype(dtype) else Format(2)


def cell_text(column: str, value: object) -> str:
    """Return one value of a text column as a page shows it."""
    if not isinstance(value, str):
        if pd.api.types.is_bool(value):
            return "Yes" if value else "No"
        if pd.isna(value):
            return ""
    text = str(value)
    if column in ("start", "end") and text in (EARLIEST, LATEST):
        return ""
    return worded(text) if column in _COLUMNS_OF_CODES else text


def worded(code: str) -> str:
    """Return a code in words: `on_peak` as "On-peak", and `load_share` as "Load share"."""
    words = _HYPHENATED.get(code, code[:1].upper() + code[1:].replace("_", " "))
    return _ABBREVIATIONS.sub(lambda found: found[1].upper() + found[2], words)


def heading_of(name: str) -> str:
    """Return the heading that a name implies: `arr_revenue_usd` gives "ARR revenue"."""
    return worded(name.removesuffix("_usd"))


def usd(value: float) -> str:
    """Return dollars and cents, as in "$1,234.50"."""
    return USD.text(value)


def mw(value: float) -> str:
    """Return MW to one decimal, as in "1,234.5 MW"."""
    return f"{Format(1).text(value)} MW"


def count(number: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun, as in "1 holder" and "2 holders"."""
    if number != 1:
        noun = plural or f"{noun}s"
    return f"{number:,} {noun}"


# The characters that are much wider or narrower than most.
_WIDTHS_EM = {
    **dict.fromkeys("MW@%", 0.92),
    **dict.fromkeys("mw&", 0.7),
    **dict.fromkeys(" .,:;'il()", 0.3),
}


def width_em(text: str) -> float:
    """Return a little over the width of the text in the report's typeface."""
    return sum(_WIDTHS_EM.get(letter, 0.7 if letter.isupper() else 0.53) for letter in text)
