"""Warnings of values that are allowed, but are more likely a mistake than meant.

Each warning is the rest of a sentence that begins with the file's name.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.layout import line_of
from arr_core.app.files.schema import Column, Schema
from arr_core.app.files.total_rows import PERIOD_COLUMNS, named_like_totals, unlikely_sums
from arr_core.engine.arrays import Floats, Ints, name_a_few
from arr_core.engine.rows import Rows

# This is above the peak load of any ISO.
_MOST_MW = 200_000
# This is above any usual line, unit, bus load or bid.
_MOST_USUAL_MW = 20_000
_MOST_USD_PER_KW_MONTH = 200
_MOST_BID_USD = 1e9
# Planning models write 9999, 10000, 99999 and the like for no limit.
_NO_LIMIT_MW = [10.0**power - less for power in range(4, 10) for less in (0, 1)]
# A figure a thousand times too large is still this many times its largest neighbour.
_HIGH_GAP = 100
# Small LSEs are common, so a load must be further below its smallest neighbour.
_LOW_GAP = 500
_MOST_TOTALS_LISTED = 20

_PARTY_COLUMNS = ("holder", "bidder", "supplier", "lse", "zone")
# A spreadsheet would add these columns up.
_ADDITIVE_COLUMNS = (
    "mw",
    "peak_mw",
    "load_mw",
    "summer_mw",
    "ucap_mw",
    "generation_mw",
    "mw_miles",
    "amount_usd",
)


def input_warnings(table: pd.DataFrame, schema: Schema, from_a_table: bool) -> list[str]:
    """Return the warnings about one file's rows.

    Only the rows of a table's own file are searched for totals and outliers. Nobody types totals
    into a grid file, and its figures span every size.
    """
    rows = Rows.numbered(table)
    warnings = []
    in_doubtful_units = set()
    for column in schema.columns:
        if column.kind == "number":
            doubt = _doubtful_unit(rows, column)
            if doubt:
                warnings.append(f"{column.name} {doubt}")
                in_doubtful_units.add(column.name)
        elif column.name in _PARTY_COLUMNS:
            warnings += _names_spelt_two_ways(rows, column.name)
    warnings += _swapped_ratings(rows)
    if not from_a_table:
        return warnings

    # In the file's order, a total stands next to its parts.
    rows = rows[np.argsort(rows["row"], kind="stable")]
    warnings += _totals(rows, schema)
    for column in schema.columns:
        is_amount = column.kind == "number" and column.name.endswith(("mw", "price", "amount_usd"))
        if is_amount and column.name not in in_doubtful_units:
            warnings += _outliers(rows, column.name, schema)
    warnings += _billion_dollar_rows(rows, schema)
    return warnings


def _doubtful_unit(rows: Rows, column: Column) -> str | None:
    """Return why a column as a whole seems to be in the wrong unit, or None if it does not."""
    sizes = np.abs(rows[column.name].astype(float))
    lines = rows["row"][sizes > 0]
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return None
    name = column.name
    if name == "mw" or name.endswith("_mw"):
        return _kw_for_mw(sizes, lines, column)
    if name.endswith("percent") and sizes.max() < 1:
        return f"is below 1 in every row; {sizes.max():g} means {sizes.max():g}%, not a share."
    if name.endswith("reactance_pu") and np.median(sizes) > 1:
        return f"is typically {np.median(sizes):g}; is it in percent or ohms, not per unit?"
    if name == "tap":
        odd = np.flatnonzero((sizes < 0.5) | (sizes > 2))
        if len(odd):
            return f"is {sizes[odd[0]]:g} in row {lines[odd[0]]}; it should be a ratio near 1."
    if "$/kW" in column.about and np.median(sizes) > _MOST_USD_PER_KW_MONTH:
        return f"is typically {np.median(sizes):g}; is it in $/MW or for a year, not $/kW-month?"
    return None


def _kw_for_mw(sizes: Floats, lines: Ints, column: Column) -> str | None:
    if sizes.max() <= _MOST_USUAL_MW:
        return None
    # 9999 and 10000 could be real, and are too small to raise the doubt.
    is_real = ~np.isin(sizes, [mw for mw in _NO_LIMIT_MW if mw > _MOST_USUAL_MW])
    sizes, lines = sizes[is_real], lines[is_real]
    if not len(sizes):
        return None
    # A peak or an amount of UCAP may be that of a whole state.
    may_be_statewide = "peak" in column.name or "UCAP" in column.about
    mostly_too_large = not may_be_statewide and np.median(sizes) > _MOST_USUAL_MW
    if mostly_too_large or sizes.max() > _MOST_MW:
        line = line_of(lines[sizes.argmax()])
        return f"reaches {sizes.max():,.0f} in row {line}; is it in kW, not MW?"
    return None


def _names_spelt_two_ways(rows: Rows, column: str) -> Iterator[str]:
    first_spellings: dict[str, str] = {}
    for name in dict.fromkeys(rows[column].tolist()):
        first = first_spellings.setdefault(squash(name), name)
        if name != first:
            yield f"'{name}' and '{first}' count as different in {column}."


def _swapped_ratings(rows: Rows) -> Iterator[str]:
    if "normal_mw" in rows and "emergency_mw" in rows:
        swapped = (rows["emergency_mw"] > 0) & (rows["emergency_mw"] < rows["normal_mw"])
        if swapped.any():
            branches = name_a_few(rows["branch"][swapped])
            yield f"the emergency rating is below the normal rating: {branches}."


def _totals(rows: Rows, schema: Schema) -> Iterator[str]:
    """Yield a warning for each line that looks like a total, by its name or by its figures."""
    name_columns = [
        column.name
        for column in schema.columns
        if column.kind in ("text", "location")
        and column.name not in (*PERIOD_COLUMNS, "interface", "facility")
    ]
    # Both are by the row's position.
    labels: dict[int, str] = {}
    reasons: dict[int, str] = {}
    for name in name_columns:
        for position in named_like_totals(rows[name]):
            labels.setdefault(position, rows[name][position])
            reasons[position] = "is named like a total"
    # An area's peak is meant to be the sum of the areas inside it.
    if name_columns and "parent" not in rows:
        for column in _ADDITIVE_COLUMNS:
            if column not in rows:
                continue
            for position, parts in unlikely_sums(rows, column, name_columns):
                names = [rows[name][position] for name in name_columns]
                labels.setdefault(position, next((name for name in names if name), ""))
                reasons[position] = f"has the sum of {_lines_in_words(rows, parts)} in {column}"

    # With months across, several rows share a line. The first of them speaks for it.
    warnings: dict[int, str] = {}
    for position in sorted(reasons):
        line = line_of(rows["row"][position])
        warnings.setdefault(
            line,
            f"row {line}, '{labels[position]}', {reasons[position]}, and counts like any other. "
            "If it is a total, take it out.",
        )
    for line in sorted(warnings)[:_MOST_TOTALS_LISTED]:
        yield warnings[line]
    if len(warnings) > _MOST_TOTALS_LISTED:
        yield f"{len(warnings) - _MOST_TOTALS_LISTED:,} more rows look like totals."


def _outliers(rows: Rows, column: str, schema: Schema) -> list[str]:
    """Return at most one warning, of a few figures that are of another size than the rest."""
    sizes = np.fmax(np.abs(rows[column].astype(float)), 0)  # an empty cell counts as 0
    if sizes.max(initial=0) < _HIGH_GAP * sizes.min(where=sizes > 0, initial=np.inf):
        return []
    if re.search("limit|normal|emergency", column):
        sizes[np.isin(sizes, _NO_LIMIT_MW)] = 0

    huge = _above_a_gap(sizes, _HIGH_GAP)
    if len(huge):
        return [
            f"{column} reaches {sizes.max():,.15g} in {_lines_in_words(rows, huge)}, and at most "
            f"{np.delete(sizes, huge).max():,.15g} elsewhere; is it in another unit?"
        ]
    if column == "peak_mw":
        inverses = 1 / np.where(sizes > 0, sizes, np.inf)
        tiny = _above_a_gap(inverses, _LOW_GAP)
        if len(tiny):
            return [
                f"{column} is {sizes[tiny[0]]:,.15g} in {_lines_in_words(rows, tiny)}, a tiny part "
                "of any other figure; is it in another unit?"
            ]
    if "month" in schema.key and column.endswith("mw") and len(set(rows["month"])) > 1:
        # A small holder's mistake hides among large holders, but not among its own months.
        other_keys = [rows[name] for name in schema.key if name != "month"]
        own_months = pd.Series(np.where(sizes > 0, sizes, np.nan)).groupby(other_keys)
        usual = own_months.transform("median").to_numpy()
        far_above = sizes >= _HIGH_GAP * usual
        far_below = (sizes > 0) & (sizes * _HIGH_GAP <= usual)
        odd = np.flatnonzero(far_above | far_below)
        if len(odd):
            return [
                f"{column} is {sizes[odd[0]]:,.15g} in {_lines_in_words(rows, odd[:1])}, and "
                f"usually {usual[odd[0]]:,.15g} in its other months; is it in another unit?"
            ]
    return []


def _above_a_gap(sizes: Floats, gap: float) -> Ints:
    """Return the positions of the few sizes that are at least `gap` times all the others.

    They are few if at least two thirds of the sizes are below the gap.
    """
    ranked = np.sort(sizes[sizes > 0])
    first_above = np.flatnonzero(ranked[1:] >= gap * ranked[:-1]) + 1
    first_above = first_above[3 * first_above >= 2 * len(ranked)]
    if not len(first_above):
        return np.empty(0, np.int64)
    return np.flatnonzero(sizes >= ranked[first_above[-1]])


def _billion_dollar_rows(rows: Rows, schema: Schema) -> Iterator[str]:
    if "mw" not in schema.names or "price" not in schema.names:
        return
    mw = rows["mw"].astype(float)
    price = rows["price"].astype(float)
    at_stake_usd = np.abs(price) * np.maximum(mw, 1)
    if "$/kW" in schema.column("price").about:
        at_stake_usd *= 1000
    large = np.flatnonzero(at_stake_usd >= _MOST_BID_USD)
    if len(large):
        example = f"{mw[large[0]]:,.15g} MW at ${price[large[0]]:,.15g}"
        lines = _lines_in_words(rows, large)
        yield f"a billion dollars or more is at stake in {lines} ({example}); is that meant?"


def _lines_in_words(rows: Rows, positions: Ints) -> str:
    """Return `row 7` or `rows 2, 3, 4` for the rows at some positions."""
    lines = sorted({line_of(label) for label in rows["row"][positions]})
    noun = "rows" if len(lines) > 1 else "row"
    return f"{noun} {name_a_few(lines)}"
