"""The columns and words that the ICAP exhibits share."""

import pandas as pd

from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.formats import FACTOR, SHARE, mw
from arr_core.app.run.results import Run
from arr_core.engine.periods import month_name

PRICES = "MW of UCAP, and $/kW-month"
COLUMNS = COMMON.extend(
    above_mw=Column("Above requirement", formula="{cleared_mw}-{requirement_mw}"),
    authorized_mw="Authorized",
    awarded_mw="Sold",
    base_price="As cleared",
    base_usd="Sum shared",
    benchmark_price=Column("Benchmark", FACTOR),
    bid_mw="Bid",
    bill_usd="Net bill",
    billed="Billed in",
    bought_mw="Bought",
    buyer="Bidder",
    changed_area="Supply changes in",
    charge_price=Column("Charge", FACTOR),
    cleared_mw=Column("Cleared", formula="{held_mw}+{sold_mw}"),
    committed_mw="Sold",
    deficient_mw="Deficient",
    derating=Column(format=SHARE),
    due_mw="Less inner areas",
    effective="In requirements from",
    entered="Entered for it",
    forecast_mw=Column("Forecast peak", formula="{peak_mw}*{growth_factor}"),
    from_lse="From",
    gained_mw="Requirement gained",
    gate_open="Mitigated capacity in phase 2",
    icap_charge="Charge, $/kW of ICAP",
    icap_mw=Column("ICAP required", formula="{peak_mw}*{requirement_ratio}"),
    icap_reference_price="Reference price, ICAP",
    left_usd=Column(formula="{collected_usd}-{spent_usd}"),
    limit_price="Most payable",
    load_mw="Load",
    market="Auction for",
    max_price="Highest price, UCAP",
    missing_mw="Not offered",
    mitigated_mw="Of which mitigated",
    month_name="Month",
    net_mw="Held",
    obligation_mw="Share of cleared",
    offered_mw="Offered",
    own_price="Own curve's price",
    paid_price="Price paid",
    parent="Within",
    peak_mw="Forecast peak",
    phased="Two phases",
    price_derating=Column("Derating of prices", SHARE),
    reference_price=Column(
        "Reference price, UCAP", FACTOR, formula="{icap_reference_price}/(1-{price_derating})"
    ),
    requirement_mw=Column("Requirement", formula="{icap_mw}*(1-{derating})"),
    requirement_ratio="ICAP ÷ peak",
    short_after_mw="City LSEs lack, at phase 2",
    short_before_mw="City LSEs lack, before",
    sold_mw="Sold",
    status="Outcome",
    submitted_mw="Submitted",
    surplus_mw="Surplus sold",
    to_lse="To",
    unique="Only possible price",
    unsold_mw="Unsold before the spot auction",
    zero_mw="MW at a price of 0",
)

# Each kind of line: its name, and the heading that a bill adds it under.
KINDS = {
    "auction_sale": ("Sale", "forward"),
    "auction_purchase": ("Purchase", "forward"),
    "phase_2_gap": ("Gap in the second phase", "forward"),
    "contract_purchase": ("Purchase by contract", "contract"),
    "contract_sale": ("Sale by contract", "contract"),
    "spot_sale": ("Spot sale", "spot"),
    "surplus_sale": ("Surplus sold", "spot"),
    "spot_purchase": ("Spot purchase", "spot"),
    "supplier_spot_purchase": ("Spot purchase for a deficient supplier", "spot"),
    "deficiency_charge": ("Deficiency charge", "deficiency"),
    "supplier_deficiency_charge": ("Supplier's deficiency charge", "deficiency"),
    "external_charge": ("External supplier's charge", "deficiency"),
    "retrospective_charge": ("Retrospective charge", "deficiency"),
    "post_spot_sale": ("Sale after the spot auction", "deficiency"),
    "excess_rebate": ("Rebate of an Excess Amount", "rebates"),
    "load_gain_rebate": ("Rebate for gained load", "rebates"),
    "deficiency_rebate": ("Rebate of deficiency charges", "rebates"),
    "schedule_1": ("Reduction of Rate Schedule 1", "rebates"),
    "undistributed": ("Undistributed", "rebates"),
    "interest": ("Interest", "rebates"),
    "interest_earned": ("Interest earned on money held", "rebates"),
    "load_shift": ("Load shift, requirement", "load_shift"),
    "load_shift_excess": ("Load shift, excess capacity", "load_shift"),
    "load_shift_rebate": ("Load shift, less rebate", "load_shift"),
}


def this_month(run: Run, name: str) -> pd.DataFrame:
    """A table's rows for the month reported."""
    table = run.table(name)
    return table[table["month"] == run.inputs.month].reset_index(drop=True)


def deficient_mw_note(run: Run) -> str:
    """Why the month's deficient MW differ between the LSEs' summary, positions and charges."""
    positions, charges = this_month(run, "positions"), this_month(run, "charges")
    is_lse = positions["holder"].isin(this_month(run, "lse_requirements")["lse"])
    lse_mw, other_mw = (positions["deficient_mw"][rows].sum() for rows in (is_lse, ~is_lse))
    late_mw = charges["mw"][charges["resource"] != ""].sum()
    if not (other_mw or late_mw):
        return ""
    return (
        f"The spot auction leaves LSEs {mw(lse_mw)} deficient, and other holders {mw(other_mw)}. "
        f"The charges also cover {mw(late_mw)} found later or not delivered."
    )


def titled(run: Run, title: str) -> str:
    return f"{title}, {month_name(run.inputs.month)}"


def short_month(month: str) -> str:
    return f"{month_name(month)[:3]} {month[:4]}"
