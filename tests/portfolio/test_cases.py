"""The cases, and known values in the ISOs' own files."""

import zipfile

import pandas as pd
import pytest

from arr_core import load_study
from tests.portfolio.studies import checked, figures
from tests.support import CASES, assert_matches_case, public


@pytest.mark.parametrize("name", ["isone_november", "isone_2024", "nyiso_2017"])
def test_case(name):
    case = CASES / f"portfolio_{name}"
    if not case.exists():
        public("data")
        case = public(f"cases/portfolio_{name}")
    run = load_study(case / "study.yaml").run()
    assert_matches_case(run.tables, case)
    assert run.checks()["passed"].all()
    if name == "isone_2024":
        costs = run.table("rights").groupby(["auction", "hours"])["cost_usd"].sum()
        assert len(run.table("rights")) == 63_251
        # Each of some 1,200 costs is rounded to the cent.
        assert costs["LT1 2024", "on_peak"] == pytest.approx(4_467_213.16, abs=1)


def test_one_tcc_from_west_to_hudson_valley_in_2017(tmp_path):
    more = f"day_ahead: ['{public('data/nyiso_day_ahead_2017')}']"
    run = checked(tmp_path, "R,H,WEST,HUD VL,all,2017-01,2017-12,1,0", "2017-12", "nyiso", more)
    earned = figures(run, "valuation", "congestion_usd", "month")
    assert (earned["2017-01"], round(sum(earned.values()), 2)) == (5_430.27, 30_520.38)


def test_the_sign_makes_nyisos_energy_price_the_same_in_every_zone(tmp_path):
    file = public("data/nyiso_day_ahead_2017/20170101damlbmp_zone_csv.zip")
    right = "R,H,WEST,N.Y.C.,all,2017-01,2017-01,1,0"
    run = checked(tmp_path, right, "2017-01", "nyiso", f"day_ahead: ['{file}']")
    with zipfile.ZipFile(file) as archive:
        rows = pd.concat(pd.read_csv(archive.open(name)) for name in archive.namelist())
    lossless = (rows.iloc[:, 3] - rows.iloc[:, 4]).groupby(rows["Name"].to_numpy()).sum()
    earned = run.table("valuation")["congestion_usd"].item()
    assert earned == pytest.approx(lossless["N.Y.C."] - lossless["WEST"], abs=744 * 0.02)
    assert earned > 1_000


def test_nyiso_award_and_nodal_price_postings(tmp_path):
    files = [
        public(f"data/nyiso_results/tcc_{n}.csv")
        for n in ("awards_20261001", "nodal_prices_20060920")
    ]
    right = "R,H,23514,ARTHUR_KILL_2,all,2006-10,2006-10,2,0"
    run = checked(tmp_path, right, "2006-09", "nyiso", f"results: {list(map(str, files))}")
    assert figures(run, "marks", "marked_usd") == {"R": 13_466.10}  # 2 × (6,693.51 + 39.54)
    sale = run.table("rights").query("source == 'NIAGARA____'").iloc[0]
    assert sale[["start", "end", "mw", "cost_usd"]].tolist() == [
        "2026-11",
        "2027-04",
        -362,
        -19_019.48,
    ]
