"""Section 3.0: the Table 1 reservations are reduced until the grandfathered rights fit."""

from typing import NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.arrays import Floats, some
from arr_core.errors import ComputationError, InputError, Problem
from arr_core.network.limits import CONSTRAINT_COLUMNS
from arr_core.periods import Term
from arr_core.rows import Rows, stacked_frame
from arr_core.tcc.inputs.model import Inputs, Model
from arr_core.tcc.inputs.terms import ALL, CLASSES, in_force, term_name
from arr_core.tcc.rules.ledger import opening_rights

WHEN = ["period", "start", "end", "hours"]
_KEPT = [*WHEN, "holding", "holder", "kind", "source", "sink", "reserved_mw", "kept_share",
         "kept_mw", "reduced_mw", "kept_before_sales_mw"]  # fmt: skip
_BINDING = [*WHEN, *CONSTRAINT_COLUMNS, "limit_mw", "unreduced_mw", "flow_mw", "shadow_price"]
_OVERLOAD_MW = 1e-5
# The answers for each network and set of rights that has been solved.
Solved = dict[object, tuple[Floats, Rows]]


def reduce_rights(inputs: Inputs, sold: Rows, solved: Solved) -> tuple[pd.DataFrame, pd.DataFrame]:
    """3.0: one program for each stretch of each Capability Period in which the rights differ.

    Returns what each reservation keeps, and the constraints that bind.
    """

    def solve(model: Model, rows: Rows, stretch: Term) -> tuple[Floats, Rows]:
        key = (model, *rows.keys("source", "sink", "mw", "reducible"))
        if key not in solved:
            solved[key] = kept_shares(inputs, model, rows, stretch)
        return solved[key]

    rights, kept, binding = tested_rights(inputs, sold), [], []
    for period, stretch, model in inputs.times(inputs.horizon, rights):
        peak, off_peak = (in_force(rights, stretch.start, hours) for hours in CLASSES)
        for hours in (ALL,) if (peak == off_peak).all() else CLASSES:
            rows = rights[in_force(rights, stretch.start, hours)]
            before_sales, _ = solve(model, rows[rows["kind"] != "residual"], stretch)
            shares, constraints = solve(model, rows, stretch)
            when = dict(zip(WHEN, (term_name(period), stretch.start, stretch.end, hours),
                            strict=True))  # fmt: skip
            rows = rows[rows["reducible"]]
            kept_mw = np.round(rows["mw"] * shares, 8)
            kept.append(
                rows.assign(
                    **when,
                    reserved_mw=rows["mw"],
                    kept_share=shares,
                    kept_mw=kept_mw,
                    reduced_mw=rows["mw"] - kept_mw,
                    kept_before_sales_mw=np.round(rows["mw"] * before_sales, 8),
                )
            )
            binding.append(constraints.assign(**when))
    return stacked_frame(kept, _KEPT), stacked_frame(binding, _BINDING)


def tested_rights(inputs: Inputs, sold: Rows) -> Rows:
    """1.0: every opening right, but of the Residual TCCs only those `sold` by Direct Sale."""
    rights = opening_rights(inputs)
    columns = ["row", "holding", "holder", "source", "sink", "kind", "hours", "start", "end", "mw"]
    parts = [rights[rights["kind"] != "residual"], sold.assign(reducible=False)]
    rows = Rows.stack(parts, [*columns, "reducible"])
    return rows.assign(mw=rows["mw"].astype(float), reducible=rows["reducible"].astype(bool))


def kept_shares(inputs: Inputs, model: Model, rights: Rows, stretch: Term) -> tuple[Floats, Rows]:
    """3.0: maximise Σ MW × (A − A²/2) over the reducible rights, with 0 ≤ A ≤ 1 and the rest fixed.

    Returns each A and the constraints that bind. Limits join the program as they are violated.
    """
    limits, reducible = model.limits, rights[rights["reducible"]]
    mw = reducible["mw"]
    carried = ~model.locations.between_islands(rights, limits.grid)
    paths = model.locations.weights @ model.locations.paths(reducible)
    paths = paths @ sparse.diags_array(carried[rights["reducible"]].astype(float))
    fixed = rights[carried & ~rights["reducible"]]
    fixed_mw = model.locations.injection(fixed)
    shares, shadow = np.ones(len(mw)), np.zeros(0)
    known = np.zeros(0, dtype=np.int64)
    while True:
        flows_mw = model.flows_mw(fixed_mw + paths @ (mw * shares))
        worst = np.concatenate([known, *limits.worst_exceeded(flows_mw, 1.0, _OVERLOAD_MW)])
        if not len(new := np.setdiff1d(worst, known)):
            break
        known = np.r_[known, new]
        factors = limits.shift_factors(known)
        room_mw = limits.limit_mw(known) - factors @ fixed_mw
        answer = _solve(mw, factors @ paths, room_mw) if len(mw) else None
        if answer is None:
            _refuse_fixed_rights(inputs, model, fixed, stretch)
        shares, shadow = answer
    if len(overloads := limits.overloads(flows_mw)):
        raise ComputationError(f"the reduction leaves overloads: {some(overloads['constraint'])}")
    binds = known[shadow > 0]
    return shares, limits.describe(binds).assign(
        limit_mw=limits.limit_mw(binds),
        unreduced_mw=limits.flow_mw(binds, model.flows_mw(fixed_mw + paths @ mw)),
        flow_mw=limits.flow_mw(binds, flows_mw),
        shadow_price=shadow[shadow > 0],
    )


