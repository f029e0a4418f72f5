"""Runs the named benchmarks, or all: each pair side by side, with their answers compared.

`python -m benchmarks.releases` compares this checkout with the last release.
"""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import auctions
from benchmarks.months import a_year
from benchmarks.portfolio import nodal_year
from benchmarks.scenarios import two_workers, what_ifs


def _benchmarks(turns: int) -> dict[str, Callable[[Path], None]]:
    small, large = "ACTIVSg2000", "ACTIVSg10k"
    bare_lp = partial(auctions.against_bare_lp, turns=turns)
    core = partial(auctions.core_against_study, turns=turns)
    return {
        "500": auctions.against_pypsa,
        "500_core": partial(core, "ACTIVSg500"),
        "2000": partial(bare_lp, small, "usual", "0.6"),
        "2000_light": partial(bare_lp, small, "light", "0.8"),
        "2000_heavy": partial(bare_lp, small, "heavy", ""),
        "2000_core": partial(core, small),
        "2000_stages": partial(auctions.arr_stages, small),
        "10k": partial(bare_lp, large, "usual", "0.25"),
        "10k_light": partial(bare_lp, large, "light", "0.6"),
        "10k_heavy": partial(bare_lp, large, "heavy", ""),
        "10k_core": partial(core, large),
        "10k_stages": partial(auctions.arr_stages, large),
        "25k": partial(auctions.largest, turns=turns),
        "end_state": auctions.end_state,
        "scenarios": two_workers,
        "months": a_year,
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
