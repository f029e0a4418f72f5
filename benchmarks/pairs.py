"""Runs the named benchmarks, or all: each pair side by side, with their answers compared."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from arr_core.bundled import NOTEBOOKS, PARAMETERS
from arr_core.run.market import market_named
from benchmarks import auctions
from benchmarks.months import a_year
from benchmarks.portfolio import nodal_year
from benchmarks.scenarios import redraws, two_workers, what_ifs
from benchmarks.timing import line, timed


def notebooks(folder: Path) -> None:
    study, plain = PARAMETERS / "isone" / "study.yaml", folder / "plain"
    plain.mkdir(parents=True)

    def call(*arguments: Any) -> None:
        subprocess.run(
            [sys.executable, "-m", *map(str, arguments)], check=True, capture_output=True
        )

    def one_by_one() -> None:
        for name in (*market_named("isone").notebooks, "report.ipynb"):
            out = ("-p", "out", plain) if name == "report.ipynb" else ()
            call(
                "papermill", NOTEBOOKS / name, folder / Path(name).name, "-p", "study", study, *out
            )

    ours = timed(lambda: call("arr_core", "run", study, "--out", folder / "run"))[1]
    theirs = timed(one_by_one)[1]
    for path in (path for path in plain.rglob("*") if path.is_file()):
        assert path.read_bytes() == (folder / "run" / path.relative_to(plain)).read_bytes(), path
    line("The ISO-NE study to all documents", ours, "plain papermill", theirs, "0.5")


def _benchmarks(turns: int) -> dict[str, Callable[[Path], None]]:
    small, large = "ACTIVSg2000", "ACTIVSg10k"
    bare_lp, checks = (partial(f, turns=turns) for f in (auctions.against_bare_lp, auctions.checks))
    return {
        "500": auctions.against_pypsa,
        "2000": partial(bare_lp, small, "usual", "0.6"),
        "2000_light": partial(bare_lp, small, "light", "0.8"),
        "2000_heavy": partial(bare_lp, small, "heavy", ""),
        "2000_checks": partial(checks, small, ""),
        "2000_stages": partial(auctions.arr_stages, small),
        "10k": partial(bare_lp, large, "usual", "0.25"),
        "10k_light": partial(bare_lp, large, "light", "0.6"),
        "10k_heavy": partial(bare_lp, large, "heavy", ""),
        "10k_checks": partial(checks, large, "0.2"),
        "10k_stages": partial(auctions.arr_stages, large),
        "25k": partial(auctions.largest, turns=turns),
        "end_state": auctions.end_state,
        "scenarios": two_workers,
        "months": a_year,
        "notebooks": notebooks,
        "explorer": redraws,
        "what_ifs": what_ifs,
        "portfolio": nodal_year,
    }


def main() -> None:
    names = list(_benchmarks(1))
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(names)}")
    parser.add_argument("--turns", type=int, default=3, help="runs behind a large grid's median")
    given = parser.parse_args()
    if unknown := set(given.rows) - set(names):
        parser.error(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(names)}")
    if given.turns < 1:
        parser.error("--turns must be at least 1")
    print("| Work | Time | Against | Ratio | Target | Notes |\n|---|---|---|---|---|---|")
    for name in given.rows or names:
        folder = Path(tempfile.mkdtemp())
        try:
            _benchmarks(given.turns)[name](folder)
        finally:
            shutil.rmtree(folder)
