"""Independent checks of an ICAP run. They clear no auction and call no settlement step: each
states what the stored tables must satisfy, given the inputs."""

from arr_core.icap.checks.auctions import forward_checks
from arr_core.icap.checks.capacity import capacity_checks
from arr_core.icap.checks.deficiencies import deficiency_checks
from arr_core.icap.checks.limits import limit_checks
from arr_core.icap.checks.money import money_checks
from arr_core.icap.checks.requirements import requirement_checks
from arr_core.icap.checks.spot import spot_checks
from arr_core.run.results import Run
from arr_core.verify.check import Check

GROUPS = (
    requirement_checks,
    capacity_checks,
    limit_checks,
    forward_checks,
    spot_checks,
    deficiency_checks,
    money_checks,
)


def checks(run: Run) -> list[Check]:
    return [check for group in GROUPS for check in group(run)]
