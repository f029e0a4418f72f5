"""Find the files that a path stands for: one file, or those in a folder or zip file."""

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
from arr_core.app.published.kinds import ISONE_NODAL_PRICES, Kind, first_letters, kind_of
from arr_core.engine.errors import InputError, Problem

# What one zip file may unpack to, those inside it included. Its files are read one at a time.
MOST_ZIP_BYTES = 10_000_000_000
MOST_ZIP_FILES = 50_000
_HEAD_BYTES = 4_000
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


@dataclass(frozen=True)
class Member:
    """One file, which may be inside a folder or zip file. It is read only when needed.

    `head` is its first bytes, and `size` is the number of all. `named` is true if the study names
    this very file, and false if it was found in a folder or zip file.
    """

    path: str
    read: Callable[[], bytes]
    head: bytes
    size: int
    named: bool = False

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name

    @cached_property
    def _letters(self) -> bytes:
        return first_letters(self.path, self.head, self.read)

    @property
    def kind(self) -> Kind:
        """What the file holds and which ISO it is from, as its first lines show."""
        return kind_of(self._letters)

    @property
    def has_isone_nodal_prices(self) -> bool:
        return re.match(ISONE_NODAL_PRICES, self._letters) is not None


@dataclass
class _Unpacked:
    """How much one zip file has unpacked to so far, with the zip files inside it."""

    size: int = 0
    files: int = 0


def find_files(
    reader: Reader, keys: Mapping[str, tuple[str, Sequence[str]]]
) -> tuple[dict[str, list[Member]], list[str]]:
    """Return the files of each study key, and the names of the files that no key wants.

    `keys` gives each key's kind of file and its paths. A file that a key names is always taken.
    From a folder or zip file, only the files of the key's kind are taken.
    """
    chosen: dict[str, list[Member]] = {}
    names_by_path: dict[str, str] = {}
    for key, (kind, paths) in keys.items():
        by_path: dict[str, Member] = {}
        for position, path in enumerate(paths):
            try:
                found = members(reader.files, path)
                wanted = [member for member in found if member.named or member.kind.holds == kind]
            except InputError as error:
                reader.problems.extend(error.problems)
                continue
            if not wanted:
                reader.refuse((key, position), f"'{path}' holds no file of {kind}")
            by_path |= {member.path: member for member in wanted}
            names_by_path |= {member.path: member.name for member in found}
        chosen[key] = list(by_path.values())

    taken = {member.path for files in chosen.values() for member in files}
    unwanted = {name for path, name in names_by_path.items() if path not in taken}
    return chosen, sorted(unwanted)


def members(files: Files, path: str) -> list[Member]:
    """Return the files at a path in name order, with zip files opened.

    Hidden files are skipped, and so are the folders that arr wrote.
    """
    file, sheet = split_sheet(path)
    if sheet or file in files.held or files.folder is None:
        content = files.read(file)
        outer = [Member(path, lambda: content, content[:_HEAD_BYTES], len(content), named=True)]
    elif (files.folder / path).is_dir():
        outer = list(_files_in(files.folder / path, path.rstrip("/")))
    else:
        outer = [_on_disk(files.folder / path, path, named=True)]
    return [member for found in outer for member in _opened(found)]


def _files_in(folder: Path, label: str) -> Iterator[Member]:
    for path in sorted(folder.iterdir()):
        if _is_hidden(path.name) or (path / "manifest.json").exists():
            continue
        if not path.is_dir():
            yield _on_disk(path, f"{label}/{path.name}")
        elif not path.is_symlink():
            yield from _files_in(path, f"{label}/{path.name}")


def _on_disk(path: Path, label: str, named: bool = False) -> Member:
    read = partial(read_bytes, path, label)
    try:
        if path.is_file():
            with path.open("rb") as file:
                return Member(label, read, file.read(_HEAD_BYTES), path.stat().st_size, named)
    except OSError:
        pass
    # The file could not be opened, so `read` raises an error that says why.
    content = read()
    return Member(label, read, content, len(content), named)


def _opened(member: Member, outer: _Unpacked | None = None) -> Iterator[Member]:
    """Yield the file itself or, if it is a zip file, the files in it.

    A zip file may hold zip files, as when a year of NYISO's months is zipped, but those may hold
    no more. `outer` is given for a zip file that is inside another.
    """
    if not _is_zip(member):
        yield member
        return
    archive = _archive(member)
    entries = [
        entry
        for entry in archive.infolist()
        if not entry.is_dir() and not _is_hidden(entry.filename)
    ]
    unpacked = outer or _Unpacked()
    unpacked.size += sum(entry.file_size for entry in entries)
    unpacked.files += len(entries)
    if unpacked.size > MOST_ZIP_BYTES or unpacked.files > MOST_ZIP_FILES:
        cause = f"unpacks to more than {MOST_ZIP_BYTES:,} bytes or {MOST_ZIP_FILES:,} files"
        raise InputError(Problem(member.path, cause))

    inner_zip_bytes = 0  # these stay in memory, so they have a lower limit
    for entry in sorted(entries, key=lambda entry: entry.filename):
        label = f"{member.path}/{entry.filename}"
        read = partial(_unzipped, archive, entry, label)
        found = Member(label, read, read(_HEAD_BYTES), entry.file_size)
        if _is_zip(found):
            inner_zip_bytes += entry.file_size
            if outer is not None or inner_zip_bytes > limits.MOST_UNPACKED_BYTES:
                raise InputError(Problem(label, "is too large or too deep in zip files; unpack it"))
        yield from _opened(found, unpacked)


def _is_zip(member: Member) -> bool:
    return member.name.lower().endswith(".zip")


def _archive(member: Member) -> zipfile.ZipFile:
    content = member.read()
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except _DAMAGED:
        raise InputError(Problem(member.path, "is damaged, or is not a zip file")) from None


def _unzipped(
    archive: zipfile.ZipFile, entry: zipfile.ZipInfo, label: str, most: int | None = None
) -> bytes:
    """Return the bytes of one file in a zip file, or the first `most` of them.

    The limit is checked against the size that the entry states, so no more than that is decoded.
    """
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


def _is_hidden(name: str) -> bool:
    return any(
        part.startswith((".", "~$", "__MACOSX"))
        for part in re.split(r"[/\\]", name.removeprefix("./"))
    )
