"""Sections 9.5 and 9.7: the winning bids and Market Clearing Prices of one round."""

import numpy as np

from arr_core.engine.auction.bills import bills_usd
from arr_core.engine.auction.clearing import Clearing, clear
from arr_core.engine.money import round_usd
from arr_core.engine.rows import Column, Rows
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.terms import term_name
from arr_core.tcc.rules.limits_on_offer import clear_on_offer
from arr_core.tcc.rules.power_flows import POWER_FLOW_COLUMNS, PowerFlow
from arr_core.tcc.rules.schedule import Round
from arr_core.tcc.rules.supply import divisors, reserves

_SHORT_MW = 0.005
_ORDER = ["side", "source", "sink", "hours", "start", "end", "mw", "price"]


def limits_may_rise(inputs: Inputs, round_: Round, lines: Rows) -> bool:
    """2.0, 9.7: whether some of the real room is not on offer, and a sale might need it."""
    pace = round_.scaling_factor / divisors(inputs, round_, lines)
    return len(lines) > 0 and (round_.limit_share < 1 or bool((pace > 1 + 1e-9).any()))


def clear_scaled(
    inputs: Inputs, round_: Round, flows: list[PowerFlow], bids: Rows, lines: Rows
) -> tuple[Clearing, bool]:
    """9.7, 9.9: the bids times the scaling factor, then the lines at their `room_mw`, cleared.

    Rights already held stay at their true MW. A rejected or stranded bid is priced but cannot win.
    Also says whether the limits that rise for sales settled.
    """
    factor, auction = round_.scaling_factor, round_.auction
    # A line that is deemed to sell faster than the round's share enters the program larger.
    pace = factor / divisors(inputs, round_, lines)
    can_win = (bids["status"] == "accepted") & ~bids["stranded"].astype(bool)
    scaled_bids = bids.assign(side="buy", mw=np.where(can_win, bids["mw"] * factor, 0.0))
    on_sale = lines.assign(side="sell", mw=lines["room_mw"] * pace, price=reserves(inputs, lines))
    orders = Rows.stack([scaled_bids, on_sale], _ORDER)
    periods, covers = [f.on_offer for f in flows], np.array([f.covers for f in flows])
    step_mw = auction.award_step_mw and auction.award_step_mw * factor
    if limits_may_rise(inputs, round_, lines):
        fastest = pace.max(initial=1.0)
        return clear_on_offer(orders, periods, covers, auction.price_rule, step_mw, fastest)
    return clear(orders, periods, covers, auction.price_rule, step_mw), True


def clear_round(
    inputs: Inputs, round_: Round, flows: list[PowerFlow], bids: Rows, lines: Rows
) -> dict[str, Rows]:
    """9.5, 9.7: clear at scale, and divide each award and sale by the scaling factor.

    `awards` and `sales` have a row for each bid and line given, in order, at their true MW.
    `unsettled` has a row if some limit could not rise for the sales.
    """
    cleared, settled = clear_scaled(inputs, round_, flows, bids, lines)
    factor, orders = round_.scaling_factor, cleared.awards
    buying, selling = orders["side"] == "buy", orders["side"] == "sell"
    mw, price = np.round(cleared.awards["awarded_mw"] / factor, 8) + 0.0, cleared.awards["price"]
    sign = np.where(buying, 1, -1)
    amount_usd = sign * bills_usd(sign * mw, price) + 0.0

    # Attachment N: a sale is the reverse of its path.
    valued_mw = sign * mw * (buying | (inputs.settings.interface_values == "awards_less_sales"))
    sold_mw = ((cleared.constraints["flow_mw"] - cleared.constraints["held_mw"]) / factor).round(8)
    rent_usd = round_usd(sold_mw * cleared.constraints["shadow_price"])
    names = {flow.name: term_name(flow.period) for flow in flows}
    period_names = [names[name] for name in cleared.prices["period"]]
    return {
        "awards": bids.rename(mw="bid_mw", price="bid_price").assign(
            awarded_mw=mw[buying], price=price[buying], amount_usd=amount_usd[buying]
        ),
        "sales": lines.rename(mw="offered_mw").assign(
            basis=_basis(lines, orders[selling], bool(round_.auction.award_step_mw)),
            entered_mw=lines["room_mw"],
            sold_mw=mw[selling],
            price=price[selling],
            amount_usd=amount_usd[selling],
        ),
        "power_flows": Rows.from_tuples([flow.row for flow in flows], POWER_FLOW_COLUMNS),
        "prices": cleared.prices.assign(capability_period=period_names),
        "constraints": cleared.constraints.assign(sold_mw=sold_mw, rent_usd=rent_usd),
        "raised_limits": cleared.raised_limits,
        "overloads": cleared.overloads,
        "unsettled": Rows({"stage": [] if settled else [round_.stage]}),
        "interface_values": _interface_values(flows, orders.assign(mw=valued_mw), cleared),
    }


def _basis(lines: Rows, cleared: Rows, stepped: bool) -> Column:
    """Why each line sold what it did."""
    short = cleared["awarded_mw"] < cleared["bid_mw"] - _SHORT_MW
    causes = {
        "cut_off": lines["stranded"],
        "no_room": lines["room_mw"] < lines["mw"] - _SHORT_MW,
        "reserve": ~np.isnan(lines["reserve_price"].astype(float)),
        "kept": short & ~np.isnan(cleared["bid_price"]),
        "rounded": short & (cleared["price"] > 0) & stepped,
        "counterflow": short,
    }
    return np.select(list(causes.values()), list(causes), "released")


def _interface_values(flows: list[PowerFlow], awards: Rows, cleared: Clearing) -> Rows:
    """The congestion value that the awards put across each interface: over its branches and the
    round's Power Flows, Σ flow × the rise in price along the branch."""
    members = flows[0].model.network.interfaces
    value_usd = np.zeros(len(members))
    for flow, price in zip(flows, cleared.prices["price"].reshape(len(flows), -1), strict=True):
        model, grid = flow.model, flow.model.limits.grid
        flows_mw = model.flows_mw(model.locations.injection(awards[flow.covers]))
        rise = price[grid.to_bus] - price[grid.from_bus]
        value_usd += (flows_mw * rise)[model.limits.member_branches]
    values = Rows({"interface": members["interface"], "congestion_usd": value_usd})
    totals = values.totals("congestion_usd", "interface")
    return totals.assign(congestion_usd=round_usd(totals["congestion_usd"]))
