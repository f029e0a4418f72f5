"""Opening a study file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from arr_core.run.loading import load_path
from arr_core.run.results import Study


def load_study(
    path: str | os.PathLike[str],
    *,
    month: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Study:
    """Read a study file and all its tables. An InputError lists every problem found.

    `overrides` sets dotted keys, such as `{"auctions.monthly.capacity_share": 0.9}`.
    """
    return Study(load_path(Path(path), month, overrides))
