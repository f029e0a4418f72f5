"""Day-ahead prices as gridstatus, NYISO's custom reports and ISO-NE's web service give them."""

import json

import pandas as pd
import pytest

from arr_core import InputError, load_study, open_run
from arr_core.app.files import limits
from arr_core.app.run.verification import verify_run
from tests.portfolio.studies import checked, figures, study_file, warnings, write_prices
from tests.support import arr_here, edit

# November 2024 has 721 hours. OAK's congestion is $1, but $100 in the second hour at 01:00.
STARTS = pd.date_range("2024-11-01", "2024-11-30 23:00", freq="h", tz="America/New_York")
EARNED = {"R": 720 + 100}
RIGHT = "R,H,ELM,OAK,all,2024-11,2024-11,1,0"


def gridstatus(zone="America/New_York"):
    rows = pd.DataFrame({"Interval Start": STARTS.repeat(2), "Location": ["ELM", "OAK"] * 721})
    congestion = (rows["Location"] == "OAK") * 1.0
    congestion[2 * 50 + 1] = 100
    rows["Interval Start"] = rows["Interval Start"].dt.tz_convert(zone)
    return rows.assign(
        Market="DAY_AHEAD_HOURLY", LMP=30.5 + congestion, Energy=30, Congestion=congestion, Loss=0.5
    )


def custom_report(kind="Zonal", stamp="%Y/%m/%d %H:%M:%S", market="DAM"):
    rows, node = gridstatus(), "Zone" if kind == "Zonal" else "Gen"
    return pd.DataFrame(
        {
            "Eastern Date Hour": rows["Interval Start"].dt.strftime(stamp),
            "Eastern Date Hour Time Zone": rows["Interval Start"].dt.strftime("%Z"),
            f"{node} Name": rows["Location"],
            f"{node} PTID": rows["Location"].map({"ELM": 1, "OAK": 2}),
            f"{market} {kind} LBMP": rows["LMP"],
            f"{market} {kind} Losses": rows["Loss"],
            f"{market} {kind} Congestion": -rows["Congestion"],
        }
    )


def web_service():
    records = [
        {
            "BeginDate": start.isoformat(timespec="milliseconds"),
            "Location": {"@LocId": {"ELM": "1", "OAK": "2"}[name], "@LocType": "HUB", "$": name},
            "LmpTotal": lmp,
            "EnergyComponent": energy,
            "CongestionComponent": congestion,
            "LossComponent": loss,
        }
        for start, name, _, lmp, energy, congestion, loss in gridstatus().to_numpy()
    ]
    return {"HourlyLmps": {"HourlyLmp": records}}


def save(folder, name, prices):
    (path := folder / "prices" / name).parent.mkdir(exist_ok=True)
    if name.endswith(".json"):
        path.write_text(json.dumps(prices))
    elif name.endswith(".parquet"):
        prices.to_parquet(path)
    elif name.endswith(".xlsx"):
        prices.to_excel(path, index=False, engine="xlsxwriter")
    else:
        prices.to_csv(path, index=False)
    return path


def loaded(folder, iso="nyiso", **options):
    return load_study(study_file(folder, RIGHT, "2024-11", iso), **options)


def refusal(folder, iso="nyiso"):
    with pytest.raises(InputError) as error:
        loaded(folder, iso)
    return str(error.value)


def in_excel(rows, column):
    return rows.assign(**{column: STARTS.repeat(2).tz_localize(None)})


@pytest.mark.parametrize(
    ("iso", "name", "prices"),
    [
        ("isone", "a.csv", lambda: gridstatus("UTC")),
        ("nyiso", "a.csv", lambda: gridstatus("Asia/Kolkata").sample(frac=1, random_state=1)),
        ("nyiso", "a.parquet", lambda: gridstatus("US/Pacific")),
        ("nyiso", "a.csv", lambda: custom_report("Gen")[::-1]),
        ("nyiso", "a.csv", lambda: custom_report(stamp="%m/%d/%y %H:%M")),
        ("nyiso", "a.xlsx", lambda: in_excel(custom_report(), "Eastern Date Hour")),
        ("isone", "a.json", web_service),
        ("isone", "a.xlsx", lambda: pd.json_normalize(web_service()["HourlyLmps"]["HourlyLmp"])),
    ],
)
def test_each_layout_gives_the_same_hours(tmp_path, iso, name, prices):
    save(tmp_path, name, prices())
    study = loaded(tmp_path, iso)
    hourly = study.run().inputs.congestion["OAK"]
    assert (hourly.sum(), hourly.idxmax()) == (EARNED["R"], STARTS[50])
    assert study.warnings == ()


