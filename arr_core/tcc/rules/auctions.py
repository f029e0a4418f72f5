"""Sections 2.0 and 9.1: every trade and auction in order, and each auction round by round.

The loop over rounds keeps its tables as `Rows`, which are plain arrays. With pandas, the
bookkeeping of a round would cost many times as much as its solver.
"""

import numpy as np

from arr_core.engine.periods import overlapping
from arr_core.engine.result_tables import ResultTable
from arr_core.engine.rows import Rows
from arr_core.tcc import tables
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.rules.book import Auctions, Book
from arr_core.tcc.rules.claims import CLAIM, offer_claims, trade_claims
from arr_core.tcc.rules.clearing import ClearedRound, clear_round
from arr_core.tcc.rules.credit import screen_bids
from arr_core.tcc.rules.ledger import NEGLIGIBLE_MW, ledger_entries
from arr_core.tcc.rules.offers import BoundOffers, bind_offers
from arr_core.tcc.rules.opening import Reduction, Residuals
from arr_core.tcc.rules.outage_warnings import cut_off_order_warnings
from arr_core.tcc.rules.room import Room, find_room
from arr_core.tcc.rules.schedule import NO_OFFER, Round, schedule, stage_2_end
from arr_core.tcc.rules.supply import NO_SUPPLY, Supply, line_factors, reserve_prices
from arr_core.tcc.rules.trades import make_trade, trades_after

# For each class of hours, what remains of the offers to Stage 1.
UnsoldOffers = dict[str, Supply]


def hold_auctions(inputs: Inputs, reduction: Reduction, residuals: Residuals) -> Auctions:
    """Make every trade and hold every auction. Each takes what came before it as fixed (2.0)."""
    book = Book(reduction.ledger, residuals.ledger)
    named_offers = offer_claims(inputs)
    claims = Rows.stack([trade_claims(inputs), named_offers], [*CLAIM, "auctions_before"])

    previous_auction = ""
    for position, auction in enumerate(inputs.settings.auctions):
        offers_to_come = named_offers[named_offers["auctions_before"] >= position]
        for trade in trades_after(inputs, previous_auction):
            make_trade(inputs, book, trade, next_auction=auction.name, later_offers=offers_to_come)

        later_claims = claims[claims["auctions_before"] > position]
        _Auctioneer(inputs, book, auction, later_claims).hold()
        # A credit limit covers one auction and the trades before it.
        book.committed_usd.clear()
        previous_auction = auction.name

    for trade in trades_after(inputs, previous_auction):
        make_trade(inputs, book, trade, next_auction="")
    return book.close(inputs)


