"""Checks of the audit record, the credit limits and the postings."""

import hmac
from collections import Counter
from types import SimpleNamespace as Row

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import Bools
from arr_core.engine.money import to_cents
from arr_core.engine.rows import Rows, among
from arr_core.tcc.checks.common import (
    TOLERANCE,
    WHEN,
    has_key_in,
    joined,
    left_over_mw,
    number_keys,
    outcome,
    require_same,
    stack_columns,
    takes_all_it_can,
)
from arr_core.tcc.checks.replay import Replay
from arr_core.tcc.inputs.model import Standing
from arr_core.tcc.inputs.schemas import PATH

_BID = ["auction", "bid", "bidder", *PATH, *WHEN]
_SUBMISSION = ["auction", "term", "round", "bidder"]
# A bid can buy back only what its bidder sells on its path in its round.
_OWN_PATH = ["sequence", "holder", *PATH]
_HALF_A_CENT_USD = 0.0051
# The cents of credit that trades use, by the auction that follows them and their buyer.
CommittedCents = Counter[tuple[str, str]]


def credit(replay: Replay) -> Check:
    """Check the record of every bid, offer and trade, and repeat the credit test."""
    finding = Finding(
        "Credit limits and audit record",
        "7.0, 9.2 to 9.4",
        "every bid, offer and trade is on record as it was made, and a bid is rejected if and only "
        "if its bidder is ineligible or over its limit, or Stage 2 had ended",
    )
    _check_recorded_as_made(replay, finding)

    audit = replay.table("audit")
    decisions = audit[audit["side"] == "buy"]
    decided = ["held_mw", "exposure_usd", "status"]
    bids = joined(replay.table("awards"), decisions, ["auction", "bid"], decided)
    in_held_round = among(bids["sequence"], replay.held_rounds)
    rejected, accepted = bids["status"] == "rejected", bids["status"] == "accepted"
    won_nothing = (bids["awarded_mw"] == 0) & (bids["amount_usd"] == 0)
    finding.require(in_held_round | rejected, bids["bid"], "accepted after Stage 2")
    finding.require(accepted | won_nothing, bids["bid"], "a rejected bid won")

    _check_exposure(replay, finding, bids[in_held_round])
    committed_cents = _check_trades(replay, finding)
    _check_submissions(replay, finding, bids[in_held_round], committed_cents)
    return outcome(
        finding, len(audit) + len(replay.inputs.trades), "there is no bid, offer or trade"
    )


def _check_recorded_as_made(replay: Replay, finding: Finding) -> None:
    awards, audit = replay.table("awards"), replay.table("audit")
    bids, offers = replay.given_bids, replay.given_offers.rename(offer="bid", holder="bidder")
    as_bid = awards.assign(mw=awards["bid_mw"], price=awards["bid_price"])
    buying = audit["side"] == "buy"
    require_same(finding, "awards", as_bid, bids, key=[*_BID, "round"], figures=["mw", "price"])
    require_same(finding, "audit", audit[buying], as_bid, key=[*_BID, "sequence"], figures=["mw"])
    require_same(finding, "audit", audit[~buying], offers, key=_BID, figures=["mw"])


def _check_trades(replay: Replay, finding: Finding) -> CommittedCents:
    """Check each trade's record and its Primary Holder, and return the credit that they use."""
    trades, stored = _trades_as_made(replay, finding), replay.table("trades")
    auctions = list(replay.inputs.auctions)
    next_auction = dict(zip(["", *auctions], [*auctions, ""], strict=True))
    committed_cents = CommittedCents()
    exposures_usd = []
    for trade in trades.records():
        auction = next_auction[trade.after]
        standings = replay.standing(auction)
        # A buyer that is not listed is eligible only if nobody is listed.
        eligible, limit_usd = standings.get(trade.buyer, Standing(not standings, np.nan))
        cents = int(to_cents(trade.mw * max(trade.price, 0) + trade.obligations_usd))
        over_limit = (committed_cents[auction, trade.buyer] + cents) / 100 > limit_usd
        becomes_primary = bool(trade.elects_primary and eligible and not over_limit)
        used_cents = cents if becomes_primary else 0
        committed_cents[auction, trade.buyer] += used_cents
        exposures_usd.append(used_cents / 100)

        for record in stored[stored["trade"] == trade.trade].records():
            entries = replay.rows("ledger", record.sequence)
            new_holders = set(entries["holder"][entries["mw"] > 0])
            old_holders = set(entries["holder"][entries["mw"] < 0])
            due_holders = {trade.buyer} if becomes_primary else old_holders
            is_named = len(new_holders) != 1 or record.primary_holder in new_holders
            is_right = new_holders <= due_holders and is_named
            finding.require(is_right, trade.trade, "the wrong Primary Holder")

    amounts_usd = to_cents(trades["mw"] * trades["price"]) / 100
    require_same(
        finding,
        "trades",
        stored,
        trades.assign(amount_usd=amounts_usd, exposure_usd=exposures_usd),
        key=["trade", "type", "after", "seller", "buyer", *PATH, *WHEN],
        figures=["mw", "price", "amount_usd", "exposure_usd"],
    )
    return committed_cents


