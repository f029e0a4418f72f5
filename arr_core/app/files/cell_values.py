"""Turns the text of a cell, as people and spreadsheets write it, into a value.

Text that cannot be read raises a ValueError, whose message is the cause that the analyst sees.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from datetime import date, timedelta
from functools import lru_cache
from typing import Any, Literal

from arr_core.app.files.schema import REQUIRED, Column
from arr_core.engine.errors import did_you_mean
from arr_core.engine.periods import MONTH_NAMES, days_in, month_of

# A file's decimal mark, or None when it could be either.
Mark = Literal[".", ","] | None

# This is far above any real MW or dollar figure, and far below what solvers take for infinity.
LARGEST = 1e12

# The cause that is given for an empty cell in a required column.
EMPTY = "a value is required"

# This text stands for a workbook's formula that has no stored value.
UNCOMPUTED = "#UNCOMPUTED!"
# This text stands for a list or a record in a Parquet file.
NESTED = "#NESTED!"

# Excel's number for a day. A workbook in the 1904 date system counts from that many days later.
DAY_NUMBER = re.compile(r"[2-7][0-9]{4}(\.0+)?")
DAYS_TO_1904 = 1462

_NOT_LETTERS_OR_DIGITS = re.compile(r"[\W_]+")
_EXCEL_ERROR = re.compile(r"#(N/A|NAME\?|GETTING_DATA|[A-Z/0_]+!|#+)")

_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_PLAIN_NUMBERS_WITH_SPACES = re.compile(r"(?:-?[0-9]++(?:\.[0-9]++)?(?: |\Z))*+")
# `1.234` and `1,234` are each either a little over one or a little over a thousand.
_AMBIGUOUS_NUMBER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
# In a column whose name has one of these endings, 4.5% means 0.045.
_FRACTION_ENDINGS = ("share", "ratio", "factor", "derating", "crossing", "weight", "_pu")

_YES = {"true", "yes", "y", "1", "1.0"}
_NO = {"false", "no", "n", "0", "0.0"}
# The choices that each abbreviation may stand for.
_SHORT_CHOICES = {
    "b": ("buy",),
    "s": ("sell",),
    "on": ("on_peak", "peak"),
    "peak": ("on_peak",),
    "onpeak": ("peak",),
    "off": ("off_peak",),
}

# July is `july` or `jul`, and September may also be `sept`.
_MONTH_NUMBERS = {
    spelling.lower(): number
    for number, name in enumerate(MONTH_NAMES, 1)
    for spelling in (name, name[:3], name[:4])
}
_YEAR = "(?P<year>[0-9]{4})"
_MONTH = "(?P<month>[0-9]{1,2})"
_MONTH_NAME = "(?P<month>[a-z]+)"
_DAY = "(?P<day>[0-9]{1,2})"
_DATE_FORMS = [
    re.compile(rf"{_YEAR}[-/]{_MONTH}(?:[-/]{_DAY})?"),  # 2004-07-31, 2004-07
    re.compile(rf"{_MONTH}/(?:{_DAY}/)?{_YEAR}"),  # 7/31/2004, 7/2004
    re.compile(rf"{_DAY}\.{_MONTH}\.{_YEAR}"),  # 31.7.2004
    re.compile(rf"{_MONTH_NAME}\.?[- ](?:{_DAY},? )?{_YEAR}"),  # July 31, 2004, or Jul 2004
    re.compile(rf"{_DAY}[- ]{_MONTH_NAME}[- ]{_YEAR}"),  # 31-Jul-2004
]
_MIDNIGHT = re.compile(r"[t ]0?0:00(:00(\.0+)?)?(z|[-+]\d\d:\d\d)?$| 12:00(:00)? am$")
_TWO_DIGIT_YEAR = re.compile(r"([0-9]{1,2}[-/.]){2}[0-9]{2}|([0-9]{1,2}-)?[a-z]{3}-[0-9]{2}")


def _unsigned_number(point: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark.

    One separator parts all of a number's thousands, so the comma in `1 200,000` is a decimal mark.
    """
    grouped = rf"[1-9][0-9]{{0,2}}(?P<gap>[{thousands} '])[0-9]{{3}}((?P=gap)[0-9]{{3}})*"
    return re.compile(rf"([0-9]*|{grouped})([{point}][0-9]*)?([eE][-+]?[0-9]+)?")


_NUMBER_WITH_MARK = {".": _unsigned_number(".", ","), ",": _unsigned_number(",", ".")}


def tidy(text: str) -> str:
    """Return the text without outer spaces, and with one spelling for each accent and space."""
    if text.isascii():
        return text.strip()
    text = re.sub("[\u00a0\u202f\u2009]", " ", text)  # no-break and thin spaces
    text = re.sub("[\u200b\ufeff]", "", text)  # spaces of no width
    return unicodedata.normalize("NFC", text).strip()


