"""The test of a price file's sign: in any hour, the energy component is the same at every node."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arr_core.engine.arrays import Floats, Ints
from arr_core.engine.errors import InputError, Problem
from arr_core.portfolio.inputs.price_layouts import CONGESTION, ENERGY, LMP, LOSS
from arr_core.portfolio.inputs.price_rows import PriceRows

# $0.05, and room for binary noise.
_AGREES_USD = 0.050001


class OneNode(NamedTuple):
    """A file of one node. `energy` has a row for its layout's sign and a row for the other."""

    label: str
    node: str
    hours: Ints
    energy: Floats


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


def check_between_files(files: Sequence[OneNode]) -> set[str]:
    """Files of one node each are tested against each other. Gives the labels of those borne out."""
    borne_out = set()
    first_with: dict[int, int] = {}
    for position, file in enumerate(files):
        earlier = {first_with.setdefault(hour, position) for hour in file.hours.tolist()}
        for other in (files[at] for at in sorted(earlier) if files[at].node != file.node):
            _, ours, theirs = np.intersect1d(file.hours, other.hours, return_indices=True)
            gaps = np.abs(file.energy[:, None, ours] - other.energy[None, :, theirs])
            agrees = (gaps > _AGREES_USD).sum(axis=2) == 0
            if agrees[0, 0] and agrees.sum() == 1:
                borne_out |= {file.label, other.label}
            elif not agrees[0, 0] and agrees.any():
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
