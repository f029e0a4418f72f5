"""Runs the named benchmarks, or all: each pair side by side, with their answers compared."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from arr_core.app.bundled import PARAMETERS
from benchmarks import auctions
from benchmarks.months import a_year
from benchmarks.portfolio import nodal_year
from benchmarks.scenarios import redraws, two_workers, what_ifs
from benchmarks.timing import line, timed


def report(folder: Path, turns: int) -> None:
    """The whole `arr run` command on each release's shipped ISO-NE study, after a first call."""
    auctions.unpack_release(folder / "release")

    def seconds(root: Path) -> float:
        command = [sys.executable, "-m", "arr_core", "run", "parameters/isone/study.yaml"]
        command += ["--out", tempfile.mkdtemp(dir=folder)]
        own = os.environ | {"PYTHONPATH": str(root)}
        call = partial(subprocess.run, command, cwd=root, env=own, check=True, capture_output=True)
        return timed(call)[1]

    pairs = [(seconds(PARAMETERS.parent), seconds(folder / "release")) for _ in range(1 + turns)]
    ours, theirs = map(median, zip(*pairs[1:], strict=True))
    line("The ISO-NE study to all documents", ours, "0.1.0", theirs, "0.55", f"Medians of {turns}")


def _benchmarks(turns: int) -> dict[str, Callable[[Path], None]]:
    small, large = "ACTIVSg2000", "ACTIVSg10k"
    bare_lp, checks = (partial(f, turns=turns) for f in (auctions.against_bare_lp, auctions.checks))
    return {
        "500": auctions.against_pypsa,
        "500_release": partial(auctions.against_release, turns=turns),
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
        "report": partial(report, turns=turns),
        "explorer": redraws,
        "what_ifs": what_ifs,
        "portfolio": partial(nodal_year, turns=turns),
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