@lru_cache(maxsize=4096)
def squash(text: str) -> str:
    """Return only the letters and digits, in lower case: `Bid MW` and `bid_mw` give `bidmw`."""
    return _NOT_LETTERS_OR_DIGITS.sub("", text.casefold())


def parse(text: str, column: Column, mark: Mark = ".") -> Any:
    """Return the value of one cell, whose text has been through `tidy`."""
    if not text:
        if column.default is REQUIRED:
            raise ValueError(EMPTY)
        return column.default
    if text == UNCOMPUTED:
        raise ValueError("the formula has no stored value; open the workbook in Excel and save it")
    if text == NESTED:
        raise ValueError("holds a list or a record, not one value")
    if text[0] == "#" and _EXCEL_ERROR.fullmatch(text):
        raise ValueError(f"{text} is a spreadsheet's error, not a value")
    if column.kind in ("number", "integer"):
        return _in_range(text, _number(text, column.name, mark), column)
    if column.kind == "boolean":
        return boolean(text)
    if column.kind == "choice":
        return choice(text, column.choices)
    if column.kind == "month":
        return month(text)
    if column.kind == "date":
        found = day(text)
        # Where commas may be decimal marks, the day often comes first.
        if mark != "." and could_be_day_first(text):
            raise ValueError(
                f"'{text}' could have the day or the month first; write it as 2004-07-31"
            )
        return found.isoformat()
    if not text.isprintable():
        raise ValueError(f"{text!r} has a line break or another control character")
    if column.kind == "location" and re.fullmatch(r"[0-9]+[.,]00?", text):
        return text.rstrip("0")[:-1]  # Excel's 10.0 is bus 10
    return text


def parse_plain(texts: Collection[str], column: Column, mark: Mark) -> dict[str, object]:
    """Return what `parse` would give for each filled text, many times more quickly.

    This works only if all are plain names, or plain numbers in range. Otherwise it returns {}.
    """
    filled = list(filter(None, texts))
    if column.kind == "text":
        all_text = "".join(filled)
        if all_text.isprintable() and "#" not in all_text:
            return dict(zip(filled, filled, strict=True))
    elif column.kind == "number" and mark == ".":
        if not _PLAIN_NUMBERS_WITH_SPACES.fullmatch(" ".join(filled)):
            return {}
        try:
            numbers = [float(text) + 0.0 for text in filled]  # adding 0 turns −0 into 0
            _in_range("", min(numbers), column)
            _in_range("", max(numbers), column)
        except ValueError:
            return {}
        return dict(zip(filled, numbers, strict=True))
    return {}


def boolean(text: str) -> bool:
    """Return True for `yes`, `Y`, `TRUE` or `1`, and False for their opposites."""
    if text.lower() in _YES:
        return True
    if text.lower() in _NO:
        return False
    raise ValueError(f"'{text}' is neither yes nor no")


def choice(text: str, choices: tuple[str, ...]) -> str:
    """Return the choice that the text spells or abbreviates, in any case or punctuation."""
    for option in choices:
        if squash(option) == squash(text):
            return option
    for option in _SHORT_CHOICES.get(squash(text), ()):
        if option in choices:
            return option
    raise ValueError(f"'{text}' is not one of {', '.join(choices)}{did_you_mean(text, choices)}")


def month(text: str) -> str:
    """Return a month as `2004-07`. The text may also be the month's first or last day.

    Any other day is refused, since it suggests that day and month are swapped.
    """
    found = day(text, whole_month=True)
    if found.day not in (1, days_in(month_of(found))):
        raise ValueError(f"'{text}' is not the first or last day of a month; write it as 2004-07")
    return month_of(found)


def short_month(text: str) -> str | None:
    """Return `2020-11` for `Nov-20`, as Excel shows a month, and None for text of another form.

    The same text could be the 20th of November, so the caller must look for other evidence.
    """
    parts = re.fullmatch(r"([a-z]+)-([0-9]{2})", text.lower())
    if not parts or parts[1] not in _MONTH_NUMBERS:
        return None
    name, year = parts.groups()
    century = "19" if year >= "70" else "20"
    return f"{century}{year}-{_MONTH_NUMBERS[name]:02d}"


def day(text: str, whole_month: bool = False) -> date:
    """Return the date. With slashes the month comes first, as both ISOs write it.

    With `whole_month`, a month alone is accepted too, and gives its first day.
    """
    if DAY_NUMBER.fullmatch(text):
        return date(1899, 12, 30) + timedelta(days=int(text[:5]))
    without_time = _MIDNIGHT.sub("", text.lower())
    for form in _DATE_FORMS:
        parts = form.fullmatch(without_time)
        if parts and (whole_month or parts["day"]):
            try:
                month_number = _MONTH_NUMBERS.get(parts["month"]) or int(parts["month"])
                return date(int(parts["year"]), month_number, int(parts["day"] or 1))
            except ValueError:
                break
    kind, example = ("month", "2004-07") if whole_month else ("date", "2004-07-31")
    if _TWO_DIGIT_YEAR.fullmatch(without_time):
        raise ValueError(f"'{text}' needs a year of four digits; write it as {example}")
    raise ValueError(f"'{text}' is not a {kind}; write it as {example}")


