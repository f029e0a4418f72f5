"""Sections 2.0 and 9.7: what each line can sell in a round. It is decided here, once, and the
credit test, the clearing and the later rounds all take that answer."""

from dataclasses import dataclass

import numpy as np

from arr_core.engine.arrays import Bools
from arr_core.engine.auction.offers import share_with_room
from arr_core.engine.auction.program import Period
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.inputs.terms import by_period, capability_period
from arr_core.tcc.rules.ledger import POSITION
from arr_core.tcc.rules.limits_on_offer import overloaded_sides
from arr_core.tcc.rules.power_flows import PowerFlow, power_flows
from arr_core.tcc.rules.schedule import Round
from arr_core.tcc.rules.supply import Supply, divisors, released, reserves

_WHERE_AND_WHEN = ["source", "sink", "hours", "start", "end"]


@dataclass(frozen=True)
class Room:
    """A round in one class of hours, before credit is tested.

    Each line of `supply` has its `room_mw`. Each line and bid says whether it is `stranded`.
    The `covers` of the `flows` run over the bids and then the lines.
    """

    supply: Supply
    bids: Rows
    flows: list[PowerFlow]


def find_room(
    inputs: Inputs,
    round_: Round,
    hours: str,
    held: Rows,
    opening: Rows,
    bids: Rows,
    offers: Supply,
) -> Room:
    """8.1, 9.7: the offers, and in Stage 1 all ETCNL and Residual TCCs, with the room of each.

    A line sells the same MW throughout its term. So if any might not sell whole, ETCNL and
    Residual TCCs go on sale period by period, and one period holds back nothing in another. So
    do the offers that take the price in an End-State Auction, which sells its periods apart.
    """
    parts = [offers]
    if round_.stage == 1:
        parts.append(released(held, round_.term, hours))
    room = _with_room(inputs, round_, hours, held, opening, bids, Supply.joined(parts))
    lines = room.supply.lines
    terms = set(lines[_divisible(inputs, round_, lines)].keys("start", "end"))
    in_one_period = all(end in capability_period(start) for start, end in terms)
    if in_one_period or _sells_whole(inputs, round_, room):
        return room

    divisible = _divisible(inputs, round_, offers.lines)
    parts = [offers.chosen(~divisible)]
    for period in by_period(round_.term):
        parts.append(offers.chosen(divisible).during(period))
        if round_.stage == 1:
            parts.append(released(held, period, hours))
    return _with_room(inputs, round_, hours, held, opening, bids, Supply.joined(parts))


def _with_room(
    inputs: Inputs,
    round_: Round,
    hours: str,
    held: Rows,
    opening: Rows,
    bids: Rows,
    supply: Supply,
) -> Room:
    """9.7: where the rights held exceed a limit on offer, the first MW given up make no room."""
    orders = Rows.stack([bids, supply.lines], _WHERE_AND_WHEN)
    flows = power_flows(inputs, round_, hours, held, opening, orders)
    stranded = np.any([flow.covers & flow.model.stranded(orders) for flow in flows], axis=0)
    lines = supply.lines.assign(mw=np.where(stranded[len(bids) :], 0.0, supply.lines["mw"]))
    covers = np.array([flow.covers[len(bids) :] for flow in flows])
    without_idle = _without_idle(flows, held, opening, supply) if round_.stage == 2 else []
    share = share_with_room(lines, [flow.on_offer for flow in flows], covers, without_idle)
    lines = supply.lines.assign(
        room_mw=np.round(lines["mw"] * share, 8), stranded=stranded[len(bids) :]
    )
    return Room(Supply(lines, supply.backing), bids.assign(stranded=stranded[: len(bids)]), flows)


def _without_idle(
    flows: list[PowerFlow], held: Rows, opening: Rows, supply: Supply
) -> list[Period]:
    """8.1: ETCNL and Residual TCCs that Stage 1 left do not block a resale, unless their owner
    offers them too."""
    offered = supply.backing[_is_released(supply.backing)]
    counted = Rows.stack([held[~_is_released(held)], offered], [*POSITION, "mw"])
    return [flow.holding(counted, opening[~_is_released(opening)]).on_offer for flow in flows]


def _is_released(rows: Rows) -> Bools:
    return among(rows["kind"], RELEASED_KINDS)


def _divisible(inputs: Inputs, round_: Round, lines: Rows) -> Bools:
    """The lines that may sell other MW in one Capability Period than in the next."""
    takes_price = np.isnan(reserves(inputs, lines))
    return _is_released(lines) | (takes_price & (round_.auction.type == "end_state"))


def _sells_whole(inputs: Inputs, round_: Round, room: Room) -> bool:
    """Whether every divisible line has room and takes the price, and no limit needs its flow."""
    lines = room.supply.lines
    takes_price = np.isnan(reserves(inputs, lines))
    certain = takes_price & (lines["room_mw"] >= lines["mw"])
    if not certain[_divisible(inputs, round_, lines)].all():
        return False
    scaled_mw = lines["room_mw"] * round_.scaling_factor / divisors(inputs, round_, lines)
    given_up = lines.assign(mw=-scaled_mw * takes_price)
    for flow in room.flows:
        injection_mw = flow.model.locations.injection(given_up[flow.covers[len(room.bids) :]])
        if len(overloaded_sides(flow.on_offer, injection_mw)):
            return False
    return True
