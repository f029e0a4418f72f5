"""Opening a study file, or the folder of a finished run."""

import os
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from arr_core.app.run.loading import STUDY_FILE, Loaded, load_path
from arr_core.app.run.manifest import read_manifest, written_by
from arr_core.app.run.market import Frames, market_named
from arr_core.app.run.results import Run, Study
from arr_core.app.run.steps import table_names
from arr_core.app.run.stored_tables import read_tables
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.run_warnings import warning_table

# The earlier releases, oldest first.
_RELEASES = ("0.1.0", "0.2.0")


def load_study(
    path: str | os.PathLike[str],
    *,
    month: str | None = None,
    overrides: Mapping[str, object] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> Study:
    """Read a study file and all its tables. An InputError lists every problem found.

    `overrides` sets dotted keys, such as `{"auctions.monthly.capacity_share": 0.9}`.
    `tables` gives DataFrames in place of files, by the name of their key: `peak_loads`,
    `branches`, `auctions.monthly.bids`. They are checked like files and stored with the run.
    """
    return Study(load_path(Path(path), month, overrides, tables))


def month_of_study(
    path: Path, month: str | None, overrides: Mapping[str, object] | None = None
) -> Study:
    """Return the study for one month of a range. Its run may reuse another month's auctions."""
    return Study(replace(load_path(path, month, overrides), scenario=True))


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Return a finished run, with its tables as stored. Only `Run.step` computes anything again."""
    path = Path(folder)
    manifest = read_manifest(path)
    if manifest.get("kind") == "months":
        cause = f"holds a range of months; give one of its folders, as {path / manifest['month']}"
        raise InputError(Problem(str(path), cause))
    if manifest.get("kind") != "run":
        raise InputError(Problem(str(path), "was not written by 'arr run'"))
    release = written_by(manifest)
    study = _stored_study(path, release)
    try:
        tables = _in_todays_layout(read_tables(path), study, release)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(Problem(str(path), f"a result table cannot be read: {error}")) from None
    absent = [name for name in table_names(study.market.steps) if name not in tables]
    if absent:
        raise InputError(Problem(str(path), f"lacks these result tables: {name_a_few(absent)}"))
    return Run(Study(study), tables)


def _stored_study(folder: Path, release: str) -> Loaded:
    """Return the study in the folder of a run that `release` wrote."""
    study = load_path(folder / "inputs" / STUDY_FILE, None, None, lenient=release in _RELEASES)
    if release == "0.1.0":  # its markets had no variants, whatever the inputs
        study = replace(study, market=market_named(study.settings.market))
    return replace(study, other_version=release != version("arr-workbook"))


def _in_todays_layout(tables: Frames, study: Loaded, release: str) -> Frames:
    """Return an earlier release's tables with the columns and tables that were added since."""
    if release not in _RELEASES:
        return tables
    for earlier in _RELEASES[_RELEASES.index(release) :]:
        if earlier in study.market.migrations:
            tables = study.market.migrations[earlier](study.inputs, tables)
    if "warnings" in tables:
        # They had no sizes or months, so they stay in the order in which they were stored.
        tables["warnings"] = warning_table(tables["warnings"]["warning"])
    return {name: _typed_as_if_read(table) for name, table in tables.items()}


def _typed_as_if_read(table: pd.DataFrame) -> pd.DataFrame:
    """Give an empty table's text columns the type of stored text, which pandas 3 cannot infer."""
    if len(table):
        return table
    return table.astype({column: str for column in table if table[column].dtype == object})
