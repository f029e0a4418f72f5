"""Grid files with defaults, apostrophes and values that are no numbers."""

import re

import numpy as np
import pandas as pd
import pytest

from arr_core import InputError, load_study
from arr_core.app.grids.grid_files import read_grid_file
from arr_core.app.grids.raw_text import split_fields
from tests.files.grids import MATPOWER, RAW, grid_study, grid_warnings, refusal, swap
from tests.files.test_grid_files import revision_35
from tests.support import ROOT, public

TWO_WINDINGS = RAW[RAW.index("2,20,0,") : RAW.index("1,10,30,")]
THREE_WINDINGS = RAW[RAW.index("1,10,30,") : RAW.index("0 / END OF TRANSFORMER")]


def read(text):
    return read_grid_file(text.encode(), "grid.raw")


def assert_same(first, second):
    first, second = read(first), read(second)
    for table in ("buses", "branches", "generators", "bus_regions"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table))
    assert first.warnings == second.warnings


@pytest.mark.parametrize(
    "name",
    ["'40' TOWER  '", "'1'' DROP '", "'JONES'   '", "'JONES''", "'A', B'", "'THE 'OLD' MILL'",
     "'O'HARE/2'", '"O\'HARE, 2"', "''TIS'"],
)  # fmt: skip
@pytest.mark.parametrize("separator", [",", " , ", "  "])
def test_apostrophes_in_a_name(name, separator):
    assert split_fields(separator.join(["2", name, "345.0", "4"]))[2:] == ["345.0", "4"]
    text = RAW.replace(",", separator)
    named = swap(swap(text, "'SOUTH'", name), f"'T1'{separator}1", f"{name}{separator}0")
    assert_same(named, swap(text, f"'T1'{separator}1", f"'T1'{separator}0"))


@pytest.mark.parametrize(
    ("old", "short", "full"),
    [
        ("'TERTIARY',13.8,1,2,2,1,1.0,0.0", "", "'a',0,1,1,1,1,1,0"),
        ("'TERTIARY',13.8,1,2,2,1,1.0,0.0", ",,,,7,,,", "'a',0,1,1,7,1,1,0"),
        ("20,'1',1,2,2,60.0,0,0,0,0,0,1", "20,,,,,60.0,,,,5", "20,'1',1,2,2,60.0,0,0,0,5,0,1"),
        ("20,'1',1,2,2,60.0,0,0,0,0,0,1", "20", "20,'1',1,2,2,0,0,0,0,0,0,1"),
        ("1,'G2',0,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,300", "1" + "," * 16,
         "1,'1',0,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,9999"),
        ("1,'G2',0,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,300,0,1,1.0", "1",
         "1,'1',0,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,9999"),
        ("10,20,'1',0.0,0.05,0.0,0,0,0,0,0,0,0,1", "10,20,,,0.05", None),
        ("10,20,'1',0.0,0.05,0.0,0,0,0,0,0,0,0,1", "10,20,' ',,0.05,,,,,,,,,,1", None),
        *((TWO_WINDINGS, f"2,20{first}\n,0.2\n{windings}\n", "2,20,0,'1',1,1\n0,0.2,100\n1\n1\n")
          for first in ("", ",,,2,2,,,,,,,1", ",0,'1',3")
          for windings in (",,\n,", "\n", " / default\n , ,")),
        (TWO_WINDINGS, "2,20,,,2\n,0.2\n,,,90\n,\n", "2,20,0,'1',2\n0,0.2\n345,0,0,90\n115\n"),
        (THREE_WINDINGS, "1,10,30,,,2\n,0.1,,,0.3,,,0.32\n\n,,,240\n\n",
         "1,10,30,'1',1,2\n0,0.1,100,0,0.3,100,0,0.32,100\n1\n1,0,0,240\n1\n"),
        ("0, 100.0, 33", ",, 33", None),
    ],
)  # fmt: skip
def test_a_blank_field_takes_its_default(old, short, full):
    assert_same(swap(RAW, old, short), swap(RAW, old, full or old))


@pytest.mark.parametrize(
    ("old", "short", "full"),
    [
        ("DEVICE DATA\n", "DEVICE DATA\n1,2,'S'\n", f"DEVICE DATA\n1,2,'S',1e-4{',0' * 12},1\n"),
        ("100,300,0,1,1.0", "100", "100,9999"),
        ("0.05,0.0,'line',0,0,0" + ",0" * 13 + ",1", "0.05", None),
    ],
)  # fmt: skip
def test_defaults_of_revision_35(old, short, full):
    text = revision_35(RAW)
    assert_same(swap(text, old, short), swap(text, old, full or old))


