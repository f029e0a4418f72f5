"""Build an output folder aside, and put it in place only once it is whole.

It replaces only a folder of its own kind, and only files that are as arr wrote them.
"""

import ctypes
import glob
import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from arr_core.app.run.manifest import LOCK, MANIFEST, changed_files, files_in, read_manifest
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem

DOCUMENTS = ("report.html", "report.pdf", "exhibits.xlsx")
_REVIEWS = ("review", "arr_statement")
_PARTIAL = f"{'[0-9a-f]' * 8}.partial"


def check_out(out: Path, kind: str, force: bool = False, names: Iterable[str] = DOCUMENTS) -> None:
    """Raises the InputError that `staged` would, for a command that computes before it stages."""
    if (target := _target(out)).exists():
        with _locked(target):
            _replaceable(out, kind, force, names)


@contextmanager
def staged(
    out: Path, kind: str, force: bool = False, names: Iterable[str] = DOCUMENTS
) -> Iterator[Path]:
    """Yields an empty folder that replaces `out` on success. Others' files in `out` stay.

    `kind` is that of the manifest to come, and `names` are the files known to come.
    """
    check_out(out, kind, force, names)
    target = _target(out)
    for parent in (target.parent, target):
        for left in parent.glob(f".{glob.escape(target.name)}.{_PARTIAL}"):
            # A run holds its folder's lock for as long as it lives.
            with suppress(OSError), _locked(left, wait=False):
                _remove(left)
    aside = _home(target) / f".{target.name}.{secrets.token_hex(4)}.partial"
    with ExitStack() as stack:
        stack.callback(_remove, aside)
        stack.enter_context(_locked(aside))
        yield aside
        with _locked(target):
            new = files_in(aside)
            old = _replaceable(out, kind, force, new)
            if not _exchanged(aside, target, old):
                _one_by_one(aside, target, old, new)


@contextmanager
def progress_folder(out: Path) -> Iterator[Path]:
    """A folder that outlasts an interrupted command. A second command waits for the first."""
    target = _target(out)
    with _locked(folder := _home(target) / f".{target.name}.progress"):
        try:
            yield folder
        finally:
            with suppress(OSError):
                folder.rmdir()  # only if nothing was saved


def kind_of(manifest: Mapping[str, object]) -> str:
    """A review is stored as a run, and must not take the place of one."""
    reviewed = manifest.get("kind") == "run" and manifest.get("market") in _REVIEWS
    return "review" if reviewed else str(manifest.get("kind"))


def _target(out: Path) -> Path:
    try:
        out.stat()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(Problem(str(out), f"cannot be a folder: {error.strerror}")) from None
    if out.exists() and not out.is_dir():
        raise InputError(Problem(str(out), "is a file; --out needs a folder"))
    return out.resolve()


def _replaceable(out: Path, kind: str, force: bool, new: Iterable[str]) -> set[str]:
    """The files of `out` that are to go. One that is missing is nobody's loss."""
    ours, causes = set(), []
    with suppress(InputError):
        manifest = read_manifest(out)
        ours = {MANIFEST, *manifest["inputs"], *manifest["outputs"]}
        if (held := kind_of(manifest)) != kind:
            causes.append(f"holds another kind of result: {held}, not {kind}")
        elif edited := [name for name in changed_files(out) if os.path.lexists(out / name)]:
            causes.append(f"has files that were changed since arr wrote them: {name_a_few(edited)}")
    there = {name for name in (MANIFEST, *ours, *new) if os.path.lexists(out / name)}
    if clashes := sorted(there - ours):
        causes.append(
            f"has files that arr did not write and would overwrite: {name_a_few(clashes)}"
        )
    if causes and not force:
        advice = "Choose another folder, or give --force (force=True in Python) to replace them"
        raise InputError(Problem(str(out), f"{'; '.join(causes)}. {advice}"))
    return there


def _home(target: Path) -> Path:
    """Where to work: beside `target`, or inside it if nothing can move from the one to the other,
    as with a mount point."""
    if not target.exists():
        return target.parent
    with _locked(target):
        (probe := target / f".{target.name}.{secrets.token_hex(4)}.partial").mkdir()
        with suppress(OSError):
            probe = probe.rename(target.parent / probe.name)
        _remove(probe)
    return probe.parent


@contextmanager
def _locked(folder: Path, wait: bool = True) -> Iterator[None]:
    """Makes the folder and locks the folder itself, so every user and container sees one lock."""
    while True:
        with ExitStack() as stack:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                import fcntl

                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB * (not wait))
                if not os.path.samestat(os.fstat(handle), folder.stat()):
                    continue  # it was replaced while this process waited
            except FileNotFoundError:
                continue
            except BlockingIOError:
                raise Timeout(str(folder)) from None
            except (ImportError, OSError):  # Windows and NFS lock only files
                stack.enter_context(FileLock(folder / LOCK, -1 if wait else 0, mode=0o666))
            yield
            return


def _remove(folder: Path) -> None:
    # The manifest goes first, so that a half-removed folder never looks finished.
    with suppress(OSError):
        (folder / MANIFEST).unlink()
    shutil.rmtree(folder, ignore_errors=True)


def _exchanged(aside: Path, target: Path, old: Collection[str]) -> bool:
    """Swaps the folders in one step, as Linux can, with others' files linked into the new one."""

    def going(folder: str, names: list[str]) -> list[str]:
        place = Path(folder).relative_to(target)
        return [name for name in names if (place / name).as_posix() in old]

    with suppress(AttributeError, OSError, TypeError):
        rename = ctypes.CDLL(None).renameat2
        # The folder itself has to stay if it is another user's, or someone works in it.
        at_work = [*target.glob(f".*.{_PARTIAL}"), *target.glob(".*.progress")]
        owners = {(status.st_uid, status.st_gid) for status in (aside.stat(), target.stat())}
        if not at_work and len(owners) == 1 and not Path.cwd().is_relative_to(target):
            shutil.copytree(target, aside, True, going, os.link, dirs_exist_ok=True)
            _prune(aside, old)
            here, exchange = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
            return rename(here, os.fsencode(aside), here, os.fsencode(target), exchange) == 0
    return False


def _one_by_one(aside: Path, target: Path, old: Collection[str], new: Collection[str]) -> None:
    """The old manifest goes first and the new one comes last. A move that fails undoes them all."""
    leaving = sorted(old, key=lambda name: name != MANIFEST)
    moves = [(target / name, aside / ".replaced" / name) for name in leaving]
    moves += [(aside / name, target / name) for name in sorted(new, key=lambda n: n == MANIFEST)]
    with ExitStack() as undo:
        undo.callback(_prune, target, new)
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()
    _prune(target, old)


def _prune(folder: Path, names: Iterable[str]) -> None:
    """Removes the folders of these files, if nothing is left in them."""
    parents = {parent for name in names for parent in Path(name).parents[:-1]}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()
