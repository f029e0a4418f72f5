"""The comparison on which the ISO-NE checks rest: a stored table against the rows that are due."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding, not_checked

EXACT_MW = 1e-4


def same_rows(
    finding: Finding,
    stored: pd.DataFrame,
    due: pd.DataFrame | Sequence[Mapping[str, object]],
    keys: list[str],
    **tolerances: float,
) -> None:
    """No row is missing or extra, and each column that is due agrees. Rows with equal keys are
    paired in order. By default dollars agree to the cent, MW to `EXACT_MW`, the rest to 1e-6."""
    expected = pd.DataFrame(due)
    found_at, due_at = _places(stored, keys), _places(expected, keys)
    for fault, own, other in (("is missing", due_at, found_at), ("is not due", found_at, due_at)):
        finding.require([key in other for key in own], map(_label, own), f"a row {fault}")
    both = [key for key in due_at if key in found_at]
    found_rows = [found_at[key] for key in both]
    expected = expected.take([due_at[key] for key in both]).infer_objects()
    for column in sorted(set(expected.columns).difference(keys)):
        one, other = stored[column].to_numpy()[found_rows], expected[column].to_numpy()
        if other.dtype.kind in "fi":
            usual = (
                0.00501 if column.endswith("_usd") else EXACT_MW if column.endswith("mw") else 1e-6
            )
            tolerance = tolerances.get(column, usual)
            agree = np.isclose(one.astype(float), other, 1e-10, tolerance, equal_nan=True)
        else:
            agree = (one == other) | (pd.isna(one) & pd.isna(other))
        finding.require(agree, map(_label, both), f"{column} is wrong")


def if_any(compared: object, finding: Finding, why_not: str) -> Check:
    """The finding's check. One that found no fault is no pass unless something was `compared`."""
    check = finding.check()
    if compared or not check.passed:
        return check
    return not_checked(check.name, check.section, why_not)


def _places(table: pd.DataFrame, keys: list[str]) -> dict[tuple[object, ...], int]:
    """Each row's position by its keys, followed by how many earlier rows have the same."""
    places: dict[tuple[object, ...], int] = {}
    columns = [table[key].tolist() for key in keys] if len(table) else []
    for position, key in enumerate(zip(*columns, strict=True)):
        repeat = 0
        while (*key, repeat) in places:
            repeat += 1
        places[*key, repeat] = position
    return places


def _label(key: tuple[object, ...]) -> str:
    return " / ".join(str(part) for part in key[:-1] if part != "")
