"""Checks of each round's clearing, scaling and sales, and of the end of Stage 2."""

from collections import defaultdict
from string import ascii_lowercase

import numpy as np
import pandas as pd

from arr_core.periods import Term
from arr_core.tcc.ledger import NOTHING_MW, RELEASED_KINDS, SHORTFALL_MW
from arr_core.tcc.power_flows import stranded
from arr_core.tcc.replay import Posed, Replay, round_name
from arr_core.tcc.terms import ALL, CLASSES, in_force, term_name
from arr_core.verify.auctions import AuctionChecks
from arr_core.verify.check import Check, Finding


def clearing(replay: Replay, posed: list[Posed]) -> list[Check]:
    found = AuctionChecks("9.5, 9.7")
    for round_ in posed:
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


def scaling(replay: Replay, posed: list[Posed]) -> Check:
    finding = Finding(
        "Auction rounds",
        "8.1, 9.1",
        "each scaling factor is the unsold share ÷ the round's, offers are sold in that "
        "proportion, ETCNL and Residual TCCs are released, and Stage 2 ends when it must",
    )
    for round_ in posed:
        row, orders, name = round_.row, round_.orders, round_.name
        factor, sales = round_.scaling_factor, replay.rows("sales", row.sequence)
        finding.equal(row.scaling_factor, factor, 1e-6, name, "the scaling factor is wrong")
        whole = sales["reserve_price"].isna() | (sales["entered_mw"] >= sales["offered_mw"] - 1e-6)
        cut_off = np.any([stranded(model, sales) for model in round_.models], axis=0)
        finding.require(whole | cut_off, sales["offer"], f"{name} held back an offer")
        within = sales["entered_mw"] <= sales["offered_mw"] + 1e-6
        finding.require(within, sales["offer"], f"{name} sold more than was offered")
        by_reserve = (sales["basis"] == "reserve") == sales["reserve_price"].notna()
        finding.require(by_reserve, sales["offer"], f"{name} ignored a reserve")
        sums = [orders["true_mw"][orders["side"] == side].sum() for side in ("buy", "sell")]
        finding.equal([row.awarded_mw, row.sold_mw], sums, 1e-4, name, "the round's MW differ")
        if row.round.startswith("1"):
            _check_release(replay, finding, round_, sales)
    _check_offers(replay, finding)
    _check_schedule(replay, finding)
    return finding.check()


def _check_release(replay: Replay, finding: Finding, round_: Posed, sales: pd.DataFrame) -> None:
    ledger, month = replay.table("ledger"), round_.term.start
    due = ledger[(ledger["sequence"] < round_.row.sequence) & ledger["kind"].isin(RELEASED_KINDS)]
    for hours in CLASSES if round_.row.hours == ALL else (round_.row.hours,):
        due_mw = due["mw"][in_force(due, month, hours)].sum()
        offered_mw = sales["offered_mw"][in_force(sales, month, hours)].sum()
        withheld = "ETCNL or Residual TCCs were withheld"
        finding.require(offered_mw >= due_mw - 1e-3 - NOTHING_MW * len(due), round_.name, withheld)


def _check_offers(replay: Replay, finding: Finding) -> None:
    sales, audit = replay.table("sales"), replay.table("audit")
    sales = sales[sales["kind"] == "offer"]
    accepted = audit[(audit["side"] == "sell") & (audit["status"] == "accepted")]
    by_offer = dict(list(sales.groupby(["auction", "offer"])))
    for auction, name in zip(accepted["auction"], accepted["bid"], strict=True):
        finding.require((auction, name) in by_offer, name, f"{auction} left out an offer")
    for (auction, name), rows in by_offer.items():
        offers = replay.inputs.offers[auction]
        offer, first = next(offers[offers["offer"] == name].itertuples(), None), rows.iloc[0]
        same = offer is not None and all(
            first[c] == getattr(offer, c) for c in ("holder", "source", "sink", "start", "end")
        )
        if offer is not None and same:
            short_mw = offer.mw - first["offered_mw"]
            months = [len(Term(offer.start, end).months) for end in (offer.end, *rows["end"])]
            reserves = offer.reserve_price * np.array(months[1:]) / months[0]
            same = (
                (offer.up_to or short_mw <= SHORTFALL_MW)
                and rows["sold_mw"].sum() <= offer.mw + 1e-6
                and np.allclose(rows["reserve_price"].to_numpy(float), reserves, 0, 1e-6, True)
            )
        finding.require(same, name, f"{auction} sold on other terms than were offered")


def _check_schedule(replay: Replay, finding: Finding) -> None:
    inputs, rounds = replay.inputs, replay.table("rounds")
    planned = [
        (auction.name, term_name(part.term), f"1{letter}", hours)
        for auction in inputs.settings.auctions
        for part in auction.parts
        for letter in ascii_lowercase[: len(part.round_shares)]
        for hours in auction.classes
    ]
    first = rounds[(rounds["stage"] == 1) & (rounds["status"] == "held")]
    stored = list(map(tuple, first[["auction", "term", "round", "hours"]].values))
    finding.require(stored == planned, "rounds", "the Stage 1 rounds are not those planned")
    quiet: dict[tuple[str, ...], int] = defaultdict(int)
    ended = set()
    for row in rounds[rounds["stage"] == 2].itertuples():
        key, auction = (row.auction, row.term, row.hours), inputs.auctions[row.auction]
        offers, most = inputs.offers[row.auction], auction.most_stage_2_rounds
        own = (offers["round"] == row.round) & (offers["hours"] == row.hours)
        if auction.type == "initial":
            own &= offers["end"] == replay.shares(row)[0].end
        if (
            not own.any()
            or quiet[key] >= inputs.settings.quiet_rounds_to_end_stage_2
            or (most is not None and ascii_lowercase.index(row.round[1]) >= most)
        ):
            ended.add(key)
        right = (row.status == "held") == (key not in ended)
        finding.require(right, round_name(row), "Stage 2 ended at the wrong time")
        quiet[key] = 0 if row.awarded_mw + row.sold_mw > NOTHING_MW else quiet[key] + 1
