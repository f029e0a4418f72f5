"""One auction from files to tables, against the bare LP, PyPSA and release 0.1.0."""

import io
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from importlib import import_module
from math import isclose
from pathlib import Path
from statistics import median

from arr_core import load_study
from arr_core.app.bundled import PARAMETERS
from arr_core.app.run.stored_tables import write_tables
from arr_core.engine.network import topologies
from benchmarks.bare_lp import bare_optimum
from benchmarks.secure_optimum import pypsa_optimum
from benchmarks.studies import end_state_study, isone_study, tcc_study
from benchmarks.timing import apart, line, peak_gb, timed

BIDS = {"ACTIVSg2000": 20_000, "ACTIVSg10k": 50_000, "ACTIVSg25k": 100_000}
RELEASE_0_1_0 = "3b90754"
_PYPSA_TURNS = 5
# Run in each release's own folder, so that it imports that release.
_TIME_CHECKS = """
import sys, time, arr_core
from pathlib import Path
assert Path.cwd() in Path(arr_core.__file__).resolve().parents
run = arr_core.load_study(sys.argv[1]).run()
run.tables
began = time.perf_counter()
assert run.checks()["passed"].all()
print(time.perf_counter() - began)
"""
_TIME_AUCTION = """
import statistics, sys, time, arr_core
from pathlib import Path
if Path("arr_core/engine").is_dir():
    from arr_core.engine.network import topologies
else:
    from arr_core.network import topologies
assert Path.cwd() in Path(arr_core.__file__).resolve().parents
seconds = []
for _ in range(16):
    topologies.forget()
    run = arr_core.load_study(sys.argv[1]).run()
    began = time.perf_counter()
    run.step("auctions")
    seconds.append(time.perf_counter() - began)
print(statistics.median(seconds[1:]))
"""


def product(study: Path, stages: bool = False, check: bool = False) -> dict[str, float]:
    """From files to the auction's tables; then, if asked, the ARR stages and the checks."""
    # Imports are not timed on either side.
    for module in ("arr_core.isone.market", "arr_core.tcc.market", "powerio", "scipy.optimize"):
        import_module(module)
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


def unpack_release(folder: Path) -> None:
    """Release 0.1.0, from the checkout's history."""
    archive = subprocess.check_output(["git", "archive", RELEASE_0_1_0], cwd=PARAMETERS.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def _both_releases(script: str, study: Path, turns: int) -> tuple[float, float]:
    """The median of the seconds that a script prints: here, and in 0.1.0. Needs a git checkout."""
    unpack_release(release := study.parent / "release")

    def seconds(root: Path) -> float:
        return float(subprocess.check_output([sys.executable, "-c", script, study], cwd=root))

    pairs = [(seconds(PARAMETERS.parent), seconds(release)) for _ in range(turns)]
    ours, theirs = map(median, zip(*pairs, strict=True))
    return ours, theirs


def against_release(folder: Path, turns: int) -> None:
    """A small auction, which gets no start, must not pay for the large ones' speed."""
    ours, theirs = _both_releases(_TIME_AUCTION, isone_study("ACTIVSg500", 2_000, folder), turns)
    line("Auction, ACTIVSg500, 2,000 bids", ours, "0.1.0", theirs, "1", f"Medians of {turns}")


def checks(name: str, target: str, folder: Path, turns: int) -> None:
    """All of an ISO-NE study's checks, each release on its own results."""
    ours, theirs = _both_releases(_TIME_CHECKS, isone_study(name, BIDS[name], folder), turns)
    line(f"Independent checks, {name}", ours, "0.1.0", theirs, target, f"Medians of {turns}")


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
