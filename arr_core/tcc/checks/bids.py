"""Checks of the audit record, the credit limits and the postings."""

import hmac
from collections import Counter

import numpy as np
import pandas as pd

from arr_core.arrays import stack
from arr_core.money import to_cents
from arr_core.rows import Rows, among
from arr_core.tcc.checks.common import PATH, WHEN, same, takes_all_it_can
from arr_core.tcc.checks.replay import Replay, round_name
from arr_core.verify.check import Check, Finding

_BID = ["auction", "bid", "bidder", *PATH, *WHEN]
_SUBMISSION = ["auction", "term", "round", "bidder", "status"]
_CREDIT = ["bids", "bids_usd", "earlier_usd", "exposure_usd", "credit_limit_usd"]


def credit(replay: Replay) -> Check:
    finding = Finding(
        "Credit limits and audit record",
        "7.0, 9.2 to 9.4",
        "every bid, offer and trade is on record as it was made, and a bid is rejected if and only "
        "if its bidder is ineligible or over its limit, or Stage 2 had ended",
    )
    inputs = replay.inputs
    awards, audit = (Rows.of(replay.table(name)) for name in ("awards", "audit"))
    bids, record = (
        stack(inputs.bids.values(), [*_BID, "round", "mw", "price"]),
        audit[audit["side"] == "buy"],
    )
    offers = [
        rows.assign(bid=rows["offer"], bidder=rows["holder"]) for rows in inputs.offers.values()
    ]
    made = awards.assign(mw=awards["bid_mw"], price=awards["bid_price"])
    same(finding, "awards", made, bids, [*_BID, "round"], ["mw", "price"])
    same(finding, "audit", record, made, [*_BID, "sequence"], ["mw"])
    same(
        finding, "audit", audit[audit["side"] != "buy"], stack(offers, [*_BID, "mw"]), _BID, ["mw"]
    )

    outcome = record.frame()[["auction", "bid", "held_mw", "exposure_usd", "status"]]
    rows = Rows.of(replay.table("awards").merge(outcome, on=["auction", "bid"]))
    accepted = rows["status"] == "accepted"
    held = among(rows["sequence"], [row.sequence for row in replay.held_rounds()])
    finding.require(held | (rows["status"] == "rejected"), rows["bid"], "accepted after Stage 2")
    nothing = (rows["awarded_mw"] == 0) & (rows["amount_usd"] == 0)
    finding.require(accepted | nothing, rows["bid"], "a rejected bid won")
    rows, after, submissions = rows[held], "", []
    for auction in (*inputs.auctions, ""):
        committed = _check_trades(replay, finding, after, auction)
        own, after = rows[rows["auction"] == auction], auction
        _check_exposure(replay, finding, own)
        submissions += _submissions(replay, finding, own, committed)
    expected = Rows.from_tuples(submissions, [*_SUBMISSION, *_CREDIT])
    same(finding, "submissions", replay.table("submissions"), expected, _SUBMISSION, _CREDIT)
    names = [sorted(table["trade"]) for table in (replay.table("trades"), inputs.trades)]
    finding.require(names[0] == names[1], "trades", "other trades were made than those in")
    return finding.check()


def _check_trades(replay: Replay, finding: Finding, after: str, before: str) -> Counter[str]:
    """Returns the cents of credit that each buyer's trades use."""
    trades, standing, committed = (
        replay.inputs.trades,
        replay.inputs.standing(before),
        Counter[str](),
    )
    for trade in trades[trades["after"] == after].itertuples():
        cents = int(to_cents(trade.mw * max(trade.price, 0) + trade.obligations_usd))
        eligible, limit_usd = standing.get(trade.buyer, (not standing, np.nan))
        over = (committed[trade.buyer] + cents) / 100 > limit_usd
        primary = bool(trade.elects_primary and eligible and not over)
        committed[trade.buyer] += cents * primary
        stored = replay.table("trades")[replay.table("trades")["trade"] == trade.trade]
        expected = Rows.of(trades.loc[[trade.Index]]).assign(
            amount_usd=to_cents(trade.mw * trade.price) / 100, exposure_usd=cents * primary / 100
        )
        words = ["type", "after", "seller", "buyer", *PATH, *WHEN]
        same(
            finding,
            "trades",
            stored,
            expected,
            words,
            ["mw", "price", "amount_usd", "exposure_usd"],
        )
        for sequence, named in stored[["sequence", "primary_holder"]].values:
            entries = replay.rows("ledger", sequence)
            bought, sold = (set(entries["holder"][entries["mw"] * way > 0]) for way in (1, -1))
            holders = {trade.buyer} if primary else sold
            right = bought <= holders and (len(bought) != 1 or named in bought)
            finding.require(right, trade.trade, "the wrong Primary Holder")
    return committed


