"""The comparisons that most checks come down to, and the opening rights read afresh."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.engine.arrays import Bools, Floats, Ints, stack, sums_by
from arr_core.engine.periods import Term
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.terms import CLASSES, by_period, in_force, season, stretches

WHEN = ["hours", "start", "end"]
TOLERANCE = 1e-4


def outcome(finding: Finding, compared: int, why_not_checked: str) -> Check:
    """Return a check's result. One that compared no rows and found no fault is "not checked"."""
    check = finding.check()
    if compared or not check.passed:
        return check
    return not_checked(check.name, check.section, why_not_checked)


def keys(rows: pd.DataFrame, key: Sequence[str]) -> list[tuple[object, ...]]:
    """Return each row's values in the key's columns."""
    return list(zip(*(rows[name].tolist() for name in key), strict=True))


def number_keys(*tables: pd.DataFrame, key: Sequence[str]) -> tuple[Ints, list[tuple[object, ...]]]:
    """Return the number of each row's key, for the tables in turn, and the distinct keys."""
    numbers: dict[tuple[object, ...], int] = {}
    all_keys = [each for rows in tables for each in keys(rows, key)]
    row_numbers = [numbers.setdefault(each, len(numbers)) for each in all_keys]
    return np.array(row_numbers, dtype=np.int64), list(numbers)


def stack_columns(tables: Iterable[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    """Return these columns of the tables, one below another, with their types even if empty."""
    return stack([rows[list(columns)] for rows in tables])


def negated(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with the sign of their MW reversed."""
    return rows.assign(mw=-rows["mw"])


def require_same(
    finding: Finding,
    name: str,
    stored: pd.DataFrame,
    expected: pd.DataFrame,
    *,
    key: Sequence[str],
    figures: Sequence[str] = (),
    within: Mapping[str, float] = {},
    same_rows: bool = True,
) -> None:
    """Require that two tables have the same keys, and for each key the same sums of `figures`.

    The columns in `within` are compared too, each to its own tolerance. Unless the tables must
    have the `same_rows`, a missing row counts as zeros.
    """
    key_numbers, distinct = number_keys(stored, expected, key=key)
    sign = np.repeat([1.0, -1.0], [len(stored), len(expected)])
    compared = {
        column: np.r_[stored[column].to_numpy(float), expected[column].to_numpy(float)]
        for column in (*figures, *within)
    }
    if same_rows:
        compared["number of rows"] = np.ones(len(key_numbers))
    for column, values in compared.items():
        differences = sums_by(key_numbers, sign * np.nan_to_num(values), len(distinct))
        labels = (" ".join(map(str, each)) for each in distinct)
        tolerance = within.get(column, TOLERANCE)
        finding.equal(differences, 0, tolerance, labels, f"{name} has the wrong {column} for")


def validity(*tables: pd.DataFrame, term: Term) -> list[Bools]:
    """Return when each table's rows are valid, as an array of rows × times for each table.

    A time is one class of hours in a stretch of the term in which no row starts or ends.
    """
    key_numbers, distinct = number_keys(*tables, key=WHEN)
    terms = pd.DataFrame(distinct, columns=WHEN, dtype=object)
    by_time = [
        in_force(terms, stretch.start, hours)
        for stretch in stretches(term, terms)
        for hours in CLASSES
    ]
    valid = np.array(by_time).T[key_numbers]
    return np.split(valid, np.cumsum([len(rows) for rows in tables[:-1]]))


def left_over_mw(
    supply: pd.DataFrame, demand: pd.DataFrame, key: Sequence[str], term: Term
) -> tuple[Floats, Bools]:
    """Return two arrays of the demand's rows × the times of a term.

    The first has the supply's MW less the demand's, for the row's key. The second says whether the
    row is valid then.
    """
    key_numbers, distinct = number_keys(demand, supply, key=key)
    valid = np.vstack(validity(demand, supply, term=term))
    mw = np.r_[-demand["mw"].to_numpy(float), supply["mw"].to_numpy(float)]
    by_time = [sums_by(key_numbers, mw * valid_then, len(distinct)) for valid_then in valid.T]
    return np.array(by_time).T[key_numbers[: len(demand)]], valid[: len(demand)]


def takes_all_it_can(
    claims: pd.DataFrame, pool: pd.DataFrame, key: Sequence[str], term: Term
) -> Bools:
    """Return whether each claim's `mw` fits the pool, and is its `wanted_mw` or all there is."""
    left_mw, valid = left_over_mw(pool, claims, key, term)
    least_left_mw = np.where(valid, left_mw, np.inf).min(axis=1)
    mw, wanted_mw = claims["mw"].to_numpy(float), claims["wanted_mw"].to_numpy(float)
    fits = (mw >= 0) & (mw <= wanted_mw + TOLERANCE) & (least_left_mw >= -TOLERANCE)
    return fits & ((mw >= wanted_mw - TOLERANCE) | (least_left_mw <= TOLERANCE))


def given_rights(inputs: Inputs) -> pd.DataFrame:
    """Return the holdings table, with a row for each Capability Period in which one is valid."""
    periods = pd.DataFrame(
        [
            (each.start, each.end, season(each.start) == "winter")
            for each in by_period(inputs.horizon)
        ],
        columns=["period_start", "period_end", "is_winter"],
    )
    rows = periods.merge(inputs.holdings, how="cross")
    outlasts_transition = (rows["kind"] == "residual") & (rows["period_end"] > inputs.residuals_end)
    last_month = rows["period_end"].mask(outlasts_transition, inputs.residuals_end)
    rows = rows.assign(
        start=rows["start"].where(rows["start"] > rows["period_start"], rows["period_start"]),
        end=rows["end"].where(rows["end"] < last_month, last_month),
        mw=rows["mw"].mask(rows["is_winter"] & rows["winter_mw"].notna(), rows["winter_mw"]),
    )
    return rows[rows["start"] <= rows["end"]]
