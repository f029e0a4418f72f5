"""The lessons' cells give the figures that their text works out."""

import numpy as np
import pytest

from tests.test_lessons import FOLDER, lesson_names


@pytest.mark.parametrize(
    ("name", "column", "before", "after"),
    [
        ("01_reduction", None, [90, 135], [126, 153]),
        ("02_residual_tccs", None, [20, 60, 10, 30], [32, 96, 16, 48]),
        ("03_transitional_auction", "amount_usd", [120 * 4, 60 * 2], [90 * 6, 120 * 3]),
        ("04_initial_auction", "ann_mw", [30, 30, 30, 30], [18, 30, 30, 30]),
        ("04_initial_auction", "bob_mw", [15, 15, 15, 15], [0, 6, 24, 30]),
        ("04_initial_auction", "price", [4, 4, 4, 4], [6, 4, 4, 0]),
        ("05_end_state_auction", "amount_usd", [60 * 9, 30 * 7, 40 * 2], [10 * 10, 80 * 8, 90 * 2]),
        ("06_reconfiguration_auctions", "amount_usd", [-90 * 3, 90 * 6], [0, 30 * 6]),
    ],
)
def test_the_figures_in_the_text(name, column, before, after):
    names = lesson_names(FOLDER / "tcc" / f"{name}.ipynb")
    for found, due in ((names["before"], before), (names["after"], after)):
        np.testing.assert_allclose(found[column] if column else found, due, atol=1e-6)