def _check_exposure(replay: Replay, finding: Finding, bids: Rows) -> None:
    """A bid is exempt for just the MW that its bidder offers, and then up to their reserve."""
    price = bids["bid_price"].astype(float)
    size = abs(price) if replay.inputs.settings.negative_bids == "at_size" else price.clip(min=0)
    bids = bids.assign(holder=bids["bidder"], wanted=bids["bid_mw"], mw=bids["held_mw"], size=size)
    for row in replay.held_rounds():
        if not len(own := bids[bids["sequence"] == row.sequence]):
            continue
        lines = Rows.of(replay.rows("sales", row.sequence))
        lines = lines[among(lines["holder"], own["holder"])]
        lines = lines.assign(mw=lines["offered_mw"] / replay.divisors(row, lines["kind"]))
        right = takes_all_it_can(own, lines, ["holder", *PATH], replay.shares(row)[0])
        finding.require(right, own["bid"], f"{round_name(row)} exempts other MW of")
        reserves = lines.assign(
            price=np.nan_to_num(lines["reserve_price"].astype(float)).clip(min=0)
        )
        exposed_usd = (own["wanted"] - own["mw"]) * own["size"]
        least, most = exposed_usd.copy(), exposed_usd.copy()
        for at in np.flatnonzero(own["mw"] > 0):
            on_path = among(
                list(lines.keys("holder", *PATH)), list(own[at : at + 1].keys("holder", *PATH))
            )
            prices = np.minimum(reserves["price"][on_path], own["size"][at])
            least[at] += own["mw"][at] * prices.min(initial=own["size"][at])
            most[at] += own["mw"][at] * prices.max(initial=0)
        within = (own["exposure_usd"] >= least - 0.0051) & (own["exposure_usd"] <= most + 0.0051)
        finding.require(within, own["bid"], f"{round_name(row)} has another exposure for")


def _submissions(
    replay: Replay, finding: Finding, bids: Rows, committed: Counter[str]
) -> list[tuple[object, ...]]:
    bids, found = bids[np.argsort(bids["sequence"], kind="stable")], []
    distinct, group = bids.groups("auction", "term", "round", "bidder")
    for at, key in enumerate(distinct.keys("auction", "term", "round", "bidder")):
        own, bidder = bids[group == at], key[3]
        eligible, limit_usd = replay.standing(key[0]).get(bidder, (True, np.nan))
        cents = int(to_cents(np.nan_to_num(own["exposure_usd"])).sum())
        amounts = np.array([cents, committed[bidder], cents + committed[bidder]]) / 100
        status = "accepted" if eligible and not amounts[2] > limit_usd else "rejected"
        fault = "the credit test gives the other answer for"
        finding.require((own["status"] == status).all(), " ".join(key), fault)
        found.append((*key, status, len(own), *amounts, limit_usd))
        committed[bidder] += int(to_cents(own["amount_usd"].clip(min=0)).sum())
    return found


def postings(replay: Replay) -> Check:
    finding = Finding(
        "Postings",
        "9.2, 9.8",
        "every award is posted, and every bid whose time has come, under its alias and no other",
    )
    settings, awards = replay.inputs.settings, Rows.of(replay.table("awards"))
    won, words = awards[awards["awarded_mw"] > 0], ["sequence", *PATH, *WHEN]
    posted = replay.table("posted_awards")
    same(finding, "posted_awards", posted, won, [*words, "bidder"], ["awarded_mw", "price"])
    secrecy = pd.DateOffset(months=settings.bid_secrecy_months)
    public = [
        a.name for a in settings.auctions if (a.day + secrecy).date() <= settings.publication_day
    ]
    due, key = awards[among(awards["auction"], public)], settings.alias_key.encode()
    hashes = (hmac.new(key, name.encode(), "sha256").hexdigest() for name in due["bidder"])
    due = due.assign(alias=[f"Bidder {text[:8].upper()}" for text in hashes])
    posted = replay.table("posted_bids")
    same(finding, "posted_bids", posted, due, [*words, "alias"], ["bid_mw", "bid_price"])
    finding.require(not {"bid", "bidder"} & set(posted), "posted_bids", "names stand in")
    return finding.check()
