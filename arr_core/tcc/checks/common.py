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


def outcome(finding: Finding, compared: int, why: str) -> Check:
    """A check that `compared` no rows and found no fault says `why` it had nothing to check."""
    check = finding.check()
    if compared or not check.passed:
        return check
    return not_checked(check.name, check.section, why)


def keys(rows: pd.DataFrame, key: Sequence[str]) -> list[tuple[object, ...]]:
    return list(zip(*(rows[name].tolist() for name in key), strict=True))


def numbered(*parts: pd.DataFrame, key: Sequence[str]) -> tuple[Ints, list[tuple[object, ...]]]:
    """For the rows of the tables in turn, the number of each one's key; and the distinct keys."""
    numbers: dict[tuple[object, ...], int] = {}
    group = [numbers.setdefault(k, len(numbers)) for rows in parts for k in keys(rows, key)]
    return np.array(group, dtype=np.int64), list(numbers)


def together(parts: Iterable[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    return stack([rows[list(columns)] for rows in parts])


def less(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(mw=-rows["mw"])


def same(
    finding: Finding,
    name: str,
    stored: pd.DataFrame,
    expected: pd.DataFrame,
    words: Sequence[str],
    figures: Sequence[str] = (),
    loose: Mapping[str, float] = {},
    one_for_one: bool = True,
) -> None:
    """Both tables have the same rows of `words`, and in each the same sums of `figures`.

    `loose` figures are compared too, each within its own tolerance. Unless the tables must
    match `one_for_one`, a missing row counts as zeros.
    """
    group, distinct = numbered(stored, expected, key=words)
    sign = np.repeat([1.0, -1.0], [len(stored), len(expected)])
    names = (*figures, *loose)
    values = {f: np.r_[stored[f].to_numpy(float), expected[f].to_numpy(float)] for f in names}
    values |= {"number of rows": np.ones(len(group))} if one_for_one else {}
    for column, value in values.items():
        gaps = sums_by(group, sign * np.nan_to_num(value), len(distinct))
        labels = (" ".join(map(str, key)) for key in distinct)
        allowed = loose.get(column, TOLERANCE)
        finding.equal(gaps, 0, allowed, labels, f"{name} has the wrong {column} for")


def validity(*parts: pd.DataFrame, term: Term) -> list[Bools]:
    """For each table, rows × the times of a term in which no row starts or ends."""
    group, distinct = numbered(*parts, key=WHEN)
    terms = pd.DataFrame(distinct, columns=WHEN)
    times = [(stretch.start, hours) for stretch in stretches(term, terms) for hours in CLASSES]
    valid = np.array([in_force(terms, *time) for time in times]).T[group]
    return np.split(valid, np.cumsum([len(rows) for rows in parts[:-1]]))


def net_mw(
    plus: pd.DataFrame, minus: pd.DataFrame, key: Sequence[str], term: Term
) -> tuple[Floats, Bools]:
    """For each row of `minus` and each time of a term: its key's MW in `plus` less those in
    `minus`, and whether the row is valid then."""
    group, distinct = numbered(minus, plus, key=key)
    valid = np.vstack(validity(minus, plus, term=term))
    mw = np.r_[-minus["mw"].to_numpy(float), plus["mw"].to_numpy(float)]
    by_key = np.array([sums_by(group, mw * then, len(distinct)) for then in valid.T]).T
    return by_key[group[: len(minus)]], valid[: len(minus)]


def takes_all_it_can(
    claims: pd.DataFrame, pool: pd.DataFrame, key: Sequence[str], term: Term
) -> Bools:
    """Whether each claim's `mw` is in the pool, and is all it `wanted` unless the pool ran out."""
    left_mw, valid = net_mw(pool, claims, key, term)
    least_mw = np.where(valid, left_mw, np.inf).min(axis=1)
    mw, wanted = claims["mw"].to_numpy(float), claims["wanted"].to_numpy(float)
    fits = (mw >= 0) & (mw <= wanted + TOLERANCE) & (least_mw >= -TOLERANCE)
    return fits & ((mw >= wanted - TOLERANCE) | (least_mw <= TOLERANCE))


def given_rights(inputs: Inputs) -> pd.DataFrame:
    """The holdings table, with a row for each Capability Period in which a holding is valid."""
    periods = pd.DataFrame(
        [(p.start, p.end, season(p.start) == "winter") for p in by_period(inputs.horizon)],
        columns=["first", "last", "winter"],
    )
    rows = periods.merge(inputs.holdings, how="cross")
    ended = (rows["kind"] == "residual") & (rows["last"] > inputs.residuals_end)
    last = rows["last"].mask(ended, inputs.residuals_end)
    rows = rows.assign(
        start=rows["start"].where(rows["start"] > rows["first"], rows["first"]),
        end=rows["end"].where(rows["end"] < last, last),
        mw=rows["mw"].mask(rows["winter"] & rows["winter_mw"].notna(), rows["winter_mw"]),
    )
    return rows[rows["start"] <= rows["end"]]
