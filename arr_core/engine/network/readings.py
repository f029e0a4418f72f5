"""How the simultaneous feasibility test is read. Both transmission markets list these."""

from arr_core.engine.readings import Reading, Results

_SECTION = "Feasibility test"


def _has_shifters(run: Results) -> bool:
    branches = run.inputs.network.branches
    return bool((branches["phase_shifter"] & branches["in_service"]).any())


PART_TERM_OUTAGES = Reading(
    section=_SECTION,
    point="A planned outage for part of a term",
    text="An outage that spans the term always counts, whether one row or several state it.",
    key="network.part_term_outages",
    choices={
        "left_out": "A shorter one is ignored.",
        "counted": "A shorter one counts too, in the months that it lasts.",
    },
    applies=lambda run: len(run.inputs.network.planned_outages),
)
PHASE_SHIFTERS = Reading(
    section=_SECTION,
    point="Phase shifters in MW control",
    key="network.phase_shifters",
    choices={
        "free": "A shifter carries rights as any other branch does.",
        "hold": "A shifter carries no rights in the base case, unless a bus has no other way in. "
        "After an outage its angle stays fixed, so it takes its share of the displaced flow.",
    },
    applies=_has_shifters,
)
NETWORK_READINGS: tuple[Reading, ...] = (
    Reading(
        section=_SECTION,
        point="The power flow",
        text="Flows are DC and lossless. The base case must meet normal ratings and interface "
        "limits, and each contingency emergency ratings, either way along a branch. A right's "
        "counterflow makes room for others.",
    ),
    Reading(
        section=_SECTION,
        point="A contingency that would cut off buses",
        text="It is tested with just enough of its branches closed to keep every bus connected, "
        "chosen by least reactance and then by name. One that opens only radial branches tests "
        "nothing.",
        applies=lambda run: len(run.inputs.network.contingencies),
    ),
    Reading(
        section=_SECTION,
        point="Zones and hubs",
        text="A zone's buses are weighted by load, or equally if they have none. A bus that is "
        "cut off gets no weight in a zone or hub, and no right may run between islands.",
    ),
    PART_TERM_OUTAGES,
    PHASE_SHIFTERS,
)
