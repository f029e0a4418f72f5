"""One mistake at a time in a copy of the five-bus case, and the message that it must get."""

import pytest

from arr_core import InputError, load_study
from tests.support import copy_case, edit

MISTAKES = [
    (
        "annual_bids.csv",
        "buy,E,B",
        "buy,E,NEMAA",
        "row 2, column sink: unknown location 'NEMAA' (did you mean NEMA?)",
    ),
    ("annual_bids.csv", "A2,", "A1,", "row 3, column bid: duplicate bid 'A1', also in row 2"),
    ("annual_bids.csv", "C,200", "C,-200", "row 3, column mw: -200 cannot be negative"),
    (
        "annual_bids.csv",
        "buy,E,B",
        "buy,E,E",
        "row 2, column sink: the path begins and ends at 'E'",
    ),
    (
        "monthly_bids.csv",
        "Trader 2,sell",
        "Trader 1,sell",
        "row 5, column mw: Trader 1 offers 10 MW",
    ),
    ("generators.csv", "Unit A,A", "Unit A,Q", "row 2, column location: unknown location 'Q'"),
    ("peak_loads.csv", "1,EAST", "1,EST", "row 2, column zone: unknown zone 'EST'"),
    ("buses.csv", "B,EAST", "B,", "row 3, column zone: a bus with load needs a Load Zone"),
    (
        "nema_contracts.csv",
        "Unit E,C",
        "Unit E,D",
        "row 2, column sink: 'D' is not in the zone NEMA",
    ),
    ("nema_contracts.csv", "5.0,,", "5.0,3,", "row 2, column mw: give either percent or mw"),
    ("nema_contracts.csv", "Unit A", "Unit Z", "row 3, column resource: unknown generator"),
    ("nema_contracts.csv", "Town", "Twon", "row 2, column holder: unknown LSE"),
    ("upgrades.csv", "Sponsor,2", "Sponsor,1", "row 3, column priority: another upgrade has this"),
    ("upgrades.csv", "01,A-D,110", "01,A-X,110", "row 2, column branch: unknown branch 'A-X'"),
    (
        "study.yaml",
        "capacity_share: 0.5",
        "capacty_share: 0.5",
        "unknown key (did you mean capacity_share?)",
    ),
    (
        "study.yaml",
        "name: monthly",
        "name: annual",
        "line 24, key auctions.1.name: duplicate auction",
    ),
    (
        "study.yaml",
        "end: 2004-12",
        "end: 2003-12",
        "key auctions.0.end: 2003-12 is before the start",
    ),
    ("study.yaml", "  bids: annual_bids.csv\n", "", "give either bids or prices"),
    ("study.yaml", "nema_zone: NEMA", "nema_zone: BOSTON", "key nema_zone: unknown zone 'BOSTON'"),
    ("study.yaml", "  generators: generators.csv\n", "", "unknown generator 'Unit E'"),
]


@pytest.mark.parametrize(("file", "old", "new", "message"), MISTAKES)
def test_mistake(tmp_path, file, old, new, message):
    study = copy_case("isone_five_bus", tmp_path)
    edit(study.parent / file, old, new)
    with pytest.raises(InputError) as refusal:
        load_study(study).run().table("settlement")
    assert message in str(refusal.value)
    assert file == "study.yaml" or str(refusal.value).startswith(file)


def test_paths_and_loads_on_an_island_are_refused_by_name(tmp_path):
    study = copy_case("isone_five_bus", tmp_path)
    edit(study.parent / "buses.csv", "E,WEST", "F,WEST,False,0\nG,EAST,False,5\nE,WEST")
    edit(study.parent / "annual_bids.csv", "buy,E,B", "buy,F,B")
    with pytest.raises(InputError, match=r"row 2, column sink: 'F' and 'B' are not in one island"):
        load_study(study)
    with pytest.raises(InputError, match="no ARR can reach G"):
        auction = {"name": "A", "start": "2004-07", "end": "2004-07", "hours": "on_peak"}
        (study.parent / "none.csv").write_text("bid,bidder,source,sink,mw,price\n")
        load_study(study, overrides={"auctions": [auction | {"bids": "none.csv"}]}).run().step(
            "stage1"
        )


def test_a_missing_published_price_is_named(tmp_path):
    study = copy_case("isone_published_prices", tmp_path)
    edit(study.parent / "annual_prices.csv", "N07,-41.65\n", "")
    with pytest.raises(InputError, match=r"annual_prices.csv.*no price for N07"):
        load_study(study).run().step("stage2")
