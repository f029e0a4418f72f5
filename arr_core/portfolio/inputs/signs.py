"""Test the sign of a price file's congestion.

In any hour, the energy component is the same at every node. With the wrong sign it would not be.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.errors import InputError, Problem
from arr_core.portfolio.inputs.price_layouts import CONGESTION, ENERGY, LMP, LOSS
from arr_core.portfolio.inputs.price_rows import PriceRows

# Energy components agree if they are within $0.05. The rest is room for binary noise.
_AGREES_USD = 0.050001


class Energy(NamedTuple):
    """A file's energy component, by which other files of the same `hours` can test their signs.

    `usd` has a row for the layout's sign and a row for the other sign. `nodes` are the file's ids,
    and `confirmed` says whether those nodes alone confirm its sign.
    """

    label: str
    nodes: frozenset[str]
    hours: Ints
    usd: Floats
    confirmed: bool


def energy_by_sign(rows: PriceRows) -> Floats:
    """Return each row's energy component, first with the layout's sign and then with the other."""
    lossless = rows.figures(LMP) - rows.figures(LOSS)
    congestion = rows.layout.sign * rows.figures(CONGESTION)
    return np.array([lossless - congestion, lossless + congestion])


def sample_agrees(rows: PriceRows, first_rows: Ints) -> bool:
    """Return whether two rows from each day confirm the sign.

    They are the most and least congested nodes, in the day's first hour in which those differ.
    `first_rows` are the rows at which a new hour starts.
    """
    congestion = rows.figures(CONGESTION)
    ends = np.append(first_rows[1:], len(congestion))
    if (ends - first_rows).min() < 2:
        return False
    chosen = []
    for day in range(0, len(first_rows), 24):
        for first, end in zip(first_rows[day : day + 24], ends[day : day + 24], strict=True):
            highest, lowest = congestion[first:end].argmax(), congestion[first:end].argmin()
            if congestion[first + highest] - congestion[first + lowest] > _AGREES_USD:
                chosen += [first + highest, first + lowest]
                break
    if not chosen:
        return True
    lossless = rows.price_less_losses(np.array(chosen))
    if lossless is None:
        return False
    energy = lossless - rows.layout.sign * congestion[chosen]
    return bool((np.abs(energy[::2] - energy[1::2]) <= _AGREES_USD).all())


def check_sign(rows: PriceRows, hour: Ints, node_count: int) -> list[str]:
    """Refuse a file that agrees only with the other sign, and return warnings about any other.

    `hour` is each row's hour, numbered from 0.
    """
    energy = energy_by_sign(rows)
    if np.isnan(energy).all():
        return [f"no price and losses to test the sign by. {assumption(rows)}"]
    if node_count == 1:
        # The file's own energy column is all that there is to compare with.
        fails, other_sign_fails = np.abs(energy - rows.figures(ENERGY)) > _AGREES_USD
        hour = np.arange(len(hour))
    else:
        fails = _spread(energy[0], hour) > _AGREES_USD
        other_sign_fails = _spread(energy[1], hour) > _AGREES_USD
    reversed_hours = fails & ~other_sign_fails
    if reversed_hours.sum() > (fails & other_sign_fails).sum():
        cause = (
            f"the sign is reversed. {rows.layout.name} has {rows.layout.identity}, but in "
            f"{reversed_hours.sum():,} hours the energy component agrees only with the other sign"
        )
        is_congested = energy[0] != energy[1]
        rows.refuse(np.argmax(reversed_hours[hour] & is_congested), CONGESTION, cause)
    if fails.any():
        return [f"the energy component does not agree in every hour. {assumption(rows)}"]
    return []


def assumption(rows: PriceRows) -> str:
    """Return a sentence that says which sign was assumed."""
    return f"The sign assumed is that of {rows.layout.name}: {rows.layout.identity}."


def energy_of(rows: PriceRows, hour: Ints, hours: Ints, ids: Iterable[str]) -> Energy | None:
    """Return a file's energy component, or None if it lacks the figures or its nodes disagree."""
    by_row = energy_by_sign(rows)
    if np.isnan(by_row).all() or (_spread(by_row[0], hour) > _AGREES_USD).any():
        return None
    other_sign_fails = bool((_spread(by_row[1], hour) > _AGREES_USD).any())
    by_hour = np.full((2, len(hours)), np.nan)
    by_hour[:, hour] = by_row
    return Energy(rows.label, frozenset(ids), hours, by_hour, confirmed=other_sign_fails)


def check_between_files(files: Sequence[Energy]) -> set[str]:
    """Return the labels of the files whose sign is confirmed, and refuse one that is reversed.

    A file whose own nodes cannot confirm its sign is tested against others of the same hours.
    """
    confirmed = {file.label for file in files if file.confirmed}
    files = sorted(files, key=lambda file: not file.confirmed)
    first_file_of_hour: dict[int, int] = {}
    for position, file in enumerate(files):
        firsts = {first_file_of_hour.setdefault(hour, position) for hour in file.hours.tolist()}
        for first in sorted(firsts):
            if not file.confirmed and files[first].nodes != file.nodes:
                confirmed |= _test_pair(file, files[first])
    return confirmed


def _test_pair(file: Energy, other: Energy) -> set[str]:
    """Return the labels of those of two files whose sign the other confirms."""
    _, ours, theirs = np.intersect1d(file.hours, other.hours, return_indices=True)
    gaps_usd = np.abs(file.usd[:, None, ours] - other.usd[None, :, theirs])
    # A row for each of this file's signs, and a column for each of the other's. 0 is as given.
    agrees = (gaps_usd > _AGREES_USD).sum(axis=2) == 0
    if other.confirmed:
        agrees[:, 1] = False
    if not agrees.any():
        return set()
    if not agrees[0, 0]:
        wrong, right = (other, file) if agrees[0, 1] else (file, other)
        cause = (
            "the sign of its congestion is reversed: its energy component agrees with "
            f"that of {right.label} only with the other sign"
        )
        raise InputError(Problem(wrong.label, cause))
    confirmed = set()
    if not agrees[1, :].any():
        confirmed.add(file.label)
    if not agrees[:, 1].any():
        confirmed.add(other.label)
    return confirmed


def _spread(values: Floats, hour: Ints) -> Floats:
    """Return the range of the values in each hour, ignoring NaN."""
    highest, lowest = np.full((2, hour.max() + 1), np.nan)
    np.fmax.at(highest, hour, values)
    np.fmin.at(lowest, hour, values)
    return highest - lowest
