"""Opening a study file."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from arr_core.app.run.loading import load_path
from arr_core.app.run.results import Study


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
