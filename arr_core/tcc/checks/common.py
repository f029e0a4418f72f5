"""Two comparisons that most checks come down to, and the opening rights read afresh."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from arr_core.arrays import Bools, Floats, Ints, stack, sums_by
from arr_core.periods import LATEST, Term
from arr_core.rows import Rows
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.terms import CLASSES, by_period, in_force, season, stretches
from arr_core.verify.check import Finding

Table: TypeAlias = pd.DataFrame | Rows
PATH, WHEN = ["source", "sink"], ["hours", "start", "end"]
TOLERANCE = 1e-4


def as_rows(table: Table) -> Rows:
    return table if isinstance(table, Rows) else Rows.of(table)


def same(
    finding: Finding,
    name: str,
    stored: Table,
    expected: Table,
    words: Sequence[str],
    figures: Sequence[str] = (),
    *,
    one_for_one: bool = True,
    tolerances: Mapping[str, float] = {},
) -> None:
    """Both tables have the same rows of `words`, and in each the same sums of `figures`.

    Unless they must match `one_for_one`, a missing row counts as zeros.
    """
    rows = Rows.stack(map(as_rows, (stored, expected)), [*words, *figures])
    distinct, group = rows.groups(*words)
    sign = np.repeat([1.0, -1.0], [len(stored), len(expected)])
    values = {figure: np.nan_to_num(rows[figure].astype(float)) for figure in figures}
    values |= {"number of rows": np.ones(len(rows))} if one_for_one else {}
    for column, value in values.items():
        gaps = sums_by(group, sign * value, len(distinct))
        labels = (" ".join(map(str, key)) for key in distinct.keys(*words))
        allowed = tolerances.get(column, TOLERANCE)
        finding.equal(gaps, 0, allowed, labels, f"{name} has the wrong {column} for")


def net_mw(
    plus: Rows, minus: Rows, key: Sequence[str], term: Term, classes: Sequence[str] = CLASSES
) -> tuple[Floats, Ints, Bools]:
    """The MW of `plus` less `minus`, as keys × the times of a term. Then for each row of `minus`,
    its key and the times at which it is valid."""
    rows = Rows.stack([minus.assign(mw=-minus["mw"].astype(float)), plus], [*key, *WHEN, "mw"])
    distinct, group = rows.groups(*key)
    times = [(stretch.start, hours) for stretch in stretches(term, rows) for hours in classes]
    valid = np.array([in_force(rows, *time) for time in times]).T
    mw = [sums_by(group, rows["mw"].astype(float) * then, len(distinct)) for then in valid.T]
    return np.array(mw).T, group[: len(minus)], valid[: len(minus)]


def takes_all_it_can(claims: Rows, pool: Rows, key: Sequence[str], term: Term) -> Bools:
    """Whether each claim's `mw` is in the pool, and is all it `wanted` unless the pool ran out."""
    left_mw, group, valid = net_mw(pool, claims, key, term)
    least_mw = np.where(valid, left_mw[group], np.inf).min(axis=1)
    mw, wanted = claims["mw"].astype(float), claims["wanted"].astype(float)
    fits = (mw >= 0) & (mw <= wanted + TOLERANCE) & (least_mw >= -TOLERANCE)
    return fits & ((mw >= wanted - TOLERANCE) | (least_mw <= TOLERANCE))


def given_rights(inputs: Inputs) -> pd.DataFrame:
    """The holdings table, with a row for each Capability Period in which a holding is valid."""
    given, parts = inputs.holdings, []
    last = inputs.settings.lbmp_transition_end or LATEST
    ends = [
        min(end, last) if kind == "residual" else end for kind, end in given[["kind", "end"]].values
    ]
    rows = Rows.of(given)
    for period in by_period(inputs.horizon):
        winter = (season(period.start) == "winter") & ~np.isnan(rows["winter_mw"].astype(float))
        part = rows.assign(
            start=[max(start, period.start) for start in rows["start"]],
            end=[min(end, period.end) for end in ends],
            mw=np.where(winter, rows["winter_mw"], rows["mw"]),
        )
        parts.append(part[part["start"] <= part["end"]].frame())
    return stack(parts).astype({"mw": float, "reducible": bool})
