"""Checks of the audit record, the credit limits and the postings."""

from collections import defaultdict

import numpy as np
import pandas as pd

from arr_core.money import to_cents
from arr_core.tcc.postings import bids_are_public
from arr_core.tcc.replay import Replay
from arr_core.tcc.terms import in_force
from arr_core.verify.check import Check, Finding


def credit(replay: Replay) -> Check:
    finding = Finding(
        "Credit limits and audit record",
        "7.0, 9.2 to 9.4",
        "every bid is on record as it was made, and is rejected only if the bidder is ineligible, "
        "its submission is over its limit, or Stage 2 had ended",
    )
    inputs, after = replay.inputs, ""
    awards, audit = replay.table("awards"), replay.table("audit")
    finding.require(awards["auction"].isin(inputs.auctions), awards["bid"], "no such auction")
    for name, bids in inputs.bids.items():
        own = awards[awards["auction"] == name].set_index("bid")
        record = audit[(audit["auction"] == name) & (audit["side"] == "buy")].set_index("bid")
        complete = sorted(own.index) == sorted(record.index) == sorted(bids["bid"])
        finding.require(complete, name, "the bids on record are not those made")
        committed = _check_trades(replay, finding, after, name)
        after = name
        if not complete or bids.empty:
            continue
        own, record = own.loc[bids["bid"]], record.loc[bids["bid"]]
        words = ["round", "bidder", "source", "sink", "hours", "start", "end"]
        same = (own[words].values == bids[words].values).all(axis=1)
        same &= np.isclose(own[["bid_mw", "bid_price"]], bids[["mw", "price"]], 0, 1e-7).all(axis=1)
        finding.require(same, own.index, f"{name} has another bid on record")
        rows = own.assign(
            held_mw=record["held_mw"].fillna(0), accepted=record["status"] == "accepted"
        )
        finding.require(
            rows["accepted"] | (rows["awarded_mw"] == 0), rows.index, "a rejected bid won"
        )
        _check_exempt(replay, finding, name, rows[rows["held_mw"] != 0])
        _check_submissions(replay, finding, name, rows, committed)
    _check_trades(replay, finding, after, "")
    return finding.check()


def _check_trades(replay: Replay, finding: Finding, after: str, before: str) -> dict[str, int]:
    """Returns the cents of credit that each buyer's trades use."""
    trades, standing = replay.inputs.trades, replay.inputs.standing(before)
    stored, committed = replay.table("trades").set_index("trade"), defaultdict[str, int](int)
    for trade in trades[trades["after"] == after].itertuples():
        cents = int(to_cents(trade.mw * max(trade.price, 0) + trade.obligations_usd))
        primary = trade.elects_primary and (not standing or trade.buyer in standing)
        if primary and standing:
            eligible, limit_usd = standing[trade.buyer]
            primary = eligible and not (committed[trade.buyer] + cents) / 100 > limit_usd
        committed[trade.buyer] += cents * bool(primary)
        entries = replay.rows("ledger", stored.at[trade.trade, "sequence"])
        holders = set(entries["holder"][entries["mw"] > 0])
        expected = {trade.buyer} if primary else set(entries["holder"][entries["mw"] < 0])
        finding.require(holders <= expected, trade.trade, "the wrong Primary Holder")
        amount = to_cents(stored.at[trade.trade, "amount_usd"]) == to_cents(trade.mw * trade.price)
        finding.require(amount, trade.trade, "a trade's amount is not MW × price")
    return committed


def _check_exempt(replay: Replay, finding: Finding, auction: str, rows: pd.DataFrame) -> None:
    ledger = replay.table("ledger")
    ledger = ledger[ledger["sequence"] < replay.opened[auction]]
    for (start, hours), group in rows.groupby(["start", "hours"]):
        then = ledger[in_force(ledger, start, hours)]
        held_mw = then.groupby(["holder", "source", "sink"])["mw"].sum()
        exempt_mw = group.groupby(["bidder", "source", "sink", "sequence"])["held_mw"].sum()
        most_mw = [held_mw.get(key[:3], 0.0) + 1e-4 for key in exempt_mw.index]
        finding.require(exempt_mw <= most_mw, auction, "more MW were exempt than were held")


def _check_submissions(
    replay: Replay, finding: Finding, auction: str, rows: pd.DataFrame, committed: dict[str, int]
) -> None:
    standing = replay.inputs.standing(auction)
    held = rows["sequence"].isin([row.sequence for row in replay.held_rounds()])
    finding.require(held | ~rows["accepted"], rows.index, "accepted after Stage 2 ended")
    rows = rows.assign(
        exposure=to_cents((rows["bid_mw"] - rows["held_mw"]) * rows["bid_price"].clip(lower=0)),
        bill=to_cents(rows["amount_usd"].clip(lower=0)),
        rejected=~rows["accepted"],
    )[held].sort_values("sequence")
    key = ["term", "round", "bidder"]
    sums = rows.groupby(key, sort=False)[["exposure", "bill", "accepted", "rejected"]].sum()
    stored = replay.table("submissions")
    stored_usd = stored[stored["auction"] == auction].set_index(key)["exposure_usd"].to_dict()
    for row in sums.itertuples():
        bidder, label = row.Index[2], f"{auction} {' '.join(row.Index)}"
        exposure_usd = (committed[bidder] + row.exposure) / 100
        finding.equal(
            stored_usd.get(row.Index, np.nan), exposure_usd, 1e-3, label, "other exposure"
        )
        eligible, limit_usd = standing.get(bidder, (True, np.nan))
        passes = eligible and not exposure_usd > limit_usd
        wrongly = row.rejected if passes else row.accepted
        finding.require(not wrongly, label, "the credit test gives the other answer")
        committed[bidder] += row.bill


def postings(replay: Replay) -> Check:
    finding = Finding(
        "Postings", "9.2, 9.8", "every award is posted, and no Bid Price before its time"
    )
    settings, awards = replay.inputs.settings, replay.table("awards")
    posted, won = replay.table("posted_awards"), awards[awards["awarded_mw"] > 0]
    same = posted.values.tolist() == won[list(posted)].values.tolist()
    finding.require(same, "posted_awards", "differs from the awards")
    counts = replay.table("posted_bids")["auction"].value_counts()
    for auction in settings.auctions:
        due = len(replay.inputs.bids[auction.name]) * bids_are_public(settings, auction)
        finding.require(counts.get(auction.name, 0) == due, auction.name, "other bids are posted")
    return finding.check()
