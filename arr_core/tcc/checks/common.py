"""The comparisons that most checks come down to, and the opening rights read afresh."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.engine.arrays import Bools, Floats, Ints, sums_by
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows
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


def joined(
    rows: Rows, other: Rows, on: Sequence[str], columns: Sequence[str], keep_unmatched: bool = False
) -> Rows:
    """Return each row once for every match that it has in the other table, with its `columns`.

    With `keep_unmatched`, a row that has no match stays, with NaN in those columns.
    """
    places_by_key = defaultdict(list)
    for place, key in enumerate(other.keys(*on)):
        places_by_key[key].append(place)
    no_match = [len(other)] if keep_unmatched else []
    matches = [places_by_key.get(key, no_match) for key in rows.keys(*on)]
    places = np.fromiter(chain.from_iterable(matches), int)
    added = {name: other[name] for name in columns}
    if keep_unmatched:
        added = {name: np.append(values, np.nan) for name, values in added.items()}
    repeated = rows[np.repeat(np.arange(len(rows)), list(map(len, matches)))]
    return repeated.assign(**{name: values[places] for name, values in added.items()})


def has_key_in(rows: Rows, other: Rows, key: Sequence[str]) -> Bools:
    """Return which rows have the same values as some row of the other table in these columns."""
    known = set(other.keys(*key))
    return np.array([each in known for each in rows.keys(*key)], dtype=bool)


def number_keys(*tables: Rows, key: Sequence[str]) -> tuple[Ints, list[tuple[object, ...]]]:
    """Return the number of each row's key, for the tables in turn, and the distinct keys."""
    numbers: dict[tuple[object, ...], int] = {}
    all_keys = [each for rows in tables for each in rows.keys(*key)]
    row_numbers = [numbers.setdefault(each, len(numbers)) for each in all_keys]
    return np.array(row_numbers, dtype=np.int64), list(numbers)


def stack_columns(tables: Sequence[Rows], columns: Sequence[str]) -> Rows:
    """Return these columns of any number of tables, one below another."""
    return Rows.stack(tables, columns) if tables else Rows.from_tuples([], columns)


def negated(rows: Rows) -> Rows:
    """Return the rows with the sign of their MW reversed."""
    return rows.assign(mw=-rows["mw"])


def require_same(
    finding: Finding,
    name: str,
    stored: Rows,
    expected: Rows,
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
    if not len(stored) and not len(expected):
        return
    key_numbers, distinct = number_keys(stored, expected, key=key)
    sign = np.repeat([1.0, -1.0], [len(stored), len(expected)])
    compared = {
        column: np.concatenate([stored[column], expected[column]]).astype(float)
        for column in (*figures, *within)
    }
    if same_rows:
        compared["number of rows"] = np.ones(len(key_numbers))
    for column, values in compared.items():
        differences = sums_by(key_numbers, sign * np.nan_to_num(values), len(distinct))
        labels = (" ".join(map(str, each)) for each in distinct)
        tolerance = within.get(column, TOLERANCE)
        finding.equal(differences, 0, tolerance, labels, f"{name} has the wrong {column} for")


def validity(*tables: Rows, term: Term) -> list[Bools]:
    """Return when each table's rows are valid, as an array of rows × times for each table.

    A time is one class of hours in a stretch of the term in which no row starts or ends.
    """
    key_numbers, distinct = number_keys(*tables, key=WHEN)
    terms = Rows.from_tuples(distinct, WHEN)
    by_time = [
        in_force(terms, stretch.start, hours)
        for stretch in stretches(term, terms)
        for hours in CLASSES
    ]
    valid = np.array(by_time).T[key_numbers]
    return np.split(valid, np.cumsum([len(rows) for rows in tables[:-1]]))


def left_over_mw(
    supply: Rows, demand: Rows, key: Sequence[str], term: Term
) -> tuple[Floats, Bools]:
    """Return two arrays of the demand's rows × the times of a term.

    The first has the supply's MW less the demand's, for the row's key. The second says whether the
    row is valid then.
    """
    key_numbers, distinct = number_keys(demand, supply, key=key)
    valid = np.vstack(validity(demand, supply, term=term))
    mw = np.concatenate([-demand["mw"], supply["mw"]]).astype(float)
    by_time = [sums_by(key_numbers, mw * valid_then, len(distinct)) for valid_then in valid.T]
    return np.array(by_time).T[key_numbers[: len(demand)]], valid[: len(demand)]


def takes_all_it_can(claims: Rows, pool: Rows, key: Sequence[str], term: Term) -> Bools:
    """Return whether each claim's `mw` fits the pool, and is its `wanted_mw` or all there is."""
    left_mw, valid = left_over_mw(pool, claims, key, term)
    least_left_mw = np.where(valid, left_mw, np.inf).min(axis=1)
    mw, wanted_mw = claims["mw"], claims["wanted_mw"]
    fits = (mw >= 0) & (mw <= wanted_mw + TOLERANCE) & (least_left_mw >= -TOLERANCE)
    return fits & ((mw >= wanted_mw - TOLERANCE) | (least_left_mw <= TOLERANCE))


def given_rights(inputs: Inputs) -> Rows:
    """Return the holdings table, with a row for each Capability Period in which one is valid."""
    holdings = Rows.of(inputs.holdings)
    start, end, mw = holdings["start"], holdings["end"], holdings["mw"]
    outlasts_transition = (holdings["kind"] == "residual") & (end > inputs.residuals_end)
    end = np.where(outlasts_transition, inputs.residuals_end, end)
    winter_mw = np.where(np.isnan(holdings["winter_mw"]), mw, holdings["winter_mw"])
    rows = Rows.stack(
        holdings.assign(
            start=np.where(start > period.start, start, period.start),
            end=np.where(end < period.end, end, period.end),
            mw=winter_mw if season(period.start) == "winter" else mw,
        )
        for period in by_period(inputs.horizon)
    )
    return rows[rows["start"] <= rows["end"]]
