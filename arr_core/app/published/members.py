"""The files that a path stands for: itself, or those in a folder or zip file."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePosixPath

from arr_core.app.files import limits
from arr_core.app.files.sources import Files, read_bytes, split_sheet
from arr_core.app.files.tables import Reader
from arr_core.app.published.kinds import ISONE_NODAL_PRICES, first_letters, kind_of
from arr_core.engine.errors import InputError, Problem

# What one zip file may unpack to, those inside it included. Its files are read one at a time.
MOST_ZIP_BYTES = 10_000_000_000
MOST_ZIP_FILES = 50_000
_HEAD_BYTES = 4_000
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


@dataclass(frozen=True)
class Member:
    """`named` is false for a file that was only found in a folder or zip file."""

    path: str
    read: Callable[[], bytes]
    head: bytes
    named: bool = False

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name

    @cached_property
    def _letters(self) -> bytes:
        return first_letters(self.path, self.head, self.read)

    @property
    def kind(self) -> tuple[str, str]:
        """What its first lines show it to hold, and whose it is; empty if they do not."""
        return kind_of(self._letters)

    @property
    def has_isone_nodal_prices(self) -> bool:
        return re.match(ISONE_NODAL_PRICES, self._letters) is not None


def find_files(
    reader: Reader, keys: Mapping[str, tuple[str, Sequence[str]]]
) -> tuple[dict[str, list[Member]], list[str]]:
    """The files of each study key, and the names of the rest in their folders and zip files.

    `keys` gives each key's kind of file and its paths. A file that a key names is always taken.
    """
    chosen: dict[str, dict[str, Member]] = {key: {} for key in keys}
    seen: dict[str, str] = {}
    for key, (kind, paths) in keys.items():
        for position, path in enumerate(paths):
            try:
                found = members(reader.files, path)
                wanted = {m.path: m for m in found if m.named or m.kind[0] == kind}
            except InputError as error:
                reader.problems.extend(error.problems)
                continue
            if not wanted:
                reader.refuse((key, position), f"'{path}' holds no file of {kind}")
            chosen[key] |= wanted
            seen |= {member.path: member.name for member in found}
    rest = {name for path, name in seen.items() if not any(path in c for c in chosen.values())}
    return {key: list(files.values()) for key, files in chosen.items()}, sorted(rest)


def members(files: Files, path: str) -> list[Member]:
    """In name order. Hidden files are passed over, and so are the folders that arr wrote."""
    file, sheet = split_sheet(path)
    if sheet or file in files.held or files.folder is None:
        content = files.read(file)
        return list(_opened(Member(path, lambda: content, content[:_HEAD_BYTES], named=True)))
    place = files.folder / path
    if not place.is_dir():
        return list(_opened(_on_disk(place, path, named=True)))
    return [member for found in _below(place, path.rstrip("/")) for member in _opened(found)]


def _below(folder: Path, label: str) -> Iterator[Member]:
    for path in sorted(folder.iterdir()):
        if _hidden(path.name) or (path / "manifest.json").exists():
            continue
        if not path.is_dir():
            yield _on_disk(path, f"{label}/{path.name}")
        elif not path.is_symlink():
            yield from _below(path, f"{label}/{path.name}")


def _on_disk(path: Path, label: str, named: bool = False) -> Member:
    read = partial(read_bytes, path, label)
    try:
        if path.is_file():
            with path.open("rb") as file:
                return Member(label, read, file.read(_HEAD_BYTES), named)
    except OSError:
        pass
    return Member(label, read, read(), named)  # `read` says what is wrong


def _opened(member: Member, room: list[int] | None = None) -> Iterator[Member]:
    """A zip file may hold zip files, as when a year of NYISO's months is zipped; those may not."""
    if not member.name.lower().endswith(".zip"):
        yield member
        return
    inner, room = room is not None, room or [MOST_ZIP_BYTES, MOST_ZIP_FILES]
    try:
        archive = zipfile.ZipFile(io.BytesIO(member.read()))
    except InputError:
        raise
    except _DAMAGED:
        raise InputError(Problem(member.path, "is damaged, or is not a zip file")) from None
    entries = [e for e in archive.infolist() if not e.is_dir() and not _hidden(e.filename)]
    room[:] = room[0] - sum(entry.file_size for entry in entries), room[1] - len(entries)
    if min(room) < 0:
        cause = f"unpacks to more than {MOST_ZIP_BYTES:,} bytes or {MOST_ZIP_FILES:,} files"
        raise InputError(Problem(member.path, cause))
    packed = 0
    for entry in sorted(entries, key=lambda entry: entry.filename):
        label = f"{member.path}/{entry.filename}"
        read = partial(_unzipped, archive, entry, label)
        found = Member(label, read, read(_HEAD_BYTES))
        if found.name.lower().endswith(".zip"):
            packed += entry.file_size  # these stay in memory
            if inner or packed > limits.MOST_UNPACKED_BYTES:
                raise InputError(Problem(label, "is too large or too deep in zip files; unpack it"))
        yield from _opened(found, room)


def _unzipped(
    archive: zipfile.ZipFile, entry: zipfile.ZipInfo, label: str, most: int | None = None
) -> bytes:
    """Never decodes more than the size that the entry states, which is the size checked."""
    if entry.file_size > limits.MOST_FILE_BYTES:
        cause = f"unpacks to {entry.file_size:,} bytes; the limit is {limits.MOST_FILE_BYTES:,}"
    elif entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        cause = "is compressed by an unusual method; unpack it"
    else:
        try:
            with archive.open(entry) as file:
                return file.read(most or entry.file_size + 1)
        except _DAMAGED:
            cause = "is damaged, or needs a password"
    raise InputError(Problem(label, cause))


def _hidden(name: str) -> bool:
    return any(
        part.startswith((".", "~$", "__MACOSX"))
        for part in re.split(r"[/\\]", name.removeprefix("./"))
    )
