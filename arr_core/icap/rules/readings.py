"""How the project reads each point that the ICAP tariff leaves open."""

from arr_core.engine.readings import Reading, Results

# Each of these functions says whether a run relied on a reading.


def _has_two_sided_auction(run: Results) -> bool:
    return len(run.table("phases")) > 0


def _has_mitigated_unit(run: Results) -> bool:
    return any(unit.mitigated for unit in run.inputs.units.values())


def _has_mitigated_unit_in_two_sided_auction(run: Results) -> bool:
    return _has_two_sided_auction(run) and _has_mitigated_unit(run)


def _has_derated_import(run: Results) -> bool:
    units = run.inputs.units
    return any(name in units and units[name].source for name in run.inputs.deratings["resource"])


def _has_spot_resale(run: Results) -> bool:
    sales = run.table("sales")
    return bool(sales["resale"][sales["phase"] == 0].any())


def _has_derating(run: Results) -> bool:
    return len(run.table("supplier_deficiencies")) > 0


def _has_charges(run: Results) -> bool:
    return len(run.table("charges")) > 0


def _has_charges_in(run: Results, locality: str) -> bool:
    return bool(run.table("charges")["area"].isin(run.inputs.tree.inside(locality)).any())


def _has_city_charges(run: Results) -> bool:
    return _has_charges_in(run, run.inputs.city)


def _has_island_charges(run: Results) -> bool:
    return _has_charges_in(run, run.inputs.island)


CALENDAR = Reading(
    section="2.17",
    point="Capability Periods",
    text="Winter is the months between two summers.",
    key="calendar",
    choices={
        "tariff": "Summer is June to September, and begins in May in 2003.",
        "current": "Summer is May to October, as the market is run, which is outside the text.",
    },
)
PRICE_FLOOR = Reading(
    section="5.14.1(a)",
    point="A Locality's spot price",
    key="enclosing_price_floor",
    choices={
        True: "A Locality's price is the higher of its own and that of the area around it.",
        False: "Each area's auction pays its own price and counts only what it bought.",
    },
    outside=True,
)
DEMAND_CURVE = Reading(
    section="2.38a1",
    point="The Demand Curve",
    text="The curve gives the reference price at the requirement, and falls in a straight line to "
    "0 at the zero crossing. It never exceeds its highest price, and buys nothing past the "
    "crossing.",
    outside=True,
)
TO_UCAP = Reading(
    section="5.10, 5.11.4",
    point="From ICAP to UCAP",
    text="A UCAP requirement is peak × ratio × (1 − derating). A price in ICAP terms is divided "
    "by (1 − derating). The study may give a separate derating for prices.",
    outside=True,
)

POSTED_PRICES = Reading(
    section="5.14.1(a)",
    point="A posted price in an outlook",
    text="A posted price is read back to a supply on the Demand Curve, as the curve stood before "
    "any scenario's changes. That supply holds for the rest of the season, until the study gives "
    "another price or total.",
    applies=lambda run: run.inputs.outlook_areas and len(run.inputs.posted_prices),
)

OUTLOOK_BILLS = Reading(
    section="5.11.1, 5.14.1",
    point="Bills in an outlook",
    text="An LSE's share of an area is its load there ÷ the area's peak. It buys that share of "
    "all the supply, less its contracts. A supplier sells what it has not contracted at its "
    "area's price, with no cap. In a shortage, the LSEs that the study does not list are taken to "
    "hold only what listed suppliers sold them. Charges are rebated as in a full study, but "
    "without interest.",
    applies=lambda run: run.inputs.outlook_areas,
)

