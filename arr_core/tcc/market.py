"""The TCC steps and notebooks, in order."""

from dataclasses import fields
from typing import Any

from arr_core.run.market import Market, Measure, Step
from arr_core.run.reuse import all_but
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


def _reads(inputs: Inputs) -> list[Any]:
    """Every auction is held whatever the month, which at most widens the horizon."""
    return [
        inputs.settings.model_dump(exclude={"title", "changes", "month"}),
        (inputs.first_month, inputs.horizon),
        inputs.network.without_load(inputs.horizon.months),
        all_but(inputs, "settings", "network"),
    ]


MARKET = Market(
    settings=TccSettings,
    schemas=(schemas.BIDS, schemas.OFFERS, *schemas.TABLES),
    read=read_inputs,
    steps=(
        Step("reduction", reduce_holdings, (), _tables(Reduction), reads=_reads),
        Step("residuals", allocate_residuals, ("reduction",), _tables(Residuals), reads=_reads),
        Step(
            "auctions", hold_auctions, ("reduction", "residuals"), _tables(Auctions), reads=_reads
        ),
        Step(
            "holdings",
            month_holdings,
            ("reduction", "residuals", "auctions"),
            _tables(MonthHoldings),
        ),
        Step("settlement", settle, ("auctions",), _tables(Settlement), reads=_reads),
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
