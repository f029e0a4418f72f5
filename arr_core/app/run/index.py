"""index.html: a page that lists the finished reports below a folder."""

from contextlib import suppress
from pathlib import Path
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


def write_index(folder: Path) -> Path:
    page = folder / "index.html"
    if not folder.is_dir():
        raise InputError(Problem(str(folder), "no such folder"))
    if page.exists() and _MARK.encode() not in page.read_bytes():
        raise InputError(Problem(str(page), "was not written by arr, so it is left as it is"))
    rows = []
    for path in folder.rglob(MANIFEST):
        place = path.parent.relative_to(folder)
        # A hidden folder is a run that is still being written, or one that was killed.
        if not any(part.startswith(".") for part in place.parts):
            with suppress(InputError):
                manifest = read_manifest(path.parent)
                if "report.html" in manifest["outputs"]:
                    market = _MARKETS.get(manifest["market"], manifest["market"])
                    rows.append(
                        (
                            market,
                            manifest["month"],
                            manifest["title"],
                            manifest["kind"],
                            quote(place.as_posix()),
                        )
                    )
    listed = [(market, month and month_name(month), *rest) for market, month, *rest in sorted(rows)]
    text = templates().get_template("index.html").render(rows=listed, mark=_MARK)
    page.write_text(text, encoding="utf-8", newline="\n")
    return page
