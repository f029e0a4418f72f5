"""Where a study's files come from, and their bytes as text."""

import codecs
import re
import stat
from dataclasses import dataclass, field
from pathlib import Path

from arr_core.app.files import limits
from arr_core.engine.errors import InputError, Problem, did_you_mean

# How files that are not text begin.
ZIP, OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"

_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]|\xef\xbb\xbf")
# Western text never has three such bytes in a row; Cyrillic and East Asian code pages do.
_OTHER_CODE_PAGE = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}")


@dataclass
class Files:
    """Each file is read once, so a run stores the very bytes that were checked.

    Those in `held` need no disk. With no `folder`, there are no others. `shared` files
    come from another study, whose other scenarios will read them too.
    """

    folder: Path | None
    held: dict[str, bytes] = field(default_factory=dict)
    shared: bool = False

    def read(self, name: str) -> bytes:
        if name not in self.held:
            if self.folder is None:
                cause = f"is not among the study's files{did_you_mean(name, self.held)}"
                raise InputError(Problem(name, cause))
            self.held[name] = read_bytes(self.folder / name, name)
        return self.held[name]


def split_sheet(name: str) -> tuple[str, str | None]:
    """`book.xlsx#Bids` as the file and the sheet."""
    parts = re.fullmatch(r"(?is)(.*?\.(?:xls[xmb]?|ods))#(.*)", name)
    return (parts[1], parts[2]) if parts else (name, None)


def read_bytes(path: Path, label: str, most: int | None = None) -> bytes:
    most = most or limits.MOST_FILE_BYTES
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            cause = "is a folder or a device, not a file"
        elif status.st_size > most:
            cause = f"has {status.st_size:,} bytes; the limit is {most:,}"
        else:
            return path.read_bytes()
    except FileNotFoundError:
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = did_you_mean(path.name, beside)
        # The label may leave out the folder, which is the likely slip if no name there is near.
        folder = "" if hint else f" in {path.parent.absolute()}"
        absent = "" if path.parent.is_dir() else ", and no such folder"
        cause = f"no such file{hint}{folder}{absent}"
    except (OSError, ValueError) as error:
        cause = f"cannot be read: {getattr(error, 'strerror', error)}"
    raise InputError(Problem(label, cause))


def decode(content: bytes, label: str) -> str:
    """UTF-8, UTF-16 or, failing those, Windows-1252. Every line end becomes a line feed."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and _UTF8_LETTER.search(content):
            line = content.count(b"\n", 0, _first_bad_byte(content)) + 1
            raise InputError(Problem(label, "mixes UTF-8 with another encoding", line))
        if encoding == "cp1252" and (run := _OTHER_CODE_PAGE.search(content)):
            cause = "is in neither UTF-8 nor Windows-1252; save it as UTF-8"
            raise InputError(Problem(label, cause, content.count(b"\n", 0, run.start()) + 1))
        if "\0" not in text:
            return (
                text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
            )
    raise InputError(Problem(label, "is not a text file in UTF-8, UTF-16 or Windows-1252"))


def encoding_warnings(content: bytes, text: str) -> list[str]:
    """Nothing in a file says which code page it has, so show what the choice made of it."""
    if b"\0" in content[:4] or text.isascii() or _first_bad_byte(content) is None:
        return []
    word = next(word for word in re.split(r'[ \t\n,;|"]', text) if not word.isascii())
    return [f"is not UTF-8, and is read as Windows-1252; check that '{word}' is spelt right."]


def _first_bad_byte(content: bytes) -> int | None:
    try:
        content.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None
