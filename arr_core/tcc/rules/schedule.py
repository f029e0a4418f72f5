"""Sections 8.4 and 9.1: the rounds of an auction, their scaling factors, and the end of Stage 2."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import fsum

from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.settings import STAGE_1, STAGE_2, Auction, SubAuction, TccSettings
from arr_core.tcc.inputs.terms import term_name

NO_OFFER = "Stage 2 ended: a round had no offer to sell (9.1(i))"


@dataclass(frozen=True)
class Round:
    """One round of one sub-auction."""

    auction: Auction
    term: Term
    name: str
    # Its share of all that the auction sells. A Stage 2 round has none.
    share: float = 0.0
    scaling_factor: float = 1.0
    # The scaling factor that it would have if its sub-auction stood alone.
    sub_auction_factor: float = 1.0
    # The share that is set aside for later sub-auctions, which Stage 2 may not sell.
    kept_share: float = 0.0

    @property
    def stage(self) -> int:
        return int(self.name[0])

    @property
    def key(self) -> dict[str, str]:
        """These columns name the round in a result table."""
        return {"auction": self.auction.name, "term": term_name(self.term), "round": self.name}

    @property
    def limit_share(self) -> float:
        """This share of every limit is on offer in the round."""
        return self.auction.capacity_share * (1 - self.kept_share)

    def own(self, orders: Rows) -> Rows:
        """Return the bids or offers made in this round. Offers to Stage 1 count in round 1a."""
        names = ["1", "1a"] if self.name == "1a" else [self.name]
        in_round = among(orders["round"], names)
        if self.auction.type == "initial":
            in_round &= orders["end"] == self.term.end
        return orders[in_round]


def scaling_factors(shares: Sequence[float]) -> list[float]:
    """Return each round's scaling factor: the share not yet sold ÷ the round's share (9.1)."""
    return [fsum(shares[position:]) / share for position, share in enumerate(shares)]


def schedule(auction: Auction, bids: Rows, offers: Rows) -> list[Round]:
    """Return the auction's rounds: each sub-auction's Stage 1, and then its Stage 2 (8.4, 9.1).

    The scaling factor carries across sub-auctions, so that each sells only its share.
    """
    parts = auction.parts
    orders = Rows.stack([bids, offers], ["round", "end"])
    shares = [part.share * share for part in parts for share in part.round_shares]
    factors = scaling_factors(shares)

    rounds = []
    earlier_stage_1_rounds = 0
    for position, part in enumerate(parts):
        for number, sub_auction_factor in enumerate(scaling_factors(part.round_shares)):
            round_ = Round(
                auction,
                part.term,
                STAGE_1[number],
                share=shares[earlier_stage_1_rounds + number],
                scaling_factor=factors[earlier_stage_1_rounds + number],
                sub_auction_factor=sub_auction_factor,
            )
            rounds.append(round_)
        earlier_stage_1_rounds += len(part.round_shares)

        kept_share = fsum(later.share for later in parts[position + 1 :])
        for name in _stage_2_names(auction, part, orders):
            rounds.append(Round(auction, part.term, name, kept_share=kept_share))
    return rounds


def _stage_2_names(auction: Auction, part: SubAuction, orders: Rows) -> list[str]:
    """Return a sub-auction's Stage 2 rounds, up to the last that any bid or offer names."""
    if len(auction.parts) > 1:
        orders = orders[orders["end"] == part.end]
    last = max(orders["round"], default="")
    return [name for name in STAGE_2 if name <= last]


def stage_2_end(settings: TccSettings, auction: Auction, traded: Sequence[bool]) -> str:
    """Return why Stage 2 has ended whatever is offered next, or "" if it has not (9.1).

    `traded` says whether anything was bought or sold in each Stage 2 round so far.
    """
    quiet = settings.quiet_rounds_to_end_stage_2
    if len(traded) >= quiet and not any(traded[-quiet:]):
        return f"Stage 2 ended: nothing was bought or sold in {quiet} rounds in a row (9.1(ii))"
    most_rounds = auction.most_stage_2_rounds
    if most_rounds is not None and len(traded) >= most_rounds:
        return "Stage 2 ended: it reached the ISO's limit on rounds (9.1(iii))"
    return ""
