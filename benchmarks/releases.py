"""This checkout against release 0.2.0, side by side, in time and memory.

The two take turns, each in a new process. With no rows named, it runs the main ones.
"""

import argparse
import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import isclose
from pathlib import Path
from statistics import median
from typing import Any

import psutil
import yaml

from arr_core import load_study
from benchmarks import portfolio
from benchmarks.studies import BIDS, end_state_study, isone_study, tcc_study, what_if_changes

RELEASE, COMMIT = "0.2.0", "a3e2133"
CHECKOUT = Path(__file__).resolve().parent.parent
MAIN_ROWS = "500 2000 2000_light 10k 10k_light end_state report what_ifs explorer portfolio"
# The most time and memory that a row may take, as a multiple of the release's.
_USUAL_TARGETS, _TARGETS = (1.1, 1.1), {"report": (1.3, 1.5)}
_SHIPPED = "parameters/isone/study.yaml"

# A part of a row's work, with its `seconds`, its peak `gb` and any `answer`.
Part = dict[str, Any]
# Does a row's work in the release whose folder it is given.
Work = Callable[[Path], list[Part]]


def _environment(root: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(root)}


def _in_python(*arguments: object) -> Work:
    """A function of `measure.py`, and its arguments."""
    command = [sys.executable, "-P", str(CHECKOUT / "benchmarks/measure.py"), *map(str, arguments)]

    def work(root: Path) -> list[Part]:
        printed = subprocess.check_output(command, cwd=root, env=_environment(root), text=True)
        return [json.loads(line) for line in printed.splitlines() if line.startswith("{")]

    return work


def _command(root: Path, *arguments: object) -> list[Part]:
    """A whole `arr` command. Its memory is that of all its processes, sampled as it runs."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "arr_core", *map(str, arguments), "--out", f"{folder}/out"]
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(command, cwd=root, env=_environment(root), stdout=log, stderr=log)
        while process.poll() is None:
            # Shared pages count once. A sample is lost if a process ends during it.
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
                process.wait(0.2)
        seconds = time.perf_counter() - began
        if not Path(folder, "out").is_dir() or process.wait():
            log.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed in {root}:\n{log.read()}")
    return [{"part": "whole command", "seconds": seconds, "gb": peak / 1e9, "answer": None}]


def _isone(name: str, most_mw: float, parts: str, folder: Path) -> Work:
    study = isone_study(name, BIDS[name], folder, most_mw=most_mw)
    return _in_python("study_in_parts", study, *parts.split())


def _tcc(name: str, light: bool, parts: str, folder: Path) -> Work:
    return _in_python("study_in_parts", tcc_study(name, BIDS[name], folder, light), *parts.split())


def _what_ifs(folder: Path) -> Work:
    study = isone_study("ACTIVSg2000", BIDS["ACTIVSg2000"], folder)
    return _in_python("what_ifs", study, json.dumps(what_if_changes(load_study(study))))


def _portfolio(folder: Path) -> Work:
    portfolio.write_study(folder)
    return _in_python("portfolio", folder / "study.yaml")


def _scenarios(folder: Path) -> Work:
    """100 scenarios of load on two workers."""
    factors = [round(0.95 + n / 1000, 3) for n in range(100)]
    vary = [{"name": "Load", "change": {"scale_load": "$value"}, "values": factors}]

    def work(root: Path) -> list[Part]:
        keys = {"format": 1, "title": "Illustrative", "study": str(root / _SHIPPED), "vary": vary}
        (folder / "sweep.yaml").write_text(yaml.safe_dump(keys), encoding="utf-8")
        return _command(root, "sweep", folder / "sweep.yaml", "--workers", 2)

    return work


def _shipped(*options: object) -> Callable[[Path], Work]:
    """`arr run` on each release's own ISO-NE study."""
    return lambda folder: lambda root: _command(root, "run", _SHIPPED, *options)


