"""Sections 2.0 and 9.1: every trade and auction in order, and each auction round by round."""

import numpy as np

from arr_core.engine.periods import overlapping
from arr_core.engine.rows import Rows
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.results import Result
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.rules import left_out
from arr_core.tcc.rules.book import Book
from arr_core.tcc.rules.claims import CLAIM, named_offers, named_trades
from arr_core.tcc.rules.clearing import clear_round
from arr_core.tcc.rules.credit import screen
from arr_core.tcc.rules.ledger import NOTHING_MW, entries
from arr_core.tcc.rules.offers import Offered, bind
from arr_core.tcc.rules.room import Room, find_room
from arr_core.tcc.rules.schedule import NO_OFFER, Round, schedule, stage_2_end
from arr_core.tcc.rules.supply import NO_SUPPLY, Supply, divisors, reserves
from arr_core.tcc.rules.trades import make_trade, trades_after


def hold_auctions(inputs: Inputs, reduction: Result, residuals: Result) -> Result:
    """2.0: each auction takes what earlier auctions and trades left as fixed."""
    book, after = Book(reduction.ledger, residuals.ledger), ""
    offers = named_offers(inputs)
    claims = Rows.stack([named_trades(inputs), offers], [*CLAIM, "turn"])
    for turn, auction in enumerate(inputs.settings.auctions):
        for row in trades_after(inputs, after):
            make_trade(inputs, book, row, auction.name, offers[offers["turn"] >= turn])
        _Auctioneer(inputs, book, auction, claims[claims["turn"] > turn]).hold()
        book.committed_usd.clear()
        after = auction.name
    for row in trades_after(inputs, after):
        make_trade(inputs, book, row, before="")
    return book.closed()


