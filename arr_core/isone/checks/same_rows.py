"""The comparison on which the ISO-NE checks rest: a stored table against the rows that are due."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.engine.rows import Rows
from arr_core.isone.checks.stored import Row

# Two figures in MW are the same if they are this close.
EXACT_MW = 1e-4


def same_rows(
    finding: Finding,
    stored: Rows,
    due: Mapping[str, object] | list[Row],
    keys: list[str],
    **tolerances: float,
) -> None:
    """Require that no row is missing or extra, and that each column of `due` agrees.

    `due` is columns by name, or a list of rows. Rows with equal keys are paired in order.
    `tolerances` are by column. By default dollars agree to the cent, MW to `EXACT_MW`, and other
    numbers to 1e-6.
    """
    columns = _by_column(due) if isinstance(due, list) else due
    due_table = Rows(columns)
    stored_at = _positions(stored, keys)
    due_at = _positions(due_table, keys)
    finding.require([key in stored_at for key in due_at], map(_label, due_at), "a row is missing")
    finding.require(
        [key in due_at for key in stored_at], map(_label, stored_at), "a row is not due"
    )

    in_both = [key for key in due_at if key in stored_at]
    if not in_both:
        return
    stored_rows = np.array([stored_at[key] for key in in_both])
    due_rows = np.array([due_at[key] for key in in_both])
    for column in sorted(set(columns).difference(keys)):
        found, expected = stored[column][stored_rows], due_table[column][due_rows]
        if (found == expected).all():
            continue
        if expected.dtype.kind in "fi":
            tolerance = tolerances.get(column, _default_tolerance(column))
            agree = np.isclose(
                found.astype(float), expected, rtol=1e-10, atol=tolerance, equal_nan=True
            )
        else:
            agree = (found == expected) | (pd.isna(found) & pd.isna(expected))
        finding.require(agree, map(_label, in_both), f"{column} is wrong")


def _by_column(rows: list[Row]) -> dict[str, list[object]]:
    """Return the rows' values by column. A figure that a row lacks is blank."""
    return {name: [row.get(name, np.nan) for row in rows] for name in set().union(*rows)}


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


def _positions(table: Rows, keys: list[str]) -> dict[tuple[object, ...], int]:
    """Return each row's position, by its keys and the number of earlier rows with those keys."""
    positions: dict[tuple[object, ...], int] = {}
    for position, key in enumerate(table.keys(*keys) if len(table) else ()):
        repeat = 0
        while (*key, repeat) in positions:
            repeat += 1
        positions[*key, repeat] = position
    return positions


def _label(key: tuple[object, ...]) -> str:
    return " / ".join(str(part) for part in key[:-1] if part != "")
