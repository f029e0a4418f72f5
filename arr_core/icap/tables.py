"""The result tables of a NYISO ICAP study.

MW are Unforced Capacity (UCAP) unless they are load, and prices are $/kW-month of UCAP.
"""

from arr_core.engine.result_tables import ResultTable

# --- Requirements (5.10, 5.11) ---

# An area's requirement, Demand Curve and deficiency charge.
AREA_REQUIREMENTS = ResultTable(
    "area_requirements",
    area=str,
    parent=str,
    peak_mw=float,
    requirement_ratio=float,
    icap_mw=float,
    derating=float,
    requirement_mw=float,
    zero_mw=float,
    reference_price=float,
    max_price=float,
    icap_charge=float,
    deficiency_price=float,
    price_derating=float,
)

# An LSE's forecast load in one month, innermost area and Transmission District.
LSE_FORECASTS = ResultTable(
    "lse_forecasts", month=str, lse=str, area=str, district=str, load_mw=float
)

# An LSE's share of an area's requirement in one month. An area includes those inside it.
LSE_REQUIREMENTS = ResultTable(
    "lse_requirements",
    month=str,
    lse=str,
    area=str,
    load_mw=float,
    share=float,
    requirement_mw=float,
)

# A load shift. `effective` is the first month whose requirements reflect it.
SHIFT_DATES = ResultTable(
    "shift_dates",
    shift=str,
    date=str,
    area=str,
    district=str,
    from_lse=str,
    to_lse=str,
    peak_mw=float,
    effective=str,
)

# The load and the days of one month that a Load-gaining LSE pays the losing one for.
SHIFTED_LOADS = ResultTable(
    "shifted_loads",
    month=str,
    shift=str,
    date=str,
    effective=str,
    area=str,
    from_lse=str,
    to_lse=str,
    load_mw=float,
    days=int,
)

# A bilateral contract or self-supply, in one month.
CERTIFICATIONS = ResultTable(
    "certifications",
    month=str,
    holder=str,
    resource=str,
    area=str,
    kind=str,
    mw=float,
    certified=bool,
)

# --- The Capability Period Auction and the Monthly Auctions (5.13) ---

# What the City's LSEs lacked before each phase of an auction, in one month that it traded.
PHASES = ResultTable(
    "phases",
    month=str,
    auction=str,
    phased=bool,
    short_before_mw=float,
    short_after_mw=float,
    gate_open=bool,
)

# An area's price in one phase. It is `unique` if no other price supports the same awards.
FORWARD_PRICES = ResultTable(
    "forward_prices",
    month=str,
    auction=str,
    phase=int,
    area=str,
    sold_mw=float,
    bought_mw=float,
    price=float,
    unique=bool,
)

# The part of an offer that comes from one resource, in one phase or one area's spot auction.
# `phase` is 0 in a spot auction, and `market` is the outermost area that could buy. What is left
# unsold has another row in the next phase or area.
SALES = ResultTable(
    "sales",
    month=str,
    auction=str,
    phase=int,
    market=str,
    offer=str,
    seller=str,
    resource=str,
    area=str,
    resale=bool,
    offered_mw=float,
    barred_mw=float,
    barred_by=str,
    offer_price=float,
    price_cap=float,
    awarded_mw=float,
    clearing_price=float,
    paid_price=float,
)

# A bid and its award in one phase.
PURCHASES = ResultTable(
    "purchases",
    month=str,
    auction=str,
    phase=int,
    bid=str,
    buyer=str,
    area=str,
    bid_mw=float,
    bid_price=float,
    awarded_mw=float,
    mitigated_mw=float,
    clearing_price=float,
)

# The MW of one resource that a bid bought.
DELIVERIES = ResultTable(
    "deliveries",
    month=str,
    auction=str,
    phase=int,
    bid=str,
    buyer=str,
    resource=str,
    mw=float,
    price=float,
)

# --- The Spot Market Auction (5.14.1(a)) ---

# An area's spot auction in one month. `own_mw` and `own_price` are where its own curve cleared.
PERIOD_SPOT_PRICES = ResultTable(
    "period_spot_prices",
    month=str,
    auction=str,
    area=str,
    requirement_mw=float,
    held_mw=float,
    sold_mw=float,
    cleared_mw=float,
    own_mw=float,
    own_price=float,
    price=float,
    gate_open=bool,
)

# The same, for the month reported.
SPOT_PRICES = ResultTable("spot_prices", **PERIOD_SPOT_PRICES.types)

# An offer's award for the month reported, over all phases and areas.
AWARDS = ResultTable(
    "awards",
    month=str,
    auction=str,
    offer=str,
    seller=str,
    resource=str,
    area=str,
    resale=bool,
    offered_mw=float,
    offer_price=float,
    awarded_mw=float,
    clearing_price=float,
    paid_price=float,
    submitted_mw=float,
)

# The MW of one resource that a holder brings to a spot auction and does not offer there.
HOLDINGS = ResultTable("holdings", month=str, holder=str, resource=str, area=str, mw=float)

# What a holder owes, holds and buys in one area and month. `requirement_mw` and `obligation_mw`
# include inner areas. The other columns do not, so each MW is in one row and has one price.
POSITIONS = ResultTable(
    "positions",
    month=str,
    holder=str,
    area=str,
    requirement_mw=float,
    obligation_mw=float,
    due_mw=float,
    held_mw=float,
    oversold_mw=float,
    bought_mw=float,
    surplus_mw=float,
    deficient_mw=float,
)

# What a mitigated In-City unit had to offer in one spot auction, and what it did offer.
MUST_OFFER = ResultTable(
    "must_offer",
    month=str,
    resource=str,
    supplier=str,
    unsold_mw=float,
    offered_mw=float,
    missing_mw=float,
    entered=bool,
)

