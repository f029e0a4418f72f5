"""The readings of Attachment M that a run relied on. `docs/tcc.md` has them in full."""

from arr_core.auction.readings import auction_readings, network_readings
from arr_core.readings import Reading, Results

STAGE_1_OFFERS = Reading(
    section="8.4, 9.1",
    point="A Stage 1 offer in an Initial Auction",
    key="stage_1_offers",
    choices={
        "carried": "It is sold in each round's share of the whole auction, so part of it passes to "
        "the shorter sub-auctions, where its reserve shrinks with the months.",
        "own_sub_auction": "All of it is sold in the rounds of the sub-auction that it names.",
    },
    applies=lambda run: any(len(a.parts) > 1 for a in run.inputs.settings.auctions),
)
UNBOUGHT_OFFERS = Reading(
    section="9.1",
    point="An offer with no reserve and no buyer",
    key="unbought_offers",
    choices={
        "released": "It is sold at its path's price, even if that is 0.",
        "kept": "It stays with its holder.",
    },
    applies=lambda run: (run.table("sales")["kind"] == "offer").any(),
)
NEGATIVE_ETCNL = Reading(
    section="8.1",
    point="ETCNL or a Residual TCC with a negative price",
    key="negative_etcnl",
    choices={
        "released": "It is released like the rest, and its owner pays that price.",
        "kept": "Its owner keeps it.",
    },
    applies=lambda run: (run.table("sales")["kind"] != "offer").any(),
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


def readings(run: Results) -> list[tuple[str, str]]:
    inputs = run.inputs
    auctions, rounds, sales = inputs.settings.auctions, run.table("rounds"), run.table("sales")
    several = any(len(auction.parts) > 1 for auction in auctions)
    candidates = [
        (
            len(run.table("reduction")),
            "3.0",
            "The printed objective is illegible. Every MW bids along the same straight line, so "
            "the reduction maximises Σ MW × (A − A²/2), period by period.",
        ),
        (
            len(inputs.operating_study),
            "5.0",
            "An interface's residual capacity is at least 0, and is fixed from the study's first "
            "summer and winter. If a period cannot carry the Residual TCCs, one factor cuts all.",
        ),
        (
            len(inputs.trades),
            "6.0, 7.0",
            "When a buyer does not become Primary Holder, the seller stays so and may not offer "
            "those TCCs again. A trade's price is paid outside the ISO's settlement.",
        ),
        (
            sales["kind"].isin(["etcnl", "residual"]).any(),
            "8.1",
            "ETCNL and Residual TCCs not sold directly are offered in Stage 1 without a reserve, "
            "and their owners are paid as sellers.",
        ),
        (
            (run.table("power_flows").groupby("sequence").size() > 1).any(),
            "8.5, 9.7",
            "One program covers all the periods of a term. A bid gets the same MW in each, and its "
            "price is the sum of theirs.",
        ),
        (
            len(inputs.network.planned_outages) and len(auctions),
            "8.6",
            "An outage shorter than a Capability Period enters only the auctions that it spans.",
        ),
        (
            (rounds["scaling_factor"] != 1).any(),
            "9.1, 9.7",
            "Only a round's own bids are scaled; earlier awards stay at their true MW. An offer to "
            "Stage 1 frees its whole capacity at once and is sold in each round's share.",
        ),
        (
            several,
            "8.4, 9.1",
            "The scaling factor carries across sub-auctions, and so does the unsold part of an "
            "offer. Stage 2 leaves the later sub-auctions their share of the room on each limit.",
        ),
        (
            sales["basis"].isin(["counterflow", "taken_over"]).any(),
            "9.1, 9.7",
            "An offer without a reserve whose counterflow other rights need is sold only as far as "
            "bids take it over.",
        ),
        (
            len(inputs.participants),
            "9.2, 9.4",
            "Exposure is MW × positive Bid Price, less TCCs held when the auction opened, plus "
            "earlier awards and trades. A bidder's bids in a round are rejected together.",
        ),
        (
            len(inputs.mw_miles) and len(auctions) and inputs.owner_shares.empty,
            "9.2, Attachment N",
            "What remains of a round goes to the interfaces by the positive congestion value that "
            "the awards put across each, then to the owners by MW-miles (outside).",
        ),
        (
            len(inputs.owner_shares),
            "9.2, Attachment N",
            "The study's own shares divide what remains of a round among the owners (outside).",
        ),
    ]
    shared = auction_readings({auction.price_rule for auction in auctions}) if auctions else []
    return [*network_readings(), *shared, *((s, text) for used, s, text in candidates if used)]
