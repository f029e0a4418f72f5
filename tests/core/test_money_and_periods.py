from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arr_core.engine.money import split_cents, to_cents
from arr_core.engine.periods import Term
from arr_core.isone.rules.terms import hours_in


def test_halves_round_away_from_zero():
    assert list(to_cents([1.005, -1.005, 2.675, 0.004999, 1e9 + 0.01])) == [
        101, -101, 268, 0, 100_000_000_001,
    ]  # fmt: skip


def test_the_largest_remainders_get_the_spare_cents():
    # 100 × (1, 2, 4) / 7 = 14.29, 28.57, 57.14
    assert list(split_cents(100, [1, 2, 4])) == [14, 29, 57]
    assert list(split_cents(-100, [1, 1, 1])) == [-34, -33, -33]
    with pytest.raises(ValueError, match="add up to zero"):
        split_cents(1, [0, 0])


@settings(derandomize=True, deadline=None)
@given(st.integers(-(10**13), 10**13), st.lists(st.floats(0, 1e9), min_size=1).filter(any))
def test_a_split_adds_up_and_is_within_a_cent(cents, weights):
    parts, whole = split_cents(cents, weights), sum(map(Fraction, weights))
    assert parts.sum() == cents
    for part, weight in zip(parts, weights, strict=True):
        assert abs(int(part) - cents * Fraction(weight) / whole) < 1


def test_a_term_runs_over_the_new_year():
    assert Term("2003-11", "2004-02").months == ["2003-11", "2003-12", "2004-01", "2004-02"]


@pytest.mark.parametrize(
    ("month", "weekdays", "days"),
    [
        ("2004-07", 22 - 1, 31),  # 4 July is a Sunday, kept on the Monday
        ("2004-12", 23, 31),  # 25 December is a Saturday and does not move
        ("2012-11", 22 - 1, 30),  # Thanksgiving
    ],
)
def test_on_peak_hours(month, weekdays, days):
    assert hours_in(Term(month, month), "on_peak") == 16 * weekdays
    repeated = month == "2012-11"  # the clocks go back on the 4th
    assert hours_in(Term(month, month), "off_peak") == 24 * days + repeated - 16 * weekdays
