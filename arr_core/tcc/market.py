"""The TCC steps and notebooks, in order."""

from functools import partial

from arr_core.app.reuse import fields_except
from arr_core.app.run.market import Market, Measure, Step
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
from arr_core.tcc.rules.book import AUCTION_TABLES
from arr_core.tcc.rules.holdings import month_holdings
from arr_core.tcc.rules.left_out import of_buses
from arr_core.tcc.rules.opening import allocate_residuals, reduce_holdings
from arr_core.tcc.rules.postings import POSTING_TABLES, post
from arr_core.tcc.rules.preflight import preflight
from arr_core.tcc.rules.readings import READINGS
from arr_core.tcc.rules.settlement import settle

_REPORT_KEYS = ("title", "changes", "month", "filing", "alias_key", "published_on")
_HISTORY = ("lbmp_history", "flow_history", "constraint_history")
_ROUND = {name: name.title() for name in ("auction", "term", "round", "hours", "period")}
_LOCATION = {**_ROUND, "location": "Location"}
_PER_MW = "$/MW for the period"
_REDUCTION = ("reduction", "reduction_constraints", "ledger", "skipped_contingencies",
              "kept_closed", "warnings")  # fmt: skip
_RESIDUALS = ("residual_capacity", "residual_tccs", "residual_cuts", "ledger", "warnings")
_SETTLEMENT = ("settlement", "round_revenue", "buyer_bills", "seller_payments", "owner_revenue",
               "warnings")  # fmt: skip
_HOLDINGS = ("holdings", "interface_loading")
_OPENING = ("reduction", "residuals")


def _reads(inputs: Inputs, opening: bool = False) -> list[object]:
    """Every auction is held whatever the month, which at most widens the horizon. The opening
    steps know an auction only by its name and term. Load only weights zones, unless it is cut off.
    """
    settings, unread_keys, unread_tables = inputs.settings, set(_REPORT_KEYS), list(_HISTORY)
    if opening:
        unread_keys |= {"auctions", *(reading.key for reading in READINGS if reading.key)}
        unread_tables += ["bids", "offers", "offer_files", "participants", "owner_shares"]
    return [
        settings.model_dump(exclude=unread_keys),
        [(auction.name, auction.term) for auction in settings.auctions],
        (inputs.first_month, inputs.horizon),
        inputs.network.without_load(inputs.horizon.months),
        list(of_buses(inputs, [inputs.horizon, *(a.term for a in settings.auctions)])),
        fields_except(inputs, "settings", "network", *unread_tables),
    ]


_opening_reads = partial(_reads, opening=True)

MARKET = Market(
    settings=TccSettings,
    schemas=(schemas.BIDS, schemas.OFFERS, *schemas.TABLES),
    read=read_inputs,
    steps=(
        Step("reduction", reduce_holdings, (), _REDUCTION, reads=_opening_reads),
        Step("residuals", allocate_residuals, ("reduction",), _RESIDUALS, reads=_opening_reads),
        Step("auctions", hold_auctions, _OPENING, AUCTION_TABLES, reads=_reads),
        Step("holdings", month_holdings, (*_OPENING, "auctions"), _HOLDINGS),
        Step("settlement", settle, ("auctions",), _SETTLEMENT, reads=_reads),
        Step("postings", post, ("residuals", "auctions"), POSTING_TABLES),
    ),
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
    months=lambda inputs: [month for a in inputs.settings.auctions for month in a.term.months],
    holder_exhibits=("statement", "holdings"),
    quote=quote,
    measures=(
        Measure("prices", _LOCATION, "price", "Prices that moved", "9.5", _PER_MW),
        Measure(
            "constraints",
            {**_ROUND, "constraint": "Constraint"},
            "shadow_price",
            "Constraints whose shadow prices moved",
            "9.5",
            f"{_PER_MW}; 0 where it does not bind",
            absent_is_zero=True,
        ),
    ),
)
