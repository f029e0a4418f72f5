"""Sections 2.0 and 9.1: every trade and auction in order, and each auction round by round."""

import numpy as np

from arr_core.engine.periods import overlapping
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.results import Result
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.rules import left_out
from arr_core.tcc.rules.book import Book
from arr_core.tcc.rules.clearing import clear_round
from arr_core.tcc.rules.credit import screen
from arr_core.tcc.rules.ledger import NOTHING_MW, entries
from arr_core.tcc.rules.offers import Supply, carried, divisors, supply, unsold
from arr_core.tcc.rules.power_flows import fixed_rights
from arr_core.tcc.rules.schedule import NO_OFFER, Round, schedule, stage_2_end
from arr_core.tcc.rules.trades import make_trade, trades_after


def hold_auctions(inputs: Inputs, reduction: Result, residuals: Result) -> Result:
    """2.0: each auction takes what earlier auctions and trades left as fixed."""
    book, after = Book(reduction.ledger, residuals.ledger), ""
    for auction in inputs.settings.auctions:
        for row in trades_after(inputs, after):
            make_trade(inputs, book, row, before=auction.name)
        _Auctioneer(inputs, book, auction).hold()
        book.committed_usd.clear()
        after = auction.name
    for row in trades_after(inputs, after):
        make_trade(inputs, book, row, before="")
    return book.closed()


class _Auctioneer:
    """Holds one auction. Peak and off-peak clear apart (9.5), but share one credit test (9.2)."""

    def __init__(self, inputs: Inputs, book: Book, auction: Auction) -> None:
        self.inputs, self.book, self.auction = inputs, book, auction
        self.bids = Rows.of(inputs.bids[auction.name])
        self.offers = Rows.numbered(inputs.offers[auction.name])
        self.opening = overlapping(book.held, auction.term)

    def hold(self) -> None:
        """8.4: each sub-auction in turn, longest first."""
        about = self.opening, self.bids, self.offers
        self.book.warnings += left_out.of_an_auction(self.inputs, self.auction, *about)
        rounds = schedule(self.auction, self.bids, self.offers)
        left, last_term = self.offers[:0], self.auction.term
        for part in self.auction.parts:
            own = [round_ for round_ in rounds if round_.term == part.term]
            offers = own[0].own(self.offers)
            if self.inputs.settings.stage_1_offers == "carried":
                offers = Rows.stack([carried(left, last_term, part.term), offers])
            left = self._stage_1([round_ for round_ in own if round_.stage == 1], offers)
            self._stage_2([round_ for round_ in own if round_.stage == 2])
            last_term = part.term

    def _stage_1(self, rounds: list[Round], offers: Rows) -> Rows:
        """9.1: each round sells its share of the offers. Returns what is left of them."""
        left = {hours: _in_class(offers, hours) for hours in self.auction.classes}
        for round_ in rounds:
            on_sale = {hours: self._supply(round_, hours, left[hours]) for hours in left}
            bids = self._test_credit(round_, on_sale)
            for hours in self.auction.classes:
                result = self._clear(round_, hours, bids, on_sale[hours])
                left[hours] = unsold(left[hours], result["sales"])
        return Rows.stack(left.values())

    def _stage_2(self, rounds: list[Round]) -> None:
        """9.1: each round sells what is offered in it, until the stage ends."""
        traded: dict[str, list[bool]] = {hours: [] for hours in self.auction.classes}
        ended: dict[str, str] = {}
        for round_ in rounds:
            on_sale = {}
            for hours in (hours for hours in self.auction.classes if hours not in ended):
                if why := stage_2_end(self.inputs.settings, self.auction, traded[hours]):
                    ended[hours] = why
                    continue
                offers = _in_class(round_.own(self.offers), hours)
                on_sale[hours] = self._supply(round_, hours, offers)
                if not (on_sale[hours].lines["mw"] > NOTHING_MW).any():
                    ended[hours] = NO_OFFER
            bids = self._test_credit(round_, {h: on_sale[h] for h in on_sale if h not in ended})
            for hours in self.auction.classes:
                if hours in ended:
                    self._turn_away(round_, hours, ended[hours], on_sale.get(hours))
                else:
                    done = self._clear(round_, hours, bids, on_sale[hours])
                    moved_mw = done["awards"]["awarded_mw"].sum() + done["sales"]["sold_mw"].sum()
                    traded[hours].append(moved_mw > NOTHING_MW)

    def _supply(self, round_: Round, hours: str, offers: Rows) -> Supply:
        held = overlapping(self.book.held, round_.term)
        found = supply(self.inputs, round_, hours, held, self.opening, offers)
        for shortfall in found.shortfalls:
            self.book.shrink(f"{self.auction.name}: the offer '{shortfall.sale.offer}'", shortfall)
        return found

    def _test_credit(self, round_: Round, on_sale: dict[str, Supply]) -> Rows:
        """9.2: the round's bids for the classes on sale, each accepted or rejected."""
        inputs, bids = self.inputs, round_.own(self.bids)
        if not len(bids := bids[among(bids["hours"], on_sale)]):
            return bids.assign(held_mw=0.0, exposure_usd=0.0, status="", reason="")
        lines = Rows.stack(each.lines for each in on_sale.values())
        offered = lines.assign(mw=lines["mw"] / divisors(inputs, round_, lines))
        standing, rule = inputs.standing(self.auction.name), inputs.settings.negative_bids
        bids, submissions = screen(bids, offered, standing, self.book.committed_usd, rule)
        self.book.tables["submissions"].append(submissions.assign(**round_.key))
        return bids

    def _clear(self, round_: Round, hours: str, bids: Rows, on_sale: Supply) -> dict[str, Rows]:
        """9.5: clears one class of hours, and enters its sales and awards in the ledger."""
        book, bids = self.book, _in_class(bids, hours)
        fixed = fixed_rights(round_, overlapping(book.held, round_.term), self.opening)
        result = clear_round(self.inputs, round_, hours, fixed, bids, on_sale.lines)
        new = among(on_sale.record["row"], round_.own(self.offers)["row"])
        self._record(round_, hours, "", bids, on_sale.record[new], result)

        awards = result["awards"]
        won = awards.rename(bidder="holder", awarded_mw="mw")
        won = won.assign(holding=f"{self.auction.name} " + awards["bid"], kind="purchased")
        sold = on_sale.sold(result["sales"]["sold_mw"])
        book.post(entries(sold, "sale", book.sequence), entries(won, "award", book.sequence))
        for bidder, bill_usd in awards[awards["amount_usd"] > 0].keys("bidder", "amount_usd"):
            book.committed_usd[bidder] += bill_usd
        return result

    def _turn_away(self, round_: Round, hours: str, why: str, on_sale: Supply | None) -> None:
        """9.1: a round that comes after the end of Stage 2 is on record, with nothing awarded."""
        rejected = {"status": "rejected", "reason": why, "held_mw": np.nan, "exposure_usd": np.nan}
        bids = _in_class(round_.own(self.bids), hours).assign(**rejected)
        offers = _in_class(round_.own(self.offers), hours).assign(**rejected)
        awards = bids.rename(mw="bid_mw", price="bid_price")
        awards = awards.assign(awarded_mw=0.0, price=np.nan, amount_usd=0.0)
        record = on_sale.record if on_sale else offers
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
