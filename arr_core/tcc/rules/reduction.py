"""Section 3.0: the Table 1 reservations are reduced until the grandfathered rights fit."""

from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.engine.arrays import Floats, Ints, name_a_few, stack
from arr_core.engine.errors import ComputationError, InputError, Problem
from arr_core.engine.network.limits import CONSTRAINT_COLUMNS
from arr_core.engine.periods import Term
from arr_core.tcc.inputs.model import Inputs, Model
from arr_core.tcc.inputs.terms import ALL, CLASSES, in_force, term_name
from arr_core.tcc.rules.ledger import opening_rights

_WHEN = ["period", "start", "end", "hours"]
_KEPT = [*_WHEN, "holding", "holder", "kind", "source", "sink", "reserved_mw", "kept_share",
         "kept_mw", "reduced_mw", "kept_before_sales_mw"]  # fmt: skip
_BINDING = [*_WHEN, *CONSTRAINT_COLUMNS, "limit_mw", "unreduced_mw", "flow_mw", "shadow_price"]
_OVERLOAD_MW = 1e-5
# The answers for each network and set of rights that has been solved.
Solved = dict[object, tuple[Floats, pd.DataFrame] | None]


class _Test(NamedTuple):
    """One feasibility test: a time in which no right or limit changes, and the rights then."""

    period: Term
    stretch: Term
    hours: str
    model: Model
    fixed: pd.DataFrame
    reducible: pd.DataFrame
    # Whether a limit that the fixed rights exceed rises to their flow.
    raised: bool = False

    def fixed_mw(self) -> Floats:
        return self.model.injection_mw(self.fixed, self.stretch.start, self.hours)

    def per_mw(self, rights: pd.DataFrame) -> sparse.csc_array:
        return self.model.paths(rights, self.stretch.start, self.hours)

    def exceeded(self, injection_mw: Floats) -> Ints:
        flows_mw = self.model.flows_mw(injection_mw)
        blocks = self.model.limits.worst_exceeded(flows_mw, 1.0, _OVERLOAD_MW, self.floor_mw())
        return np.concatenate([np.zeros(0, dtype=np.int64), *blocks])

    def floor_mw(self) -> Floats | None:
        """The branch flows to which the limits rise, if they do."""
        return self.model.flows_mw(self.fixed_mw()) if self.raised else None

    def limit_mw(self, constraints: Ints) -> Floats:
        limits, floor_mw = self.model.limits, self.floor_mw()
        if floor_mw is None:
            return limits.limit_mw(constraints)
        return np.maximum(limits.limit_mw(constraints), limits.flow_mw(constraints, floor_mw))

    def must_fit(self, inputs: Inputs) -> bool:
        """Only the months that are sold, at auction or directly, can stop a study."""
        return inputs.is_auctioned(self.stretch) or (self.fixed["kind"] == "residual").any()


