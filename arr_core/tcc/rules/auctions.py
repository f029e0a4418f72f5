"""Every trade and auction of the study in order, with the holdings carried from one to the next."""

from collections import defaultdict
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import some, warning_table
from arr_core.network.limits import CONSTRAINT_COLUMNS
from arr_core.periods import overlapping
from arr_core.report.formats import count
from arr_core.rows import Rows, among, stacked_frame
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.rules.clearing import RoundResult, clear_round
from arr_core.tcc.rules.credit import SUBMISSION_COLUMNS, screen
from arr_core.tcc.rules.ledger import ENTRY, NOTHING_MW, entries, netted
from arr_core.tcc.rules.offers import NOT_THE_OWNERS_CHOICE, Supply, carried, divisors, supply
from arr_core.tcc.rules.opening import Reduction, Residuals
from arr_core.tcc.rules.power_flows import fixed_rights, stranded
from arr_core.tcc.rules.schedule import NO_OFFER, ROUND_KEY, Round, schedule, stage_2_end
from arr_core.tcc.rules.trades import TRADE_COLUMNS, make_trade

_TCC = ["source", "sink", "start", "end"]
_LIMIT = [*ROUND_KEY, "period", *CONSTRAINT_COLUMNS, "limit_mw", "flow_mw"]
COLUMNS = {
    "rounds": [*ROUND_KEY, "type", "stage", "share", "scaling_factor", "status", "reason", "bids",
               "awarded_mw", "sold_mw"],
    "awards": [*ROUND_KEY, "bid", "bidder", *_TCC, "bid_mw", "bid_price", "awarded_mw", "price",
               "amount_usd"],
    "sales": [*ROUND_KEY, "offer", "holder", "kind", *_TCC, "offered_mw", "reserve_price", "basis",
              "entered_mw", "sold_mw", "price", "amount_usd"],
    "prices": [*ROUND_KEY, "capability_period", "period", "location", "kind", "price", "unique"],
    "constraints": [*_LIMIT, "held_mw", "shadow_price", "sold_mw", "rent_usd"],
    "power_flows": [*ROUND_KEY, "period", "start", "end", "modelled_hours", "period_start",
                    "period_end"],
    "raised_limits": _LIMIT,
    "overloads": _LIMIT,
    "interface_values": [*ROUND_KEY, "interface", "congestion_usd"],
    "audit": [*ROUND_KEY, "side", "bid", "bidder", *_TCC, "mw", "held_mw", "exposure_usd", "status",
              "reason"],
    "submissions": SUBMISSION_COLUMNS,
    "trades": TRADE_COLUMNS,
    "ledger": ENTRY,
}  # fmt: skip


@dataclass(frozen=True)
class Auctions:
    """`sequence` numbers the trades and rounds in the order in which they change the ledger."""

    rounds: pd.DataFrame
    awards: pd.DataFrame
    sales: pd.DataFrame
    prices: pd.DataFrame
    constraints: pd.DataFrame
    power_flows: pd.DataFrame
    raised_limits: pd.DataFrame
    overloads: pd.DataFrame
    interface_values: pd.DataFrame
    audit: pd.DataFrame
    submissions: pd.DataFrame
    trades: pd.DataFrame
    ledger: pd.DataFrame
    warnings: pd.DataFrame


def hold_auctions(inputs: Inputs, reduction: Reduction, residuals: Residuals) -> Auctions:
    """2.0: each auction takes what earlier auctions and trades left as fixed."""
    book = _Book(inputs, netted(Rows.of(reduction.ledger), Rows.of(residuals.ledger)))
    after = ""
    for auction in inputs.settings.auctions:
        book.trade(after, auction.name)
        book.hold(auction)
        after = auction.name
    book.trade(after, "")
    tables = {name: stacked_frame(book.tables[name], columns) for name, columns in COLUMNS.items()}
    return Auctions(**tables, warnings=warning_table([*book.warnings, *_warnings(tables)]))


