"""Checks of each round's clearing, scaling and sales, and of the end of Stage 2."""

from collections import Counter

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.app.verify.auctions import AuctionChecks
from arr_core.app.verify.check import Check, Finding
from arr_core.engine.arrays import Bools, Floats, stack, sums_by
from arr_core.engine.periods import Term, overlapping
from arr_core.tcc.checks import room
from arr_core.tcc.checks.common import (
    TOLERANCE,
    WHEN,
    keys,
    net_mw,
    numbered,
    outcome,
    same,
    takes_all_it_can,
    together,
    validity,
)
from arr_core.tcc.checks.replay import Replay
from arr_core.tcc.inputs.results import ROUND_KEY
from arr_core.tcc.inputs.schemas import OFFERS, PATH
from arr_core.tcc.inputs.settings import STAGE_1, STAGE_2
from arr_core.tcc.inputs.terms import by_period, capability_period, term_name

_BY_ROUND = ("awards", "sales", "prices", "constraints", "power_flows", "interface_values", "audit",
             "submissions", "round_revenue", "buyer_bills", "seller_payments", "owner_revenue",
             "settlement", "posted_awards", "posted_bids")  # fmt: skip
_LINE = ["sequence", "offer"]
_OFFER = [*_LINE, "holder", *PATH, *WHEN]


def clearing(replay: Replay) -> list[Check]:
    found, bids = AuctionChecks("9.5, 9.7"), replay.bids
    for round_ in replay.all_posed:
        orders, row, name = round_.orders, round_.row, f"{round_.row.name}:"
        own = bids[bids["sequence"] == row.sequence]
        found.match(name, own, replay.rows("awards", row.sequence))
        won = pd.DataFrame({"awarded_mw": orders["true_mw"], "price": orders["cleared_price"]})
        won["amount_usd"] = orders["amount_usd"] * np.where(orders["side"] == "sell", -1, 1)
        auction = replay.inputs.auctions[row.auction]
        rules = auction.award_step_mw, auction.price_rule, row.factor
        periods = round_.periods
        if room.withholds(round_):
            room.check_cuts(found.optimal, round_)
            periods = room.with_limits_on_offer(round_, auction.award_step_mw or 0.0)
            orders = orders.drop(columns="offered_mw")
        found.add(name, orders, won, periods, round_.covers, *rules)
    return found.checks()


def schedule(replay: Replay) -> Check:
    finding = Finding(
        "Auction rounds",
        "8.1, 9.1",
        "each scaling factor is the unsold share ÷ the round's, all that is offered and held is on "
        "sale, so are all ETCNL and Residual TCCs, and Stage 2 ends just when it must",
    )
    rounds, awards = replay.rounds, replay.table("awards")
    _check_labels(replay, finding)
    planned = rounds.assign(
        stage=2 - rounds["first_stage"], share=rounds["due_share"], scaling_factor=rounds["factor"]
    )
    same(finding, "rounds", rounds, planned, ["name"], ["stage", "share", "scaling_factor"])
    counted = {"bids": awards.assign(bids=1), "awarded_mw": awards, "sold_mw": replay.lines}
    for size, rows in counted.items():
        same(finding, "rounds", rounds, rows, ["sequence"], [size], one_for_one=False)
    _check_releases(replay, finding)

    due = _offers_due(replay)
    pool = _pool(replay, due)
    has_something = ~_backed(due.assign(mw=0.0), pool, replay.inputs.horizon)
    held = _held(replay, set(due["sequence"][has_something]))
    right = rounds["status"] == np.where(rounds["sequence"].isin(held), "held", "not_held")
    finding.require(right, rounds["name"], "Stage 2 ended at the wrong time")
    _check_offers(replay, finding, due[due["sequence"].isin(held)], pool)
    _check_terms_of_sale(replay, finding)
    return outcome(finding, len(rounds), "the study has no auction")


