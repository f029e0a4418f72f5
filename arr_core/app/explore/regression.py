"""`arr compare --check`: every figure of every table of one run, against another's."""

import json
import re
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from arr_core.app.explore.comparison import as_run
from arr_core.app.run.manifest import read_manifest, written_by
from arr_core.app.run.opening import month_of_study
from arr_core.app.run.results import Run
from arr_core.app.run.stored_tables import TYPES_FILE, read_tables
from arr_core.engine.errors import InputError, Problem

Columns = dict[str, list[str]]

_MOST_LISTED = 5
# Sentences, which may quote a figure and do not say which row it is.
_PROSE = ("warning", "reason", "note", "detail")


def moved_between(before: Path, after: Path, tolerance: float | None = None) -> list[str]:
    """Each side is a run's folder or a study. A range's folder is compared month by month."""
    ranges = [p for p in (before, after) if p.is_dir() and read_manifest(p).get("kind") == "months"]
    if not ranges or any(path.is_dir() for path in {before, after}.difference(ranges)):
        return moved(as_run(before), as_run(after), tolerance, _stored_columns(before, after))
    listed = (read_tables(path, "months")["months"].query("status == 'done'") for path in ranges)
    done, lines = [set(table["month"]) for table in listed], []
    for month in sorted(done[0] | done[-1]):
        if month not in done[0] & done[-1]:
            lines.append(f"{month}: only one side has this month")
            continue
        old, new = (
            as_run(path / month if path in ranges else month_of_study(path, month))
            for path in (before, after)
        )
        found = moved(old, new, tolerance, _stored_columns(*(path / month for path in ranges)))
        lines += [line if line[0] == " " else f"{month}, {line}" for line in found]
    return lines


def _stored_columns(*sides: Path) -> Columns | None:
    """The tables and columns that another version's folders have, if a side is one.

    Those that were added since have no stored figure that could have moved.
    """
    listed = [
        json.loads((side / TYPES_FILE).read_bytes())
        for side in sides
        if side.is_dir() and written_by(read_manifest(side)) != version("arr-workbook")
    ]
    if not listed:
        return None
    first, last = listed[0], listed[-1]
    return {name: [c for c in first[name] if c in last[name]] for name in first if name in last}


def moved(
    before: Run, after: Run, tolerance: float | None = None, only: Columns | None = None
) -> list[str]:
    """For each table, the largest changes. With no `tolerance`, only last digits may differ.

    `only` names the tables and columns to compare, where that is not all of them.
    """
    if (markets := (before.study.market, after.study.market))[0] != markets[1]:
        cause = f"needs two runs of one market, not {markets[0]} and {markets[1]}"
        raise InputError(Problem("compare", cause))
    old, new, lines = dict(before.tables), dict(after.tables), list[str]()
    if only is not None:
        old, new = (
            {name: side[name].filter(only[name]) for name in only if name in side}
            for side in (old, new)
        )
    # Who is paid matters most, so it comes first.
    for name, table in sorted((old | new).items(), key=lambda item: item[0] != "settlement"):
        lines += _moved_in(name, old.get(name, table[:0]), new.get(name, table[:0]), tolerance)
    return lines


def _moved_in(
    name: str, before: pd.DataFrame, after: pd.DataFrame, tolerance: float | None
) -> Iterator[str]:
    """Rows pair by their text. One that a side lacks counts as 0 there."""
    sides = before.infer_objects(), after.infer_objects()
    kinds = {c: {t[c].dtype.kind for t in sides if len(t)} for c in after if c in before}
    figures = [c for c in kinds if "f" in kinds[c] or c.endswith(("_mw", "_usd", "price"))]
    figures = [c for c in figures if kinds[c] <= set("fi")]
    keys = [c for c in kinds if not kinds[c] <= set("fib") and c not in _PROSE]
    old, new = (table[figures].astype(float) for table in sides)
    if before[keys].equals(after[keys]) and np.allclose(old, new, 0, 1e-6, equal_nan=True):
        return  # which spares most tables the pairing
    old, new = old.set_axis(_names(before, keys)).align(new.set_axis(_names(after, keys)), axis=0)
    first, second = (table.fillna(0.0).to_numpy() for table in (old, new))
    with np.errstate(invalid="ignore"):  # no limit, less no limit
        change = np.where(first == second, 0.0, np.abs(second - first))
    noise = np.minimum(1e-6 + 1e-9 * np.abs(second), 0.004)
    rows, columns = np.nonzero(change > (tolerance or 0) + noise)
    if len(rows):
        yield f"{name}: {len(rows):,} moved"
    for at in np.argsort(-change[rows, columns], kind="stable")[:_MOST_LISTED]:
        row, column = rows[at], columns[at]
        which = ", ".join(filter(None, old.index[row][:-1]))
        was, now = (_shown(table.iat[row, column]) for table in (old, new))
        yield f"  {which}: {figures[column]} was {was}, is {now}"


def _names(table: pd.DataFrame, keys: list[str]) -> pd.MultiIndex:
    """Rows with the same text are told apart by their order."""
    names = table[keys].astype(object).where(table[keys].notna(), "").astype(str).assign(_table="")
    names["_nth"] = names.groupby(list(names)).cumcount()
    return pd.MultiIndex.from_frame(names)


def _shown(value: float) -> str:
    return "absent" if np.isnan(value) else re.sub("0{1,4}$", "", f"{value + 0.0:,.6f}")
