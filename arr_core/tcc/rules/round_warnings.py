"""Warnings about the auctions' rounds.

A public edition shows them too, so none has a bidder's name or price. A warning about limits or
unsold offers bears on the months that the auction sells. One about rejected orders or the choice
of prices bears on the auction's first month, in which a report counts its dollars.
"""

from collections.abc import Iterator

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.run_warnings import RunWarning
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.inputs.terms import most_at_one_time_mw
from arr_core.tcc.rules.offers import CANNOT_BE_HELD_BACK


def round_warnings(
    inputs: Inputs,
    *,
    prices: pd.DataFrame,
    raised_limits: pd.DataFrame,
    overloads: pd.DataFrame,
    sales: pd.DataFrame,
    audit: pd.DataFrame,
    unsettled: pd.DataFrame,
) -> Iterator[RunWarning]:
    """Yield the warnings that these result tables call for.

    `sales` also has each line's `unsold_mw`, and `unsettled` has rows of `rounds`.
    """
    not_unique = prices[~prices["unique"]]
    if len(not_unique):
        yield _prices_not_unique(inputs, not_unique)

    for auction, rows in _by_auction(inputs, raised_limits):
        yield _limits_exceeded(
            auction,
            rows,
            cause="rights already held exceed these limits, which rose to their flow",
            outcome="Those rights stand, and the auction adds nothing to the overloads",
        )
    for auction, rows in _by_auction(inputs, overloads):
        yield _limits_exceeded(
            auction,
            rows,
            cause="the rounded awards exceed these limits",
            outcome="The awards stand. Rounding them to a finer step would shrink the excess",
        )

    for auction, rows in _by_auction(inputs, sales[sales["basis"] == "no_room"]):
        yield _offers_without_room(auction, rows)
    for auction, rows in _by_auction(inputs, sales[sales["basis"] == "counterflow"]):
        yield _counterflow_unsold(auction, rows)
    for auction, rows in _by_auction(inputs, unsettled):
        yield _limit_unsettled(auction, rows)
    for auction, rows in _by_auction(inputs, audit[audit["reason"] == CANNOT_BE_HELD_BACK]):
        yield _offers_set_aside(auction, rows)
    for auction, rows in _by_auction(inputs, audit[audit["status"] == "rejected"]):
        yield _orders_rejected(auction, rows)


def _by_auction(inputs: Inputs, rows: pd.DataFrame) -> Iterator[tuple[Auction, pd.DataFrame]]:
    if rows.empty:
        return
    for name, own_rows in rows.groupby("auction", sort=False):
        yield inputs.auctions[name], own_rows


def _round_names(rows: pd.DataFrame) -> str:
    names = rows["round"].unique()
    noun = "round" if len(names) == 1 else "rounds"
    return f"{noun} {name_a_few(names, 4)}"


def _prices_not_unique(inputs: Inputs, prices: pd.DataFrame) -> RunWarning:
    round_count = prices["sequence"].nunique()
    rounds = "1 round" if round_count == 1 else f"{round_count:,} rounds"
    latest_first = list(reversed(prices["auction"].unique()))
    first_months = [inputs.auctions[name].term.start for name in latest_first]
    return RunWarning(
        f"In {rounds}, other prices would support the same awards, so the price rule chose them: "
        f"{name_a_few(latest_first, 4)}. The price exhibits mark each such price.",
        start=min(first_months),
        end=max(first_months),
    )


def _limits_exceeded(auction: Auction, rows: pd.DataFrame, cause: str, outcome: str) -> RunWarning:
    excess_mw = rows["flow_mw"] - rows["limit_mw"]
    worst_mw = excess_mw.groupby(rows["constraint"], sort=False).max()
    worst_mw = worst_mw.sort_values(ascending=False, kind="stable")
    listed = [f"{constraint} ({mw:,.2f} MW over)" for constraint, mw in worst_mw.items()]
    return RunWarning(
        f"{auction.name}: {cause}: {name_a_few(listed, 4)}. {outcome} (section 9.7).",
        mw=worst_mw.max(),
        start=auction.term.start,
        end=auction.term.end,
    )


def _most_in_one_round_mw(sales: pd.DataFrame, mw: pd.Series) -> float:
    """Return the largest total of `mw` over the lines of one round that are valid together."""
    return max(
        most_at_one_time_mw(lines, mw.loc[lines.index]) for _, lines in sales.groupby("sequence")
    )


def _offers_without_room(auction: Auction, sales: pd.DataFrame) -> RunWarning:
    unsold_mw = _most_in_one_round_mw(sales, sales["offered_mw"] - sales["entered_mw"])
    return RunWarning(
        f"{auction.name}: offers stay partly unsold in {_round_names(sales)}, since the limits on "
        f"offer have less room than they release. Up to {unsold_mw:,.2f} MW stay with their "
        "holders (section 9.7).",
        mw=unsold_mw,
        start=sales["start"].min(),
        end=sales["end"].max(),
    )


def _counterflow_unsold(auction: Auction, sales: pd.DataFrame) -> RunWarning:
    unsold_mw = _most_in_one_round_mw(sales, sales["unsold_mw"])
    return RunWarning(
        f"{auction.name}: offers without a reserve stay partly unsold in {_round_names(sales)}, "
        "since other rights rely on their counterflow and no bid takes it over. Up to "
        f"{unsold_mw:,.2f} MW stay with their holders (section 9.7).",
        mw=unsold_mw,
        start=sales["start"].min(),
        end=sales["end"].max(),
    )


def _limit_unsettled(auction: Auction, rounds: pd.DataFrame) -> RunWarning:
    return RunWarning(
        f"{auction.name}: in {_round_names(rounds)}, the room that the sales need on some limit "
        "did not settle, so sellers as well as buyers were held to the capacity on offer there. "
        "Review those sales before you rely on them (section 9.7).",
        start=auction.term.start,
        end=auction.term.end,
    )


def _offers_set_aside(auction: Auction, offers: pd.DataFrame) -> RunWarning:
    return RunWarning(
        f"{auction.name}: ETCNL and Residual TCCs go to Stage 1 whole (sections 8.1 and 8.4), so "
        f"an offer of them with a reserve or to Stage 2 is set aside in {_round_names(offers)}. "
        "They are released as if no offer had been made.",
        mw=(offers["mw"] - offers["held_mw"]).sum(),
        start=auction.term.start,
        end=auction.term.start,
    )


def _orders_rejected(auction: Auction, orders: pd.DataFrame) -> RunWarning:
    rejected_mw = orders["mw"].sum()
    return RunWarning(
        f"{auction.name}: bids or offers for {rejected_mw:,.2f} MW were rejected in "
        f"{_round_names(orders)}. The audit record gives the reason for each (section 9.3).",
        mw=rejected_mw,
        start=auction.term.start,
        end=auction.term.start,
    )
