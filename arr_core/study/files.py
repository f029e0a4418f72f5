"""Where a study's files come from, and their bytes as text."""

import codecs
import re
import stat
from dataclasses import dataclass, field
from pathlib import Path

from arr_core.errors import InputError, Problem, did_you_mean
from arr_core.study import limits


@dataclass
class Files:
    """Each file is read once, so a run stores the very bytes that were checked.

    Those in `held` need no disk. With no `folder`, there are no others.
    """

    folder: Path | None
    held: dict[str, bytes] = field(default_factory=dict)

    def read(self, name: str) -> bytes:
        if name not in self.held:
            if self.folder is None:
                cause = f"is not among the study's files{did_you_mean(name, self.held)}"
                raise InputError(Problem(name, cause))
            self.held[name] = read_bytes(self.folder / name, name)
        return self.held[name]


def split_sheet(name: str) -> tuple[str, str | None]:
    """`book.xlsx#Bids` as the file and the sheet."""
    parts = re.fullmatch(r"(?is)(.*?\.xls[xm])#(.*)", name)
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
        cause = "no such file" + did_you_mean(path.name, beside)
    except (OSError, ValueError) as error:
        cause = f"cannot be read: {getattr(error, 'strerror', error)}"
    raise InputError(Problem(label, cause))


def decode(content: bytes, label: str) -> str:
    """UTF-8, UTF-16 or, failing those, Windows-1252."""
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
        if "\0" not in text:
            return text.removesuffix("\x1a")
    raise InputError(Problem(label, "is not a text file in UTF-8, UTF-16 or Windows-1252"))
