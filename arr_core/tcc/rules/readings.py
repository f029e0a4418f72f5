"""How this project reads the points that Attachment M leaves open."""

from collections.abc import Callable

from arr_core.engine.auction.program import FLOOR_MULTIPLE
from arr_core.engine.auction.readings import AUCTION_READINGS
from arr_core.engine.network.readings import NETWORK_READINGS
from arr_core.engine.readings import Reading, Results


def _has(table: str) -> Callable[[Results], int]:
    return lambda run: len(run.table(table))


def _any(table: str, column: str, *values: object) -> Callable[[Results], bool]:
    return lambda run: run.table(table)[column].isin(values).any()


def _has_sub_auctions(run: Results) -> bool:
    return any(len(auction.parts) > 1 for auction in run.inputs.settings.auctions)


def _withholds(run: Results) -> bool:
    scaled = any(auction.capacity_share < 1 for auction in run.inputs.settings.auctions)
    return scaled or _has_sub_auctions(run)


def _has_residuals(run: Results) -> bool:
    return _any("ledger", "kind", "residual")(run) or len(run.table("residual_cuts")) > 0


STAGE_1_OFFERS = Reading(
    section="8.4, 9.1",
    point="A Stage 1 offer in an Initial Auction",
    key="stage_1_offers",
    choices={
        "carried": "It is sold in each round's share of the whole auction, so part of it passes to "
        "the shorter sub-auctions, where its reserve shrinks with the months. The months that "
        "those do not sell stay with the holder.",
        "own_sub_auction": "All of it is sold in the rounds of the sub-auction that it names.",
    },
    applies=_has_sub_auctions,
)
UNBOUGHT_OFFERS = Reading(
    section="9.1",
    point="An offer with no reserve and no buyer",
    key="unbought_offers",
    choices={
        "released": "It is sold at its path's price, even if that is 0.",
        "kept": "It sells only what buyers need, at a price of 0 or more. The rest stays with its "
        "holder.",
    },
    applies=_any("sales", "kind", "offer"),
)
NEGATIVE_ETCNL = Reading(
    section="8.1",
    point="ETCNL or a Residual TCC with a negative price",
    key="negative_etcnl",
    choices={
        "released": "It is released like the rest, and its owner pays that price.",
        "kept": "It sells only at a price of 0 or more, and otherwise its owner keeps it.",
    },
    applies=_any("sales", "kind", "etcnl", "residual"),
)
NEGATIVE_BIDS = Reading(
    section="9.2",
    point="A bid at a negative price",
    key="negative_bids",
    choices={
        "no_credit": "It needs no credit.",
        "at_size": "It counts against the limit at MW × the size of its price.",
    },
    applies=lambda run: len(run.inputs.participants),
)
INTERFACE_VALUES = Reading(
    section="9.2, Attachment N",
    point="The congestion value of an interface",
    key="interface_values",
    choices={
        "awards": "It is that of the round's awards.",
        "awards_less_sales": "It is that of the round's awards less that of its sales.",
    },
    outside=True,
    applies=lambda run: len(run.inputs.mw_miles) and run.inputs.owner_shares.empty,
)
READINGS: tuple[Reading, ...] = (
    *NETWORK_READINGS,
    *AUCTION_READINGS,
    Reading(
        section="1.0",
        point="Residual TCCs in the feasibility test",
        text="Each MW that is sold directly counts once, in the months that no earlier auction has "
        "sold. A sale that names no holding takes ETCNL first. One beyond the feasible allocation "
        "stands, with a warning, and the reduction makes room for it.",
        applies=lambda run: _has_residuals(run) and len(run.inputs.trades),
    ),
    Reading(
        section="2.0, 9.7",
        point="Capacity that is not on offer",
        text="It is withheld from buyers. Giving up a TCC needs only the line's real room the "
        "other way, so a limit on offer rises to the flow that the round's sales alone leave, and "
        "nobody pays to sell on an empty line.",
        applies=_withholds,
    ),
    Reading(
        section="2.0, 9.7",
        point="What an offer can sell",
        text="It is worked out for each period. Where a line might not sell whole, ETCNL, Residual "
        "TCCs and End-State offers that take the price are sold period by period. Any other offer "
        "sells the same MW in each of its periods, at most the least of their room.",
        applies=_any("sales", "basis", "cut_off", "no_room", "counterflow", "kept"),
    ),
    Reading(
        section="3.0",
        point="The reduction's objective",
        text="The printed formula is illegible. Every MW bids along one straight line, so the "
        "reduction maximises Σ MW × (A − A²/2), period by period.",
        applies=_has("reduction"),
    ),
    Reading(
        section="5.0",
        point="Residual capacity",
        text="It is at least 0, and is fixed from the study's first summer and winter, before any "
        "Direct Sale.",
        applies=_has("residual_capacity"),
    ),
    Reading(
        section="5.0",
        point="Residual TCCs that do not fit",
        text="Computed and typed ones are tested together in each Capability Period. Those that "
        "add to the constraint that needs the deepest cut lose one fraction, the others lose "
        "nothing, and the test is repeated.",
        applies=_has_residuals,
    ),
    Reading(
        section="1.0, 6.0",
        point="An owner's Grandfathered TCCs in the Secondary Market",
        text="Section 6.0 opens that market to every holder, and 1.0 keeps an owner to Direct "
        "Sales and auctions. Such a trade stands, with a warning.",
        applies=_any("trades", "type", "secondary"),
    ),
    Reading(
        section="6.0, 7.0",
        point="A buyer that does not become Primary Holder",
        text="The seller stays Primary Holder, and neither may offer those TCCs at auction. A "
        "trade's price is paid outside the ISO's settlement.",
        applies=_has("trades"),
    ),
    Reading(
        section="8.1, 8.4",
        point="ETCNL and Residual TCCs",
        text="All that is not sold directly goes to Stage 1, and its owner is paid as a seller. "
        "An offer cannot give it a reserve, a round or a term. Only what is left after the last "
        "Stage 1 round may be offered in Stage 2, and what is not offered does not count against "
        "a resale there.",
        applies=_any("sales", "kind", "etcnl", "residual"),
    ),
    NEGATIVE_ETCNL,
    Reading(
        section="8.4, 9.1",
        point="Sub-auctions",
        text="The scaling factor carries across them. A Stage 2 before the last one leaves the "
        "later ones their share of the room with which the auction opened, on every limit that "
        "had any.",
        applies=_has_sub_auctions,
    ),
    Reading(
        section="8.4, 9.1",
        point="The TCCs behind an offer",
        text="An offer is bound to its holdings when it is made. Firm offers are served first, "
        "then up-to offers from the lowest reserve up. One that names no holding takes last the MW "
        "that another offer or a later trade names.",
        applies=_any("sales", "kind", "offer"),
    ),
    STAGE_1_OFFERS,
    Reading(
        section="8.5",
        point="Semi-annual capacity",
        text="It is what the TCCs still outstanding leave free, and what holders offer.",
        applies=_any("rounds", "type", "semi_annual"),
    ),
    Reading(
        section="8.5, 9.7",
        point="Several periods",
        text="One program has a Power Flow for each Capability Period, and another wherever "
        "rights or limits change. A bid wins the same MW in each and pays the sum of their prices. "
        "Outside the End-State Auction, identical ones are modelled once.",
        applies=lambda run: run.table("power_flows")["sequence"].duplicated().any(),
    ),
    Reading(
        section="8.6, 9.7",
        point="The term that an outage must span",
        text="It is a Power Flow's own: a Capability Period, or the month of a Reconfiguration "
        "Auction. The reduction and the Residual TCCs never see a shorter outage.",
        applies=lambda run: len(run.inputs.network.planned_outages),
    ),
    Reading(
        section="9.1, 9.7",
        point="What is scaled",
        text="The scaling factor is the share of the auction not yet sold ÷ the round's share. As "
        "in 9.9, it multiplies only the round's bids, and rights already held keep their true MW. "
        "Each round frees all that remains of a Stage 1 offer, and sells that ÷ the factor.",
        applies=lambda run: (run.table("rounds")["scaling_factor"] != 1).any(),
    ),
    Reading(
        section="9.1, 9.7",
        point="Counterflow that other rights need",
        text="Offered without a reserve, it sells only as far as bids take it over, and costs its "
        f"seller at most {FLOOR_MULTIPLE} times the round's largest stated price. The rest stays "
        "with its holder, with a warning.",
        applies=_any("sales", "basis", "counterflow", "taken_over"),
    ),
    UNBOUGHT_OFFERS,
    Reading(
        section="9.1",
        point="The end of Stage 2",
        text="It ends at the first round in which no offer has TCCs behind it, after two rounds "
        "in a row without a trade, or at the ISO's limit on rounds, even before the four rounds "
        "of 8.4. Later bids are rejected. Peak and off-peak end apart.",
        applies=_any("rounds", "stage", 2),
    ),
    Reading(
        section="9.1, 9.2, 9.4",
        point="The credit test",
        text="Exposure is MW × Bid Price, plus earlier awards and trades. MW that buy back what "
        "the bidder has room to sell in that round count only at the offer's reserve, if it has "
        "one, and such an offer backs no bid for a shorter term. A bidder's bids in a round are "
        "rejected together, and never if they add no exposure.",
        applies=lambda run: len(run.inputs.participants),
    ),
    NEGATIVE_BIDS,
    Reading(
        section="9.2, Attachment N",
        point="The owners' shares",
        text="What remains of a round goes to the interfaces that have a positive congestion "
        "value, in proportion to it, and then to their owners by MW-miles. A study's own shares "
        "replace both steps.",
        outside=True,
        applies=lambda run: run.inputs.owners and len(run.table("rounds")),
    ),
    INTERFACE_VALUES,
)
