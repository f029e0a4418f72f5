"""The ISO-NE steps and notebooks, in order."""

from collections.abc import Callable
from dataclasses import replace

from arr_core.app.reuse import fields_except
from arr_core.app.run.market import Market, Measure, Step
from arr_core.app.run.results import Run
from arr_core.engine.auction.readings import AUCTION_READINGS
from arr_core.engine.network.readings import NETWORK_READINGS
from arr_core.engine.run_warnings import WARNINGS
from arr_core.isone import tables
from arr_core.isone.checks import checks
from arr_core.isone.checks.estimate import estimate_checks
from arr_core.isone.exhibits import ESTIMATE_EXHIBITS, EXHIBITS
from arr_core.isone.exhibits import estimate as estimate_exhibits
from arr_core.isone.exhibits.columns import ABBREVIATIONS, ESTIMATE_ABBREVIATIONS, KINDS
from arr_core.isone.exhibits.effects import effects
from arr_core.isone.exhibits.explain import explain, holders
from arr_core.isone.exhibits.quote import quote, refuse_quote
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

# The study keys that each step is the first to read. The steps before it do not depend on them.
_KEYS_FIRST_READ = {
    "stage2": ["arr_capacity_share", "arr_limits", "cut_rule"],
    "stage3": ["nema_constrained", "fixed_overload", "contract_load"],
    "stage4": ["excepted_in_stage_4"],
    "upgrades": ["upgrade_value", "without_upgrade"],
    "settlement": ["adjustment", "month_share"],
}
# The input tables that no auction depends on.
_ALLOCATION_INPUTS = [
    "generators",
    "peak_loads",
    "excepted_transactions",
    "elections",
    "through_or_out",
    "nema_contracts",
]


def _settings_read(inputs: Inputs, steps: tuple[str, ...]) -> dict[str, object]:
    """Return the study's keys, less those that only steps other than `steps` read."""
    unread = {"title", "changes", "filing"}
    for step, keys in _KEYS_FIRST_READ.items():
        if step not in steps:
            unread.update(keys)
    return inputs.settings.model_dump(exclude=unread)


def _allocation_reads(*steps: str) -> Callable[[Inputs], object]:
    """Return the `reads` of a step that depends on every table, and on the keys of `steps`."""

    def reads(inputs: Inputs) -> object:
        input_tables = fields_except(inputs, "settings", "model")
        return _settings_read(inputs, steps), fields_except(inputs.network), input_tables

    return reads


def _auction_reads(*steps: str) -> Callable[[Inputs], object]:
    """Return the `reads` of a step that only clears auctions, where load only weights zones."""

    def reads(inputs: Inputs) -> object:
        network = inputs.network.without_load(auction.start for auction in inputs.needed)
        input_tables = fields_except(inputs, "settings", "model", *_ALLOCATION_INPUTS)
        return _settings_read(inputs, steps), network, input_tables

    return reads


_PRORATION_TABLES = (tables.CUTS, tables.STAGE_TOTALS, tables.ARR_OVERLOADS)
_SETTLEMENT_TABLES = (
    tables.SETTLEMENT,
    tables.DISTRIBUTION,
    tables.LOAD_SHARES,
    tables.MONTHLY_REVENUE,
    WARNINGS,
)
_PRICE_CHANGES = Measure(
    table="prices",
    keys={"auction": "Auction", "location": "Location"},
    value="price",
    title="Prices that moved",
    section="III.7",
    units="$/MW for the term",
)
_SHADOW_PRICE_CHANGES = Measure(
    table="constraints",
    keys={"auction": "Auction", "constraint": "Constraint"},
    value="shadow_price",
    title="Constraints whose shadow prices moved",
    section="III.7",
    units="$/MW for the term; 0 where it does not bind",
    absent_is_zero=True,
)

