"""Section 9.7: the Power Flows in which a round's awards must be feasible."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.auction.program import Period
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows
from arr_core.tcc.inputs.model import Inputs, NetworkModel
from arr_core.tcc.inputs.terms import (
    ALL,
    class_suffix,
    distinct_classes,
    in_force,
    term_name,
)
from arr_core.tcc.rules.limits_on_offer import LimitsOnOffer
from arr_core.tcc.rules.schedule import Round


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """The network and the rights held, for one round, in one stretch of one Capability Period."""

    round_: Round
    period: Term
    stretch: Term
    hours: str
    name: str
    model: NetworkModel
    # The injections of the rights held.
    held_mw: Floats
    # The injections of those held when the auction opened, if the round keeps a share for later.
    opening_mw: Floats
    # Which of the round's orders are valid in this stretch.
    covers: Bools
    # The months that it stands for, including those of later stretches that only repeat it.
    months: float

    @cached_property
    def on_offer(self) -> Period:
        """The auction engine holds these rights fixed, and sells within these limits (9.7).

        To keep a share s of the room with which the auction opened, flow ≤ limit − s × (limit −
        opening flow). That is the same as (flow − s × opening flow) ≤ (1 − s) × limit.
        """
        round_, model = self.round_, self.model
        kept_mw = round_.kept_share * self.opening_mw
        limits = model.limits
        if round_.kept_share:
            limits = LimitsOnOffer(limits, round_.kept_share, model.flows_mw(kept_mw))
        fixed_mw = self.held_mw - kept_mw
        return Period(limits, model.locations, fixed_mw, round_.limit_share, self.name, self.months)

    def with_rights(self, held: Rows, opening: Rows) -> "PowerFlow":
        """Return the same Power Flow with other rights held."""
        return replace(
            self,
            held_mw=self.model.injection_mw(held, self.stretch.start, self.hours),
            opening_mw=self.model.injection_mw(opening, self.stretch.start, self.hours),
        )

    @property
    def state(self) -> tuple[object, ...]:
        """Two Power Flows that have the same state put the same constraints on a round."""
        # Adding 0.0 turns −0.0 into 0.0, whose bytes differ.
        injections_mw = np.r_[self.held_mw, self.opening_mw].round(6) + 0.0
        # The End-State Auction posts a price for each Capability Period, so it keeps them apart.
        own_period = self.period if self.round_.auction.type == "end_state" else None
        return own_period, self.model, injections_mw.tobytes(), self.covers.tobytes()


def power_flows(
    inputs: Inputs, round_: Round, hours: str, held: Rows, opening: Rows, orders: Rows
) -> list[PowerFlow]:
    """Return a Power Flow for each Capability Period, and for each change within one (8.5, 9.7).

    A Power Flow that only repeats an earlier one is left out, so that a price is rounded once.
    """
    if not round_.kept_share:
        opening = opening[:0]
    classes = distinct_classes(held, opening, orders) if hours == ALL else (hours,)
    distinct: dict[object, PowerFlow] = {}
    for period, stretch, model in inputs.times(round_.term, held, opening, orders):
        by_state = {}
        for own_hours in classes:
            held_mw = model.injection_mw(held, stretch.start, own_hours)
            opening_mw = np.zeros(len(held_mw))
            if len(opening):
                opening_mw = model.injection_mw(opening, stretch.start, own_hours)
            flow = PowerFlow(
                round_=round_,
                period=period,
                stretch=stretch,
                hours=own_hours,
                name=term_name(stretch) + class_suffix(own_hours),
                model=model,
                held_mw=held_mw,
                opening_mw=opening_mw,
                covers=in_force(orders, stretch.start, own_hours),
                months=0,
            )
            by_state[flow.state] = flow

        for state, flow in by_state.items():
            if len(by_state) == 1:
                # Peak and off-peak are alike, or only one is on sale, so one Power Flow serves.
                flow = replace(flow, hours=hours, name=term_name(stretch))
            first = distinct.get(state, flow)
            months = first.months + len(stretch.months) / len(by_state)
            distinct[state] = replace(first, months=months)
    return list(distinct.values())


def describe_power_flows(flows: list[PowerFlow]) -> Rows:
    """Return a row of the `power_flows` table for each Power Flow."""
    return Rows(
        {
            "period": [flow.name for flow in flows],
            "start": [flow.stretch.start for flow in flows],
            "end": [flow.stretch.end for flow in flows],
            "modelled_hours": [flow.hours for flow in flows],
            "period_start": [flow.period.start for flow in flows],
            "period_end": [flow.period.end for flow in flows],
        }
    )
