"""Supply and demand on one path in one round."""

from collections.abc import Callable
from functools import cache, partial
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
from arr_core.tcc.checks.replay import Posed, Replay
from arr_core.tcc.exhibits.common import featured_round
from arr_core.tcc.exhibits.labels import round_labels
from arr_core.tcc.inputs.terms import term_name
from arr_core.tcc.rules.clearing import clear_scaled, limits_may_rise
from arr_core.tcc.rules.ledger import netted
from arr_core.tcc.rules.postings import bids_are_public
from arr_core.tcc.rules.power_flows import power_flows
from arr_core.tcc.rules.schedule import schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PATH = ["source", "sink", "start", "end"]
_COLUMNS = {"curve": "Curve", "price": "Price", "mw": "MW at that price"}
# A point of the supply curve may clear the round again, so a large round gets fewer.
_POINTS, _FEW_POINTS, _MANY_ORDERS = 24, 4, 2000
_exhibit = partial(
    Exhibit,
    section="9.5",
    units="MW after scaling back, and $/MW for the term",
    source="awards, sales, ledger",
    columns=_COLUMNS,
    top=0,
    posted_bids=True,
    empty="No bid was accepted on such a path.",
)


def supply_and_demand(
    run: Run, source: str | None = None, sink: str | None = None, **which: str | None
) -> Exhibit:
    """By default, of the paths that won in the featured auction's first round, the most bid for.

    `which` picks another round, by `types`, `auction`, `term`, `round` and `hours`.
    """
    one = featured_round(run, **which).head(1)
    for row, label in zip(one.itertuples(), round_labels(one), strict=True):
        posed = Replay(run).posed(row.sequence)
        bids = posed.orders.query("side == 'buy' and mw > 0")
        for column, name in (("source", source), ("sink", sink)):
            bids = bids if name is None else bids[bids[column] == name]
        if bids.empty:
            break
        ranked = bids.groupby(_PATH).agg(count=("mw", "size"), bills=("amount_usd", "sum"))
        ranked["won"] = ranked["bills"] != 0
        path = ranked.sort_values(["won", "count", "bills"], ascending=False).index[0]
        bids = bids[(bids[_PATH] == path).all(axis=1)]
        price, awarded_mw = bids["cleared_price"].iloc[0], bids["true_mw"].sum()
        probe_mw = round(1.5 * bids["mw"].sum() / posed.row.factor, 2)
        table, valid = _curves(run, posed, bids, price, probe_mw), term_name(Term(*path[2:]))
        return _exhibit(
            title=f"Supply and demand, {path[0]} to {path[1]}: {row.auction}, round {label}",
            table=table,
            chart=_chart(table, awarded_mw, price),
            note=f"{awarded_mw:,.2f} MW cleared at {PRICE.text(price)} $/MW for {valid}. "
            f"Supply is what one bid for {probe_mw:,.2f} MW would win at each price, if it took "
            "the place of this path's bids and needed no credit.",
            private=not bids_are_public(run.inputs.settings, run.inputs.auctions[row.auction]),
        )
    nothing = pd.DataFrame(columns=list(_COLUMNS))
    return _exhibit(title="Supply and demand on a path", table=nothing, private=True)


