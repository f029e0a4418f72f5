"""index.html: a page that lists the finished reports below a folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from arr_core.app.report.display import templates
from arr_core.app.run.manifest import MANIFEST, read_manifest
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import month_name

_MARK = '<meta name="generator" content="arr index">'
_MARKETS = {
    "isone": "ISO-NE ARRs",
    "nyiso_tcc": "NYISO TCCs",
    "nyiso_icap": "NYISO ICAP",
    "portfolio": "Portfolio",
    "review": "Published results",
    "arr_statement": "ARR statements",
}


class _Entry(NamedTuple):
    """A report in the list, which is sorted by these fields."""

    market: str
    month: str
    title: str
    kind: str
    address: str


def write_index(folder: Path) -> Path:
    """Write the folder's index.html and return its path. One that arr did not write is refused."""
    page = folder / "index.html"
    if not folder.is_dir():
        raise InputError(Problem(str(folder), "no such folder"))
    if page.exists() and _MARK.encode() not in page.read_bytes():
        raise InputError(Problem(str(page), "was not written by arr, so it is left as it is"))
    template = templates().get_template("index.html")
    text = template.render(reports=sorted(_reports_in(folder)), mark=_MARK, month_name=month_name)
    page.write_text(text, encoding="utf-8", newline="\n")
    return page


def _reports_in(folder: Path) -> Iterator[_Entry]:
    for path in folder.rglob(MANIFEST):
        place = path.parent.relative_to(folder)
        # A hidden folder is a run that is still being written, or one that was killed.
        if any(part.startswith(".") for part in place.parts):
            continue
        try:
            manifest = read_manifest(path.parent)
        except InputError:
            continue
        if "report.html" in manifest["outputs"]:
            yield _Entry(
                market=_MARKETS.get(manifest["market"], manifest["market"]),
                month=manifest["month"],
                title=manifest["title"],
                kind=manifest["kind"],
                address=quote(place.as_posix()),
            )
