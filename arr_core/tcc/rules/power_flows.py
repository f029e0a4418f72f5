"""Section 9.7: the Power Flows in which a round's awards must be feasible."""

from dataclasses import dataclass, replace

from arr_core.engine.arrays import Bools, Floats
from arr_core.engine.auction.program import Period
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows
from arr_core.tcc.inputs.model import Inputs, Model
from arr_core.tcc.inputs.terms import ALL, CLASSES, class_suffix, in_force, term_name
from arr_core.tcc.rules.schedule import Round

POWER_FLOW_COLUMNS = ["period", "start", "end", "modelled_hours", "period_start", "period_end"]


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """One stretch of one Capability Period. `covers` says which of the round's orders span it.

    `months` includes the later stretches that only repeat it.
    """

    period: Term
    stretch: Term
    hours: str
    name: str
    model: Model
    held_mw: Floats
    covers: Bools
    months: float

    def for_engine(self, round_: Round) -> Period:
        limits, locations = self.model.limits, self.model.locations
        return Period(limits, locations, self.held_mw, round_.limit_share, self.name, self.months)

    @property
    def row(self) -> tuple[str, ...]:
        """Its `POWER_FLOW_COLUMNS`."""
        stretch, period = self.stretch, self.period
        return self.name, stretch.start, stretch.end, self.hours, period.start, period.end


def fixed_rights(round_: Round, ledger: Rows, opening: Rows) -> Rows:
    """9.7: the rights to hold fixed, against `round_.limit_share` of each limit.

    To keep a share s of the room that the auction opened with, flow ≤ limit − s × (limit −
    opening flow). That is (flow − s × opening flow) ≤ (1 − s) × limit.
    """
    if not round_.kept_share:
        return ledger
    return Rows.stack([ledger, opening.assign(mw=-round_.kept_share * opening["mw"])])


def power_flows(
    inputs: Inputs, round_: Round, hours: str, fixed: Rows, orders: Rows
) -> list[PowerFlow]:
    """8.5, 9.7: one for each Capability Period, and more where rights or limits change within it.

    A Power Flow that only repeats an earlier one is left out, so that a price is rounded once.
    The End-State Auction keeps one for every Capability Period, since it posts a price for each.
    """
    found: dict[object, PowerFlow] = {}
    for period, stretch, model in inputs.times(round_.term, fixed, orders):
        apart = period if round_.auction.type == "end_state" else None
        states = {}
        for each in CLASSES if hours == ALL else (hours,):
            held_mw = model.injection_mw(fixed, stretch.start, each)
            covers = in_force(orders, stretch.start, each)
            key = (apart, model, (held_mw.round(6) + 0.0).tobytes(), covers.tobytes())
            states[key] = (each, held_mw, covers)
        for key, (each, held_mw, covers) in states.items():
            split = len(states) > 1
            name = term_name(stretch) + class_suffix(each) * split
            about = (period, stretch, each if split else hours, name, model, held_mw, covers)
            flow = found.get(key, PowerFlow(*about, months=0))
            found[key] = replace(flow, months=flow.months + len(stretch.months) / len(states))
    return list(found.values())
