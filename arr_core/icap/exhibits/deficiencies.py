"""Exhibits of deficiencies, and of the money that the ISO holds and pays back."""

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, FACTOR
from arr_core.app.run.results import Run
from arr_core.engine.money import round_usd
from arr_core.engine.periods import days_in
from arr_core.icap.exhibits.columns import (
    COLUMNS,
    KINDS,
    MW_AND_PRICES,
    deficient_mw_note,
    sentences,
    this_month,
    titled,
)
from arr_core.icap.inputs.model import KW_PER_MW
from arr_core.icap.rules.rebates import RULE_SECTIONS

_MW_PRICES_AND_USD = "MW of UCAP, $/kW-month and $"
_CAUSES = {"derating": "Derating", "over_certified": "Over-certified"}
_WHEN_FOUND = {
    "before_spot": "Before the spot auction",
    "after_spot": "After the spot auction",
    "retrospective": "Too late to buy",
}
_GOES_TO = {
    "excess_amount": "City LSEs",
    "city_first_month": "City LSEs",
    "city_later_month": "Load-gaining LSEs, then all City LSEs",
    "island": "Long Island LSEs",
    "schedule_1": "Rate Schedule 1",
    "ended_schedule_1": "Rate Schedule 1, as local rebates have ended",
    "ended_section_5_15": "City LSEs, as local rebates have ended",
}


def supplier_deficiencies(run: Run) -> Exhibit:
    """Show what each derated resource had sold, against what it may supply (5.14.2)."""
    table = run.table("supplier_deficiencies")
    return COLUMNS.exhibit(
        title="Derated and over-certified resources in the Capability Period",
        source="supplier_deficiencies",
        table=table.assign(
            cause=table["cause"].map(_CAUSES), found=table["found"].map(_WHEN_FOUND)
        ),
        columns=[
            "month",
            "resource",
            "cause",
            "found",
            "billed",
            "committed_mw",
            "authorized_mw",
            "deficient_mw",
        ],
        redefine={
            "deficient_mw": Column("Oversold", formula="MAX(0,{committed_mw}-{authorized_mw})")
        },
        section="5.14.2",
        units="MW of UCAP",
        note="If the ISO knows before the spot auction, it bids there for the oversold MW that the "
        "supplier has not covered. The supplier is deficient only on what that auction cannot buy.",
        size="deficient_mw",
        empty="No resource is derated.",
    )


def charges(run: Run) -> Exhibit:
    """Show the deficiency charges that are billed in the month (5.14.1(b), 5.14.2)."""
    table = this_month(run, "charges")
    hours = days_in(run.inputs.month) * 24
    share_of_month = (table["hours"] / hours).fillna(1)
    table["charge"] = [KINDS[kind].name for kind in table["kind"]]
    table["amount_usd"] = round_usd(table["mw"] * KW_PER_MW * table["price"] * share_of_month)
    hourly_note = ""
    if table["hours"].notna().any():
        hourly_note = f"A charge by the hour is for that share of the month's {hours} hours."
    formula = f"ROUND({{mw}}*1000*{{price}}*IF({{hours}}>0,{{hours}}/{hours},1),2)"
    return COLUMNS.exhibit(
        title=titled(run, "Deficiency charges"),
        source="charges",
        table=table,
        columns=["holder", "charge", "area", "mw", "price", "hours", "amount_usd"],
        redefine={
            "price": Column("Charge rate", FACTOR),
            "hours": Column(format=COUNT),
            "amount_usd": Column(formula=formula),
        },
        totals=["amount_usd"],
        section="5.14.1(b), 5.14.2",
        units=_MW_PRICES_AND_USD,
        note=sentences(hourly_note, deficient_mw_note(run)),
        private=True,
        empty="Nobody is deficient.",
    )


