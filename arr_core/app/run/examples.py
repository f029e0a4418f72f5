"""`arr init`: a working folder with the notebooks, the example studies and a regression check."""

import json
import posixpath
import re
from pathlib import Path

from arr_core.app.bundled import NOTEBOOKS, PARAMETERS
from arr_core.app.run.executed import source_of, tags_of
from arr_core.app.run.loading import STUDY_FILE
from arr_core.app.run.market import market_named
from arr_core.app.run.opening import load_study
from arr_core.app.run.results import loaded
from arr_core.app.run.workbook_study import write_workbook_study
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem, did_you_mean

# The regression check's files, and their templates.
_REGRESSION_CHECK = {
    "ci.sh": "ci.sh",
    "test_study.py": "test_study.py.txt",
    "notebooks/conftest.py": "conftest.py.txt",
}
_MINIMAL = f"parameters/isone/minimal/{STUDY_FILE}"
# The notebooks that take a study of any market.
_GENERAL = ("explain", "report", "explorer", "months", "readings")


def start_folder(folder: Path, excel: str | None = None, minimal: bool = False) -> Path:
    """Fill a working folder, and return the path of its own study.

    `excel` names a market whose example becomes a workbook. No edited file is ever overwritten.
    """
    market = excel or "isone"
    _check_options(folder, market, minimal)
    example = _MINIMAL if minimal else _example(market)
    study = f"{market}.yaml" if excel else example
    files = _files(market, example, study)
    existing = {name: (folder / name).read_bytes() for name in files if (folder / name).exists()}
    edited = [name for name in existing if existing[name] != files[name]]
    if edited:
        # A file that a plain `arr init` wrote has not been edited either.
        usual = _files("isone", _example("isone"), _example("isone"))
        edited = [name for name in edited if existing[name] != usual[name]]
    if edited:
        cause = f"nothing was copied, since it would replace {name_a_few(edited)}"
        raise InputError(Problem(str(folder), cause))
    if excel:
        write_workbook_study(loaded(load_study(PARAMETERS.parent / example)), folder, market)
    for name, content in files.items():
        if existing.get(name) != content:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            if name.endswith(".sh"):
                (folder / name).chmod(0o755)
    return folder / study


def _check_options(folder: Path, market: str, minimal: bool) -> None:
    markets = sorted(path.parent.name for path in PARAMETERS.glob(f"*/{STUDY_FILE}"))
    if market not in markets:
        cause = f"must be one of {', '.join(markets)}{did_you_mean(market, markets)}"
        raise InputError(Problem("--excel", cause))
    if minimal and market != "isone":
        raise InputError(Problem("--minimal", "is an ISO-NE study, so it goes with --excel isone"))
    if folder.is_file():
        raise InputError(Problem(str(folder), "is a file; a folder is needed"))


def _example(market: str) -> str:
    return f"parameters/{market}/{STUDY_FILE}"


def _files(market: str, example: str, study: str) -> dict[str, bytes]:
    """Return the folder's files, changed so that its scenarios, notebooks and check read `study`.

    `study` is either the path `example` or the study file of that example's workbook.
    """
    files = _bundled_files()
    markets_notebooks = "notebooks/" + posixpath.dirname(market_named(market).notebooks[0])
    for name, content in files.items():
        home = posixpath.dirname(name)
        old_path = posixpath.relpath(example, home)
        new_path = posixpath.relpath(study, home)
        if name.endswith(".yaml"):  # scenarios and sweeps
            line = rf"(?m)^(extends|study): {re.escape(old_path)}\b"
            files[name] = re.sub(line.encode(), rf"\1: {new_path}".encode(), content)
        elif name.endswith(".ipynb"):
            if Path(name).stem in _GENERAL:
                pattern = r"[./]*parameters/\w+/study.yaml"
            elif home == markets_notebooks:
                pattern = re.escape(posixpath.relpath(_example(market), home))
            else:
                pattern = re.escape(old_path)
            # The stored outputs are those of the full example, which a workbook of it also gives.
            files[name] = _with_study(content, pattern, new_path, clear_outputs=example == _MINIMAL)
    for name, template in _REGRESSION_CHECK.items():
        text = (Path(__file__).parent / "templates" / template).read_text(encoding="utf-8")
        files[name] = (
            text.replace("<study>", study).replace("<notebooks>", markets_notebooks).encode()
        )
    return files


def _bundled_files() -> dict[str, bytes]:
    """Return the package's notebooks and examples, by their paths in the new folder.

    Tariff values are left out: runs take them from the package, so editing a copy would do nothing.
    """
    files = {}
    for path in [*sorted(NOTEBOOKS.rglob("*")), *sorted(PARAMETERS.rglob("*"))]:
        name = path.relative_to(NOTEBOOKS.parent).as_posix()
        is_hidden = "/." in name
        if path.is_file() and not is_hidden and "/tariff/" not in name:
            files[name] = path.read_bytes()
    return files


def _with_study(content: bytes, pattern: str, study: str, clear_outputs: bool) -> bytes:
    """Return a notebook whose parameters cell has `study` for each path that matches `pattern`.

    A notebook with no such path is returned as it is.
    """
    notebook = json.loads(content)
    is_changed = False
    for cell in notebook["cells"]:
        if "parameters" in tags_of(cell):
            source = re.sub(f'"{pattern}"', f'"{study}"', source_of(cell))
            if source != source_of(cell):
                cell["source"] = source.splitlines(keepends=True)
                is_changed = True
    if not is_changed:
        return content
    if clear_outputs:
        for cell in notebook["cells"]:
            if cell["cell_type"] == "code":
                cell.update(outputs=[], execution_count=None)
    return json.dumps(notebook, indent=1, ensure_ascii=False).encode() + b"\n"