# Each writes a row's study in a folder, and gives the work.
ROWS: dict[str, Callable[[Path], Work]] = {
    "500": lambda folder: _in_python("small_auction", isone_study("ACTIVSg500", 2_000, folder)),
    "500_parts": partial(_isone, "ACTIVSg500", 20, "stages checks tables"),
    "2000": partial(_isone, "ACTIVSg2000", 20, "stages checks tables"),
    "2000_heavy": partial(_isone, "ACTIVSg2000", 50, ""),
    "2000_light": partial(_tcc, "ACTIVSg2000", True, "checks"),
    "10k": partial(_isone, "ACTIVSg10k", 20, "stages checks"),
    "10k_heavy": partial(_isone, "ACTIVSg10k", 50, ""),
    "10k_light": partial(_tcc, "ACTIVSg10k", True, ""),
    "10k_tcc_checks": partial(_tcc, "ACTIVSg10k", True, "checks"),
    "25k": partial(_tcc, "ACTIVSg25k", False, "checks"),
    "end_state": lambda folder: _in_python(
        "study_in_parts", end_state_study("ACTIVSg2000", 20_000, folder, 4)
    ),
    "report": _shipped(),
    "months": _shipped("--months", "2012-07:2013-06", "--workers", 2),
    "scenarios": _scenarios,
    "what_ifs": _what_ifs,
    "explorer": lambda folder: _in_python("explorer"),
    "portfolio": _portfolio,
}


def _unpack_release(commit: str, folder: Path) -> None:
    """From the checkout's history. Both sides are compiled, so that neither pays for that."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for root in (folder, CHECKOUT):
        compileall.compile_dir(root / "arr_core", quiet=1)


def _compare(row: str, work: Work, release: Path, turns: int) -> None:
    """Prints a line for each part, with the medians of the turns. The sides go first by turns."""
    found: dict[Path, list[list[Part]]] = {CHECKOUT: [], release: []}
    for turn in range(turns):
        for root in reversed(found) if turn % 2 else found:
            found[root].append(work(root))
    by_part = (zip(*found[root], strict=True) for root in (CHECKOUT, release))
    for ours, theirs in zip(*by_part, strict=True):
        cells, notes = [f"{row}: {ours[0]['part']}"], []
        targets = _TARGETS.get(row, _USUAL_TARGETS)
        for key, word, target in zip(("seconds", "gb"), ("time", "memory"), targets, strict=True):
            now, then = (median(part[key] for part in side) for side in (ours, theirs))
            cells += [f"{now:.3g}", f"{then:.3g}", f"{now / then:.2f}"]
            if now > target * then:
                notes.append(f"Misses {target} in {word}.")
        answers = ours[0]["answer"], theirs[0]["answer"]
        if None not in answers and not isclose(*answers, rel_tol=1e-7):
            notes.append(f"The answer is {answers[0]:,.2f}, and was {answers[1]:,.2f}.")
        print("| " + " | ".join([*cells, " ".join(notes)]) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.releases", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"`all`, or any of {', '.join(ROWS)}")
    parser.add_argument("--turns", type=int, default=1, help="runs behind each median")
    parser.add_argument("--against", metavar="COMMIT", help="another commit than the release")
    given = parser.parse_args()
    other = given.against or RELEASE
    rows = list(ROWS) if given.rows == ["all"] else given.rows or MAIN_ROWS.split()
    if unknown := set(rows) - set(ROWS):
        parser.error(f"unknown row {', '.join(unknown)}; choose from {', '.join(ROWS)}")
    if given.turns < 1:
        parser.error("--turns must be at least 1")
    print(f"| Work | Seconds | In {other} | Ratio | Peak GB | In {other} | Ratio | Notes |")
    print("|---|---|---|---|---|---|---|---|")
    failed = []
    with tempfile.TemporaryDirectory() as release:
        _unpack_release(given.against or COMMIT, Path(release))
        for row in rows:
            with tempfile.TemporaryDirectory() as folder:
                try:
                    _compare(row, ROWS[row](Path(folder)), Path(release), given.turns)
                except (subprocess.CalledProcessError, RuntimeError) as error:
                    print(error, file=sys.stderr)
                    failed.append(row)
    if failed:
        sys.exit(f"These rows failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
