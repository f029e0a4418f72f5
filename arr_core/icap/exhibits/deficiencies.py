"""Exhibits of deficiencies, and of the money that the ISO holds and pays back."""

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, FACTOR, worded
from arr_core.app.run.results import Run
from arr_core.engine.money import round_usd
from arr_core.engine.periods import days_in
from arr_core.icap.exhibits.columns import (
    COLUMNS,
    KINDS,
    PRICES,
    deficient_mw_note,
    this_month,
    titled,
)
from arr_core.icap.rules.rebates import RULE_SECTIONS

_GOES_TO = {
    "excess_amount": "City LSEs",
    "city_first_month": "City LSEs",
    "city_later_month": "Gainers, City LSEs",
    "island": "Island LSEs",
    "schedule_1": "Schedule 1",
    "ended_schedule_1": "Schedule 1 (ended)",
    "ended_section_5_15": "City LSEs (ended)",
}


def supplier_deficiencies(run: Run) -> Exhibit:
    table = run.table("supplier_deficiencies")
    return COLUMNS.exhibit(
        "Derated and over-certified resources in the Capability Period",
        "supplier_deficiencies",
        table.assign(cause=table["cause"].map(worded), found=table["found"].map(worded)),
        "month resource cause found billed committed_mw authorized_mw deficient_mw",
        redefine={
            "deficient_mw": Column("Oversold", formula="MAX(0,{committed_mw}-{authorized_mw})")
        },
        section="5.14.2",
        units="MW of UCAP",
        note="A deficiency found before the spot auction is bid into it, net of any capacity that "
        "the supplier has bought as cover. Only what that auction cannot buy is charged as "
        "deficient.",
        empty="No resource is derated.",
    )


def charges(run: Run) -> Exhibit:
    table, hours = this_month(run, "charges"), days_in(run.inputs.month) * 24
    share = (table["hours"] / hours).fillna(1)
    formula = f"ROUND({{mw}}*1000*{{price}}*IF({{hours}}>0,{{hours}}/{hours},1),2)"
    return COLUMNS.exhibit(
        titled(run, "Deficiency charges"),
        "charges",
        table.assign(
            charge=table["kind"].map(lambda kind: KINDS[kind][0]),
            amount_usd=round_usd(table["mw"] * 1000 * table["price"] * share),
        ),
        "holder charge area mw price hours amount_usd",
        redefine={
            "price": Column("Rate", FACTOR),
            "hours": Column(format=COUNT),
            "amount_usd": Column(formula=formula),
        },
        totals="amount_usd",
        section="5.14.1(b), 5.14.2",
        units=f"{PRICES}; $",
        note=f"A charge by the hour is for that share of the month's {hours} hours. "
        * bool(table["hours"].notna().any())
        + deficient_mw_note(run),
        private=True,
        empty="Nobody is deficient.",
    )


def post_spot_purchases(run: Run) -> Exhibit:
    """A purchase is paid as offered, so the price paid is as private as the offer."""
    return COLUMNS.exhibit(
        titled(run, "Purchases after the spot auction"),
        "post_spot_purchases",
        this_month(run, "post_spot_purchases"),
        "resource area status offered_mw offer_price bought_mw limit_price paid_price days",
        redefine={"paid_price": Column("Price paid", private=True)},
        totals="bought_mw",
        section="5.14.1(b)",
        units=PRICES,
        empty="Nothing was offered after the auction.",
    )


def pools(run: Run) -> Exhibit:
    table, rate = this_month(run, "pools"), run.inputs.settings.interest_rate
    interest = f"ROUND({{left_usd}}*{rate!r}*{{days}}/365,2)"
    is_excess = table["auction"] != ""
    names = ("Excess, " + table["auction"]).where(is_excess, "Charges, " + table["area"])
    return COLUMNS.exhibit(
        titled(run, "Excess Amounts and unspent deficiency charges"),
        "pools",
        table.assign(name=names, goes_to=table["rule"].map(_GOES_TO)),
        "name goes_to collected_usd spent_usd left_usd days interest_usd",
        redefine={"name": "Money", "interest_usd": Column(formula=interest)},
        totals=True,
        section=", ".join(sorted({RULE_SECTIONS[rule] for rule in table["rule"]}))
        or "5.14.3, 5.15",
        note=f"Interest is simple, at {rate:.2%} a year, until the first day of the next month.",
        empty="The ISO holds nothing for the month.",
    )


def rebate_benchmark(run: Run) -> Exhibit:
    table = this_month(run, "rebate_benchmarks")
    return COLUMNS.exhibit(
        "In-City purchases that set the benchmark price for gained load",
        "rebate_benchmarks",
        table.assign(cost_usd=round_usd(table["mw"] * 1000 * table["price"])),
        "source mw price cost_usd",
        redefine={
            "source": "Bought in",
            "price": Column("Average price", FACTOR),
            "cost_usd": Column(formula="ROUND({mw}*1000*{price},2)"),
        },
        totals=True,
        section="5.14.3(b)(i)",
        units=f"{PRICES}; $",
        note="The benchmark is the total cost ÷ the total kW.",
        empty="No benchmark is needed for the month.",
    )


def load_gain_claims(run: Run) -> Exhibit:
    """No workbook formula: from prices stored to eight decimals it can miss the cent paid."""
    return COLUMNS.exhibit(
        titled(run, "Claims of Load-gaining LSEs"),
        "load_gain_claims",
        this_month(run, "load_gain_claims"),
        "lse gained_mw deficient_mw charge_price benchmark_price claim_usd",
        note="A claim is the lesser of the two MW × 1,000 × the charge above the benchmark.",
        totals="claim_usd",
        section="5.14.3(b)(i)",
        units=f"{PRICES}; $",
        private=True,
        empty="No Load-gaining LSE has a claim.",
    )
