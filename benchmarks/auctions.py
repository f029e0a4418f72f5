"""One auction from files to tables, against the bare LP, PyPSA and the public core."""

import tempfile
from collections.abc import Callable
from functools import partial
from importlib import import_module
from math import isclose
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from arr_core import Network, clear_auction, load_study
from arr_core.app.run.stored_tables import write_tables
from arr_core.engine.network import topologies
from benchmarks.bare_lp import bare_optimum
from benchmarks.secure_optimum import pypsa_optimum
from benchmarks.studies import BIDS, end_state_study, isone_study, tcc_study
from benchmarks.timing import apart, line, peak_gb, timed

_PYPSA_TURNS = 5


def _import_all() -> None:
    """Imports are not timed on either side."""
    for module in ("arr_core.isone.market", "arr_core.tcc.market", "powerio", "scipy.optimize"):
        import_module(module)


def product(study: Path, stages: bool = False, check: bool = False) -> dict[str, float]:
    """From files to the auction's tables; then, if asked, the ARR stages and the checks."""
    _import_all()
    run, read = timed(lambda: load_study(study).run())
    auction, cleared = timed(lambda: run.step("auctions"))
    written = timed(lambda: write_tables(auction, Path(tempfile.mkdtemp(dir=study.parent))))[1]
    found = {
        "cleared": cleared,
        "auction": read + cleared + written,
        "auction_gb": peak_gb(),
        "value": (auction.awards["awarded_mw"] * auction.awards["bid_price"]).sum(),
        "binding": len(auction.constraints),
    }
    if stages:
        run.step("network")  # the outage factors, where the auction had no need of them
        final, found["stages"] = timed(lambda: run._result("stage4"))
        found |= {"arrs": len(final.arrs), "stages_gb": peak_gb()}
    if check:
        assert run.tables
        checks, found["checks"] = timed(run.checks)
        assert checks["passed"].all(), checks["detail"][~checks["passed"]].tolist()
        found["checks_gb"] = peak_gb()
    return found


def bare(study: Path) -> tuple[float, float]:
    inputs = load_study(study).run().inputs
    return timed(lambda: bare_optimum(inputs.network, inputs.bids["monthly"]))


def against_pypsa(folder: Path) -> None:
    """Our side takes too little time for one reading, so the two take turns in one process."""
    study = isone_study("ACTIVSg500", 2_000, folder)
    alone, pairs = apart(product, study, False, True), []
    for _ in range(1 + _PYPSA_TURNS):
        topologies.forget()
        run = load_study(study).run()
        auction, ours = timed(partial(run.step, "auctions"))
        value, theirs = pypsa_optimum(run.inputs.network, run.inputs.bids["monthly"])
        assert isclose(value, auction.awards.eval("awarded_mw * bid_price").sum(), rel_tol=1e-7)
        pairs.append((ours, theirs))
    work = "Auction, ACTIVSg500, 2,000 bids"
    ours, theirs = map(median, zip(*pairs[1:], strict=True))
    line(work, ours, "PyPSA", theirs, "0.0125", f"Medians of {_PYPSA_TURNS}")
    more = f"From files to written tables: {alone['auction']:.2f} s"
    line(f"{work}, first call", alone["cleared"], "PyPSA", pairs[0][1], "", more)


def against_bare_lp(name: str, kind: str, target: str, folder: Path, turns: int) -> None:
    """`kind` is usual, heavy or light. The two sides take turns, each in a new process."""
    if kind == "light":
        study = tcc_study(name, BIDS[name], folder, light=True)
    else:
        study = isone_study(name, BIDS[name], folder, most_mw=50 if kind == "heavy" else 20)
    pairs = [(apart(product, study), apart(bare, study)) for _ in range(turns)]
    assert all(isclose(ours["value"], value, rel_tol=1e-7) for ours, (value, _) in pairs)
    gb, binding = (max(ours[key] for ours, _ in pairs) for key in ("auction_gb", "binding"))
    line(
        f"{'TCC study' if kind == 'light' else 'Auction'}, {name}, {BIDS[name]:,} {kind} bids",
        median(ours["auction"] for ours, _ in pairs),
        "bare LP",
        median(seconds for _, (_, seconds) in pairs),
        target,
        f"{gb:.2f} GB; {binding:,} constraints; medians of {turns}",
    )


def largest(folder: Path, turns: int) -> None:
    """The bare LP's dense factors would not fit, so the checks vouch for the answer."""
    study = tcc_study("ACTIVSg25k", BIDS["ACTIVSg25k"], folder)
    runs = [apart(product, study, False, turn == 0) for turn in range(turns)]
    first, seconds = runs[0], median(run["auction"] for run in runs)
    print(
        f"| TCC study, ACTIVSg25k, 100,000 usual bids | {seconds:.3g} s | | | 4 GB | "
        f"{first['auction_gb']:.2f} GB; {first['binding']:,} constraints; medians of {turns}; "
        f"checks {first['checks']:.0f} s, {first['checks_gb']:.2f} GB |",
        flush=True,
    )


def _by_the_core(folder: Path) -> float:
    network, bids = Network.read(folder / "grid.m"), pd.read_csv(folder / "bids.csv")
    return clear_auction(network, bids).revenue_usd


def _by_a_study(folder: Path) -> float:
    return load_study(folder / "study.yaml").run().step("auctions").auctions["revenue_usd"].sum()


def _measured(route: Callable[[Path], float], folder: Path) -> tuple[float, float, float]:
    _import_all()
    return *timed(partial(route, folder)), peak_gb()


def core_against_study(name: str, folder: Path, turns: int) -> None:
    """From the same files to the auction's tables. The two take turns, each in a new process."""
    isone_study(name, BIDS[name], folder)
    routes = _by_the_core, _by_a_study
    pairs = [[apart(_measured, route, folder) for route in routes] for _ in range(turns)]
    (revenue_usd, ours, gb), (study_usd, theirs, study_gb) = np.median(pairs, axis=0)
    assert revenue_usd == study_usd
    more = f"{gb:.2f} GB against {study_gb:.2f}; medians of {turns}"
    line(f"`clear_auction`, {name}, {BIDS[name]:,} bids", ours, "a study", theirs, "1", more)


def arr_stages(name: str, folder: Path) -> None:
    ours = apart(product, isone_study(name, BIDS[name], folder), True)
    for prices in (None, "random", "all", "none") if name == "ACTIVSg2000" else (None,):
        run = (
            apart(product, isone_study(name, 0, folder / prices, prices), True) if prices else ours
        )
        work = f"Stages 1 to 4, {name}, {run['arrs']:,} ARRs, {prices or 'auction'} prices"
        line(work, run["stages"], "auction", ours["auction"], "", f"{run['stages_gb']:.2f} GB")


def end_state(folder: Path) -> None:
    one, four = (
        apart(product, end_state_study("ACTIVSg2000", 20_000, folder / str(n), n), False, True)
        for n in (1, 4)
    )
    work = "End-State round, ACTIVSg2000, 4 periods, 20,000 bids"
    line(work, four["auction"], "one period", one["auction"], "10", f"{four['auction_gb']:.2f} GB")
