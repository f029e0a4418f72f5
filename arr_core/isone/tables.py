"""The result tables of an ISO-NE run. The comment above each says what one row is."""

from arr_core.engine.result_tables import ResultTable

# A contingency that is not tested. `used_for` is an auction, or the month's test of the ARRs.
SKIPPED_CONTINGENCIES = ResultTable(
    "skipped_contingencies", used_for=str, contingency=str, reason=str
)

# A branch that a contingency leaves closed, because opening it would cut off buses.
KEPT_CLOSED = ResultTable("kept_closed", used_for=str, contingency=str, branch=str)

# An upgrade that is left out of a network, because it is not yet in service.
UNBUILT_UPGRADES = ResultTable("unbuilt_upgrades", used_for=str, upgrade=str)

# An auction, with its totals for the whole term.
AUCTIONS = ResultTable(
    "auctions",
    auction=str,
    kind=str,
    hours=str,
    start=str,
    end=str,
    basis=str,
    capacity_share=float,
    bids=int,
    bid_mw=float,
    bought_mw=float,
    sold_mw=float,
    revenue_usd=float,
)

# A bid or an offer, and what it won.
AWARDS = ResultTable(
    "awards",
    auction=str,
    bid=str,
    bidder=str,
    side=str,
    source=str,
    sink=str,
    bid_mw=float,
    bid_price=float,
    awarded_mw=float,
    price=float,
    amount_usd=float,
)

# A location's price in an auction. `unique` is false if another price would serve as well.
PRICES = ResultTable("prices", auction=str, location=str, kind=str, price=float, unique=bool)

# A binding constraint. `month` is the term's first month with these limits and rights held.
CONSTRAINTS = ResultTable(
    "constraints",
    auction=str,
    constraint=str,
    element=str,
    contingency=str,
    direction=str,
    limit_mw=float,
    held_mw=float,
    flow_mw=float,
    shadow_price=float,
    rent_usd=float,
    month=str,
)

# A limit that was raised to the flow of the rights already held.
RAISED_LIMITS = ResultTable(
    "raised_limits",
    auction=str,
    constraint=str,
    element=str,
    contingency=str,
    direction=str,
    limit_mw=float,
    flow_mw=float,
    month=str,
)

# An Excepted Transaction in an auction, and whether it has an ARR of its own there.
EXCEPTED = ResultTable(
    "excepted",
    auction=str,
    transaction=str,
    kind=str,
    holder=str,
    buyer=str,
    source=str,
    sink=str,
    area=str,
    mw=float,
    status=str,
    arr_mw=float,
)

# A node's capacity in an auction, before and after Excepted Transactions.
ARR_SOURCES = ResultTable(
    "arr_sources",
    auction=str,
    source=str,
    kind=str,
    area=str,
    capacity_mw=float,
    excepted_mw=float,
    net_mw=float,
)

# A node's load in an auction, before and after Excepted Transactions.
ARR_SINKS = ResultTable(
    "arr_sinks",
    auction=str,
    sink=str,
    area=str,
    load_mw=float,
    through_or_out_mw=float,
    excepted_mw=float,
    net_mw=float,
)

# A cut or a scale-up, in the order in which a stage made them.
CUTS = ResultTable(
    "cuts",
    auction=str,
    stage=int,
    order=int,
    kind=str,
    constraint=str,
    element=str,
    contingency=str,
    direction=str,
    flow_mw=float,
    limit_mw=float,
    adding_mw=float,
    fraction=float,
    factor=float,
    arr_count=int,
    change_mw=float,
    change_usd=float,
)

# The MW that entered and left one stage in one auction.
STAGE_TOTALS = ResultTable(
    "stage_totals",
    auction=str,
    stage=int,
    entering_mw=float,
    no_value_mw=float,
    cut_mw=float,
    restored_mw=float,
    kept_mw=float,
)

# A limit that is still overloaded at the end of a stage, in its worst contingency.
ARR_OVERLOADS = ResultTable(
    "arr_overloads",
    auction=str,
    stage=int,
    constraint=str,
    element=str,
    contingency=str,
    direction=str,
    flow_mw=float,
    limit_mw=float,
)

# A NEMA Contract, with its entitlement and its claim for the month.
CONTRACTS = ResultTable(
    "contracts",
    right=str,
    lse=str,
    holder=str,
    resource=str,
    source=str,
    sink=str,
    percent=float,
    capacity_mw=float,
    status=str,
    entitled_mw=float,
    peak_mw=float,
    capped_mw=float,
)

