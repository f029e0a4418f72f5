"""Supply and demand on one path in one round."""

from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.exhibit import Chart, Exhibit
from arr_core.app.report.formats import PRICE
from arr_core.app.run.results import Run
from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.periods import Term, overlapping
from arr_core.engine.rows import Rows
from arr_core.tcc.checks.replay import Replay, ReplayedRound
from arr_core.tcc.exhibits.columns import COLUMNS
from arr_core.tcc.exhibits.common import Types, featured_rounds, round_labels
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.terms import term_name
from arr_core.tcc.rules.clearing import clear_scaled, limits_may_rise
from arr_core.tcc.rules.ledger import net_positions
from arr_core.tcc.rules.postings import bids_are_public
from arr_core.tcc.rules.power_flows import power_flows
from arr_core.tcc.rules.schedule import Round, schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TCC = ["source", "sink", "start", "end"]
_COLUMNS = ["curve", "price", "mw"]
# Each point of the supply curve may clear the round again, so a large round gets fewer.
_POINTS = 24
_POINTS_IN_LARGE_ROUND = 4
_ORDERS_IN_LARGE_ROUND = 2000


def supply_and_demand(
    run: Run,
    source: str | None = None,
    sink: str | None = None,
    *,
    types: Types = None,
    auction: str | None = None,
    term: str | None = None,
    round: str | None = None,
    hours: str | None = None,
) -> Exhibit:
    """Draw the bids on one path against what the round could supply there at each price.

    By default the round is the featured auction's first. The path is the one with the most bids,
    among those on which some bid won.
    """
    first = featured_rounds(run, types, auction, term, round, hours)[:1]
    bids = pd.DataFrame()
    if len(first):
        replay = Replay(run)
        replayed = replay.round(first["sequence"].iloc[0])
        bids = _bids_on_one_path(replayed, source, sink)

    title = "Supply and demand on a path"
    table, chart, note, private = pd.DataFrame(columns=_COLUMNS), None, "", True
    if len(bids):
        bid = bids.iloc[0]
        price, awarded_mw = bid["cleared_price"], bids["true_mw"].sum()
        probe_mw = _probe_mw(replayed, bids)
        title = (
            f"Supply and demand, {bid['source']} to {bid['sink']}: {replayed.row.auction}, "
            f"round {round_labels(first)[0]}"
        )
        table = _curves(replay, replayed, bids, price, probe_mw)
        chart = _chart(table, awarded_mw, price)
        note = (
            f"{awarded_mw:,.2f} MW cleared at {PRICE.text(price)} $/MW for "
            f"{term_name(Term(bid['start'], bid['end']))}. Supply is what one bid for "
            f"{probe_mw:,.2f} MW would win at each price, if it took the place of this path's bids "
            "and needed no credit."
        )
        private = not bids_are_public(
            run.inputs.settings, run.inputs.auctions[replayed.row.auction]
        )
    return COLUMNS.exhibit(
        title=title,
        source="awards, sales, ledger",
        table=table,
        columns=_COLUMNS,
        section="9.5",
        units="true MW, after dividing by the scaling factor, and $/MW for the term",
        redefine={"mw": "MW at that price"},
        chart=chart,
        note=note,
        top=0,
        private=private,
        posted_bids=True,
        empty="No bid was accepted on such a path.",
    )


def _bids_on_one_path(
    replayed: ReplayedRound, source: str | None, sink: str | None
) -> pd.DataFrame:
    """Return the accepted bids for one path and term, preferring one that won and has most bids."""
    orders = replayed.orders.frame()
    bids = orders[(orders["side"] == "buy") & (orders["mw"] > 0)]
    if source is not None:
        bids = bids[bids["source"] == source]
    if sink is not None:
        bids = bids[bids["sink"] == sink]
    if bids.empty:
        return bids
    paths = bids.groupby(_TCC).agg(bid_count=("mw", "size"), bills_usd=("amount_usd", "sum"))
    paths["won"] = paths["bills_usd"] != 0
    best = paths.sort_values(["won", "bid_count", "bills_usd"], ascending=False).index[0]
    return bids[(bids[_TCC] == list(best)).all(axis=1)]


def _probe_mw(replayed: ReplayedRound, bids: pd.DataFrame) -> float:
    """Return the size of the bid that traces the supply curve: half as much again as was bid."""
    return round(1.5 * bids["mw"].sum() / replayed.row.factor, 2)