def post_spot_purchases(run: Run) -> Exhibit:
    """Show each offer made after the spot auction, and what the ISO bought of it (5.14.1(b))."""
    table = this_month(run, "post_spot_purchases")
    note = "The ISO pays for the days from when the resource qualified."
    if (table["status"] == "withheld").any():
        note += " It does not buy capacity that was withheld from the spot auction."
    return COLUMNS.exhibit(
        title=titled(run, "Purchases after the spot auction"),
        source="post_spot_purchases",
        table=table,
        columns=[
            "resource",
            "area",
            "status",
            "offered_mw",
            "offer_price",
            "bought_mw",
            "limit_price",
            "paid_price",
            "days",
        ],
        # A purchase is paid as offered, so the price paid is as private as the offer.
        redefine={"paid_price": Column("Price paid", private=True)},
        totals=["bought_mw"],
        section="5.14.1(b)",
        units=MW_AND_PRICES,
        note=note,
        empty="Nothing was offered after the auction.",
    )


def pools(run: Run) -> Exhibit:
    """Show the money that the ISO holds for the month, and whom it goes to (5.14.3, 5.15)."""
    table = this_month(run, "pools")
    table["name"] = [
        f"Excess Amount, {pool.auction}" if pool.auction else f"Charges, {pool.area}"
        for pool in table.itertuples()
    ]
    table["goes_to"] = table["rule"].map(_GOES_TO)
    sections = sorted({RULE_SECTIONS[rule] for rule in table["rule"]})
    rate = run.inputs.settings.interest_rate
    return COLUMNS.exhibit(
        title=titled(run, "Excess Amounts and unspent deficiency charges"),
        source="pools",
        table=table,
        columns=[
            "name",
            "goes_to",
            "collected_usd",
            "spent_usd",
            "left_usd",
            "days",
            "interest_usd",
        ],
        redefine={
            "name": "Money",
            "spent_usd": "Spent on capacity",
            "days": "Days held",
            "interest_usd": Column(formula=f"ROUND({{left_usd}}*{rate!r}*{{days}}/365,2)"),
        },
        totals=True,
        section=", ".join(sections) or "5.14.3, 5.15",
        note=f"Interest is simple, at {rate:.2%} a year, until the first day of the next month.",
        size="collected_usd",
        empty="The ISO holds nothing for the month.",
    )


def rebate_benchmark(run: Run) -> Exhibit:
    """Show the purchases whose average price is the month's benchmark (5.14.3(b)(i))."""
    table = this_month(run, "rebate_benchmarks")
    return COLUMNS.exhibit(
        title="In-City purchases that set the benchmark price for gained load",
        source="rebate_benchmarks",
        table=table.assign(cost_usd=round_usd(table["mw"] * KW_PER_MW * table["price"])),
        columns=["source", "mw", "price", "cost_usd"],
        redefine={
            "source": "Bought in",
            "price": Column("Average price", FACTOR),
            "cost_usd": Column(formula="ROUND({mw}*1000*{price},2)"),
        },
        totals=True,
        section="5.14.3(b)(i)",
        units=_MW_PRICES_AND_USD,
        note="The benchmark price is the total cost ÷ the total kW.",
        empty="No benchmark is needed for the month.",
    )


def load_gain_claims(run: Run) -> Exhibit:
    """Show what each Load-gaining LSE may have back of its charge (5.14.3(b)(i))."""
    # The claim has no workbook formula: from prices stored to eight decimals it can miss a cent.
    return COLUMNS.exhibit(
        title=titled(run, "Claims of Load-gaining LSEs"),
        source="load_gain_claims",
        table=this_month(run, "load_gain_claims"),
        columns=[
            "lse",
            "gained_mw",
            "deficient_mw",
            "charge_price",
            "benchmark_price",
            "claim_usd",
        ],
        totals=["claim_usd"],
        section="5.14.3(b)(i)",
        units=_MW_PRICES_AND_USD,
        note="A claim is the lesser of the two MW × 1,000 × (charge rate − benchmark price).",
        sentence="{lse} gained {gained_mw} MW of requirement and is {deficient_mw} MW deficient. "
        "At a charge rate of {charge_price} and a benchmark price of {benchmark_price}, it claims "
        "{claim_usd}.",
        private=True,
        empty="No Load-gaining LSE has a claim.",
    )
