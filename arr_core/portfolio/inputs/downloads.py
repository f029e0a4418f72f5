"""The study that `arr portfolio` makes of a few files and folders."""

import json
from collections.abc import Sequence
from pathlib import Path

from arr_core.app.files.settings import FORMAT
from arr_core.app.files.sources import Files, read_bytes
from arr_core.app.files.yaml_file import Yaml
from arr_core.app.published.kinds import AVERAGES, AWARDS, PRICES
from arr_core.app.published.members import Member, members
from arr_core.engine.errors import InputError, Problem

_TITLES = {"isone": "ISO-NE FTRs", "nyiso": "NYISO TCCs"}


def study_keys(paths: Sequence[Path], iso: str = "") -> Yaml:
    """Return the keys of a study of these paths, each sorted by what it holds.

    A file of no known kind is taken for the table of rights. `iso` is needed only where no file
    shows which ISO it is from.
    """
    keys: Yaml = {"results": [], "runs": [], "day_ahead": [], "tables": {}}
    isos = set()
    for path in paths:
        if (path / "manifest.json").is_file():
            keys["runs"].append(path.as_posix())
            isos.add(_iso_of_run(path / "manifest.json"))
        else:
            found = members(Files(Path()), path.as_posix())
            _add_path(keys, path.as_posix(), found)
            isos.update(member.kind.iso for member in found if member.kind.iso)
    iso = iso or _only_iso(isos)
    if not (keys["results"] or keys["runs"] or "rights" in keys["tables"]):
        cause = "there are prices but no rights; add award files, a run or a table of rights"
        raise InputError(Problem("arr portfolio", cause))
    title = _TITLES.get(iso, "Rights")
    return {"format": FORMAT, "market": "portfolio", "iso": iso, "title": title, **keys}


def _add_path(keys: Yaml, path: str, found: Sequence[Member]) -> None:
    """Put a path under each key for which it holds files."""
    kinds = {member.kind.holds for member in found}
    if AWARDS in kinds:
        keys["results"].append(path)
    if PRICES in kinds:
        keys["day_ahead"].append(path)
    if kinds & {AWARDS, PRICES}:
        return
    is_one_file = bool(found) and found[0].named
    if not is_one_file:
        raise InputError(Problem(path, "holds no award files or day-ahead price files"))
    if kinds == {AVERAGES}:
        if keys["tables"].setdefault("congestion", path) != path:
            raise InputError(Problem(path, "is a second table of averages; join the two"))
        return
    first = keys["tables"].setdefault("rights", path)
    if first != path:
        cause = f"is not an ISO's file, and neither is {first}; only one can be the rights"
        raise InputError(Problem(path, cause))


def _only_iso(isos: set[str]) -> str:
    if len(isos) > 1:
        raise InputError(Problem("arr portfolio", "the files are of both ISO-NE and NYISO"))
    if not isos:
        cause = (
            "the files include no ISO's awards or prices; say whose they are with "
            "--set iso=isone or --set iso=nyiso"
        )
        raise InputError(Problem("arr portfolio", cause))
    return isos.pop()


def _iso_of_run(manifest: Path) -> str:
    try:
        market = json.loads(read_bytes(manifest, str(manifest)))["market"]
        return {"isone": "isone", "nyiso_tcc": "nyiso"}[market]
    except (ValueError, LookupError, TypeError):
        cause = "is not a run of an ISO-NE or TCC study"
        raise InputError(Problem(str(manifest.parent), cause)) from None
