"""Checks that each round had on sale what holders offered, as far as they held the TCCs."""

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Finding
from arr_core.engine.arrays import Bools, Floats, sums_by
from arr_core.engine.periods import Term, overlapping
from arr_core.engine.rows import Column, Rows, among
from arr_core.tcc.checks.common import (
    TOLERANCE,
    WHEN,
    has_key_in,
    joined,
    left_over_mw,
    require_same,
    stack_columns,
    takes_all_it_can,
)
from arr_core.tcc.checks.replay import Replay
from arr_core.tcc.inputs.schemas import PATH
from arr_core.tcc.inputs.terms import by_period

_LINE = ["sequence", "offer"]
_OFFER = [*_LINE, "holder", *PATH, *WHEN]
# An offer draws on what its holder has on its path when its round is held.
_OWN_PATH = ["sequence", "holder", *PATH]


def offers_due(replay: Replay) -> Rows:
    """Return each round's offers with their `wanted_mw`: `new` ones, and those carried into it."""
    made = replay.in_rounds(replay.given_offers)
    made = made.assign(wanted_mw=made["mw"], new=True, resold_mw=0.0)
    columns = [*_OFFER, "holding", "reserve_price", "up_to", "wanted_mw", "new", "resold_mw"]
    return stack_columns([made, _carried_offers(replay)], columns)


def _carried_offers(replay: Replay) -> Rows:
    """Return what each Stage 1 round leaves of its offers, as offers to the next."""
    rounds = replay.rounds[replay.rounds["in_stage_1"]].sorted("auction", "hours")
    earlier, later = rounds[:-1], rounds[1:]
    following = {f"next_{name}": later[name] for name in ("sequence", "round", "end")}
    carries_on = (earlier["auction"] == later["auction"]) & (earlier["hours"] == later["hours"])
    if replay.inputs.settings.stage_1_offers != "carried":
        carries_on &= later["round"] != "1a"
    left = replay.lines[replay.lines["kind"] == "offer"]
    left = joined(left, earlier.assign(**following)[carries_on], ["sequence"], list(following))
    left = joined(left, replay.given_offers, ["auction", "offer"], ["holding"])

    # In the next sub-auction an offer has that one's term, and its reserve shrinks to match.
    next_end = np.where(left["next_round"] == "1a", left["next_end"], left["end"])
    months = _month_counts(left["start"], left["end"])
    next_months = _month_counts(left["start"], next_end)
    return left.assign(
        sequence=left["next_sequence"],
        end=next_end,
        reserve_price=left["reserve_price"] * next_months / months,
        wanted_mw=left["offered_mw"] - left["sold_mw"],
        new=False,
        up_to=False,
        resold_mw=_resold_mw(replay, left),
    )


def _month_counts(starts: Column, ends: Column) -> Floats:
    return np.array([len(Term(start, end).months) for start, end in zip(starts, ends, strict=True)])


def _resold_mw(replay: Replay, left: Rows) -> Floats:
    """Return what each carried offer's holder sold on its path in Stage 2 while it waited."""
    key = ["holder", *PATH, "hours"]
    waits = left[key].assign(
        place=np.arange(len(left)), since=left["sequence"], until=left["next_sequence"]
    )
    sales = joined(waits, replay.lines, key, ["sequence", "sold_mw"])
    sales = sales[(sales["sequence"] > sales["since"]) & (sales["sequence"] < sales["until"])]
    return sums_by(sales["place"], sales["sold_mw"], len(left))


def entries_that_back(replay: Replay, offers: Rows) -> Rows:
    """Return, for each round, the earlier ledger entries on which its offers may draw."""
    ledger = replay.table("ledger").assign(released=replay.released)
    primary = ledger[ledger["holder"] == ledger["beneficiary"]]
    sellable = primary[primary["kind"] != "grandfathered_right"]
    paths, _ = offers.groups(*_OWN_PATH)
    paths = joined(paths, replay.rounds, ["sequence"], ["in_stage_1", "in_last_sub_auction"])
    columns = ["entered", "released", "holding", *WHEN, "mw"]
    rows = joined(paths, sellable.rename(sequence="entered"), ["holder", *PATH], columns)
    may_offer_releases = rows["in_last_sub_auction"] & ~rows["in_stage_1"]
    return rows[(rows["entered"] < rows["sequence"]) & (may_offer_releases | ~rows["released"])]


def rounds_with_tccs_on_offer(replay: Replay, due: Rows, pool: Rows) -> set[int]:
    """Return the sequence numbers of the rounds in which 0 MW is too little for some offer."""
    nothing_is_right = _is_rightly_sized(due.assign(mw=0.0), pool, replay.inputs.horizon)
    return set(due["sequence"][~nothing_is_right].tolist())


def check_offers(replay: Replay, finding: Finding, due: Rows, pool: Rows) -> None:
    """Compare the offers that are due in the rounds held with `sales` and with the audit record."""
    lines = replay.lines[replay.lines["kind"] == "offer"]
    # An offer that is on sale period by period has its size in its first period's line.
    first_line = [*_LINE, "start"]
    due = joined(due, lines, first_line, ["offered_mw"], keep_unmatched=True)
    due_lines = _as_lines(replay, due, lines)
    require_same(
        finding,
        "sales",
        lines.assign(takes_price=pd.isna(lines["reserve_price"])),
        due_lines.assign(takes_price=pd.isna(due_lines["reserve_price"])),
        key=[*_OFFER, "takes_price"],
        figures=["reserve_price", "offered_mw"],
    )

    due = due[pd.notna(due["offered_mw"])].rename(offered_mw="mw")
    _check_order_served(replay, finding, due)
    is_right = _is_rightly_sized(due, pool, replay.inputs.horizon)
    finding.require(is_right, due["offer"], "other MW are on sale than are held of")
    _check_audit(replay, finding, due)


