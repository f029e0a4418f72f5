"""The independent check that each stage's ARRs fit the network (III.C.3.2, 4.3, 5.3)."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from arr_core.app.run.results import Run
from arr_core.app.verify.auctions import TOLERANCE_MW
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import Constraint, Resolver
from arr_core.engine.arrays import Floats, name_a_few
from arr_core.isone.checks.replay import Replay, Stage
from arr_core.isone.checks.same_rows import EXACT_MW, if_any
from arr_core.isone.inputs.settings import Auction


@dataclass(frozen=True)
class StageEnd:
    """A stage's share of the limits, and the injections of its fixed ARRs and of all of them."""

    auction: Auction
    number: int
    share: float
    fixed_mw: Floats
    all_mw: Floats


def feasibility_check(run: Run, resolver: Resolver, ends: list[StageEnd]) -> Check:
    """An overload that only the study's threshold leaves is no fault if the run lists it."""
    finding = Finding(
        "ARR feasibility",
        "III.C.3.2, 4.3, 5.3",
        "no stage's own ARRs overload a limit, before or after any outage",
    )
    if not any(end.all_mw.any() for end in ends):
        return if_any(False, finding, "no ARR keeps any MW")

    @lru_cache(1)
    def replayed(position: int) -> tuple[Replay, Stage]:
        replay = Replay(run, ends[position].auction, resolver)
        return replay, next(s for s in replay.stages() if s.number == ends[position].number)

    rows = run.table("arr_overloads")[["auction", "stage", "element", "direction"]]
    listed = set(rows.itertuples(index=False, name=None))
    excused: dict[str, float] = {}
    for position, overloads in _overloads(run, resolver, ends).items():
        end = ends[position]
        for (element, case, direction), excess_mw in overloads.items():
            known = (end.auction.name, end.number, element, direction) in listed
            constraint = element, case, direction
            if not (known and _by_threshold(*replayed(position), constraint, excess_mw)):
                label = f"{end.auction.name}, Stage {end.number}"
                finding.require(False, label, f"overloaded, {case}")
                break
            excused[element] = max(excused.get(element, 0.0), excess_mw)
    check = if_any(resolver.has_limits, finding, "the network has no limits")
    if check.passed and excused:
        names = name_a_few(f"{element} by {mw:,.3f} MW" for element, mw in excused.items())
        detail = f"only ARRs below the study's shift factor threshold overload a limit: {names}"
        return replace(check, detail=detail)
    return check


def _overloads(
    run: Run, resolver: Resolver, ends: list[StageEnd]
) -> dict[int, dict[Constraint, float]]:
    """By position in `ends`, the MW by which the stage's own ARRs overload each constraint."""
    settings, shares = run.inputs.settings, np.array([end.share for end in ends])
    tolerance_mw = settings.overload_tolerance_mw + TOLERANCE_MW
    injections = [*(end.fixed_mw for end in ends), *(end.all_mw for end in ends)]
    # Stage 2 has nothing fixed, and a stage that changes nothing repeats a state.
    states, state = np.unique(injections, axis=0, return_inverse=True)
    found: dict[int, dict[Constraint, float]] = {}
    for case, flows, limits in resolver.cases(states.T):
        # Only elements that some state overloads need a closer look.
        fits = flows.max(axis=-1) <= shares.min() * limits[..., 0]
        reverse, element = over = np.unravel_index(np.flatnonzero(~fits), fits.shape)
        fixed, whole = (flows[over][:, own] for own in state.reshape(2, -1))
        allowed = shares * limits[over]
        excused = np.inf if settings.fixed_overload == "no_cut" else fixed
        excess_mw = whole - np.where(fixed > allowed + EXACT_MW, excused, allowed)
        for row, position in np.argwhere(~(excess_mw <= tolerance_mw)):
            direction = "reverse" if reverse[row] else "forward"
            constraint = resolver.elements[element[row]], case, direction
            found.setdefault(position, {})[constraint] = excess_mw[row, position]
    return found


def _by_threshold(replay: Replay, stage: Stage, constraint: Constraint, excess_mw: float) -> bool:
    """Whether ARRs below the threshold account for an overload, with no other left to cut for it.

    Others may be left after a scale-up, which lets those below the threshold grow past a limit,
    and where the study makes no cut that cannot relieve.
    """
    settings = replay.inputs.settings
    factors, mw = replay.constraint(*constraint)[0], stage.stored_mw * stage.adjustable
    adds = factors > settings.shift_factor_threshold
    unseen_mw, adding_mw = factors.clip(min=0)[~adds] @ mw[~adds], factors[adds] @ mw[adds]
    if settings.fixed_overload == "no_cut" and stage.number > 2 and excess_mw > adding_mw:
        return bool(excess_mw - adding_mw <= unseen_mw + TOLERANCE_MW)
    scaled_up = (stage.cuts["kind"] == "scale_up").any()
    return bool(excess_mw <= unseen_mw + TOLERANCE_MW and (scaled_up or adding_mw <= EXACT_MW))
