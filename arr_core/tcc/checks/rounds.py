"""Checks of each round's clearing, scaling and sales, and of the end of Stage 2."""

from collections import Counter

import numpy as np
import pandas as pd

from arr_core.app.verify.auctions import AuctionChecks
from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import sums_by
from arr_core.engine.rows import Rows, among
from arr_core.tcc.checks import offers, room
from arr_core.tcc.checks.common import number_keys, outcome, require_same, validity
from arr_core.tcc.checks.replay import Replay, rows_at
from arr_core.tcc.inputs.schemas import PATH
from arr_core.tcc.inputs.settings import STAGE_1, STAGE_2, Auction
from arr_core.tcc.inputs.terms import capability_period, term_name
from arr_core.tcc.tables import ROUND_KEY

_TABLES_BY_ROUND = (
    "awards",
    "sales",
    "prices",
    "constraints",
    "power_flows",
    "interface_values",
    "audit",
    "submissions",
    "round_revenue",
    "buyer_bills",
    "seller_payments",
    "owner_revenue",
    "settlement",
    "posted_awards",
    "posted_bids",
)


def clearing(replay: Replay) -> list[Check]:
    """Check that every round's awards are feasible and optimal, and are billed at their prices."""
    auction_checks = AuctionChecks("9.5, 9.7")
    for round_ in replay.all_rounds:
        orders, row = round_.orders, round_.row
        name = f"{row.name}:"
        own_bids = rows_at(replay.bids, row.sequence)
        auction_checks.match(name, own_bids, replay.rows("awards", row.sequence))

        amount_usd = orders["amount_usd"] * np.where(orders["side"] == "sell", -1, 1)
        awards = Rows(
            {
                "awarded_mw": orders["true_mw"],
                "price": orders["cleared_price"],
                "amount_usd": amount_usd,
            }
        )
        auction = replay.inputs.auctions[row.auction]
        periods = round_.periods
        if room.withholds_capacity(round_):
            room.check_room(auction_checks.optimal, round_)
            periods = room.with_limits_on_offer(round_, auction.award_step_mw or 0.0)
            # The lines' room has just been checked, by this market's own rule.
            orders = orders.assign(offered_mw=np.nan)
        auction_checks.add(
            name,
            orders,
            awards,
            periods,
            covers=round_.covers,
            award_step_mw=auction.award_step_mw,
            price_rule=auction.price_rule,
            scale=row.factor,
        )
    return auction_checks.checks()


def schedule(replay: Replay) -> Check:
    """Check the order and scaling of the rounds, what each had on sale, and the end of Stage 2."""
    finding = Finding(
        "Auction rounds",
        "8.1, 9.1",
        "each scaling factor is the unsold share ÷ the round's share; everything that is offered "
        "and held is on sale, and so are all ETCNL and Residual TCCs; Stage 2 ends when it must",
    )
    rounds = replay.rounds
    _check_order(replay, finding)
    _check_round_names(replay, finding)
    _check_round_figures(replay, finding)
    _check_releases(replay, finding)

    due = offers.offers_due(replay)
    pool = offers.entries_that_back(replay, due)
    held = _rounds_to_hold(replay, offers.rounds_with_tccs_on_offer(replay, due, pool))
    due_status = np.where(among(rounds["sequence"], held), "held", "not_held")
    finding.require(
        rounds["status"] == due_status, rounds["name"], "Stage 2 ended at the wrong time"
    )
    offers.check_offers(replay, finding, due[among(due["sequence"], held)], pool)
    _check_terms_of_sale(replay, finding)
    return outcome(finding, len(rounds), "the study has no auction")


def _check_order(replay: Replay, finding: Finding) -> None:
    """Require that the rounds and trades come in the order that the study plans."""
    trades = replay.given_trades
    planned = list(trades[trades["after"] == ""].keys("trade"))
    for auction in replay.inputs.settings.auctions:
        planned += _planned_rounds(replay, auction)
        planned += trades[trades["after"] == auction.name].keys("trade")
    stored = list(replay.table("rounds").keys(*ROUND_KEY, "type"))
    stored += replay.table("trades").keys("sequence", "trade")
    numbered = [(sequence, *step) for sequence, step in enumerate(planned, 1)]
    finding.require(sorted(stored) == numbered, "rounds", "the order is not the study's in")


def _planned_rounds(replay: Replay, auction: Auction) -> list[tuple[object, ...]]:
    """Return the auction, term, round, hours and type of each round, in order."""
    named = set()
    for orders in (replay.given_bids, replay.given_offers):
        named.update(orders[orders["auction"] == auction.name].keys("round", "end"))
    planned: list[tuple[object, ...]] = []
    for part in auction.parts:
        own_names = [
            str(name) for name, end in named if end == part.end or auction.type != "initial"
        ]
        last = max(own_names, default="")
        for name in STAGE_1[: len(part.round_shares)] + [name for name in STAGE_2 if name <= last]:
            for hours in auction.classes:
                planned.append((auction.name, term_name(part.term), name, hours, auction.type))
    return planned


