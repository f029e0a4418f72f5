"""What the notebooks call, beyond the rest of the API."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from arr_core.errors import InputError
from arr_core.run.loading import read_settings, stored_files
from arr_core.run.results import Run, Study, loaded
from arr_core.run.study import load_study
from arr_core.run.writing import write_results
from arr_core.study.files import Files

__all__ = ["explorer", "finish", "start"]

_latest: list[Run] = []


def start(
    study: str | os.PathLike[str],
    month: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Run:
    """The study's run. Notebooks that share a kernel share it, until an input changes."""
    if _latest:
        try:
            document, _, settings = read_settings(Path(study), month, overrides)
            if stored_files(Files(document.folder), settings) == loaded(_latest[0].study).files:
                return _latest[0]
        except InputError:
            pass  # `load_study` lists this problem with all the others
    _latest[:] = [load_study(study, month=month, overrides=overrides).run()]
    return _latest[0]


def explorer(study: Study) -> object:
    """Widgets for the month, an outage, the load and a holder, and for trying a bid."""
    from arr_core.explore.explorer import Explorer

    return Explorer(study)


def finish(run: Run, out: str | None) -> None:
    """Write the tables and documents into the folder that `arr run` is building, if any."""
    if out is not None:
        write_results(run, Path(out))
