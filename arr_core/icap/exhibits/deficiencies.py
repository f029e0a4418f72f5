"""Exhibits of deficiencies, and of the money that the ISO holds and pays back."""

from arr_core.icap.exhibits.common import PRICES, deficient_mw_note, this_month, titled
from arr_core.icap.rules.ledger import KINDS
from arr_core.icap.rules.rebates import RULES
from arr_core.money import round_usd
from arr_core.periods import days_in
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import COUNT, FACTOR, worded
from arr_core.run.results import Run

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
    return Exhibit(
        title="Derated and over-certified resources in the Capability Period",
        section="5.14.2",
        units="MW of UCAP",
        source="supplier_deficiencies",
        table=table.assign(cause=table["cause"].map(worded), found=table["found"].map(worded)),
        columns={
            "month": "Month",
            "resource": "Resource",
            "cause": "Cause",
            "found": "Found",
            "billed": "Billed in",
            "committed_mw": "Sold",
            "authorized_mw": "Authorized",
            "deficient_mw": "Oversold",
        },
        formulas={"deficient_mw": "MAX(0,{committed_mw}-{authorized_mw})"},
        note="A deficiency found before the spot auction is bid into it, net of any capacity that "
        "the supplier has bought as cover. Only what that auction cannot buy is charged as "
        "deficient.",
        empty="No resource is derated.",
    )


def charges(run: Run) -> Exhibit:
    table, hours = this_month(run, "charges"), days_in(run.inputs.month) * 24
    share = (table["hours"] / hours).fillna(1)
    return Exhibit(
        title=titled(run, "Deficiency charges"),
        section="5.14.1(b), 5.14.2",
        units=f"{PRICES}; $",
        source="charges",
        table=table.assign(
            charge=table["kind"].map(lambda kind: KINDS[kind][0]),
            amount_usd=round_usd(table["mw"] * 1000 * table["price"] * share),
        ),
        columns={
            "holder": "Holder",
            "charge": "Charge",
            "area": "Area",
            "mw": "MW",
            "price": "Rate",
            "hours": "Hours",
            "amount_usd": "Amount",
        },
        formats={"price": FACTOR, "hours": COUNT},
        formulas={
            "amount_usd": f"ROUND({{mw}}*1000*{{price}}*IF({{hours}}>0,{{hours}}/{hours},1),2)"
        },
        totals=("amount_usd",),
        note=f"A charge by the hour is for that share of the month's {hours} hours. "
        * bool(table["hours"].notna().any())
        + deficient_mw_note(run),
        private=True,
        empty="Nobody is deficient.",
    )


def post_spot_purchases(run: Run) -> Exhibit:
    return Exhibit(
        title=titled(run, "Purchases after the spot auction"),
        section="5.14.1(b)",
        units=PRICES,
        source="post_spot_purchases",
        table=this_month(run, "post_spot_purchases"),
        columns={
            "resource": "Resource",
            "area": "Area",
            "status": "Outcome",
            "offered_mw": "Offered",
            "offer_price": "Offer price",
            "bought_mw": "Bought",
            "limit_price": "Most payable",
            "paid_price": "Price paid",
            "days": "Days",
        },
        totals=("bought_mw",),
        # A purchase is paid as offered, so the price paid is an offer price too.
        private_columns=("offer_price", "paid_price"),
        empty="Nothing was offered after the auction.",
    )


def pools(run: Run) -> Exhibit:
    table, rate = this_month(run, "pools"), run.inputs.settings.interest_rate
    names = ("Excess, " + table["auction"]).where(
        table["auction"] != "", "Charges, " + table["area"]
    )
    return Exhibit(
        title=titled(run, "Excess Amounts and unspent deficiency charges"),
        section=", ".join(sorted({RULES[rule] for rule in table["rule"]})) or "5.14.3, 5.15",
        units="$",
        source="pools",
        table=table.assign(name=names, goes_to=table["rule"].map(_GOES_TO)),
        columns={
            "name": "Money",
            "goes_to": "Goes to",
            "collected_usd": "Collected",
            "spent_usd": "Spent",
            "left_usd": "Left",
            "days": "Days",
            "interest_usd": "Interest",
        },
        formulas={
            "left_usd": "{collected_usd}-{spent_usd}",
            "interest_usd": f"ROUND({{left_usd}}*{rate!r}*{{days}}/365,2)",
        },
        totals=("collected_usd", "spent_usd", "left_usd", "interest_usd"),
        note=f"Interest is simple, at {rate:.2%} a year, until the first day of the next month.",
        empty="The ISO holds nothing for the month.",
    )


def rebate_benchmark(run: Run) -> Exhibit:
    table = this_month(run, "rebate_benchmarks")
    return Exhibit(
        title="In-City purchases that set the benchmark price for gained load",
        section="5.14.3(b)(i)",
        units=f"{PRICES}; $",
        source="rebate_benchmarks",
        table=table.assign(cost_usd=round_usd(table["mw"] * 1000 * table["price"])),
        columns={"source": "Bought in", "mw": "MW", "price": "Average price", "cost_usd": "Cost"},
        formats={"price": FACTOR},
        formulas={"cost_usd": "ROUND({mw}*1000*{price},2)"},
        totals=("mw", "cost_usd"),
        note="The benchmark is the total cost ÷ the total kW.",
        empty="No benchmark is needed for the month.",
    )


def load_gain_claims(run: Run) -> Exhibit:
    return Exhibit(
        title=titled(run, "Claims of Load-gaining LSEs"),
        section="5.14.3(b)(i)",
        units=f"{PRICES}; $",
        source="load_gain_claims",
        table=this_month(run, "load_gain_claims"),
        columns={
            "lse": "LSE",
            "gained_mw": "Requirement gained",
            "deficient_mw": "Deficient",
            "charge_price": "Charge",
            "benchmark_price": "Benchmark",
            "claim_usd": "Claim",
        },
        formats={"charge_price": FACTOR, "benchmark_price": FACTOR},
        formulas={
            "claim_usd": "IF(ISNUMBER({benchmark_price}),MIN({gained_mw},{deficient_mw})*1000"
            "*MAX(0,{charge_price}-{benchmark_price}),0)"
        },
        totals=("claim_usd",),
        private=True,
        empty="No Load-gaining LSE has a claim.",
    )
