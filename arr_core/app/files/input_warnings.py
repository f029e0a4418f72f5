"""Rows that do not belong among their neighbours: totals, and figures of another size."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.layout import line_of
from arr_core.app.files.schema import Column, Schema
from arr_core.engine.arrays import Floats, Ints, name_a_few

_TOTAL = re.compile(
    # Total Gas & Power is a trader, and Total East an interface.
    r"(?i)(?<![a-z])(sub|grand)?totals?(?![a-z])(?! (gas|power|energ|petro|east))"
    r"|(?-i:[A-Za-z]Totals?$|^Total(?!Energ|Gas|Power|East)[A-Z])"
    r"|^sum( of .*)?$|.\bsum$|^all (lses|zones|holders|bidders|units|areas|companies)$"
)
# The columns that a spreadsheet would add up.
_ADDITIVE = (
    "mw", "peak_mw", "load_mw", "summer_mw", "ucap_mw", "generation_mw", "mw_miles", "amount_usd",
)  # fmt: skip
# Rows that differ in one of these are not added together.
_PERIODS = ("month", "auction", "round", "season")
# A sum counts when it is this many times less likely than chance would have it.
_ODDS = 20
# A figure a thousand times too large is still this far above its largest neighbour.
_GAP = 100
# Small LSEs are common, so a load must be further below its smallest neighbour.
_LOW_GAP = 500
_MOST_BID_USD = 1e9
# Planning models write 9999 and the like for no limit.
_NO_LIMIT = [10.0**n - less for n in range(4, 10) for less in (0, 1)]


def is_total(name: str) -> bool:
    return _TOTAL.search(name) is not None


def slips(rows: pd.DataFrame, schema: Schema) -> Iterator[str]:
    rows = rows.sort_index()
    texts = [c.name for c in schema.columns if c.kind in ("text", "location")]
    names = [name for name in texts if name not in (*_PERIODS, "interface", "facility")]
    yield from _totals(rows, names)
    for column in schema.columns:
        if column.kind == "number" and re.search("(mw|price|amount_usd)$", column.name):
            yield from _outliers(rows, column.name, schema)
    if {"mw", "price"} <= set(schema.names):
        per_kw = any(c.name == "price" and "$/kW" in c.about for c in schema.columns)
        mw, price = rows["mw"].to_numpy(float), rows["price"].to_numpy(float)
        worth = np.abs(price) * np.maximum(mw, 1) * (1000 if per_kw else 1)
        if len(dear := np.flatnonzero(worth >= _MOST_BID_USD)):
            first = f"{mw[dear[0]]:,.15g} MW at ${price[dear[0]]:,.15g}"
            lines = _lines(rows, dear)
            yield f"a billion dollars or more is at stake in {lines} ({first}); is that meant?"


def _lines(rows: pd.DataFrame, positions: Ints) -> str:
    lines = sorted({line_of(label) for label in rows.index[positions]})
    return f"row{'s' if len(lines) > 1 else ''} {name_a_few(lines)}"


def _totals(rows: pd.DataFrame, names: list[str]) -> Iterator[str]:
    found: dict[int, tuple[str, str]] = {}
    for name in names:
        values = rows[name].to_numpy()
        distinct = list(map(str, dict.fromkeys(values.tolist())))
        if any(map(" ".join(distinct).lower().__contains__, ("total", "sum", "all "))):
            for at in map(int, np.flatnonzero(rows[name].isin(list(filter(is_total, distinct))))):
                found.setdefault(at, (values[at], "is named like a total"))
    # An area's peak is meant to be the sum of the areas inside it.
    for column in (c for c in _ADDITIVE if c in rows and "parent" not in rows and names):
        for at, parts in _sums(rows, column, names):
            label = next(filter(None, (rows[name].iloc[at] for name in names)), "")
            reason = f"has the sum of {_lines(rows, parts)} in {column}"
            found[at] = (found[at][0] if at in found else label, reason)
    told = {line_of(rows.index[at]): found[at] for at in sorted(found, reverse=True)}
    for line in sorted(told)[:20]:
        label, reason = told[line]
        yield f"row {line}, '{label}', {reason}, and counts like any other. Take out a total."
    if len(told) > 20:
        yield f"{len(told) - 20:,} more rows look like totals."


def _sums(rows: pd.DataFrame, column: str, names: list[str]) -> Iterator[tuple[int, Ints]]:
    """The position of each row that adds up others, and theirs.

    100 + 200 = 300 happens by chance and 517 + 93 = 610 seldom does, so a sum is weighed by its
    size in steps of its parts' common divisor, against the number of sums that were tried.
    """
    cents = np.rint(np.nan_to_num(rows[column].to_numpy(float)) * 100).astype(np.int64)
    kept = np.flatnonzero(cents > 0)
    if len(kept) < 3:
        return
    period = np.zeros(len(rows), np.int64)
    for name in (name for name in _PERIODS if name in rows):
        period = pd.factorize(period * len(rows) + pd.factorize(rows[name].to_numpy())[0])[0]
    kept = kept[np.argsort(period[kept], kind="stable")]
    cents, period = cents[kept], period[kept]
    labels = {name: rows[name].to_numpy()[kept] for name in names}
    searches = [_runs(cents, period, 1), _runs(cents, period, -1), _groups(cents, period)]
    searches += [_groups(cents, period * len(kept) + pd.factorize(v)[0]) for v in labels.values()]
    for hits, tried in searches:
        hits = [hit for hit in hits if not _in_a_series(labels[names[0]], *hit)]
        uneven = {cents[at] for at, parts in hits if _steps(cents[parts]) > 2 * len(parts)}
        for at, parts in hits:
            steps = _steps(cents[parts]) / max(len(parts) - 1, 1) ** 0.5
            unlikely = cents[at] in uneven and steps * len(uneven) >= _ODDS * tried
            if unlikely or _named_for_group(labels, at, parts):
                yield kept[at], kept[parts]


def _steps(parts: Ints) -> int:
    return int(parts.sum() // np.gcd.reduce(parts))


def _in_a_series(names: np.ndarray, at: int, parts: Ints) -> bool:
    """`Unit 5` is no total of `Unit 6` and `Unit 7`."""
    stems = [re.sub(r"[0-9]+|\b[A-Z]$", "", name) for name in names[[at, *parts[:50]]]]
    return bool(names[at]) and stems[0] in stems[1:]


def _named_for_group(labels: dict[str, np.ndarray], at: int, parts: Ints) -> bool:
    """As `All NEMA` is, when it and the rows that it adds up are in the zone NEMA."""
    first, *others = labels.values()
    shared = {str(v[at]).casefold() for v in others if v[at] and (v[parts] == v[at]).all()}

    def named(name: str) -> bool:
        return not {"all", *shared}.isdisjoint([name.casefold(), *name.casefold().split()])

    return named(first[at]) and not any(map(named, first[parts]))


def _groups(cents: Ints, keys: Ints) -> tuple[list[tuple[int, Ints]], int]:
    """Rows that equal the rest of their group, and the number of groups in which one could."""
    group = pd.factorize(keys)[0]
    sizes, sums = np.bincount(group), np.bincount(group, cents)
    # Parts that were rounded one by one may miss their total by a step.
    step = np.gcd.reduce(cents)
    slack = np.where((cents >= 2000 * step) & (sizes[group] > 3), step, 0)
    equal = (np.abs(sums[group] - 2 * cents) <= slack) & (sizes[group] > 2)
    members = ((at, np.flatnonzero(group == group[at])) for at in np.flatnonzero(equal)[:200])
    return [(at, own[own != at]) for at, own in members], len(set(sums[sizes > 2]))


def _runs(cents: Ints, period: Ints, way: int) -> tuple[list[tuple[int, Ints]], int]:
    """Rows that equal the rows just above them (or below, if `way` is -1), and the number tried."""
    order = np.arange(len(cents))[::way]
    values = cents[order]
    above = np.cumsum(values) - values

    def starts(totals: Ints) -> tuple[Ints, Ints]:
        first = np.searchsorted(above, above - totals)
        fits = (above[first] == above - totals) & (period[order][first] == period[order])
        ends = np.flatnonzero(fits & (first < np.arange(len(values)) - 1))
        return ends, first[ends]

    ends, first = starts(values)
    # In a long table of round figures, other rows' values would fit as often.
    if len(ends) <= 4 * len(starts(np.roll(values, len(values) // 2 + 1))[0]):
        return [], 0
    hits = [(order[end], order[start:end]) for end, start in zip(ends, first, strict=True)]
    return hits[:200], 2 * len(values)


def _outliers(rows: pd.DataFrame, column: str, schema: Schema) -> Iterator[str]:
    sizes = np.abs(np.nan_to_num(rows[column].to_numpy(float)))
    if re.search("limit|normal|emergency", column):
        sizes[np.isin(sizes, _NO_LIMIT)] = 0
    if len(odd := _above_a_gap(sizes)):
        yield (
            f"{column} reaches {sizes.max():,.15g} in {_lines(rows, odd)}, and at most "
            f"{np.delete(sizes, odd).max():,.15g} elsewhere; is it in another unit?"
        )
    elif column == "peak_mw" and len(odd := _above_a_gap(_inverse(sizes), _LOW_GAP)):
        yield (
            f"{column} is {sizes[odd[0]]:,.15g} in {_lines(rows, odd)}, a tiny part of any other "
            "figure; is it in another unit?"
        )
    elif "month" in schema.key and column.endswith("mw") and len(set(rows["month"])) > 1:
        # A small holder's slip hides among large holders, but not among its own months.
        series = [rows[name].to_numpy() for name in schema.key if name != "month"]
        months = pd.Series(np.where(sizes > 0, sizes, np.nan)).groupby(series)
        usual = months.transform("median").to_numpy()
        far = (sizes >= _GAP * usual) | ((sizes > 0) & (sizes * _GAP <= usual))
        if len(odd := np.flatnonzero(far)):
            yield (
                f"{column} is {sizes[odd[0]]:,.15g} in {_lines(rows, odd[:1])}, and usually "
                f"{usual[odd[0]]:,.15g} in its other months; is it in another unit?"
            )


def _inverse(sizes: Floats) -> Floats:
    return 1 / np.where(sizes > 0, sizes, np.inf)


def _above_a_gap(sizes: Floats, gap: float = _GAP) -> Ints:
    """The few values that stand far above all the others."""
    ranked = np.sort(sizes[sizes > 0])
    gaps = np.flatnonzero(ranked[1:] >= gap * ranked[:-1]) + 1
    gaps = gaps[3 * gaps >= 2 * len(ranked)]
    return np.flatnonzero(sizes >= ranked[gaps[-1]]) if len(gaps) else gaps


# Above the peak load of any ISO; and above any usual line, unit, bus load or bid.
_MOST_MW, _MOST_USUAL_MW = 200_000, 20_000
_MOST_USD_PER_KW_MONTH = 200
# Planning models write 99999 and the like for no limit.
_NO_LIMIT_MW = [10.0**n - less for n in range(5, 10) for less in (0, 1)]
_PARTIES = ("holder", "bidder", "supplier", "lse", "zone")


def doubts(rows: pd.DataFrame, schema: Schema) -> Iterator[str]:
    for column in schema.columns:
        if column.kind == "number":
            values = np.abs(rows[column.name].to_numpy(float))
            lines = rows.index.to_numpy()[values > 0]
            if len(lines) and (doubt := _unit(values[values > 0], lines, column)):
                yield f"{column.name} {doubt}"
        elif column.name in _PARTIES:
            spellings: dict[str, str] = {}
            for name in rows[column.name].unique():
                if (first := spellings.setdefault(squash(name), name)) != name:
                    yield f"'{name}' and '{first}' count as different in {column.name}."
    if {"normal_mw", "emergency_mw"} <= set(rows):
        low = (rows["emergency_mw"] > 0) & (rows["emergency_mw"] < rows["normal_mw"])
        if low.any():
            names = name_a_few(rows.loc[low, "branch"])
            yield f"the emergency rating is below the normal rating: {names}."


def _unit(values: Floats, lines: Ints, column: Column) -> str | None:
    name, typical = column.name, np.median(values)
    if name == "mw" or name.endswith("_mw"):
        real = ~np.isin(values, _NO_LIMIT_MW)
        values, lines = values[real], lines[real]
        # A peak or an amount of UCAP may be that of a whole state.
        may_be_total = "peak" in name or "UCAP" in column.about
        widespread = not may_be_total and len(values) and np.median(values) > _MOST_USUAL_MW
        if widespread or (values > _MOST_MW).any():
            line = line_of(lines[values.argmax()])
            return f"reaches {values.max():,.0f} in row {line}; is it in kW, not MW?"
    elif name.endswith("percent") and values.max() < 1:
        return f"is below 1 in every row; {values.max():g} means {values.max():g}%, not a share."
    elif name.endswith("reactance_pu") and typical > 1:
        return f"is typically {typical:g}; is it in percent or ohms, not per unit?"
    elif name == "tap" and len(odd := np.flatnonzero((values < 0.5) | (values > 2))):
        return f"is {values[odd[0]]:g} in row {lines[odd[0]]}; it should be a ratio near 1."
    elif "$/kW" in column.about and typical > _MOST_USD_PER_KW_MONTH:
        return f"is typically {typical:g}; is it in $/MW or for a year, not $/kW-month?"
    return None