def _solve(mw: Floats, factors: Floats, room_mw: Floats) -> tuple[Floats, Floats] | None:
    """The shares and shadow prices, or None if no shares fit."""
    import cvxpy as cp

    shares = cp.Variable(len(mw), bounds=[0, 1])
    fits = (factors * mw) @ shares <= room_mw
    problem = cp.Problem(cp.Maximize(mw @ shares - mw @ cp.square(shares) / 2), [fits])
    try:
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    except cp.SolverError as error:
        raise ComputationError(f"the reduction did not solve: {error}") from None
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return None
    if problem.status != cp.OPTIMAL:
        raise ComputationError(f"the reduction did not solve: Clarabel ended '{problem.status}'")
    slack_mw = room_mw - (factors * mw) @ shares.value
    shadow = np.where((slack_mw < 1e-3) & (fits.dual_value > 1e-8), fits.dual_value, 0.0)
    return _polished(mw, factors, room_mw, shadow)


def _polished(
    mw: Floats, factors: Floats, room_mw: Floats, shadow: Floats
) -> tuple[Floats, Floats]:
    """The bid curve is flat at A = 1, where the solver's A is loose. Its prices give A exactly:
    a reservation keeps the MW whose bid, 1 − A, covers the price of its path. One Newton step on
    those prices then puts each binding flow on its limit, leaving no sliver for an auction."""

    def shares_at(prices: Floats) -> Floats:
        return np.clip(1 - prices @ factors, 0, 1)

    shares, binds = shares_at(shadow), shadow > 0
    cut = factors[binds] * ((shares > 0) & (shares < 1))
    excess_mw = factors[binds] @ (mw * shares) - room_mw[binds]
    better = shadow.copy()
    better[binds] += np.linalg.lstsq((cut * mw) @ cut.T, excess_mw, rcond=1e-10)[0]
    if (better >= 0).all() and (factors @ (mw * shares_at(better)) <= room_mw + 1e-8).all():
        shadow = better
    return shares_at(shadow).round(14), shadow


def _refuse_fixed_rights(inputs: Inputs, model: Model, fixed: Rows, stretch: Term) -> NoReturn:
    limits, files = model.limits, inputs.settings.tables
    flows_mw = model.flows_mw(model.locations.injection(fixed))
    blocks = limits.worst_exceeded(flows_mw, 1.0, _OVERLOAD_MW)
    over = np.concatenate([np.zeros(0, dtype=np.int64), *blocks])
    if not len(over):
        raise ComputationError("the reduction did not solve, though the fixed rights fit")
    paths = model.locations.weights @ model.locations.paths(fixed)
    loads_mw = (limits.shift_factors(over) @ paths) * fixed["mw"]
    problems = []
    names = limits.describe(over)["constraint"]
    for name, limit_mw, load_mw in zip(names, limits.limit_mw(over), loads_mw, strict=True):
        adding = fixed.assign(load_mw=load_mw)[load_mw > 1e-6].frame()
        adding = adding.sort_values("load_mw", ascending=False, kind="stable")
        listed = some((f"{row.holding} ({row.load_mw:,.2f} MW)" for row in adding.itertuples()), 10)
        cause = (
            f"in {term_name(stretch)} the rights that cannot be reduced put {load_mw.sum():,.2f} "
            f"MW on {name}, whose limit is {limit_mw:,.2f} MW (section 3.0); it is loaded by "
        )
        file = str(files.trades if adding["kind"].iloc[0] == "residual" else files.holdings)
        problems.append(Problem(file, cause + listed, int(adding["row"].iloc[0]), "mw"))
    raise InputError(problems)
