"""Independent checks of a TCC run, from its inputs and result tables."""

from collections.abc import Callable

from arr_core.app.verify.check import Check
from arr_core.engine.readings import Results
from arr_core.tcc.checks import allocation, bids, ledger, money, rounds
from arr_core.tcc.checks.replay import Replay

CHECKS: tuple[Callable[[Replay], Check | list[Check]], ...] = (
    allocation.reduction,
    allocation.residuals,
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
    replay = Replay(run)
    found = (check(replay) for check in CHECKS)
    return [check for each in found for check in (each if isinstance(each, list) else [each])]
