"""The estimate with no network: `python -m benchmarks.estimate [accuracy] [speed] [--turns N]`.

`accuracy` sets it beside the full allocation. `speed` sets it beside `arr portfolio`, on ISO-NE's
twelve award files for 2024. What needs the public files in ../shared is skipped without them.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from arr_core import Run, load_study

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
STUDIES = {
    "Shipped study": ROOT / "parameters/isone/study.yaml",
    "250 buses": SHARED / "cases/isone_new_england_250/study.yaml",
}
REAL = SHARED / "cases/public_isone_2024_no_network/study.yaml"


def estimate_of(full: Run, folder: Path) -> Run:
    """The same month from its prices, revenue, capacities, peak loads and upgrade awards alone.

    Every node has a price, so the difference is the method's own.
    """
    auctions = full.table("auctions").merge(full.table("monthly_revenue")[["auction"]])
    prices, awards = full.table("prices"), full.table("upgrade_awards").query("award_usd > 0")
    tables = {
        "prices": prices[prices["auction"].isin(auctions["auction"])][
            ["auction", "location", "price"]
        ],
        "generators": full.inputs.units[["generator", "location", "summer_mw", "winter_mw"]],
        "peak_loads": full.inputs.peaks[["holder", "zone", "peak_mw"]],
        "upgrade_awards": awards[["auction", "upgrade", "holder"]].assign(
            amount_usd=awards["award_usd"]
        ),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    typed = auctions.rename(columns={"auction": "name"}).assign(prices="prices.csv")
    keys = ["name", "start", "end", "hours", "prices", "revenue_usd"]
    study = {
        "format": 1,
        "market": "isone",
        "title": "Illustrative estimate",
        "month": full.study.month,
        "tables": {name: f"{name}.csv" for name in tables if name != "prices"},
        "auctions": typed[keys].to_dict("records"),
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study), encoding="utf-8")
    return load_study(folder / "study.yaml").run()


def accuracy(folder: Path, turns: int) -> None:
    print(
        "| Study | ARR dollars | In another zone | With another holder | Worst zone | Cuts alone |"
    )
    for name, path in STUDIES.items():
        if not path.exists():
            print(f"| {name} | skipped: ../shared is absent |")
            continue
        full = load_study(path).run()
        runs = {"full": full, "estimate": estimate_of(full, folder)}
        zones, holders = (_dollars_by(key, runs) for key in ("area", "holder"))
        total_usd = zones["full"].sum()
        moved = [(t["estimate"] - t["full"]).abs().sum() / 2 / total_usd for t in (zones, holders)]
        loaded = zones[zones["estimate"] > 0]
        error = loaded["estimate"] / loaded["full"] - 1
        worst = error.abs().idxmax()
        print(
            f"| {name} | ${total_usd:,.0f} | {moved[0]:.1%} | {moved[1]:.1%} "
            f"| {worst}, {error[worst]:+.0%} | {_moved_by_cuts(full) / total_usd:.1%} |"
        )


def _moved_by_cuts(full: Run) -> float:
    """The dollars that change zone if the full allocation's Stage 1 ARRs are paid uncut."""
    arrs = full.table("arrs").merge(full.table("monthly_revenue"), on="auction")
    uncut_usd = arrs["stage1_mw"] * arrs["price"].clip(lower=0)
    share = uncut_usd / uncut_usd.groupby(arrs["auction"]).transform("sum")
    paid_usd = arrs["final_mw"] * arrs["price"] * arrs["adjustment_factor"]
    change_usd = (share * arrs["arr_revenue_usd"] - paid_usd).groupby(arrs["area"]).sum()
    return float(change_usd.abs().sum() / 2)


def _dollars_by(key: str, runs: dict[str, Run]) -> pd.DataFrame:
    lines = {
        n: run.table("distribution").query("kind != 'upgrade_award'") for n, run in runs.items()
    }
    sums = {name: rows.groupby(key)["amount_usd"].sum() for name, rows in lines.items()}
    return pd.DataFrame(sums).fillna(0.0)


def speed(folder: Path, turns: int) -> None:
    if not REAL.exists():
        print("| A month's estimate | skipped: ../shared is absent |")
        return
    files = [REAL.parent / name for name in yaml.safe_load(REAL.read_bytes())["results"]]
    pairs = [
        (
            _command("run", REAL, "--out", folder / f"estimate{turn}"),
            _command("portfolio", *files, "--out", folder / f"portfolio{turn}"),
        )
        for turn in range(turns)
    ]
    (wall, cpu, gb), (their_wall, their_cpu, _) = np.median(pairs, axis=0)
    print(
        f"| A month's estimate, to tables | {wall:.3g} s | arr portfolio: {their_wall:.3g} s "
        f"| {wall / their_wall:.2f} | 1.5, within 1 GB | {gb:.2f} GB; CPU {cpu:.1f} s against "
        f"{their_cpu:.1f} s, or {cpu / their_cpu:.2f}; medians of {turns} |"
    )


def _command(*arguments: object) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of CPU and peak GB of one command in a new process."""
    command = [sys.executable, "-m", "arr_core", *map(str, arguments), "--tables-only"]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1e6


def main() -> None:
    rows = {"accuracy": accuracy, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=" or ".join(rows))
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    if set(options.rows) - set(rows):
        parser.error(f"choose from {', '.join(rows)}")
    for name in options.rows or rows:
        with tempfile.TemporaryDirectory() as scratch:
            rows[name](Path(scratch), options.turns)


if __name__ == "__main__":
    main()
