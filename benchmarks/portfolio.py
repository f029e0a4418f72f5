"""Valuing 60,000 rights on a year of nodal prices. Both are illustrative; the files take 900 MB."""

import shutil
import time
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

from arr_core.app.run.market import market_named
from arr_core.app.run.opening import load_study
from arr_core.portfolio.rules.hours import hours_of
from benchmarks.timing import apart, line, peak_gb

NODES, RIGHTS, YEAR = 1_200, 60_000, 2023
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
    """From the study file to a folder of tables, with the checksums and the extract of prices."""
    load_study(folder / "study.yaml").run().write(folder / "run", tables_only=True)
    return sum(path.stat().st_size for path in (folder / "run").rglob("*"))


def measured(work: Callable[[Path], int], folder: Path) -> tuple[int, float, float, float]:
    market_named("portfolio")  # imports are not timed on either side
    wall, cpu = time.perf_counter(), time.process_time()
    return work(folder), time.perf_counter() - wall, time.process_time() - cpu, peak_gb()


def nodal_year(folder: Path, turns: int) -> None:
    write_study(folder)
    pairs = []
    for _ in range(turns):
        pairs.append((apart(measured, read_only, folder), apart(measured, value, folder)))
        shutil.rmtree(folder / "run")
    (rows, wall, cpu, _), (size, our_wall, our_cpu, _) = np.median(pairs, axis=0)
    gb = max(ours[-1] for _, ours in pairs)
    more = f"{gb:.2f} GB; CPU {our_cpu:.1f} s against {cpu:.1f} s; a folder of {size / 1e6:.0f} MB"
    work = f"Portfolio, {RIGHTS:,} rights, {rows:,.0f} prices"
    line(work, our_wall, "pyarrow's read", wall, "2", f"{more}; medians of {turns}")
