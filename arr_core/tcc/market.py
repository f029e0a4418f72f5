"""The TCC market: its steps and notebooks, in order."""

from arr_core.app.reuse import fields_except
from arr_core.app.run.market import Market, Measure, Step
from arr_core.engine.run_warnings import WARNINGS
from arr_core.tcc import tables
from arr_core.tcc.checks import checks
from arr_core.tcc.exhibits import EXHIBITS
from arr_core.tcc.exhibits.explain import explain, holders
from arr_core.tcc.exhibits.quote import quote
from arr_core.tcc.inputs import schemas
from arr_core.tcc.inputs.loading import read_inputs
from arr_core.tcc.inputs.migration import migrate
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.settings import TccSettings
from arr_core.tcc.rules.auctions import hold_auctions
from arr_core.tcc.rules.holdings import month_holdings
from arr_core.tcc.rules.opening import allocate_residuals, reduce_holdings
from arr_core.tcc.rules.outage_warnings import cut_off_bus_warnings
from arr_core.tcc.rules.postings import post
from arr_core.tcc.rules.preflight import preflight
from arr_core.tcc.rules.readings import READINGS
from arr_core.tcc.rules.settlement import settle

# These change only the report and the postings. Every auction is held whatever the month, which at
# most widens the horizon.
_REPORT_KEYS = {"title", "changes", "month", "filing", "alias_key", "published_on"}
_HISTORY_TABLES = ["lbmp_history", "flow_history", "constraint_history"]


def _auction_inputs(inputs: Inputs) -> list[object]:
    """Return every input that bears on the auctions and their settlement."""
    return _inputs_except(inputs, _REPORT_KEYS, _HISTORY_TABLES)


def _opening_inputs(inputs: Inputs) -> list[object]:
    """Return every input that bears on the reduction and the Residual TCCs.

    These steps know an auction only by its name and term.
    """
    reading_keys = {reading.key for reading in READINGS if reading.key}
    auction_tables = ["bids", "offers", "offer_files", "participants", "owner_shares"]
    return _inputs_except(
        inputs, _REPORT_KEYS | reading_keys | {"auctions"}, _HISTORY_TABLES + auction_tables
    )


def _posting_inputs(inputs: Inputs) -> list[object]:
    """Return every input that bears on the postings."""
    return _inputs_except(inputs, {"title", "changes", "filing"}, [])


def _inputs_except(inputs: Inputs, unread_keys: set[str], unread_tables: list[str]) -> list[object]:
    return [
        inputs.settings.model_dump(exclude=unread_keys),
        [(auction.name, auction.term) for auction in inputs.settings.auctions],
        (inputs.first_month, inputs.horizon),
        inputs.network_without_load,
        # The size of the load matters only in the warnings of what is cut off.
        [warning.warning for warning in cut_off_bus_warnings(inputs)],
        fields_except(inputs, "settings", "network", *unread_tables),
    ]


def _months_sold(inputs: Inputs) -> list[str]:
    return [month for auction in inputs.settings.auctions for month in auction.term.months]


