"""The public `clear_spot`, on the curves of `studies`."""

import io

import pandas as pd
import pytest

from arr_core import InputError, clear_spot
from tests.icap.studies import BASE
from tests.support import ROOT

AREAS = pd.read_csv(io.StringIO(BASE["areas"].replace(" ", "")))
OFFERS = pd.DataFrame(
    [("north", "NYCA", 760, 0), ("a", "NYC", 220, 1), ("y", "LI", 150, 3), ("x", "LI", 50, 3)],
    columns=["offer", "area", "mw", "price"],
)


def test_a_locality_clears_first_and_equal_offers_share():
    # At 3.00 Long Island buys 125 MW. The state then has 1,105, and 5 × 95 ÷ 200 is below 3.00.
    result = clear_spot(AREAS, OFFERS)
    assert result.prices.set_index("area")["price"].to_dict() == {"NYCA": 2.38, "LI": 3, "NYC": 8}
    assert result.awards["awarded_mw"].tolist() == pytest.approx([760, 220, 93.75, 31.25])
    assert "93.75" in repr(result) and result._repr_html_().count("<table") == 2


def test_supply_that_is_held_counts_at_any_price():
    result = clear_spot(AREAS.assign(supply_mw=[1100, 220, None]), OFFERS[:0])
    assert result.prices.set_index("area")["price"].to_dict() == {"NYCA": 2.5, "LI": 15, "NYC": 8}
    assert result.awards.empty


def test_the_case_with_nested_localities_from_frames():
    case = ROOT / "tests" / "cases" / "icap_spot"
    places = pd.read_csv(case / "resources.csv")[["resource", "area"]]
    offers = pd.read_csv(case / "spot_offers.csv").merge(places)
    held = pd.read_csv(case / "bilaterals.csv").merge(places)
    offers = pd.concat([offers, held.assign(offer=held["resource"], price=0)])
    result = clear_spot(pd.read_csv(case / "areas.csv"), offers[list(OFFERS)])
    for found, name in ((result.prices, "spot_prices"), (result.awards, "awards")):
        due = pd.read_csv(case / "expected" / f"{name}.csv").filter(list(found))
        found = due.iloc[:, :1].merge(found)[list(due)]
        pd.testing.assert_frame_equal(found, due, rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("areas", "offers", "said"),
    [
        (AREAS, OFFERS.replace("NYC", "NYK"), "offers, row 3, column area: unknown area 'NYK'"),
        (AREAS, OFFERS.assign(mw=[1, 2, -3, 4]), "offers, row 4, column mw"),
        (AREAS, OFFERS.assign(offer="same"), "duplicate offer 'same'"),
        (AREAS, OFFERS.drop(columns="price"), "price"),
        (AREAS.assign(parent=["LI", "NYCA", "NYCA"]), OFFERS, "form a loop"),
        (AREAS.assign(zero_crossing=1), OFFERS, "areas, row 2, column zero_crossing"),
        (AREAS.drop(columns="peak_mw"), OFFERS, "column peak_mw: a value is required"),
        (AREAS.assign(supply_mw=[100, 220, 0]), OFFERS, "row 2, column supply_mw: is less than"),
        (AREAS[:0], OFFERS, "areas: has no rows"),
        (AREAS, [], "must be a DataFrame"),
    ],
)
def test_bad_frames_are_refused_with_the_row_and_cause(areas, offers, said):
    with pytest.raises(InputError, match=said):
        clear_spot(areas, offers)


@pytest.mark.parametrize("no_parent", [None, float("nan"), ""])
def test_areas_may_be_named_by_number(no_parent):
    areas = AREAS.assign(area=[1, 2, 3], parent=[no_parent, 1, 1])
    offers = OFFERS.assign(area=[1, 2, 3, 3])
    prices = clear_spot(areas, offers).prices.set_index("area")["price"]
    assert prices.to_dict() == {"1": 2.38, "2": 8, "3": 3}
