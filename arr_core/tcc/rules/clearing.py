"""Sections 9.5 and 9.7: the winning bids and Market Clearing Prices of one round."""

from dataclasses import dataclass

import numpy as np

from arr_core.engine.arrays import Floats
from arr_core.engine.auction.bills import bills_usd
from arr_core.engine.auction.clearing import Clearing, clear
from arr_core.engine.money import round_usd
from arr_core.engine.rows import Column, Rows
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.terms import term_name
from arr_core.tcc.rules.limits_on_offer import clear_on_offer
from arr_core.tcc.rules.power_flows import PowerFlow, describe_power_flows
from arr_core.tcc.rules.schedule import Round
from arr_core.tcc.rules.supply import line_factors, reserve_prices

# A line that sells within this much of its size has sold whole.
_SHORT_MW = 0.005
_ORDER = ["side", "source", "sink", "hours", "start", "end", "mw", "price"]


@dataclass(frozen=True)
class ClearedRound:
    """One round's rows of the result tables, at their true MW.

    `awards` and `sales` have a row for each bid and each line, in the order given.
    """

    awards: Rows
    sales: Rows
    power_flows: Rows
    prices: Rows
    constraints: Rows
    raised_limits: Rows
    overloads: Rows
    interface_values: Rows
    # False if some limit could not rise for the sales, because its passes did not settle.
    limits_settled: bool


def clear_round(
    inputs: Inputs, round_: Round, flows: list[PowerFlow], bids: Rows, lines: Rows
) -> ClearedRound:
    """Clear the scaled bids, and divide each award and sale by the scaling factor (9.5, 9.7)."""
    cleared, limits_settled = clear_scaled(inputs, round_, flows, bids, lines)
    orders = cleared.awards
    buying, selling = orders["side"] == "buy", orders["side"] == "sell"
    sign = np.where(buying, 1, -1)
    # Adding 0.0 turns −0.0 into 0.0.
    mw = np.round(orders["awarded_mw"] / round_.scaling_factor, 8) + 0.0
    price = orders["price"]
    amount_usd = sign * bills_usd(sign * mw, price) + 0.0

    awards = bids.rename(mw="bid_mw", price="bid_price").assign(
        awarded_mw=mw[buying], price=price[buying], amount_usd=amount_usd[buying]
    )
    sales = lines.rename(mw="offered_mw").assign(
        basis=_sale_basis(round_, lines, orders[selling]),
        entered_mw=lines["room_mw"],
        sold_mw=mw[selling],
        # What would be left if later rounds sold their shares as this one did. It is not stored.
        unsold_mw=lines["mw"] - mw[selling] * line_factors(inputs, round_, lines),
        price=price[selling],
        amount_usd=amount_usd[selling],
    )
    period_of_flow = {flow.name: term_name(flow.period) for flow in flows}
    periods = [period_of_flow[name] for name in cleared.prices["period"]]

    # For Attachment N, a sale counts as the reverse of its path, if the study counts sales at all.
    is_valued = buying | (inputs.settings.interface_values == "awards_less_sales")
    valued = orders.assign(mw=sign * mw * is_valued)
    return ClearedRound(
        awards=awards,
        sales=sales,
        power_flows=describe_power_flows(flows),
        prices=cleared.prices.assign(capability_period=periods),
        constraints=_with_rents(cleared.constraints, round_.scaling_factor),
        raised_limits=cleared.raised_limits,
        overloads=cleared.overloads,
        interface_values=_interface_values(flows, valued, cleared.prices["price"]),
        limits_settled=limits_settled,
    )


