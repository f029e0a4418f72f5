"""Independent checks of a TCC run, from its inputs and result tables."""

from arr_core.run.results import Run
from arr_core.tcc.checks import allocation, bids, ledger, money, rounds
from arr_core.tcc.replay import Replay
from arr_core.verify.check import Check


def checks(run: Run) -> list[Check]:
    replay = Replay(run)
    posed = [replay.posed(row) for row in replay.held_rounds()]
    return [
        allocation.reduction(replay),
        allocation.residuals(replay),
        *rounds.clearing(replay, posed),
        rounds.scaling(replay, posed),
        bids.credit(replay),
        ledger.entries(replay),
        ledger.feasibility(replay, posed),
        money.balance(replay),
        money.owners(replay, posed),
        bids.postings(replay),
    ]
