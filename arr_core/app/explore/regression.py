"""`arr compare --check`: every figure of every result table of one run, against another's."""

import json
import re
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from arr_core.app.explore.comparison import as_run, not_one_market
from arr_core.app.run.manifest import read_manifest, written_by
from arr_core.app.run.opening import month_of_study
from arr_core.app.run.results import Run
from arr_core.app.run.stored_tables import TYPES_FILE, read_tables
from arr_core.app.verify.table_differences import last_digits, row_names
from arr_core.engine.run_warnings import WARNINGS

# The names of some columns, by table.
Columns = dict[str, list[str]]

_MOST_LISTED = 5
_INDENT = "  "
# These columns hold sentences, which may quote a figure and so cannot identify a row.
_PROSE = ("reason", "note", "detail")


def moved_between(before: Path, after: Path, tolerance: float | None = None) -> list[str]:
    """Return lines that list the figures that moved, or no lines if none did.

    Each side is a run's folder or a study file. A range's folder is compared month by month with a
    study or with another range.
    """
    folders = [side for side in (before, after) if side.is_dir()]
    if folders and all(read_manifest(folder).get("kind") == "months" for folder in folders):
        return _moved_by_month(before, after, folders, tolerance)
    return _moved(as_run(before), as_run(after), tolerance, _stored_columns(folders))


def _moved_by_month(
    before: Path, after: Path, ranges: list[Path], tolerance: float | None
) -> list[str]:
    months_by_range = [_months_done(folder) for folder in ranges]
    in_every_range = set.intersection(*months_by_range)
    lines = []
    for month in sorted(set.union(*months_by_range)):
        if month not in in_every_range:
            lines.append(f"{month}: only one side has this month")
            continue
        only = _stored_columns([folder / month for folder in ranges])
        for line in _moved(_run_of(before, month), _run_of(after, month), tolerance, only):
            lines.append(line if line.startswith(_INDENT) else f"{month}, {line}")
    return lines


def _months_done(folder: Path) -> set[str]:
    months = read_tables(folder, "months")["months"]
    return set(months.loc[months["status"] == "done", "month"])


def _run_of(side: Path, month: str) -> Run:
    return as_run(side / month if side.is_dir() else month_of_study(side, month))


def _stored_columns(folders: list[Path]) -> Columns | None:
    """Return the tables and columns that another version stored, or None if this one wrote all.

    A table or column that was added since has no stored figure that could have moved.
    """
    stored = [
        json.loads((folder / TYPES_FILE).read_bytes())
        for folder in folders
        if written_by(read_manifest(folder)) != version("arr-workbook")
    ]
    if not stored:
        return None
    first, last = stored[0], stored[-1]
    shared = {}
    for name in first.keys() & last.keys():
        shared[name] = [column for column in first[name] if column in last[name]]
    return shared


def _moved(before: Run, after: Run, tolerance: float | None, only: Columns | None) -> list[str]:
    """Return the largest changes in each table. With no `tolerance`, only last digits may differ.

    `only` names the tables and columns to compare, where that is not all of them.
    """
    if before.study.market != after.study.market:
        raise not_one_market(before, after)
    old, new = _tables_to_compare(before, only), _tables_to_compare(after, only)
    either = old | new
    lines: list[str] = []
    # Who is paid matters most, so the settlement comes first.
    for name in sorted(either, key=lambda name: name != "settlement"):
        no_rows = either[name].iloc[:0]
        lines += _moved_in(name, old.get(name, no_rows), new.get(name, no_rows), tolerance)
    return lines


def _tables_to_compare(run: Run, only: Columns | None) -> dict[str, pd.DataFrame]:
    tables = dict(run.tables)
    # A warning's dollars and MW only rank it. They are no result, and its words may change.
    del tables[WARNINGS.name]
    if only is None:
        return tables
    return {name: table.filter(only[name]) for name, table in tables.items() if name in only}


def _moved_in(
    name: str, before: pd.DataFrame, after: pd.DataFrame, tolerance: float | None
) -> Iterator[str]:
    """Yield a count of one table's figures that moved, and then the largest of them.

    Rows pair by their text. A row that one side lacks counts as 0 there.
    """
    if (before.empty and after.empty) or before.equals(after):
        return
    before, after = before.infer_objects(), after.infer_objects()
    keys, figures = _keys_and_figures(before, after)
    old, new = before[figures].astype(float), after[figures].astype(float)
    same_rows = before[keys].equals(after[keys])
    if same_rows and np.allclose(old, new, rtol=0, atol=1e-6, equal_nan=True):
        return  # this spares most tables the pairing
    old.index, new.index = row_names(before, keys), row_names(after, keys)
    old, new = old.align(new, axis=0)

    old_values, new_values = old.fillna(0.0).to_numpy(), new.fillna(0.0).to_numpy()
    with np.errstate(invalid="ignore"):  # an absent limit is infinite on both sides
        change = np.where(old_values == new_values, 0.0, np.abs(new_values - old_values))
    rows, columns = np.nonzero(change > (tolerance or 0) + last_digits(new_values))
    if len(rows):
        yield f"{name}: {len(rows):,} moved"
    largest_first = np.argsort(-change[rows, columns], kind="stable")
    for position in largest_first[:_MOST_LISTED]:
        row, column = rows[position], columns[position]
        label = ", ".join(text for text in old.index[row][: len(keys)] if text)
        was, now = _figure_text(old.iat[row, column]), _figure_text(new.iat[row, column])
        yield f"{_INDENT}{label}: {figures[column]} was {was}, is {now}"


def _keys_and_figures(before: pd.DataFrame, after: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the shared columns that identify a row, and those that hold its figures."""
    keys, figures = [], []
    for column in after.columns.intersection(before.columns):
        # A table with no rows says nothing of a column's type.
        kinds = {table[column].dtype.kind for table in (before, after) if len(table)}
        if kinds <= {"f", "i"}:
            if "f" in kinds or column.endswith(("_mw", "_usd", "price")):
                figures.append(column)
        elif not kinds <= {"f", "i", "b"} and column not in _PROSE:
            keys.append(column)
    return keys, figures


def _figure_text(value: float) -> str:
    """Return the figure with two to six decimals."""
    if np.isnan(value):
        return "absent"
    return re.sub("0{1,4}$", "", f"{value + 0.0:,.6f}")
