"""Studies and runs as bytes, for a kernel that this process started. Never for a file on disk."""

import io
import pickle
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from arr_core.app.run.loading import STUDY_FILE, Loaded, load_files, load_path
from arr_core.app.run.market import market_named
from arr_core.app.run.steps import Results

# What loading a study's stored files would not give again.
_CARRIED = ("files", "warnings", "folder", "scenario", "other_version")


def handed_over(thing: object) -> bytes:
    """`pickle.loads` gives it back. A study travels as its files, and a run as its tables."""
    stream = io.BytesIO()
    _Pickler(stream).dump(thing)
    return stream.getvalue()


def write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


class _Pickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, Loaded):
            is_variant = thing.market is not market_named(thing.settings.market)
            return _loaded_again, ({key: getattr(thing, key) for key in _CARRIED}, is_variant)
        if isinstance(thing, Results):
            return type(thing), (vars(thing)["study"], dict(thing.tables))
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
