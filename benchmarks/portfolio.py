"""Valuing 60,000 rights on a year of nodal prices: `python -m benchmarks.portfolio [FOLDER]`.

The prices and rights are illustrative. A folder, if given, keeps the 900 MB of files for next time.
Exits with 1 if valuing takes over twice as long as pyarrow takes to read the files, or over 1 GB.
"""

import sys
import time
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow.csv

from arr_core.portfolio.rules.hours import hours_of
from arr_core.run.market import market_named
from arr_core.run.study import load_study
from benchmarks.timing import apart, line, peak_gb

NODES, RIGHTS, YEAR = 1_200, 60_000, 2023
MOST_RATIO, MOST_GB = 2, 1
_TOP = (
    '"C","Day-Ahead Energy Market Hourly LMP Report"\n"C","Illustrative: invented values"\n'
    '"H","Date","Hour Ending","Location ID","Location Name","Location Type",'
    '"Locational Marginal Price","Energy Component","Congestion Component",'
    '"Marginal Loss Component"\n'
    '"H","Date","HE","String","String","String","Number","Number","Number","Number"\n'
)


def write_prices(folder: Path, rng: np.random.Generator) -> None:
    nodes = [f'"{n}","LD.EXAMPLE {n:04d}13.8","NETWORK NODE",' for n in range(1, NODES + 1)]
    prices = [f"{40.37 + c / 100:.2f},40.12,{c / 100:.2f},0.25\n" for c in range(-2000, 2000)]
    folder.mkdir()
    for day in (date(YEAR, 1, 1) + timedelta(n) for n in range(365)):
        starts = [start.hour for start in hours_of(f"{day:%Y-%m}") if start.day == day.day]
        rows = []
        for at, hour in enumerate(starts):
            stamp = f'"D","{day:%m/%d/%Y}","{hour + 1:02d}{"X" * (hour in starts[:at])}",'
            drawn = rng.integers(len(prices), size=NODES).tolist()
            rows += [stamp + node + prices[n] for node, n in zip(nodes, drawn, strict=True)]
        text = f'{_TOP}{"".join(rows)}"T","{len(rows)} lines"\n'
        (folder / f"WW_DALMP_ISO_{day:%Y%m%d}.csv").write_text(text, newline="\n")


def write_study(folder: Path) -> None:
    """As in ISO-NE's results for 2024, about one right in twelve is for the whole year."""
    rng = np.random.default_rng(1)
    write_prices(folder / "day_ahead", rng)
    annual, month = rng.random(RIGHTS) < 1 / 12, rng.integers(1, 13, RIGHTS)
    rights = {
        "right": [f"R{number}" for number in range(RIGHTS)],
        "holder": [f"Trader {number}" for number in rng.integers(40, size=RIGHTS)],
        "source": rng.integers(1, NODES + 1, RIGHTS),
        "sink": rng.integers(1, NODES + 1, RIGHTS),
        "hours": rng.choice(["on_peak", "off_peak"], RIGHTS),
        "start": [f"{YEAR}-{m:02d}" for m in np.where(annual, 1, month)],
        "end": [f"{YEAR}-{m:02d}" for m in np.where(annual, 12, month)],
        "mw": rng.uniform(0.1, 50, RIGHTS).round(1),
        "price": rng.normal(100, 400, RIGHTS).round(2),
    }
    pd.DataFrame(rights).to_csv(folder / "rights.csv", index=False)
    (folder / "study.yaml").write_text(
        f"format: 1\nmarket: portfolio\niso: isone\ntitle: Illustrative\nmonth: {YEAR}-12\n"
        "illustrative: true\ntables: {rights: rights.csv}\nday_ahead: [day_ahead]\n"
    )


def read_only(folder: Path) -> int:
    options = pyarrow.csv.ReadOptions(skip_rows=2, skip_rows_after_names=1)
    footer = pyarrow.csv.ParseOptions(invalid_row_handler=lambda row: "skip")
    files = sorted((folder / "day_ahead").iterdir())
    return sum(len(pyarrow.csv.read_csv(file, options, footer)) for file in files)


def value(folder: Path) -> int:
    """From the study file to the valuation, with the checksums and the extract of prices."""
    return len(load_study(folder / "study.yaml").run().table("valuation"))


def write_folder(folder: Path) -> int:
    """Every table, as `--tables-only` writes them. Gives the folder's bytes."""
    with TemporaryDirectory() as scratch:
        load_study(folder / "study.yaml").run().write(Path(scratch, "run"), tables_only=True)
        return sum(path.stat().st_size for path in Path(scratch).rglob("*"))


def measured(work: Callable[[Path], int], folder: Path) -> tuple[int, float, float, float]:
    market_named("portfolio")  # imports are not timed on either side
    wall, cpu = time.perf_counter(), time.process_time()
    return work(folder), time.perf_counter() - wall, time.process_time() - cpu, peak_gb()


def main(folder: Path) -> bool:
    if not (folder / "study.yaml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_study(folder)
    rows, wall, cpu, _ = apart(measured, read_only, folder)
    valued, our_wall, our_cpu, gb = apart(measured, value, folder)
    size, all_wall, all_cpu, all_gb = apart(measured, write_folder, folder)
    other, target = f"pyarrow reads {rows:,} rows", f"{MOST_RATIO}, within {MOST_GB} GB"
    more = f"CPU ratio {our_cpu / cpu:.3g}; {gb:.2f} GB; {valued:,} months of rights"
    line(f"Value {RIGHTS:,} rights", our_wall, other, wall, target, more)
    more = f"CPU ratio {all_cpu / cpu:.3g}; {all_gb:.2f} GB; a folder of {size / 1e6:.0f} MB"
    line("The same, with every table written", all_wall, other, wall, "", more)
    return our_wall <= MOST_RATIO * wall and gb <= MOST_GB


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        sys.exit(not main(Path([*sys.argv[1:], temporary][0])))
