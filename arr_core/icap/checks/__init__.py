"""Independent checks of an ICAP run.

They clear no auction and call no rule. Each states what the stored tables must satisfy, given the
inputs.
"""

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.icap.checks import (
    auctions,
    capacity,
    deficiencies,
    limits,
    money,
    outlook,
    outlook_bills,
    rebates,
    requirements,
    spot,
)
from arr_core.icap.checks.audit import run_each

CHECKS = (
    requirements.area_requirements,
    requirements.lse_requirements,
    capacity.offers_and_awards,
    capacity.sold_once,
    capacity.price_caps,
    limits.limits_on_offers,
    auctions.locations,
    auctions.optimality,
    auctions.phases,
    spot.spot_prices,
    spot.spot_positions,
    deficiencies.deficiencies,
    money.bills,
    rebates.rebates,
    money.load_shifts,
    money.balance,
)
OUTLOOK_CHECKS = (
    outlook.curves_and_supply,
    outlook.spot_prices,
    outlook.separation,
    outlook.implied_supply,
    outlook_bills.holders_bills,
    outlook_bills.dollars_per_mw,
)


def checks(run: Run) -> list[Check]:
    """Return the outcome of each check of a study with resources and auctions."""
    return run_each(CHECKS, run)


def outlook_checks(run: Run) -> list[Check]:
    """Return the outcome of each check of an outlook."""
    return run_each(OUTLOOK_CHECKS, run)
