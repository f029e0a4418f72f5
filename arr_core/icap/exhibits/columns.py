"""The columns and words that the ICAP exhibits share."""

from typing import NamedTuple

import pandas as pd

from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.formats import FACTOR, SHARE, Format, mw
from arr_core.app.run.results import Run
from arr_core.engine.periods import month_name

MW_AND_PRICES = "MW of UCAP, and $/kW-month"
SIGN_NOTE = "Positive amounts are paid to the holder."
WHOLE_USD = Format(0, "$")
# A chart of holders draws no more than this many. Its table has the rest.
MOST_BARS = 15

COLUMNS = COMMON.extend(
    above_mw=Column("Above requirement", formula="{cleared_mw}-{requirement_mw}"),
    authorized_mw="Authorized",
    awarded_mw="Sold",
    base_price="As cleared",
    base_usd="Sum to share",
    benchmark_price=Column("Benchmark price", FACTOR),
    bid_mw="Bid",
    bill_usd="Net bill",
    billed="Billed in",
    bought_mw="Bought",
    buyer="Bidder",
    changed_area="Supply changes in",
    charge_price=Column("Charge rate", FACTOR),
    cleared_mw=Column("Cleared", formula="{held_mw}+{sold_mw}"),
    committed_mw="Sold",
    deficient_mw="Deficient",
    derating=Column(format=SHARE),
    due_mw="Due in this area alone",
    effective="Requirement moves in",
    entered="Entered by the ISO",
    forecast_mw=Column("Forecast peak", formula="{peak_mw}*{growth_factor}"),
    from_lse="From",
    gained_mw="Requirement gained",
    gate_open="Open to mitigated capacity in phase 2",
    icap_charge="Charge, $/kW of ICAP",
    icap_mw=Column("ICAP required", formula="{peak_mw}*{requirement_ratio}"),
    icap_reference_price="Reference price, ICAP",
    left_usd=Column(formula="{collected_usd}-{spent_usd}"),
    limit_price="Highest price payable",
    load_mw="Load",
    market="Offered to",
    max_price="Highest price, UCAP",
    missing_mw="Not offered",
    mitigated_mw="Of which mitigated",
    month_name="Month",
    net_mw="Held",
    obligation_mw="Share of all that clears",
    offered_mw="Offered",
    own_price="Price on its own curve",
    paid_price="Price paid",
    parent="Within",
    peak_mw="Forecast peak",
    phased="Has an In-City phase",
    price_derating=Column("Derating of prices", SHARE),
    reference_price=Column(
        "Reference price, UCAP", FACTOR, formula="{icap_reference_price}/(1-{price_derating})"
    ),
    requirement_mw=Column("Requirement", formula="{icap_mw}*(1-{derating})"),
    requirement_ratio="ICAP ÷ peak",
    short_after_mw="Shortfall before phase 2",
    short_before_mw="Shortfall before the auction",
    sold_mw="Sold",
    status="Outcome",
    submitted_mw="Submitted",
    surplus_mw="Surplus sold",
    to_lse="To",
    unique="Only this price fits the awards",
    unsold_mw="Unsold before the spot auction",
    zero_mw="MW at which the price is 0",
)


class Kind(NamedTuple):
    """A kind of ledger line: its name in the reports, and the group that a bill adds it under."""

    name: str
    group: str


KINDS = {
    "auction_sale": Kind("Auction sale", "forward"),
    "auction_purchase": Kind("Auction purchase", "forward"),
    "phase_2_gap": Kind("Gap in the second phase", "forward"),
    "contract_purchase": Kind("Purchase by contract", "contract"),
    "contract_sale": Kind("Sale by contract", "contract"),
    "spot_sale": Kind("Spot sale", "spot"),
    "surplus_sale": Kind("Surplus sold", "spot"),
    "spot_purchase": Kind("Spot purchase", "spot"),
    "supplier_spot_purchase": Kind("Spot purchase for a deficient supplier", "spot"),
    "deficiency_charge": Kind("LSE's deficiency charge", "deficiency"),
    "supplier_deficiency_charge": Kind("Supplier's deficiency charge", "deficiency"),
    "external_charge": Kind("External supplier's charge", "deficiency"),
    "retrospective_charge": Kind("Retrospective charge", "deficiency"),
    "post_spot_sale": Kind("Sale after the spot auction", "deficiency"),
    "excess_rebate": Kind("Rebate of an Excess Amount", "rebates"),
    "load_gain_rebate": Kind("Rebate for gained load", "rebates"),
    "deficiency_rebate": Kind("Rebate of deficiency charges", "rebates"),
    "schedule_1": Kind("Reduction of Rate Schedule 1", "rebates"),
    "undistributed": Kind("Undistributed", "rebates"),
    "interest": Kind("Interest", "rebates"),
    "interest_earned": Kind("Interest earned on money held", "rebates"),
    "load_shift": Kind("Load shift, requirement", "load_shift"),
    "load_shift_excess": Kind("Load shift, excess capacity", "load_shift"),
    "load_shift_rebate": Kind("Load shift, share of rebates", "load_shift"),
}


def this_month(run: Run, name: str) -> pd.DataFrame:
    """Return a result table's rows for the month reported."""
    table = run.table(name)
    return table[table["month"] == run.inputs.month].reset_index(drop=True)


def deficient_mw_note(run: Run) -> str:
    """Return why the month's deficient MW differ between exhibits, or "" if they do not."""
    positions = this_month(run, "positions")
    charges = this_month(run, "charges")
    is_lse = positions["holder"].isin(this_month(run, "lse_requirements")["lse"])
    lse_mw = positions["deficient_mw"][is_lse].sum()
    other_mw = positions["deficient_mw"][~is_lse].sum()
    late_mw = charges["mw"][charges["resource"] != ""].sum()
    if not (other_mw or late_mw):
        return ""
    note = f"The spot auction leaves LSEs {mw(lse_mw)} deficient"
    if other_mw:
        note += f", and other holders {mw(other_mw)}"
    if late_mw:
        note += f". Suppliers are also charged on {mw(late_mw)} found later or not delivered"
    return note + "."


def most_bars_note(holder_count: int, most: int = MOST_BARS) -> str:
    """Return the sentence that says a chart leaves some holders out, or "" if it has them all."""
    return f"The chart shows the largest {most}." if holder_count > most else ""


def sentences(*parts: str) -> str:
    """Return the parts that are not empty as one note."""
    return " ".join(part for part in parts if part)


def titled(run: Run, title: str) -> str:
    """Return the title with the month reported after it."""
    return f"{title}, {month_name(run.inputs.month)}"


def short_month(month: str) -> str:
    """Return a month as a column's heading has it, such as "Aug 2003"."""
    return f"{month_name(month)[:3]} {month[:4]}"
