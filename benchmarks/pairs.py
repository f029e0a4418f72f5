"""Runs the named benchmarks, or all: each pair side by side, with their answers compared."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from math import isclose
from pathlib import Path
from statistics import median
from typing import Any

from arr_core import load_study
from arr_core.bundled import NOTEBOOKS, PARAMETERS
from arr_core.network import topologies
from arr_core.run.market import market_named
from arr_core.run.stored_tables import write_tables
from arr_core.run.verification import verify_run
from benchmarks.bare_lp import bare_optimum
from benchmarks.portfolio import nodal_year
from benchmarks.scenarios import redraws, two_workers, what_ifs
from benchmarks.secure_optimum import pypsa_optimum
from benchmarks.studies import end_state_study, isone_study
from benchmarks.timing import apart, line, peak_gb, timed

_TURNS = 5


def product(study: Path, market: str = "isone") -> dict[str, float]:
    """From files to the auction's tables, then the ARR stages, then `arr verify` on the folder."""
    market_named(market)
    run, read = timed(lambda: load_study(study).run())
    auction, cleared = timed(lambda: run.step("auctions"))
    written = timed(lambda: write_tables(auction, Path(tempfile.mkdtemp(dir=study.parent))))[1]
    found = {
        "read": read,
        "cleared": cleared,
        "auction": read + cleared + written,
        "auction_gb": peak_gb(),
    }
    found["value"] = (auction.awards["awarded_mw"] * auction.awards["bid_price"]).sum()
    if market == "isone":
        run.step("network")  # the outage factors, where the auction had no need of them
        final, found["stages"] = timed(lambda: run._result("stage4"))
        found |= {"arrs": len(final.arrs), "stages_gb": peak_gb()}
    run.write(study.parent / "run", tables_only=True)
    checks, found["verify"] = timed(lambda: verify_run(study.parent / "run"))
    assert all(check.passed for check in checks), list(map(str, checks))
    return found


def bare(study: Path) -> tuple[float, float]:
    inputs = load_study(study).run().inputs
    return timed(lambda: bare_optimum(inputs.network, inputs.bids["monthly"]))


def against_pypsa(folder: Path) -> None:
    """Our side takes too little time for one reading, so the two take turns in one process."""
    study = isone_study("ACTIVSg500", 2_000, folder)
    alone, pairs = apart(product, study), []
    for _ in range(1 + _TURNS):
        topologies.forget()
        run = load_study(study).run()
        auction, ours = timed(partial(run.step, "auctions"))
        value, theirs = pypsa_optimum(run.inputs.network, run.inputs.bids["monthly"])
        assert isclose(value, auction.awards.eval("awarded_mw * bid_price").sum(), rel_tol=1e-7)
        pairs.append((ours, theirs))
    work = "Auction, ACTIVSg500, 2,000 bids"
    ours, theirs = map(median, zip(*pairs[1:], strict=True))
    line(work, ours, "PyPSA", theirs, "0.02", f"Medians of {_TURNS}")
    more = f"From files to written tables: {alone['auction']:.2f} s"
    line(f"{work}, first call", alone["cleared"], "PyPSA", pairs[0][1], "0.02", more)


def large(name: str, bid_count: int, stage_target: str, folder: Path) -> None:
    study = isone_study(name, bid_count, folder)
    ours, (value, seconds) = apart(product, study), apart(bare, study)
    assert isclose(value, ours["value"], rel_tol=1e-7)
    more = f"{ours['auction_gb']:.2f} GB; verify {ours['verify']:.0f} s"
    line(f"Auction, {name}, {bid_count:,} bids", ours["auction"], "bare LP", seconds, "1.5", more)
    for prices in (None, "random", "all", "none") if name == "ACTIVSg2000" else (None,):
        run = apart(product, isone_study(name, 0, folder / prices, prices)) if prices else ours
        work = f"Stages 1 to 4, {name}, {run['arrs']:,} ARRs, {prices or 'auction'} prices"
        line(
            work,
            run["stages"],
            "auction",
            ours["auction"],
            stage_target,
            f"{run['stages_gb']:.2f} GB",
        )


def end_state(folder: Path) -> None:
    one, four = (
        apart(
            product, end_state_study("ACTIVSg2000", 20_000, folder / str(count), count), "nyiso_tcc"
        )
        for count in (1, 4)
    )
    work = "End-State round, ACTIVSg2000, 4 periods, 20,000 bids"
    line(work, four["auction"], "one period", one["auction"], "10", f"{four['auction_gb']:.2f} GB")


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


BENCHMARKS: dict[str, Callable[[Path], None]] = {
    "500": against_pypsa,
    "2000": lambda folder: large("ACTIVSg2000", 20_000, "1", folder),
    "10k": lambda folder: large("ACTIVSg10k", 50_000, "2", folder),
    "end_state": end_state,
    "scenarios": two_workers,
    "notebooks": notebooks,
    "explorer": redraws,
    "what_ifs": what_ifs,
    "portfolio": nodal_year,
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    print("| Work | Time | Against | Ratio | Target | Notes |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or BENCHMARKS:
        folder = Path(tempfile.mkdtemp())
        try:
            BENCHMARKS[name](folder)
        finally:
            shutil.rmtree(folder)
