"""Checks of each round's clearing, scaling and sales, and of the end of Stage 2."""

from collections import Counter
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import Bools
from arr_core.periods import Term
from arr_core.rows import Rows, among
from arr_core.tcc.checks.common import PATH, TOLERANCE, WHEN, net_mw, same, takes_all_it_can
from arr_core.tcc.checks.replay import Replay, round_name
from arr_core.tcc.inputs.terms import ALL, CLASSES, term_name
from arr_core.verify.auctions import AuctionChecks
from arr_core.verify.check import Check, Finding

_LABEL = ["auction", "term", "round", "hours"]
_BY_ROUND = ("awards", "sales", "prices", "constraints", "power_flows", "interface_values", "audit",
             "round_revenue", "buyer_bills", "seller_payments", "owner_revenue", "settlement",
             "posted_awards", "posted_bids")  # fmt: skip


def clearing(replay: Replay) -> list[Check]:
    found = AuctionChecks("9.5, 9.7")
    for round_ in replay.all_posed:
        orders, row, name = round_.orders, round_.row, f"{round_.name}:"
        found.match(name, replay.bids(row, round_.term), replay.rows("awards", row.sequence))
        paid_usd = orders["amount_usd"] * np.where(orders["side"] == "sell", -1, 1)
        awards = pd.DataFrame(
            {
                "awarded_mw": orders["true_mw"],
                "price": orders["cleared_price"],
                "amount_usd": paid_usd,
            }
        )
        rules = round_.auction.award_step_mw, round_.auction.price_rule, round_.scaling_factor
        found.add(name, orders, awards, round_.periods, round_.covers, *rules)
    return found.checks()


def schedule(replay: Replay) -> Check:
    finding = Finding(
        "Auction rounds",
        "8.1, 9.1",
        "each scaling factor is the unsold share ÷ the round's, all that is offered and held is on "
        "sale, so are all ETCNL and Residual TCCs, and Stage 2 ends just when it must",
    )
    inputs, rounds = replay.inputs, replay.table("rounds")
    _check_labels(replay, finding)
    left: dict[tuple[str, str], Rows] = {}
    quiet, ended = Counter[tuple[str, ...]](), set()
    for row in rounds.itertuples():
        auction, name = inputs.auctions[row.auction], round_name(row)
        term, share, unsold, later = replay.shares(row)
        sales, awards = (Rows.of(replay.rows(table, row.sequence)) for table in ("sales", "awards"))
        stored = [row.stage, row.share, row.scaling_factor, row.bids, row.awarded_mw, row.sold_mw]
        expected = [int(row.round[0]), share, unsold / share if share else 1, len(awards)]
        expected += [awards["awarded_mw"].sum(), sales["sold_mw"].sum()]
        finding.equal(stored, expected, TOLERANCE, name, "a figure of the round is wrong in")

        pool = replay.held(row.sequence, term)
        releases = among(pool["kind"], ("etcnl", "residual"))
        _check_release(
            finding, row, term, pool[releases & bool(share)], sales[sales["kind"] != "offer"]
        )
        sellable = (pool["holder"] == pool["beneficiary"]) & (pool["kind"] != "grandfathered_right")
        pool = pool[sellable & ~(releases & bool(share or later))]
        due = _offers_due(replay, row, term, left.get((row.auction, row.hours)))
        key, most = (row.auction, row.term, row.hours), auction.most_stage_2_rounds
        if not share and (
            _backed(due.assign(mw=0.0), pool, term).all()
            or quiet[key] >= inputs.settings.quiet_rounds_to_end_stage_2
            or (most is not None and ascii_lowercase.index(row.round[1]) >= most)
        ):
            ended.add(key)
        status = "not_held" if key in ended else "held"
        finding.require(row.status == status, name, "Stage 2 ended at the wrong time")
        quiet[key] = 0 if share or row.awarded_mw + row.sold_mw > 1e-6 else quiet[key] + 1
        due = _check_offers(replay, finding, row, due[:0] if key in ended else due, pool, sales)
        if share:
            left[row.auction, row.hours] = due
    return finding.check()


def _check_labels(replay: Replay, finding: Finding) -> None:
    """The rounds and trades come as planned, and every table names a round as `rounds` does."""
    inputs, rounds, trades = replay.inputs, replay.table("rounds"), replay.table("trades")
    planned: list[tuple[str, ...]] = [
        (n,) for n in inputs.trades["trade"][inputs.trades["after"] == ""]
    ]
    for auction in inputs.settings.auctions:
        for part in auction.parts:
            orders = (inputs.bids[auction.name], inputs.offers[auction.name])
            named = {r for o in orders for r, end in o[["round", "end"]].values
                     if end == part.end or auction.type != "initial"}  # fmt: skip
            names = [f"1{letter}" for letter in ascii_lowercase[: len(part.round_shares)]]
            names += [f"2{c}" for c in ascii_lowercase if f"2{c}" <= max(named, default="")]
            about = (auction.type, auction.name, term_name(part.term))
            planned += [(*about, name, hours) for name in names for hours in auction.classes]
        planned += [
            (name,) for name in inputs.trades["trade"][inputs.trades["after"] == auction.name]
        ]
    stored = [
        *Rows.of(rounds).keys("sequence", "type", *_LABEL),
        *Rows.of(trades).keys("sequence", "trade"),
    ]
    numbered = [(sequence, *step) for sequence, step in enumerate(planned, 1)]
    finding.require(sorted(stored) == numbered, "rounds", "the order is not the study's in")
    for name in _BY_ROUND:
        # A line of ETCNL keeps its own hours.
        columns = ["sequence", *(_LABEL[:-1] if name == "sales" else _LABEL)]
        found, known = (set(map(tuple, t[columns].values)) for t in (replay.table(name), rounds))
        finding.require(found <= known, name, "a round is misnamed in")
    named = set(map(tuple, rounds[_LABEL[:-1]].values))
    found = set(map(tuple, replay.table("submissions")[_LABEL[:-1]].values))
    finding.require(found <= named, "submissions", "a round is misnamed in")


