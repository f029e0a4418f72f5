"""`arr init`: a working folder with the notebooks and example studies."""

import shutil
from pathlib import Path

from arr_core.arrays import some
from arr_core.bundled import NOTEBOOKS, PARAMETERS
from arr_core.errors import InputError, Problem, did_you_mean
from arr_core.run.loading import STUDY_FILE
from arr_core.run.results import loaded
from arr_core.run.study import load_study
from arr_core.study.workbook_study import write_workbook_study


def copy_examples(folder: Path) -> None:
    """Never overwrites a file that differs. Tariff values stay in the package, where they act."""
    copies = {
        folder / root.name / path.relative_to(root): path
        for root in (NOTEBOOKS, PARAMETERS)
        for path in sorted(root.rglob("*"))
        if path.is_file()
        and not any(
            part.startswith(".") or part == "tariff" for part in path.relative_to(root).parts
        )
    }
    if folder.is_file():
        raise InputError(Problem(str(folder), "is a file; a folder is needed"))
    edited = [
        to
        for to, source in copies.items()
        if to.exists() and to.read_bytes() != source.read_bytes()
    ]
    if edited:
        names = some(path.relative_to(folder).as_posix() for path in edited)
        raise InputError(
            Problem(str(folder), f"nothing was copied, since it would replace {names}")
        )
    for to, source in copies.items():
        if not to.exists():
            to.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, to)


def write_example_workbook(folder: Path, market: str) -> Path:
    """The market's example study as one workbook, and a study file that names its sheets."""
    markets = sorted(path.parent.name for path in PARAMETERS.glob(f"*/{STUDY_FILE}"))
    if market not in markets:
        cause = f"must be one of {', '.join(markets)}{did_you_mean(market, markets)}"
        raise InputError(Problem("--excel", cause))
    return write_workbook_study(
        loaded(load_study(PARAMETERS / market / STUDY_FILE)), folder, market
    )
