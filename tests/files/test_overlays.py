"""Scenario files: how keys merge, where paths lead, and which line an error cites."""

import shutil

import pytest

from arr_core import InputError, load_study, notebook, open_run
from arr_core.app.files import limits, tariff
from arr_core.app.run.loading import load_files
from tests.support import ROOT, edit


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def test_keys_merge_and_auctions_go_by_name(base):
    text = """extends: study.yaml
network: {reference_bus: B}
tables: {upgrades: null}
auctions:
- {name: monthly, capacity_share: 0.8}
- {name: night, start: 2004-07, end: 2004-07, hours: off_peak, bids: annual_bids.csv}
set: {auctions.annual.capacity_share: 0.4}
"""
    settings = load_study(write(base.with_name("s.yaml"), text))._loaded.settings
    shares = [(auction.name, auction.capacity_share) for auction in settings.auctions]
    assert shares == [("annual", 0.4), ("monthly", 0.8), ("night", 1.0)]
    assert (settings.network.reference_bus, settings.network.buses) == ("B", "buses.csv")
    assert (settings.tables.upgrades, settings.tables.generators) == (None, "generators.csv")


def test_each_file_has_its_own_folder_and_changes_add_up(base):
    write(base.parent / "a" / "peak_loads.csv", "holder,zone,peak_mw\nTown,NEMA,10\n")
    first = "extends: ../study.yaml\ntables: {peak_loads: peak_loads.csv}\n"
    write(base.parent / "a" / "a.yaml", first + "changes: [{scale_load: 2}]")
    edit(base, "  excepted_transactions: excepted_transactions.csv\n", "")
    second = "extends: ../isone_five_bus/a/a.yaml\nchanges: [{scale_load: 1.5}]"
    path = write(base.parent.parent / "b" / "b.yaml", second)
    write(path.with_name("units.csv"), base.with_name("generators.csv").read_text())
    study = load_study(path, overrides={"tables.generators": "units.csv"})
    assert study.run().inputs.peak_loads["peak_mw"].tolist() == [10 * 2 * 1.5]
    assert {"buses.csv", "a/peak_loads.csv", "external/units.csv"} <= set(study._loaded.files)


def test_an_error_cites_the_file_that_set_the_key(base, problems):
    edit(base, "capacity_share: 0.95", "capacity_share: -1")
    text = "extends: ../study.yaml\nset:\n  auctions.annual: null\n  month: soon\ntitel: x\n"
    assert problems(write(base.parent / "s" / "s.yaml", text)) == [
        "s.yaml, line 4, key set.month: 'soon' is not a month; write it as 2004-07",
        "../study.yaml, line 28, key auctions.1.capacity_share: '-1' should be greater than 0",
        "s.yaml, line 5, key titel: unknown key (did you mean title?)",
        # Trader 2 bought that right in the auction that the scenario removes.
        "monthly_bids.csv, row 5, column mw: Trader 2 offers 10 MW from C to D in 'monthly' but "
        "can hold at most 0 MW for its term and hours",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("extends: s.yaml", "line 1, key extends: goes round in a loop: s.yaml → s.yaml"),
        (
            "extends: studi.yaml",
            "line 1, key extends: studi.yaml: no such file (did you mean study.yaml?)",
        ),
        ("extends: [a, b]", "line 1, key extends: must name one study file"),
        ("extends: study.yaml\nset: [a]", "line 2, key set: must hold dotted keys and values"),
        ("extends: study.yaml\nchanges: {take_out: A-D}", "line 2, key changes: must be a list"),
        (
            "extends: study.yaml\nset: {auctions.montly.end: 2004-08}",
            "line 2, key set.auctions.montly.end: no item is named 'montly' "
            "(did you mean monthly?)",
        ),
        (
            "extends: study.yaml\nauctions:\n- capacity_share: 1",
            "line 3, key auctions.0: needs a name of its own, to say what it changes or adds",
        ),
        (
            "extends: study.yaml\nauctions:\n- {name: montly, capacity_share: 1}",
            "line 3, key auctions.0.start: this key is required",
        ),
        (
            "extends: study.yaml\nformat: 2",
            "line 2, key format: this is format 2; this version of arr reads format 1",
        ),
    ],
)
def test_a_bad_overlay(base, problems, text, message):
    assert problems(write(base.with_name("s.yaml"), text))[0] == f"s.yaml, {message}"


