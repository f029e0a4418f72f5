"""The result tables of a TCC run. The comment above each says what one row is."""

from arr_core.engine.result_tables import ResultTable

# The columns that name a round. `sequence` numbers the rounds and trades in the order in which they
# change the ledger.
_ROUND = {"sequence": int, "auction": str, "term": str, "round": str, "hours": str}
ROUND_KEY = list(_ROUND)
# The holder of revenue in which no Transmission Owner has a share.
UNALLOCATED = "(unallocated)"

# --- The reduction (3.0) ---

# A Table 1 reservation in one feasibility test, with the MW that it keeps.
REDUCTION = ResultTable(
    "reduction",
    period=str,
    start=str,
    end=str,
    hours=str,
    holding=str,
    holder=str,
    kind=str,
    source=str,
    sink=str,
    reserved_mw=float,
    kept_share=float,
    kept_mw=float,
    reduced_mw=float,
    kept_before_sales_mw=float,
)

# A constraint that binds in one feasibility test of the reduction.
REDUCTION_CONSTRAINTS = ResultTable(
    "reduction_constraints",
    period=str,
    start=str,
    end=str,
    hours=str,
    constraint=str,
    element=str,
    contingency=str,
    direction=str,
    limit_mw=float,
    unreduced_mw=float,
    flow_mw=float,
    shadow_price=float,
)

# A signed entry. The entries that are valid at any time add up to what each holder has then.
LEDGER = ResultTable(
    "ledger",
    sequence=int,
    type=str,
    holding=str,
    holder=str,
    beneficiary=str,
    kind=str,
    source=str,
    sink=str,
    hours=str,
    start=str,
    end=str,
    mw=float,
)

# A contingency that cannot be tested in a period.
SKIPPED_CONTINGENCIES = ResultTable(
    "skipped_contingencies", period=str, contingency=str, reason=str
)

# A branch that stays closed in a contingency, because opening it would cut off buses.
KEPT_CLOSED = ResultTable("kept_closed", period=str, contingency=str, branch=str)

# --- Residual TCCs (5.0) ---

# What grandfathered rights leave of one interface in one season.
RESIDUAL_CAPACITY = ResultTable(
    "residual_capacity",
    season=str,
    period=str,
    interface=str,
    from_zone=str,
    to_zone=str,
    study_flow_mw=float,
    grandfathered_mw=float,
    residual_mw=float,
)

# One owner's Residual TCCs between two buses in one Capability Period.
RESIDUAL_TCCS = ResultTable(
    "residual_tccs",
    period=str,
    start=str,
    end=str,
    season=str,
    holding=str,
    holder=str,
    interface=str,
    source=str,
    sink=str,
    residual_mw=float,
    owner_share=float,
    source_share=float,
    sink_share=float,
    feasible_share=float,
    mw=float,
    cut_by=str,
)

# A cut of one Residual TCC. `test` is `computed` or `typed` for a cut at the allocation, and
# `direct_sale` for a cut in the test that follows Direct Sales.
RESIDUAL_CUTS = ResultTable(
    "residual_cuts",
    period=str,
    start=str,
    end=str,
    hours=str,
    test=str,
    holding=str,
    holder=str,
    source=str,
    sink=str,
    before_mw=float,
    cut_mw=float,
    cut_by=str,
)

# --- Trades and auctions (6.0 to 9.7) ---

# A round in one class of hours, whether or not it was held.
ROUNDS = ResultTable(
    "rounds",
    **_ROUND,
    type=str,
    stage=int,
    share=float,
    scaling_factor=float,
    status=str,
    reason=str,
    bids=int,
    awarded_mw=float,
    sold_mw=float,
)

# A bid, with what it won. A losing bid has 0 MW.
AWARDS = ResultTable(
    "awards",
    **_ROUND,
    bid=str,
    bidder=str,
    source=str,
    sink=str,
    start=str,
    end=str,
    bid_mw=float,
    bid_price=float,
    awarded_mw=float,
    price=float,
    amount_usd=float,
)