# An ARR in an auction, with its MW after each stage.
ARRS = ResultTable(
    "arrs",
    auction=str,
    kind=str,
    right=str,
    holder=str,
    source=str,
    sink=str,
    area=str,
    stage1_mw=float,
    stage2_mw=float,
    final_mw=float,
    price=float,
    nema_lse=bool,
)

# A NEMA node and its `ratio`, the tariff's X. `auction` is blank unless X depends on it.
NEMA_NODES = ResultTable(
    "nema_nodes", node=str, load_mw=float, contract_mw=float, ratio=float, auction=str
)

# A sponsor of an upgrade in an auction. The amounts are for the auction's whole term.
UPGRADE_AWARDS = ResultTable(
    "upgrade_awards",
    auction=str,
    priority=int,
    upgrade=str,
    holder=str,
    status=str,
    revenue_without_usd=float,
    revenue_with_usd=float,
    rise_usd=float,
    support_share=float,
    award_usd=float,
)

# A bid's award when the auction clears without `upgrade` and all those after it in priority.
AWARDS_WITHOUT = ResultTable(
    "awards_without",
    auction=str,
    upgrade=str,
    bid=str,
    bid_mw=float,
    awarded_mw=float,
    price=float,
    amount_usd=float,
)

# A location's price in such an auction.
PRICES_WITHOUT = ResultTable("prices_without", auction=str, upgrade=str, location=str, price=float)

# A binding constraint in such an auction.
CONSTRAINTS_WITHOUT = ResultTable(
    "constraints_without",
    auction=str,
    upgrade=str,
    constraint=str,
    element=str,
    contingency=str,
    direction=str,
    limit_mw=float,
    held_mw=float,
    flow_mw=float,
    shadow_price=float,
    rent_usd=float,
    month=str,
)

# What a holder is paid for the month from one auction, by kind of payment.
SETTLEMENT = ResultTable("settlement", auction=str, holder=str, kind=str, amount_usd=float)

# The same payment by Load Zone or External Node, with the ARR value for the term behind it.
DISTRIBUTION = ResultTable(
    "distribution", auction=str, holder=str, kind=str, area=str, value_usd=float, amount_usd=float
)

# A holder's share of the ARR value in a Load Zone or at an External Node.
LOAD_SHARES = ResultTable(
    "load_shares",
    auction=str,
    area=str,
    holder=str,
    kind=str,
    peak_mw=float,
    excepted_mw=float,
    contract_mw=float,
    adjusted_mw=float,
    area_adjusted_mw=float,
    share=float,
)

# An auction's revenue for the month. `adjustment_factor` is the month's dollars for each dollar
# of ARR value over the whole term.
MONTHLY_REVENUE = ResultTable(
    "monthly_revenue",
    auction=str,
    hours=str,
    term_revenue_usd=float,
    days=int,
    term_days=int,
    month_revenue_usd=float,
    upgrade_awards_usd=float,
    arr_revenue_usd=float,
    arr_value_usd=float,
    adjustment_factor=float,
    month_share=float,
    pooled_usd=float,
)

# In an estimate: an auction, and the auction whose prices share its revenue.
PRICING = ResultTable(
    "pricing",
    auction=str,
    status=str,
    priced_by=str,
    unlinked_zones=str,
    priced_mw=float,
    unpriced_mw=float,
    month_revenue_usd=float,
)

# In an estimate: a generator, and the number of auctions that price its node.
CAPACITY = ResultTable(
    "capacity", generator=str, location=str, capacity_mw=float, node=str, auctions=int
)

# The tables of a full allocation, which has a network.
FULL_ALLOCATION = (
    SKIPPED_CONTINGENCIES,
    KEPT_CLOSED,
    UNBUILT_UPGRADES,
    AUCTIONS,
    AWARDS,
    PRICES,
    CONSTRAINTS,
    RAISED_LIMITS,
    EXCEPTED,
    ARR_SOURCES,
    ARR_SINKS,
    CUTS,
    STAGE_TOTALS,
    ARR_OVERLOADS,
    CONTRACTS,
    ARRS,
    NEMA_NODES,
    UPGRADE_AWARDS,
    AWARDS_WITHOUT,
    PRICES_WITHOUT,
    CONSTRAINTS_WITHOUT,
    SETTLEMENT,
    DISTRIBUTION,
    LOAD_SHARES,
    MONTHLY_REVENUE,
)