def test_a_chain_may_be_only_so_long(base, problems):
    for link in range(1, limits.MOST_EXTENDS + 2):
        write(base.with_name(f"{link}.yaml"), f"extends: {link - 1 or 'study'}.yaml")
    assert load_study(base.with_name("20.yaml")).title == "Five-bus month"
    assert problems(base.with_name("21.yaml")) == [
        "1.yaml, line 1, key extends: more than 20 files extend one another"
    ]


def test_a_run_folder_and_a_worker_need_nothing_else(base, tmp_path):
    text = "extends: ../study.yaml\nchanges:\n- {table: branches, set: {normal_mw: null}}"
    study = load_study(write(base.parent / "s" / "s.yaml", text))
    study.run().write(tmp_path / "out", tables_only=True)
    shutil.rmtree(base.parent)
    again = open_run(tmp_path / "out").study
    assert again._loaded.files == study._loaded.files
    assert again.run().inputs.network.branches["normal_mw"].isna().all()
    worker = load_files(study._loaded.files, [{"scale_load": 2}])
    assert worker.inputs.network.branches["normal_mw"].isna().all()
    assert worker.inputs.network.buses["load_mw"].sum() == 2 * (350 + 300 + 250)
    with pytest.raises(InputError, match=r"other\.csv: is not among the study's files"):
        load_files(study._loaded.files, overrides={"tables.generators": "other.csv"})


def test_python_gives_the_same_study_as_a_file(base):
    text = "extends: study.yaml\nmonth: 2004-08\nnema_constrained: no\nchanges: [{take_out: A-D}]"
    study = load_study(base)
    changed = study.change(
        [{"take_out": "A-D"}], month="2004-08", overrides={"nema_constrained": False}
    )
    assert changed._loaded.files == load_study(write(base.with_name("s.yaml"), text))._loaded.files
    assert study.run().inputs.network.branches["in_service"].all()
    assert study.change()._loaded.files == study._loaded.files


def test_a_new_month_takes_that_months_tariff_values_unless_the_study_set_them(base, monkeypatch):
    real = tariff.tariff_values

    def dated(market, month):
        return real(market, month) | {"excepted_transaction_years": int(month[5:])}

    monkeypatch.setattr(tariff, "tariff_values", dated)
    study = load_study(base).change([{"scale_load": 1.1}])
    assert study._loaded.settings.excepted_transaction_years == 7
    assert study.change(month="2004-09")._loaded.settings.excepted_transaction_years == 9
    pinned = study.change(overrides={"excepted_transaction_years": 7})
    assert pinned.change(month="2004-09")._loaded.settings.excepted_transaction_years == 7


def test_notebooks_share_a_run_until_the_base_changes(base):
    path = write(base.parent / "s" / "s.yaml", "extends: ../study.yaml")
    run = notebook.start(path)
    assert notebook.start(path) is run
    edit(base.with_name("buses.csv"), "350", "351")
    assert notebook.start(path) is not run


@pytest.fixture(scope="module")
def new_england(shipped):
    return shipped(ROOT / "parameters/isone/study.yaml").run()


@pytest.mark.parametrize(
    ("name", "table"),
    [("line_out", "prices"), ("contract_ended", "arr_sinks"), ("load_up", "arr_sinks")],
)
def test_each_shipped_scenario_moves_the_allocation(shipped, new_england, name, table):
    scenario = shipped(ROOT / f"parameters/isone/scenarios/{name}.yaml").run()
    assert not scenario.table(table).equals(new_england.table(table))
