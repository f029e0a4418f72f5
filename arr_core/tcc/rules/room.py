"""Sections 2.0 and 9.7: what each line has room to sell in a round.

It is decided here, once. The credit test, the clearing and the later rounds all take that answer.
"""

from dataclasses import dataclass

import numpy as np

from arr_core.engine.arrays import Bools
from arr_core.engine.auction.offers import share_with_room
from arr_core.engine.auction.program import Period
from arr_core.engine.rows import Rows
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.terms import by_period, capability_period
from arr_core.tcc.rules.ledger import POSITION
from arr_core.tcc.rules.limits_on_offer import overloaded_sides
from arr_core.tcc.rules.power_flows import PowerFlow, power_flows
from arr_core.tcc.rules.schedule import Round
from arr_core.tcc.rules.supply import Supply, is_released, line_factors, released, reserve_prices


@dataclass(frozen=True)
class Room:
    """A round in one class of hours, before credit is tested.

    Each line of `supply` has its `room_mw`. Each line and bid says whether an outage has left it
    `stranded`. The `covers` of the `flows` run over the bids and then the lines.
    """

    supply: Supply
    bids: Rows
    flows: list[PowerFlow]


def find_room(
    inputs: Inputs,
    round_: Round,
    hours: str,
    *,
    held: Rows,
    opening: Rows,
    bids: Rows,
    offers: Supply,
) -> Room:
    """Return the offers, and in Stage 1 all ETCNL and Residual TCCs, with their room (8.1, 9.7).

    A line sells the same MW throughout its term. So if any might not sell whole, ETCNL and
    Residual TCCs go on sale period by period, and one period holds back nothing in another. So
    do the offers that take the price in an End-State Auction, which sells its periods apart.
    """
    parts = [offers]
    if round_.stage == 1:
        parts.append(released(held, round_.term, hours))
    room = _measure_room(inputs, round_, hours, held, opening, bids, Supply.joined(parts))

    lines = room.supply.lines
    divisible_terms = set(lines[_is_divisible(inputs, round_, lines)].keys("start", "end"))
    each_in_one_period = all(end in capability_period(start) for start, end in divisible_terms)
    if each_in_one_period or _sells_whole(inputs, round_, room):
        return room

    divisible = _is_divisible(inputs, round_, offers.lines)
    parts = [offers.only(~divisible)]
    for period in by_period(round_.term):
        parts.append(offers.only(divisible).during(period))
        if round_.stage == 1:
            parts.append(released(held, period, hours))
    return _measure_room(inputs, round_, hours, held, opening, bids, Supply.joined(parts))


def _measure_room(
    inputs: Inputs,
    round_: Round,
    hours: str,
    held: Rows,
    opening: Rows,
    bids: Rows,
    supply: Supply,
) -> Room:
    """Work out each line's `room_mw` (9.7).

    Where the rights held exceed a limit on offer, the first MW that are given up make no room.
    """
    orders = Rows.stack([bids, supply.lines], ["source", "sink", "hours", "start", "end"])
    bid_rows, line_rows = slice(len(bids)), slice(len(bids), None)
    flows = power_flows(inputs, round_, hours, held, opening, orders)
    stranded = np.any([flow.covers & flow.model.stranded(orders) for flow in flows], axis=0)

    connected_mw = np.where(stranded[line_rows], 0.0, supply.lines["mw"])
    share = share_with_room(
        supply.lines.assign(mw=connected_mw),
        [flow.on_offer for flow in flows],
        np.array([flow.covers[line_rows] for flow in flows]),
        _without_idle_releases(flows, held, opening, supply) if round_.stage == 2 else [],
    )
    lines = supply.lines.assign(
        room_mw=np.round(connected_mw * share, 8), stranded=stranded[line_rows]
    )
    return Room(Supply(lines, supply.backing), bids.assign(stranded=stranded[bid_rows]), flows)


def _without_idle_releases(
    flows: list[PowerFlow], held: Rows, opening: Rows, supply: Supply
) -> list[Period]:
    """Return the Power Flows without the ETCNL and Residual TCCs that Stage 1 left unsold.

    Those do not block a resale, unless their owner offers them too (8.1).
    """
    offered_again = supply.backing[is_released(supply.backing)]
    counted = Rows.stack([held[~is_released(held)], offered_again], [*POSITION, "mw"])
    counted_at_opening = opening[~is_released(opening)]
    return [flow.with_rights(counted, counted_at_opening).on_offer for flow in flows]


def _is_divisible(inputs: Inputs, round_: Round, lines: Rows) -> Bools:
    """Return which lines may sell different MW in one Capability Period than in the next."""
    takes_price = np.isnan(reserve_prices(inputs, lines))
    return is_released(lines) | (takes_price & (round_.auction.type == "end_state"))


def _sells_whole(inputs: Inputs, round_: Round, room: Room) -> bool:
    """Return whether every divisible line is sure to sell whole.

    Each must have room and take the price, and no limit may need its counterflow.
    """
    lines = room.supply.lines
    takes_price = np.isnan(reserve_prices(inputs, lines))
    is_sure = takes_price & (lines["room_mw"] >= lines["mw"])
    if not is_sure[_is_divisible(inputs, round_, lines)].all():
        return False

    scaled_mw = lines["room_mw"] * round_.scaling_factor / line_factors(inputs, round_, lines)
    given_up = lines.assign(mw=-scaled_mw * takes_price)
    for flow in room.flows:
        covered_lines = flow.covers[len(room.bids) :]
        injection_mw = flow.model.locations.injection(given_up[covered_lines])
        if len(overloaded_sides(flow.on_offer, injection_mw)):
            return False
    return True
