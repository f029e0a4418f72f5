"""Each column's heading, format and formula, and the tariff's words."""

from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.formats import COUNT, Format

# The heading of each kind of payment.
KINDS = {
    "load_share": "Load share",
    "excepted": "Excepted Transactions",
    "nema_contract": "NEMA Contracts",
    "through_or_out": "Through or out",
    "upgrade_award": "Qualified Upgrade Awards",
    "undistributed": "Undistributed",
}
ABBREVIATIONS = {
    "ARR": "Auction Revenue Right",
    "DC": "direct current, the linear model of power flow",
    "FTR": "Financial Transmission Right",
    "ISO-NE": "ISO New England",
    "LSE": "Load-Serving Entity",
    "MW": "megawatt",
    "MWh": "megawatt-hour",
    "NEMA": "Northeast Massachusetts",
    "NEPOOL": "New England Power Pool",
    "NERC": "North American Electric Reliability Corporation",
    "SMD": "Standard Market Design",
}
# An estimate has no power flow and no Excepted Transactions.
ESTIMATE_ABBREVIATIONS = {
    short: meaning for short, meaning in ABBREVIATIONS.items() if short not in ("DC", "SMD")
}
NO_AUCTION = "The month has no auction."
NO_NEMA_STAGES = (
    "Stages 3 and 4 do not run: there are no NEMA Contracts, or NEMA is not constrained."
)
WORST_CASE = "Each limit is listed once, with the contingency that loads it most."
FINE_MW = Format(3)

COLUMNS = COMMON.extend(
    **{f"{kind}_usd": heading for kind, heading in KINDS.items()},
    adding_mw="Flow of the ARRs to be cut",
    area="Zone or node",
    arr_revenue_usd="To ARR Holders",
    bids=Column(format=COUNT),
    capacity_share=Column("Capacity offered", Format(1, percent=True)),
    capped_mw="Claimed",
    change_mw="Change in ARRs",
    contract_mw="Contracts",
    cut_mw="Cut",
    entering_mw="Entering",
    excepted_mw="Excepted ARRs",
    final_mw="Final",
    fraction=Column("Cut needed", formula="({flow_mw}-{limit_mw})/{adding_mw}"),
    generator_mw="Generators",
    held_mw="Already held",
    hours="Class",
    kept_mw=Column("Kept", formula="{entering_mw}-{no_value_mw}-{cut_mw}+{restored_mw}"),
    load_mw="Model load",
    month="Month of the limit",
    month_award_usd="Award for the month",
    month_revenue_usd="Revenue for the month",
    month_value_usd="ARR value for the month",
    nema_mw="NEMA LSEs' other ARRs",
    no_value_mw="No positive price",
    paid_ratio=Column(
        "Proportional adjustment",
        formula="IF({month_value_usd}=0,0,{arr_revenue_usd}/{month_value_usd})",
    ),
    pooled_usd="From other auctions",
    priority=Column("Priority", COUNT),
    ratio=Column(
        "Share with no contract (X)", formula="IF({load_mw}>0,MAX(0,1-{contract_mw}/{load_mw}),0)"
    ),
    restored_mw="Scaled up",
    revenue_usd="Revenue for the term",
    revenue_without_usd="Revenue without it",
    shared_mw="Load-share ARRs",
    stage1_mw="Stage 1",
    stage2_mw="After Stage 2",
    support_share="Share of the support",
    term_revenue_usd="Revenue for the term",
    through_or_out_mw="Through or out",
    tie_line_mw="Tie lines",
    upgrade_awards_usd=KINDS["upgrade_award"],
    value_usd=Column("ARR value for the term", formula="{final_mw}*{price}"),
    valued_mw="With a positive price",
)
