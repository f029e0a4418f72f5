"""The ISO-NE steps and notebooks, in order."""

from collections.abc import Callable
from dataclasses import replace

from arr_core.app.reuse import fields_except
from arr_core.app.run.market import Market, Measure, Step
from arr_core.app.run.results import Run
from arr_core.engine.auction.readings import AUCTION_READINGS
from arr_core.engine.network.readings import NETWORK_READINGS
from arr_core.isone.checks import checks
from arr_core.isone.checks.estimate import estimate_checks
from arr_core.isone.exhibits import EXHIBITS
from arr_core.isone.exhibits import estimate as estimated
from arr_core.isone.exhibits.columns import ABBREVIATIONS
from arr_core.isone.exhibits.effects import effects
from arr_core.isone.exhibits.explain import explain, holders
from arr_core.isone.exhibits.quote import quote
from arr_core.isone.inputs import schemas
from arr_core.isone.inputs.loading import read_inputs
from arr_core.isone.inputs.migration import from_first_release, from_second_release
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import IsoneSettings
from arr_core.isone.rules import auctions, settlement, stage1, stage2, stage3, stage4, upgrades
from arr_core.isone.rules.estimate import estimate_arrs, price_auctions, settle_estimate
from arr_core.isone.rules.network import month_network
from arr_core.isone.rules.preflight import preflight
from arr_core.isone.rules.readings import ESTIMATE_READINGS, READINGS
from arr_core.isone.rules.tables import WITHOUT_UPGRADES

_TRAIL = ("cuts", "stage_totals", "arr_overloads")
# The keys that each step is the first to read. The steps before it do not depend on them.
_FIRST_READ = {
    "stage2": ("arr_capacity_share", "arr_limits", "cut_rule"),
    "stage3": ("nema_constrained", "fixed_overload", "contract_load"),
    "stage4": ("excepted_in_stage_4",),
    "upgrades": ("upgrade_value", "without_upgrade"),
    "settlement": ("adjustment", "month_share"),
}
_ALLOCATION_TABLES = (
    "generators", "peak_loads", "excepted_transactions", "elections", "through_or_out",
    "nema_contracts",
)  # fmt: skip


def _reads(*steps: str, allocation: bool = True) -> Callable[[Inputs], object]:
    """All inputs, less the keys first read in other `steps`. Only the allocation reads its own
    tables, or load other than as the weights of zones."""
    unread = {key for step, keys in _FIRST_READ.items() if step not in steps for key in keys}

    def read(inputs: Inputs) -> object:
        keys = inputs.settings.model_dump(exclude={"title", "changes", "filing", *unread})
        if allocation:
            return keys, fields_except(inputs.network), fields_except(inputs, "settings", "model")
        network = inputs.network.without_load(auction.start for auction in inputs.needed)
        return keys, network, fields_except(inputs, "settings", "model", *_ALLOCATION_TABLES)

    return read