def _trades_as_made(replay: Replay, finding: Finding) -> Rows:
    """Return the input trades. One may be smaller on record if it took all that its seller had."""
    trades = replay.given_trades
    mw, obligations_usd = trades["mw"].copy(), trades["obligations_usd"].copy()
    for record in replay.table("trades").records():
        for place in np.flatnonzero((trades["trade"] == record.trade) & (mw > record.mw)):
            claim = trades[place : place + 1].rename(seller="beneficiary")
            claim = claim.assign(wanted_mw=mw[place], mw=record.mw)
            (trade,) = claim.records()
            pool = _entries_that_back(replay, trade, record.sequence)
            took_all = takes_all_it_can(claim, pool, ["beneficiary", *PATH], replay.inputs.horizon)
            finding.require(took_all, trade.trade, "a trade shrank without cause")
            obligations_usd[place] *= record.mw / trade.wanted_mw
            mw[place] = record.mw
    return trades.assign(mw=mw, obligations_usd=obligations_usd)


def _entries_that_back(replay: Replay, trade: Row, sequence: int) -> Rows:
    """Return the earlier ledger entries of the kinds and the holding that a trade may sell."""
    kinds = ["grandfathered_tcc", "purchased"]
    if trade.type == "direct_sale":
        kinds = ["grandfathered_tcc", "etcnl"]
        if trade.end <= replay.inputs.residuals_end:
            kinds.append("residual")
    ledger = replay.table("ledger")
    entries = ledger[(ledger["sequence"] < sequence) & among(ledger["kind"], kinds)]
    return entries[entries["holding"] == trade.holding] if trade.holding else entries


def _check_exposure(replay: Replay, finding: Finding, bids: Rows) -> None:
    """Check each bid's exposure.

    A bid is exempt for just the MW that its bidder has room to sell, and those still count up to
    their reserve. A bid that an outage cuts off needs no credit.
    """
    lines = replay.lines[among(replay.lines["holder"], bids["bidder"].tolist())]
    lines = lines.assign(
        mw=lines["entered_mw"] / lines["line_factor"],
        reserve=np.fmax(lines["reserve_price"], 0),
    )
    cut_off_mw = np.where(_is_cut_off(replay, bids), bids["bid_mw"], 0.0)
    # From here on, a bid's `mw` are those that it buys back, out of the `wanted_mw` that can win.
    bids = bids.assign(
        holder=bids["bidder"],
        wanted_mw=bids["bid_mw"] - cut_off_mw,
        mw=bids["held_mw"] - cut_off_mw,
    )
    finding.require(_rightly_exempt(replay, bids, lines), bids["bid"], "other MW are exempt for")

    bids = joined(bids, _reserves(lines), _OWN_PATH, ["min", "max"], keep_unmatched=True)
    if replay.inputs.settings.negative_bids == "at_size":
        price = abs(bids["bid_price"])
    else:
        price = bids["bid_price"].clip(min=0)
    not_exempt_usd = (bids["wanted_mw"] - bids["mw"]) * price
    least_usd = not_exempt_usd + bids["mw"] * np.fmin(bids["min"], price)
    most_usd = not_exempt_usd + bids["mw"] * np.fmin(bids["max"], price)
    in_range = bids["exposure_usd"] >= least_usd - _HALF_A_CENT_USD
    in_range &= bids["exposure_usd"] <= most_usd + _HALF_A_CENT_USD
    finding.require(in_range, bids["bid"], "another exposure for")


def _reserves(lines: Rows) -> Rows:
    """Return the `min` and `max` reserve that can lie behind a bid on each holder's path.

    Offers for different terms may back one bid end to end, and their reserves then add up.
    """
    highest_first = lines[np.argsort(-lines["reserve"])]
    lowest = _first_rows(highest_first[::-1], _OWN_PATH).rename(reserve="min")
    highest = _first_rows(highest_first, [*_OWN_PATH, *WHEN]).rename(reserve="max")
    return joined(lowest, highest.totals("max", *_OWN_PATH), _OWN_PATH, ["max"])


def _first_rows(rows: Rows, key: list[str]) -> Rows:
    """Return the first row that has each key."""
    key_numbers, _ = number_keys(rows, key=key)
    return rows[np.unique(key_numbers, return_index=True)[1]]


def _is_cut_off(replay: Replay, bids: Rows) -> Bools:
    key = ["sequence", "bid"]
    orders = [round_.orders for round_ in replay.all_rounds]
    cut_off = [rows[rows["cut_off"] & (rows["side"] == "buy")] for rows in orders]
    return has_key_in(bids, stack_columns(cut_off, key), key)


