"""The lessons' cells give the figures that their text works out."""

import numpy as np
import pytest

from tests.test_lessons import FOLDER, lesson_names


@pytest.mark.parametrize(
    ("name", "column", "before", "after"),
    [
        ("02_annual_ftr_auction", "amount_usd", [60 * 4, 60 * 2], [45 * 9, 0]),
        ("03_monthly_ftr_auction", "amount_usd", [-60 * 3, 111 * 6], [0, 81 * 6]),
        ("04_stage_1", "mw", [75, 225, 25, 75], [37.5, 112.5, 25, 75]),
        ("05_stage_2", None, [45, 135, 45], [56.25, 168.75, 56.25]),
        ("06_stage_3", "kept_mw", [126, 63], [90, 45]),
        ("07_stage_4", "kept_mw", [72, 36], [96, 48]),
        ("08_upgrade_awards", None, [540, 720, 180], [360, 720, 360]),
        ("09_settlement", None, [67.5, 157.5, 315], [67.5, 236.25, 236.25]),
    ],
)
def test_the_figures_in_the_text(name, column, before, after):
    names = lesson_names(FOLDER / "isone" / f"{name}.ipynb")
    for found, due in ((names["before"], before), (names["after"], after)):
        np.testing.assert_allclose(found[column] if column else found, due, atol=1e-6)
