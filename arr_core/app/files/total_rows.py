"""Finds the rows of a table that are totals of other rows, by their names or by their figures."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Ints
from arr_core.engine.rows import Rows, among

_TOTAL_NAME = re.compile(
    # Total Gas & Power is a trader, and Total East an interface.
    r"(?i)(?<![a-z])(sub|grand)?totals?(?![a-z])(?! (gas|power|energ|petro|east))"
    r"|(?-i:[A-Za-z]Totals?$|^Total(?!Energ|Gas|Power|East)[A-Z])"
    r"|^sum( of .*)?$|.\bsum$|^all (lses|zones|holders|bidders|units|areas|companies)$"
)
# Rows that differ in one of these columns are not added together.
PERIOD_COLUMNS = ("month", "auction", "round", "season")
# A sum is reported when chance would give it less than once in this many tables.
_ODDS_AGAINST_CHANCE = 20
# One search returns at most this many sums.
_MOST_SUMS = 200


class Sum(NamedTuple):
    """The position of a row whose figure is the sum of other rows', and their positions."""

    total: int
    parts: Ints


class _Search(NamedTuple):
    """The sums that one search found, and the number of sums that it tried."""

    sums: list[Sum]
    tried: int


def is_total(name: str) -> bool:
    """Return whether a name, such as `NEMA Total` or `All LSEs`, is that of a total."""
    return _TOTAL_NAME.search(name) is not None


def named_like_totals(names: np.ndarray) -> list[int]:
    """Return the positions of the names that are those of totals."""
    distinct = list(map(str, set(names.tolist())))
    # Looking for the words first is far quicker than trying the pattern on each name.
    all_names = " ".join(distinct).lower()
    if not any(word in all_names for word in ("total", "sum", "all ")):
        return []
    totals = [name for name in distinct if is_total(name)]
    return np.flatnonzero(among(names, totals)).tolist()


def unlikely_sums(rows: Rows, column: str, name_columns: list[str]) -> Iterator[Sum]:
    """Yield each row whose figure in `column` adds up other rows', unless chance would explain it.

    100 + 200 = 300 happens by chance, and 517 + 93 = 610 seldom does. So a sum is weighed by its
    size in steps of its parts' common divisor, against the number of sums that were tried.
    """
    amounts = np.fmax(rows[column].astype(float), 0)  # an empty cell counts as 0
    hundredths = np.rint(amounts * 100).astype(np.int64)
    positive = np.flatnonzero(hundredths > 0)
    if len(positive) < 3:
        return
    # From here on, the arrays have only the positive rows, period by period.
    period = _period_numbers(rows)
    order = positive[np.argsort(period[positive], kind="stable")]
    figures, period = hundredths[order], period[order]
    names = [rows[name][order] for name in name_columns]

    searches = [
        _sums_of_neighbours(figures, period, above=True),
        _sums_of_neighbours(figures, period, above=False),
        _sums_of_groups(figures, period),
    ]
    for values in names:
        if len(set(values)) > len(values) - 2:
            continue  # no three rows share a name
        period_and_name = period * len(order) + pd.factorize(values)[0]
        searches.append(_sums_of_groups(figures, period_and_name))

    for search in searches:
        sums = [found for found in search.sums if not _is_in_a_series(names[0], found)]
        uneven_totals = {
            figures[total] for total, parts in sums if _steps(figures[parts]) > 2 * len(parts)
        }
        for total, parts in sums:
            # Sums of more parts spread more narrowly, so they match by chance more often.
            rarity = _steps(figures[parts]) / max(len(parts) - 1, 1) ** 0.5
            is_unlikely = (
                figures[total] in uneven_totals
                and rarity * len(uneven_totals) >= _ODDS_AGAINST_CHANCE * search.tried
            )
            if is_unlikely or _is_named_for_its_group(names, Sum(total, parts)):
                yield Sum(order[total], order[parts])


def _period_numbers(rows: Rows) -> Ints:
    """Return a number for each row, which is the same for the rows of one period."""
    period = np.zeros(len(rows), np.int64)
    for name in PERIOD_COLUMNS:
        if name in rows and len(set(rows[name])) > 1:
            codes, _ = pd.factorize(rows[name])
            period, _ = pd.factorize(period * len(rows) + codes)
    return period


def _steps(parts: Ints) -> int:
    """Return the sum of the parts, counted in steps of their greatest common divisor."""
    return int(parts.sum() // np.gcd.reduce(parts))


def _is_in_a_series(names: np.ndarray, found: Sum) -> bool:
    """Return whether a row is numbered like its parts. `Unit 5` is no total of Units 6 and 7."""

    def stem(name: str) -> str:
        return re.sub(r"[0-9]+|\b[A-Z]$", "", name)

    name = names[found.total]
    return bool(name) and stem(name) in map(stem, names[found.parts[:50]])


def _is_named_for_its_group(names: list[np.ndarray], found: Sum) -> bool:
    """Return whether a row is named as `All NEMA` is, when it and its parts are in NEMA."""
    own_names, *other_columns = names
    group_words = {"all"}
    for values in other_columns:
        value = values[found.total]
        if value and (values[found.parts] == value).all():
            group_words.add(str(value).casefold())

    def names_the_group(name: str) -> bool:
        folded = name.casefold()
        return not group_words.isdisjoint([folded, *folded.split()])

    if not names_the_group(own_names[found.total]):
        return False
    return not any(map(names_the_group, own_names[found.parts]))


def _sums_of_groups(figures: Ints, group_keys: Ints) -> _Search:
    """Search for the rows that equal the rest of their group."""
    group, _ = pd.factorize(group_keys)
    sizes = np.bincount(group)
    if sizes.max() < 3:
        return _Search([], tried=0)
    group_sums = np.bincount(group, figures)
    # Parts that were rounded one by one may miss their total by a step.
    step = np.gcd.reduce(figures)
    slack = np.where((figures >= 2000 * step) & (sizes[group] > 3), step, 0)
    equals_the_rest = (np.abs(group_sums[group] - 2 * figures) <= slack) & (sizes[group] > 2)
    sums = []
    for total in np.flatnonzero(equals_the_rest)[:_MOST_SUMS].tolist():
        members = np.flatnonzero(group == group[total])
        sums.append(Sum(total, members[members != total]))
    return _Search(sums, tried=len(set(group_sums[sizes > 2])))


def _sums_of_neighbours(figures: Ints, period: Ints, above: bool) -> _Search:
    """Search for the rows that equal two or more rows just above them, or else just below."""
    order = np.arange(len(figures))
    if not above:
        order = order[::-1]
    values, period = figures[order], period[order]
    sum_before = np.cumsum(values) - values

    def runs(targets: Ints) -> tuple[Ints, Ints]:
        """Return where each run starts that adds up to the next row's target, and that row."""
        start = np.searchsorted(sum_before, sum_before - targets)
        adds_up = (sum_before[start] == sum_before - targets) & (period[start] == period)
        has_two_rows = start < np.arange(len(values)) - 1
        ends = np.flatnonzero(adds_up & has_two_rows)
        return start[ends], ends

    starts, ends = runs(values)
    if not len(ends):
        return _Search([], tried=0)
    # In a long table of round figures, other rows' values would fit as often.
    _, ends_by_chance = runs(np.roll(values, len(values) // 2 + 1))
    if len(ends) <= 4 * len(ends_by_chance):
        return _Search([], tried=0)
    sums = [Sum(order[end], order[start:end]) for start, end in zip(starts, ends, strict=True)]
    return _Search(sums[:_MOST_SUMS], tried=2 * len(values))
