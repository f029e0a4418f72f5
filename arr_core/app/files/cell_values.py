"""Text as people and spreadsheets write it, turned into values. A ValueError gives the cause."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from typing import Any, Literal

from arr_core.app.files.schema import REQUIRED, Column
from arr_core.engine.errors import did_you_mean
from arr_core.engine.periods import MONTH_NAMES, days_in, month_of

# A file's decimal mark; None when it could be either.
Mark = Literal[".", ","] | None

# Far above any real MW or dollar figure, and far below what solvers take for infinity.
LARGEST = 1e12

EMPTY = "a value is required"

# Stands for a workbook's formula that has no stored value.
UNCOMPUTED = "#UNCOMPUTED!"
# Stands for a list or a record in a Parquet file.
NESTED = "#NESTED!"

# Excel's number for a day. A workbook in the 1904 date system counts from that many days later.
DAY_NUMBER = re.compile(r"[2-7][0-9]{4}(\.0+)?")
DAYS_TO_1904 = 1462

_EXCEL_ERROR = re.compile(r"#(N/A|NAME\?|GETTING_DATA|[A-Z/0_]+!|#+)")
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_PLAIN_NUMBERS = re.compile(r"(?:-?[0-9]++(?:\.[0-9]++)?(?: |\Z))*+")
# The ends of the names of columns in which 4.5% means 0.045.
_FRACTIONS = ("share", "ratio", "factor", "derating", "crossing", "weight", "_pu")
_YES, _NO = {"true", "yes", "y", "1", "1.0"}, {"false", "no", "n", "0", "0.0"}
_SHORT_CHOICES = {
    "b": ("buy",),
    "s": ("sell",),
    "on": ("on_peak", "peak"),
    "peak": ("on_peak",),
    "onpeak": ("peak",),
    "off": ("off_peak",),
}
_EITHER_MARK = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
# A number's thousands are all parted by the same sign, so the comma in 1 200,000 is a decimal mark.
_NUMBER = {
    point: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?P<sign>[{group} '])[0-9]{{3}}((?P=sign)[0-9]{{3}})*)"
        rf"([{point}][0-9]*)?([eE][-+]?[0-9]+)?"
    )
    for point, group in (".,", ",.")
}
_MONTH_NUMBERS = {
    spelling.lower(): number
    for number, name in enumerate(MONTH_NAMES, 1)
    for spelling in (name, name[:3], name[:4])
}
_DAY_FORMS = [
    re.compile(form.format(y="(?P<y>[0-9]{4})", m="(?P<m>[0-9]{1,2})", d="(?P<d>[0-9]{1,2})"))
    for form in (
        "{y}[-/]{m}(?:[-/]{d})?",
        "{m}/(?:{d}/)?{y}",
        r"{d}\.{m}\.{y}",
        r"(?P<m>[a-z]+)\.?[- ](?:{d},? )?{y}",
        "{d}[- ](?P<m>[a-z]+)[- ]{y}",
    )
]


def tidy(text: str) -> str:
    """Without outer spaces, with one spelling for each accent and for the space."""
    if text.isascii():
        return text.strip()
    text = re.sub("[\u200b\ufeff]", "", re.sub("[\u00a0\u202f\u2009]", " ", text))
    return unicodedata.normalize("NFC", text).strip()


@lru_cache(maxsize=4096)
def squash(text: str) -> str:
    """What `Bid MW`, `bid_mw` and `BID-MW` have in common."""
    return re.sub(r"[\W_]+", "", text.casefold())


def decimal_mark(numbers: Iterable[str], separator: str) -> Mark:
    """The mark that a file's own numbers show; with no evidence, what its separator implies."""
    if separator == ",":
        return "."
    digits = {_digits(text)[0] for text in numbers if "," in text or "." in text}
    plain = [text for text in digits if not _EITHER_MARK.fullmatch(text)]
    if any(_NUMBER["."].fullmatch(text) for text in plain):
        return "."
    if any(_NUMBER[","].fullmatch(text) for text in plain):
        return ","
    return None if separator == ";" or any("," in text for text in digits) else "."


def parse_plain(texts: Collection[str], column: Column, mark: Mark) -> dict[str, object]:
    """What `parse` gives, for all at once, if all are plain names or plain numbers in range."""
    filled = list(filter(None, texts))
    if column.kind == "text" and (joined := "".join(filled)).isprintable() and "#" not in joined:
        return dict(zip(filled, filled, strict=True))
    if column.kind == "number" and mark == "." and _PLAIN_NUMBERS.fullmatch(" ".join(filled)):
        with suppress(ValueError):
            numbers = [float(text) + 0.0 for text in filled]
            for extreme in (min(numbers), max(numbers)):
                _in_range("", extreme, column)
            return dict(zip(filled, numbers, strict=True))
    return {}


def parse(text: str, column: Column, mark: Mark = ".") -> Any:
    """The value of one tidy cell."""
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
        if mark != "." and either_order(text):
            raise ValueError(
                f"'{text}' could have the day or the month first; write it as 2004-07-31"
            )
        return found.isoformat()
    if not text.isprintable():
        raise ValueError(f"{text!r} has a line break or another control character")
    if column.kind == "location" and re.fullmatch(r"[0-9]+[.,]00?", text):
        return text.rstrip("0")[:-1]
    return text


def boolean(text: str) -> bool:
    if text.lower() not in _YES | _NO:
        raise ValueError(f"'{text}' is neither yes nor no")
    return text.lower() in _YES


