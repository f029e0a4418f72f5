"""Independent checks of an ICAP run. They clear no auction and call no settlement step: each
states what the stored tables must satisfy, given the inputs."""

from arr_core.icap.checks.auctions import forward_checks
from arr_core.icap.checks.capacity import capacity_checks
from arr_core.icap.checks.money import money_checks
from arr_core.icap.checks.requirements import requirement_checks
from arr_core.icap.checks.spot import spot_checks
from arr_core.run.results import Run
from arr_core.verify.check import Check


def checks(run: Run) -> list[Check]:
    groups = (requirement_checks, capacity_checks, forward_checks, spot_checks, money_checks)
    return [check for group in groups for check in group(run)]