def test_a_dataframe_of_prices_and_the_folder_that_it_leaves(tmp_path):
    run = loaded(tmp_path, tables={"day_ahead": gridstatus("UTC")}).run()
    assert figures(run, "valuation", "congestion_usd") == EARNED
    run.write(tmp_path / "out", tables_only=True)
    assert [str(check) for check in verify_run(tmp_path / "out") if not check.passed] == []


def test_times_that_a_workbook_left_without_a_zone_are_flagged(tmp_path):
    save(tmp_path, "a.xlsx", in_excel(gridstatus(), "Interval Start"))
    run = checked(tmp_path, RIGHT, "2024-11", "nyiso")
    assert figures(run, "valuation", "congestion_usd") == EARNED
    assert "a.xlsx: the times have no time zone, and are read on the Eastern" in warnings(run)


def test_excels_day_numbers_are_read_and_dates_in_either_order_are_flagged(tmp_path):
    rows = custom_report(stamp="%m/%d/%Y %H:%M")[:48]
    save(tmp_path, "a.csv", rows)
    assert (
        "a.csv: dates such as 11/01/2024 00:00 are read month first." in loaded(tmp_path).warnings
    )
    save(tmp_path, "a.csv", rows.assign(**{"Eastern Date Hour": 45_597 + rows.index // 2 / 24}))
    assert list(loaded(tmp_path).run().inputs.congestion.index) == list(STARTS[:24])


def test_a_file_of_names_joins_one_of_ids_and_zones_are_known(tmp_path):
    nodes = {61752: "WEST", 2: "OAK"}
    write_prices(tmp_path / "prices", "2024-11-01", "2024-11-01", lambda d, h, n: 0, "nyiso", nodes)
    save(tmp_path, "rest.csv", gridstatus()[48:].replace("ELM", "WEST"))
    run = checked(tmp_path, "R,H,A,2,all,2024-11,2024-11,1,0", "2024-11", "nyiso")
    assert figures(run, "valuation", "congestion_usd") == {"R": EARNED["R"] - 24}


@pytest.mark.parametrize(
    ("name", "prices", "said"),
    [
        ("a.csv", lambda: gridstatus().assign(Market="REAL_TIME_HOURLY"), "row 2, column Market"),
        ("a.csv", lambda: custom_report(market="TWI"), "has real-time or hour-ahead prices"),
        ("hourlylmp_rt_final.json", web_service, "has real-time prices, as 'rt' shows"),
        ("a.csv", lambda: custom_report(stamp="%Y/%m/%d %H:05"), "is not the start of an hour"),
        (
            "a.parquet",
            lambda: gridstatus().replace({"Congestion": {100: None}}),
            "a.parquet, row 103, column Congestion: a value is required",
        ),
        (
            "a.csv",
            lambda: gridstatus().eval("Congestion = -Congestion"),
            "a.csv, row 3, column Congestion: the sign is reversed",
        ),
        (
            "a.csv",
            lambda: gridstatus().replace({"Congestion": {100: -100}}),
            "a.csv, row 103, column Congestion: the sign is reversed",
        ),
        (
            "a.csv",
            lambda: gridstatus().query("Location == 'OAK'").eval("Congestion = -Congestion"),
            "the sign is reversed",
        ),
    ],
)
def test_other_markets_and_reversed_signs_are_refused(tmp_path, name, prices, said):
    save(tmp_path, name, prices())
    assert said in refusal(tmp_path, "isone" if name.endswith("json") else "nyiso")


@pytest.mark.parametrize("iso", ["isone", "nyiso"])
def test_a_daily_file_with_its_sign_reversed_is_refused(tmp_path, iso):
    write_prices(tmp_path / "prices", "2024-11-01", "2024-11-01", lambda d, h, n: 7 * (n == 3), iso)
    file = tmp_path / "prices/20241101.csv"
    before, after = (",30,7.00", ",30,-7.00") if iso == "isone" else (",-7.00", ",7.00")
    file.write_text(file.read_text().replace(before, after))
    assert "but in 24 hours the energy component agrees only with" in refusal(tmp_path, iso)


def test_a_file_that_agrees_with_neither_sign_is_flagged(tmp_path):
    save(tmp_path, "a.csv", gridstatus().assign(LMP=30))
    assert "does not agree in every hour. The sign assumed" in loaded(tmp_path).warnings[0]


def test_files_of_one_node_say_their_sign_or_test_each_other(tmp_path):
    rows = custom_report()
    rows.iloc[::2, [4, 6]] += [2, -2]  # so that ELM is congested too
    save(tmp_path, "oak.csv", rows[1::2])
    loaded(tmp_path).run().write(tmp_path / "out", tables_only=True)
    said = "The sign assumed is that of NYISO's custom report: price = energy + losses − congestion"
    assert said in open_run(tmp_path / "out").study.warnings[0]

    save(tmp_path, "elm.csv", rows[::2])
    assert loaded(tmp_path).warnings == ()
    rows["DAM Zonal Congestion"] *= -1
    save(tmp_path, "elm.csv", rows[::2])
    assert "prices/elm.csv: the sign of its congestion is reversed" in refusal(tmp_path)


def test_faulty_json_is_refused_with_its_place(tmp_path):
    file = save(tmp_path, "a.json", web_service())
    edit(file, '"CongestionComponent": 100.0', '"CongestionComponent": "n/a"')
    assert "a.json, row 102, column CongestionComponent: 'n/a'" in refusal(tmp_path, "isone")
    file.write_text(file.read_text()[:5000])
    assert "a.json, row 1: is not sound JSON, and may be cut short" in refusal(tmp_path, "isone")


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.json"])
def test_each_format_has_the_limit_on_rows(tmp_path, monkeypatch, name):
    save(tmp_path, name, web_service() if name == "a.json" else gridstatus())
    monkeypatch.setattr(limits, "MOST_ROWS", 1000)
    assert "rows; the limit is 1,000" in refusal(tmp_path, "isone")


def test_the_command_tells_the_iso_by_the_locations_or_asks(tmp_path):
    study_file(tmp_path, RIGHT)
    file = save(tmp_path, "a.parquet", gridstatus())
    command = "portfolio", tmp_path / "rights.csv", file, "--tables-only", "--out", tmp_path / "out"
    assert "--set iso=isone" in arr_here(*command).stderr
    assert arr_here(*command, "--set", "iso=nyiso").returncode == 0
    save(tmp_path, "a.parquet", gridstatus().assign(**{"Location Type": "LOAD ZONE"}))
    assert arr_here(*command).returncode == 0
    run = open_run(tmp_path / "out")
    assert (run.study.title, figures(run, "valuation", "congestion_usd")) == ("ISO-NE FTRs", EARNED)


def test_files_whose_nodes_cannot_show_their_sign_are_tested_against_others(tmp_path):
    rows = custom_report()[:48]
    twins = rows[1::2], rows[1::2].assign(**{"Zone Name": "ASH", "Zone PTID": 3})
    save(tmp_path, "a.csv", pd.concat(twins))
    assert "a.csv: no hour's nodes differ enough" in loaded(tmp_path).warnings[0]

    save(tmp_path, "b.csv", gridstatus()[:48].replace("OAK", "FIR"))
    assert loaded(tmp_path).warnings == ()
    for reversed_rows in (twins[0].copy(), pd.concat(twins)):
        reversed_rows["DAM Zonal Congestion"] *= -1
        save(tmp_path, "a.csv", reversed_rows)
        assert "prices/a.csv: the sign of its congestion is reversed" in refusal(tmp_path)


def test_files_with_no_ids_may_spell_a_node_otherwise(tmp_path):
    save(tmp_path, "a.csv", gridstatus()[:500])
    save(tmp_path, "b.csv", gridstatus()[400:].replace("OAK", "Oak").drop(columns="LMP"))
    run = checked(tmp_path, RIGHT, "2024-11", "nyiso")
    assert figures(run, "valuation", "congestion_usd") == EARNED


def test_a_generators_report_is_found_beside_another_sheet(tmp_path):
    rows = custom_report("Gen")[:4].rename(columns={"Gen Name": "Generator Name"})
    (tmp_path / "prices").mkdir()
    with pd.ExcelWriter(tmp_path / "prices/a.xlsx", engine="xlsxwriter") as book:
        pd.DataFrame({"Note": ["Illustrative"]}).to_excel(book, sheet_name="Notes")
        rows.to_excel(book, sheet_name="Report", index=False)
    assert loaded(tmp_path).run().inputs.congestion["OAK"].tolist() == [1, 1]
