"""Section 3.0: the Table 1 reservations are reduced until the grandfathered rights fit."""

from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.engine.arrays import Floats, Ints, name_a_few, stack
from arr_core.engine.errors import ComputationError, InputError, Problem
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows
from arr_core.engine.run_warnings import RunWarning
from arr_core.tcc import tables
from arr_core.tcc.inputs.model import Inputs, NetworkModel
from arr_core.tcc.inputs.terms import ALL, CLASSES, OFF_PEAK, PEAK, in_force, term_name

_OVERLOAD_MW = 1e-5


class FeasibilityTest(NamedTuple):
    """A time in which no right or limit changes, and the rights that are valid then."""

    period: Term
    stretch: Term
    hours: str
    model: NetworkModel
    fixed: pd.DataFrame
    reducible: pd.DataFrame
    # Whether a limit that the fixed rights exceed rises to their flow.
    limits_rise: bool = False

    def without_sales(self) -> "FeasibilityTest":
        """Return the same test without the Residual TCCs that were sold directly."""
        is_sold = self.fixed["kind"] == "residual"
        return self._replace(fixed=self.fixed[~is_sold]) if is_sold.any() else self

    def fixed_mw(self) -> Floats:
        """Return the net MW that the fixed rights put into each bus."""
        return self.model.injection_mw(self.fixed, self.stretch.start, self.hours)

    def per_mw(self, rights: pd.DataFrame) -> sparse.csc_array:
        """Return the injections of one MW of each right, as a matrix of buses × rights."""
        return self.model.paths(rights, self.stretch.start, self.hours)

    def exceeded(self, injection_mw: Floats) -> Ints:
        """Return the constraints that these injections overload most."""
        flows_mw = self.model.flows_mw(injection_mw)
        blocks = self.model.limits.worst_exceeded(flows_mw, 1.0, _OVERLOAD_MW, self.floor_mw())
        return np.concatenate([np.zeros(0, dtype=np.int64), *blocks])

    def floor_mw(self) -> Floats | None:
        """Return the branch flows to which the limits rise, or None if they do not."""
        return self.model.flows_mw(self.fixed_mw()) if self.limits_rise else None

    def limit_mw(self, constraints: Ints) -> Floats:
        """Return each constraint's limit, after any rise."""
        limits, floor_mw = self.model.limits, self.floor_mw()
        if floor_mw is None:
            return limits.limit_mw(constraints)
        return np.maximum(limits.limit_mw(constraints), limits.flow_mw(constraints, floor_mw))

    def must_fit(self, inputs: Inputs) -> bool:
        """Return whether this time is sold, at auction or directly. No other can stop a study."""
        return inputs.is_auctioned(self.stretch) or (self.fixed["kind"] == "residual").any()


class Solution(NamedTuple):
    """The share that each reservation keeps in one test, and the constraints that bind."""

    kept_shares: Floats
    binding: Rows


class Reduced(NamedTuple):
    """The tables `reduction` and `reduction_constraints`, and the warnings of overloads."""

    kept: pd.DataFrame
    binding: pd.DataFrame
    warnings: list[RunWarning]


class Reducer:
    """Reduces a study's reservations. Tests with the same network and rights are solved once."""

    def __init__(self, inputs: Inputs, rights: pd.DataFrame) -> None:
        """`rights` are the study's `opening_rights`."""
        self._inputs = inputs
        self._rights = rights
        self._solutions: dict[object, Solution | None] = {}

    def reduce(self, sold: pd.DataFrame) -> Reduced:
        """Return what the reservations keep in each test, given the `sold` Residual TCCs (3.0)."""
        kept, binding = [], []
        warnings: list[RunWarning] = []
        for test in _feasibility_tests(self._inputs, self._rights, sold):
            before_sales = self._solve_or_raise_limits(test.without_sales(), warnings)
            solution = self._solve_or_raise_limits(test, warnings)
            when = {
                "period": term_name(test.period),
                "start": test.stretch.start,
                "end": test.stretch.end,
                "hours": test.hours,
            }
            binding.append(solution.binding.assign(**when))
            if len(test.reducible):
                kept.append(
                    test.reducible.assign(
                        **when,
                        kept_share=solution.kept_shares,
                        share_before_sales=before_sales.kept_shares,
                    )
                )
        return Reduced(
            kept=_kept_mw(stack(kept)),
            binding=tables.REDUCTION_CONSTRAINTS.from_rows(*binding),
            warnings=warnings,
        )

    def _solve_or_raise_limits(self, test: FeasibilityTest, warnings: list[RunWarning]) -> Solution:
        """Solve a test. If nothing fits in a time that is not sold, raise the limits and warn."""
        solution = self._solve(test)
        if solution is None and not test.must_fit(self._inputs):
            warnings.append(_overload_warning(test))
            test = test._replace(limits_rise=True)
            solution = self._solve(test)
        if solution is None:
            _refuse_fixed_rights(self._inputs, test)
        return solution

    def _solve(self, test: FeasibilityTest) -> Solution | None:
        key = (test.model, test.limits_rise, _fingerprint(test.fixed), _fingerprint(test.reducible))
        if key not in self._solutions:
            self._solutions[key] = kept_shares(test)
        return self._solutions[key]