# An area's spot price in the month reported, with more or less supply in `changed_area`.
PRICE_SENSITIVITY = ResultTable(
    "price_sensitivity", changed_area=str, change_mw=float, area=str, base_price=float, price=float
)

# --- Deficiencies (5.14.1(b), 5.14.2) ---

# What a derated resource had sold for one month, against what it may supply.
SUPPLIER_DEFICIENCIES = ResultTable(
    "supplier_deficiencies",
    month=str,
    resource=str,
    supplier=str,
    area=str,
    cause=str,
    found=str,
    billed=str,
    committed_mw=float,
    authorized_mw=float,
    deficient_mw=float,
)

# A charge that is billed in `month` for `deficient_month`. An external supplier's is for `hours`.
CHARGES = ResultTable(
    "charges",
    month=str,
    deficient_month=str,
    holder=str,
    kind=str,
    area=str,
    resource=str,
    mw=float,
    price=float,
    hours=float,
)

# An offer made after a spot auction. If it is bought, `area` is the one whose deficiency it covers.
POST_SPOT_PURCHASES = ResultTable(
    "post_spot_purchases",
    month=str,
    offer=str,
    supplier=str,
    resource=str,
    area=str,
    status=str,
    offered_mw=float,
    offer_price=float,
    bought_mw=float,
    limit_price=float,
    paid_price=float,
    days=int,
)

# --- Settlement (5.11.3, 5.13 to 5.15) ---

# A holder's dollars of one kind for the month reported, positive when the holder is paid.
SETTLEMENT = ResultTable("settlement", month=str, holder=str, kind=str, amount_usd=float)

# One amount with its arithmetic, in any month. `rules/ledger.py` says how to read it.
LEDGER = ResultTable(
    "ledger",
    month=str,
    holder=str,
    kind=str,
    auction=str,
    area=str,
    item=str,
    section=str,
    mw=float,
    price=float,
    base_usd=float,
    part=float,
    whole=float,
    rounding_usd=float,
    amount_usd=float,
)

# Money that the ISO holds for a month: an auction's Excess Amount, or an area's charges.
POOLS = ResultTable(
    "pools",
    month=str,
    rule=str,
    auction=str,
    area=str,
    collected_usd=float,
    spent_usd=float,
    left_usd=float,
    days=int,
    interest_usd=float,
)

# In-City purchases that count toward the benchmark price for gained load.
REBATE_BENCHMARKS = ResultTable("rebate_benchmarks", month=str, source=str, mw=float, price=float)

# What a Load-gaining LSE may have back of its deficiency charge for one month.
LOAD_GAIN_CLAIMS = ResultTable(
    "load_gain_claims",
    month=str,
    lse=str,
    area=str,
    gained_mw=float,
    deficient_mw=float,
    charge_price=float,
    benchmark_price=float,
    claim_usd=float,
)

# --- An outlook from area totals. It also has `SETTLEMENT`, `LEDGER` and `POSITIONS` ---

# An area's Demand Curve, supply and price in one month.
OUTLOOK = ResultTable(
    "outlook",
    month=str,
    area=str,
    parent=str,
    peak_mw=float,
    requirement_ratio=float,
    derating=float,
    price_derating=float,
    requirement_mw=float,
    zero_mw=float,
    reference_price=float,
    max_price=float,
    base_mw=float,
    base_from=str,
    change_mw=float,
    supply_mw=float,
    own_price=float,
    price=float,
    set_by=str,
    retire_mw=float,
    enter_mw=float,
)

# An area's price in the month reported. `set_by` is the area whose curve gives it.
OUTLOOK_SPOT_PRICES = ResultTable(
    "spot_prices",
    month=str,
    area=str,
    requirement_mw=float,
    cleared_mw=float,
    own_price=float,
    price=float,
    set_by=str,
)

# An area's price in the month reported, if `change_mw` enter or retire in `changed_area`.
PRICE_STEPS = ResultTable(
    "price_steps", changed_area=str, change_mw=float, area=str, price=float, set_by=str
)

# A posted price and the supply that it implies, beside the outlook's own supply and price.
IMPLIED_SUPPLY = ResultTable(
    "implied_supply",
    month=str,
    area=str,
    posted_price=float,
    bound=str,
    implied_mw=float,
    supply_mw=float,
    price=float,
)

# An outlook awards no offer, so this never has rows.
OUTLOOK_AWARDS = ResultTable(
    "awards", month=str, auction=str, offer=str, awarded_mw=float, paid_price=float
)

# A holder's dollars in one month of the season, if `change_mw` enter or retire in `changed_area`.
BILL_STEPS = ResultTable(
    "bill_steps", month=str, changed_area=str, change_mw=float, holder=str, amount_usd=float
)

# The dollars for 1 MW of peak load, or 1 MW of UCAP, in one area and month.
PER_MW = ResultTable("per_mw", month=str, holder=str, kind=str, area=str, amount_usd=float)

# The same, if `change_mw` enter or retire in `changed_area`.
PER_MW_STEPS = ResultTable(
    "per_mw_steps",
    month=str,
    changed_area=str,
    change_mw=float,
    holder=str,
    kind=str,
    area=str,
    amount_usd=float,
)

# --- The public `clear_spot` ---

# An area's price. `own_price` is where its own curve cleared.
CLEAR_SPOT_PRICES = ResultTable(
    "prices", area=str, requirement_mw=float, cleared_mw=float, own_price=float, price=float
)

# An offer and its award.
CLEAR_SPOT_AWARDS = ResultTable(
    "awards",
    offer=str,
    area=str,
    offered_mw=float,
    offer_price=float,
    awarded_mw=float,
    paid_price=float,
)
