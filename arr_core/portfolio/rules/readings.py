"""How rights are valued. The settlement rules are in documents that the project does not have."""

from typing import Any

from arr_core.engine.readings import Reading

TARIFF = (
    "none. The project does not have the ISOs' rules for settling these rights, so each rule of "
    "this report is a reading"
)
ABBREVIATIONS = {
    "ARR": "Auction Revenue Right",
    "FTR": "Financial Transmission Right",
    "LBMP": "Locational Based Marginal Price",
    "LMP": "Locational Marginal Price",
    "LSE": "Load-serving entity",
    "MW": "Megawatt",
    "NERC": "North American Electric Reliability Corporation",
    "TCC": "Transmission Congestion Contract",
}

COST_SPLIT = Reading(
    section="Cost",
    point="A month's part of the price",
    text="A right costs its MW times its price. A sale is a right of negative MW.",
    key="cost_split",
    choices={
        "days": "The months of a term share the cost by their days.",
        "hours": "The months of a term share the cost by their hours of the right's class.",
        "months": "The months of a term share the cost equally.",
    },
)
MARK_AT = Reading(
    section="Marks",
    point="Which auction marks an open month",
    text="An auction of that one month and class marks it, if it links the source to the sink. "
    "The ISO's own nodal prices come before those that awards imply. A right with no such mark, "
    "whose open months are exactly an auction's term, is marked at that auction, and its months "
    "share the mark as they share the cost. On-peak and off-peak prices add up to one for all "
    "hours.",
    key="mark_at",
    choices={
        "latest": "The last such auction is used, and a right that it does not link is unmarked.",
        "latest_linked": "Each right uses the last such auction that links its nodes.",
    },
    applies=lambda run: len(run.table("marks")) + len(run.table("unmarked")),
)


def _has_prices(run: Any) -> bool:
    return bool(run.inputs.months_with_prices)


READINGS = (
    COST_SPLIT,
    Reading(
        section="Cost",
        point="Which auctions count",
        text="Only those held by the end of the last month settled count, for rights as for "
        "marks. ISO-NE holds a month's auction in the month before, and the annual rounds in the "
        "December before their year. NYISO's are held on their posting dates.",
        outside=True,
        applies=lambda run: run.inputs.settings.results or run.inputs.settings.runs,
    ),
    Reading(
        section="Cost",
        point="Holders",
        text="ISO-NE's Customer ID is the holder, under its latest name in those auctions.",
        applies=lambda run: run.inputs.iso == "isone" and run.inputs.settings.results,
    ),
    Reading(
        section="Congestion",
        point="What a right earns",
        text="In each hour of its class, each MW earns the day-ahead congestion at the sink less "
        "that at the source. No shortfall in the ISO's congestion fund is taken off.",
        outside=True,
        applies=_has_prices,
    ),
    Reading(
        section="Congestion",
        point="ISO-NE's signs and hours",
        text="The congestion component is used as posted. On-peak is the hours ending 8 to 23, "
        "Monday to Friday, NERC holidays aside. The day on which clocks go back has the extra "
        "hour 02X, and the day on which they go forward has no hour ending 03.",
        outside=True,
        applies=lambda run: run.inputs.iso == "isone" and _has_prices(run),
    ),
    Reading(
        section="Congestion",
        point="NYISO's signs and hours",
        text="NYISO subtracts its posted congestion to reach the LBMP, so the sign is reversed. "
        "On-peak is 07:00 to 23:00, Monday to Friday, holidays included. A time stamp is the "
        "start of its hour: 01:00 comes twice in autumn, and 02:00 is skipped in spring.",
        outside=True,
        applies=lambda run: run.inputs.iso == "nyiso" and _has_prices(run),
    ),
    Reading(
        section="Congestion",
        point="The test of a file's sign",
        text="With its layout's sign, a file's energy component agrees between nodes within "
        "$0.05. A file that agrees only with the other sign is refused.",
        applies=lambda run: len(run.table("price_files")),
    ),
    Reading(
        section="Congestion",
        point="Averages",
        text="An average is multiplied by its period's hours of that class, clock changes "
        "included. Hourly prices come first, then a day's average, then a month's.",
        applies=lambda run: len(run.inputs.averages),
    ),
    Reading(
        section="Congestion",
        point="Missing prices",
        text="A right is not valued for a month in which its source or sink lacks a price in "
        "any hour of its class. That month's cost is left out of its profit too. Its whole "
        "days are shown as partial, outside the settled totals.",
        applies=lambda run: len(run.table("unvalued")),
    ),
    MARK_AT,
    Reading(
        section="Replay",
        point="Today's book",
        text="It is the rights of the first open month that has any, or else of the last month "
        "that has any. Each past month's prices are set against that month's cost.",
        applies=lambda run: len(run.table("replay")),
    ),
    Reading(
        section="ARR cover",
        point="An LSE's congestion cost",
        text="It is the LSE's load times its zone's congestion component, hour by hour. Load is "
        "flat within a class of hours. Where only a peak is known, it is the peak times "
        "`load_factor`.",
        applies=lambda run: len(run.table("arr_cover")),
    ),
)
