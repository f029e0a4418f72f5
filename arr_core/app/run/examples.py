"""`arr init`: a working folder with the notebooks, the example studies and a regression check."""

import json
import posixpath
import re
from pathlib import Path

from arr_core.app.bundled import NOTEBOOKS, PARAMETERS
from arr_core.app.run.loading import STUDY_FILE
from arr_core.app.run.market import market_named
from arr_core.app.run.opening import load_study
from arr_core.app.run.results import loaded
from arr_core.app.run.workbook_study import write_workbook_study
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem, did_you_mean

# The regression check's files, and their templates.
_CHECK = {
    "ci.sh": "ci.sh",
    "test_study.py": "test_study.py.txt",
    "notebooks/conftest.py": "conftest.py.txt",
}
_MINIMAL = f"parameters/isone/minimal/{STUDY_FILE}"
# The notebooks that take a study of any market.
_GENERAL = ("explain", "report", "explorer", "months", "readings")


def start_folder(folder: Path, excel: str | None = None, minimal: bool = False) -> Path:
    """Gives the folder's own study. Never overwrites a file that has been edited."""
    markets = sorted(path.parent.name for path in PARAMETERS.glob(f"*/{STUDY_FILE}"))
    if (market := excel or "isone") not in markets:
        cause = f"must be one of {', '.join(markets)}{did_you_mean(market, markets)}"
        raise InputError(Problem("--excel", cause))
    if minimal and market != "isone":
        raise InputError(Problem("--minimal", "is an ISO-NE study, so it goes with --excel isone"))
    if folder.is_file():
        raise InputError(Problem(str(folder), "is a file; a folder is needed"))
    source = _MINIMAL if minimal else _example(market)
    study = f"{market}.yaml" if excel else source
    files, plain = _files(market, source, study), _files("isone", *[_example("isone")] * 2)
    there = {name: (folder / name).read_bytes() for name in files if (folder / name).exists()}
    if edited := [name for name in there if there[name] not in (files[name], plain[name])]:
        cause = f"nothing was copied, since it would replace {name_a_few(edited)}"
        raise InputError(Problem(str(folder), cause))
    if excel:
        write_workbook_study(loaded(load_study(PARAMETERS.parent / source)), folder, market)
    for name, content in files.items():
        if there.get(name) != content:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            if name.endswith(".sh"):
                (folder / name).chmod(0o755)
    return folder / study


def _example(market: str) -> str:
    return f"parameters/{market}/{STUDY_FILE}"


def _files(market: str, source: str, study: str) -> dict[str, bytes]:
    """With `study`, which is `source` or its workbook, as the one that they all read.

    Tariff values stay in the package, where they act.
    """
    files = {
        name: path.read_bytes()
        for root in (NOTEBOOKS, PARAMETERS)
        for path in sorted(root.rglob("*"))
        if path.is_file() and not re.search(r"/(\.|tariff/)", name := _name(path))
    }
    own = "notebooks/" + posixpath.dirname(market_named(market).notebooks[0])
    for name, content in files.items():
        home = posixpath.dirname(name)
        old, new = (posixpath.relpath(path, home) for path in (source, study))
        if name.endswith(".yaml"):  # scenarios and sweeps
            key = rf"(?m)^(extends|study): {re.escape(old)}\b"
            files[name] = re.sub(key.encode(), rf"\1: {new}".encode(), content)
        elif name.endswith(".ipynb"):
            if Path(name).stem in _GENERAL:
                old = r"[./]*parameters/\w+/study.yaml"
            elif home == own:
                old = posixpath.relpath(_example(market), home)
            files[name] = _pointed(content, old, new, stale=source == _MINIMAL)
    for name, template in _CHECK.items():
        text = (Path(__file__).parent / "templates" / template).read_text(encoding="utf-8")
        files[name] = text.replace("<study>", study).replace("<notebooks>", own).encode()
    return files


def _name(path: Path) -> str:
    return path.relative_to(NOTEBOOKS.parent).as_posix()


def _pointed(content: bytes, old: str, new: str, stale: bool) -> bytes:
    """A notebook that reads `new` for `old`. Outputs that are `stale` under it are cleared."""
    notebook = json.loads(content)
    for cell in notebook["cells"]:
        if "parameters" in cell["metadata"].get("tags", ()):
            lines = "".join(cell["source"]).splitlines(True)
            cell["source"] = [re.sub(f'"{old}"', f'"{new}"', line) for line in lines]
            if cell["source"] != lines:
                break
    else:
        return content
    for cell in notebook["cells"]:
        if stale and cell["cell_type"] == "code":
            cell.update(outputs=[], execution_count=None)
    return json.dumps(notebook, indent=1, ensure_ascii=False).encode() + b"\n"