class _Auctioneer:
    """Holds one auction. Peak and off-peak clear apart (9.5), but share one credit test (9.2)."""

    def __init__(self, inputs: Inputs, book: Book, auction: Auction, claims: Rows) -> None:
        self.inputs, self.book, self.auction = inputs, book, auction
        self.later_claims = claims
        self.bids = Rows.of(inputs.bids[auction.name])
        self.offers = Rows.numbered(inputs.offers[auction.name])
        self.opening = overlapping(book.held, auction.term)
        self.rounds = schedule(auction, self.bids, self.offers)

    def hold(self) -> None:
        """8.4: each sub-auction in turn, longest first."""
        about = self.opening, self.bids, self.offers
        self.book.warnings += left_out.of_an_auction(self.inputs, self.auction, *about)
        parts = self.auction.parts
        left = dict.fromkeys(self.auction.classes, NO_SUPPLY)
        for at, part in enumerate(parts):
            own = [round_ for round_ in self.rounds if round_.term == part.term]
            left = self._stage_1([round_ for round_ in own if round_.stage == 1], left)
            if self.inputs.settings.stage_1_offers == "carried" and at + 1 < len(parts):
                shorter = parts[at + 1].term
                left = {hours: left[hours].carried(part.term, shorter) for hours in left}
            else:
                left = dict.fromkeys(left, NO_SUPPLY)
            self._stage_2([round_ for round_ in own if round_.stage == 2], left)

    def _stage_1(self, rounds: list[Round], left: dict[str, Supply]) -> dict[str, Supply]:
        """9.1: each round sells its share of the offers. Returns what is left of them."""
        for round_ in rounds:
            offered = {hours: self._bind(round_, hours, left=left[hours]) for hours in left}
            rooms = {hours: self._room(round_, hours, offered[hours]) for hours in left}
            bids, left = self._test_credit(round_, rooms), {}
            for hours, room in rooms.items():
                result = self._clear(round_, hours, bids, offered[hours], room)
                left[hours] = room.supply.unsold(result["sales"]["sold_mw"])
        return left

    def _stage_2(self, rounds: list[Round], waiting: dict[str, Supply]) -> None:
        """9.1: each round sells what is offered in it, until the stage ends. The Stage 1 offers
        that are `waiting` for the next sub-auction keep their holdings as far as can be."""
        traded: dict[str, list[bool]] = {hours: [] for hours in self.auction.classes}
        ended: dict[str, str] = {}
        for round_ in rounds:
            offered, rooms = {}, {}
            for hours in (hours for hours in self.auction.classes if hours not in ended):
                if why := stage_2_end(self.inputs.settings, self.auction, traded[hours]):
                    ended[hours] = why
                    continue
                offered[hours] = self._bind(round_, hours, waiting=waiting[hours])
                if (offered[hours].supply.lines["mw"] > NOTHING_MW).any():
                    rooms[hours] = self._room(round_, hours, offered[hours])
                else:
                    ended[hours] = NO_OFFER
            bids = self._test_credit(round_, rooms)
            for hours in self.auction.classes:
                if hours in ended:
                    self._turn_away(round_, hours, ended[hours], offered.get(hours))
                else:
                    done = self._clear(round_, hours, bids, offered[hours], rooms[hours])
                    moved_mw = done["awards"]["awarded_mw"].sum() + done["sales"]["sold_mw"].sum()
                    traded[hours].append(moved_mw > NOTHING_MW)

    def _bind(
        self, round_: Round, hours: str, left: Supply = NO_SUPPLY, waiting: Supply = NO_SUPPLY
    ) -> Offered:
        """9.1: a round's offers in one class of hours, bound to their holdings."""
        offers, claims = _in_class(round_.own(self.offers), hours), [self.later_claims]
        named = self.offers[self.offers["holding"] != ""]
        if len(offers) and len(named):
            claims += [later.own(named) for later in self.rounds[self.rounds.index(round_) + 1 :]]
        claimed = Rows.stack([*claims, waiting.backing], CLAIM)
        offered = bind(self.inputs, round_, self.book.held, self.opening, offers, left, claimed)
        for shortfall in offered.shortfalls:
            self.book.shrink(f"{self.auction.name}: the offer '{shortfall.sale.offer}'", shortfall)
        return offered

    def _room(self, round_: Round, hours: str, offered: Offered) -> Room:
        held, bids = overlapping(self.book.held, round_.term), round_.own(self.bids)
        about = held, self.opening, _in_class(bids, hours), offered.supply
        return find_room(self.inputs, round_, hours, *about)

    def _test_credit(self, round_: Round, rooms: dict[str, Room]) -> Rows:
        """9.2: the round's bids for the classes on sale, each accepted or rejected."""
        inputs = self.inputs
        bids = Rows.stack([*(room.bids for room in rooms.values()), self.bids[:0]])
        if not len(bids):
            return bids.assign(held_mw=0.0, exposure_usd=0.0, status="", reason="")
        lines = Rows.stack(room.supply.lines for room in rooms.values())
        on_sale_mw = lines["room_mw"] / divisors(inputs, round_, lines)
        offered = lines.assign(mw=on_sale_mw, reserve=reserves(inputs, lines))
        standing, rule = inputs.standing(self.auction.name), inputs.settings.negative_bids
        bids, submissions = screen(bids, offered, standing, self.book.committed_usd, rule)
        self.book.tables["submissions"].append(submissions.assign(**round_.key))
        return bids

    def _clear(
        self, round_: Round, hours: str, bids: Rows, offered: Offered, room: Room
    ) -> dict[str, Rows]:
        """9.5: clears one class of hours, and enters its sales and awards in the ledger."""
        book, bids = self.book, _in_class(bids, hours)
        result = clear_round(self.inputs, round_, room.flows, bids, room.supply.lines)
        self._record(round_, hours, "", bids, offered.record, result)

        awards = result["awards"]
        won = awards.rename(bidder="holder", awarded_mw="mw")
        won = won.assign(holding=f"{self.auction.name} " + awards["bid"], kind="purchased")
        sold = room.supply.sold(result["sales"]["sold_mw"])
        book.post(entries(sold, "sale", book.sequence), entries(won, "award", book.sequence))
        for bidder, bill_usd in awards[awards["amount_usd"] > 0].keys("bidder", "amount_usd"):
            book.committed_usd[bidder] += bill_usd
        return result

    def _turn_away(self, round_: Round, hours: str, why: str, offered: Offered | None) -> None:
        """9.1: a round that comes after the end of Stage 2 is on record, with nothing awarded."""
        rejected = {"status": "rejected", "reason": why, "held_mw": np.nan, "exposure_usd": np.nan}
        bids = _in_class(round_.own(self.bids), hours).assign(**rejected)
        offers = _in_class(round_.own(self.offers), hours).assign(**rejected)
        awards = bids.rename(mw="bid_mw", price="bid_price")
        awards = awards.assign(awarded_mw=0.0, price=np.nan, amount_usd=0.0)
        record = offered.record if offered else offers
        self._record(round_, hours, why, bids, record, {"awards": awards})

    def _record(
        self, round_: Round, hours: str, why: str, bids: Rows, offers: Rows, tables: dict[str, Rows]
    ) -> None:
        """9.3: the round's tables, and every bid and offer with its outcome."""
        self.book.sequence += 1
        about = Rows({"type": [self.auction.type]}).assign(
            stage=round_.stage,
            share=round_.share,
            scaling_factor=round_.scaling_factor,
            status="not_held" if why else "held",
            reason=why,
            bids=len(bids),
            awarded_mw=tables["awards"]["awarded_mw"].sum(),
            sold_mw=0.0 if why else tables["sales"]["sold_mw"].sum(),
        )
        offers = offers.rename(offer="bid", holder="bidder").assign(exposure_usd=np.nan)
        audit = [("audit", bids.assign(side="buy")), ("audit", offers.assign(side="sell"))]
        for name, rows in [("rounds", about), *tables.items(), *audit]:
            if len(rows):
                rows = rows.assign(sequence=self.book.sequence, **round_.key)
                # A line of ETCNL keeps its own hours: it may be what is left of one class.
                self.book.tables[name].append(rows if name == "sales" else rows.assign(hours=hours))


def _in_class(orders: Rows, hours: str) -> Rows:
    return orders[orders["hours"] == hours]
