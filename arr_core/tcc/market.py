"""The TCC steps and notebooks, in order."""

from dataclasses import fields

from arr_core.run.market import Market, Measure, Step
from arr_core.tcc import schemas
from arr_core.tcc.auctions import Auctions, hold_auctions
from arr_core.tcc.checks import checks
from arr_core.tcc.exhibits import EXHIBITS
from arr_core.tcc.explain import explain, holders
from arr_core.tcc.inputs import Inputs
from arr_core.tcc.month import MonthHoldings, month_holdings
from arr_core.tcc.postings import Postings, post
from arr_core.tcc.quote import quote
from arr_core.tcc.reading import read_inputs
from arr_core.tcc.readings import readings
from arr_core.tcc.reduction import Reduction, reduce_holdings
from arr_core.tcc.report import report
from arr_core.tcc.residual import Residuals, allocate_residuals
from arr_core.tcc.settings import TccSettings
from arr_core.tcc.settlement import Settlement, settle

_ROUND = {
    "auction": "Auction",
    "term": "Term",
    "round": "Round",
    "hours": "Hours",
    "period": "Period",
}


def _tables(result: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(result))


def _timeless(one: Inputs, other: Inputs) -> tuple[str, ...]:
    """Every auction is held whatever the month, unless it widens the horizon or dates a value."""
    keys = [inputs.settings.model_dump(exclude={"month"}) for inputs in (one, other)]
    same = keys[0] == keys[1] and (one.horizon, one.first_month) == (
        other.horizon,
        other.first_month,
    )
    return ("reduction", "residuals", "auctions", "settlement") * same


MARKET = Market(
    settings=TccSettings,
    schemas=(schemas.BIDS, schemas.OFFERS, *schemas.TABLES),
    read=read_inputs,
    steps=(
        Step("reduction", reduce_holdings, (), _tables(Reduction)),
        Step("residuals", allocate_residuals, ("reduction",), _tables(Residuals)),
        Step("auctions", hold_auctions, ("reduction", "residuals"), _tables(Auctions)),
        Step(
            "holdings",
            month_holdings,
            ("reduction", "residuals", "auctions"),
            _tables(MonthHoldings),
        ),
        Step("settlement", settle, ("auctions",), _tables(Settlement)),
        Step("postings", post, ("residuals", "auctions"), _tables(Postings)),
    ),
    notebooks=(
        "tcc/01_reduction.ipynb",
        "tcc/02_residual_tccs.ipynb",
        "tcc/03_transitional_auction.ipynb",
        "tcc/04_initial_auction.ipynb",
        "tcc/05_end_state_auction.ipynb",
        "tcc/06_reconfiguration_auctions.ipynb",
        "tcc/07_holdings_and_credit.ipynb",
        "tcc/08_settlement.ipynb",
        "tcc/09_postings.ipynb",
    ),
    exhibits=EXHIBITS,
    report=report,
    readings=readings,
    checks=checks,
    holders=holders,
    explain=explain,
    months=lambda inputs: [month for a in inputs.settings.auctions for month in a.term.months],
    timeless=_timeless,
    holder_exhibits=("statement", "holdings"),
    quote=quote,
    measures=(
        Measure(
            "prices",
            {**_ROUND, "location": "Location"},
            "price",
            "Prices that moved",
            "9.5",
            "$/MW for the period",
        ),
        Measure(
            "constraints",
            {**_ROUND, "constraint": "Constraint"},
            "shadow_price",
            "Constraints whose shadow prices moved",
            "9.5",
            "$/MW for the period; 0 where it does not bind",
            absent_is_zero=True,
        ),
    ),
)
