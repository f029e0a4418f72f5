"""How this project reads the points that Attachment M leaves open."""

from collections.abc import Callable

from arr_core.engine.auction.program import FLOOR_MULTIPLE
from arr_core.engine.auction.readings import AUCTION_READINGS
from arr_core.engine.network.readings import NETWORK_READINGS
from arr_core.engine.readings import Reading, Results


def _has_rows(table: str) -> Callable[[Results], int]:
    """Return a test of whether a run's result table has rows."""
    return lambda run: len(run.table(table))


def _has_value(table: str, column: str, *values: object) -> Callable[[Results], bool]:
    """Return a test of whether a column of a run's result table has any of these values."""
    return lambda run: run.table(table)[column].isin(values).any()


def _has_sub_auctions(run: Results) -> bool:
    return any(len(auction.parts) > 1 for auction in run.inputs.settings.auctions)


def _withholds_capacity(run: Results) -> bool:
    scaled = any(auction.capacity_share < 1 for auction in run.inputs.settings.auctions)
    return scaled or _has_sub_auctions(run)


def _has_residuals(run: Results) -> bool:
    return _has_value("ledger", "kind", "residual")(run) or len(run.table("residual_cuts")) > 0


STAGE_1_OFFERS = Reading(
    section="8.4, 9.1",
    point="A Stage 1 offer in an Initial Auction",
    key="stage_1_offers",
    choices={
        "carried": "Each round sells its share of the whole auction from the offer, so part of "
        "the offer passes to the shorter sub-auctions. Its reserve shrinks with the months, and "
        "the holder keeps the months that those do not sell.",
        "own_sub_auction": "The whole offer is sold in the rounds of the sub-auction that it "
        "names.",
    },
    applies=_has_sub_auctions,
)
UNBOUGHT_OFFERS = Reading(
    section="9.1",
    point="An offer with no reserve and no buyer",
    key="unbought_offers",
    choices={
        "released": "The offer is sold at its path's price, even if that is 0.",
        "kept": "The offer sells only what buyers need, at a price of 0 or more. The holder keeps "
        "the rest.",
    },
    applies=_has_value("sales", "kind", "offer"),
)
NEGATIVE_ETCNL = Reading(
    section="8.1",
    point="ETCNL or a Residual TCC with a negative price",
    key="negative_etcnl",
    choices={
        "released": "It is released like the rest, and its owner pays that price.",
        "kept": "It sells only at a price of 0 or more. Otherwise its owner keeps it.",
    },
    applies=_has_value("sales", "kind", "etcnl", "residual"),
)
NEGATIVE_BIDS = Reading(
    section="9.2",
    point="A bid at a negative price",
    key="negative_bids",
    choices={
        "no_credit": "The bid needs no credit.",
        "at_size": "The bid counts against the credit limit at MW × its price, ignoring the sign.",
    },
    applies=lambda run: len(run.inputs.participants),
)
INTERFACE_VALUES = Reading(
    section="9.2, Attachment N",
    point="The congestion value of an interface",
    key="interface_values",
    choices={
        "awards": "The value is measured from the round's awards alone.",
        "awards_less_sales": "The value is measured from the round's awards, less its sales.",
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
        text="Residual TCCs count in the test only if they are sold directly, and only for months "
        "that no earlier auction has sold. Each MW counts once. A sale that names no holding "
        "takes ETCNL first. If an owner sells more than its feasible allocation, the sale stands, "
        "with a warning, and the reduction makes room for it.",
        applies=lambda run: _has_residuals(run) and len(run.inputs.trades),
    ),
    Reading(
        section="2.0, 9.7",
        point="Capacity that is not on offer",
        text="It is withheld from buyers, but not from sellers. Giving up a TCC needs only the "
        "line's real room in the other direction. So a limit on offer rises to the flow that the "
        "round's sales alone would leave, and nobody pays to sell on an empty line.",
        applies=_withholds_capacity,
    ),
    Reading(
        section="2.0, 9.7",
        point="What an offer can sell",
        text="An offer's room is worked out for each period. If any might not sell whole, then "
        "ETCNL, Residual TCCs and End-State offers without a reserve are sold period by period. "
        "Any other offer sells the same MW in each of its periods, so its tightest period limits "
        "it.",
        applies=_has_value("sales", "basis", "cut_off", "no_room", "counterflow", "kept"),
    ),
    Reading(
        section="3.0",
        point="The reduction's objective",
        text="The printed formula is illegible. Every reserved MW bids along one straight line, "
        "so in each period the reduction maximises Σ MW × (A − A²/2), where A is the share kept.",
        applies=_has_rows("reduction"),
    ),
    Reading(
        section="5.0",
        point="Residual capacity",
        text="Residual capacity is never below 0. It is fixed from the study's first summer and "
        "first winter, before any Direct Sale.",
        applies=_has_rows("residual_capacity"),
    ),
    Reading(
        section="5.0",
        point="Residual TCCs that do not fit",
        text="Those that the study computes and those that it lists as holdings are tested "
        "together in each Capability Period. The constraint that needs the deepest cut goes "
        "first. All that load it lose the same fraction, the others lose nothing, and the test is "
        "repeated.",
        applies=_has_residuals,
    ),
    Reading(
        section="1.0, 6.0",
        point="An owner's Grandfathered TCCs in the Secondary Market",
        text="Section 6.0 opens the Secondary Market to every holder, while 1.0 limits an owner "
        "to Direct Sales and auctions. An owner's secondary trade stands, with a warning.",
        applies=_has_value("trades", "type", "secondary"),
    ),
    Reading(
        section="6.0, 7.0",
        point="A buyer that does not become Primary Holder",
        text="The seller stays Primary Holder, and neither party may offer those TCCs at auction. "
        "The buyer pays the seller outside the ISO's settlement.",
        applies=_has_rows("trades"),
    ),
    Reading(
        section="8.1, 8.4",
        point="ETCNL and Residual TCCs",
        text="Whatever an owner has not sold directly goes to Stage 1, and the owner is paid as a "
        "seller. The owner cannot give it a reserve, a round or a term. The owner may offer in "
        "Stage 2 only what is left after the last Stage 1 round. What it does not offer there "
        "does not block another holder's resale.",
        applies=_has_value("sales", "kind", "etcnl", "residual"),
    ),
    NEGATIVE_ETCNL,
    Reading(
        section="8.4, 9.1",
        point="Sub-auctions",
        text="The scaling factor carries from one sub-auction to the next. A Stage 2 before the "
        "last sub-auction leaves the later ones their share of the room with which the auction "
        "opened, on every limit that had room.",
        applies=_has_sub_auctions,
    ),
    Reading(
        section="8.4, 9.1",
        point="The TCCs behind an offer",
        text="An offer is bound to its holder's TCCs when it is made. Firm offers are served "
        "first. Offers of up to some MW follow, from the lowest reserve up. An offer that names "
        "no holding draws last on the MW that another offer or a later trade names.",
        applies=_has_value("sales", "kind", "offer"),
    ),
    STAGE_1_OFFERS,
    Reading(
        section="8.5",
        point="Semi-annual capacity",
        text="The auction sells the room that outstanding TCCs leave free, and whatever holders "
        "offer.",
        applies=_has_value("rounds", "type", "semi_annual"),
    ),
    Reading(
        section="8.5, 9.7",
        point="Several periods",
        text="An auction clears all its periods together. It has a Power Flow for each Capability "
        "Period, and another wherever rights or limits change. A bid wins the same MW in each and "
        "pays the sum of their prices. Outside the End-State Auction, identical Power Flows are "
        "modelled once.",
        applies=lambda run: run.table("power_flows")["sequence"].duplicated().any(),
    ),
    Reading(
        section="8.6, 9.7",
        point="The term that an outage must span",
        text="An outage must span a whole Capability Period, or the month of a Reconfiguration "
        "Auction. The reduction and the Residual TCCs never see an outage shorter than a "
        "Capability Period.",
        applies=lambda run: len(run.inputs.network.planned_outages),
    ),
    Reading(
        section="9.1, 9.7",
        point="What is scaled",
        text="The scaling factor is the share of the auction not yet sold ÷ the round's share. As "
        "in 9.9, it multiplies only the round's bids, and rights already held keep their true MW. "
        "Each round frees all that remains of a Stage 1 offer, and sells those MW ÷ the factor.",
        applies=lambda run: (run.table("rounds")["scaling_factor"] != 1).any(),
    ),
    Reading(
        section="9.1, 9.7",
        point="Counterflow that other rights need",
        text="If it is offered without a reserve, it sells only as far as bids take it over. The "
        f"seller pays at most {FLOOR_MULTIPLE} times the round's largest stated price. The holder "
        "keeps the rest, and the report warns of it.",
        applies=_has_value("sales", "basis", "counterflow", "taken_over"),
    ),
    UNBOUGHT_OFFERS,
    Reading(
        section="9.1",
        point="The end of Stage 2",
        text="Stage 2 ends at the first round in which no offer has TCCs behind it, after two "
        "rounds in a row without a trade, or at the ISO's limit on rounds. That may be before the "
        "four rounds of 8.4. Later bids are rejected. Peak and off-peak may end in different "
        "rounds.",
        applies=_has_value("rounds", "stage", 2),
    ),
    Reading(
        section="9.1, 9.2, 9.4",
        point="The credit test",
        text="Exposure is MW × Bid Price, plus earlier awards and trades. MW that buy back what "
        "the bidder has room to sell in that round count only at the offer's reserve, if it has "
        "one. An offer with a reserve backs no bid for a shorter term. A bidder's bids in a round "
        "are accepted or rejected together, and are never over the limit if they add no exposure.",
        applies=lambda run: len(run.inputs.participants),
    ),
    NEGATIVE_BIDS,
    Reading(
        section="9.2, Attachment N",
        point="The owners' shares",
        text="A round's remaining revenue goes to the interfaces that have a positive congestion "
        "value, in proportion to that value. Each interface's owners then share its part by "
        "MW-miles. A study may give fixed shares in place of both steps.",
        outside=True,
        applies=lambda run: run.inputs.owners and len(run.table("rounds")),
    ),
    INTERFACE_VALUES,
)