def could_be_day_first(text: str) -> bool:
    """Return whether a date such as 1/7/2004 would be another date if its day came first."""
    parts = re.match("([0-9]{1,2})/([0-9]{1,2})/", text)
    if not parts:
        return False
    first, second = int(parts[1]), int(parts[2])
    return first <= 12 and second <= 12 and first != second


def unsure_order(dates: Iterable[str]) -> str:
    """Return the first of the dates that could have its day first, or "" if none could.

    One date such as 7/31/2004 shows that all of them have the month first.
    """
    texts = list(dates)
    if any(re.match("[0-9]{1,2}/(1[3-9]|[23][0-9])/", text) for text in texts):
        return ""
    for text in texts:
        if could_be_day_first(text):
            return text
    return ""


def decimal_mark(numbers: Iterable[str], separator: str) -> Mark:
    """Return the decimal mark that a file's numbers show, or else what its separator implies."""
    if separator == ",":
        return "."
    with_a_mark = {_digits_and_sign(text)[0] for text in numbers if "," in text or "." in text}
    unambiguous = [text for text in with_a_mark if not _AMBIGUOUS_NUMBER.fullmatch(text)]
    if any(_NUMBER_WITH_MARK["."].fullmatch(text) for text in unambiguous):
        return "."
    if any(_NUMBER_WITH_MARK[","].fullmatch(text) for text in unambiguous):
        return ","
    if separator == ";" or any("," in text for text in with_a_mark):
        return None
    return "."


def percent_hint(value: float, maximum: float) -> str:
    """Return advice for a share that is too large but would fit as a percentage, or else ""."""
    if maximum <= 10 and 2 * maximum <= value <= 100 * maximum:
        return f" (for {value:g}%, write {value / 100:g})"
    return ""


def _digits_and_sign(text: str) -> tuple[str, int]:
    """Return a number without its sign, brackets, `$` and `%`, and its sign as 1 or −1."""
    text = text.replace("−", "-").replace("’", "'").replace("$", "", 1).removesuffix("%").strip()
    if text.startswith("(") and text.endswith(")"):
        return text[1:-1].strip(), -1
    if text.startswith("-"):
        return text[1:].strip(), -1
    if text.startswith("+"):
        return text[1:].strip(), 1
    return text, 1


def _number(text: str, column_name: str, mark: Mark) -> float:
    if mark == "." and _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    if "$" in text and column_name.lower().endswith("mw"):
        raise ValueError(f"'{text}' is in dollars, and this column is in MW")
    if text.replace(" ", "") == "$-":
        return 0.0  # as Excel's accounting format shows it
    digits, sign = _digits_and_sign(text)
    if mark is None and _AMBIGUOUS_NUMBER.fullmatch(digits):
        raise ValueError(
            f"'{text}' could have a decimal mark or a thousands separator, and nothing else in "
            "the file shows which; add a fourth decimal or take the separator out"
        )
    point = mark or "."
    if not _NUMBER_WITH_MARK[point].fullmatch(digits) or not re.match(r"[.,]?[0-9]", digits):
        hint = f" with '{point}' as the decimal mark" if re.fullmatch("[0-9.,]+", digits) else ""
        raise ValueError(f"'{text}' is not a number{hint}")
    without_thousands = re.sub(rf"[^0-9eE+\-{point}]", "", digits)
    value = sign * float(without_thousands.replace(",", "."))
    if not text.endswith("%") or column_name.endswith("percent"):
        return value
    if not column_name.endswith(_FRACTION_ENDINGS):
        raise ValueError(f"'{text}' is a percentage, and this column is not")
    return float(f"{value / 100:.15g}")


def _in_range(text: str, value: float, column: Column) -> float:
    """Return the value if the column allows it. `text` is what a refusal quotes."""
    if not math.isfinite(value) or abs(value) > LARGEST:
        raise ValueError(f"{text} is too large")
    if column.positive and value <= 0:
        raise ValueError(f"{text} must be above 0")
    if column.minimum is not None and value < column.minimum:
        rule = "be negative" if column.minimum == 0 else f"be below {column.minimum:g}"
        raise ValueError(f"{text} cannot {rule}")
    if column.maximum is not None and value > column.maximum:
        hint = "" if "%" in text else percent_hint(value, column.maximum)
        raise ValueError(f"{text} cannot be above {column.maximum:g}{hint}")
    if column.kind == "integer" and value != int(value):
        raise ValueError(f"{text} is not a whole number")
    return value + 0.0  # adding 0 turns −0 into 0