def _curves(
    run: Run, posed: Posed, bids: pd.DataFrame, price: float, probe_mw: float
) -> pd.DataFrame:
    demand = (bids["mw"] / posed.row.factor).groupby(bids["price"]).sum()[::-1].cumsum()
    low, high = min(demand.index.min(), price), max(demand.index.max(), price)
    margin = max(0.4 * (high - low), 0.1 * abs(price), 1.0)
    count = _POINTS if len(posed.orders) < _MANY_ORDERS else _FEW_POINTS
    # The supply curve may be flat at the clearing price, so it is sampled on both sides of it.
    beside = price + 0.011 * len(posed.periods) * np.array([-1, 1])
    prices = np.unique(np.r_[np.linspace(low - margin, high + margin, count), beside].round(2))
    on_path = posed.orders.index.isin(bids.index)
    supply_mw = _supply_mw(run, posed, on_path, prices, probe_mw)
    rows = [("Demand", *point) for point in demand.items()]
    rows += [("Supply", *point) for point in zip(prices, supply_mw, strict=True)]
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _supply_mw(run: Run, posed: Posed, on_path: Bools, prices: Floats, probe_mw: float) -> Floats:
    """What one bid would win at each price in place of the path's own, by the round's own rules.

    No bid changes an earlier round or what is on sale, so only this round is cleared again.
    """
    inputs, row = run.inputs, posed.row
    orders = (Rows.of(table[row.auction]) for table in (inputs.bids, inputs.offers))
    rounds = schedule(inputs.auctions[row.auction], *orders)
    round_ = next(r for r in rounds if (r.name, r.term) == (row.round, Term(row.start, row.end)))
    ledger, sequences = Rows.of(run.table("ledger")), run.table("rounds").groupby("auction")
    held, opening = (
        overlapping(netted(ledger[ledger["sequence"] < before]), round_.term)
        for before in (row.sequence, sequences["sequence"].min()[row.auction])
    )
    sales = run.table("sales").query("sequence == @row.sequence")
    lines = Rows.of(sales).rename(offered_mw="mw", entered_mw="room_mw")
    flows = power_flows(inputs, round_, row.hours, held, opening, Rows.of(posed.orders))

    buying = (posed.orders["side"] == "buy").to_numpy()
    bids, probe = Rows.of(posed.orders[buying]), int(on_path.argmax())
    is_probe = np.arange(len(bids)) == probe
    others_mw = np.where(on_path[buying], 0.0, bids["mw"] / row.factor)
    mw = np.where(is_probe, probe_mw, others_mw)
    bids = bids.assign(mw=mw, status="accepted", stranded=bids["cut_off"])

    def won_mw(price: float) -> float:
        priced = bids.assign(price=np.where(is_probe, price, bids["price"]))
        cleared, _ = clear_scaled(inputs, round_, flows, priced, lines)
        return float(cleared.awards["awarded_mw"][probe] / row.factor)

    # A higher price never wins less, as long as it changes nothing else in the program. Above
    # every other stated price it could move the floor of the offers that take the price.
    others = posed.orders[~on_path & (posed.orders["mw"] > 0)]
    rising = (np.abs(prices) <= others["price"].abs().max()) | others["price"].notna().all()
    if round_.auction.award_step_mw or limits_may_rise(inputs, round_, lines):
        rising[:] = False
    mw = np.zeros(len(prices))
    mw[rising] = _by_halving(won_mw, prices[rising])
    mw[~rising] = [won_mw(price) for price in prices[~rising]]
    return mw.round(4) + 0.0


def _by_halving(won_mw: Callable[[float], float], prices: Floats) -> list[float]:
    """A curve that never falls is flat between two prices that win the same MW."""
    won_mw = cache(won_mw)

    def between(part: Floats) -> list[float]:
        if len(part) <= 2:
            return [won_mw(price) for price in part]
        if won_mw(part[0]) == won_mw(part[-1]):
            return [won_mw(part[0]) for _ in part]
        middle = len(part) // 2
        return between(part[: middle + 1]) + between(part[middle:])[1:]

    return between(prices)


def _chart(table: pd.DataFrame, awarded_mw: float, price: float) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        demand, supply = (table[table["curve"] == name] for name in ("Demand", "Supply"))
        lowest = supply["price"].min()
        steps = [0, *demand["mw"], demand["mw"].iloc[-1]], [*demand["price"], lowest, lowest]
        handles = [
            axes.step(*steps, where="post", color=charts.INK, lw=1.5)[0],
            axes.plot(supply["mw"], supply["price"], "s--", color=charts.ACCENT, ms=2.5, lw=1.2)[0],
            axes.plot(awarded_mw, price, "o", color="black", mfc="white", ms=8)[0],
        ]
        charts.number_axis(axes, "x", "MW")
        charts.number_axis(axes, "y", "$/MW for the term")
        charts.legend(figure, handles, ["Demand: the bids on this path", "Supply", "Cleared"])

    return draw
