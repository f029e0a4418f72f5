"""Independent checks of a TCC run. They use its inputs and result tables, and none of its rules."""

from collections.abc import Callable

from arr_core.app.verify.check import Check
from arr_core.engine.readings import Results
from arr_core.tcc.checks import bids, ledger, money, reduction, residuals, rounds
from arr_core.tcc.checks.replay import Replay

CHECKS: tuple[Callable[[Replay], Check | list[Check]], ...] = (
    reduction.reduction,
    residuals.residual_tccs,
    rounds.clearing,
    rounds.schedule,
    bids.credit,
    ledger.entries,
    ledger.feasibility,
    ledger.contingencies,
    money.balance,
    money.owners,
    bids.postings,
)


def checks(run: Results) -> list[Check]:
    """Return the result of every check."""
    replay = Replay(run)
    results = []
    for check in CHECKS:
        result = check(replay)
        results += result if isinstance(result, list) else [result]
    return results
