"""The readings that every transmission auction shares, as a report lists them."""

from arr_core.engine.readings import Reading, Results


def _cleared(run: Results) -> bool:
    return len(run.table("awards")) > 0


AUCTION_READINGS: tuple[Reading, ...] = (
    Reading(
        section="Auctions",
        point="Rights already held",
        text="Rights won earlier for the same hours load the network in the months that they "
        "cover. A new award must fit in every month of its term. If the rights held already exceed "
        "the share of a limit that is on offer, the limit rises to their flow.",
        applies=_cleared,
    ),
    Reading(
        section="Auctions",
        point="Who pays sellers",
        text="Sellers are paid only from what buyers pay. An FTR that is offered counts as held "
        "until it is sold, so selling it can make room under a limit that rose. TCC offers sell "
        "only the MW that make room under the limit itself, with or without a reserve price. They "
        "are cut pro rata to that, and their holders keep the rest.",
        applies=_cleared,
    ),
    Reading(
        section="Auctions",
        point="Ties",
        text="Equal bids share pro rata. In general, where several sets of awards have the same "
        "value, the one with the least Σ award² ÷ bid MW is taken.",
        applies=_cleared,
    ),
    Reading(
        section="Auctions",
        point="Prices that are not unique",
        text="Where several sets of prices support the awards, net revenue decides, then what "
        "buyers pay, then the least Σ shadow price² ÷ months.",
        key="auctions.*.price_rule",
        choices={
            "most_revenue": "The most revenue is taken: the lowest winning bid sets the price.",
            "least_revenue": "The least revenue is taken: the best losing bid sets the price.",
        },
        applies=_cleared,
    ),
    Reading(
        section="Money",
        point="Rounding",
        text="Location prices are rounded to the cent, which moves a path's price by at most a "
        "cent over its whole term. Amounts are whole cents, split by largest remainders. Where the "
        "nearest cents would pay out more than comes in, some are rounded the other way.",
    ),
)
