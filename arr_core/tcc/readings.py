"""The readings of Attachment M that a run relied on. `docs/tcc.md` has them in full."""

from arr_core.auction.readings import auction_readings, network_readings
from arr_core.run.results import Run
from arr_core.tcc.clearing import FLOOR_MULTIPLE
from arr_core.tcc.inputs import Inputs


def readings(run: Run) -> list[tuple[str, str]]:
    inputs: Inputs = run.inputs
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
            (sales["basis"] == "taken_over").any(),
            "9.1, 9.7",
            "An offer without a reserve whose counterflow other rights need is sold only as far as "
            f"bids take it over, at no worse than {FLOOR_MULTIPLE} times the round's largest "
            "stated price.",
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
