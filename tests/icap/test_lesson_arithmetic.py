"""The lessons' cells give the figures that their text works out."""

import numpy as np
import pytest

from tests.test_lessons import FOLDER, lesson_names


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("01_requirements", [648, 432], [675, 450]),
        (
            "02_capability_period_auction",
            [[800_000, 200_000], [200_000, 0]],
            [[700_000, 300_000], [200_000, 0]],
        ),
        ("03_monthly_auction", [[60, 3], [40, 3]], [[40, 3], [60, 3]]),
        ("04_spot_market_auction", [[1100, 2.5], [220, 8]], [[1090, 2.75], [210, 9]]),
        ("05_settlement", [550_000, -550_000], [1_100_000, -1_100_000]),
    ],
)
def test_the_figures_in_the_text(name, before, after):
    names = lesson_names(FOLDER / "icap" / f"{name}.ipynb")
    np.testing.assert_allclose(names["before"], before)
    np.testing.assert_allclose(names["after"], after)