def _check_round_names(replay: Replay, finding: Finding) -> None:
    """Require that every table names a round as `rounds` does."""
    rounds = replay.table("rounds")
    for name in _TABLES_BY_ROUND:
        table = replay.table(name)
        key = [column for column in ROUND_KEY if column in table]
        if name == "sales":
            # A line of ETCNL keeps its own hours.
            key.remove("hours")
        all_known = set(table.keys(*key)) <= set(rounds.keys(*key))
        finding.require(all_known, name, "a round is misnamed in")


def _check_round_figures(replay: Replay, finding: Finding) -> None:
    rounds, awards = replay.rounds, replay.table("awards")
    planned = rounds.assign(
        stage=np.where(rounds["in_stage_1"], 1, 2),
        share=rounds["planned_share"],
        scaling_factor=rounds["factor"],
    )
    figures = ["stage", "share", "scaling_factor"]
    require_same(finding, "rounds", rounds, planned, key=["name"], figures=figures)
    summed_from = {"bids": awards.assign(bids=1), "awarded_mw": awards, "sold_mw": replay.lines}
    for figure, rows in summed_from.items():
        require_same(
            finding, "rounds", rounds, rows, key=["sequence"], figures=[figure], same_rows=False
        )


def _check_releases(replay: Replay, finding: Finding) -> None:
    """Require that Stage 1 has on sale all ETCNL and Residual TCCs still held, and Stage 2 none."""
    entries = replay.table("ledger")[replay.released]
    lines = replay.lines[replay.lines["kind"] != "offer"].rename(offer="holding")
    finding.require(pd.isna(lines["reserve_price"]), lines["holding"], "a release has a reserve")

    # The entries and then the lines stand in one list, in which each lot adds to zero.
    lot_numbers, _ = number_keys(entries, lines, key=["holding", "holder", "kind", *PATH])
    mw = np.r_[entries["mw"], -lines["offered_mw"]].astype(float)
    is_line = np.arange(len(mw)) >= len(entries)
    sequence = np.r_[entries["sequence"], lines["sequence"]]
    entries_valid, lines_valid, rounds_valid = validity(
        entries, lines, replay.rounds, term=replay.inputs.horizon
    )
    valid = np.vstack([entries_valid, lines_valid])

    for row, times_sold in zip(replay.rounds.records(), rounds_valid, strict=True):
        own_lines = is_line & (sequence == row.sequence)
        entries_due = ~is_line & (sequence < row.sequence) & row.in_stage_1
        counted = np.flatnonzero(own_lines | entries_due)
        mw_by_time = mw[counted] * valid[counted][:, times_sold].T
        differences_mw = np.array([sums_by(lot_numbers[counted], then) for then in mw_by_time])
        lines_are_in_term = valid[own_lines][:, times_sold].any(axis=1).all()
        is_right = (abs(differences_mw) <= 1e-3).all() and lines_are_in_term
        finding.require(is_right, row.name, "ETCNL or Residual TCCs are withheld or invented in")


def _rounds_to_hold(replay: Replay, with_offers: set[int]) -> list[int]:
    """Return the sequence numbers of the rounds that come before the end of their Stage 2."""
    inputs = replay.inputs
    quiet_rounds: Counter[tuple[str, ...]] = Counter()
    ended = set()
    to_hold = []
    for row in replay.rounds.records():
        sub_auction = (row.auction, row.term, row.hours)
        if not row.in_stage_1:
            most_rounds = inputs.auctions[row.auction].most_stage_2_rounds
            is_past_limit = most_rounds is not None and STAGE_2.index(row.round) >= most_rounds
            was_quiet = quiet_rounds[sub_auction] >= inputs.settings.quiet_rounds_to_end_stage_2
            if row.sequence not in with_offers or was_quiet or is_past_limit:
                ended.add(sub_auction)
        if row.in_stage_1 or row.awarded_mw + row.sold_mw > 1e-6:
            quiet_rounds[sub_auction] = 0
        else:
            quiet_rounds[sub_auction] += 1
        if sub_auction not in ended:
            to_hold.append(row.sequence)
    return to_hold


def _check_terms_of_sale(replay: Replay, finding: Finding) -> None:
    """Require that each line's `basis` agrees with what it offered and what it sold."""
    lines = replay.lines
    basis, offered_mw, entered_mw = lines["basis"], lines["offered_mw"], lines["entered_mw"]
    was_cut = (basis == "no_room") & (entered_mw < offered_mw)
    was_cut |= (basis == "cut_off") & (entered_mw == 0)
    sold_whole = lines["sold_mw"] * lines["line_factor"] >= offered_mw - 0.0101
    is_right = entered_mw <= offered_mw + 1e-6
    is_right &= was_cut | ((basis == "reserve") == pd.notna(lines["reserve_price"]))
    is_right &= sold_whole | (basis != "released")
    finding.require(is_right, lines["offer"], "sold on other terms than were offered")

    is_held_back = among(basis, ["cut_off", "no_room", "counterflow", "kept"])
    releases = lines[is_held_back & (lines["kind"] != "offer")]
    terms = releases.keys("start", "end")
    in_one_period = [end in capability_period(start) for start, end in terms]
    finding.require(in_one_period, releases["offer"], "one period holds back another's MW of")
