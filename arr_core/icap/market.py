"""The steps and notebooks of a NYISO ICAP study, and of an outlook from area totals."""

from dataclasses import replace

from arr_core.app.run.market import Frames, Market, Measure, Step
from arr_core.app.run.results import Run
from arr_core.engine.run_warnings import WARNINGS
from arr_core.icap import tables
from arr_core.icap.checks import checks, outlook_checks
from arr_core.icap.exhibits import EXHIBITS, OUTLOOK_EXHIBITS, outlook_bills
from arr_core.icap.exhibits.columns import KINDS
from arr_core.icap.exhibits.explain import explain, holders
from arr_core.icap.inputs import schemas
from arr_core.icap.inputs.loading import read_inputs
from arr_core.icap.inputs.migration import from_0_1_0
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.preflight import preflight
from arr_core.icap.inputs.settings import IcapSettings
from arr_core.icap.rules.deficiencies import assess_deficiencies
from arr_core.icap.rules.forward import capability_period_auction, monthly_auctions
from arr_core.icap.rules.outlook import price_outlook, steps_and_bills
from arr_core.icap.rules.readings import OUTLOOK_READINGS, READINGS
from arr_core.icap.rules.requirements import set_requirements
from arr_core.icap.rules.settlement import settle
from arr_core.icap.rules.spot import spot_auctions

_FORWARD_TABLES = (
    tables.PHASES,
    tables.FORWARD_PRICES,
    tables.SALES,
    tables.PURCHASES,
    tables.DELIVERIES,
    WARNINGS,
)
_STEPS = (
    Step(
        name="requirements",
        compute=set_requirements,
        needs=(),
        tables=(
            tables.AREA_REQUIREMENTS,
            tables.LSE_FORECASTS,
            tables.LSE_REQUIREMENTS,
            tables.SHIFT_DATES,
            tables.SHIFTED_LOADS,
            tables.CERTIFICATIONS,
            WARNINGS,
        ),
    ),
    Step(
        name="capability_period",
        compute=capability_period_auction,
        needs=("requirements",),
        tables=_FORWARD_TABLES,
    ),
    Step(
        name="monthly",
        compute=monthly_auctions,
        needs=("requirements", "capability_period"),
        tables=_FORWARD_TABLES,
    ),
    Step(
        name="spot",
        compute=spot_auctions,
        needs=("requirements", "capability_period", "monthly"),
        tables=(
            tables.SPOT_PRICES,
            tables.AWARDS,
            tables.PERIOD_SPOT_PRICES,
            tables.SALES,
            tables.HOLDINGS,
            tables.POSITIONS,
            tables.MUST_OFFER,
            tables.PRICE_SENSITIVITY,
            WARNINGS,
        ),
    ),
    Step(
        name="deficiencies",
        compute=assess_deficiencies,
        needs=("requirements", "capability_period", "monthly", "spot"),
        tables=(tables.SUPPLIER_DEFICIENCIES, tables.CHARGES, tables.POST_SPOT_PURCHASES, WARNINGS),
    ),
    Step(
        name="settlement",
        compute=settle,
        needs=("requirements", "capability_period", "monthly", "spot", "deficiencies"),
        tables=(
            tables.SETTLEMENT,
            tables.LEDGER,
            tables.POOLS,
            tables.REBATE_BENCHMARKS,
            tables.LOAD_GAIN_CLAIMS,
            WARNINGS,
        ),
    ),
)
_OUTLOOK_STEP = Step(
    name="outlook",
    compute=price_outlook,
    needs=(),
    tables=(
        tables.SETTLEMENT,
        tables.LEDGER,
        tables.POSITIONS,
        tables.BILL_STEPS,
        tables.PER_MW,
        tables.PER_MW_STEPS,
        tables.OUTLOOK,
        tables.OUTLOOK_SPOT_PRICES,
        tables.PRICE_STEPS,
        tables.IMPLIED_SUPPLY,
        tables.OUTLOOK_AWARDS,
        WARNINGS,
    ),
)


def _months(inputs: Inputs) -> list[str]:
    """Return the Capability Period's months, and those of other periods with a spot auction."""
    months = set(inputs.period.months)
    for auction in inputs.settings.auctions:
        if auction.type == "spot" and auction.month:
            months.add(auction.month)
    return sorted(months)


MARKET: Market[Run, Inputs] = Market(
    settings=IcapSettings,
    schemas=(*schemas.TABLES, schemas.OFFERS, schemas.BIDS),
    read=read_inputs,
    steps=_STEPS,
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
    kind_names={code: kind.name for code, kind in KINDS.items()},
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
    migrations={"0.1.0": from_0_1_0},
    preflight=preflight,
    variant=lambda inputs: OUTLOOK if inputs.outlook_areas else None,
    months=_months,
    measures=(
        Measure(
            table="spot_prices",
            keys={"area": "Area"},
            value="price",
            title="Spot prices that moved",
            section="5.14.1",
            units="$/kW-month",
        ),
        Measure(
            table="awards",
            keys={"auction": "Auction", "offer": "Offer"},
            value="awarded_mw",
            title="Awards that moved",
            section="5.13, 5.14.1",
            units="MW",
            absent_is_zero=True,
        ),
    ),
)


def _outlook_from_0_2_0(inputs: Inputs, stored: Frames) -> Frames:
    """Add the dollars, worked from the stored prices, since release 0.2.0 billed no outlook.

    This is not with the other migration, because it needs the rules.
    """
    _, bills = steps_and_bills(inputs, stored["outlook"])
    return {
        **stored,
        "settlement": bills.settlement,
        "ledger": bills.ledger,
        "positions": bills.positions,
        "bill_steps": bills.bill_steps,
        "per_mw": bills.per_mw,
        "per_mw_steps": bills.per_mw_steps,
    }


# For a study with area totals in place of resources and offers.
OUTLOOK: Market[Run, Inputs] = replace(
    MARKET,
    steps=(_OUTLOOK_STEP,),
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
    migrations={"0.2.0": _outlook_from_0_2_0},
    preflight=price_outlook,
    months=lambda inputs: list(inputs.area_months["month"].unique()),
    measures=(
        Measure(
            table="outlook",
            keys={"month": "Month", "area": "Area"},
            value="price",
            title="Spot prices that moved",
            section="5.14.1(a)",
            units="$/kW-month",
        ),
        Measure(
            table="spot_prices",
            keys={"area": "Area"},
            value="cleared_mw",
            title="Supply that moved in the month reported",
            section="5.14.1(a)",
            units="MW",
        ),
    ),
)
