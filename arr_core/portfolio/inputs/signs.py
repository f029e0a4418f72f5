"""The test of a price file's sign: in any hour, the energy component is the same at every node."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.errors import InputError, Problem
from arr_core.portfolio.inputs.price_layouts import CONGESTION, ENERGY, LMP, LOSS
from arr_core.portfolio.inputs.price_rows import PriceRows

# $0.05, and room for binary noise.
_AGREES_USD = 0.050001


class Energy(NamedTuple):
    """A file's energy component in its `hours`: a row for its layout's sign, and one for the other.

    `shown` says that its own nodes bear out the sign. `nodes` are their ids.
    """

    label: str
    nodes: frozenset[str]
    hours: Ints
    usd: Floats
    shown: bool


def energy_by_sign(rows: PriceRows) -> Floats:
    """Each row's energy component with the layout's sign, and with the other."""
    lossless = rows.figures(LMP) - rows.figures(LOSS)
    congestion = rows.layout.sign * rows.figures(CONGESTION)
    return np.array([lossless - congestion, lossless + congestion])


def sample_agrees(rows: PriceRows, firsts: Ints) -> bool:
    """Whether two rows a day bear out the sign: the most and least congested nodes of the first
    hour in which they differ. `firsts` are the rows at which a new hour starts."""
    congestion = rows.figures(CONGESTION)
    ends = np.append(firsts[1:], len(congestion))
    if (ends - firsts).min() < 2:
        return False
    chosen = []
    for day in range(0, len(firsts), 24):
        for first, end in zip(firsts[day : day + 24], ends[day : day + 24], strict=True):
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
    """Refuses a file that agrees only with the other sign. Gives what is to be said of the rest.

    `hour` is each row's hour, numbered from 0.
    """
    energy = energy_by_sign(rows)
    if np.isnan(energy).all():
        return [f"no price and losses to test the sign by. {assumption(rows)}"]
    if node_count == 1:
        # The file's own energy column is all that there is to compare with.
        own, other = np.abs(energy - rows.figures(ENERGY)) > _AGREES_USD
        hour = np.arange(len(hour))
    else:
        own, other = (_spread(each, hour) > _AGREES_USD for each in energy)
    reversed_hours, neither = own & ~other, own & other
    if reversed_hours.sum() > neither.sum():
        cause = (
            f"the sign is reversed. {rows.layout.name} has {rows.layout.identity}, but in "
            f"{reversed_hours.sum():,} hours the energy component agrees only with the other sign"
        )
        rows.refuse(np.argmax(reversed_hours[hour] & (energy[0] != energy[1])), CONGESTION, cause)
    if own.any():
        return [f"the energy component does not agree in every hour. {assumption(rows)}"]
    return []


def assumption(rows: PriceRows) -> str:
    return f"The sign assumed is that of {rows.layout.name}: {rows.layout.identity}."


def energy_of(rows: PriceRows, hour: Ints, hours: Ints, ids: Iterable[str]) -> Energy | None:
    """None for a file that has no price and losses, or whose nodes disagree."""
    by_row = energy_by_sign(rows)
    own, other = (_spread(each, hour) > _AGREES_USD for each in by_row)
    if own.any() or np.isnan(by_row).all():
        return None
    by_hour = np.full((2, len(hours)), np.nan)
    by_hour[:, hour] = by_row
    return Energy(rows.label, frozenset(ids), hours, by_hour, bool(other.any()))


def check_between_files(files: Sequence[Energy]) -> set[str]:
    """A file whose own nodes cannot show its sign is tested against others of the same hours.

    Gives the labels of the files whose sign is borne out.
    """
    borne_out = {file.label for file in files if file.shown}
    files = sorted(files, key=lambda file: not file.shown)
    first_with: dict[int, int] = {}
    for position, file in enumerate(files):
        earlier = {first_with.setdefault(hour, position) for hour in file.hours.tolist()}
        for other in (files[at] for at in sorted(earlier)):
            if file.shown or other.nodes == file.nodes:
                continue
            _, ours, theirs = np.intersect1d(file.hours, other.hours, return_indices=True)
            gaps = np.abs(file.usd[:, None, ours] - other.usd[None, :, theirs])
            # A row for each of this file's signs, and a column for each of the other's.
            agrees = (gaps > _AGREES_USD).sum(axis=2) == 0
            agrees[:, 1] &= not other.shown
            if agrees[0, 0]:
                if not agrees[1].any():
                    borne_out.add(file.label)
                if not agrees[:, 1].any():
                    borne_out.add(other.label)
            elif agrees.any():
                wrong, beside = (other, file) if agrees[0, 1] else (file, other)
                cause = (
                    f"the sign of its congestion is reversed: its energy component agrees with "
                    f"that of {beside.label} only with the other sign"
                )
                raise InputError(Problem(wrong.label, cause))
    return borne_out


def _spread(values: Floats, hour: Ints) -> Floats:
    """The range of the values in each hour. Those that are NaN are passed over."""
    highest, lowest = np.full((2, hour.max() + 1), np.nan)
    np.fmax.at(highest, hour, values)
    np.fmin.at(lowest, hour, values)
    return highest - lowest
