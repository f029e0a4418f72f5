"""How long a what-if takes: in a sweep, and on a large grid."""

from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from arr_core import Study, load_study
from arr_core.app import reuse
from arr_core.app.bundled import PARAMETERS
from arr_core.app.explore.sweep import settle_all
from arr_core.app.explore.sweep_file import Scenario
from arr_core.app.run.results import loaded
from arr_core.engine.network import topologies
from benchmarks.studies import isone_study, what_if_changes
from benchmarks.timing import line, timed

_TURNS = 3


def two_workers(folder: Path) -> None:
    """A new load reuses the auctions. New bids clear them again. Cluster start counts."""
    study = load_study(PARAMETERS / "isone" / "study.yaml")
    factors = [0.95 + n / 1000 for n in range(100)]
    kinds: dict[str, list[dict[str, Any]]] = {
        "loads": [{"scale_load": factor} for factor in factors],
        "bids": [{"table": "bids", "scale": {"mw": factor}} for factor in factors],
    }
    for kind, changes in kinds.items():
        listed = [Scenario(n, study.month, {}, {}, [change]) for n, change in enumerate(changes)]
        turns = [
            timed(partial(dict, settle_all(loaded(study).files, listed, None, count)))
            for count in (1, 2) * _TURNS
        ]
        assert all(results == turns[0][0] for results, _ in turns)
        assert not any("error" in result for result in turns[0][0].values())
        alone, together = (median(seconds for _, seconds in turns[n::2]) for n in (0, 1))
        line(f"100 scenarios of {kind}, two workers", together, "one worker", alone, "0.625")


def what_ifs(folder: Path) -> None:
    """After the base study has run, against the same scenario from a cold start."""
    study = load_study(isone_study("ACTIVSg2000", 20_000, folder))
    changes = what_if_changes(study)
    _settled(study)
    work = {name: lambda c=change: _settled(study.change([c])) for name, change in changes.items()}
    warm = {name: timed(run) for name, run in work.items()}
    for name, (ours, seconds) in warm.items():
        reuse.forget()
        topologies.forget()
        theirs, cold = timed(work[name])
        assert ours.equals(theirs)
        line(f"ACTIVSg2000, {name}", seconds, "cold start", cold, "")


def _settled(study: Study) -> Any:
    return study.run().table("settlement")