class _Book:
    """The open positions and the credit used so far, and the tables written on the way."""

    def __init__(self, inputs: Inputs, held: Rows) -> None:
        self.inputs, self.held, self.sequence = inputs, held, 0
        self.committed_usd: dict[str, float] = defaultdict(float)
        self.tables: dict[str, list[Rows]] = defaultdict(list)
        self.warnings: list[str] = []
        self.trades = Rows.numbered(inputs.trades)

    def trade(self, after: str, before: str) -> None:
        for at in np.flatnonzero(self.trades["after"] == after):
            self.sequence += 1
            row, standing = self.trades[at : at + 1], self.inputs.standing(before)
            record, moved = make_trade(
                self.inputs, self.held, row, self.sequence, standing, self.committed_usd
            )
            self.committed_usd[record["buyer"][0]] += record["exposure_usd"][0]
            self.tables["trades"].append(record)
            self._post(moved)

    def hold(self, auction: Auction) -> None:
        inputs = self.inputs
        bids = Rows.of(inputs.bids[auction.name])
        offers = Rows.numbered(inputs.offers[auction.name])
        opening = overlapping(self.held, auction.term)
        self._warn_of_stranded(auction, opening, bids)
        unsold, term = offers[:0], auction.term
        for round_ in schedule(auction, bids, offers):
            made = round_.own(offers, "1" if round_.name == "1a" else None)
            if round_.name == "1a":
                passed_on = unsold if inputs.settings.stage_1_offers == "carried" else unsold[:0]
                unsold = Rows.stack([carried(passed_on, term, round_.term), made])
                term, ended = round_.term, dict.fromkeys(auction.classes, "")
                traded: dict[str, list[bool]] = {hours: [] for hours in auction.classes}
            on_offer, supplies = unsold if round_.stage == 1 else made, {}
            held = overlapping(self.held, round_.term)
            for hours in auction.classes:
                if round_.stage == 2 and not ended[hours]:
                    ended[hours] = stage_2_end(inputs.settings, auction, traded[hours])
                if not ended[hours]:
                    in_class = on_offer[on_offer["hours"] == hours]
                    supplies[hours] = supply(inputs, round_, hours, held, opening, in_class)
                    if round_.stage == 2 and not (supplies[hours].lines["mw"] > NOTHING_MW).any():
                        ended[hours] = NO_OFFER
            own = round_.own(bids)
            late = among(own["hours"], [hours for hours in ended if ended[hours]])
            screened = self._screen(round_, own[~late], list(supplies.values()))
            # 9.5: the two classes of hours clear apart.
            for hours in auction.classes:
                self.sequence += 1
                key = {"sequence": self.sequence, **round_.key, "hours": hours}
                new = made[made["hours"] == hours].assign(status="rejected", reason=ended[hours])
                if hours in supplies:
                    record = supplies[hours].record
                    new = record[among(record["row"], new["row"])]
                if ended[hours]:
                    self._turn_away(round_, key, own[own["hours"] == hours], new, ended[hours])
                    continue
                placed = screened[screened["hours"] == hours]
                result = self._clear(round_, key, opening, placed, supplies[hours])
                self._audit(key, placed, new)
                if round_.stage == 1:
                    same = unsold["hours"] == hours
                    sales, left_mw = result.sales[: same.sum()], unsold["mw"].copy()
                    left_mw[same] = sales["offered_mw"] - sales["sold_mw"]
                    # Stage 2 may sell some of it before the next sub-auction does.
                    unsold = unsold.assign(mw=left_mw, up_to=unsold["up_to"] | same)
                else:
                    moved_mw = result.awards["awarded_mw"].sum() + result.sales["sold_mw"].sum()
                    traded[hours].append(moved_mw > NOTHING_MW)
        self.committed_usd.clear()

    def _screen(self, round_: Round, bids: Rows, supplies: list[Supply]) -> Rows:
        """9.2: one credit test for both classes of hours."""
        inputs = self.inputs
        if not len(bids):
            return bids.assign(held_mw=0.0, exposure_usd=0.0, status="", reason="")
        lines = Rows.stack(each.lines for each in supplies)
        offered = lines.assign(mw=lines["mw"] / divisors(inputs, round_, lines))
        standing, rule = inputs.standing(round_.auction.name), inputs.settings.negative_bids
        screened, submissions = screen(bids, offered, standing, self.committed_usd, rule)
        self.tables["submissions"].append(submissions.assign(**round_.key))
        return screened

    def _clear(
        self, round_: Round, key: dict[str, Any], opening: Rows, bids: Rows, on_sale: Supply
    ) -> RoundResult:
        fixed = fixed_rights(round_, overlapping(self.held, round_.term), opening)
        # The program divides every sale by the scaling factor, so a line that is deemed to sell
        # faster enters it larger.
        lines = on_sale.lines
        pace = round_.scaling_factor / divisors(self.inputs, round_, lines)
        scaled = lines.assign(mw=lines["mw"] * pace)
        result = clear_round(self.inputs, round_, key["hours"], fixed, bids, scaled)
        entered_mw = (result.sales["entered_mw"] / pace).round(8)
        result = replace(
            result, sales=result.sales.assign(offered_mw=lines["mw"], entered_mw=entered_mw)
        )
        for name in (field.name for field in fields(result)):
            if len(table := getattr(result, name)):
                # A line of ETCNL keeps its own hours: it may be what is left of one class.
                own = {"hours": table["hours"]} if name == "sales" else {}
                self.tables[name].append(table.assign(**key | own))
        awards, sold_mw = result.awards, result.sales["sold_mw"]
        won = awards.assign(
            holding=f"{key['auction']} " + awards["bid"],
            holder=awards["bidder"],
            kind="purchased",
            mw=awards["awarded_mw"],
        )
        self._post(
            entries(on_sale.sold(sold_mw), "sale", self.sequence),
            entries(won, "award", self.sequence),
        )
        for bidder, bill_usd in awards[awards["amount_usd"] > 0].keys("bidder", "amount_usd"):
            self.committed_usd[bidder] += bill_usd
        self._record(round_, key, "", len(bids), awards["awarded_mw"].sum(), sold_mw.sum())
        return result

    def _turn_away(
        self, round_: Round, key: dict[str, Any], bids: Rows, offers: Rows, why: str
    ) -> None:
        self._audit(key, bids.assign(status="rejected", reason=why), offers)
        awards = bids.rename(mw="bid_mw", price="bid_price")
        nothing = {"awarded_mw": 0.0, "price": np.nan, "amount_usd": 0.0}
        self.tables["awards"].append(awards.assign(**key, **nothing))
        self._record(round_, key, why, len(bids), 0.0, 0.0)

    def _audit(self, key: dict[str, Any], bids: Rows, offers: Rows) -> None:
        """9.3: a record of every bid and offer, accepted or rejected."""
        offers = offers.rename(offer="bid", holder="bidder")
        for side, rows in (("buy", bids), ("sell", offers)):
            unscreened = {name: np.nan for name in ("held_mw", "exposure_usd") if name not in rows}
            self.tables["audit"].append(rows.assign(**key, **unscreened, side=side))

    def _record(self, round_: Round, key: dict[str, Any], why: str, *sizes: float) -> None:
        about = (round_.auction.type, round_.stage, round_.share, round_.scaling_factor)
        row = (*key.values(), *about, "not_held" if why else "held", why, *sizes)
        self.tables["rounds"].append(Rows.from_tuples([row], COLUMNS["rounds"]))

    def _post(self, *moved: Rows) -> None:
        self.tables["ledger"] += moved
        self.held = netted(self.held, *moved)

    def _warn_of_stranded(self, auction: Auction, held: Rows, bids: Rows) -> None:
        for _, stretch, model in self.inputs.times(auction.term):
            rows = overlapping(held, stretch)
            names = list(pd.unique(rows["holding"][stranded(model, rows)]))
            if cut_off := int(stranded(model, overlapping(bids, stretch)).sum()):
                names.append(count(cut_off, "bid"))
            if names:
                self.warnings.append(
                    f"{auction.name}: an outage puts the ends of these in different islands, so "
                    f"they are left out of the Power Flow: {some(names, 4)}."
                )


