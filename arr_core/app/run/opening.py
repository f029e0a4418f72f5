"""Opening a study file, or the folder of a finished run."""

import os
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from arr_core.app.run.loading import STUDY_FILE, load_path
from arr_core.app.run.manifest import read_manifest, written_by
from arr_core.app.run.market import market_named
from arr_core.app.run.results import Run, Study, loaded
from arr_core.app.run.steps import table_names
from arr_core.app.run.stored_tables import read_tables
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.run_warnings import warning_table

# The earlier releases, oldest first.
RELEASES = ("0.1.0", "0.2.0")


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
    """As `load_study` gives it, but free to reuse the auctions of another month."""
    return Study(replace(load_path(path, month, overrides), scenario=True))


def open_run(folder: str | os.PathLike[str]) -> Run:
    """A finished run, with its tables as stored. Nothing is recomputed unless `step` is called."""
    path = Path(folder)
    manifest = read_manifest(path)
    if manifest.get("kind") == "months":
        cause = f"holds a range of months; give one of its folders, as {path / manifest['month']}"
        raise InputError(Problem(str(path), cause))
    if manifest.get("kind") != "run":
        raise InputError(Problem(str(path), "was not written by 'arr run'"))
    lenient = written_by(manifest) in RELEASES
    study = Study(load_path(path / "inputs" / STUDY_FILE, None, None, lenient=lenient))
    if written_by(manifest) == "0.1.0":  # it had no variants
        study = Study(replace(loaded(study), market=market_named(study.market)))
    market = loaded(study).market
    try:
        tables = read_tables(path)
        for release, migrate in market.migrations.items():
            if written_by(manifest) in RELEASES[: RELEASES.index(release) + 1]:
                tables = migrate(loaded(study).inputs, tables)
        if "warnings" in tables and written_by(manifest) in RELEASES:
            tables["warnings"] = warning_table(tables["warnings"]["warning"])  # they had no sizes
    except (OSError, ValueError, KeyError) as error:
        raise InputError(Problem(str(path), f"a result table cannot be read: {error}")) from None
    if absent := [name for name in table_names(market.steps) if name not in tables]:
        raise InputError(Problem(str(path), f"lacks these result tables: {name_a_few(absent)}"))
    other = written_by(manifest) != version("arr-workbook")
    return Run(Study(replace(loaded(study), other_version=other)), tables)
