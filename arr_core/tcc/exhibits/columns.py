"""Headings, formats and formulas of the TCC exhibits, where a column's name does not give them."""

from arr_core.app.report.columns import COMMON, Column, sum_of
from arr_core.app.report.formats import COUNT, Format

HOLDING_KINDS = {
    "grandfathered_right": "Grandfathered Rights",
    "grandfathered_tcc": "Grandfathered TCCs",
    "etcnl": "ETCNL",
    "residual": "Residual TCCs",
    "purchased": "Purchased TCCs",
}
TERM_USD = "$ for each TCC's whole term"
TERM_UNITS = f"MW, $/MW and {TERM_USD}"
TERM_PRICE = "MW, and $/MW for the term"
NO_AUCTION = "The study has no such auction."

COLUMNS = COMMON.extend(
    bid_price=Column("Bid Price", private=True),
    bids=Column(format=COUNT),
    bids_usd="Value of its bids",
    bills_usd="Paid by buyers",
    count=Column("Number", COUNT),
    credit_limit_usd="Credit limit",
    earlier_usd="Earlier awards and trades",
    exposure_usd=Column(formula=sum_of(["bids_usd", "earlier_usd"])),
    grandfathered_mw="Grandfathered",
    kept_mw=Column("Kept", formula="{reserved_mw}*{kept_share}"),
    kept_share="Share kept",
    label="Round",
    loading_share=Column("Loading", Format(1, percent=True), formula="{flow_mw}/{limit_mw}"),
    name="Auction and round",
    negative_usd="Of which paid at negative prices",
    net_usd=Column(formula=sum_of(["purchase_usd", "sale_usd", "owner_usd"])),
    off_peak_mw="Off-peak MW",
    owned_mw="Owner's MW",
    owner_share="Share of MW-miles",
    owner_usd="Share of remaining revenue",
    purchase_usd="Purchases",
    purchased_mw="Purchased",
    reduced_mw=Column("Reduced", formula="{reserved_mw}-{kept_mw}"),
    remaining_usd=Column("Remaining revenue", formula="{bills_usd}-{seller_payments_usd}"),
    reserve_price=Column("Reserve", private=True),
    reserved_mw="Reserved",
    residual_mw="Residual capacity",
    sale_usd="Sales",
    seller_payments_usd="Paid to sellers",
    sink_share="Sink's share of its zone's load",
    source_share="Source's share of its zone's load",
    tccs="TCCs",
    unique="Price is unique",
    unsold_mw="ETCNL and Residual TCCs",
    valid="Term",
    when="Period",
)
