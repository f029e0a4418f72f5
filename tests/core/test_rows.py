"""Rows gives what pandas gives."""

import numpy as np
import pandas as pd
import pytest

from arr_core.engine.arrays import sort_by_name
from arr_core.engine.rows import Rows, among, positions, stacked_frame


@pytest.fixture(params=[0, 1, 40])
def table(request):
    rng, size = np.random.default_rng(1), request.param
    return pd.DataFrame(
        {
            "holder": rng.choice(["b", "a", "C"], size).astype(object),
            "bus": rng.choice(["10", "2"], size).astype(object),
            "mw": rng.integers(0, 100, size) / 4,
        }
    )


def assert_same(rows, table):
    pd.testing.assert_frame_equal(rows.frame(), table.reset_index(drop=True))


def test_selecting_and_assigning(table):
    rows = Rows.of(table)
    assert_same(rows[rows["mw"] > 10][["bus", "mw"]], table[table["mw"] > 10][["bus", "mw"]])
    added = {"kind": "a long word", "sequence": 3, "price": np.nan, "won": True}
    assert_same(rows.assign(**added), table.assign(**added))
    assert_same(rows, table)


def test_totals_and_order(table):
    rows, keys = Rows.of(table), ["holder", "bus"]
    sums = table.groupby(keys, sort=False, as_index=False)["mw"].sum()
    assert_same(rows.totals("mw", *keys), sums)
    assert_same(rows.sorted(*keys), table.sort_values(keys, kind="stable"))
    by_number = table.sort_values("bus", key=lambda bus: bus.astype(int), kind="stable")
    assert_same(rows.sorted_by_name("bus"), by_number)


def test_an_empty_part_changes_no_type():
    parts = [Rows.from_tuples([], ["mw", "bus"]), Rows.from_tuples([(1.5, "A")], ["mw", "bus"])]
    assert list(stacked_frame(parts, ["bus", "mw"]).dtypes) == [object, float]
    assert list(stacked_frame([], ["bus", "mw"])) == ["bus", "mw"]


def test_looking_up_names():
    values = np.array(["B", "X", "A"], dtype=object)
    assert list(among(values, ["A", "B"])) == [True, False, True]
    assert list(positions(values, pd.Series(["A", "B"]))) == [1, -1, 0]


def test_a_column_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="price has 1 values for 2 rows"):
        Rows({"mw": [1.0, 2.0]}).assign(price=[5.0])


@pytest.mark.parametrize("names", [["B01", "B1", "b1", "B2"], ["B2", "b1", "B1", "B01"]])
def test_names_that_differ_in_case_or_zeros_have_one_order(names):
    table = pd.DataFrame({"auction": "July", "bid": names})
    assert list(sort_by_name(table, "auction", "bid")["bid"]) == ["B01", "B1", "b1", "B2"]