def _check_labels(replay: Replay, finding: Finding) -> None:
    """The rounds and trades come as planned, and every table names a round as `rounds` does."""
    inputs, rounds, trades = replay.inputs, replay.table("rounds"), replay.inputs.trades
    planned = keys(trades[trades["after"] == ""], ["trade"])
    for auction in inputs.settings.auctions:
        orders = inputs.bids[auction.name], inputs.offers[auction.name]
        named = {key for rows in orders for key in keys(rows, ["round", "end"])}
        for part in auction.parts:
            own = (str(name) for name, end in named if end == part.end or auction.type != "initial")
            last = max(own, default="")
            names = STAGE_1[: len(part.round_shares)] + [name for name in STAGE_2 if name <= last]
            about = (auction.name, term_name(part.term))
            planned += [(*about, name, h, auction.type) for name in names for h in auction.classes]
        planned += keys(trades[trades["after"] == auction.name], ["trade"])
    stored = keys(rounds, [*ROUND_KEY, "type"])
    stored += keys(replay.table("trades"), ["sequence", "trade"])
    in_order = [(sequence, *step) for sequence, step in enumerate(planned, 1)]
    finding.require(sorted(stored) == in_order, "rounds", "the order is not the study's in")
    for name in _BY_ROUND:
        # A line of ETCNL keeps its own hours.
        table = replay.table(name)
        label = [c for c in ROUND_KEY if c in table and (name, c) != ("sales", "hours")]
        known = set(keys(table, label)) <= set(keys(rounds, label))
        finding.require(known, name, "a round is misnamed in")


def _check_releases(replay: Replay, finding: Finding) -> None:
    """A Stage 1 round has on sale all ETCNL and Residual TCCs still held, and Stage 2 has none."""
    held, lines = replay.table("ledger")[replay.released], replay.lines
    lines = lines[lines["kind"] != "offer"].rename(columns={"offer": "holding"})
    finding.require(lines["reserve_price"].isna(), lines["holding"], "a release has a reserve")
    lot, lots = numbered(held, lines, key=["holding", "holder", "kind", *PATH])
    *valid, on_sale = validity(held, lines, replay.rounds, term=replay.inputs.horizon)
    valid_rows, is_line = np.vstack(valid), np.arange(len(lot)) >= len(held)
    mw = np.r_[held["mw"], -lines["offered_mw"]]
    sequence = np.r_[held["sequence"], lines["sequence"]]
    by_lot = sparse.csc_array((mw.astype(float), (lot, np.arange(len(lot)))), (len(lots), len(lot)))
    for row, then in zip(replay.rounds.itertuples(), on_sale, strict=True):
        own = is_line & (sequence == row.sequence)
        counted = np.flatnonzero(own | (~is_line & (sequence < row.sequence) & row.first_stage))
        gaps_mw = by_lot[:, counted] @ valid_rows[counted][:, then].astype(float)
        right = (abs(gaps_mw) <= 1e-3).all() and valid_rows[own][:, then].any(axis=1).all()
        finding.require(right, row.name, "ETCNL or Residual TCCs are withheld or invented in")


def _offers_due(replay: Replay) -> pd.DataFrame:
    """Each round's offers with the MW `wanted`: `new` ones, and what the round before left."""
    columns = [column.name for column in OFFERS.columns if column.name != "price"]
    offers = stack(replay.inputs.offers.values(), columns)
    made = replay.in_rounds(offers)
    rounds = replay.rounds[replay.rounds["first_stage"]]
    following = rounds.groupby(["auction", "hours"])[["sequence", "round", "end"]].shift(-1)
    following = following.add_prefix("next_").assign(sequence=rounds["sequence"]).dropna()
    if replay.inputs.settings.stage_1_offers != "carried":
        following = following[following["next_round"] != "1a"]
    left = replay.lines[replay.lines["kind"] == "offer"].merge(following, on="sequence")
    left = left.merge(offers[["auction", "offer", "holding"]], on=["auction", "offer"])
    end = left["end"].mask(left["next_round"] == "1a", left["next_end"])
    months, shorter = (
        np.array([len(Term(*term).months) for term in zip(left["start"], ends, strict=True)])
        for ends in (left["end"], end)
    )
    before = left["sequence"].to_numpy(float)
    left = left.assign(
        sequence=left["next_sequence"].astype(int),
        end=end,
        reserve_price=left["reserve_price"] * shorter / months,
        wanted=left["offered_mw"] - left["sold_mw"],
    )
    left = left.assign(new=False, up_to=False, resold=_resold_mw(replay, left, before))
    parts = [made.assign(wanted=made["mw"], new=True, resold=0.0), left]
    columns = [*_OFFER, "holding", "reserve_price", "up_to", "wanted", "new", "resold"]
    return together(parts, columns)