def _curves(
    replay: Replay, replayed: ReplayedRound, bids: pd.DataFrame, price: float, probe_mw: float
) -> pd.DataFrame:
    """Return the points of the demand curve, and then those of the supply curve."""
    true_mw = bids["mw"] / replayed.row.factor
    demand_mw = true_mw.groupby(bids["price"]).sum().sort_index(ascending=False).cumsum()

    low, high = min(demand_mw.index.min(), price), max(demand_mw.index.max(), price)
    margin = max(0.4 * (high - low), 0.1 * abs(price), 1.0)
    is_large = len(replayed.orders) >= _ORDERS_IN_LARGE_ROUND
    spread = np.linspace(
        low - margin, high + margin, _POINTS_IN_LARGE_ROUND if is_large else _POINTS
    )
    # The supply curve may be flat at the clearing price, so it is sampled on both sides of it.
    beside = price + 0.011 * len(replayed.periods) * np.array([-1, 1])
    prices = np.unique(np.r_[spread, beside].round(2))
    on_path = np.isin(np.arange(len(replayed.orders)), bids.index)
    supply_mw = _supply_mw(replay, replayed, on_path, prices, probe_mw)

    rows = [("Demand", *point) for point in demand_mw.items()]
    rows += [("Supply", *point) for point in zip(prices, supply_mw, strict=True)]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _supply_mw(
    replay: Replay, replayed: ReplayedRound, on_path: Bools, prices: Floats, probe_mw: float
) -> Floats:
    """Return what one bid would win at each price, in place of the path's own bids.

    No bid changes an earlier round or what is on sale, so only this round is cleared again.
    """
    inputs, row, orders = replay.inputs, replayed.row, replayed.orders
    round_ = _scheduled_round(inputs, row)
    held = _held_before(replay, row.sequence, round_.term)
    opening = _held_before(replay, replay.first_sequences[row.auction], round_.term)
    flows = power_flows(inputs, round_, row.hours, held, opening, orders)
    lines = replay.rows("sales", row.sequence).rename(offered_mw="mw", entered_mw="room_mw")

    # The path's first bid becomes the probe, and its other bids drop to 0 MW.
    buying = orders["side"] == "buy"
    bids = orders[buying]
    probe = int(on_path.argmax())
    is_probe = np.arange(len(bids)) == probe
    others_mw = np.where(on_path[buying], 0.0, bids["mw"] / row.factor)
    bids = bids.assign(
        mw=np.where(is_probe, probe_mw, others_mw), status="accepted", stranded=bids["cut_off"]
    )

    def won_mw(price: float) -> float:
        priced = bids.assign(price=np.where(is_probe, price, bids["price"]))
        cleared, _ = clear_scaled(inputs, round_, flows, priced, lines)
        return float(cleared.awards["awarded_mw"][probe] / row.factor)

    # A higher price never wins less, as long as it changes nothing else in the program. Above
    # every other stated price it could move the floor of the offers that take the price.
    other_prices = pd.Series(orders["price"][~on_path & (orders["mw"] > 0)])
    never_falls = (np.abs(prices) <= other_prices.abs().max()) | other_prices.notna().all()
    if round_.auction.award_step_mw or limits_may_rise(inputs, round_, lines):
        never_falls[:] = False
    supply_mw = np.zeros(len(prices))
    supply_mw[never_falls] = _by_halving(cache(won_mw), prices[never_falls])
    supply_mw[~never_falls] = [won_mw(price) for price in prices[~never_falls]]
    return supply_mw.round(4) + 0.0


def _scheduled_round(inputs: Inputs, row: SimpleNamespace) -> Round:
    bids, offers = Rows.of(inputs.bids[row.auction]), Rows.of(inputs.offers[row.auction])
    rounds = schedule(inputs.auctions[row.auction], bids, offers)
    by_name_and_term = {(each.name, each.term): each for each in rounds}
    return by_name_and_term[row.round, Term(row.start, row.end)]


def _held_before(replay: Replay, sequence: int, term: Term) -> Rows:
    ledger = replay.table("ledger")
    return overlapping(net_positions(ledger[ledger["sequence"] < sequence]), term)


def _by_halving(won_mw: Callable[[float], float], prices: Floats) -> list[float]:
    """Return the MW won at each price. A curve that never falls is flat between equal points."""
    if len(prices) <= 2:
        return [won_mw(price) for price in prices]
    if won_mw(prices[0]) == won_mw(prices[-1]):
        return [won_mw(prices[0]) for _ in prices]
    middle = len(prices) // 2
    lower = _by_halving(won_mw, prices[: middle + 1])
    upper = _by_halving(won_mw, prices[middle:])
    return lower + upper[1:]


def _chart(table: pd.DataFrame, awarded_mw: float, price: float) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        demand, supply = table[table["curve"] == "Demand"], table[table["curve"] == "Supply"]
        # The demand steps start at 0 MW, and end by dropping to the foot of the chart.
        foot = supply["price"].min()
        step_mw = [0, *demand["mw"], demand["mw"].iloc[-1]]
        step_prices = [*demand["price"], foot, foot]
        handles = [
            *axes.step(step_mw, step_prices, where="post", color=charts.INK, lw=1.5),
            *axes.plot(supply["mw"], supply["price"], "s--", color=charts.ACCENT, ms=2.5, lw=1.2),
            *axes.plot(awarded_mw, price, "o", color="black", mfc="white", ms=8),
        ]
        charts.number_axis(axes, "x", "MW")
        charts.number_axis(axes, "y", "$/MW for the term")
        charts.legend(figure, handles, ["Demand: the bids on this path", "Supply", "Cleared"])

    return draw
