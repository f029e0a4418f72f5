"""Price and award files, sound and unsound."""

import shutil
import zipfile

import pytest

from arr_core import InputError, load_study
from arr_core.app.published import members
from arr_core.portfolio.inputs import day_ahead
from tests.portfolio.studies import (
    NODES,
    checked,
    figures,
    study_file,
    warnings,
    write_awards,
    write_prices,
)
from tests.support import edit

RIGHT = "R,H,1,2,all,2024-02,2024-02,1,0"
AWARD = ("FEB 2024 FEB", "G", 1, 2, "ONPEAK", 1, 7)


@pytest.fixture
def prices(tmp_path):
    write_prices(tmp_path / "prices", "2024-02-01", "2024-02-29")
    return tmp_path / "prices"


def refusal(folder, rights=RIGHT, **options):
    with pytest.raises(InputError) as error:
        load_study(study_file(folder, rights, **options))
    return str(error.value)


def pack(path, files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for file in files:
            archive.write(file, file.name)
            file.unlink()
    return path


def test_files_folders_zips_and_copies_mix(tmp_path, prices):
    files = sorted(prices.iterdir())
    shutil.copy(files[0], prices / "again.csv")
    (prices / "resaved.csv").write_text(files[1].read_text().replace('"', ""), "utf-16")
    files[2].write_text(files[2].read_text().replace(",", ";").replace(".00;", ",00;"))
    (prices / "late").mkdir()
    pack(prices / "late/outer.zip", [pack(prices / "inner.zip", files[20:]), *files[10:20]])
    (prices / "notes.txt").write_text("From the ISO's site")
    run = checked(tmp_path, RIGHT)
    assert figures(run, "valuation", "congestion_usd") == {"R": 696}
    assert warnings(run) == "Not read, being neither awards nor prices: notes.txt."


def test_nyiso_zone_and_generator_files_join_and_an_old_heading_is_read(tmp_path):
    for name, nodes in (("zone", {1: "WEST"}), ("gen", {4: "PLANT"})):
        write_prices(
            tmp_path / "prices" / name, "2024-02-01", "2024-02-29", iso="nyiso", nodes=nodes
        )
    edit(tmp_path / "prices/gen/20240201.csv", "Congestion ($/MWHr)", "Congestion ($/MWH")
    run = checked(tmp_path, "R,H,WEST,PLANT,all,2024-02,2024-02,1,0", iso="nyiso")
    assert figures(run, "valuation", "congestion_usd") == {"R": 3 * 696}


@pytest.mark.parametrize(("old", "new"), [("30,4.00", "30,4.01"), ("34.25,30", "35.25,31")])
def test_a_day_given_twice_with_other_prices_is_refused(tmp_path, prices, old, new):
    edit(shutil.copy(prices / "20240205.csv", prices / "again.csv"), old, new)
    said = refusal(tmp_path)
    assert all(part in said for part in ("again.csv", "20240205.csv", "2024-02-05 hour ending 01"))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("30,2.00", "30,n/a", "row 6, column Congestion Component: 'n/a' is not a number"),
        ("30,2.00", "30,nan", "row 6, column Congestion Component: 'nan' is not a number"),
        ("30,2.00", "30,", "row 6, column Congestion Component: a value is required"),
        ('"01","2"', '"02X","2"', "row 6, column Date: 02/05/2024 has no hour ending 02X"),
        ('"01","2"', '"25","2"', "has no hour ending 25"),
        ('"01","2"', '"01","1"', "row 5, column Location Name: 'UN.A  115' has another price"),
        ('"01","2"', '"01",""', "row 6, column Location ID: a value is required"),
        ('"T","96 lines"', "", "may be cut short"),
        ('"T","96', '"T","97', "the T row counts 97 rows"),
        ("Day-Ahead Energy", "Real-Time Energy", "has real-time prices"),
    ],
)
def test_a_faulty_price_file_is_refused(tmp_path, prices, old, new, said):
    edit(prices / "20240205.csv", old, new)
    assert said in (found := refusal(tmp_path))
    assert found.startswith("prices/20240205.csv")


