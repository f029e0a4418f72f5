"""Whole-cent arithmetic."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from arr_core.engine.arrays import Floats, Ints


def to_cents(usd: ArrayLike) -> Ints:
    """Return dollars as whole cents, with halves rounded away from zero."""
    # Binary noise is removed first, so that 1.005 counts as the half that it was written as.
    cents = np.round(np.asarray(usd, dtype=float) * 100, 4)
    return (np.sign(cents) * np.floor(np.abs(cents) + 0.5)).astype(np.int64)


def round_usd(usd: ArrayLike) -> Floats:
    """Return dollars rounded to the cent."""
    return to_cents(usd) / 100


def total_usd(amounts_usd: ArrayLike) -> float:
    """Return the exact sum of amounts that are each whole cents."""
    return int(to_cents(amounts_usd).sum()) / 100


def split_cents(cents: int, weights: Iterable[float]) -> Ints:
    """Share `cents` in proportion to `weights` by largest remainders; earlier parts win ties."""
    # Every float is a whole number over a power of two, so this arithmetic is exact.
    ratios = [float(weight).as_integer_ratio() for weight in weights]
    scale = max((denominator for _, denominator in ratios), default=1)
    exact = [numerator * (scale // denominator) for numerator, denominator in ratios]
    whole = sum(exact)
    if whole == 0:
        if cents:
            raise ValueError("an amount cannot be shared by weights that add up to zero")
        return np.zeros(len(exact), dtype=np.int64)
    quotas = [divmod(abs(int(cents)) * weight, whole) for weight in exact]
    parts = [part for part, _ in quotas]
    by_remainder = sorted(range(len(parts)), key=lambda i: -abs(quotas[i][1]))
    for i in by_remainder[: abs(int(cents)) - sum(parts)]:
        parts[i] += 1
    return np.array(parts, dtype=np.int64) * (-1 if cents < 0 else 1)


def split_usd(usd: float, weights: Iterable[float]) -> Floats:
    """Share dollars in proportion to `weights`, to the cent, as `split_cents` does."""
    return split_cents(int(to_cents(usd)), weights) / 100