def test_empty_lines_between_records_are_not_defaults():
    *head, rest = RAW.split("\n", 3)
    assert_same("\n".join([*head, rest.replace("\n", "\n\n")]), RAW)


def test_a_transformer_that_lacks_a_line(tmp_path):
    message = refusal(tmp_path, raw=swap(RAW, "\n115.0,0\n", "\n"))
    assert message == "grid.raw, row 22: the transformer has 3 of its 4 lines"


@pytest.mark.parametrize(("nominal_kv", "ratio"), [(345, 362.25 / 345), (0, 1)])
def test_a_winding_in_kv_at_a_bus_with_no_base_kv(nominal_kv, ratio):
    grid = read(swap(swap(RAW, "'O'HARE',345.0", "'A',0"), "362.25,0", f"362.25,{nominal_kv}"))
    row = grid.branches.set_index("branch").loc["2-20-1"]
    assert row["reactance_pu"] * row["tap"] == pytest.approx(0.2 * 100 / 200 * ratio)
    assert "rows 24 are in kV, but their buses have no base kV" in grid.warnings[0]


@pytest.mark.parametrize(("status", "warned"), [(1, 1), (0, 0)])
def test_distributed_generation_is_not_taken_off_the_load(status, warned):
    text = swap(revision_35(RAW), "60.0,0,0,0,0,0,1", f"60.0,0,0,0,0,0,1,1,0,45,0,{status}")
    grid = read(text)
    assert grid.buses.set_index("bus").at["20", "load_mw"] == 60
    assert ["distributed generation" in warning for warning in grid.warnings] == [True] * warned


@pytest.mark.parametrize(
    ("name", "branches", "load_mw", "warning"),
    [
        ("pm_case3", 3, 110 + 110 + 95, "^$"),
        ("pm_parser_test_defaults", 1 + 3, 0, "read as revision 33.*TWO-TERMINAL DC.*FACTS"),
        ("psb_five_bus_nodeBreaker_rev35", 2 + 3, 171.3, "generator at bus 1: node 2 .* has no"),
    ],
)
def test_more_public_files(tmp_path, name, branches, load_mw, warning):
    study = grid_study(tmp_path, raw=public(f"data/psse/more/{name}.raw").read_bytes())
    network = study.run().inputs.network
    assert network.branches["in_service"].sum() == branches
    assert network.buses["load_mw"].sum() == pytest.approx(load_mw)
    assert re.search(warning, " ".join(grid_warnings(study)))


def test_like_warnings_are_counted_and_keep_their_cause():
    twin = swap(TWO_WINDINGS, "'1',2,2,1", "'2',2,7,1")
    [warning] = read(swap(RAW, TWO_WINDINGS, twin + swap(twin, "'2'", "'3'"))).warnings
    assert re.search("CZ.*7.*and 1 more like it", warning)


@pytest.mark.parametrize("ratings", ["NaN\t0", "80\tNaN", "nan\tnan"])
def test_a_rating_of_nan_opens_but_tests_no_rights(tmp_path, ratings):
    text = swap(MATPOWER, "\t80\t0", f"\t{ratings}")
    study = grid_study(tmp_path, m=text)
    assert "rating of NaN: 1-7-1" in study.warnings[0]
    with pytest.raises(InputError, match=r"grid\.m: .* rating of NaN: 1-7-1"):
        study.run().inputs.limits.exceeded(np.zeros(4))
    given = {"normal_mw": 80, "emergency_mw": 90}
    rated = study.change([{"table": "branches", "where": {"branch": "1-7-1"}, "set": given}])
    assert not len(rated.run().inputs.limits.exceeded(np.zeros(4)))
    assert grid_warnings(study.change([{"take_out": "1-7-1"}])) == ()
    assert "NaN" not in str(grid_study(tmp_path, m=text, mon="1 2 1").warnings)


def test_an_auction_is_not_held_on_a_rating_of_nan():
    study = load_study(ROOT / "tests/faults/file_matpower_nan_rating/study.yaml")
    with pytest.raises(InputError, match="rating of NaN: 1-3-1"):
        study.run().table("awards")


def test_a_status_of_nan_is_told(tmp_path):
    study = grid_study(tmp_path, m=swap(MATPOWER, "1.05\t0\t1", "1.05\t0\tNaN"))
    assert grid_warnings(study) == (
        "grid.m: row 1 of mpc.branch has NaN for its status, so it counts as open.",
    )
    assert study.run().inputs.network.branches.query("~in_service")["branch"].tolist() == ["2-7-1"]
