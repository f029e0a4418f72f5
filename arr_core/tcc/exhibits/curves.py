"""Supply and demand on one path in one round."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.exhibit import Chart, Exhibit
from arr_core.app.report.formats import PRICE
from arr_core.app.run.results import Run
from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.auction.optimum import any_optimum
from arr_core.engine.auction.program import Period, Program
from arr_core.engine.periods import Term
from arr_core.tcc.checks.replay import Posed, Replay
from arr_core.tcc.exhibits.common import featured_round
from arr_core.tcc.exhibits.labels import round_labels
from arr_core.tcc.inputs.terms import term_name
from arr_core.tcc.rules.postings import bids_are_public

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PATH = ["source", "sink", "start", "end"]
_COLUMNS = {"curve": "Curve", "price": "Price", "mw": "MW at that price"}
# Each point of the supply curve clears the round again, so a large round gets fewer.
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
        table, valid = _curves(run, posed, bids, price), term_name(Term(*path[2:]))
        return _exhibit(
            title=f"Supply and demand, {path[0]} to {path[1]}: {row.auction}, round {label}",
            table=table,
            chart=_chart(table, awarded_mw, price),
            note=f"{awarded_mw:,.2f} MW cleared at {PRICE.text(price)} $/MW for {valid}. "
            "Supply is what the network, the offers and the other paths' bids would give up to "
            "this path at each price.",
            private=not bids_are_public(run.inputs.settings, run.inputs.auctions[row.auction]),
        )
    nothing = pd.DataFrame(columns=list(_COLUMNS))
    return _exhibit(title="Supply and demand on a path", table=nothing, private=True)


def _curves(run: Run, posed: Posed, bids: pd.DataFrame, price: float) -> pd.DataFrame:
    demand = (bids["mw"] / posed.row.factor).groupby(bids["price"]).sum()[::-1].cumsum()
    low, high = min(demand.index.min(), price), max(demand.index.max(), price)
    margin = max(0.4 * (high - low), 0.1 * abs(price), 1.0)
    count = _POINTS if len(posed.orders) < _MANY_ORDERS else _FEW_POINTS
    # The supply curve may be flat at the clearing price, so it is sampled on both sides of it.
    beside = price + 0.011 * len(posed.periods) * np.array([-1, 1])
    prices = np.unique(np.r_[np.linspace(low - margin, high + margin, count), beside].round(2))
    on_path = posed.orders.index.isin(bids.index)
    supply_mw = _supply_mw(run, posed, on_path, prices, 1.5 * demand.max())
    rows = [("Demand", *point) for point in demand.items()]
    rows += [("Supply", *point) for point in zip(prices, supply_mw, strict=True)]
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _supply_mw(run: Run, posed: Posed, on_path: Bools, prices: Floats, most_mw: float) -> Floats:
    """What one large bid would win at each price, in place of the path's own bids."""
    flows, periods = run.table("power_flows").query("sequence == @posed.row.sequence"), []
    for flow, period in zip(flows.itertuples(), posed.periods, strict=True):
        limits = run.inputs.model(Term(flow.period_start, flow.period_end), flow.start).limits
        periods.append(Period(limits, period.locations, period.held_mw, period.share))
    probe, orders = int(on_path.argmax()), posed.orders
    mw = np.where(on_path, 0.0, orders["mw"])
    mw[probe] = most_mw * posed.row.factor
    program = Program(orders.assign(mw=mw), periods, posed.covers)
    # An offer that takes the price goes on taking it.
    program.value[program.takes_price] += 10 * np.abs(program.value).max()
    won_mw = []
    for price in prices:
        program.value[probe] = price
        won_mw.append(any_optimum(program).awards_mw[probe] / posed.row.factor)
    return np.round(won_mw, 4) + 0.0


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
