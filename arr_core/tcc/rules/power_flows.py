"""Section 9.7: the Power Flows in which a round's awards must be feasible."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.auction.program import Period
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows
from arr_core.tcc.inputs.model import Inputs, Model
from arr_core.tcc.inputs.terms import ALL, CLASSES, class_suffix, in_force, term_name
from arr_core.tcc.rules.limits_on_offer import LimitsOnOffer
from arr_core.tcc.rules.schedule import Round

POWER_FLOW_COLUMNS = ["period", "start", "end", "modelled_hours", "period_start", "period_end"]


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """One stretch of one Capability Period. `covers` says which of the round's orders span it.

    `held_mw` is the injection of the rights held, and `opening_mw` that of those held when the
    auction opened, if the round keeps a share for later. `months` includes the later stretches
    that only repeat it.
    """

    round_: Round
    period: Term
    stretch: Term
    hours: str
    name: str
    model: Model
    held_mw: Floats
    opening_mw: Floats
    covers: Bools
    months: float

    @cached_property
    def on_offer(self) -> Period:
        """9.7: the rights to hold fixed, and the limits that are on offer.

        To keep a share s of the room that the auction opened with, flow ≤ limit − s × (limit −
        opening flow). That is (flow − s × opening flow) ≤ (1 − s) × limit.
        """
        round_, model = self.round_, self.model
        limits, kept_mw = model.limits, round_.kept_share * self.opening_mw
        if round_.kept_share:
            limits = LimitsOnOffer(limits, round_.kept_share, model.flows_mw(kept_mw))
        about = round_.limit_share, self.name, self.months
        return Period(limits, model.locations, self.held_mw - kept_mw, *about)

    def holding(self, held: Rows, opening: Rows) -> "PowerFlow":
        """The same Power Flow with other rights held."""
        when = self.stretch.start, self.hours
        held_mw, opening_mw = (self.model.injection_mw(rows, *when) for rows in (held, opening))
        return replace(self, held_mw=held_mw, opening_mw=opening_mw)

    @property
    def row(self) -> tuple[str, ...]:
        """Its `POWER_FLOW_COLUMNS`."""
        stretch, period = self.stretch, self.period
        return self.name, stretch.start, stretch.end, self.hours, period.start, period.end


def power_flows(
    inputs: Inputs, round_: Round, hours: str, held: Rows, opening: Rows, orders: Rows
) -> list[PowerFlow]:
    """8.5, 9.7: one for each Capability Period, and more where rights or limits change within it.

    A Power Flow that only repeats an earlier one is left out, so that a price is rounded once.
    The End-State Auction keeps one for every Capability Period, since it posts a price for each.
    """
    found: dict[object, PowerFlow] = {}
    opening = opening if round_.kept_share else opening[:0]
    for period, stretch, model in inputs.times(round_.term, held, opening, orders):
        apart = period if round_.auction.type == "end_state" else None
        states = {}
        for each in CLASSES if hours == ALL else (hours,):
            held_mw = model.injection_mw(held, stretch.start, each)
            opening_mw = np.zeros(len(held_mw))
            if len(opening):
                opening_mw = model.injection_mw(opening, stretch.start, each)
            covers = in_force(orders, stretch.start, each)
            injections = (np.r_[held_mw, opening_mw].round(6) + 0.0).tobytes()
            states[apart, model, injections, covers.tobytes()] = (each, held_mw, opening_mw, covers)
        for key, (each, held_mw, opening_mw, covers) in states.items():
            split = len(states) > 1
            name = term_name(stretch) + (class_suffix(each) if split else "")
            about = (round_, period, stretch, each if split else hours, name, model)
            flow = found.get(key, PowerFlow(*about, held_mw, opening_mw, covers, months=0))
            found[key] = replace(flow, months=flow.months + len(stretch.months) / len(states))
    return list(found.values())
