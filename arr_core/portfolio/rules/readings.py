"""The readings by which rights are valued.

The ISOs' own settlement rules are in documents that the project does not have. So a rule's
docstring cites a section of these readings, such as (Cost), in place of a tariff's.
"""

from typing import Any

from arr_core.engine.readings import Reading

TARIFF = (
    "none. The ISOs' rules for settling these rights were not available, so the appendix states "
    "each rule that this report assumes"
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
    text="An open month is marked at an auction that sold that month alone, in the right's class. "
    "The auction must link the source to the sink, by the ISO's own nodal prices or else by a "
    "chain of awards. A right with no monthly mark is marked at an auction whose term is exactly "
    "its open months, and they share the mark as they share the cost. The price for all hours is "
    "the on-peak price plus the off-peak price.",
    key="mark_at",
    choices={
        "latest": "Only the latest auction is used. A right that it does not link has no mark.",
        "latest_linked": "Each right uses the latest auction that links its source and sink.",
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
        text="Rights and marks come only from auctions held by the end of the last month settled. "
        "ISO-NE's monthly auction counts as held in the month before, and its annual rounds in "
        "the December before their year. A NYISO auction counts as held on its posting date.",
        outside=True,
        applies=lambda run: run.inputs.settings.results or run.inputs.settings.runs,
    ),
    Reading(
        section="Cost",
        point="Holders",
        text="Each of ISO-NE's Customer IDs is one holder. It goes by its latest name in the "
        "auctions that count.",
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
        text="The price less losses and congestion must be the same at every node, within $0.05. "
        "A file is refused if that holds only when the sign of its congestion is reversed.",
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
        text="Today's book is the rights held in the first open month that has any. If every right "
        "has ended, it is those of the last month that had any. What the book earns at each past "
        "month's prices is set against its own cost for that one month.",
        applies=lambda run: len(run.table("replay")),
    ),
    Reading(
        section="ARR cover",
        point="An LSE's congestion cost",
        text="The cost is the LSE's load times its zone's congestion component, hour by hour. "
        "Load is flat within a class of hours. Where only a peak is known, load is the peak times "
        "the study's load factor.",
        applies=lambda run: len(run.table("arr_cover")),
    ),
)
