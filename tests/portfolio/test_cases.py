"""The cases, and known values in the ISOs' own files."""

import zipfile

import pandas as pd
import pytest

from arr_core import load_study
from tests.portfolio.studies import checked, figures, warnings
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
    assert "Left out, being held after September 2006" in warnings(run)

    run = checked(tmp_path, right, "2026-10", "nyiso", f"results: {list(map(str, files))}")
    sale = run.table("rights").query("source == 'NIAGARA____'").iloc[0]
    assert sale[["start", "end", "mw", "cost_usd"]].tolist() == [
        "2026-11",
        "2027-04",
        -362,
        -19_019.48,
    ]


def test_nyisos_posting_for_a_year_marks_a_right_of_that_year(tmp_path):
    more = f"results: ['{public('data/nyiso_results/tcc_nodal_prices_20260827.csv')}']"
    run = checked(
        tmp_path, "R,H,23514,ARTHUR_KILL_2,all,2026-11,2027-10,2,0", "null", "nyiso", more
    )
    assert run.table("marks")["marked_usd"].sum() == pytest.approx(2 * (24_978.59 - 20_068.80))


def test_march_2022_agrees_with_a_third_party_by_holder_and_day():
    public("data")
    case = public("cases/public_isone_march_2022")
    run = load_study(case / "study.yaml").run()
    assert_matches_case(run.tables, case)
    assert run.checks()["passed"].all()
    assert not run.table("daily")["partial"].any()
    # Each of 10,833 rights' months is rounded to the cent.
    assert run.table("valuation")["congestion_usd"].sum() == pytest.approx(4_416_980.75, abs=1)


def test_nyisos_custom_reports_as_downloaded_and_as_excel_saved_one(tmp_path):
    more = f"day_ahead: ['{public('data/nyiso_custom_reports')}']"
    run = checked(tmp_path, "R,H,J,N.Y.C.,all,2017-01,2017-01,1,0", "2024-08", "nyiso", more)
    sums = run.table("node_congestion").query("hours == 'all'").set_index("month")
    # The posted column sums to −7,082.42, and NYISO subtracts it.
    assert sums.at["2017-01", "congestion_price"] == pytest.approx(7_082.42)
    assert sums.loc[["2016-03", "2016-11", "2024-06", "2024-08"], "congestion_price"].notna().all()
    assert run.table("price_files")["prices"].sum() == 17_544 + 2_208
    assert "one node alone cannot show the congestion's sign" in warnings(run)
