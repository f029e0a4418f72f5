"""The independent check that each stage's ARRs fit the network (III.C.3.2, 4.3, 5.3)."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from arr_core.app.verify.auctions import TOLERANCE_MW
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import Constraint, Resolver
from arr_core.engine.arrays import Floats, name_a_few
from arr_core.isone.checks.replay import Replay, Stage
from arr_core.isone.checks.same_rows import EXACT_MW, checked_if
from arr_core.isone.checks.stored import Stored
from arr_core.isone.inputs.settings import Auction


@dataclass(frozen=True)
class StageEnd:
    """The end of a stage: its share of each limit, and the injections of fixed and of all ARRs."""

    auction: Auction
    number: int
    share: float
    fixed_mw: Floats
    all_mw: Floats


def feasibility_check(stored: Stored, resolver: Resolver, ends: list[StageEnd]) -> Check:
    """Check that no stage's own ARRs overload a limit.

    An overload by ARRs below the study's threshold is no fault, provided that the run lists it.
    """
    finding = Finding(
        "ARR feasibility",
        "III.C.3.2, 4.3, 5.3",
        "no stage's own ARRs overload a limit, before or after any outage",
    )
    if not any(end.all_mw.any() for end in ends):
        return checked_if(False, finding, "no ARR keeps any MW")

    @lru_cache(1)
    def replayed(position: int) -> tuple[Replay, Stage]:
        replay = Replay(stored, ends[position].auction, resolver)
        stages = {stage.number: stage for stage in replay.stages()}
        return replay, stages[ends[position].number]

    listed = set(stored.table("arr_overloads").keys("auction", "stage", "element", "direction"))
    excused: dict[str, float] = {}
    for position, overloads in _overloads(stored, resolver, ends).items():
        end = ends[position]
        for (element, case, direction), excess_mw in overloads.items():
            is_listed = (end.auction.name, end.number, element, direction) in listed
            constraint = element, case, direction
            if not (is_listed and _is_due_to_threshold(*replayed(position), constraint, excess_mw)):
                label = f"{end.auction.name}, Stage {end.number}"
                finding.require(False, label, f"overloaded, {case}")
                break
            excused[element] = max(excused.get(element, 0.0), excess_mw)
    check = checked_if(resolver.has_limits, finding, "the network has no limits")
    if check.passed and excused:
        names = name_a_few(f"{element} by {mw:,.3f} MW" for element, mw in excused.items())
        detail = f"only ARRs below the study's shift factor threshold overload a limit: {names}"
        return replace(check, detail=detail)
    return check


def _overloads(
    stored: Stored, resolver: Resolver, ends: list[StageEnd]
) -> dict[int, dict[Constraint, float]]:
    """Return the MW by which a stage's own ARRs overload each limit, by position in `ends`."""
    settings = stored.inputs.settings
    shares = np.array([end.share for end in ends])
    tolerance_mw = settings.overload_tolerance_mw + TOLERANCE_MW
    injections = [*(end.fixed_mw for end in ends), *(end.all_mw for end in ends)]
    # Stage 2 has nothing fixed, and a stage that changes nothing repeats a state.
    states, state = np.unique(injections, axis=0, return_inverse=True)
    fixed_state, all_state = state.reshape(2, -1)
    found: dict[int, dict[Constraint, float]] = {}
    for case, flows, limits in resolver.cases(states.T):
        # Only elements that some state overloads need a closer look.
        fits = flows.max(axis=-1) <= shares.min() * limits[..., 0]
        if fits.all():
            continue
        reverse, element = np.unravel_index(np.flatnonzero(~fits), fits.shape)
        state_flows_mw = flows[reverse, element]
        fixed_mw = state_flows_mw[:, fixed_state]
        limit_mw = shares * limits[reverse, element]
        # Where the fixed ARRs overload a limit alone, the stage may add nothing to their flow,
        # or anything at all if the study makes no cut for it.
        over_fixed_mw = np.inf if settings.fixed_overload == "no_cut" else fixed_mw
        allowed_mw = np.where(fixed_mw > limit_mw + EXACT_MW, over_fixed_mw, limit_mw)
        excess_mw = state_flows_mw[:, all_state] - allowed_mw
        for row, position in np.argwhere(~(excess_mw <= tolerance_mw)):
            direction = "reverse" if reverse[row] else "forward"
            constraint = resolver.elements[element[row]], case, direction
            found.setdefault(position, {})[constraint] = excess_mw[row, position]
    return found


def _is_due_to_threshold(
    replay: Replay, stage: Stage, constraint: Constraint, excess_mw: float
) -> bool:
    """Return whether ARRs below the threshold explain an overload, with no other left to cut.

    Others may be left after a scale-up, which lets those below the threshold grow past a limit,
    and where the study makes no cut that cannot relieve.
    """
    settings = replay.inputs.settings
    factors, _ = replay.constraint(*constraint)
    mw = np.where(stage.adjustable, stage.stored_mw, 0.0)
    adds = factors > settings.shift_factor_threshold
    below_threshold_mw = factors.clip(min=0)[~adds] @ mw[~adds]
    adding_mw = factors[adds] @ mw[adds]
    if settings.fixed_overload == "no_cut" and stage.number > 2 and excess_mw > adding_mw:
        return bool(excess_mw - adding_mw <= below_threshold_mw + TOLERANCE_MW)
    scaled_up = (stage.rows["kind"] == "scale_up").any()
    return bool(
        excess_mw <= below_threshold_mw + TOLERANCE_MW and (scaled_up or adding_mw <= EXACT_MW)
    )
