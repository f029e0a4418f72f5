"""A portfolio's steps and notebooks, in order."""

from arr_core.app.run.market import Market, Measure, Step
from arr_core.portfolio.checks import checks
from arr_core.portfolio.exhibits import EXHIBITS
from arr_core.portfolio.exhibits.explain import explain, holders
from arr_core.portfolio.inputs import schemas
from arr_core.portfolio.inputs.loading import read_inputs
from arr_core.portfolio.inputs.migration import from_0_2_0
from arr_core.portfolio.inputs.settings import PortfolioSettings
from arr_core.portfolio.rules.auction_prices import imply_prices
from arr_core.portfolio.rules.book import book
from arr_core.portfolio.rules.congestion import add_up_congestion
from arr_core.portfolio.rules.cover import cover
from arr_core.portfolio.rules.daily import add_up_days
from arr_core.portfolio.rules.marks import mark
from arr_core.portfolio.rules.readings import ABBREVIATIONS, READINGS, TARIFF
from arr_core.portfolio.rules.replay import replay
from arr_core.portfolio.rules.settlement import settle
from arr_core.portfolio.rules.valuation import value

_BY_MONTH = {"holder": "Holder", "month": "Month"}

MARKET = Market(
    settings=PortfolioSettings,
    schemas=schemas.TABLES,
    read=read_inputs,
    resolved=lambda inputs: inputs.settings,
    steps=(
        Step("book", book, (), ("rights", "warnings"), ("positions",)),
        Step("congestion", add_up_congestion, (), ("node_congestion", "price_files", "warnings")),
        Step(
            "valuation",
            value,
            ("book", "congestion"),
            ("valuation", "unvalued", "gaps", "warnings"),
        ),
        Step("daily", add_up_days, ("book", "congestion"), ("daily",)),
        Step("auction_prices", imply_prices, (), ("auction_prices", "warnings")),
        Step(
            "marks",
            mark,
            ("book", "auction_prices"),
            ("marks", "unmarked", "mark_history", "warnings"),
        ),
        Step(
            "replay", replay, ("book", "congestion"), ("replay", "risk", "risk_paths", "warnings")
        ),
        Step("arr_cover", cover, ("congestion",), ("arr_cover", "warnings")),
        Step("settlement", settle, ("valuation", "marks"), ("settlement",)),
    ),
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
    measures=(
        Measure(
            "valuation", _BY_MONTH, "profit_usd", "Profits that moved", "Congestion", "$", True
        ),
        Measure("marks", _BY_MONTH, "marked_usd", "Marks that moved", "Marks", "$", True),
        Measure(
            "risk", {"holder": "Holder"}, "worst_usd", "Worst months that moved", "Replay", "$"
        ),
    ),
)