def _check_release(finding: Finding, row: Any, term: Term, due: Rows, lines: Rows) -> None:
    lines = lines.assign(holding=lines["offer"], mw=lines["offered_mw"])
    classes = CLASSES if row.hours == ALL else (row.hours,)
    gaps_mw, _, valid = net_mw(due, lines, ["holding", "holder", "kind", *PATH], term, classes)
    right = (abs(gaps_mw) <= 1e-3).all() and valid.any(axis=1).all()
    right = right and np.isnan(lines["reserve_price"].astype(float)).all()
    finding.require(right, round_name(row), "ETCNL or Residual TCCs are withheld or invented in")


def _offers_due(replay: Replay, row: Any, term: Term, left: Rows | None) -> Rows:
    """A round's offers with the MW `wanted`: new ones, and what earlier rounds `left`."""
    inputs = replay.inputs
    offers = Rows.of(inputs.offers[row.auction])
    offers = offers.assign(wanted=offers["mw"], new=True)
    own = (offers["round"] == row.round.replace("1a", "1")) & (offers["hours"] == row.hours)
    initial = inputs.auctions[row.auction].type == "initial"
    made = offers[own & ((offers["end"] == term.end) | (not initial))]
    if left is None or row.round.startswith("2"):
        return made
    if row.round == "1a":
        months = [len(Term(*ends).months) for ends in left.keys("start", "end")]
        reserve = left["reserve_price"] * len(term.months) / np.array(months, dtype=float)
        left = left.assign(end=term.end, reserve_price=reserve)
        left = left if inputs.settings.stage_1_offers == "carried" else left[:0]
    return Rows.stack([left.assign(new=False), made])


def _backed(offers: Rows, pool: Rows, term: Term) -> Bools:
    """Whether each offer's `mw` is what it wanted, as far as its holder has the TCCs."""
    named, key = offers["holding"] != "", ["holder", *PATH]
    wanted = np.where(named, offers["mw"], offers["wanted"])
    right = takes_all_it_can(offers.assign(wanted=wanted), pool, key, term)
    right[named] &= takes_all_it_can(offers[named], pool, [*key, "holding"], term)
    return right


def _check_offers(
    replay: Replay, finding: Finding, row: Any, due: Rows, pool: Rows, sales: Rows
) -> Rows:
    """Returns what the round leaves of each offer."""
    name, lines = round_name(row), sales[sales["kind"] == "offer"]
    found, made = (r.assign(free=np.isnan(r["reserve_price"].astype(float))) for r in (lines, due))
    same(
        finding, "sales", found, made, ["offer", "holder", *PATH, *WHEN, "free"], ["reserve_price"]
    )
    offered_mw, sold_mw = (
        np.array([lines.lookup(column, "offer").get(key, 0.0) for key in due.keys("offer")], float)
        for column in ("offered_mw", "sold_mw")
    )
    if len(due):
        right = _backed(due.assign(mw=offered_mw), pool, replay.shares(row)[0])
        finding.require(right, due["offer"], f"{name} has other MW on sale than are held of")
    record = Rows.of(replay.rows("audit", row.sequence))
    record = record[record["side"] == "sell"].rename(bid="offer")
    rejected = record["status"] == "rejected"
    new = due.assign(held_mw=offered_mw)[due["new"].astype(bool)]
    # Release 0.1.0 did not record the MW behind an offer.
    blank = record["offer"][np.isnan(record["held_mw"].astype(float)) & ~rejected]
    new = new[~among(new["offer"], blank)]
    same(finding, "audit", record[~rejected], new, ["offer"], ["held_mw"], one_for_one=False)
    known = rejected | ((record["status"] == "accepted") & (row.status == "held"))
    finding.require(known, record["offer"], f"{name} has the wrong status for")

    reserved, entered_mw = ~np.isnan(sales["reserve_price"].astype(float)), sales["entered_mw"]
    right = entered_mw <= sales["offered_mw"] + 1e-6
    cut = (sales["basis"] == "no_room") & (entered_mw < sales["offered_mw"])
    right &= cut | ((sales["basis"] == "reserve") == reserved)
    whole = sales["sold_mw"] * replay.divisors(row, sales["kind"]) >= sales["offered_mw"] - 0.0101
    right &= whole | (sales["basis"] != "released")
    finding.require(right, sales["offer"], f"{name} sold on other terms than were offered")
    return due.assign(wanted=offered_mw - sold_mw)
