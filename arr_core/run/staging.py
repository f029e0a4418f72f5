"""Build an output folder aside, and put it in place only once it is whole."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from arr_core.arrays import some
from arr_core.errors import InputError, Problem
from arr_core.run.manifest import MANIFEST, files_in, read_manifest


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """Yields an empty folder that replaces `out` on success. Others' files in `out` stay."""
    target = out.resolve()
    if target.exists() and not target.is_dir():
        raise InputError(Problem(str(out), "is a file; --out needs a folder"))
    aside = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    aside.mkdir(parents=True)
    try:
        yield aside
        _put_in_place(aside, target, str(out))
    finally:
        shutil.rmtree(aside, ignore_errors=True)


def _put_in_place(aside: Path, target: Path, label: str) -> None:
    if not target.exists():
        aside.rename(target)
        return
    ours: set[str] = set()
    with suppress(InputError):
        manifest = read_manifest(target)
        ours = {MANIFEST, *manifest["inputs"], *manifest["outputs"]}
    new = files_in(aside)
    if clashes := [name for name in new if name not in ours and (target / name).exists()]:
        cause = f"has files that arr did not write and would overwrite: {some(clashes)}"
        raise InputError(Problem(label, cause))
    only_ours = all(
        path.is_dir() or path.relative_to(target).as_posix() in ours for path in target.rglob("*")
    )
    if only_ours and not Path.cwd().is_relative_to(target):
        old = target.rename(aside.with_suffix(".replaced"))
        aside.rename(target)
        shutil.rmtree(old, ignore_errors=True)
        return
    # The folder itself has to stay, so its files change one by one, the manifest last.
    for name in sorted(new, key=lambda name: name == MANIFEST):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (aside / name).replace(target / name)
    for name in ours.difference(new):
        (target / name).unlink(missing_ok=True)
