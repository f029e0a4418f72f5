"""A scenario takes a slow step's result from an earlier run whose step read the same values."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T")

_MOST_KEPT = 6


class _Kept(NamedTuple):
    """A step's result, with the inputs that the step read for it."""

    read: object
    result: Any


# By the step's function, its latest results with the newest first.
_kept: dict[object, list[_Kept]] = {}
# Whether the step being computed belongs to a scenario.
_in_scenario = ContextVar("in_scenario", default=False)


def fields_except(values: "DataclassInstance", *unread: str) -> dict[str, object]:
    """Return a dataclass's public fields but for those that a step does not read.

    Naming the fields that are not read means that a new one counts until someone rules it out.
    """
    names = [field.name for field in fields(values) if not field.name.startswith("_")]
    return {name: getattr(values, name) for name in names if name not in unread}


def reused(
    step: object, read: object, compute: Callable[[], T], scenario: bool, large: bool = False
) -> T:
    """Return a step's result. A `scenario` takes a kept one, if the step then `read` the same.

    Every result is kept for a while. Of a step's `large` results only one is kept: that of the
    latest study that is not a scenario.
    """
    if large and not scenario:
        _kept.pop(step, None)
    entry = _kept_for(step, read) if scenario else None
    if entry is None:
        token = _in_scenario.set(scenario)
        try:
            entry = _Kept(read, compute())
        finally:
            _in_scenario.reset(token)
    if not (large and scenario):
        others = [other for other in _kept.get(step, []) if other is not entry]
        # A new list, so that another thread can go on reading the old one.
        _kept[step] = [entry, *others][:_MOST_KEPT]
    return entry.result


def reused_part(part: object, read: object, compute: Callable[[], T]) -> T:
    """Do as `reused` does for a part of a step, such as one auction of several."""
    return reused(part, read, compute, _in_scenario.get())


def forget() -> None:
    """Drop every kept result, so that a test or a benchmark starts cold."""
    _kept.clear()


def _kept_for(step: object, read: object) -> _Kept | None:
    for entry in _kept.get(step, []):
        if _same(read, entry.read):
            return entry
    return None


def _same(one: object, other: Any) -> bool:
    """Return whether two values are equal, looking into their tables, arrays and containers."""
    if one is other:
        return True
    if isinstance(one, pd.DataFrame):
        return one.equals(other)
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other)
    if isinstance(one, dict) and isinstance(other, dict):
        return _same(list(one.items()), list(other.items()))
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return bool(one == other)
