"""One measurement in whichever release is in the working folder. `releases.py` runs this file.

It prints a line of JSON for each part of the work. It uses the public API, but where it says not.
"""

import json
import re
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

import arr_core


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def report(part: str, seconds: float, answer: float | None = None) -> None:
    """Memory is the process's peak so far."""
    peak_kb = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    print(json.dumps({"part": part, "seconds": seconds, "gb": peak_kb / 1e6, "answer": answer}))


def import_markets(*markets: str) -> None:
    """Imports are not timed. These modules are not public, but both releases have them."""
    for market in markets:
        import_module(f"arr_core.{market}.market")
    if markets != ("portfolio",):
        import_module("powerio")
        import_module("scipy.optimize")


def bid_value(auctions: Any) -> float:
    return float(auctions.awards["awarded_mw"] @ auctions.awards["bid_price"])


def paid_usd(run: Any) -> float:
    return float(run.table("settlement")["amount_usd"].abs().sum())


def study_in_parts(study: str, *parts: str) -> None:
    """From files to the auction's tables, and then any of `stages`, `checks` and `tables`."""
    import_markets("isone", "tcc")
    run, reading = timed(lambda: arr_core.load_study(study).run())
    auctions, clearing = timed(lambda: run.step("auctions"))
    report("auction", reading + clearing, bid_value(auctions))
    if "stages" in parts:
        paid, seconds = timed(lambda: paid_usd(run))
        report("ARR stages and settlement", seconds, paid)
    if "checks" in parts:
        assert run.tables
        checks, seconds = timed(run.checks)
        assert checks["passed"].all(), checks["detail"][~checks["passed"]].tolist()
        report("checks", seconds)
    if "tables" in parts:
        with tempfile.TemporaryDirectory() as folder:
            seconds = timed(lambda: run.write(Path(folder) / "run", tables_only=True))[1]
        report("writing the tables", seconds)


def small_auction(study: str) -> None:
    """The median of 15 calls, each from no outage factors. Forgetting those is not public."""
    home = "arr_core.engine.network" if Path("arr_core/engine").is_dir() else "arr_core.network"
    turns = []
    for _ in range(16):
        import_module(f"{home}.topologies").forget()
        turns.append(timed(partial(arr_core.load_study(study).run().step, "auctions")))
    report("auction", median(seconds for _, seconds in turns[1:]), bid_value(turns[-1][0]))


def what_ifs(study: str, changes: str) -> None:
    """From `Study.change` to the settlement, once the base study has run."""
    base = arr_core.load_study(study)
    paid_usd(base.run())
    for name, change in json.loads(changes).items():
        paid, seconds = timed(lambda change=change: paid_usd(base.change([change]).run()))
        report(name, seconds, paid)


def portfolio(study: str) -> None:
    import_markets("portfolio")
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "run"
        seconds = timed(lambda: arr_core.load_study(study).run().write(out, tables_only=True))[1]
    report("files to tables", seconds)


def explorer() -> None:
    """From setting the widgets, which are not public, to the new page: the median of three."""
    from arr_core.notebook import explorer

    for market in ("isone", "nyiso_tcc", "nyiso_icap"):
        study = arr_core.load_study(f"parameters/{market}/study.yaml")
        view = explorer(study)
        changes: dict[str, list[Any]] = {"Load": [1, 2, 3]}
        if market != "nyiso_icap":
            branches = study.run().inputs.network.branches
            changes["Outage"] = branches.loc[branches["in_service"], "branch"].tolist()[:3]
        for kind, values in changes.items():
            redraw = _redraw_by_list if hasattr(view, "_add") else _redraw_by_control
            report(f"{market}, {kind.lower()}", median(redraw(view, kind, v) for v in values))


def _redraw_by_list(view: Any, kind: str, value: object) -> float:
    view._kind.value = kind
    view._form.fields["percent" if kind == "Load" else "branch"].value = value
    seconds = timed(view._add.click)[1]
    view._list.children[0].children[0].click()
    return seconds


def _redraw_by_control(view: Any, kind: str, value: object) -> float:
    control = view._controls[kind.lower()]
    first = control.value
    seconds = timed(lambda: setattr(control, "value", value))[1]
    control.value = first
    return seconds


if __name__ == "__main__":
    assert Path.cwd().resolve() in Path(arr_core.__file__).resolve().parents, arr_core.__file__
    works: list[Callable[..., None]] = [
        study_in_parts,
        small_auction,
        what_ifs,
        portfolio,
        explorer,
    ]
    {work.__name__: work for work in works}[sys.argv[1]](*sys.argv[2:])
