"""How the project reads each point that the ICAP tariff leaves open."""

from collections.abc import Callable

from arr_core.engine.readings import Reading, Results


def _has(table: str) -> Callable[[Results], int]:
    return lambda run: len(run.table(table))


def _mitigated(run: Results) -> bool:
    return any(unit.mitigated for unit in run.inputs.units.values())


def _charged_in(run: Results, locality: str) -> bool:
    return bool(run.table("charges")["area"].isin(run.inputs.tree.inside(locality)).any())


def _city_charged(run: Results) -> bool:
    return _charged_in(run, run.inputs.city)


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
        True: "It is the higher of its own and that of the area around it.",
        False: "Each area's auction pays its own price and counts only what it bought.",
    },
    outside=True,
)
DEMAND_CURVE = Reading(
    section="2.38a1",
    point="The Demand Curve",
    text="It has the reference price at the requirement, falls in a straight line to 0 at the "
    "zero crossing, and never exceeds its highest price. It buys nothing past the crossing.",
    outside=True,
)
TO_UCAP = Reading(
    section="5.10, 5.11.4",
    point="From ICAP to UCAP",
    text="A UCAP requirement is peak × ratio × (1 − derating). A price in ICAP terms is "
    "divided by (1 − derating), or by (1 − price_derating) where the study gives one.",
    outside=True,
)

POSTED_PRICES = Reading(
    section="5.14.1(a)",
    point="A posted price in an outlook",
    text="It is read back on the curve as it stood before any scenario's changes. The supply that "
    "it implies holds for the later months of that season, until another is given.",
    applies=lambda run: run.inputs.outlook_areas and len(run.inputs.posted_prices),
)