def choice(text: str, choices: tuple[str, ...]) -> str:
    for option in choices:
        if squash(option) == squash(text):
            return option
    for option in _SHORT_CHOICES.get(squash(text), ()):
        if option in choices:
            return option
    raise ValueError(f"'{text}' is not one of {', '.join(choices)}{did_you_mean(text, choices)}")


def month(text: str) -> str:
    """A month, or its first or last day: any other day suggests that day and month are swapped."""
    found = day(text, whole_month=True)
    if found.day not in (1, days_in(month_of(found))):
        raise ValueError(f"'{text}' is not the first or last day of a month; write it as 2004-07")
    return month_of(found)


def short_month(text: str) -> str | None:
    """The month that Excel shows as `Nov-20`. The same text could be the 20th of November."""
    parts = re.fullmatch(r"([a-z]+)-([0-9]{2})", text.lower())
    if not parts or parts[1] not in _MONTH_NUMBERS:
        return None
    century = "19" if parts[2] >= "70" else "20"
    return f"{century}{parts[2]}-{_MONTH_NUMBERS[parts[1]]:02d}"


def day(text: str, whole_month: bool = False) -> date:
    """A date. With slashes the month comes first, as both ISOs write it."""
    if DAY_NUMBER.fullmatch(text):
        return date(1899, 12, 30) + timedelta(days=int(text[:5]))
    bare = re.sub(r"[t ]0?0:00(:00(\.0+)?)?(z|[-+]\d\d:\d\d)?$| 12:00(:00)? am$", "", text.lower())
    for form in _DAY_FORMS:
        if (parts := form.fullmatch(bare)) and (whole_month or parts["d"]):
            try:
                number = _MONTH_NUMBERS.get(parts["m"]) or int(parts["m"])
                return date(int(parts["y"]), number, int(parts["d"] or 1))
            except ValueError:
                break
    kind, example = ("month", "2004-07") if whole_month else ("date", "2004-07-31")
    if re.fullmatch(r"([0-9]{1,2}[-/.]){2}[0-9]{2}|([0-9]{1,2}-)?[a-z]{3}-[0-9]{2}", bare):
        raise ValueError(f"'{text}' needs a year of four digits; write it as {example}")
    raise ValueError(f"'{text}' is not a {kind}; write it as {example}")


def either_order(text: str) -> bool:
    """Whether a date would be another date with its day first."""
    parts = re.match("([0-9]{1,2})/([0-9]{1,2})/", text)
    return parts is not None and 12 >= int(parts[1]) != int(parts[2]) <= 12


def unsure_order(dates: Iterable[str]) -> str:
    """One of the dates that could have its day first, unless another shows that none has."""
    texts = list(dates)
    if any(re.match("[0-9]{1,2}/(1[3-9]|[23][0-9])/", text) for text in texts):
        return ""
    return next(filter(either_order, texts), "")


def percent_hint(value: float, maximum: float) -> str:
    """For a share that is too large, and would not be as a percentage."""
    fits = maximum <= 10 and 2 * maximum <= value <= 100 * maximum
    return f" (for {value:g}%, write {value / 100:g})" if fits else ""


def _digits(text: str) -> tuple[str, int]:
    """A number without its sign, brackets, dollar sign and percent sign; and the sign."""
    text = text.replace("−", "-").replace("’", "'").replace("$", "", 1).removesuffix("%").strip()
    if text.startswith("(") and text.endswith(")"):
        return text[1:-1].strip(), -1
    if text.startswith(("-", "+")):
        return text[1:].strip(), -1 if text[0] == "-" else 1
    return text, 1


def _number(text: str, name: str, mark: Mark) -> float:
    if mark == "." and _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    if "$" in text and name.lower().endswith("mw"):
        raise ValueError(f"'{text}' is in dollars, and this column is in MW")
    if text.replace(" ", "") == "$-":
        return 0.0  # as Excel's accounting format shows it
    digits, sign = _digits(text)
    if mark is None and _EITHER_MARK.fullmatch(digits):
        raise ValueError(
            f"'{text}' could have a decimal mark or a thousands separator, and nothing else in "
            "the file shows which; add a fourth decimal or take the separator out"
        )
    point = mark or "."
    if not _NUMBER[point].fullmatch(digits) or not re.match(r"[.,]?[0-9]", digits):
        hint = f" with '{point}' as the decimal mark" if re.fullmatch("[0-9.,]+", digits) else ""
        raise ValueError(f"'{text}' is not a number{hint}")
    value = sign * float(re.sub(rf"[^0-9eE+\-{point}]", "", digits).replace(",", "."))
    if not text.endswith("%") or name.endswith("percent"):
        return value
    if not name.endswith(_FRACTIONS):
        raise ValueError(f"'{text}' is a percentage, and this column is not")
    return float(f"{value / 100:.15g}")


def _in_range(text: str, value: float, column: Column) -> float:
    if not math.isfinite(value) or abs(value) > LARGEST:
        raise ValueError(f"{text} is too large")
    if column.positive and value <= 0:
        raise ValueError(f"{text} must be above 0")
    if column.minimum is not None and value < column.minimum:
        rule = "be negative" if column.minimum == 0 else f"be below {column.minimum:g}"
        raise ValueError(f"{text} cannot {rule}")
    if column.maximum is not None and value > column.maximum:
        hint = percent_hint(value, column.maximum) if "%" not in text else ""
        raise ValueError(f"{text} cannot be above {column.maximum:g}{hint}")
    if column.kind == "integer" and value != int(value):
        raise ValueError(f"{text} is not a whole number")
    return value + 0.0
