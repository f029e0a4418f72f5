"""Fetches the bytes of a study's files, and decodes them as text."""

import codecs
import re
import stat
from dataclasses import dataclass, field
from pathlib import Path

from arr_core.app.files import limits
from arr_core.engine.errors import InputError, Problem, did_you_mean

# Files that are not text begin with these bytes.
ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
PARQUET = b"PAR1"

# An accented letter, a dash or quote, or a byte order mark, as UTF-8 writes them.
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]|\xef\xbb\xbf")
# Western text never has three such bytes in a row; Cyrillic and East Asian code pages do.
_OTHER_CODE_PAGE = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}")


@dataclass
class Files:
    """A study's files. Each is read once, so a run stores the very bytes that were checked."""

    # Where to find a file that is not yet held. With None, there are no other files.
    folder: Path | None
    held: dict[str, bytes] = field(default_factory=dict)
    # Whether the files come from another study, whose other scenarios will read them too.
    shared: bool = False

    def read(self, name: str) -> bytes:
        """Return a file's bytes, from memory if they are held and otherwise from the folder."""
        if name not in self.held:
            if self.folder is None:
                cause = f"is not among the study's files{did_you_mean(name, self.held)}"
                raise InputError(Problem(name, cause))
            self.held[name] = read_bytes(self.folder / name, name)
        return self.held[name]


def split_sheet(name: str) -> tuple[str, str | None]:
    """Return the file and the sheet of a name such as `book.xlsx#Bids`. The sheet may be None."""
    parts = re.fullmatch(r"(?is)(.*?\.(?:xls[xmb]?|ods))#(.*)", name)
    return (parts[1], parts[2]) if parts else (name, None)


def read_bytes(path: Path, label: str, most: int | None = None) -> bytes:
    """Return a file's bytes, if it has at most `most`. An error calls the file `label`."""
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
        cause = _why_not_found(path)
    except (OSError, ValueError) as error:
        cause = f"cannot be read: {getattr(error, 'strerror', error)}"
    raise InputError(Problem(label, cause))


def _why_not_found(path: Path) -> str:
    folder = path.parent
    if not folder.is_dir():
        return f"no such file in {folder.absolute()}, and no such folder"
    hint = did_you_mean(path.name, [other.name for other in folder.iterdir()])
    if hint:
        return f"no such file{hint}"
    # No name there is near, so the folder is the likely mistake, and the label may not show it.
    return f"no such file in {folder.absolute()}"


def decode(content: bytes, label: str) -> str:
    """Return the text of a file in UTF-8, UTF-16 or, failing those, Windows-1252.

    Every line end becomes a line feed.
    """
    for encoding in _possible_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252":
            _check_windows_1252(content, label)
        if "\0" not in text:
            # Drop any byte order mark, and the mark with which DOS ended a file.
            text = text.lstrip("\ufeff").removesuffix("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(Problem(label, "is not a text file in UTF-8, UTF-16 or Windows-1252"))


def _possible_encodings(content: bytes) -> list[str]:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if content[:1] == b"\0":
        return ["utf-16-be"]
    if content[1:2] == b"\0":
        return ["utf-16-le"]
    return ["utf-8-sig", "cp1252"]


def _check_windows_1252(content: bytes, label: str) -> None:
    """Refuse a file that shows signs of another encoding. Windows-1252 decodes almost anything."""
    if _UTF8_LETTER.search(content):
        line = content.count(b"\n", 0, _first_bad_byte(content)) + 1
        raise InputError(Problem(label, "mixes UTF-8 with another encoding", line))
    foreign = _OTHER_CODE_PAGE.search(content)
    if foreign:
        line = content.count(b"\n", 0, foreign.start()) + 1
        cause = "is in neither UTF-8 nor Windows-1252; save it as UTF-8"
        raise InputError(Problem(label, cause, line))


def encoding_warnings(content: bytes, text: str) -> list[str]:
    """Return a warning that shows one accented word, if the file was read as Windows-1252.

    Nothing in a file says which code page it has, so only the analyst can tell if that is right.
    """
    is_utf16 = b"\0" in content[:4]
    if is_utf16 or text.isascii() or _first_bad_byte(content) is None:
        return []
    word = next(word for word in re.split(r'[ \t\n,;|"]', text) if not word.isascii())
    return [f"is not UTF-8, and is read as Windows-1252; check that '{word}' is spelt right."]


def _first_bad_byte(content: bytes) -> int | None:
    """Return the position of the first byte that is not UTF-8, or None if all are."""
    try:
        content.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None