MARKET: Market[Run, Inputs] = Market(
    settings=IsoneSettings,
    schemas=(schemas.BIDS, schemas.PRICES, schemas.FTR_AWARDS, *schemas.TABLES),
    read=read_inputs,
    steps=(
        Step(
            name="network",
            compute=month_network,
            needs=(),
            tables=(
                tables.SKIPPED_CONTINGENCIES,
                tables.KEPT_CLOSED,
                tables.UNBUILT_UPGRADES,
                WARNINGS,
            ),
            views=("buses", "branches"),
            reads=_allocation_reads(),
        ),
        Step(
            name="auctions",
            compute=auctions.hold_auctions,
            needs=(),
            tables=(
                tables.AUCTIONS,
                tables.AWARDS,
                tables.PRICES,
                tables.CONSTRAINTS,
                tables.RAISED_LIMITS,
                WARNINGS,
            ),
            reads=_auction_reads(),
        ),
        Step(
            name="stage1",
            compute=stage1.first_stage,
            needs=(),
            tables=(tables.EXCEPTED, tables.ARR_SOURCES, tables.ARR_SINKS, WARNINGS),
            views=("arrs",),
            reads=_allocation_reads(),
            large=True,
        ),
        Step(
            name="stage2",
            compute=stage2.second_stage,
            needs=("auctions", "stage1"),
            tables=(*_PRORATION_TABLES, WARNINGS),
            views=("arrs",),
            reads=_allocation_reads("stage2"),
            large=True,
        ),
        Step(
            name="stage3",
            compute=stage3.third_stage,
            needs=("auctions", "stage2"),
            tables=(tables.CONTRACTS, *_PRORATION_TABLES, WARNINGS),
            views=("arrs",),
            reads=_allocation_reads("stage2", "stage3"),
        ),
        Step(
            name="stage4",
            compute=stage4.fourth_stage,
            needs=("auctions", "stage2", "stage3"),
            tables=(tables.ARRS, tables.NEMA_NODES, *_PRORATION_TABLES, WARNINGS),
            reads=_allocation_reads("stage2", "stage3", "stage4"),
            large=True,
        ),
        Step(
            name="upgrades",
            compute=upgrades.award_upgrades,
            needs=("auctions",),
            tables=(
                tables.UPGRADE_AWARDS,
                tables.AWARDS_WITHOUT,
                tables.PRICES_WITHOUT,
                tables.CONSTRAINTS_WITHOUT,
                WARNINGS,
            ),
            reads=_auction_reads("upgrades"),
        ),
        Step(
            name="settlement",
            compute=settlement.settle,
            needs=("auctions", "stage1", "stage3", "stage4", "upgrades"),
            tables=_SETTLEMENT_TABLES,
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
    tariff="Market Rule 1, Appendix C (Auction Revenue Rights and Qualified Upgrade Awards), in a "
    "NEPOOL text from before 2005. That is not the current tariff. Section numbers are those of "
    "the later ISO New England text",
    abbreviations=ABBREVIATIONS,
    migrations={"0.1.0": from_first_release, "0.2.0": from_second_release},
    preflight=preflight,
    resolved=lambda inputs: inputs.settings,
    variant=lambda inputs: ESTIMATE if inputs.model is None else None,
    checks=checks,
    holders=holders,
    explain=explain,
    kind_names=KINDS,
    measures=(_PRICE_CHANGES, _SHADOW_PRICE_CHANGES),
    effects=effects,
    months=lambda inputs: inputs.months,
    quote=quote,
)

# A study with no network is run as an estimate.
ESTIMATE: Market[Run, Inputs] = replace(
    MARKET,
    steps=(
        Step(
            name="auctions",
            compute=price_auctions,
            needs=(),
            tables=(tables.AUCTIONS, tables.AWARDS, tables.PRICES, WARNINGS),
        ),
        Step(
            name="estimate",
            compute=estimate_arrs,
            needs=("auctions",),
            tables=(tables.ARRS, tables.PRICING, tables.CAPACITY, WARNINGS),
        ),
        Step(
            name="upgrades",
            compute=upgrades.award_upgrades,
            needs=("auctions",),
            tables=(tables.UPGRADE_AWARDS, WARNINGS),
        ),
        Step(
            name="settlement",
            compute=settle_estimate,
            needs=("auctions", "estimate", "upgrades"),
            tables=_SETTLEMENT_TABLES,
        ),
    ),
    notebooks=(
        "isone_estimate/00_summary.ipynb",
        "isone_estimate/01_auctions.ipynb",
        "isone_estimate/02_estimated_arrs.ipynb",
        "isone_estimate/03_statements.ipynb",
    ),
    exhibits=ESTIMATE_EXHIBITS,
    readings=ESTIMATE_READINGS,
    caveat=lambda inputs: estimate_exhibits.CAVEAT,
    abbreviations=ESTIMATE_ABBREVIATIONS,
    migrations={},
    preflight=lambda inputs: None,
    checks=estimate_checks,
    explain=estimate_exhibits.explain,
    measures=(_PRICE_CHANGES,),
    quote=refuse_quote,
)