OUTLOOK_BILLS = Reading(
    section="5.11.1, 5.14.1",
    point="Bills in an outlook",
    text="An LSE's share of an area is its load there ÷ the area's peak. It buys that share of all "
    "the supply, less its contracts. A supplier sells what it has not contracted at its area's "
    "price, with no cap. In a shortage, LSEs that are not listed hold only what listed suppliers "
    "sold them, and charges are rebated as in a full study, without interest.",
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
        text="It counts for the state alone and is paid the statewide price. The cheapest offers "
        "take the room that earlier sales left under a limit. Capacity deliverable to UDRs counts "
        "in their Locality and against no limit.",
        outside=True,
        applies=lambda run: len(run.inputs.external_areas),
    ),
    Reading(
        section="5.10",
        point="A derated import",
        key="derated_import",
        choices={
            "keeps_room": "All that it has sold counts against the external limits.",
            "frees_room": "If the derating is found before the spot auction, only what it may "
            "supply counts, from the Monthly Auctions on.",
        },
        applies=lambda run: any(
            name in run.inputs.units and run.inputs.units[name].source
            for name in run.inputs.deratings["resource"]
        ),
    ),
    Reading(
        section="5.11.1",
        point="A customer who leaves the district",
        text="Its LSE is relieved from the next month, since capacity is traded by the month. If "
        "the LSE then carries too little load, the rest comes off the shifts that it is still "
        "paying for, latest first.",
        applies=lambda run: (run.inputs.load_shifts["to_lse"] == "").any(),
    ),
    Reading(
        section="5.11.2",
        point="A contract that is not certified",
        text="It meets no requirement, and still commits the resource.",
        applies=lambda run: not run.inputs.bilaterals["certified"].all(),
    ),
    Reading(
        section="5.11.3",
        point="When a shifted load's requirement moves",
        text="It moves when the daily payment ends, in the month after the next Monthly Auction "
        "is held, so that no day is paid twice. Each month's days are paid at that month's spot "
        "prices.",
        applies=lambda run: (run.inputs.load_shifts["to_lse"] != "").any(),
    ),
    Reading(
        section="5.11.4",
        point="Price caps",
        text="A buyer gets a pro rata slice of the resources that filled its area's bids, and "
        "each MW keeps its cap through every resale. An annual cap is a twelfth in each month, "
        "rounded down to the cent. An offer above its cap competes at its own price.",
        applies=_mitigated,
    ),
    Reading(
        section="5.13",
        point="When an auction is held",
        text="Auctions clear in the order of their dates, and know only the load shifts and "
        "qualifications up to that day. One with no date is held as late as the tariff allows: "
        "before its month, no later than an auction that must follow it, and for the Capability "
        "Period Auction 30 days before the period.",
        applies=_has("phases"),
    ),
    Reading(
        section="5.13.1",
        point="Mitigated capacity that is neither sold nor offered",
        text="The text gives no remedy.",
        key="must_offer",
        choices={
            "report": "It is reported and stays out of the spot auction.",
            "enter": "It is reported and entered in the spot auction at a price of 0.",
        },
        applies=_mitigated,
    ),
    Reading(
        section="5.13.2, 5.13.3",
        point="The gate for mitigated capacity",
        text="Resold or not, it joins the second phase only if each City LSE holds its own "
        "In-City requirement in every month traded.",
        applies=lambda run: len(run.table("phases")) and _mitigated(run),
    ),
    Reading(
        section="5.13.2, 5.13.3",
        point="The buyers' cap in the second phase",
        text="It applies to mitigated capacity only. The text names nobody to fund the gap between "
        "what buyers pay and generators get, so that is a line of its own against the ISO.",
        applies=lambda run: len(run.table("phases")) and _mitigated(run),
    ),
    Reading(
        section="5.13.4",
        point="Awards in a two-sided auction",
        text="Each phase maximises bid value less offer cost, and a Monthly Auction clears each "
        "month apart. Among equally good awards it takes the least Σ unfilled MW² ÷ MW, which "
        "trades the most and shares equal prices pro rata as far as locations allow.",
        outside=True,
        applies=_has("phases"),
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
        applies=_has("phases"),
    ),
    Reading(
        section="5.14.1(a)",
        point="Clearing the spot auction",
        text="Capacity already held is supply at any price. The innermost area clears first, and "
        "offers what it leaves to the area around it. Equal offers share pro rata. LSEs buy their "
        "share of all that clears, and any holder's surplus is sold at the spot price.",
    ),
    PRICE_FLOOR,
    POSTED_PRICES,
    OUTLOOK_BILLS,
    Reading(
        section="5.14.1(a)",
        point="Mitigated generators outside the City's spot auction",
        text="The cap holds in the City's auction, and for a reseller in every auction. What it "
        "keeps from a seller is the Excess Amount.",
        key="mitigated_outside_city",
        choices={
            "clearing_price": "A generator gets the clearing price on what an enclosing area buys.",
            "cap": "A generator gets at most its cap on what an enclosing area buys.",
        },
        applies=_mitigated,
    ),
    Reading(
        section="5.14.1(a)",
        point="A resale that does not clear",
        text="The seller keeps as much of it as its own requirements need, dearest first, and "
        "those MW are supply at any price.",
        applies=lambda run: (run.table("sales").query("phase == 0")["resale"]).any(),
    ),
    Reading(
        section="5.14.1(b)",
        point="Who bears a shortage",
        text="Capacity in a Locality counts for every area around it. Those who still lack "
        "capacity after their purchases in inner areas share the shortage in proportion. MW "
        "that a holder needs for an area go on counting there for it, though a Locality's LSEs buy "
        "them. Any rest of the shortage falls on the buyers who lack capacity without those MW. A "
        "MW is charged once.",
        applies=_has("charges"),
    ),
    Reading(
        section="5.14.1(b)",
        point="A month's deficiency charge",
        text="The blank UCAP charges are the ICAP charges ÷ (1 − derating).",
        key="monthly_charge_divisor",
        choices={
            12: "A month costs a twelfth of the charge, as this section says.",
            6: "A month costs a sixth of the charge, as in 5.14.2.",
        },
        applies=_has("charges"),
    ),
    Reading(
        section="5.14.1(b)",
        point="Purchases after the spot auction",
        text="The ISO buys cheapest first, from resources that qualified too late for the auction "
        "and up to what they may supply. It pays the least of the offer, the charge and any cap, "
        "for the days from qualifying.",
        key="post_spot_above_charge",
        choices={
            "bought_at_charge": "An offer above the deficiency charge is bought at the charge.",
            "declined": "An offer above the deficiency charge is declined.",
        },
        applies=_has("post_spot_purchases"),
    ),
    Reading(
        section="5.14.2",
        point="What a derated resource may sell",
        text="A derating found before the spot auction limits offers in that auction and in the "
        "Monthly Auctions. Sales for the whole Capability Period stand, and make the supplier "
        "deficient.",
        applies=_has("supplier_deficiencies"),
    ),
    Reading(
        section="5.14.2",
        point="MW that cannot be bought for a deficient supplier",
        text="Oversold MW leave the spot supply, and the supplier buys back at the spot price what "
        "it has not covered. If found after that auction, they pay the monthly deficiency charge.",
        key="unbought_supplier_mw",
        choices={
            "deficiency_charge": "What the auction cannot buy pays the monthly deficiency charge.",
            "clearing_price": "What the auction cannot buy pays the spot price, and is not bought "
            "after it.",
        },
        applies=_has("supplier_deficiencies"),
    ),
    Reading(
        section="5.14.2",
        point="An external supplier's failure to deliver",
        text="It pays for its share of the hours in each month that it sold. Every day has 24 "
        "hours, and MW already deficient through a derating are not charged again. A failure "
        "ends with the term for which the capacity was certified, be it a contract's, the "
        "Capability Period or a month, even if no next delivery is recorded.",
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
        text="It is short in a month if what cleared, less the MW of suppliers found deficient "
        "after the auction, is below its requirement. A supplier's charges belong to the area "
        "where its resource counts.",
        applies=lambda run: _city_charged(run) or _charged_in(run, run.inputs.island),
    ),
    Reading(
        section="5.14.3(b)(i)",
        point="When New York City's charges are rebated",
        key="city_rebate",
        choices={
            "when_short": "Only charges for a month in which the City is short are rebated. The "
            "others go to Schedule 1.",
            "always": "They are rebated even if the City meets its requirement.",
        },
        applies=_city_charged,
    ),
    Reading(
        section="5.14.3(b)(i)",
        point="A Load-gaining LSE's rebate",
        text="It gets back the charge above a benchmark, on its deficient MW up to the In-City "
        "requirement gained since the first month. The benchmark is the average In-City price, by "
        "MW, of the month's purchases in the Capability Period Auction and the first Monthly "
        "Auction, and of the first month's spot purchases and LSE charges.",
        applies=lambda run: (run.table("pools")["rule"] == "city_later_month").any(),
    ),
    Reading(
        section="5.14.3(b)(i)",
        point="The City's rebates in an eight-month winter",
        key="last_city_rebate_month",
        choices={
            6: "They stop with the sixth month, and later charges go to Schedule 1.",
            8: "They last the whole period.",
        },
        applies=lambda run: _city_charged(run) and len(run.inputs.period.months) > 6,
    ),
    Reading(
        section="5.14.3(b)(ii)",
        point="When Long Island's charges are rebated",
        key="island_rebate",
        choices={
            "when_short": "Only charges for a month in which Long Island is short are rebated. The "
            "others go to Schedule 1.",
            "always": "They are rebated even if Long Island meets its requirement.",
        },
        applies=lambda run: _charged_in(run, run.inputs.island),
    ),
    Reading(
        section="5.14.3(b)",
        point="After a Locality's rebates end",
        text="They end for good with the second of two summers in a row that have a surplus "
        "forecast.",
        key="after_rebates_end",
        choices={
            "schedule_1": "Its unspent charges then go to Schedule 1.",
            "section_5_15": "Its unspent charges then go to the City's LSEs.",
        },
        applies=lambda run: any(rule.startswith("ended") for rule in run.table("pools")["rule"]),
    ),
    Reading(
        section="5.14.3, 5.15",
        point="Interest",
        text="It is simple, at the study's rate for 365 days, from collection to the first day of "
        "the next month. Money for Schedule 1 earns it too, and the ISO pays it.",
        applies=_has("pools"),
    ),
    Reading(
        section="5.13 to 5.15",
        point="Rounding",
        text="Prices are rounded to the cent. Each auction's bill and each rebate is rounded by "
        "largest remainders, so a month adds up to exactly zero.",
    ),
)
READING_BY_KEY = {reading.key: reading for reading in READINGS if reading.key}