def _kept_mw(reservations: pd.DataFrame) -> pd.DataFrame:
    """Return the table `reduction`, from the share that each reservation keeps in each test."""
    if reservations.empty:
        return tables.REDUCTION.empty()
    reserved_mw = reservations["mw"]
    kept_mw = (reserved_mw * reservations["kept_share"]).round(8)
    rows = reservations.assign(
        reserved_mw=reserved_mw,
        kept_mw=kept_mw,
        reduced_mw=reserved_mw - kept_mw,
        kept_before_sales_mw=(reserved_mw * reservations["share_before_sales"]).round(8),
    )
    return tables.REDUCTION.from_frames(rows)


def _fingerprint(rights: pd.DataFrame) -> tuple[object, ...]:
    return tuple(rights["source"]), tuple(rights["sink"]), tuple(rights["mw"])


def _feasibility_tests(
    inputs: Inputs, rights: pd.DataFrame, sold: pd.DataFrame
) -> Iterator[FeasibilityTest]:
    """Yield a test for each time. Of the Residual TCCs, only those `sold` take part (1.0)."""
    rights = rights[rights["kind"] != "residual"]
    if len(sold):
        rights = stack([rights, sold.assign(reducible=False)])
    reducible = rights["reducible"].to_numpy(bool)
    for period, stretch, model in inputs.times(inputs.horizon, rights):
        peak, off_peak = (in_force(rights, stretch.start, hours) for hours in CLASSES)
        by_class = {ALL: peak} if (peak == off_peak).all() else {PEAK: peak, OFF_PEAK: off_peak}
        for hours, valid in by_class.items():
            fixed, table_1 = rights[valid & ~reducible], rights[valid & reducible]
            yield FeasibilityTest(period, stretch, hours, model, fixed, table_1)


def kept_shares(test: FeasibilityTest) -> Solution | None:
    """Find the shares A that maximise Σ MW × (A − A²/2), with 0 ≤ A ≤ 1 and all feasible (3.0).

    Return None if no shares fit. Limits join the program as they are violated.
    """
    model, limits = test.model, test.model.limits
    reserved_mw = test.reducible["mw"].to_numpy(float)
    paths = test.per_mw(test.reducible)
    fixed_mw = test.fixed_mw()

    shares = np.ones(len(reserved_mw))
    in_program = np.zeros(0, dtype=np.int64)
    shadow_prices = np.zeros(0)
    while True:
        injection_mw = fixed_mw + paths @ (reserved_mw * shares)
        newly_exceeded = np.setdiff1d(test.exceeded(injection_mw), in_program)
        if not len(newly_exceeded):
            break
        if not len(reserved_mw):
            return None
        in_program = np.r_[in_program, newly_exceeded]
        factors = limits.shift_factors(in_program)
        room_mw = test.limit_mw(in_program) - factors @ fixed_mw
        answer = _solve_program(reserved_mw, factors @ paths, room_mw)
        if answer is None:
            return None
        shares, shadow_prices = answer

    flows_mw = model.flows_mw(injection_mw)
    overloads = limits.overloads(flows_mw, held_mw=test.floor_mw())
    if len(overloads):
        names = name_a_few(overloads["constraint"])
        raise ComputationError(f"the reduction leaves overloads: {names}")

    binding = in_program[shadow_prices > 0]
    unreduced_flows_mw = model.flows_mw(fixed_mw + paths @ reserved_mw)
    described = limits.describe(binding).assign(
        limit_mw=test.limit_mw(binding),
        unreduced_mw=limits.flow_mw(binding, unreduced_flows_mw),
        flow_mw=limits.flow_mw(binding, flows_mw),
        shadow_price=shadow_prices[shadow_prices > 0],
    )
    return Solution(shares, described)


def _solve_program(mw: Floats, factors: Floats, room_mw: Floats) -> tuple[Floats, Floats] | None:
    """Return the shares kept and the shadow prices, or None if no shares fit."""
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
    binds = (slack_mw < 1e-3) & (fits.dual_value > 1e-8)
    return _exact_shares(mw, factors, room_mw, np.where(binds, fits.dual_value, 0.0))