OUTLOOK_READINGS = (CALENDAR, DEMAND_CURVE, TO_UCAP, PRICE_FLOOR, POSTED_PRICES, OUTLOOK_BILLS)
READINGS = (
    CALENDAR,
    DEMAND_CURVE,
    TO_UCAP,
    Reading(
        section="5.10, 5.11.4",
        point="External capacity",
        text="An import counts only toward the statewide requirement, and is paid the statewide "
        "price. Under an external limit, the cheapest offers take the room that earlier sales "
        "left. Capacity that is deliverable to UDRs counts in their Locality, and against no "
        "limit.",
        outside=True,
        applies=lambda run: len(run.inputs.external_areas),
    ),
    Reading(
        section="5.10",
        point="A derated import",
        key="derated_import",
        choices={
            "keeps_room": "All that a derated import has sold counts against the external limits.",
            "frees_room": "If the derating is found before the spot auction, only what it may "
            "supply counts, from the Monthly Auctions on.",
        },
        applies=_has_derated_import,
    ),
    Reading(
        section="5.11.1",
        point="A customer who leaves the district",
        text="The customer's LSE is relieved from the next month, since capacity is traded by the "
        "month. If the customer's requirement has not yet moved to that LSE, the MW come off the "
        "shifts that the LSE is still paying for, latest first.",
        applies=lambda run: (run.inputs.load_shifts["to_lse"] == "").any(),
    ),
    Reading(
        section="5.11.2",
        point="A contract that is not certified",
        text="The contract counts toward no requirement, but the resource cannot sell those MW "
        "again.",
        applies=lambda run: not run.inputs.bilaterals["certified"].all(),
    ),
    Reading(
        section="5.11.3",
        point="When a shifted load's requirement moves",
        text="The requirement moves in the month after the next Monthly Auction is held. The "
        "gaining LSE's daily payment ends then too, so no day is paid twice. Each day is paid at "
        "its own month's spot prices.",
        applies=lambda run: (run.inputs.load_shifts["to_lse"] != "").any(),
    ),
    Reading(
        section="5.11.4",
        point="Price caps",
        text="A buyer gets a pro rata slice of the resources that filled its area's bids, and "
        "each MW keeps its cap through every resale. A twelfth of an annual cap applies in each "
        "month, rounded down to the cent. An offer above its cap competes at its own price.",
        applies=_has_mitigated_unit,
    ),
    Reading(
        section="5.13",
        point="When an auction is held",
        text="Auctions clear in date order, and each knows only the load shifts and "
        "qualifications up to its day. An auction with no date is held as late as the tariff "
        "allows: before its month, and no later than an auction that must follow it. The "
        "Capability Period Auction is also 30 days before the period.",
        applies=_has_two_sided_auction,
    ),
    Reading(
        section="5.13.1",
        point="Mitigated capacity that is neither sold nor offered",
        text="The tariff requires such capacity to be offered, but gives no remedy if it is not.",
        key="must_offer",
        choices={
            "report": "The run warns of it, and leaves it out of the spot auction.",
            "enter": "The run warns of it, and enters it in the spot auction at a price of 0.",
        },
        applies=_has_mitigated_unit,
    ),
    Reading(
        section="5.13.2, 5.13.3",
        point="The gate for mitigated capacity",
        text="Mitigated capacity, resold or not, joins the second phase only if each City LSE "
        "holds its own In-City requirement in every month traded.",
        applies=_has_mitigated_unit_in_two_sided_auction,
    ),
    Reading(
        section="5.13.2, 5.13.3",
        point="The buyers' cap in the second phase",
        text="Buyers pay no more than the cap, but only on mitigated capacity. Its generators get "
        "the full price. The tariff names nobody to fund that gap, so it is shown as a separate "
        "line against the ISO.",
        applies=_has_mitigated_unit_in_two_sided_auction,
    ),
    Reading(
        section="5.13.4",
        point="Awards in a two-sided auction",
        text="Each phase maximises bid value less offer cost, and a Monthly Auction clears each "
        "month separately. If several sets of awards are equally good, the one that trades the "
        "most is taken, and equal prices share pro rata as far as locations allow. Exactly, it is "
        "the one with the least Σ unfilled MW² ÷ MW.",
        outside=True,
        applies=_has_two_sided_auction,
    ),
    Reading(
        section="5.13.4",
        point="Prices in a two-sided auction",
        text="A Locality's price is at least that of the area around it. The report marks a price "
        "that was not the only one possible.",
        key="auctions.*.price_rule",
        choices={
            "highest": "The highest prices that support the awards are taken.",
            "lowest": "The lowest prices that support the awards are taken.",
        },
        outside=True,
        applies=_has_two_sided_auction,
    ),
    Reading(
        section="5.14.1(a)",
        point="Clearing the spot auction",
        text="Capacity already held counts as supply at any price. The innermost area clears "
        "first, and its unsold offers go on to the area around it. Equal offers share pro rata. "
        "Each LSE buys its share of all that clears, and any holder's surplus is sold at the spot "
        "price.",
    ),
    PRICE_FLOOR,
    POSTED_PRICES,
    OUTLOOK_BILLS,
    Reading(
        section="5.14.1(a)",
        point="Mitigated generators outside the City's spot auction",
        text="A cap binds a generator in the City's auction, and a reseller in every auction. "
        "What caps keep from sellers is the Excess Amount.",
        key="mitigated_outside_city",
        choices={
            "clearing_price": "A generator gets the clearing price on what an enclosing area buys.",
            "cap": "A generator gets at most its cap on what an enclosing area buys.",
        },
        applies=_has_mitigated_unit,
    ),
    Reading(
        section="5.14.1(a)",
        point="A resale that does not clear",
        text="The seller keeps as much of the resale as its own requirements need, dearest first. "
        "Those MW then count as supply at any price.",
        applies=_has_spot_resale,
    ),
    Reading(
        section="5.14.1(b)",
        point="Who bears a shortage",
        text="Capacity in a Locality counts toward every area around it. An area's shortage is "
        "shared in proportion among those who still lack capacity after their purchases in inner "
        "areas. A holder that sells a Locality's capacity, but needs it statewide, may still "
        "count it statewide. Any shortage that is left over falls on the buyers who would lack "
        "capacity without those MW. No MW is charged twice.",
        applies=_has_charges,
    ),
    Reading(
        section="5.14.1(b)",
        point="A month's deficiency charge",
        text="The tariff leaves its UCAP charges blank, so they are taken as the ICAP charges ÷ "
        "(1 − derating).",
        key="monthly_charge_divisor",
        choices={
            12: "A month costs a twelfth of the charge, as this section says.",
            6: "A month costs a sixth of the charge, as in 5.14.2.",
        },
        applies=_has_charges,
    ),
    Reading(
        section="5.14.1(b)",
        point="Purchases after the spot auction",
        text="The ISO buys cheapest first, from resources that qualified too late for the "
        "auction, up to what they may supply. It pays the least of the offer, the deficiency "
        "charge and any cap, for the days from when the resource qualified.",
        key="post_spot_above_charge",
        choices={
            "bought_at_charge": "An offer above the deficiency charge is bought at the charge.",
            "declined": "An offer above the deficiency charge is declined.",
        },
        applies=lambda run: len(run.table("post_spot_purchases")),
    ),
    Reading(
        section="5.14.2",
        point="What a derated resource may sell",
        text="A derating found before the spot auction limits the resource's offers in that "
        "auction and in the Monthly Auctions. What it sold for the whole Capability Period "
        "stands, and can make the supplier deficient.",
        applies=_has_derating,
    ),
    Reading(
        section="5.14.2",
        point="MW that cannot be bought for a deficient supplier",
        text="Oversold MW leave the spot supply, and the supplier buys back at the spot price "
        "those that it has not covered. On MW found oversold after that auction, it pays the "
        "monthly deficiency charge.",
        key="unbought_supplier_mw",
        choices={
            "deficiency_charge": "What the auction cannot buy pays the monthly deficiency charge.",
            "clearing_price": "What the auction cannot buy pays the spot price, and is not bought "
            "after it.",
        },
        applies=_has_derating,
    ),
    Reading(
        section="5.14.2",
        point="An external supplier's failure to deliver",
        text="In each month that it sold, the supplier pays for the share of the hours in which "
        "it failed. Every day has 24 hours. MW that a derating has already made deficient are not "
        "charged again. Even with no next delivery, a failure ends with the term for which the "
        "capacity was certified: a contract's term, the Capability Period or a month.",
        key="external_charge_divisor",
        choices={
            6: "A whole month costs a sixth of the charge, as this section says.",
            12: "A whole month costs a twelfth of the charge, as in 5.14.1(b).",
        },
        applies=lambda run: run.table("charges")["hours"].notna().any(),
    ),
    Reading(
        section="5.14.3(b)",
        point="A Locality that is short",
        text="A Locality is short in a month if what cleared, less the MW of suppliers found "
        "deficient after the auction, is below its requirement. A supplier's charges belong to "
        "the area where its resource counts.",
        applies=lambda run: _has_city_charges(run) or _has_island_charges(run),
    ),
    Reading(
        section="5.14.3(b)(i)",
        point="When New York City's charges are rebated",
        key="city_rebate",
        choices={
            "when_short": "Only charges for a month in which the City is short are rebated. The "
            "others go to Schedule 1.",
            "always": "The City's charges are rebated even if it meets its requirement.",
        },
        applies=_has_city_charges,
    ),
    Reading(
        section="5.14.3(b)(i)",
        point="A Load-gaining LSE's rebate",
        text="The LSE gets back the part of its charge above a benchmark price. It does so on its "
        "deficient MW, up to the In-City requirement that it has gained since the period's first "
        "month. The benchmark is an average of In-City prices, by MW. It covers the month's "
        "purchases in the Capability Period Auction and the first Monthly Auction, and the first "
        "month's spot purchases and LSE charges.",
        applies=lambda run: (run.table("pools")["rule"] == "city_later_month").any(),
    ),
    Reading(
        section="5.14.3(b)(i)",
        point="The City's rebates in an eight-month winter",
        key="last_city_rebate_month",
        choices={
            6: "Rebates stop after the sixth month, and later charges go to Schedule 1.",
            8: "Rebates last the whole period.",
        },
        applies=lambda run: _has_city_charges(run) and len(run.inputs.period.months) > 6,
    ),
    Reading(
        section="5.14.3(b)(ii)",
        point="When Long Island's charges are rebated",
        key="island_rebate",
        choices={
            "when_short": "Only charges for a month in which Long Island is short are rebated. The "
            "others go to Schedule 1.",
            "always": "Long Island's charges are rebated even if it meets its requirement.",
        },
        applies=_has_island_charges,
    ),
    Reading(
        section="5.14.3(b)",
        point="After a Locality's rebates end",
        text="Rebates end for good with the second of two summers in a row that have a surplus "
        "forecast.",
        key="after_rebates_end",
        choices={
            "schedule_1": "The Locality's unspent charges then go to Schedule 1.",
            "section_5_15": "The Locality's unspent charges then go to the City's LSEs.",
        },
        applies=lambda run: any(rule.startswith("ended") for rule in run.table("pools")["rule"]),
    ),
    Reading(
        section="5.14.3, 5.15",
        point="Interest",
        text="The ISO pays simple interest at the study's rate, on a year of 365 days, from "
        "collection to the first day of the next month. Money for Schedule 1 earns it too.",
        applies=lambda run: len(run.table("pools")),
    ),
    Reading(
        section="5.13 to 5.15",
        point="Rounding",
        text="Prices are rounded to the cent. Each auction's bill and each rebate is rounded by "
        "largest remainders, so a month adds up to exactly zero.",
    ),
)
READING_BY_KEY = {reading.key: reading for reading in READINGS if reading.key}
