"""Totals and figures of another size get a warning, and ordinary tables get none."""

import numpy as np
import pytest

from arr_core import InputError
from tests.files.sample import read
from tests.files.test_layouts import table

PEAKS = ["Granite,NH,190", "Hub,NEMA,517", "Town,NEMA,93", "Nutmeg,CT,390"]


def warnings(folder, lines, head="holder,zone,peak_mw"):
    return table(folder, "isone", "peak_loads", "\n".join([head, *lines]))[1]


@pytest.mark.parametrize(
    ("at", "line", "told"),
    [
        (3, "NEMA Total,NEMA,600", "row 5, 'NEMA Total', is named like a total"),
        (0, "Sub-total,NH,7", "row 2, 'Sub-total', is named like a total"),
        (3, "Boston area,NEMA,610", "row 5, 'Boston area', has the sum of rows 3, 4 in peak_mw"),
        (0, "Boston area,NEMA,610", "row 2, 'Boston area', has the sum of rows 4, 5 in peak_mw"),
        (3, "North,NH,800", "row 5, 'North', has the sum of rows 2, 3, 4 in peak_mw"),
        (4, "New England,CT,1190", "row 6, 'New England', has the sum of rows 2, 3, 4, 5 in"),
        (3, "NEMATotal,NEMA,61", "row 5, 'NEMATotal', is named like a total"),
        (1, "Mill,NH,0.093", "peak_mw is 0.093 in row 3, a tiny part of any other figure"),
        (1, "Mill,NH,90000", "peak_mw reaches 90,000 in row 3, and at most 517 elsewhere"),
    ],
)
def test_a_row_that_does_not_belong(tmp_path, at, line, told):
    [found] = warnings(tmp_path, [*PEAKS[:at], line, *PEAKS[at:]])
    assert found.startswith(f"t.csv: {told}")


def test_round_figures_need_a_name_to_be_a_total(tmp_path):
    parts = ["Hub,NEMA,200", "Town,NEMA,100"]
    assert warnings(tmp_path, [*parts, "Total Gas & Power,NEMA,300"]) == []
    assert (
        "'All NEMA', has the sum of rows 2, 3"
        in warnings(tmp_path, [*parts, "All NEMA,NEMA,300"])[0]
    )


def test_months_are_held_apart_and_against_each_other(tmp_path):
    head = "holder,zone,2004-07,2004-08,2004-09"
    lines = ["Hub,NEMA,517,490,480", "Town,NEMA,3,2.5,2", "Nutmeg,CT,390,380,370"]
    [found] = warnings(tmp_path, [*lines, "Boston,NEMA,520,492.5,482"], head)
    assert found.startswith("t.csv: row 5, 'Boston', has the sum of rows 2, 3")
    [found] = warnings(tmp_path, [line.replace("2.5", "2500") for line in lines], head)
    assert found.startswith("t.csv: peak_mw is 2,500 in row 3, and usually 3 in its other months")


def test_a_subtotal_with_empty_cells_is_refused_as_one(tmp_path):
    with pytest.raises(InputError) as caught:
        warnings(tmp_path, [*PEAKS[:3], "NEMA Total,,610", PEAKS[3]])
    assert str(caught.value) == "t.csv, row 5: 'NEMA Total' is a row of totals; take it out"


def test_a_bid_of_a_billion_dollars(tmp_path):
    assert read(tmp_path, "bid,source,mw,price\na,A,100,9999999")[1] == []
    assert read(tmp_path, "bid,source,mw,price\na,A,100,10000000")[1] == [
        "bids.csv: a billion dollars or more is at stake in row 2 (100 MW at $10,000,000); "
        "is that meant?"
    ]


def test_chance_sums_are_rare(tmp_path):
    random, alarms = np.random.default_rng(1), 0
    for size in [5, 12, 40, 400] * 25:
        step = random.choice([0.1, 1, 5, 50])
        loads = np.ceil(random.lognormal(5, 1, size) / step) * step
        names = ["".join(random.choice(list("bcdfghkm"), 9)) for _ in loads]
        lines = [f"{n},Z{random.integers(8)},{mw:.1f}" for n, mw in zip(names, loads, strict=True)]
        alarms += bool(warnings(tmp_path, lines))
    assert alarms <= 3