class _Auctioneer:
    """Holds one auction. Peak and off-peak clear apart (9.5), but share one credit test (9.2).

    Every round takes the same four steps: bind the offers, find their room, test credit, clear.
    """

    def __init__(self, inputs: Inputs, book: Book, auction: Auction, later_claims: Rows) -> None:
        self.inputs = inputs
        self.book = book
        self.auction = auction
        self.later_claims = later_claims
        self.bids = Rows.of(inputs.bids[auction.name])
        self.offers = Rows.numbered(inputs.offers[auction.name])
        self.opening = overlapping(book.held, auction.term)
        self.rounds = schedule(auction, self.bids, self.offers)

    def hold(self) -> None:
        """Hold both stages of each sub-auction in turn, longest first (8.4)."""
        self.book.warnings += cut_off_order_warnings(
            self.inputs, self.auction, held=self.opening, bids=self.bids, offers=self.offers
        )
        parts = self.auction.parts
        offers_carry_on = self.inputs.settings.stage_1_offers == "carried"
        unsold = dict.fromkeys(self.auction.classes, NO_SUPPLY)
        for position, part in enumerate(parts):
            rounds = [round_ for round_ in self.rounds if round_.term == part.term]
            unsold = self._hold_stage_1([round_ for round_ in rounds if round_.stage == 1], unsold)

            if offers_carry_on and position + 1 < len(parts):
                next_term = parts[position + 1].term
                unsold = {hours: unsold[hours].carried(part.term, next_term) for hours in unsold}
            else:
                unsold = dict.fromkeys(self.auction.classes, NO_SUPPLY)
            self._hold_stage_2([round_ for round_ in rounds if round_.stage == 2], unsold)

    def _hold_stage_1(self, rounds: list[Round], unsold: UnsoldOffers) -> UnsoldOffers:
        """Sell each round's share of the offers, and return what is left of them (9.1)."""
        for round_ in rounds:
            offers, rooms = {}, {}
            for hours in self.auction.classes:
                offers[hours] = self._bind_offers(round_, hours, unsold=unsold[hours])
                rooms[hours] = self._find_room(round_, hours, offers[hours])
            bids = self._test_credit(round_, rooms)
            unsold = {}
            for hours, room in rooms.items():
                cleared = self._clear(round_, hours, bids, offers[hours], room)
                unsold[hours] = room.supply.unsold_offers(cleared.sales["sold_mw"])
        return unsold

    def _hold_stage_2(self, rounds: list[Round], waiting: UnsoldOffers) -> None:
        """Sell what is offered in each round, until the stage ends (9.1).

        The Stage 1 offers that are `waiting` for the next sub-auction keep their holdings as far
        as they can. Peak and off-peak may end in different rounds.
        """
        classes = self.auction.classes
        traded: dict[str, list[bool]] = {hours: [] for hours in classes}
        why_ended = dict.fromkeys(classes, "")
        for round_ in rounds:
            offers, rooms = {}, {}
            for hours in classes:
                if not why_ended[hours]:
                    why_ended[hours] = stage_2_end(
                        self.inputs.settings, self.auction, traded[hours]
                    )
                if why_ended[hours]:
                    continue
                offers[hours] = self._bind_offers(round_, hours, waiting=waiting[hours])
                if (offers[hours].supply.lines["mw"] > NEGLIGIBLE_MW).any():
                    rooms[hours] = self._find_room(round_, hours, offers[hours])
                else:
                    why_ended[hours] = NO_OFFER

            bids = self._test_credit(round_, rooms)
            for hours in classes:
                if why_ended[hours]:
                    self._record_not_held(round_, hours, why_ended[hours], offers.get(hours))
                else:
                    cleared = self._clear(round_, hours, bids, offers[hours], rooms[hours])
                    moved_mw = cleared.awards["awarded_mw"].sum() + cleared.sales["sold_mw"].sum()
                    traded[hours].append(moved_mw > NEGLIGIBLE_MW)

    def _bind_offers(
        self, round_: Round, hours: str, unsold: Supply = NO_SUPPLY, waiting: Supply = NO_SUPPLY
    ) -> BoundOffers:
        """Return a round's offers in one class of hours, bound to their holdings (9.1)."""
        offers = _in_class(round_.own(self.offers), hours)
        claims = [self.later_claims]
        naming_a_holding = self.offers[self.offers["holding"] != ""]
        if len(offers) and len(naming_a_holding):
            later_rounds = self.rounds[self.rounds.index(round_) + 1 :]
            claims += [later.own(naming_a_holding) for later in later_rounds]
        claims.append(waiting.backing)

        bound = bind_offers(
            self.inputs,
            round_,
            held=self.book.held,
            opening=self.opening,
            offers=offers,
            unsold=unsold,
            claims=Rows.stack(claims, CLAIM),
        )
        for shortfall in bound.shortfalls:
            subject = f"{self.auction.name}: the offer '{shortfall.sale.offer}'"
            self.book.record_shortfall(subject, shortfall)
        return bound

    def _find_room(self, round_: Round, hours: str, offers: BoundOffers) -> Room:
        return find_room(
            self.inputs,
            round_,
            hours,
            held=overlapping(self.book.held, round_.term),
            opening=self.opening,
            bids=_in_class(round_.own(self.bids), hours),
            offers=offers.supply,
        )

    def _test_credit(self, round_: Round, rooms: dict[str, Room]) -> Rows:
        """Return the round's bids for the classes on sale, each accepted or rejected (9.2)."""
        inputs = self.inputs
        if not any(len(room.bids) for room in rooms.values()):
            no_bids = self.bids[:0]
            return no_bids.assign(
                stranded=False, held_mw=0.0, exposure_usd=0.0, status="", reason=""
            )

        lines = Rows.stack(room.supply.lines for room in rooms.values())
        on_sale = lines.assign(
            mw=lines["room_mw"] / line_factors(inputs, round_, lines),
            reserve=reserve_prices(inputs, lines),
        )
        bids, submissions = screen_bids(
            Rows.stack(room.bids for room in rooms.values()),
            on_sale,
            inputs.standing(self.auction.name),
            self.book.committed_usd,
            inputs.settings.negative_bids,
        )
        self.book.write(tables.SUBMISSIONS, submissions.assign(**round_.key))
        return bids

    def _clear(
        self, round_: Round, hours: str, bids: Rows, offers: BoundOffers, room: Room
    ) -> ClearedRound:
        """Clear one class of hours, and enter its sales and awards in the ledger (9.5)."""
        book = self.book
        bids = _in_class(bids, hours)
        cleared = clear_round(self.inputs, round_, room.flows, bids, room.supply.lines)
        self._record_held(round_, hours, bids, offers.audit, cleared)

        awards = cleared.awards
        sold = room.supply.given_up(cleared.sales["sold_mw"])
        won = awards.rename(bidder="holder", awarded_mw="mw").assign(
            holding=f"{self.auction.name} " + awards["bid"], kind="purchased"
        )
        book.post(
            ledger_entries(sold, "sale", book.sequence), ledger_entries(won, "award", book.sequence)
        )
        for bidder, bill_usd in awards[awards["amount_usd"] > 0].keys("bidder", "amount_usd"):
            book.committed_usd[bidder] += bill_usd
        return cleared

    def _record_held(
        self, round_: Round, hours: str, bids: Rows, offers: Rows, cleared: ClearedRound
    ) -> None:
        """Write a round that was held into the result tables."""
        self._record_round(
            round_,
            hours,
            bids,
            offers,
            awarded_mw=cleared.awards["awarded_mw"].sum(),
            sold_mw=cleared.sales["sold_mw"].sum(),
        )
        self._write(tables.AWARDS, cleared.awards, round_, hours)
        self._write(tables.POWER_FLOWS, cleared.power_flows, round_, hours)
        self._write(tables.PRICES, cleared.prices, round_, hours)
        self._write(tables.CONSTRAINTS, cleared.constraints, round_, hours)
        self._write(tables.RAISED_LIMITS, cleared.raised_limits, round_, hours)
        self._write(tables.OVERLOADS, cleared.overloads, round_, hours)
        self._write(tables.INTERFACE_VALUES, cleared.interface_values, round_, hours)
        # A line keeps its own hours, since ETCNL may be what is left of one class.
        sales = cleared.sales.assign(sequence=self.book.sequence, **round_.key)
        self.book.write(tables.SALES, sales)
        if not cleared.limits_settled:
            self.book.unsettled.append(self.book.sequence)

    def _record_not_held(
        self, round_: Round, hours: str, why: str, bound: BoundOffers | None
    ) -> None:
        """Write a round that comes after the end of Stage 2, with nothing awarded (9.1).

        `bound` has its offers if they were looked at, and found to have no TCCs behind them.
        """
        rejected = {"status": "rejected", "reason": why, "held_mw": np.nan, "exposure_usd": np.nan}
        bids = _in_class(round_.own(self.bids), hours).assign(**rejected)
        if bound is None:
            offers = _in_class(round_.own(self.offers), hours).assign(**rejected)
        else:
            offers = bound.audit
        self._record_round(round_, hours, bids, offers, why_not_held=why)
        awards = bids.rename(mw="bid_mw", price="bid_price").assign(
            awarded_mw=0.0, price=np.nan, amount_usd=0.0
        )
        self._write(tables.AWARDS, awards, round_, hours)

    def _record_round(
        self,
        round_: Round,
        hours: str,
        bids: Rows,
        offers: Rows,
        awarded_mw: float = 0.0,
        sold_mw: float = 0.0,
        why_not_held: str = "",
    ) -> None:
        """Number the round, and write it and the outcome of each bid and offer (9.3)."""
        self.book.sequence += 1
        row = Rows({"type": [self.auction.type]}).assign(
            stage=round_.stage,
            share=round_.share,
            scaling_factor=round_.scaling_factor,
            status="not_held" if why_not_held else "held",
            reason=why_not_held,
            bids=len(bids),
            awarded_mw=awarded_mw,
            sold_mw=sold_mw,
        )
        self._write(tables.ROUNDS, row, round_, hours)
        self._write(tables.AUDIT, bids.assign(side="buy"), round_, hours)
        offers = offers.rename(offer="bid", holder="bidder")
        self._write(tables.AUDIT, offers.assign(side="sell", exposure_usd=np.nan), round_, hours)

    def _write(self, table: ResultTable, rows: Rows, round_: Round, hours: str) -> None:
        """Add rows to a result table, with the columns that name the round."""
        if len(rows):
            rows = rows.assign(sequence=self.book.sequence, **round_.key, hours=hours)
            self.book.write(table, rows)


def _in_class(orders: Rows, hours: str) -> Rows:
    return orders[orders["hours"] == hours]