def _as_lines(replay: Replay, due: Rows, lines: Rows) -> Rows:
    """Split by period each End-State offer without a reserve that is not on sale as one line."""
    end_state_rounds = replay.rounds["sequence"][replay.rounds["type"] == "end_state"]
    is_split = among(due["sequence"], end_state_rounds.tolist()) & pd.isna(due["reserve_price"])
    is_split &= ~has_key_in(due, lines, [*_LINE, "start", "end"])
    parts = [due[~is_split]]
    if is_split.any():
        for period in by_period(replay.inputs.horizon):
            in_period = overlapping(due[is_split], period)
            parts.append(in_period.assign(start=period.start, end=period.end))
    return Rows.stack(parts)


def _is_rightly_sized(offers: Rows, pool: Rows, term: Term) -> Bools:
    """Return whether each offer's `mw` is what it wanted, as far as its holder has the TCCs.

    A carried offer may have lost what Stage 2 resold.
    """
    if not len(offers):
        return np.ones(0, dtype=bool)
    mw, wanted_mw = offers["mw"], offers["wanted_mw"]
    least_wanted_mw = wanted_mw - offers["resold_mw"]
    offers = offers.assign(wanted_mw=mw.clip(least_wanted_mw, wanted_mw))
    names_holding = offers["holding"] != ""
    # Against the whole path, an offer of a named holding need only fit.
    on_path = offers.assign(wanted_mw=np.where(names_holding, mw, offers["wanted_mw"]))
    is_right = takes_all_it_can(on_path, pool, _OWN_PATH, term)
    if names_holding.any():
        named, unnamed = offers[names_holding], offers[~names_holding]
        is_right[names_holding] &= _fits_its_holding(named, unnamed, pool, term)
    return is_right


def _fits_its_holding(named: Rows, unnamed: Rows, pool: Rows, term: Term) -> Bools:
    """Return whether each named offer takes all that it can of its holding.

    It may have lost some of the holding to offers that name none.
    """
    columns = [*_OWN_PATH, "holding", *WHEN, "mw"]
    # Each table has the other's rows at 0 MW, so that both answers are for the same times.
    in_holding = stack_columns([pool, unnamed.assign(mw=0.0)], columns)
    taken_by_unnamed = stack_columns([pool.assign(mw=0.0), unnamed], columns)
    left_mw, valid = left_over_mw(in_holding, named, [*_OWN_PATH, "holding"], term)
    unnamed_mw, _ = left_over_mw(taken_by_unnamed, named.assign(mw=0.0), _OWN_PATH, term)

    fits = ((left_mw >= -TOLERANCE) | ~valid).all(axis=1)
    ran_out = ((left_mw <= unnamed_mw + TOLERANCE) & valid).any(axis=1)
    excess_mw = named["mw"] - named["wanted_mw"]
    return fits & (excess_mw <= TOLERANCE) & (ran_out | (excess_mw >= -TOLERANCE))


def _check_order_served(replay: Replay, finding: Finding, offers: Rows) -> None:
    """Require that no offer falls short while an `up_to` one with a higher reserve has its TCCs."""
    default_reserve = 0.0 if replay.inputs.settings.unbought_offers == "kept" else -np.inf
    offers = offers[offers["new"].astype(bool)]
    reserve = offers["reserve_price"]
    offers = offers.assign(reserve=np.where(pd.isna(reserve), default_reserve, reserve))
    short = offers[offers["mw"] < offers["wanted_mw"] - TOLERANCE]
    served = offers[offers["up_to"].astype(bool) & (offers["mw"] > TOLERANCE)]
    served = served.rename(reserve="reserve_served")
    pairs = joined(short, served, [*_OWN_PATH, *WHEN, "holding"], ["reserve_served"])
    in_order = pairs["reserve"] >= pairs["reserve_served"]
    finding.require(in_order, pairs["offer"], "a higher reserve is served before")


def _check_audit(replay: Replay, finding: Finding, due: Rows) -> None:
    """Check each offer's status, and the MW that the audit record says were behind it."""
    audit = replay.table("audit")
    audit = audit[audit["side"] == "sell"].rename(bid="offer")
    rejected = audit["status"] == "rejected"
    in_held_round = among(audit["sequence"], replay.held_rounds)
    is_right = rejected | ((audit["status"] == "accepted") & in_held_round)
    finding.require(is_right, audit["offer"], "the wrong status for")

    # Release 0.1.0 did not record the MW behind an offer.
    has_mw = ~has_key_in(due, audit[pd.isna(audit["held_mw"]) & ~rejected], _LINE)
    new = due.assign(held_mw=due["mw"])[due["new"].astype(bool) & has_mw]
    require_same(
        finding, "audit", audit[~rejected], new, key=_LINE, figures=["held_mw"], same_rows=False
    )
