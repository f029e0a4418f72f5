"""A portfolio's steps and notebooks, in order."""

from arr_core.app.run.market import Market, Measure, Step
from arr_core.engine.run_warnings import WARNINGS
from arr_core.portfolio import tables
from arr_core.portfolio.checks import checks
from arr_core.portfolio.exhibits import EXHIBITS
from arr_core.portfolio.exhibits.explain import explain, holders
from arr_core.portfolio.inputs import schemas
from arr_core.portfolio.inputs.loading import read_inputs
from arr_core.portfolio.inputs.migration import from_0_2_0
from arr_core.portfolio.inputs.model import PortfolioSettings
from arr_core.portfolio.rules.arr_cover import find_arr_cover
from arr_core.portfolio.rules.auction_prices import find_auction_prices
from arr_core.portfolio.rules.book import cost_rights
from arr_core.portfolio.rules.congestion import add_up_congestion
from arr_core.portfolio.rules.daily import add_up_days
from arr_core.portfolio.rules.marks import mark_open_months
from arr_core.portfolio.rules.readings import ABBREVIATIONS, READINGS, TARIFF
from arr_core.portfolio.rules.replay import replay_book
from arr_core.portfolio.rules.valuation import total_by_holder, value_settled_months

STEPS = (
    Step(
        name="book",
        compute=cost_rights,
        needs=(),
        tables=(tables.RIGHTS, WARNINGS),
        views=("positions",),
    ),
    Step(
        name="congestion",
        compute=add_up_congestion,
        needs=(),
        tables=(tables.NODE_CONGESTION, tables.PRICE_FILES, WARNINGS),
    ),
    Step(
        name="valuation",
        compute=value_settled_months,
        needs=("book", "congestion"),
        tables=(tables.VALUATION, tables.UNVALUED, tables.GAPS, WARNINGS),
    ),
    Step(
        name="daily",
        compute=add_up_days,
        needs=("book", "congestion"),
        tables=(tables.DAILY,),
    ),
    Step(
        name="auction_prices",
        compute=find_auction_prices,
        needs=(),
        tables=(tables.AUCTION_PRICES, WARNINGS),
    ),
    Step(
        name="marks",
        compute=mark_open_months,
        needs=("book", "auction_prices"),
        tables=(tables.MARKS, tables.UNMARKED, tables.MARK_HISTORY, WARNINGS),
    ),
    Step(
        name="replay",
        compute=replay_book,
        needs=("book", "congestion"),
        tables=(tables.REPLAY, tables.RISK, tables.RISK_PATHS, WARNINGS),
    ),
    Step(
        name="arr_cover",
        compute=find_arr_cover,
        needs=("congestion",),
        tables=(tables.ARR_COVER, WARNINGS),
    ),
    Step(
        name="settlement",
        compute=total_by_holder,
        needs=("valuation", "marks"),
        tables=(tables.SETTLEMENT,),
    ),
)

MEASURES = (
    Measure(
        table="valuation",
        keys={"holder": "Holder", "month": "Month"},
        value="profit_usd",
        title="Profits that moved",
        section="Congestion",
        units="$",
        absent_is_zero=True,
    ),
    Measure(
        table="marks",
        keys={"holder": "Holder", "month": "Month"},
        value="marked_usd",
        title="Marks that moved",
        section="Marks",
        units="$",
        absent_is_zero=True,
    ),
    Measure(
        table="risk",
        keys={"holder": "Holder"},
        value="worst_usd",
        title="Worst months that moved",
        section="Replay",
        units="$",
    ),
)

MARKET = Market(
    settings=PortfolioSettings,
    schemas=schemas.TABLES,
    read=read_inputs,
    resolved=lambda inputs: inputs.settings,
    steps=STEPS,
    notebooks=(
        "portfolio/00_summary.ipynb",
        "portfolio/01_positions.ipynb",
        "portfolio/02_settled_value.ipynb",
        "portfolio/03_marks.ipynb",
        "portfolio/04_replay.ipynb",
        "portfolio/05_arr_cover.ipynb",
        "portfolio/06_statements.ipynb",
    ),
    exhibits=EXHIBITS,
    readings=READINGS,
    tariff=TARIFF,
    abbreviations=ABBREVIATIONS,
    checks=checks,
    holders=holders,
    explain=explain,
    months=lambda inputs: inputs.months_with_prices,
    migrations={"0.2.0": from_0_2_0},
    measures=MEASURES,
)
