"""Checks of the audit record, the credit limits and the postings."""

import hmac
from collections import Counter

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import Bools, stack
from arr_core.engine.money import to_cents
from arr_core.tcc.checks.common import (
    TOLERANCE,
    WHEN,
    keys,
    net_mw,
    outcome,
    same,
    takes_all_it_can,
)
from arr_core.tcc.checks.replay import Replay
from arr_core.tcc.inputs.schemas import PATH

_BID = ["auction", "bid", "bidder", *PATH, *WHEN]
_SUBMISSION = ["auction", "term", "round", "bidder"]
_CREDIT = ["bids", "bids_usd", "earlier_usd", "exposure_usd", "credit_limit_usd"]
# Cents of credit that trades use, by the auction that follows them and their buyer.
Committed = Counter[tuple[str, str]]


def credit(replay: Replay) -> Check:
    finding = Finding(
        "Credit limits and audit record",
        "7.0, 9.2 to 9.4",
        "every bid, offer and trade is on record as it was made, and a bid is rejected if and only "
        "if its bidder is ineligible or over its limit, or Stage 2 had ended",
    )
    inputs, awards, audit = replay.inputs, replay.table("awards"), replay.table("audit")
    bids = stack(inputs.bids.values(), [*_BID, "round", "mw", "price"])
    offers = stack(inputs.offers.values()).rename(columns={"offer": "bid", "holder": "bidder"})
    made = awards.assign(mw=awards["bid_mw"], price=awards["bid_price"])
    buying = audit["side"] == "buy"
    same(finding, "awards", made, bids, [*_BID, "round"], ["mw", "price"])
    same(finding, "audit", audit[buying], made, [*_BID, "sequence"], ["mw"])
    same(finding, "audit", audit[~buying], stack([offers], [*_BID, "mw"]), _BID, ["mw"])

    decided = audit.loc[buying, ["auction", "bid", "held_mw", "exposure_usd", "status"]]
    rows = awards.merge(decided, on=["auction", "bid"])
    held = rows["sequence"].isin(list(replay.held_rounds))
    finding.require(held | (rows["status"] == "rejected"), rows["bid"], "accepted after Stage 2")
    nothing = (rows["awarded_mw"] == 0) & (rows["amount_usd"] == 0)
    finding.require((rows["status"] == "accepted") | nothing, rows["bid"], "a rejected bid won")
    _check_exposure(replay, finding, rows[held])
    _check_submissions(replay, finding, rows[held], _check_trades(replay, finding))
    return outcome(finding, len(audit) + len(inputs.trades), "there is no bid, offer or trade")


def _check_trades(replay: Replay, finding: Finding) -> Committed:
    trades, stored, committed = _as_made(replay, finding), replay.table("trades"), Committed()
    following = dict(zip(("", *replay.inputs.auctions), (*replay.inputs.auctions, ""), strict=True))
    exposures_usd = []
    for trade in trades.itertuples():
        auction = following[trade.after]
        standing, key = replay.standing(auction), (auction, trade.buyer)
        cents = int(to_cents(trade.mw * max(trade.price, 0) + trade.obligations_usd))
        eligible, limit_usd = standing.get(trade.buyer, (not standing, np.nan))
        over = (committed[key] + cents) / 100 > limit_usd
        primary = bool(trade.elects_primary and eligible and not over)
        committed[key] += cents * primary
        exposures_usd.append(cents * primary / 100)
        for record in stored[stored["trade"] == trade.trade].itertuples():
            entries = replay.rows("ledger", record.sequence)
            bought, sold = (set(entries["holder"][entries["mw"] * way > 0]) for way in (1, -1))
            right = bought <= ({trade.buyer} if primary else sold)
            right &= len(bought) != 1 or record.primary_holder in bought
            finding.require(right, trade.trade, "the wrong Primary Holder")
    amounts_usd = to_cents(trades["mw"] * trades["price"]) / 100
    due = trades.assign(amount_usd=amounts_usd, exposure_usd=exposures_usd)
    words = ["trade", "type", "after", "seller", "buyer", *PATH, *WHEN]
    same(finding, "trades", stored, due, words, ["mw", "price", "amount_usd", "exposure_usd"])
    return committed


