"""The comparison on which the ISO-NE checks rest: a stored table against the rows that are due."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding, not_checked

# Two figures in MW are the same if they are this close.
EXACT_MW = 1e-4


def same_rows(
    finding: Finding,
    stored: pd.DataFrame,
    due: pd.DataFrame | Sequence[Mapping[str, object]],
    keys: list[str],
    **tolerances: float,
) -> None:
    """Require that no row is missing or extra, and that each column of `due` agrees.

    Rows with equal keys are paired in order. `tolerances` are by column. By default dollars agree
    to the cent, MW to `EXACT_MW`, and other numbers to 1e-6.
    """
    due_table = pd.DataFrame(due)
    stored_at = _positions(stored, keys)
    due_at = _positions(due_table, keys)
    finding.require([key in stored_at for key in due_at], map(_label, due_at), "a row is missing")
    finding.require(
        [key in due_at for key in stored_at], map(_label, stored_at), "a row is not due"
    )

    in_both = [key for key in due_at if key in stored_at]
    stored_rows = [stored_at[key] for key in in_both]
    due_table = due_table.take([due_at[key] for key in in_both]).infer_objects()
    for column in sorted(set(due_table.columns).difference(keys)):
        found = stored[column].to_numpy()[stored_rows]
        expected = due_table[column].to_numpy()
        if expected.dtype.kind in "fi":
            tolerance = tolerances.get(column, _default_tolerance(column))
            agree = np.isclose(
                found.astype(float), expected, rtol=1e-10, atol=tolerance, equal_nan=True
            )
        else:
            agree = (found == expected) | (pd.isna(found) & pd.isna(expected))
        finding.require(agree, map(_label, in_both), f"{column} is wrong")


def _default_tolerance(column: str) -> float:
    if column.endswith("_usd"):
        return 0.00501
    if column.endswith("mw"):
        return EXACT_MW
    return 1e-6


def checked_if(compared: object, finding: Finding, why_not: str) -> Check:
    """Return the finding's check, or "not checked" if it has no fault and `compared` is empty."""
    check = finding.check()
    if compared or not check.passed:
        return check
    return not_checked(check.name, check.section, why_not)


def _positions(table: pd.DataFrame, keys: list[str]) -> dict[tuple[object, ...], int]:
    """Return each row's position, by its keys and the number of earlier rows with those keys."""
    positions: dict[tuple[object, ...], int] = {}
    columns = [table[key].tolist() for key in keys] if len(table) else []
    for position, key in enumerate(zip(*columns, strict=True)):
        repeat = 0
        while (*key, repeat) in positions:
            repeat += 1
        positions[*key, repeat] = position
    return positions


def _label(key: tuple[object, ...]) -> str:
    return " / ".join(str(part) for part in key[:-1] if part != "")
