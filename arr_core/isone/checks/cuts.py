"""Independent checks of one stage's cuts and scale-up (III.C.3.2, Step 3)."""

import numpy as np

from arr_core.app.verify.check import Finding
from arr_core.app.verify.resolve import constraint_name
from arr_core.engine.arrays import Bools, Floats
from arr_core.isone.checks.replay import CONSTRAINT, Replay, Stage
from arr_core.isone.checks.same_rows import EXACT_MW, same_rows
from arr_core.isone.checks.stored import Row

# Sums over millions of stored ARRs carry their rounding.
SUM_TOLERANCES = {
    "flow_mw": 0.01,
    "adding_mw": 0.01,
    "change_mw": 0.01,
    "entering_mw": 0.01,
    "no_value_mw": 0.01,
    "cut_mw": 0.01,
    "restored_mw": 0.01,
    "kept_mw": 0.01,
}


def check_stage(name: str, replay: Replay, stage: Stage, finding: Finding) -> dict[str, float]:
    """Repeat a stage's cuts in the auction `name`, and return the row due in `stage_totals`."""
    cuts = stage.rows
    after_cuts_mw = stage.valued_mw
    due_rows: list[Row] = []
    steps = zip(replay.steps(stage), map(vars, cuts.records()), strict=True)
    for order, ((mw, replayed), stored) in enumerate(steps, start=1):
        label = f"{name}, step {stored['order']}"
        if stored["kind"] == "cut":
            next_fraction = _next_cut_needed(replay, stage, after_cuts_mw, order)
            _check_cut(label, replay, stage, stored, replayed, next_fraction, finding)
            after_cuts_mw = mw
        else:
            is_last = stored["kind"] == "scale_up" and order == len(cuts)
            # The flow is NaN where no constraint stopped the scale-up.
            misses_limit = abs(replayed["flow_mw"] - replayed["limit_mw"]) > 2e-3
            finding.require(is_last and not misses_limit, label, "a scale-up stops short")
        row: Row = {
            "order": order,
            "constraint": constraint_name(*(stored[key] for key in CONSTRAINT)),
        }
        for column in ("flow_mw", "limit_mw", "adding_mw", "change_mw", "change_usd"):
            row[column] = replayed[column]
        due_rows.append(row)

    # Release 0.1.0 did not value its cuts.
    due_usd = [row["change_usd"] for row in due_rows]
    stored_usd = cuts["change_usd"].astype(float)
    cuts = cuts.assign(change_usd=np.where(np.isnan(stored_usd), due_usd, stored_usd))
    tolerance_usd = 1 + 1e-6 * np.nanmax(np.abs(cuts["change_usd"]), initial=0)
    same_rows(finding, cuts, due_rows, ["order"], **SUM_TOLERANCES, change_usd=tolerance_usd)
    _check_scale_up(name, replay, stage, after_cuts_mw, finding)

    entering_mw = stage.entering_mw[stage.adjustable].sum()
    valued_mw = stage.valued_mw[stage.adjustable].sum()
    left_by_cuts_mw = after_cuts_mw[stage.adjustable].sum()
    kept_mw = stage.stored_mw[stage.adjustable].sum()
    return {
        "entering_mw": entering_mw,
        "no_value_mw": entering_mw - valued_mw,
        "cut_mw": valued_mw - left_by_cuts_mw,
        "restored_mw": kept_mw - left_by_cuts_mw,
        "kept_mw": kept_mw,
    }