_STEPS = (
    Step(
        name="reduction",
        compute=reduce_holdings,
        needs=(),
        tables=(
            tables.REDUCTION,
            tables.REDUCTION_CONSTRAINTS,
            tables.LEDGER,
            tables.SKIPPED_CONTINGENCIES,
            tables.KEPT_CLOSED,
            WARNINGS,
        ),
        reads=_opening_inputs,
    ),
    Step(
        name="residuals",
        compute=allocate_residuals,
        needs=("reduction",),
        tables=(
            tables.RESIDUAL_CAPACITY,
            tables.RESIDUAL_TCCS,
            tables.RESIDUAL_CUTS,
            tables.LEDGER,
            WARNINGS,
        ),
        reads=_opening_inputs,
    ),
    Step(
        name="auctions",
        compute=hold_auctions,
        needs=("reduction", "residuals"),
        tables=(
            tables.ROUNDS,
            tables.AWARDS,
            tables.SALES,
            tables.PRICES,
            tables.CONSTRAINTS,
            tables.POWER_FLOWS,
            tables.RAISED_LIMITS,
            tables.OVERLOADS,
            tables.INTERFACE_VALUES,
            tables.AUDIT,
            tables.SUBMISSIONS,
            tables.TRADES,
            tables.LEDGER,
            WARNINGS,
        ),
        reads=_auction_inputs,
    ),
    Step(
        name="holdings",
        compute=month_holdings,
        needs=("reduction", "residuals", "auctions"),
        tables=(tables.HOLDINGS, tables.INTERFACE_LOADING),
    ),
    Step(
        name="settlement",
        compute=settle,
        needs=("auctions",),
        tables=(
            tables.SETTLEMENT,
            tables.ROUND_REVENUE,
            tables.BUYER_BILLS,
            tables.SELLER_PAYMENTS,
            tables.OWNER_REVENUE,
            WARNINGS,
        ),
        reads=_auction_inputs,
    ),
    Step(
        name="postings",
        compute=post,
        needs=("residuals", "auctions"),
        tables=(
            tables.POSTED_LBMPS,
            tables.POSTED_FLOWS,
            tables.POSTED_CONSTRAINED_HOURS,
            tables.POSTED_CAPABILITIES,
            tables.POSTED_AWARDS,
            tables.POSTED_BIDS,
            WARNINGS,
        ),
        reads=_posting_inputs,
    ),
)

_POWER_FLOW_HEADINGS = {
    "auction": "Auction",
    "term": "Term",
    "round": "Round",
    "hours": "Hours",
    "period": "Period",
}
_MEASURES = (
    Measure(
        table="prices",
        keys={**_POWER_FLOW_HEADINGS, "location": "Location"},
        value="price",
        title="Prices that moved",
        section="9.5",
        units="$/MW for the period",
    ),
    Measure(
        table="constraints",
        keys={**_POWER_FLOW_HEADINGS, "constraint": "Constraint"},
        value="shadow_price",
        title="Constraints whose shadow prices moved",
        section="9.5",
        units="$/MW for the period; 0 where it does not bind",
        absent_is_zero=True,
    ),
)

MARKET = Market(
    settings=TccSettings,
    schemas=(schemas.BIDS, schemas.OFFERS, *schemas.TABLES),
    read=read_inputs,
    steps=_STEPS,
    notebooks=(
        "tcc/00_summary.ipynb",
        "tcc/01_reduction.ipynb",
        "tcc/02_residual_tccs.ipynb",
        "tcc/03_transitional_auction.ipynb",
        "tcc/04_initial_auction.ipynb",
        "tcc/05_end_state_auction.ipynb",
        "tcc/06_reconfiguration_auctions.ipynb",
        "tcc/07_holdings_and_credit.ipynb",
        "tcc/08_settlement.ipynb",
        "tcc/09_postings.ipynb",
        "tcc/10_statements.ipynb",
    ),
    exhibits=EXHIBITS,
    readings=READINGS,
    kind_names={"owner_revenue": "Share of remaining revenue"},
    tariff="NYISO FERC Electric Tariff No. 1, Attachment M (Sale of Transmission Congestion "
    "Contracts), issued on 14 September 2000 and effective on 20 August 2000",
    abbreviations={
        "DC": "direct current, the linear model of power flow",
        "ETCNL": "Existing Transmission Capacity for Native Load",
        "FERC": "Federal Energy Regulatory Commission",
        "ISO": "Independent System Operator",
        "LBMP": "Locational Based Marginal Price",
        "MW": "megawatt",
        "MWh": "megawatt-hour",
        "NYISO": "New York Independent System Operator",
        "TCC": "Transmission Congestion Contract",
    },
    migrations={"0.1.0": migrate},
    preflight=preflight,
    checks=checks,
    holders=holders,
    explain=explain,
    months=_months_sold,
    holder_exhibits=("statement", "holdings"),
    quote=quote,
    measures=_MEASURES,
)
