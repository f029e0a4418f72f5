"""Twelve months against one, as whole commands: `python -m benchmarks.months`."""

import resource
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from arr_core.app.bundled import PARAMETERS
from benchmarks.timing import line, timed

# Each market's shipped study, a month that has the one before it, and a year.
_YEARS = {
    "isone": ("2012-08", "2012-07:2013-06"),
    "nyiso_tcc": ("2000-11", "2000-05:2001-04"),
    "nyiso_icap": ("2003-08", "2003-05:2004-04"),
}


def a_year(folder: Path, market: str = "isone") -> None:
    study, (month, year) = PARAMETERS / market / "study.yaml", _YEARS[market]
    one, one_cpu = _seconds(study, "--month", month, "--out", folder / f"{market}_month")
    twelve, cpu = _seconds(study, "--months", year, "--workers", "2", "--out", folder / market)
    more = f"CPU time {cpu:.3g} s against {one_cpu:.3g} s: {cpu / one_cpu:.3g} times"
    line(f"Twelve months of {market}, two workers", twelve, "one month", one, "5", more)


def _seconds(*arguments: str | Path) -> tuple[float, float]:
    """By the clock, and of CPU."""
    command = [sys.executable, "-m", "arr_core", "run", *map(str, arguments)]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    _, seconds = timed(partial(subprocess.run, command, check=True, capture_output=True))
    return seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or _YEARS:
            a_year(Path(scratch), name)
