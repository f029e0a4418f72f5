"""DataFrames in place of files, and other things given in place of a study."""

import pandas as pd
import pytest

from arr_core import load_study, open_run
from tests.files.test_workbooks import HEAD, workbook


def frame(base, name):
    return pd.read_csv(base.with_name(f"{name}.csv"))


def test_frames_give_what_files_give_and_are_stored(base, tmp_path):
    files = {"peak_loads": "peak_loads", "branches": "branches"}
    files["auctions.monthly.bids"] = "monthly_bids"
    tables = {name: frame(base, file) for name, file in files.items()}
    tables["peak_loads"]["peak_mw"] += 1 / 7
    tables["peak_loads"].to_csv(base.with_name("peak_loads.csv"), index=False)
    expected = load_study(base).run().table("settlement")
    for file in files.values():
        base.with_name(f"{file}.csv").unlink()
    tables["branches"] = tables["branches"].set_index("branch")
    run = load_study(base, tables=tables).run()
    pd.testing.assert_frame_equal(run.table("settlement"), expected)
    run.write(tmp_path / "run", tables_only=True)
    stored = open_run(tmp_path / "run")
    assert "dataframes/auctions.monthly.bids.csv" in stored.study._loaded.files
    assert stored.checks()["passed"].all()
    pd.testing.assert_frame_equal(stored.study.run().table("settlement"), expected)


def test_one_frame_for_every_auction_and_a_table_that_the_study_lacks(base, five_bus):
    bids = pd.concat(frame(base, f"{n}_bids").assign(auction=n) for n in ("annual", "monthly"))
    loads = pd.DataFrame({"bus": ["B"], "load_mw": 351.0, "month": pd.Period("2004-07")})
    study = load_study(base, tables={"bids": bids, "loads": loads})
    for name, rows in five_bus.run().inputs.bids.items():
        assert study.run().inputs.bids[name].to_numpy().tolist() == rows.to_numpy().tolist()
    assert study._loaded.files["dataframes/loads.csv"] == b"bus,load_mw,month\nB,351.0,2004-07\n"


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "peak_loads",
            lambda rows: rows.assign(peak_mw=rows["peak_mw"].mask(rows.index == 1)),
            "dataframes/peak_loads.csv, row 3, column peak_mw: a value is required",
        ),
        ("peak_load", pd.DataFrame, "the study has no such table (did you mean peak_loads?)"),
        ("bids", pd.DataFrame, "say which is meant: auctions.annual.bids, auctions.monthly.bids"),
        ("peak_loads", dict, "tables['peak_loads']: must be a DataFrame, not dict"),
    ],
)
def test_a_bad_frame(base, problems, name, change, message):
    [line] = problems(base, tables={name: change(frame(base, "peak_loads"))})
    assert message in line


def test_what_is_not_a_study_names_the_next_step(tmp_path, problems):
    (tmp_path / "book.xlsx").write_bytes(workbook(HEAD))
    (tmp_path / "sweep.yaml").write_text("format: 1\ntitle: T\nstudy: study.yaml\n")
    assert "Give the .yaml file that names it" in problems(tmp_path / "book.xlsx")[0]
    assert "run it with `arr sweep sweep.yaml" in problems(tmp_path / "sweep.yaml")[0]
    assert problems(tmp_path / "july" / "study.yaml") == [
        f"study.yaml: no such file in {tmp_path / 'july'}, and no such folder"
    ]
