"""What `arr check` finds: inputs that do not fit each other, and what a step would refuse."""

import pytest

from arr_core import InputError, load_study
from arr_core.app.run.results import loaded
from arr_core.isone.market import MARKET
from tests.isone.conftest import TABLES
from tests.support import CASES, ROOT, copy_case, edit


def input_warnings(run):
    return " ".join(run.study.warnings)


@pytest.mark.parametrize(
    ("east_mw", "city_mw", "message"),
    [
        # The model has 300 MW in EAST and 100 in NEMA. The other LSEs have 100 and 30.
        (200, 30, "NEMA add up to 60.0 MW in 2004-07, against 100.0 MW"),
        (200, 170, "Is a load counted twice"),
        (200, 50, ""),
        (80, 30, ""),  # both zones are at 60% of a model of some other season
        (80, 10, "NEMA add up to 40.0 MW"),
    ],
)
def test_peak_loads_are_held_against_the_model(chain, east_mw, city_mw, message):
    peaks = TABLES["peak_loads"].replace("200", str(east_mw)).replace(",70", f",{city_mw}")
    found = input_warnings(chain(peak_loads=peaks))
    assert message in found if message else not found


@pytest.mark.parametrize(
    ("months", "lacking"),
    [("45689", "07"), ("46789", "05"), ("45678", "09"), ("456", "07"), ("45", ""), ("789", "")],
)
def test_an_lse_that_lacks_a_month(chain, months, lacking):
    rows = [f"City,NEMA,90,2004-0{month}" for month in "456789"]
    rows += [f"Town,NEMA,10,2004-0{month}" for month in months]
    found = input_warnings(
        chain(peak_loads="\n".join(["holder,zone,peak_mw,month", "E,EAST,300,", *rows]))
    )
    assert f"Town has no peak load in NEMA for 2004-{lacking}," in found if lacking else not found


def test_sound_studies_have_no_input_warnings():
    for path in (ROOT / "parameters/isone/study.yaml", *CASES.glob("isone_*/study.yaml")):
        study = load_study(path)
        assert study.warnings == ()
        MARKET.preflight(loaded(study).inputs)


def test_a_month_with_no_auction_is_told_at_once_and_its_tables_keep_their_types():
    study = load_study(CASES / "isone_five_bus/study.yaml")
    idle = study.change(month="2009-01")
    assert "nothing to settle. The auctions run from 2004-01 to 2004-12" in idle.warnings[0]
    empty = idle.run().tables
    assert empty.settlement["amount_usd"].round(2).empty
    for name, table in study.run().tables.items():
        kinds = [[dtype.kind for dtype in each.dtypes] for each in (empty[name], table)]
        assert kinds[0] == kinds[1], name


@pytest.mark.parametrize(
    ("case", "file", "old", "new", "message"),
    [
        ("published_prices", "annual_prices.csv", "N07,-41.65\n", "", "no price for N07"),
        ("five_bus", "monthly_bids.csv", "Trader 2,sell", "Nobody,sell", "can hold at most 0 MW"),
        ("five_bus", "buses.csv", "E,WEST", "G,EAST,False,5\nE,WEST", "no ARR can reach G"),
    ],
)
def test_preflight_refuses_what_a_step_would(tmp_path, case, file, old, new, message):
    path = copy_case(f"isone_{case}", tmp_path)
    edit(path.parent / file, old, new)
    inputs = loaded(load_study(path)).inputs
    with pytest.raises(InputError, match=message):
        MARKET.preflight(inputs)


def test_a_nema_zone_under_another_name(chain):
    tables = {name: TABLES[name].replace("NEMA", "Boston") for name in ("buses", "peak_loads")}
    tables["nema_contracts"] = "holder,resource,sink,mw\nTown,Unit,N,10"
    with pytest.raises(InputError, match=r"^nema_contracts.csv, column sink: .*nema_zone: Boston"):
        chain(**tables)
    assert len(chain(**tables, keys={"nema_zone": "Boston"}).table("nema_nodes")) == 1
