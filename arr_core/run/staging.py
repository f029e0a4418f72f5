"""Build an output folder aside, and put it in place only once it is whole."""

import ctypes
import glob
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from arr_core.arrays import some
from arr_core.errors import InputError, Problem
from arr_core.run.loading import checksum
from arr_core.run.manifest import MANIFEST, files_in, read_manifest


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """Yields an empty folder that replaces `out` on success. Others' files in `out` stay."""
    target = out.resolve()
    if target.exists() and not target.is_dir():
        raise InputError(Problem(str(out), "is a file; --out needs a folder"))
    _clear_away_killed_runs(target)
    aside = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    with _lock(aside):
        aside.mkdir(parents=True)
        try:
            yield aside
            with _lock(target):
                _put_in_place(aside, target, str(out))
        finally:
            _remove(aside)


def _lock(folder: Path, timeout: float = -1) -> FileLock:
    name = f"arr-{checksum(os.fsencode(Path.home()) + os.fsencode(folder))[:24]}.lock"
    return FileLock(Path(tempfile.gettempdir()) / name, timeout)


def _clear_away_killed_runs(target: Path) -> None:
    """A run holds its folder's lock for as long as it lives."""
    for left in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.partial"):
        with suppress(Timeout), _lock(left, timeout=0):
            _remove(left)


def _remove(folder: Path) -> None:
    # The manifest goes first, so that a half-removed folder never looks finished.
    with suppress(OSError):
        (folder / MANIFEST).unlink()
    shutil.rmtree(folder, ignore_errors=True)


def _put_in_place(aside: Path, target: Path, label: str) -> None:
    if not target.exists():
        aside.rename(target)
        return
    ours: set[str] = set()
    with suppress(InputError):
        manifest = read_manifest(target)
        ours = {MANIFEST, *manifest["inputs"], *manifest["outputs"]}
    new = files_in(aside)
    if clashes := [name for name in new if name not in ours and os.path.lexists(target / name)]:
        cause = f"has files that arr did not write and would overwrite: {some(clashes)}"
        raise InputError(Problem(label, cause))
    if ours and not Path.cwd().is_relative_to(target):
        with suppress(OSError):
            _link_others(target, aside, ours)
            _exchange(aside, target)
            return
    # The folder itself has to stay, so its files change one by one, the manifest last.
    for name in sorted(new, key=lambda name: name == MANIFEST):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (aside / name).replace(target / name)
    for name in ours.difference(new):
        (target / name).unlink(missing_ok=True)


def _link_others(target: Path, aside: Path, ours: set[str]) -> None:
    """Gives everything that arr did not write a second name in the new folder."""
    our_folders = {Path(name).parent.as_posix() for name in ours}

    def own(folder: str, names: list[str]) -> list[str]:
        place = Path(folder).relative_to(target)
        return [name for name in names if (place / name).as_posix() in ours]

    shutil.copytree(target, aside, True, own, os.link, dirs_exist_ok=True)
    for name in sorted(our_folders - {"."}, reverse=True):
        with suppress(OSError):
            (aside / name).rmdir()  # only if nothing is left in it


def _exchange(aside: Path, target: Path) -> None:
    """Swaps two folders: in one step on Linux, elsewhere with a moment when `target` is absent."""
    with suppress(AttributeError, OSError, TypeError):
        here, exchange = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
        names = os.fsencode(aside), os.fsencode(target)
        if ctypes.CDLL(None).renameat2(here, names[0], here, names[1], exchange) == 0:
            return
    old = target.rename(aside.with_suffix(".replaced"))
    try:
        aside.rename(target)
    except OSError:
        old.rename(target)
        raise
    _remove(old)