# An offer, or a release of ETCNL or Residual TCCs, with what it sold in one round.
SALES = ResultTable(
    "sales",
    **_ROUND,
    offer=str,
    holder=str,
    kind=str,
    source=str,
    sink=str,
    start=str,
    end=str,
    offered_mw=float,
    reserve_price=float,
    basis=str,
    entered_mw=float,
    sold_mw=float,
    price=float,
    amount_usd=float,
)

# A location's price in one Power Flow of a round.
PRICES = ResultTable(
    "prices",
    **_ROUND,
    capability_period=str,
    period=str,
    location=str,
    kind=str,
    price=float,
    unique=bool,
)

# A constraint that binds in one Power Flow of a round.
CONSTRAINTS = ResultTable(
    "constraints",
    **_ROUND,
    period=str,
    constraint=str,
    element=str,
    contingency=str,
    direction=str,
    limit_mw=float,
    flow_mw=float,
    held_mw=float,
    shadow_price=float,
    sold_mw=float,
    rent_usd=float,
)

# A Power Flow in which a round's awards had to be feasible.
POWER_FLOWS = ResultTable(
    "power_flows",
    **_ROUND,
    period=str,
    start=str,
    end=str,
    modelled_hours=str,
    period_start=str,
    period_end=str,
)

# A limit that rose to the flow of the rights already held.
RAISED_LIMITS = ResultTable(
    "raised_limits",
    **_ROUND,
    period=str,
    constraint=str,
    element=str,
    contingency=str,
    direction=str,
    limit_mw=float,
    flow_mw=float,
)

# A limit that a round's awards exceed once they are rounded.
OVERLOADS = ResultTable(
    "overloads",
    **_ROUND,
    period=str,
    constraint=str,
    element=str,
    contingency=str,
    direction=str,
    limit_mw=float,
    flow_mw=float,
)

# The congestion value that a round puts across one interface.
INTERFACE_VALUES = ResultTable("interface_values", **_ROUND, interface=str, congestion_usd=float)

# A bid or offer, with whether it was accepted and why.
AUDIT = ResultTable(
    "audit",
    **_ROUND,
    side=str,
    bid=str,
    bidder=str,
    source=str,
    sink=str,
    start=str,
    end=str,
    mw=float,
    held_mw=float,
    exposure_usd=float,
    status=str,
    reason=str,
)

# The credit test of one bidder's bids in one round.
SUBMISSIONS = ResultTable(
    "submissions",
    auction=str,
    term=str,
    round=str,
    bidder=str,
    bids=int,
    bids_usd=float,
    earlier_usd=float,
    exposure_usd=float,
    credit_limit_usd=float,
    status=str,
    reason=str,
)

# A Direct Sale or a secondary trade.
TRADES = ResultTable(
    "trades",
    sequence=int,
    trade=str,
    type=str,
    after=str,
    seller=str,
    buyer=str,
    source=str,
    sink=str,
    hours=str,
    start=str,
    end=str,
    mw=float,
    price=float,
    amount_usd=float,
    exposure_usd=float,
    primary_holder=str,
    reason=str,
)

# --- The month reported ---

# A holding that is valid in the month.
HOLDINGS = ResultTable(
    "holdings",
    holding=str,
    holder=str,
    beneficiary=str,
    kind=str,
    source=str,
    sink=str,
    peak_mw=float,
    off_peak_mw=float,
)

# The flow that the month's holdings put on an interface in one class of hours.
INTERFACE_LOADING = ResultTable(
    "interface_loading",
    interface=str,
    hours=str,
    grandfathered_mw=float,
    unsold_mw=float,
    purchased_mw=float,
    flow_mw=float,
    limit_mw=float,
    loading_share=float,
)

# --- Settlement (9.2, 9.6) ---

