"""Each column's heading, format and formula, and the tariff's words."""

from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.formats import COUNT, Format

KINDS = {
    "load_share": "Load share",
    "excepted": "Excepted Transactions",
    "nema_contract": "NEMA Contracts",
    "through_or_out": "Through or out",
    "upgrade_award": "Upgrade awards",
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
NO_NEMA_STAGES = (
    "Stages 3 and 4 do not run: there are no NEMA Contracts, or NEMA is not constrained."
)
WORST_CASE = "Constraint, in its worst case"
FINE_MW = Format(3)

COLUMNS = COMMON.extend(
    **{f"{kind}_usd": heading for kind, heading in KINDS.items()},
    adding_mw="Flow that adds",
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
    month="Limit as in",
    month_revenue_usd="For the month",
    month_value_usd="ARR value for the month",
    nema_mw="NEMA LSEs' other ARRs",
    no_value_mw="No positive price",
    paid_ratio=Column(
        "Paid per $ of value",
        formula="IF({month_value_usd}=0,0,{arr_revenue_usd}/{month_value_usd})",
    ),
    pooled_usd="From other auctions",
    priority=Column("Order", COUNT),
    ratio=Column("X", formula="IF({load_mw}>0,MAX(0,1-{contract_mw}/{load_mw}),0)"),
    restored_mw="Scaled up",
    revenue_usd="Net revenue",
    revenue_without_usd="Revenue before",
    shared_mw="Load-share ARRs, ΣG",
    stage1_mw="Stage 1",
    stage2_mw="After Stage 2",
    support_share="Support",
    term_revenue_usd="Revenue for the term",
    through_or_out_mw="Through or out",
    tie_line_mw="Tie lines",
    value_usd=Column(formula="{final_mw}*{price}"),
    valued_mw="With a positive price",
)