def reduce_rights(
    inputs: Inputs, sold: pd.DataFrame, solved: Solved
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """3.0: what each reservation keeps in each test, the constraints that bind, and a warning for
    each time that is not sold in which no reduction makes the other rights fit."""
    warnings = []

    def solve(test: _Test) -> tuple[Floats, pd.DataFrame]:
        rights = (test.fixed, test.reducible)
        sizes = (tuple(rows[c]) for rows in rights for c in ("source", "sink", "mw"))
        key = (test.model, test.raised, *sizes)
        if key not in solved:
            solved[key] = kept_shares(test)
        answer = solved[key]
        if answer is not None:
            return answer
        if test.raised or test.must_fit(inputs):
            _refuse_fixed_rights(inputs, test)
        warnings.append(_overload_warning(test))
        return solve(test._replace(raised=True))

    kept, binding = [], []
    for test in _tests(inputs, sold):
        before_sales, _ = solve(test._replace(fixed=test.fixed[test.fixed["kind"] != "residual"]))
        shares, constraints = solve(test)
        when = {"period": term_name(test.period), "hours": test.hours, **vars(test.stretch)}
        kept.append(test.reducible.assign(**when, kept_share=shares, first_share=before_sales))
        binding.append(constraints.assign(**when))
    rows = stack(kept).rename(columns={"mw": "reserved_mw"})
    rows["kept_mw"] = (rows["reserved_mw"] * rows["kept_share"]).round(8)
    rows["reduced_mw"] = rows["reserved_mw"] - rows["kept_mw"]
    rows["kept_before_sales_mw"] = (rows["reserved_mw"] * rows["first_share"]).round(8)
    return rows[_KEPT], stack(binding, _BINDING), list(dict.fromkeys(warnings))


def _tests(inputs: Inputs, sold: pd.DataFrame) -> Iterator[_Test]:
    """1.0: every opening right is tested, but of the Residual TCCs only those `sold` directly."""
    rights = opening_rights(inputs)
    rights = stack([rights[rights["kind"] != "residual"], sold.assign(reducible=False)])
    reducible = rights["reducible"].to_numpy(bool)
    for period, stretch, model in inputs.times(inputs.horizon, rights):
        peak, off_peak = (in_force(rights, stretch.start, hours) for hours in CLASSES)
        for hours in (ALL,) if (peak == off_peak).all() else CLASSES:
            valid = in_force(rights, stretch.start, hours)
            fixed, table_1 = rights[valid & ~reducible], rights[valid & reducible]
            yield _Test(period, stretch, hours, model, fixed, table_1)


def kept_shares(test: _Test) -> tuple[Floats, pd.DataFrame] | None:
    """3.0: maximise Σ MW × (A − A²/2) over the reducible rights, with 0 ≤ A ≤ 1 and the rest fixed.

    Returns each A and the constraints that bind, or None if no A fits. Limits join the program as
    they are violated.
    """
    model, limits = test.model, test.model.limits
    mw, paths = test.reducible["mw"].to_numpy(float), test.per_mw(test.reducible)
    fixed_mw = test.fixed_mw()
    shares, shadow, known = np.ones(len(mw)), np.zeros(0), np.zeros(0, dtype=np.int64)
    while len(new := np.setdiff1d(test.exceeded(fixed_mw + paths @ (mw * shares)), known)):
        known = np.r_[known, new]
        factors = limits.shift_factors(known)
        room_mw = test.limit_mw(known) - factors @ fixed_mw
        answer = _solve(mw, factors @ paths, room_mw) if len(mw) else None
        if answer is None:
            return None
        shares, shadow = answer
    flows_mw = model.flows_mw(fixed_mw + paths @ (mw * shares))
    if len(overloads := limits.overloads(flows_mw, held_mw=test.floor_mw())):
        raise ComputationError(
            f"the reduction leaves overloads: {name_a_few(overloads['constraint'])}"
        )
    binds = known[shadow > 0]
    return shares, limits.describe(binds).frame().assign(
        limit_mw=test.limit_mw(binds),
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


def refuse_hopeless_overloads(inputs: Inputs) -> None:
    """Without solving: a limit that fixed rights exceed by more than all Table 1's counterflow."""
    for test in _tests(inputs, pd.DataFrame()):
        if test.must_fit(inputs) and len(over := test.exceeded(test.fixed_mw())):
            limits, mw = test.model.limits, test.reducible["mw"].to_numpy(float)
            factors = limits.shift_factors(over)
            relief_mw = (factors @ test.per_mw(test.reducible)).clip(max=0) @ mw
            if (factors @ test.fixed_mw() + relief_mw > limits.limit_mw(over) + 1e-3).any():
                _refuse_fixed_rights(inputs, test)


def _overload_warning(test: _Test) -> str:
    over = test.model.limits.overloads(test.model.flows_mw(test.fixed_mw()), 1.0, _OVERLOAD_MW)
    listed = (f"{c.constraint} ({c.flow_mw - c.limit_mw:,.2f} MW over)" for c in over.records())
    return (
        f"In {term_name(test.stretch)} the rights that cannot be reduced exceed {name_a_few(listed, 3)}. "
        "No auction sells that time, so those limits rise to their flow (section 3.0)."
    )


def _refuse_fixed_rights(inputs: Inputs, test: _Test) -> NoReturn:
    limits, fixed = test.model.limits, test.fixed
    if not len(over := test.exceeded(test.fixed_mw())):
        raise ComputationError("the reduction did not solve, though the fixed rights fit")
    loads_mw = (limits.shift_factors(over) @ test.per_mw(fixed)) * fixed["mw"].to_numpy(float)
    names, problems = limits.describe(over)["constraint"], []
    for name, limit_mw, load_mw in zip(names, limits.limit_mw(over), loads_mw, strict=True):
        adding = fixed.assign(load_mw=load_mw)[load_mw > 1e-6]
        adding = adding.sort_values("load_mw", ascending=False, kind="stable")
        listed = name_a_few(
            (f"{row.holding} ({row.load_mw:,.2f} MW)" for row in adding.itertuples()), 10
        )
        cause = (
            f"in {term_name(test.stretch)} the rights that cannot be reduced put "
            f"{load_mw.sum():,.2f} MW on {name}, whose limit is {limit_mw:,.2f} MW (section 3.0); "
            f"it is loaded by {listed}"
        )
        sold = adding["kind"].iloc[0] == "residual"
        file = inputs.files["trades" if sold else "holdings"]
        problems.append(Problem(file, cause, int(adding["row"].iloc[0]), "mw"))
    raise InputError(problems)
