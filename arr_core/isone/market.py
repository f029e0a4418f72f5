"""The ISO-NE steps and notebooks, in order."""

from arr_core.auction.readings import AUCTION_READINGS
from arr_core.isone.checks.auctions import checks
from arr_core.isone.exhibits import EXHIBITS
from arr_core.isone.exhibits.effects import effects
from arr_core.isone.exhibits.explain import explain, holders
from arr_core.isone.exhibits.quote import quote
from arr_core.isone.exhibits.words import ABBREVIATIONS
from arr_core.isone.inputs import schemas
from arr_core.isone.inputs.loading import read_inputs
from arr_core.isone.inputs.migration import from_first_release
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import IsoneSettings
from arr_core.isone.report import report
from arr_core.isone.rules.auctions import hold_auctions
from arr_core.isone.rules.network import month_network
from arr_core.isone.rules.readings import READINGS
from arr_core.isone.rules.settlement import settle
from arr_core.isone.rules.stage1 import first_stage
from arr_core.isone.rules.stage2 import second_stage
from arr_core.isone.rules.stage3 import third_stage
from arr_core.isone.rules.stage4 import fourth_stage
from arr_core.isone.rules.upgrades import award_upgrades
from arr_core.network.readings import NETWORK_READINGS
from arr_core.run.market import Market, Measure, Step
from arr_core.run.reuse import all_but

_TRAIL = ("cuts", "stage_totals", "arr_overloads")
_ALLOCATION_ONLY = (
    "generators", "peak_loads", "excepted_transactions", "elections", "through_or_out",
    "nema_contracts",
)  # fmt: skip


_ALLOCATION_KEYS = {
    "title", "changes", "nema_constrained", "arr_capacity_share", "arr_limits", "cut_rule",
    "fixed_overload", "contract_load", "adjustment", "month_share",
}  # fmt: skip


def _upgrades_read(inputs: Inputs, *unread_keys: str) -> list[object]:
    return [
        inputs.settings.model_dump(exclude={*_ALLOCATION_KEYS, *unread_keys}),
        inputs.network.without_load(auction.start for auction in inputs.needed),
        all_but(inputs, "settings", "network", *_ALLOCATION_ONLY),
    ]


def _auctions_read(inputs: Inputs) -> list[object]:
    return _upgrades_read(inputs, "without_upgrade")


MARKET = Market(
    settings=IsoneSettings,
    schemas=(schemas.BIDS, schemas.PRICES, *schemas.TABLES),
    read=read_inputs,
    steps=(
        Step(
            "network",
            month_network,
            (),
            ("skipped_contingencies", "kept_closed", "unbuilt_upgrades", "warnings"),
            ("buses", "branches"),
        ),
        Step(
            "auctions",
            hold_auctions,
            (),
            ("auctions", "awards", "prices", "constraints", "raised_limits", "warnings"),
            reads=_auctions_read,
        ),
        Step(
            "stage1",
            first_stage,
            (),
            ("excepted", "arr_sources", "arr_sinks", "warnings"),
            ("arrs",),
        ),
        Step("stage2", second_stage, ("auctions", "stage1"), _TRAIL, ("arrs",)),
        Step(
            "stage3",
            third_stage,
            ("auctions", "stage2"),
            ("contracts", *_TRAIL, "warnings"),
            ("arrs",),
        ),
        Step(
            "stage4",
            fourth_stage,
            ("auctions", "stage2", "stage3"),
            ("arrs", "nema_nodes", *_TRAIL, "warnings"),
        ),
        Step(
            "upgrades",
            award_upgrades,
            ("auctions",),
            ("upgrade_awards", "warnings"),
            reads=_upgrades_read,
        ),
        Step(
            "settlement",
            settle,
            ("auctions", "stage1", "stage3", "stage4", "upgrades"),
            ("settlement", "distribution", "load_shares", "monthly_revenue", "warnings"),
        ),
    ),
    notebooks=(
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
    report=report,
    readings=(*NETWORK_READINGS, *AUCTION_READINGS, *READINGS),
    tariff="Market Rule 1, Appendix C (Auction Revenue Rights and Qualified Upgrade Awards), in "
    "the NEPOOL text. It bears no date; the latest that it names is December 31, 2004, as a "
    "deadline to come. Section numbers are those of the later ISO New England text",
    abbreviations=ABBREVIATIONS,
    migrate=from_first_release,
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