def _check_cut(
    label: str,
    replay: Replay,
    stage: Stage,
    stored: Row,
    replayed: dict[str, float],
    next_fraction: float,
    finding: Finding,
) -> None:
    """Check that a cut had an overload behind it, had the right size, and was the largest due."""
    settings = replay.inputs.settings
    tolerance_mw = settings.overload_tolerance_mw
    overload_mw = replayed["flow_mw"] - replayed["limit_mw"]
    is_overloaded = overload_mw > tolerance_mw - EXACT_MW
    can_relieve = overload_mw <= replayed["adding_mw"] + tolerance_mw + EXACT_MW
    is_allowed = can_relieve or stage.number == 2 or settings.fixed_overload == "cut_to_zero"
    has_cause = is_overloaded and is_allowed and replayed["change_mw"] < 0
    finding.require(has_cause, label, "a cut has no cause")

    tolerance = 1e-6 + 1e-3 * max(replayed["fraction"], 1) / replayed["adding_mw"]
    for column in ("fraction", "factor"):
        finding.equal(stored[column], replayed[column], tolerance, label, f"{column} is wrong")
    was_largest = next_fraction <= replayed["fraction"] + tolerance
    finding.require(was_largest, label, "a larger cut was due first")


def _next_cut_needed(replay: Replay, stage: Stage, mw: Floats, position: int) -> float:
    """Return the least fraction, up to 1, that the cut at `position` already needed at `mw`."""
    cuts = stage.rows
    if position == len(cuts) or cuts["kind"][position] != "cut":
        return 0.0
    needed = replay.cut_needed(stage, mw, *(cuts[key][position] for key in CONSTRAINT))
    tolerance_mw = replay.inputs.settings.overload_tolerance_mw
    overload_mw = needed["flow_mw"] - needed["limit_mw"] - tolerance_mw - EXACT_MW
    return min(overload_mw / needed["adding_mw"], 1.0)


def _check_scale_up(name: str, replay: Replay, stage: Stage, mw: Floats, finding: Finding) -> None:
    """Check Step 3(j), from the `mw` after the cuts: it happens only if due, and skips no ARR."""
    settings, cuts = replay.inputs.settings, stage.rows
    tolerance_mw = settings.overload_tolerance_mw
    most_slack_mw = 0.0
    blocked = np.zeros(len(mw), dtype=bool)
    for constraint in dict.fromkeys(cuts[cuts["kind"] == "cut"].keys(*CONSTRAINT)):
        factors, limit_mw = replay.constraint(*constraint)
        slack_mw = limit_mw - float(factors @ mw)
        most_slack_mw = max(most_slack_mw, slack_mw)
        if slack_mw <= tolerance_mw + EXACT_MW:
            blocked |= factors > settings.shift_factor_threshold

    scale_ups = cuts[cuts["kind"] != "cut"]
    factor = scale_ups["factor"].max() if len(scale_ups) else 1.0
    grown_mw = np.minimum(mw * factor, stage.valued_mw)
    stayed = np.abs(stage.stored_mw - mw) <= EXACT_MW
    grew = np.abs(stage.stored_mw - grown_mw) <= EXACT_MW
    finding.require(stayed | grew, name, "the MW do not follow from the cuts")
    if most_slack_mw > tolerance_mw + EXACT_MW:
        stopped_by_a_limit = (scale_ups["element"] != "").any()
        due_mw = grown_mw if stopped_by_a_limit else stage.valued_mw
        short = (mw > EXACT_MW) & (due_mw - stage.stored_mw > EXACT_MW) & ~blocked
        finding.require(_all_blocked(replay, mw, short), name, "an ARR was not scaled up")
    elif most_slack_mw < tolerance_mw - EXACT_MW:
        finding.require(len(scale_ups) == 0, name, "a scale-up has no cause")


def _all_blocked(replay: Replay, mw: Floats, arrs: Bools) -> bool:
    """Return whether each of these ARRs adds to some constraint that binds under `mw`."""
    if not arrs.any():
        return True
    settings, resolver = replay.inputs.settings, replay.resolver
    unblocked = arrs
    for case, flows, limits in resolver.cases(replay.injection_mw(mw)[:, None]):
        binds = flows >= replay.share * limits - settings.overload_tolerance_mw - EXACT_MW
        for reverse, element, _ in np.argwhere(binds):
            direction = "reverse" if reverse else "forward"
            factors, _ = replay.constraint(resolver.elements[element], case, direction)
            unblocked = unblocked & (factors <= settings.shift_factor_threshold)
            if not unblocked.any():
                return True
    return False
