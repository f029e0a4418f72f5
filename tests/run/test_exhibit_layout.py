"""How a page sets an exhibit: which rows and columns it has, and when it becomes a sentence."""

import pandas as pd
import pytest

from arr_core.app.report.columns import COMMON

AMOUNTS = [50.0, 1.0, 2.0, 30.0, 3.0, 4.0, -800.0]


def bidders(top, **options):
    table = pd.DataFrame(
        {"bidder": list("ABCDEFG"), "awarded_mw": range(1, 8), "amount_usd": AMOUNTS}
    )
    table["bid_price"] = [1, 9, 8, 1, 7, 1, 1]
    columns = ["bidder", "awarded_mw", "amount_usd"]
    return COMMON.exhibit("Bidders", "awards", table, columns, top=top, **options)


def test_a_cut_keeps_the_largest_in_their_order_and_adds_up():
    exhibit = bidders(3, totals=True)
    assert exhibit.shown.all_rows[1:] == [
        ["A", "1.00", "$50.00"],
        ["D", "4.00", "$30.00"],
        ["G", "7.00", "−$800.00"],
        ["4 others", "16.00", "$10.00"],  # 2 + 3 + 5 + 6 MW, and $1 + $2 + $3 + $4
        ["Total", "28.00", "−$710.00"],
    ]


@pytest.mark.parametrize(
    ("options", "kept"),
    [({}, "ABC"), ({"size": "awarded_mw"}, "EFG"), ({"size": "bid_price"}, "BCE")],
)
def test_size_names_the_column_that_decides(options, kept):
    assert [row[0] for row in bidders(3, **options).shown.rows] == [*kept, "4 others"]


@pytest.mark.parametrize("top", [4, 5, 6, 7])
def test_no_cut_to_save_a_row_or_two(top):
    assert [row[0] for row in bidders(top, totals=True).shown.rows] == list("ABCDEFG")


def test_a_public_cut_does_not_rank_by_a_private_column():
    public = bidders(3, size="bid_price").without_private_columns()
    assert [row[0] for row in public.shown.rows] == ["A", "B", "C", "4 others"]
