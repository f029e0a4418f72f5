"""Pickling studies and runs for a kernel that this process started.

A pickle can run code, so none is ever stored in a run's folder or read from one.
"""

import io
import pickle
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from arr_core.app.run.loading import STUDY_FILE, Loaded, load_files, load_path
from arr_core.app.run.market import market_named
from arr_core.app.run.steps import Results, uncopied_tables


def handed_over(thing: object) -> bytes:
    """Return a pickle in which each study travels as its files, and each run as its tables."""
    stream = io.BytesIO()
    _Pickler(stream).dump(thing)
    return stream.getvalue()


def write_files(files: Mapping[str, bytes], folder: Path) -> None:
    """Write each file under its name, which is a path below `folder`."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


class _Pickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        """Return the function that makes a study or a run again, with its arguments."""
        if isinstance(thing, Loaded):
            # Loading the stored files would not give these again.
            carried = {
                "files": thing.files,
                "warnings": thing.warnings,
                "folder": thing.folder,
                "scenario": thing.scenario,
                "other_version": thing.other_version,
            }
            is_variant = thing.market is not market_named(thing.settings.market)
            return _loaded_again, (carried, is_variant)
        if isinstance(thing, Results):
            run: Any = thing  # a `Run`, whose module imports this one
            return type(run), (run.study, uncopied_tables(run))
        return NotImplemented


def _loaded_again(carried: dict[str, Any], is_variant: bool) -> Loaded:
    if carried["other_version"]:
        with TemporaryDirectory() as scratch:
            write_files(carried["files"], Path(scratch))
            study = load_path(Path(scratch, STUDY_FILE), None, None, lenient=True)
    else:
        study = load_files(carried["files"])
    # Release 0.1.0 had no variants, whatever the inputs are.
    market = study.market if is_variant else market_named(study.settings.market)
    return replace(study, market=market, **carried)
