"""Build an output folder aside, and put it in place only once it is whole.

The new folder replaces only one of its own kind, and only files that are as arr wrote them.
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
# How the name of an unfinished folder ends, as a glob: eight hexadecimal digits and ".partial".
_PARTIAL = "[0-9a-f]" * 8 + ".partial"
# Linux's constants for renameat2.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def check_out(out: Path, kind: str, force: bool = False, names: Iterable[str] = DOCUMENTS) -> None:
    """Raise the InputError that `staged` would, for a command that computes before it stages."""
    target = _target(out)
    if target.exists():
        with _locked(target):
            _files_to_replace(out, kind, force, names)


@contextmanager
def staged(
    out: Path, kind: str, force: bool = False, names: Iterable[str] = DOCUMENTS
) -> Iterator[Path]:
    """Yield an empty folder that replaces `out` on success. The user's own files in `out` stay.

    `kind` is that of the manifest to come, and `names` are the files known to come.
    """
    check_out(out, kind, force, names)
    target = _target(out)
    _remove_abandoned(target)
    aside = _working_place(target) / _partial_name(target)
    try:
        with _locked(aside):
            yield aside
            with _locked(target):
                new = files_in(aside)
                old = _files_to_replace(out, kind, force, new)
                if not _swap_in_one_step(aside, target, old):
                    _move_one_by_one(aside, target, old, new)
    finally:
        _remove(aside)


@contextmanager
def progress_folder(out: Path) -> Iterator[Path]:
    """Yield a folder that outlasts an interrupted command. A second command waits for the first."""
    target = _target(out)
    folder = _working_place(target) / f".{target.name}.progress"
    with _locked(folder):
        try:
            yield folder
        finally:
            with suppress(OSError):
                folder.rmdir()  # only if nothing was saved


def kind_of(manifest: Mapping[str, object]) -> str:
    """Return the kind of result that a manifest describes.

    A review is stored as a run, but is a kind of its own so that it never replaces one.
    """
    if manifest.get("kind") == "run" and manifest.get("market") in _REVIEWS:
        return "review"
    return str(manifest.get("kind"))


def _target(out: Path) -> Path:
    """Return the real path of `out`, or raise an InputError if it cannot be a folder."""
    try:
        out.stat()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(Problem(str(out), f"cannot be a folder: {error.strerror}")) from None
    if out.exists() and not out.is_dir():
        raise InputError(Problem(str(out), "is a file; --out needs a folder"))
    return out.resolve()


def _partial_name(target: Path) -> str:
    return f".{target.name}.{secrets.token_hex(4)}.partial"


def _remove_abandoned(target: Path) -> None:
    """Remove the unfinished folders that killed commands left for this target."""
    for parent in (target.parent, target):
        for unfinished in parent.glob(f".{glob.escape(target.name)}.{_PARTIAL}"):
            # A command holds its folder's lock for as long as it lives.
            with suppress(OSError), _locked(unfinished, wait=False):
                _remove(unfinished)


def _files_to_replace(out: Path, kind: str, force: bool, new: Iterable[str]) -> set[str]:
    """Return the files of `out` that are to go: those that arr wrote, and those in the way.

    Without `force`, raise an InputError if that would lose anything of the user's.
    """
    ours = set()
    causes = []
    with suppress(InputError):  # the folder has no manifest, so none of its files is ours
        manifest = read_manifest(out)
        ours = {MANIFEST, *manifest["inputs"], *manifest["outputs"]}
        if kind_of(manifest) != kind:
            causes.append(f"holds another kind of result: {kind_of(manifest)}, not {kind}")
        else:
            # A file that is missing is nobody's loss.
            edited = [name for name in changed_files(out) if os.path.lexists(out / name)]
            if edited:
                names = name_a_few(edited)
                causes.append(f"has files that were changed since arr wrote them: {names}")
    to_replace = {name for name in (MANIFEST, *ours, *new) if os.path.lexists(out / name)}
    in_the_way = sorted(to_replace - ours)
    if in_the_way:
        names = name_a_few(in_the_way)
        causes.append(f"has files that arr did not write and would overwrite: {names}")
    if causes and not force:
        advice = "Choose another folder, or give --force (force=True in Python) to replace them"
        raise InputError(Problem(str(out), f"{'; '.join(causes)}. {advice}"))
    return to_replace


def _working_place(target: Path) -> Path:
    """Return the folder in which to build the new one.

    That is the parent of `target`. It is `target` itself if nothing can be moved from the one to
    the other, as when `target` is a mount point.
    """
    if not target.exists():
        return target.parent
    with _locked(target):
        probe = target / _partial_name(target)
        probe.mkdir()
        with suppress(OSError):
            probe = probe.rename(target.parent / probe.name)
        _remove(probe)
    return probe.parent


@contextmanager
def _locked(folder: Path, wait: bool = True) -> Iterator[None]:
    """Make the folder if need be, and lock it. Without `wait`, raise Timeout if it is locked.

    The lock is on the folder itself, so every user and container sees the same one.
    """
    while True:
        with ExitStack() as stack:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                import fcntl

                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
                if not os.path.samestat(os.fstat(handle), folder.stat()):
                    continue  # it was replaced while this process waited
            except FileNotFoundError:
                continue  # it was removed meanwhile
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


def _swap_in_one_step(aside: Path, target: Path, old: Collection[str]) -> bool:
    """Exchange the two folders at once, as Linux can, and return whether that worked.

    The user's own files are first linked into the new folder.
    """

    def old_among(folder: str, names: list[str]) -> list[str]:
        place = Path(folder).relative_to(target)
        return [name for name in names if (place / name).as_posix() in old]

    with suppress(AttributeError, OSError, TypeError):  # as on a system with no renameat2
        renameat2 = ctypes.CDLL(None).renameat2
        if _must_stay(target, aside):
            return False
        shutil.copytree(
            target,
            aside,
            symlinks=True,
            ignore=old_among,
            copy_function=os.link,
            dirs_exist_ok=True,
        )
        _remove_empty_folders(aside, old)
        one, other = os.fsencode(aside), os.fsencode(target)
        return renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _RENAME_EXCHANGE) == 0
    return False


def _must_stay(target: Path, aside: Path) -> bool:
    """Return whether the folder `target` itself must stay: it is another user's, or is in use."""
    ours, theirs = aside.stat(), target.stat()
    if (ours.st_uid, ours.st_gid) != (theirs.st_uid, theirs.st_gid):
        return True
    has_work_in_it = any(target.glob(f".*.{_PARTIAL}")) or any(target.glob(".*.progress"))
    return has_work_in_it or Path.cwd().is_relative_to(target)


def _move_one_by_one(aside: Path, target: Path, old: Collection[str], new: Collection[str]) -> None:
    """Move the old files out and the new ones in. A move that fails undoes them all.

    The old manifest goes first and the new one comes last, so no mixture ever looks finished.
    """
    leaving = sorted(old, key=lambda name: name != MANIFEST)
    arriving = sorted(new, key=lambda name: name == MANIFEST)
    moves = [(target / name, aside / ".replaced" / name) for name in leaving]
    moves += [(aside / name, target / name) for name in arriving]
    with ExitStack() as undo:
        undo.callback(_remove_empty_folders, target, new)
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()
    _remove_empty_folders(target, old)


def _remove_empty_folders(folder: Path, names: Iterable[str]) -> None:
    """Remove the subfolders that held these files, if nothing is left in them."""
    parents = {parent for name in names for parent in Path(name).parents[:-1]}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()