def _resold_mw(replay: Replay, left: pd.DataFrame, before: Floats) -> Floats:
    """For each offer that is carried on, what its holder sold on that path in Stage 2 meanwhile."""
    key = ["holder", *PATH, "hours"]
    rows = left[key].assign(at=np.arange(len(left)), since=before, until=left["sequence"])
    rows = rows.merge(replay.lines[[*key, "sequence", "sold_mw"]], on=key)
    rows = rows[(rows["sequence"] > rows["since"]) & (rows["sequence"] < rows["until"])]
    return sums_by(rows["at"].to_numpy(int), rows["sold_mw"].to_numpy(float), len(left))


def _pool(replay: Replay, offers: pd.DataFrame) -> pd.DataFrame:
    """For each round, the earlier ledger entries on which its offers may draw."""
    ledger = replay.table("ledger").assign(released=replay.released)
    primary = ledger[ledger["holder"] == ledger["beneficiary"]]
    sellable = primary[primary["kind"] != "grandfathered_right"]
    paths = offers[["sequence", "holder", *PATH]].drop_duplicates()
    paths = paths.merge(replay.rounds[["sequence", "first_stage", "last"]], on="sequence")
    rows = paths.merge(sellable.rename(columns={"sequence": "entered"}), on=["holder", *PATH])
    left_over = rows["last"] & ~rows["first_stage"]
    return rows[(rows["entered"] < rows["sequence"]) & (left_over | ~rows["released"])]


def _backed(offers: pd.DataFrame, pool: pd.DataFrame, term: Term) -> Bools:
    """Whether each offer's `mw` is what it wanted, as far as its holder has the TCCs.

    A carried offer may have lost what Stage 2 `resold`. An offer of a named holding may have lost
    it to offers that name none.
    """
    named, key = (offers["holding"] != "").to_numpy(), ["sequence", "holder", *PATH]
    mw, wanted = offers["mw"].to_numpy(float), offers["wanted"].to_numpy(float)
    offers = offers.assign(wanted=mw.clip(wanted - offers["resold"].to_numpy(float), wanted))
    right = takes_all_it_can(
        offers.assign(wanted=offers["wanted"].mask(named, mw)), pool, key, term
    )
    if named.any():
        own = offers[named]
        # Each table has the other's rows at 0 MW, so that both answers are for the same times.
        columns, others = [*key, "holding", *WHEN, "mw"], offers[~named]
        in_holding = together([pool, others.assign(mw=0.0)], columns)
        on_path = together([pool.assign(mw=0.0), others], columns)
        left_mw, valid = net_mw(in_holding, own, [*key, "holding"], term)
        others_mw, _ = net_mw(on_path, own.assign(mw=0.0), key, term)
        fits = ((left_mw >= -TOLERANCE) | ~valid).all(axis=1)
        ran_out = ((left_mw <= others_mw + TOLERANCE) & valid).any(axis=1)
        excess_mw = (own["mw"] - own["wanted"]).to_numpy(float)
        right[named] &= fits & (excess_mw <= TOLERANCE) & (ran_out | (excess_mw >= -TOLERANCE))
    return right


def _check_order_served(replay: Replay, finding: Finding, offers: pd.DataFrame) -> None:
    """No offer falls short while one up to a size, with a higher reserve, has the same TCCs."""
    unstated = 0.0 if replay.inputs.settings.unbought_offers == "kept" else -np.inf
    offers = offers[offers["new"].to_numpy(bool)]
    offers = offers.assign(least=offers["reserve_price"].astype(float).fillna(unstated))
    short = offers[offers["mw"] < offers["wanted"] - TOLERANCE]
    served = offers[offers["up_to"].to_numpy(bool) & (offers["mw"] > TOLERANCE)]
    key = ["sequence", "holder", *PATH, *WHEN, "holding"]
    pairs = short.merge(served, on=key, suffixes=("", "_served"))
    right = pairs["least"] >= pairs["least_served"]
    finding.require(right, pairs["offer"], "a higher reserve is served before")