def _rightly_exempt(replay: Replay, bids: Rows, lines: Rows) -> Bools:
    """Return whether each bid's exempt `mw` are all that it can take.

    An offer that its price can hold back does not count for a bid of a shorter term.
    """
    horizon = replay.inputs.horizon
    kept_if_unbought = (lines["kind"] == "offer") & (
        replay.inputs.settings.unbought_offers == "kept"
    )
    may_stay_unsold = pd.notna(lines["reserve_price"]) | kept_if_unbought
    pairs = bids[[*_OWN_PATH, "start", "end"]].assign(place=np.arange(len(bids)))
    sold = lines[may_stay_unsold].rename(start="start_sold", end="end_sold")
    pairs = joined(pairs, sold, _OWN_PATH, ["start_sold", "end_sold"])
    shorter = pairs[(pairs["start_sold"] < pairs["start"]) | (pairs["end_sold"] > pairs["end"])]

    # Against all the lines, a shorter bid need only fit.
    is_shorter = np.isin(np.arange(len(bids)), shorter["place"])
    wanted_mw = np.where(is_shorter, np.fmin(bids["mw"], bids["wanted_mw"]), bids["wanted_mw"])
    is_right = takes_all_it_can(bids.assign(wanted_mw=wanted_mw), lines, _OWN_PATH, horizon)

    # Against the lines that can back its term, it must take all that it can.
    for start, end in set(shorter.keys("start", "end")):
        places = np.flatnonzero(is_shorter & (bids["start"] == start) & (bids["end"] == end))
        own = bids[places]
        pool = lines[~may_stay_unsold | ((lines["start"] >= start) & (lines["end"] <= end))]
        left_mw, valid = left_over_mw(pool, bids, _OWN_PATH, horizon)
        ran_out = ((left_mw <= TOLERANCE) & valid)[places].any(axis=1)
        own = own.assign(wanted_mw=np.where(ran_out, own["mw"], own["wanted_mw"]))
        is_right[places] &= takes_all_it_can(own, pool, _OWN_PATH, horizon)
    return is_right


def _check_submissions(
    replay: Replay, finding: Finding, bids: Rows, committed_cents: CommittedCents
) -> None:
    """Repeat the credit test of each bidder in each round, in whole cents."""
    bids = bids[np.argsort(bids["sequence"], kind="stable")]
    due, submission_of_bid = bids.groups(*_SUBMISSION)
    cents = np.bincount(submission_of_bid, to_cents(np.nan_to_num(bids["exposure_usd"])))
    billed_cents = np.bincount(submission_of_bid, to_cents(bids["amount_usd"].clip(min=0)))
    parties = list(due.keys("auction", "bidder"))
    used_cents = committed_cents.copy()
    earlier_cents = np.zeros(len(due))
    for place, party in enumerate(parties):
        earlier_cents[place] = used_cents[party]
        used_cents[party] += billed_cents[place]
    unlimited = Standing(eligible=True, credit_limit_usd=np.nan)
    standings = [replay.standing(auction).get(bidder, unlimited) for auction, bidder in parties]
    due = due.assign(
        bids=np.bincount(submission_of_bid),
        bids_usd=cents / 100,
        earlier_usd=earlier_cents / 100,
        exposure_usd=(cents + earlier_cents) / 100,
        credit_limit_usd=[standing.credit_limit_usd for standing in standings],
    )
    over_limit = (due["exposure_usd"] > due["credit_limit_usd"]) & (cents > 0)
    eligible = np.array([standing.eligible for standing in standings], bool)
    due = due.assign(status=np.where(eligible & ~over_limit, "accepted", "rejected"))

    fault = "the credit test gives the other answer for"
    finding.require(bids["status"] == due["status"][submission_of_bid], bids["bid"], fault)
    key = [*_SUBMISSION, "status"]
    figures = ["bids", "bids_usd", "earlier_usd", "exposure_usd", "credit_limit_usd"]
    require_same(finding, "submissions", replay.table("submissions"), due, key=key, figures=figures)


def postings(replay: Replay) -> Check:
    """Check the posted awards, and that bids are posted on time and only under their aliases."""
    finding = Finding(
        "Postings",
        "9.2, 9.8",
        "every award is posted, and so is every bid that is no longer secret, under its bidder's "
        "alias alone",
    )
    settings, awards = replay.inputs.settings, replay.table("awards")
    tcc = ["sequence", *PATH, *WHEN]
    won = awards[awards["awarded_mw"] > 0]
    require_same(
        finding,
        "posted_awards",
        replay.table("posted_awards"),
        won,
        key=[*tcc, "bidder"],
        figures=["awarded_mw", "price"],
    )

    secrecy = pd.DateOffset(months=settings.bid_secrecy_months)
    public = [
        auction.name
        for auction in settings.auctions
        if (auction.day + secrecy).date() <= settings.publication_day
    ]
    due = awards[among(awards["auction"], public)]
    secret = settings.alias_key.encode()
    digests = [hmac.new(secret, name.encode(), "sha256").hexdigest() for name in due["bidder"]]
    due = due.assign(alias=[f"Bidder {digest[:8].upper()}" for digest in digests])
    posted = replay.table("posted_bids")
    figures = ["bid_mw", "bid_price"]
    require_same(finding, "posted_bids", posted, due, key=[*tcc, "alias"], figures=figures)
    has_names = "bid" in posted or "bidder" in posted
    finding.require(not has_names, "posted_bids", "names stand in")
    return outcome(finding, len(won) + len(due), "there is no award, and no bid is public yet")
