"""The NYISO ICAP steps and notebooks, in order."""

from dataclasses import fields, replace

from arr_core.app.run.market import Frames, Market, Measure, Step
from arr_core.app.run.results import Run
from arr_core.icap.checks import checks, outlook_checks
from arr_core.icap.exhibits import EXHIBITS, OUTLOOK_EXHIBITS, outlook_bills
from arr_core.icap.exhibits.explain import explain, holders
from arr_core.icap.inputs import schemas
from arr_core.icap.inputs.loading import read_inputs
from arr_core.icap.inputs.migrate import migrate
from arr_core.icap.inputs.outlook import area_months
from arr_core.icap.inputs.preflight import preflight
from arr_core.icap.inputs.settings import IcapSettings
from arr_core.icap.inputs.study import Inputs
from arr_core.icap.rules.book import Forward
from arr_core.icap.rules.deficiencies import Deficiencies, assess_deficiencies
from arr_core.icap.rules.forward import capability_period_auction, monthly_auctions
from arr_core.icap.rules.outlook import Outlook, price_outlook, steps_and_bills
from arr_core.icap.rules.readings import OUTLOOK_READINGS, READINGS
from arr_core.icap.rules.requirements import Requirements, set_requirements
from arr_core.icap.rules.settlement import Settlement, settle
from arr_core.icap.rules.spot import Spot, spot_auctions

_BEFORE_MONTHLY = ("requirements", "capability_period")
_BEFORE_SPOT = (*_BEFORE_MONTHLY, "monthly")
_BEFORE_DEFICIENCIES = (*_BEFORE_SPOT, "spot")
_BEFORE_SETTLEMENT = (*_BEFORE_DEFICIENCIES, "deficiencies")
_BY_AREA, _BY_OFFER = {"area": "Area"}, {"auction": "Auction", "offer": "Offer"}


def _tables(result: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(result) if field.name != "unbacked")


def _months(inputs: Inputs) -> list[str]:
    """The Capability Period's months, and those of other periods that have a spot auction."""
    spots = (a.month for a in inputs.settings.auctions if a.type == "spot" and a.month)
    return sorted({*inputs.period.months, *spots})


MARKET: Market[Run, Inputs] = Market(
    settings=IcapSettings,
    schemas=(*schemas.TABLES, schemas.OFFERS, schemas.BIDS),
    read=read_inputs,
    steps=(
        Step("requirements", set_requirements, (), _tables(Requirements)),
        Step("capability_period", capability_period_auction, ("requirements",), _tables(Forward)),
        Step("monthly", monthly_auctions, _BEFORE_MONTHLY, _tables(Forward)),
        Step("spot", spot_auctions, _BEFORE_SPOT, _tables(Spot)),
        Step("deficiencies", assess_deficiencies, _BEFORE_DEFICIENCIES, _tables(Deficiencies)),
        Step("settlement", settle, _BEFORE_SETTLEMENT, _tables(Settlement)),
    ),
    notebooks=(
        "icap/00_summary.ipynb",
        "icap/01_requirements.ipynb",
        "icap/02_capability_period_auction.ipynb",
        "icap/03_monthly_auction.ipynb",
        "icap/04_spot_market_auction.ipynb",
        "icap/05_settlement.ipynb",
    ),
    exhibits=EXHIBITS,
    readings=READINGS,
    checks=checks,
    holders=holders,
    explain=explain,
    tariff="NYISO Services Tariff, proposed Stage 2 Installed Capacity market design, clean copy "
    "(undated; its deficiency charges apply from May 1, 2003)",
    abbreviations={
        "ICAP": "Installed Capacity",
        "ISO": "Independent System Operator",
        "LI": "Long Island",
        "LSE": "Load Serving Entity",
        "NYC": "New York City",
        "NYCA": "New York Control Area",
        "NYISO": "New York Independent System Operator",
        "UCAP": "Unforced Capacity",
        "UDR": "Unforced Capacity Deliverability Right",
        "kW": "kilowatt",
        "MW": "megawatt",
    },
    migrations={"0.1.0": migrate},
    preflight=preflight,
    variant=lambda inputs: OUTLOOK if inputs.outlook_areas else None,
    months=_months,
    measures=(
        Measure("spot_prices", _BY_AREA, "price", "Spot prices that moved", "5.14.1", "$/kW-month"),
        Measure("awards", _BY_OFFER, "awarded_mw", "Awards that moved", "5.13, 5.14.1", "MW", True),
    ),
)


def _with_dollars(inputs: Inputs, tables: Frames) -> Frames:
    """Release 0.2.0 billed nobody in an outlook, so the dollars are worked from its prices."""
    return {**tables, **vars(steps_and_bills(inputs, tables["outlook"])[1])}


_BY_MONTH = {"month": "Month", "area": "Area"}
_SUPPLY_MOVED = "Supply that moved in the month reported"
# For a study with area totals in place of resources and offers.
OUTLOOK: Market[Run, Inputs] = replace(
    MARKET,
    steps=(Step("outlook", price_outlook, (), _tables(Outlook)),),
    notebooks=(
        "icap_outlook/00_summary.ipynb",
        "icap_outlook/01_curves_and_supply.ipynb",
        "icap_outlook/02_retirement_and_entry.ipynb",
        "icap_outlook/03_posted_prices.ipynb",
        "icap_outlook/04_bills_and_revenues.ipynb",
    ),
    exhibits=OUTLOOK_EXHIBITS,
    readings=OUTLOOK_READINGS,
    checks=outlook_checks,
    holders=outlook_bills.holders,
    explain=outlook_bills.explain,
    dollars=outlook_bills.followed_dollars,
    holder_exhibits=("explanation",),
    migrations={"0.2.0": _with_dollars},
    preflight=price_outlook,
    months=lambda inputs: list(area_months(inputs)["month"].unique()),
    measures=(
        Measure("outlook", _BY_MONTH, "price", "Spot prices that moved", "5.14.1(a)", "$/kW-month"),
        Measure("spot_prices", _BY_AREA, "cleared_mw", _SUPPLY_MOVED, "5.14.1(a)", "MW"),
    ),
)
