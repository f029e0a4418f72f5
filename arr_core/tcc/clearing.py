"""Sections 9.5 and 9.7: the winning bids and Market Clearing Prices of one round."""

from dataclasses import dataclass

import numpy as np

from arr_core.arrays import Bools, Floats
from arr_core.auction.clearing import Clearing, clear
from arr_core.money import round_usd
from arr_core.rows import Rows
from arr_core.tcc.inputs import Inputs
from arr_core.tcc.power_flows import PowerFlow, power_flows, stranded
from arr_core.tcc.schedule import Round
from arr_core.tcc.terms import term_name

# A seller that takes the price pays at most this multiple of the round's largest stated price
# to be rid of a TCC. What could be sold only below that stays with it.
FLOOR_MULTIPLE = 10
_TRIM_MW = 1e-3


@dataclass(frozen=True)
class RoundResult:
    """`awards` and `sales` have a row for each bid and line given, in order, at their true MW."""

    awards: Rows
    sales: Rows
    power_flows: Rows
    prices: Rows
    constraints: Rows
    raised_limits: Rows
    overloads: Rows
    interface_values: Rows


def clear_round(
    inputs: Inputs,
    round_: Round,
    hours: str,
    fixed: Rows,
    bids: Rows,
    lines: Rows,
) -> RoundResult:
    """9.5, 9.7, 9.9: multiply the bids by the scaling factor, clear, and divide the awards by it.

    Rights already held stay at their true MW. All that remains of an offer is on sale, and its
    sale too is divided by the factor. A rejected bid is priced but cannot win.
    """
    factor, count = round_.scaling_factor, len(bids)
    columns = ["side", "source", "sink", "hours", "start", "end", "mw", "price"]
    wanted_mw = bids["mw"] * factor * (bids["status"] == "accepted")
    sides = (
        bids.assign(side="buy", mw=wanted_mw),
        lines.assign(side="sell", price=lines["reserve_price"]),
    )
    orders = Rows.stack(sides, columns)
    flows = power_flows(inputs, round_, hours, fixed, orders)
    cut_off = np.any([flow.covers & stranded(flow.model, orders) for flow in flows], axis=0)
    orders = orders.assign(mw=np.where(cut_off, 0.0, orders["mw"]))
    takes_price = np.isnan(orders["price"])
    released = releasable(round_, flows, orders, takes_price)
    cleared, entered_mw = _clear(round_, flows, orders, released, takes_price & ~released)

    mw = np.round(np.where(released, entered_mw, cleared.awards["awarded_mw"]) / factor, 8) + 0.0
    price = cleared.awards["price"]
    amount_usd = round_usd(mw * price)
    basis = np.select([released, takes_price], ["released", "taken_over"], "reserve")
    periods = {flow.name: term_name(flow.period) for flow in flows}
    constraints = cleared.constraints
    sold_mw = ((constraints["flow_mw"] - constraints["held_mw"]) / factor).round(8)
    return RoundResult(
        awards=bids.rename(mw="bid_mw", price="bid_price").assign(
            awarded_mw=mw[:count], price=price[:count], amount_usd=amount_usd[:count]
        ),
        sales=lines.rename(mw="offered_mw").assign(
            basis=basis[count:],
            entered_mw=entered_mw[count:],
            sold_mw=mw[count:],
            price=price[count:],
            amount_usd=amount_usd[count:],
        ),
        power_flows=Rows.from_tuples(
            [
                (f.name, f.stretch.start, f.stretch.end, f.hours, f.period.start, f.period.end)
                for f in flows
            ],
            columns=["period", "start", "end", "modelled_hours", "period_start", "period_end"],
        ),
        prices=cleared.prices.assign(
            capability_period=[periods[name] for name in cleared.prices["period"]]
        ),
        constraints=constraints.assign(
            sold_mw=sold_mw, rent_usd=round_usd(sold_mw * constraints["shadow_price"])
        ),
        raised_limits=cleared.raised_limits,
        overloads=cleared.overloads,
        interface_values=_interface_values(flows, orders[:count].assign(mw=mw[:count]), cleared),
    )


def releasable(round_: Round, flows: list[PowerFlow], orders: Rows, takes_price: Bools) -> Bools:
    """9.7: the offers without a reserve that can leave the Power Flow before the round clears.

    One whose counterflow the other rights rely on cannot: a bidder must take that over.
    """
    released = takes_price.copy()
    while released.any():
        needed = np.zeros(len(orders), dtype=bool)
        for flow in flows:
            model, gone = flow.model, released & flow.covers
            before = model.flows_mw(flow.held_mw)
            after = before - model.flows_mw(model.locations.injection(orders[gone]))
            for over in model.limits.worst_exceeded(after, round_.limit_share, 1e-4, before):
                factors = model.locations.average(model.limits.shift_factors(over).T)
                out, back = (model.locations.index(orders[end][gone]) for end in ("source", "sink"))
                needed[gone] |= (factors[out] - factors[back] < -1e-9).any(axis=1)
        if not needed.any():
            break
        released &= ~needed
    return released


def _clear(
    round_: Round, flows: list[PowerFlow], orders: Rows, released: Bools, forced: Bools
) -> tuple[Clearing, Floats]:
    """The result in scaled MW, and the MW with which each order took part.

    `forced` offers enter at a floor price. The floor is nobody's bid and must never set a price,
    so an offer that it would price is trimmed to just under what the bids can take over.
    """
    auction = round_.auction
    periods = [
        flow.for_engine(round_, flow.model.locations.injection(orders[released & flow.covers]))
        for flow in flows
    ]
    covers = np.array([flow.covers for flow in flows])
    mw = orders["mw"].copy()
    stated = np.nan_to_num(np.abs(orders["price"][mw > 0]))
    floor = -FLOOR_MULTIPLE * stated.max(initial=1.0)
    step_mw = auction.award_step_mw and auction.award_step_mw * round_.scaling_factor
    trim_mw = _TRIM_MW
    while True:
        program = orders.assign(mw=mw * ~released, price=np.nan_to_num(orders["price"], nan=floor))
        cleared = clear(program, periods, covers, auction.price_rule, step_mw)
        at_floor = forced & (mw > 0) & (cleared.awards["price"] <= floor + 0.011 * len(flows))
        if not at_floor.any():
            return cleared, mw
        sold_mw = cleared.awards["awarded_mw"]
        mw = np.where(at_floor, (sold_mw - trim_mw).clip(min=0).round(8), mw)
        trim_mw *= 4


def _interface_values(flows: list[PowerFlow], awards: Rows, cleared: Clearing) -> Rows:
    """The congestion value that the awards put across each interface: over its branches and the
    round's Power Flows, Σ flow × the rise in price along the branch."""
    members = flows[0].model.network.interfaces
    value_usd = np.zeros(len(members))
    for flow, price in zip(flows, cleared.prices["price"].reshape(len(flows), -1), strict=True):
        model, grid = flow.model, flow.model.limits.grid
        flows_mw = model.flows_mw(model.locations.injection(awards[flow.covers[: len(awards)]]))
        rise = price[grid.to_bus] - price[grid.from_bus]
        value_usd += (flows_mw * rise)[model.limits.member_branches]
    values = Rows({"interface": members["interface"], "congestion_usd": value_usd})
    totals = values.totals("congestion_usd", "interface")
    return totals.assign(congestion_usd=round_usd(totals["congestion_usd"]))
