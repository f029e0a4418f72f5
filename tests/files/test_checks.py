"""A whole study's problems and doubts, and the limits of size."""

import io
import zipfile

import pytest

from arr_core import load_study
from arr_core.app.files import limits
from tests.files.sample import read, refusal
from tests.support import CASES, ROOT, edit


def test_every_problem_is_listed_at_once(base, problems):
    edit(base, "capacity_share: 0.95", "capacity_share: 95")
    edit(base.with_name("monthly_bids.csv"), "E,NEMA,200", "E,NEMO,2OO")
    edit(base.with_name("generators.csv"), "Unit C,C", "Unit A,C")
    base.with_name("upgrades.csv").rename(base.with_name("upgrade.csv"))
    assert problems(base) == [
        "study.yaml, line 28, key auctions.1.capacity_share: '95' should be less than or equal "
        "to 1 (for 95%, write 0.95)",
        "generators.csv, row 3, column generator: duplicate generator 'Unit A', also in row 2",
        "upgrades.csv: no such file (did you mean upgrade.csv?)",
        "monthly_bids.csv, row 3, column mw: '2OO' is not a number",
        "monthly_bids.csv, row 3, column sink: unknown location 'NEMO' (did you mean NEMA?)",
    ]


def test_the_study_file_takes_text_as_written(base):
    edit(base, "title: Five-bus month", "title:\u00a0NO\nfiling: {docket: 010}")
    edit(base, "capacity_share: 0.95", "capacity_share: 95%")
    settings = load_study(base)._loaded.settings
    assert (settings.title, settings.filing.docket) == ("NO", "010")
    assert settings.auctions[1].capacity_share == 0.95


def test_a_note_below_a_table_is_not_a_bus(base):
    edit(base.with_name("buses.csv"), "E,WEST,False,0\n", "E,WEST,False,0\nSource: planning\n")
    study = load_study(base)
    assert len(study.run().inputs.network.buses) == 5
    assert study.warnings == (
        "buses.csv: row 7 is taken for a note and is not used: 'Source: planning'.",
    )


def test_a_tag_runs_no_code(base):
    edit(base, "title: Five-bus month", "title: !!python/name:os.getcwd plain")
    assert load_study(base).title == "plain"


ALIASES = "a0: &a0 [x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)
TOO_MUCH = ": is nested more than 20 deep or has over 200,000 values"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1", "format: 2", ", line 1, key format: this is format 2; this version of arr"),
        ("market: isone", "market: iso-ne", ", line 2, key market: must be one of isone,"),
        ("month: 2004-07", "month: 2004-07\nmonth: 2004-08", ", line 5, key month: appears twice"),
        ("  buses:", "\tbuses:", ", line 6: is not valid YAML"),
        ("  generators:", "  generator:", ", line 12, key tables.generator: unknown key (did you"),
        ("buses.csv", "[a.csv, b.csv]", ", line 6, key network.buses: must be the name of one"),
        ("nema_zone:", "set: {a: 1}\nnema_zone:", ", line 10, key set: belongs in a file that has"),
        ("title:", ALIASES + "title:", TOO_MUCH),
        ("title:", "a: &a [*a]\ntitle:", TOO_MUCH),
        ("title:", f"a: {'[' * 5000}{']' * 5000}\ntitle:", ": is nested more than 20 deep"),
        ("title:", f"#{' ' * 2_000_000}\ntitle:", ": has 2,000,"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_study_file(base, problems, old, new, message):
    edit(base, old, new)
    [line] = problems(base)
    assert line.startswith(f"study.yaml{message}")


@pytest.mark.parametrize(
    ("table", "change", "warning"),
    [
        ("buses", {"scale": {"load_mw": 1000}}, "load_mw reaches 350,000 in row 3; is it in kW"),
        ("nema_contracts", {"scale": {"percent": 0.01}}, "percent is below 1 in every row; 0.05"),
        ("branches", {"scale": {"reactance_pu": 100}}, "reactance_pu is typically 2.89; is it in"),
        ("branches", {"set": {"tap": 345}}, "tap is 345 in row"),
        (
            "branches",
            {"set": {"emergency_mw": 360}},
            "the emergency rating is below the normal rating: E-A.",
        ),
        (
            "peak_loads",
            {"add": {"holder": "town", "zone": "EAST", "peak_mw": 1}},
            "'town' and 'Town' count as different in holder.",
        ),
    ],
)
def test_a_likely_slip_gets_a_warning(five_bus, table, change, warning):
    found, *others = five_bus.change([{"table": table, **change}]).warnings
    # A model in kW also disagrees with the peak loads.
    assert {t.split(":")[0] for t in others} == ({"peak_loads.csv"} if table == "buses" else set())
    assert found.startswith(f"{table}.csv: {warning}")


def test_load_multiplied_by_a_percentage_gets_a_warning(five_bus):
    warnings = five_bus.change([{"scale_load": 3}]).warnings
    assert warnings == ("Load is multiplied by 3; 3% more is 1.03.",)


@pytest.mark.parametrize(
    "path",
    sorted([*CASES.glob("*/study.yaml"), *ROOT.glob("parameters/*/study.yaml")]),
    ids=lambda path: path.parent.name,
)
def test_no_false_alarms(shipped, path):
    assert shipped(path).warnings == ()


TABLE = "bid,source,mw,price\n" + "".join(f"{n},A,1,1\n" for n in range(9))


@pytest.mark.parametrize(
    ("limit", "size", "message"),
    [
        ("MOST_FILE_BYTES", 92, "has 92 bytes; the limit is 91"),
        ("MOST_ROWS", 10, "spans 10 rows; the limit is 9"),
        ("MOST_COLUMNS", 4, "spans 4 columns; the limit is 3"),
        ("MOST_CELLS", 40, "spans 40 cells; the limit is 39"),
    ],
)
def test_a_table_may_reach_a_limit_but_not_pass_it(tmp_path, monkeypatch, limit, size, message):
    monkeypatch.setattr(limits, limit, size)
    assert len(read(tmp_path, TABLE)[0]) == 9
    monkeypatch.setattr(limits, limit, size - 1)
    assert refusal(tmp_path, TABLE) == f"bids.csv: {message}"


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 999_999)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 1_000_000)
    message = refusal(tmp_path, stream.getvalue(), "b.xlsx")
    assert message == "b.xlsx: unpacks to 1,000,000 bytes; the limit is 999,999"


def test_too_many_buses_and_a_folder_for_a_file(base, problems, monkeypatch):
    found = problems(base, overrides={"tables.upgrades": "expected"})
    assert found == ["expected: is a folder or a device, not a file"]
    monkeypatch.setattr(limits, "MOST_BUSES", 4)
    assert problems(base) == ["study.yaml, line 6, key network.buses: has more than 4 buses"]


def test_a_file_that_is_wrong_throughout_gives_a_count(tmp_path):
    table = "bid,source,mw,price\n" + "".join(f"{n},A,x,1\n" for n in range(250))
    lines = refusal(tmp_path, table).splitlines()
    assert (len(lines), lines[-1]) == (201, "bids.csv: has 50 more problems")