def clear_scaled(
    inputs: Inputs, round_: Round, flows: list[PowerFlow], bids: Rows, lines: Rows
) -> tuple[Clearing, bool]:
    """Clear the bids times the scaling factor against the lines at their `room_mw` (9.7, 9.9).

    Rights already held stay at their true MW. A rejected or stranded bid is priced but cannot win.
    Return the clearing, and whether the limits that rise for sales settled.
    """
    auction, factor = round_.auction, round_.scaling_factor
    can_win = (bids["status"] == "accepted") & ~bids["stranded"].astype(bool)
    scaled_bids = bids.assign(side="buy", mw=np.where(can_win, bids["mw"] * factor, 0.0))
    pace = _pace(inputs, round_, lines)
    on_sale = lines.assign(
        side="sell", mw=lines["room_mw"] * pace, price=reserve_prices(inputs, lines)
    )
    orders = Rows.stack([scaled_bids, on_sale], _ORDER)

    periods = [flow.on_offer for flow in flows]
    covers = np.array([flow.covers for flow in flows])
    step_mw = auction.award_step_mw * factor if auction.award_step_mw else None
    if limits_may_rise(inputs, round_, lines):
        fastest_pace = pace.max(initial=1.0)
        return clear_on_offer(orders, periods, covers, auction.price_rule, step_mw, fastest_pace)
    return clear(orders, periods, covers, auction.price_rule, step_mw), True


def limits_may_rise(inputs: Inputs, round_: Round, lines: Rows) -> bool:
    """Return whether a sale might need real room that is not on offer (2.0, 9.7)."""
    if not len(lines):
        return False
    return round_.limit_share < 1 or bool((_pace(inputs, round_, lines) > 1 + 1e-9).any())


def _pace(inputs: Inputs, round_: Round, lines: Rows) -> Floats:
    """Return how many times faster than the round's share each line is deemed to sell.

    A line enters the program that many times larger.
    """
    return round_.scaling_factor / line_factors(inputs, round_, lines)


def _sale_basis(round_: Round, lines: Rows, cleared_lines: Rows) -> Column:
    """Return why each line sold what it did. The first cause that applies is given."""
    sold_short = cleared_lines["awarded_mw"] < cleared_lines["bid_mw"] - _SHORT_MW
    awards_are_rounded = bool(round_.auction.award_step_mw)
    causes = {
        "cut_off": lines["stranded"],
        "no_room": lines["room_mw"] < lines["mw"] - _SHORT_MW,
        "reserve": ~np.isnan(lines["reserve_price"].astype(float)),
        "kept": sold_short & ~np.isnan(cleared_lines["bid_price"]),
        "rounded": sold_short & (cleared_lines["price"] > 0) & awards_are_rounded,
        "counterflow": sold_short,
    }
    return np.select(list(causes.values()), list(causes), "released")


def _with_rents(constraints: Rows, scaling_factor: float) -> Rows:
    """Add the true MW that the round sold across each constraint, and their value."""
    sold_mw = ((constraints["flow_mw"] - constraints["held_mw"]) / scaling_factor).round(8)
    rent_usd = round_usd(sold_mw * constraints["shadow_price"])
    return constraints.assign(sold_mw=sold_mw, rent_usd=rent_usd)


def _interface_values(flows: list[PowerFlow], orders: Rows, prices: Floats) -> Rows:
    """Return the congestion value that the orders put across each interface (Attachment N).

    It is flow × the rise in price along a branch, summed over the interface's branches and the
    round's Power Flows.
    """
    members = flows[0].model.network.interfaces
    value_usd = np.zeros(len(members))
    for flow, price in zip(flows, prices.reshape(len(flows), -1), strict=True):
        model = flow.model
        grid = model.limits.grid
        flows_mw = model.flows_mw(model.locations.injection(orders[flow.covers]))
        price_rise = price[grid.to_bus] - price[grid.from_bus]
        value_usd += (flows_mw * price_rise)[model.limits.member_branches]
    by_branch = Rows({"interface": members["interface"], "congestion_usd": value_usd})
    totals = by_branch.totals("congestion_usd", "interface")
    return totals.assign(congestion_usd=round_usd(totals["congestion_usd"]))