def _as_on_sale(replay: Replay, due: pd.DataFrame, lines: pd.DataFrame) -> pd.DataFrame:
    """An End-State offer without a reserve may be on sale as one line for each of its periods."""
    end_state = replay.rounds["sequence"][replay.rounds["type"] == "end_state"]
    whole, key = set(keys(lines, [*_LINE, "start", "end"])), [*_LINE, "start", "end"]
    apart = np.array([found not in whole for found in keys(due, key)], dtype=bool)
    apart &= (due["sequence"].isin(end_state) & due["reserve_price"].isna()).to_numpy()
    parts = [due[~apart]]
    for period in by_period(replay.inputs.horizon) if apart.any() else ():
        parts.append(overlapping(due[apart], period).assign(start=period.start, end=period.end))
    return stack(parts, list(due))


def _held(replay: Replay, with_offers: set[int]) -> list[int]:
    """The rounds that come before the end of their Stage 2."""
    inputs, quiet, ended, held = replay.inputs, Counter[tuple[str, ...]](), set(), []
    for row in replay.rounds.itertuples():
        key = row.auction, row.term, row.hours
        most = inputs.auctions[row.auction].most_stage_2_rounds
        if not row.first_stage and (
            row.sequence not in with_offers
            or quiet[key] >= inputs.settings.quiet_rounds_to_end_stage_2
            or (most is not None and STAGE_2.index(row.round) >= most)
        ):
            ended.add(key)
        quiet[key] = 0 if row.first_stage or row.awarded_mw + row.sold_mw > 1e-6 else quiet[key] + 1
        if key not in ended:
            held.append(row.sequence)
    return held


def _check_offers(replay: Replay, finding: Finding, due: pd.DataFrame, pool: pd.DataFrame) -> None:
    lines = replay.lines[replay.lines["kind"] == "offer"]
    first = [*_LINE, "start"]
    sizes = lines[[*first, "offered_mw"]].rename(columns={"offered_mw": "mw"})
    due = due.merge(sizes, "left", on=first)
    made = _as_on_sale(replay, due.assign(offered_mw=due["mw"]), lines)
    found, made = (rows.assign(free=rows["reserve_price"].isna()) for rows in (lines, made))
    same(finding, "sales", found, made, [*_OFFER, "free"], ["reserve_price", "offered_mw"])
    due = due.dropna(subset="mw")
    _check_order_served(replay, finding, due)
    right = _backed(due, pool, replay.inputs.horizon)
    finding.require(right, due["offer"], "other MW are on sale than are held of")

    record = replay.table("audit").query("side == 'sell'").rename(columns={"bid": "offer"})
    rejected = record["status"] == "rejected"
    held = record["sequence"].isin(list(replay.held_rounds))
    right = rejected | ((record["status"] == "accepted") & held)
    finding.require(right, record["offer"], "the wrong status for")
    # Release 0.1.0 did not record the MW behind an offer.
    blank = set(keys(record[record["held_mw"].isna() & ~rejected], _LINE))
    recorded = np.array([key not in blank for key in keys(due, _LINE)], dtype=bool)
    new = due.assign(held_mw=due["mw"])[due["new"].to_numpy(bool) & recorded]
    same(finding, "audit", record[~rejected], new, _LINE, ["held_mw"], one_for_one=False)


def _check_terms_of_sale(replay: Replay, finding: Finding) -> None:
    lines = replay.lines
    basis, offered_mw = lines["basis"], lines["offered_mw"]
    cut = (basis == "no_room") & (lines["entered_mw"] < offered_mw)
    cut |= (basis == "cut_off") & (lines["entered_mw"] == 0)
    whole = lines["sold_mw"] * lines["divisor"] >= offered_mw - 0.0101
    right = lines["entered_mw"] <= offered_mw + 1e-6
    right &= cut | ((basis == "reserve") == lines["reserve_price"].notna())
    right &= whole | (basis != "released")
    finding.require(right, lines["offer"], "sold on other terms than were offered")
    causes = ["cut_off", "no_room", "counterflow", "kept"]
    held_back = lines[basis.isin(causes) & (lines["kind"] != "offer")]
    apart = [end in capability_period(start) for start, end in held_back[["start", "end"]].values]
    finding.require(apart, held_back["offer"], "one period holds back another's MW of")
