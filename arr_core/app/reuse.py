"""A scenario takes a slow step's result from an earlier run whose step read the same values."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T")

_MOST_KEPT = 6
# For each step's function, the latest results with what was read for them.
_kept: dict[object, list[tuple[object, Any]]] = {}
# Whether the step being computed belongs to a scenario.
_in_scenario = ContextVar("in_scenario", default=False)


def fields_except(values: "DataclassInstance", *unread: str) -> dict[str, object]:
    """A dataclass's fields. Naming those that are not read keeps a new one from being missed."""
    names = (field.name for field in fields(values) if not field.name.startswith("_"))
    return {name: getattr(values, name) for name in names if name not in unread}


def reused(
    step: object, read: object, compute: Callable[[], T], scenario: bool, large: bool = False
) -> T:
    """Every result is kept for a while, but only a `scenario` takes one.

    Of `large` results only one is kept: that of the latest study that is no scenario.
    """
    if large and not scenario:
        _kept.pop(step, None)
    same = (entry for entry in _kept.get(step, []) if scenario and _same(read, entry[0]))
    token = _in_scenario.set(scenario)
    try:
        found = next(same, None) or (read, compute())
    finally:
        _in_scenario.reset(token)
    if not (large and scenario):
        # A new list, so that another thread can go on reading the old one.
        _kept[step] = [found, *(e for e in _kept.get(step, []) if e is not found)][:_MOST_KEPT]
    return found[1]


def reused_part(part: object, read: object, compute: Callable[[], T]) -> T:
    """The same for a part of a step that lists what it reads, such as one auction of several."""
    return reused(part, read, compute, _in_scenario.get())


def forget() -> None:
    """For measuring and testing work from a cold start."""
    _kept.clear()


def _same(one: object, other: Any) -> bool:
    if isinstance(one, pd.DataFrame):
        return one.equals(other)
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other)
    if isinstance(one, dict) and isinstance(other, dict):
        return _same(list(one.items()), list(other.items()))
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return bool(one == other)