def _as_made(replay: Replay, finding: Finding) -> pd.DataFrame:
    """The input trades. One is smaller on record only if it took all that its seller had left."""
    inputs, ledger = replay.inputs, replay.table("ledger")
    trades, stored = inputs.trades.copy(), replay.table("trades")
    for made in stored.itertuples():
        for trade in trades[
            (trades["trade"] == made.trade) & (trades["mw"] > made.mw)
        ].itertuples():
            kinds = ["grandfathered_tcc", "purchased"]
            if trade.type == "direct_sale":
                kinds = ["grandfathered_tcc", "etcnl"]
                if trade.end <= inputs.residuals_end:
                    kinds.append("residual")
            pool = ledger[(ledger["sequence"] < made.sequence) & ledger["kind"].isin(kinds)]
            if trade.holding:
                pool = pool[pool["holding"] == trade.holding]
            claim = trades.loc[[trade.Index]].assign(
                beneficiary=trade.seller, wanted=trade.mw, mw=made.mw
            )
            right = takes_all_it_can(claim, pool, ["beneficiary", *PATH], inputs.horizon)
            finding.require(right, trade.trade, "a trade shrank without cause")
            trades.loc[trade.Index, "obligations_usd"] *= made.mw / trade.mw
            trades.loc[trade.Index, "mw"] = made.mw
    return trades


def _check_exposure(replay: Replay, finding: Finding, bids: pd.DataFrame) -> None:
    """A bid is exempt for just the MW that its bidder has room to sell, and then up to their
    reserve. One that an outage cuts off needs no credit."""
    key, lines = ["sequence", "holder", *PATH], replay.lines
    lines = lines[lines["holder"].isin(bids["bidder"])]
    reserve = lines["reserve_price"].fillna(0).clip(lower=0)
    lines = lines.assign(mw=lines["entered_mw"] / lines["divisor"], reserve=reserve)
    stranded = {
        found
        for posed in replay.all_posed
        if posed.orders["cut_off"].any()
        for found in keys(posed.orders.query("cut_off and side == 'buy'"), ["sequence", "bid"])
    }
    can_win = np.array([found not in stranded for found in keys(bids, ["sequence", "bid"])], bool)
    left_out_mw = np.where(can_win, 0.0, bids["bid_mw"])
    bids = bids.assign(
        holder=bids["bidder"], wanted=bids["bid_mw"] - left_out_mw, mw=bids["held_mw"] - left_out_mw
    )
    finding.require(_rightly_exempt(replay, bids, lines), bids["bid"], "other MW are exempt for")

    # Offers for different terms may back one bid end to end, and their reserves then add up.
    by_term = lines.groupby([*key, *WHEN], as_index=False)["reserve"].agg(["min", "max"])
    reserves = by_term.groupby(key, as_index=False).agg({"min": "min", "max": "sum"})
    bids = bids.merge(reserves, "left", on=key)
    at_size = replay.inputs.settings.negative_bids == "at_size"
    price = bids["bid_price"].abs() if at_size else bids["bid_price"].clip(lower=0)
    least, most = (
        (bids["wanted"] - bids["mw"]) * price + bids["mw"] * np.fmin(bids[bound], price)
        for bound in ("min", "max")
    )
    within = bids["exposure_usd"].between(least - 0.0051, most + 0.0051)
    finding.require(within, bids["bid"], "another exposure for")