def _exact_shares(
    mw: Floats, factors: Floats, room_mw: Floats, shadow_prices: Floats
) -> tuple[Floats, Floats]:
    """Return the shares that the solver's shadow prices imply, and those prices made exact.

    The objective is flat at A = 1, so the solver's own A is imprecise there. The prices give A
    exactly: a reservation keeps the MW whose bid, 1 − A, covers the price of its path. One Newton
    step on the prices then puts each binding flow on its limit, leaving no sliver for an auction.
    """

    def shares_at(prices: Floats) -> Floats:
        return np.clip(1 - prices @ factors, 0, 1)

    shares = shares_at(shadow_prices)
    binds = shadow_prices > 0
    partly_kept = (shares > 0) & (shares < 1)
    responding = factors[binds] * partly_kept
    excess_mw = factors[binds] @ (mw * shares) - room_mw[binds]
    relief_mw_per_price = (responding * mw) @ responding.T
    stepped = shadow_prices.copy()
    stepped[binds] += np.linalg.lstsq(relief_mw_per_price, excess_mw, rcond=1e-10)[0]

    still_fits = (factors @ (mw * shares_at(stepped)) <= room_mw + 1e-8).all()
    if still_fits and (stepped >= 0).all():
        shadow_prices = stepped
    return shares_at(shadow_prices).round(14), shadow_prices


def refuse_hopeless_overloads(inputs: Inputs, rights: pd.DataFrame) -> None:
    """Refuse a limit that fixed rights exceed by more than all of Table 1's counterflow (3.0).

    `rights` are the study's `opening_rights`. This needs no solver.
    """
    for test in _feasibility_tests(inputs, rights, sold=pd.DataFrame()):
        if not test.must_fit(inputs):
            continue
        overloaded = test.exceeded(test.fixed_mw())
        if not len(overloaded):
            continue
        limits = test.model.limits
        factors = limits.shift_factors(overloaded)
        reserved_mw = test.reducible["mw"].to_numpy(float)
        counterflow_mw = (factors @ test.per_mw(test.reducible)).clip(max=0) @ reserved_mw
        least_flow_mw = factors @ test.fixed_mw() + counterflow_mw
        if (least_flow_mw > limits.limit_mw(overloaded) + 1e-3).any():
            _refuse_fixed_rights(inputs, test)


def _overload_warning(test: FeasibilityTest) -> RunWarning:
    flows_mw = test.model.flows_mw(test.fixed_mw())
    overloads = test.model.limits.overloads(flows_mw, 1.0, _OVERLOAD_MW)
    excess_mw = overloads["flow_mw"] - overloads["limit_mw"]
    listed = [
        f"{constraint} ({mw:,.2f} MW over)"
        for constraint, mw in zip(overloads["constraint"], excess_mw, strict=True)
    ]
    return RunWarning(
        f"In {term_name(test.stretch)} the rights that cannot be reduced exceed "
        f"{name_a_few(listed, 3)}. No auction sells that time, so those limits rise to their flow "
        "(section 3.0).",
        mw=excess_mw.max(initial=0.0),
        start=test.stretch.start,
        end=test.stretch.end,
    )


def _refuse_fixed_rights(inputs: Inputs, test: FeasibilityTest) -> NoReturn:
    """Raise a problem for each limit that the fixed rights exceed, naming those that load it."""
    limits, fixed = test.model.limits, test.fixed
    overloaded = test.exceeded(test.fixed_mw())
    if not len(overloaded):
        raise ComputationError("the reduction did not solve, though the fixed rights fit")
    names = limits.describe(overloaded)["constraint"]
    flows_mw = (limits.shift_factors(overloaded) @ test.per_mw(fixed)) * fixed["mw"].to_numpy(float)

    problems = []
    for name, limit_mw, flow_mw in zip(names, limits.limit_mw(overloaded), flows_mw, strict=True):
        loading = fixed.assign(flow_mw=flow_mw)[flow_mw > 1e-6]
        loading = loading.sort_values("flow_mw", ascending=False, kind="stable")
        listed = [f"{right.holding} ({right.flow_mw:,.2f} MW)" for right in loading.itertuples()]
        cause = (
            f"in {term_name(test.stretch)} the rights that cannot be reduced put "
            f"{flow_mw.sum():,.2f} MW on {name}, whose limit is {limit_mw:,.2f} MW (section 3.0); "
            f"it is loaded by {name_a_few(listed, 10)}"
        )
        largest = loading.iloc[0]
        # A Residual TCC takes part only because a trade sells it.
        file = inputs.files["trades" if largest["kind"] == "residual" else "holdings"]
        problems.append(Problem(file, cause, int(largest["row"]), "mw"))
    raise InputError(problems)
