"""What `arr check` finds before any auction clears."""

import pytest

from arr_core import InputError, load_study
from arr_core.app.run.results import loaded
from arr_core.icap.market import MARKET
from tests.icap.studies import BASE, SHIPPED, SPOT, market, offers, write
from tests.support import ROOT


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("1000,1.25", "1000,0.25", "requires 250.0 MW of ICAP, less than the 375.0 MW of LI, NYC"),
        ("1000,1.25", "1000,0.4", "requirement_ratio of NYCA is 0.4"),
        ("100,1.25", "100,0.04", "requirement_ratio of LI is 0.04"),
        ("NYCA,,1000", "NYCA,,450", "peak_mw of NYCA is 450.0, less than the 500.0"),
        ("NYCA,400", "NYCA,420", "its LSEs' forecasts add up to 400.0 MW"),
        ("0.625,0.2", "0.625,0.8", "derating of NYC is 0.8"),
        ("8,1.2", "8,120", "zero_crossing of NYCA is 120"),
    ],
)
def test_areas_are_held_against_one_another(tmp_path, old, new, said):
    study = load_study(write(tmp_path, areas=BASE["areas"].replace(old, new)))
    assert said in " ".join(study.warnings)


def test_a_buyer_that_lacks_one_month(tmp_path):
    rows = "lse,resource,mw,start,end\nUp,North,50,,2004-06\nUp,North,50,2004-08,"
    (said,) = load_study(write(tmp_path, bilaterals=rows)).warnings
    assert "leave out 2004-07 for Up" in said


def test_sound_studies_raise_no_doubt():
    paths = [SHIPPED, *map(SHIPPED.with_name, ["four_areas.yaml", "outlook.yaml"])]
    paths += (ROOT / "tests").glob("*/icap_*/study.yaml")
    paths = [path for path in paths if path.parent.name != "icap_month_without_spot_auction"]
    said = [text for path in paths for text in load_study(path).warnings]
    assert len(paths) > 10
    assert not [text for text in said if text.startswith(("The ", "With "))]


@pytest.mark.parametrize(
    ("study", "said"),
    [
        (
            {"auctions": [{"name": "m", "type": "monthly", "held": "2004-05-28"}]},
            "'m' is held on 2004-05-28, after 'spot'",
        ),
        (
            {"resources": BASE["resources"].replace("LI,150,,", "LI,150,,2004-05-27")},
            "'Bay' qualified on 2004-05-27, after the auction",
        ),
        (
            {
                "bilaterals": "lse,resource,mw\nUp,North,50",
                "offers": offers().replace("price", "price,seller") + "\nr,North,60,1,Up",
            },
            "'Up' has only 50.00 MW of 'North'",
        ),
    ],
)
def test_a_refusal_is_found_without_clearing(tmp_path, study, said):
    auctions = [*study.get("auctions", []), SPOT | {"held": "2004-05-25"}]
    inputs = loaded(load_study(write(tmp_path, **study | {"auctions": auctions}))).inputs
    with pytest.raises(InputError, match=said):
        MARKET.preflight(inputs)


def test_empty_tables_have_the_types_of_full_ones(shipped, tmp_path):
    bare = market(tmp_path, auctions=[], lse_loads=None, resources=None)
    for name, table in bare.tables.items():
        kinds = [[kind.kind for kind in t.dtypes] for t in (table, shipped.table(name))]
        assert kinds[0] == kinds[1], name