def _rightly_exempt(replay: Replay, bids: pd.DataFrame, lines: pd.DataFrame) -> Bools:
    """Whether each bid's exempt `mw` are all that it can take. An offer that its price can hold
    back does not count for a bid of a shorter term."""
    key, horizon = ["sequence", "holder", *PATH], replay.inputs.horizon
    kept = (lines["kind"] == "offer") & (replay.inputs.settings.unbought_offers == "kept")
    uncertain = lines["reserve_price"].notna() | kept
    pairs = bids[[*key, "start", "end"]].assign(at=np.arange(len(bids)))
    pairs = pairs.merge(lines[uncertain], on=key, suffixes=("", "_sold"))
    pairs = pairs[(pairs["start_sold"] < pairs["start"]) | (pairs["end_sold"] > pairs["end"])]
    shorter = np.isin(np.arange(len(bids)), pairs["at"])
    wanted = bids["wanted"].mask(shorter, bids[["mw", "wanted"]].min(axis=1))
    right = takes_all_it_can(bids.assign(wanted=wanted), lines, key, horizon)
    for (start, end), alike in pairs.groupby(["start", "end"]):
        at = alike["at"].unique()
        own, pool = (
            bids.iloc[at],
            lines[~uncertain | ((lines["start"] >= start) & (lines["end"] <= end))],
        )
        left_mw, valid = net_mw(pool, bids, key, horizon)
        ran_out = ((left_mw <= TOLERANCE) & valid)[at].any(axis=1)
        wanted = own["wanted"].mask(ran_out, own["mw"])
        right[at] &= takes_all_it_can(own.assign(wanted=wanted), pool, key, horizon)
    return right


def _check_submissions(
    replay: Replay, finding: Finding, bids: pd.DataFrame, committed: Committed
) -> None:
    cents = to_cents(bids["exposure_usd"].fillna(0))
    bids = bids.assign(bids=1, cents=cents, billed=to_cents(bids["amount_usd"].clip(lower=0)))
    groups = bids.sort_values("sequence").groupby(_SUBMISSION, sort=False, as_index=False)
    due = groups[["bids", "cents", "billed"]].sum()
    parties = list(zip(due["auction"], due["bidder"], strict=True))
    earlier = due.groupby(["auction", "bidder"])["billed"].cumsum() - due["billed"]
    earlier += [committed[party] for party in parties]
    standing = [replay.standing(auction).get(name, (True, np.nan)) for auction, name in parties]
    due = due.assign(
        bids_usd=due["cents"] / 100,
        earlier_usd=earlier / 100,
        exposure_usd=(due["cents"] + earlier) / 100,
        credit_limit_usd=[limit_usd for _, limit_usd in standing],
    )
    over = (due["exposure_usd"] > due["credit_limit_usd"]) & (due["cents"] > 0)
    eligible = np.array([eligible for eligible, _ in standing], bool)
    due["status"] = np.where(eligible & ~over, "accepted", "rejected")
    words = [*_SUBMISSION, "status"]
    bids = bids.merge(due[words], on=_SUBMISSION, suffixes=("", "_due"))
    fault = "the credit test gives the other answer for"
    finding.require(bids["status"] == bids["status_due"], bids["bid"], fault)
    same(finding, "submissions", replay.table("submissions"), due, words, _CREDIT)


def postings(replay: Replay) -> Check:
    finding = Finding(
        "Postings",
        "9.2, 9.8",
        "every award is posted, and every bid whose time has come, under its alias and no other",
    )
    settings, awards = replay.inputs.settings, replay.table("awards")
    won, words = awards[awards["awarded_mw"] > 0], ["sequence", *PATH, *WHEN]
    posted = replay.table("posted_awards")
    same(finding, "posted_awards", posted, won, [*words, "bidder"], ["awarded_mw", "price"])
    secrecy = pd.DateOffset(months=settings.bid_secrecy_months)
    today = settings.publication_day
    public = [a.name for a in settings.auctions if (a.day + secrecy).date() <= today]
    due, key = awards[awards["auction"].isin(public)], settings.alias_key.encode()
    hashes = (hmac.new(key, name.encode(), "sha256").hexdigest() for name in due["bidder"])
    due = due.assign(alias=[f"Bidder {text[:8].upper()}" for text in hashes])
    posted = replay.table("posted_bids")
    same(finding, "posted_bids", posted, due, [*words, "alias"], ["bid_mw", "bid_price"])
    finding.require(not {"bid", "bidder"} & set(posted), "posted_bids", "names stand in")
    return outcome(finding, len(won) + len(due), "there is no award, and no bid is public yet")