# A holder's dollars of one kind in one round. A positive amount is paid to the holder.
SETTLEMENT = ResultTable("settlement", **_ROUND, holder=str, kind=str, mw=float, amount_usd=float)

# What buyers pay in a round, what sellers get, and what remains.
ROUND_REVENUE = ResultTable(
    "round_revenue", **_ROUND, bills_usd=float, seller_payments_usd=float, remaining_usd=float
)

# One buyer's bill in one round.
BUYER_BILLS = ResultTable("buyer_bills", **_ROUND, holder=str, awarded_mw=float, amount_usd=float)

# The payment to one seller in one round.
SELLER_PAYMENTS = ResultTable(
    "seller_payments", **_ROUND, holder=str, sold_mw=float, amount_usd=float
)

# One owner's part, through one interface, of what remains of a round.
OWNER_REVENUE = ResultTable(
    "owner_revenue",
    **_ROUND,
    remaining_usd=float,
    interface=str,
    congestion_usd=float,
    interface_share=float,
    interface_usd=float,
    holder=str,
    mw_miles=float,
    owner_share=float,
    amount_usd=float,
)

# --- Postings (9.2, 9.8) ---

# A location's average LBMP components in a past Capability Period.
POSTED_LBMPS = ResultTable(
    "posted_lbmps",
    auction=str,
    period=str,
    hours=str,
    location=str,
    months=int,
    congestion_price=float,
    losses_price=float,
)

# The hours that an interface's flow spent in one band of MW in a past Capability Period.
POSTED_FLOWS = ResultTable(
    "posted_flows",
    auction=str,
    period=str,
    hours=str,
    interface=str,
    from_mw=float,
    to_mw=float,
    hour_count=int,
)

# The hours in which a facility was constrained in a past Capability Period.
POSTED_CONSTRAINED_HOURS = ResultTable(
    "posted_constrained_hours",
    auction=str,
    period=str,
    hours=str,
    facility=str,
    constrained_hours=float,
)

# An interface's transfer capability in one part of an auction's term.
POSTED_CAPABILITIES = ResultTable(
    "posted_capabilities",
    auction=str,
    period=str,
    interface=str,
    limit_mw=float,
    reverse_limit_mw=float,
    study_flow_mw=float,
)

# A winning bid, without its Bid Price.
POSTED_AWARDS = ResultTable(
    "posted_awards",
    **_ROUND,
    bidder=str,
    source=str,
    sink=str,
    start=str,
    end=str,
    awarded_mw=float,
    price=float,
)

# A bid that is no longer secret, under its bidder's alias.
POSTED_BIDS = ResultTable(
    "posted_bids",
    **_ROUND,
    alias=str,
    source=str,
    sink=str,
    start=str,
    end=str,
    bid_mw=float,
    bid_price=float,
)

ALL_TABLES = (
    REDUCTION,
    REDUCTION_CONSTRAINTS,
    LEDGER,
    SKIPPED_CONTINGENCIES,
    KEPT_CLOSED,
    RESIDUAL_CAPACITY,
    RESIDUAL_TCCS,
    RESIDUAL_CUTS,
    ROUNDS,
    AWARDS,
    SALES,
    PRICES,
    CONSTRAINTS,
    POWER_FLOWS,
    RAISED_LIMITS,
    OVERLOADS,
    INTERFACE_VALUES,
    AUDIT,
    SUBMISSIONS,
    TRADES,
    HOLDINGS,
    INTERFACE_LOADING,
    SETTLEMENT,
    ROUND_REVENUE,
    BUYER_BILLS,
    SELLER_PAYMENTS,
    OWNER_REVENUE,
    POSTED_LBMPS,
    POSTED_FLOWS,
    POSTED_CONSTRAINED_HOURS,
    POSTED_CAPABILITIES,
    POSTED_AWARDS,
    POSTED_BIDS,
)
