"""manifest.json: what went into a folder, what came out, and the checksum of each."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from arr_core.app.run.loading import checksum
from arr_core.app.run.stored_tables import write_json
from arr_core.engine.errors import InputError, Problem

MANIFEST = "manifest.json"
# The lock file, which is used only where a folder itself cannot be locked.
LOCK = ".arr.lock"
FOLDER_FORMAT = 1
PRODUCT = "arr-workbook"
# Those whose versions can change a figure or a document.
_PACKAGES = (
    PRODUCT,
    "clarabel",
    "cvxpy",
    "highspy",
    "matplotlib",
    "numpy",
    "pandas",
    "papermill",
    "powerio",
    "python-docx",
    "scipy",
    "typst",
    "xlsxwriter",
)


def write_manifest(folder: Path, description: Mapping[str, object]) -> None:
    """Write the manifest. It must come last, since a folder that has one counts as finished."""
    sums = checksums(folder)
    manifest = {
        "product": PRODUCT,
        "format": FOLDER_FORMAT,
        **description,
        "versions": versions(),
        "inputs": {name: sha for name, sha in sums.items() if name.startswith("inputs/")},
        "outputs": {name: sha for name, sha in sums.items() if not name.startswith("inputs/")},
    }
    write_json(manifest, folder / MANIFEST)


@cache
def versions() -> dict[str, str]:
    """Return the versions of Python, of arr and of the libraries that bear on its results."""
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return a folder's manifest, or raise an InputError if it has none that this version reads."""
    label = str(folder / MANIFEST)
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        listed = [*manifest["inputs"].keys(), *manifest["outputs"].keys()]
        if manifest["product"] != PRODUCT or any(_is_outside_the_folder(name) for name in listed):
            raise ValueError
    except OSError:
        raise InputError(Problem(label, "no such file, so this is not a finished run")) from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(Problem(label, "is not a manifest that arr wrote")) from None
    if manifest.get("format") != FOLDER_FORMAT:
        cause = f"this is format {manifest.get('format')}; this version reads {FOLDER_FORMAT}"
        raise InputError(Problem(label, cause))
    return manifest


def written_by(manifest: Mapping[str, object]) -> str:
    """Return the version of arr that wrote a folder."""
    versions = manifest.get("versions")
    return str(versions.get(PRODUCT, "unknown")) if isinstance(versions, dict) else "unknown"


def files_in(folder: Path) -> list[str]:
    """Return the path of each file below a folder, in order, but for the lock file."""
    found = (path for path in folder.rglob("*") if not path.is_dir() and path.name != LOCK)
    return sorted(path.relative_to(folder).as_posix() for path in found)


def checksums(folder: Path) -> dict[str, str]:
    """Return the checksum of each file below a folder."""
    return {name: checksum((folder / name).read_bytes()) for name in files_in(folder)}


def changed_files(folder: Path) -> list[str]:
    """Return the files that are missing, or that differ from their checksums."""
    manifest = read_manifest(folder)
    return [
        name
        for name, sha in (manifest["inputs"] | manifest["outputs"]).items()
        if not (folder / name).is_file() or checksum((folder / name).read_bytes()) != sha
    ]


def _is_outside_the_folder(name: str) -> bool:
    return bool(Path(name).anchor) or ".." in Path(name).parts