def _warnings(tables: dict[str, pd.DataFrame]) -> list[str]:
    """A public edition shows these too, so none has a bidder's name or price."""
    prices, sales, audit = (tables[name] for name in ("prices", "sales", "audit"))
    found = (
        (tables["raised_limits"], "constraint",
         "rights already held exceed these limits, which rose to their flow"),
        (tables["overloads"], "constraint", "the rounded awards exceed these limits"),
        (sales[sales["basis"] == "no_room"], "round",
         "offers stay partly unsold, since the limits on offer have less room than they release, "
         "in round"),
        (sales[sales["basis"] == "counterflow"], "round",
         "offers without a reserve stay partly unsold, since other rights rely on their "
         "counterflow and no bid takes it over, in round"),
        (audit[audit["reason"] == NOT_THE_OWNERS_CHOICE], "round",
         "ETCNL and Residual TCCs go to Stage 1 whole (sections 8.1 and 8.4), so an offer of them "
         "with a reserve or to Stage 2 is set aside in round"),
        (audit[audit["status"] == "rejected"], "round",
         "the audit record lists bids or offers rejected in round"),
    )  # fmt: skip
    loose = prices[~prices["unique"].astype(bool)]
    chosen = (
        f"In {count(loose['sequence'].nunique(), 'round')}, other prices would support the same "
        f"awards, so the price rule chose them: {some(loose['auction'].unique(), 4)}. The prices "
        "table marks each."
    )
    return [chosen] * bool(len(loose)) + [
        f"{auction}: {text}{':' * (column != 'round')} {some(names.unique(), 4)}."
        for rows, column, text in found
        for auction, names in rows.groupby("auction", sort=False)[column]
    ]
