"""The rounds of an auction, their scaling factors, and when Stage 2 ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import fsum

from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.settings import STAGE_1, STAGE_2, Auction, TccSettings
from arr_core.tcc.inputs.terms import term_name

NO_OFFER = "Stage 2 ended: a round had no offer to sell (9.1(i))"


@dataclass(frozen=True)
class Round:
    """`share` is of all that the auction sells. `kept_share` is set aside for the sub-auctions
    still to come, so Stage 2 may not sell it. `own_factor` is the scaling factor that the round
    would have if its sub-auction stood alone."""

    auction: Auction
    term: Term
    name: str
    share: float
    scaling_factor: float
    kept_share: float
    own_factor: float = 1.0

    @property
    def stage(self) -> int:
        return int(self.name[0])

    @property
    def key(self) -> dict[str, str]:
        return {"auction": self.auction.name, "term": term_name(self.term), "round": self.name}

    @property
    def limit_share(self) -> float:
        return self.auction.capacity_share * (1 - self.kept_share)

    def own(self, orders: Rows) -> Rows:
        """The bids or offers made in this round. Offers to Stage 1 are made in its first."""
        chosen = among(orders["round"], ["1", "1a"] if self.name == "1a" else [self.name])
        if self.auction.type == "initial":
            chosen &= orders["end"] == self.term.end
        return orders[chosen]


def scaling_factors(shares: Sequence[float]) -> list[float]:
    """9.1: the share not yet sold ÷ this round's share."""
    return [fsum(shares[position:]) / share for position, share in enumerate(shares)]


def schedule(auction: Auction, bids: Rows, offers: Rows) -> list[Round]:
    """8.4, 9.1: each sub-auction's Stage 1, then Stage 2 up to the last round that anyone names.

    The scaling factor carries across sub-auctions, so that each sells only its share.
    """
    parts, rounds, orders = auction.parts, [], Rows.stack([bids, offers], ["round", "end"])
    shares = [part.share * share for part in parts for share in part.round_shares]
    scaled = iter(zip(shares, scaling_factors(shares), strict=True))
    for position, part in enumerate(parts):
        for name, own in zip(STAGE_1, scaling_factors(part.round_shares), strict=False):
            rounds.append(Round(auction, part.term, name, *next(scaled), 0.0, own))
        kept = fsum(later.share for later in parts[position + 1 :])
        last = max(orders["round"][(orders["end"] == part.end) | (len(parts) == 1)], default="")
        second = (name for name in STAGE_2 if name <= last)
        rounds += [Round(auction, part.term, name, 0.0, 1.0, kept) for name in second]
    return rounds


def stage_2_end(settings: TccSettings, auction: Auction, traded: Sequence[bool]) -> str:
    """9.1: why Stage 2 has ended whatever is offered next, or nothing if it has not.

    `traded` says whether anything was bought or sold in each Stage 2 round so far.
    """
    quiet, most = settings.quiet_rounds_to_end_stage_2, auction.most_stage_2_rounds
    if len(traded) >= quiet and not any(traded[-quiet:]):
        return f"Stage 2 ended: nothing was bought or sold in {quiet} rounds in a row (9.1(ii))"
    if most is not None and len(traded) >= most:
        return "Stage 2 ended: it reached the ISO's limit on rounds (9.1(iii))"
    return ""