def test_a_price_file_as_a_spreadsheet_saves_it(tmp_path):
    nodes = {'"61,752"': "WEST", '"61,758"': "Véronique"}
    write_prices(tmp_path / "prices", "2024-02-01", "2024-02-01", lambda *_: 1, "nyiso", nodes)
    file = tmp_path / "prices/20240201.csv"
    file.write_text(file.read_text("utf-8").replace("02/01/2024 0", "2/1/2024 "), "cp1252")
    study = load_study(study_file(tmp_path, "R,H,A,61758,all,2024-02,2024-02,1,0", iso="nyiso"))
    assert study.run().inputs.congestion.sum().to_dict() == {"Véronique": 24, "WEST": 24}


def test_the_hour_that_spring_skips_is_refused(tmp_path):
    write_prices(tmp_path / "prices", "2024-03-10", "2024-03-10", iso="nyiso")
    edit(tmp_path / "prices/20240310.csv", "03:00", "02:00")
    assert "03/10/2024 has no hour 02:00" in refusal(tmp_path, iso="nyiso")


def test_the_other_isos_files_are_refused(tmp_path, prices):
    write_awards(tmp_path, "a", AWARD)
    said = refusal(tmp_path, iso="nyiso")
    assert "is not a day-ahead price file of NYISO" in said
    assert "a.csv: is ISO-NE's" in said


def test_limits_apply_to_what_a_zip_file_decodes_to(tmp_path, prices, monkeypatch):
    files = sorted(prices.iterdir())
    size = pack(prices / "all.zip", files).stat().st_size
    monkeypatch.setattr(members, "MOST_ZIP_BYTES", 2 * size)
    assert "all.zip: unpacks to more than" in refusal(tmp_path)
    monkeypatch.undo()
    monkeypatch.setattr(day_ahead, "MOST_PRICES", 1000)
    assert "696 hours at 4 nodes" in refusal(tmp_path)
    (prices / "all.zip").write_bytes((prices / "all.zip").read_bytes()[: size // 2])
    assert "all.zip: is damaged" in refusal(tmp_path)


def test_one_file_in_a_zip_has_the_limit_of_any_file(tmp_path, prices, monkeypatch):
    (prices / "large.csv").write_text(" " * 2_000_000)
    pack(prices / "all.zip", [prices / "large.csv"])
    monkeypatch.setattr(members.limits, "MOST_FILE_BYTES", 1_000_000)
    assert "large.csv: unpacks to 2,000,000 bytes" in refusal(tmp_path)


def test_an_auction_given_twice_counts_once_or_is_refused(tmp_path):
    write_awards(tmp_path, "a", AWARD, AWARD)
    write_awards(tmp_path, "b", AWARD, AWARD)
    assert len(checked(tmp_path).table("rights")) == 2
    respelt = ("FEB 2024", *AWARD[1:])
    write_awards(tmp_path, "b", respelt, respelt)
    assert len(checked(tmp_path).table("rights")) == 2
    write_awards(tmp_path, "b", AWARD)
    assert "b.csv: has other results for 'FEB 2024 FEB' than results/a.csv" in refusal(tmp_path)


def test_an_auction_whose_name_shows_no_term_is_refused(tmp_path):
    write_awards(tmp_path, "a", AWARD, ("SPECIAL", *AWARD[1:]))
    assert "a.csv, row 5, column Auction Name: 'SPECIAL' shows no term" in refusal(tmp_path)


def test_a_name_that_two_nodes_have_needs_its_id(tmp_path):
    write_prices(tmp_path / "prices", "2024-02-01", "2024-02-01", nodes=NODES | {4: "C"})
    said = refusal(tmp_path, "R,H,1,C,all,2024-02,2024-02,1,0")
    assert "row 2, column sink: 'C' could be C (3) or C (4)" in said


@pytest.mark.parametrize(
    ("rights", "said"),
    [
        ("", "needs a rights table"),
        ("R,H,1,2,all,2024-02,9999-12,1,0", "row 2, column start: a term must"),
        ("R,H,1,2,all,2024-02,2024-01,1,0", "is before the start"),
        ("R,H,1,2,all,soon,2024-01,1,0", "'soon' is not a month"),
        (f"{RIGHT}\n{RIGHT}", "duplicate right 'R'"),
    ],
)
def test_faulty_rights_are_refused(tmp_path, rights, said):
    assert said in refusal(tmp_path, rights)