MARKET: Market[Run, Inputs] = Market(
    settings=IsoneSettings,
    schemas=(schemas.BIDS, schemas.PRICES, schemas.FTR_AWARDS, *schemas.TABLES),
    read=read_inputs,
    steps=(
        Step(
            "network",
            month_network,
            (),
            ("skipped_contingencies", "kept_closed", "unbuilt_upgrades", "warnings"),
            ("buses", "branches"),
            reads=_reads(),
        ),
        Step(
            "auctions",
            auctions.hold_auctions,
            (),
            ("auctions", "awards", "prices", "constraints", "raised_limits", "warnings"),
            reads=_reads(allocation=False),
        ),
        Step(
            "stage1",
            stage1.first_stage,
            (),
            ("excepted", "arr_sources", "arr_sinks", "warnings"),
            ("arrs",),
            reads=_reads(),
            large=True,
        ),
        Step(
            "stage2",
            stage2.second_stage,
            ("auctions", "stage1"),
            (*_TRAIL, "warnings"),
            ("arrs",),
            reads=_reads("stage2"),
            large=True,
        ),
        Step(
            "stage3",
            stage3.third_stage,
            ("auctions", "stage2"),
            ("contracts", *_TRAIL, "warnings"),
            ("arrs",),
            reads=_reads("stage2", "stage3"),
        ),
        Step(
            "stage4",
            stage4.fourth_stage,
            ("auctions", "stage2", "stage3"),
            ("arrs", "nema_nodes", *_TRAIL, "warnings"),
            reads=_reads("stage2", "stage3", "stage4"),
            large=True,
        ),
        Step(
            "upgrades",
            upgrades.award_upgrades,
            ("auctions",),
            ("upgrade_awards", *WITHOUT_UPGRADES, "warnings"),
            reads=_reads("upgrades", allocation=False),
        ),
        Step(
            "settlement",
            settlement.settle,
            ("auctions", "stage1", "stage3", "stage4", "upgrades"),
            ("settlement", "distribution", "load_shares", "monthly_revenue", "warnings"),
        ),
    ),
    notebooks=(
        "isone/00_summary.ipynb",
        "isone/01_inputs_and_network.ipynb",
        "isone/02_annual_ftr_auction.ipynb",
        "isone/03_monthly_ftr_auction.ipynb",
        "isone/04_stage_1.ipynb",
        "isone/05_stage_2.ipynb",
        "isone/06_stage_3.ipynb",
        "isone/07_stage_4.ipynb",
        "isone/08_upgrade_awards.ipynb",
        "isone/09_settlement.ipynb",
    ),
    exhibits=EXHIBITS,
    readings=(*NETWORK_READINGS, *AUCTION_READINGS, *READINGS),
    tariff="Market Rule 1, Appendix C (Auction Revenue Rights and Qualified Upgrade Awards), in "
    "the NEPOOL text. It bears no date; the latest that it names is December 31, 2004, as a "
    "deadline to come. Section numbers are those of the later ISO New England text",
    abbreviations=ABBREVIATIONS,
    migrations={"0.1.0": from_first_release, "0.2.0": from_second_release},
    preflight=preflight,
    resolved=lambda inputs: inputs.settings,
    variant=lambda inputs: ESTIMATE if inputs.model is None else None,
    checks=checks,
    holders=holders,
    explain=explain,
    measures=(
        Measure(
            "prices",
            {"auction": "Auction", "location": "Location"},
            "price",
            "Prices that moved",
            "III.7",
            "$/MW for the term",
        ),
        Measure(
            "constraints",
            {"auction": "Auction", "constraint": "Constraint"},
            "shadow_price",
            "Constraints whose shadow prices moved",
            "III.7",
            "$/MW for the term; 0 where it does not bind",
            absent_is_zero=True,
        ),
    ),
    effects=effects,
    months=lambda inputs: inputs.months,
    quote=quote,
)

# For a study with no network.
ESTIMATE: Market[Run, Inputs] = replace(
    MARKET,
    steps=(
        Step("auctions", price_auctions, (), ("auctions", "awards", "prices", "warnings")),
        Step("estimate", estimate_arrs, ("auctions",), ("arrs", "pricing", "capacity", "warnings")),
        Step("upgrades", upgrades.award_upgrades, ("auctions",), ("upgrade_awards", "warnings")),
        Step(
            "settlement",
            settle_estimate,
            ("auctions", "estimate", "upgrades"),
            ("settlement", "distribution", "load_shares", "monthly_revenue", "warnings"),
        ),
    ),
    notebooks=(
        "isone_estimate/00_summary.ipynb",
        "isone_estimate/01_auctions.ipynb",
        "isone_estimate/02_estimated_arrs.ipynb",
        "isone_estimate/03_statements.ipynb",
    ),
    exhibits=estimated.EXHIBITS,
    readings=ESTIMATE_READINGS,
    caveat=lambda inputs: estimated.CAVEAT,
    abbreviations={
        short: meaning for short, meaning in ABBREVIATIONS.items() if short not in ("DC", "SMD")
    },
    migrations={},
    preflight=lambda inputs: None,
    checks=estimate_checks,
    explain=estimated.explain,
    measures=MARKET.measures[:1],
    quote=estimated.no_quote,
)
