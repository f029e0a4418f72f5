"""The study that `arr portfolio` makes of a few files and folders."""

import json
from collections.abc import Sequence
from pathlib import Path

from arr_core.app.files.settings import FORMAT
from arr_core.app.files.sources import Files, read_bytes
from arr_core.app.files.yaml_file import Yaml
from arr_core.app.published.kinds import AVERAGES, AWARDS, PRICES
from arr_core.app.published.members import members
from arr_core.engine.errors import InputError, Problem

_TITLES = {"isone": "ISO-NE FTRs", "nyiso": "NYISO TCCs"}


def study_keys(paths: Sequence[Path], iso: str = "") -> Yaml:
    """Each path is told by what it holds. A file of no known kind is the table of rights.

    `iso` is needed only where no file shows whose it is.
    """
    keys: Yaml = {"results": [], "runs": [], "day_ahead": [], "tables": {}}
    isos = set()
    for path in paths:
        name = path.as_posix()
        if (path / "manifest.json").is_file():
            keys["runs"].append(name)
            isos.add(_iso_of_run(path / "manifest.json"))
            continue
        found = members(Files(Path()), name)
        shown = [member.kind for member in found]
        kinds = {kind for kind, _ in shown}
        isos |= {whose for _, whose in shown if whose}
        for key, wanted in (("results", AWARDS), ("day_ahead", PRICES)):
            if wanted in kinds:
                keys[key].append(name)
        if kinds == {AVERAGES} and found[0].named:
            if keys["tables"].setdefault("congestion", name) != name:
                raise InputError(Problem(name, "is a second table of averages; join the two"))
            continue
        if kinds & {AWARDS, PRICES}:
            continue
        if not (found and found[0].named):
            raise InputError(Problem(name, "holds no award files or day-ahead price files"))
        if (first := keys["tables"].setdefault("rights", name)) != name:
            cause = f"is not an ISO's file, and neither is {first}; only one can be the rights"
            raise InputError(Problem(name, cause))
    if len(isos) > 1 and not iso:
        raise InputError(Problem("arr portfolio", "the files are of both ISO-NE and NYISO"))
    if not isos and not iso:
        cause = "the files include no ISO's awards or prices; say whose they are with --set iso="
        raise InputError(Problem("arr portfolio", f"{cause}isone or --set iso=nyiso"))
    if not (keys["results"] or keys["runs"] or "rights" in keys["tables"]):
        cause = "there are prices but no rights; add award files, a run or a table of rights"
        raise InputError(Problem("arr portfolio", cause))
    iso = iso or isos.pop()
    title = _TITLES.get(iso, "Rights")
    return {"format": FORMAT, "market": "portfolio", "iso": iso, "title": title, **keys}


def _iso_of_run(manifest: Path) -> str:
    try:
        market = json.loads(read_bytes(manifest, str(manifest)))["market"]
        return {"isone": "isone", "nyiso_tcc": "nyiso"}[market]
    except (ValueError, LookupError, TypeError):
        cause = "is not a run of an ISO-NE or TCC study"
        raise InputError(Problem(str(manifest.parent), cause)) from None
