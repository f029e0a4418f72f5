"""`arr verify` computes a run again, so no cell can be altered, whatever the checksums say."""

import csv
import json
import random
import re
import shutil
from importlib.metadata import version

import pandas as pd
import pytest

from arr_core import load_study
from arr_core.app.run.loading import checksum
from arr_core.app.run.manifest import MANIFEST, files_in
from arr_core.app.run.verification import verify_run
from arr_core.app.verify.table_differences import differences
from tests.support import ROOT, arr_here, computed_once, edit


def reseal(folder, written_by=None):
    manifest = json.loads((folder / MANIFEST).read_bytes())
    sums = {n: checksum((folder / n).read_bytes()) for n in files_in(folder) if n != MANIFEST}
    manifest["inputs"] = {n: sha for n, sha in sums.items() if n.startswith("inputs/")}
    manifest["outputs"] = {n: sha for n, sha in sums.items() if not n.startswith("inputs/")}
    if written_by:
        manifest["versions"]["arr-workbook"] = written_by
    (folder / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")


def rewrite(path, change):
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    change(rows)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def warning_row(text):
    """A warning with no dollars, MW or months."""
    return [text, "", "", "", ""]


@computed_once()
def failed(folder, **options):
    return {c.name: c.detail for c in verify_run(folder, **options) if not c.passed}


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "run")


@pytest.mark.parametrize("market", ["isone", "nyiso_tcc", "nyiso_icap"])
@computed_once()
def test_one_cell_of_every_column_of_a_shipped_study_is_found(market, tmp_path):
    folder, chance, places = tmp_path / "run", random.Random(12), []
    load_study(ROOT / "parameters" / market / "study.yaml").run().write(folder, tables_only=True)
    for table, types in json.loads((folder / "tables.json").read_bytes()).items():

        def alter(rows, table=table, types=types):
            for at, (column, kind) in enumerate(types.items() if len(rows) > 1 else ()):
                row = chance.randrange(1, len(rows))
                old = rows[row][at]
                rows[row][at] = {
                    "float64": lambda old: repr(float(old or 0) + 0.01),
                    "int64": lambda old: str(int(old) + 1),
                    "bool": lambda old: str(old != "True"),
                    "str": lambda old: old + "x",
                }[kind](old)
                places.append(f"{table}, row {row + 1}, column {column}: stored")

        rewrite(folder / "tables" / f"{table}.csv", alter)
    reseal(folder)
    lines = failed(folder, most=None)["Computed again"].splitlines()[1:]
    assert len(places) > 100
    assert sorted(line.strip().split(": ")[0] + ": stored" for line in lines) == sorted(places)


@computed_once()
def test_a_failure_names_the_table_row_column_and_both_values(folder):
    table = pd.read_csv(folder / "tables" / "settlement.csv")
    holder = table["holder"][2]
    table.loc[2, "holder"] = "Stranger"
    table.to_csv(folder / "tables" / "settlement.csv", index=False)
    reseal(folder)
    result = arr_here("verify", folder)
    assert result.returncode == 1
    said = f"settlement, row 4, column holder: stored 'Stranger', computed '{holder}'"
    assert said in result.stdout


def test_a_lost_row_an_added_warning_and_an_added_column_are_each_found(folder):
    tables = folder / "tables"
    rewrite(tables / "arrs.csv", lambda rows: rows.pop(3))
    rewrite(tables / "warnings.csv", lambda rows: rows.append(warning_row("All is well.")))
    rewrite(tables / "settlement.csv", lambda rows: [row.append("1") for row in rows])
    reseal(folder)
    faults = failed(folder)
    assert "arrs, row 4: computed but not stored" in faults["Computed again"]
    assert "'All is well.'" in faults["Computed again"]
    assert "settlement.csv does not have the columns" in faults["Contents"]


def test_a_repeated_row_and_a_column_with_no_heading_are_each_found(folder):
    tables = folder / "tables"
    rewrite(tables / "arrs.csv", lambda rows: rows.append(rows[1]))
    rewrite(tables / "settlement.csv", lambda rows: [row.insert(0, "1") for row in rows[1:]])
    reseal(folder)
    faults = failed(folder)
    assert re.search(r"arrs, row \d+: stored but not computed", faults["Computed again"])
    assert "settlement.csv does not have the columns" in faults["Contents"]


def test_a_true_parquet_copy_does_not_cover_for_a_false_csv(folder):
    path = folder / "tables" / "settlement.csv"
    pd.read_csv(path).to_parquet(path.with_suffix(".parquet"))
    edit(path, "Town", "Stranger")
    reseal(folder)
    assert "is there as Parquet too" in failed(folder)["Contents"]


def test_the_manifest_and_the_study_are_those_of_the_folder(folder):
    edit(folder / MANIFEST, '"month": "2', '"month": "1')
    assert failed(folder) == {"Contents": "manifest.json has another month"}
    shutil.move(folder / "inputs" / "buses.csv", folder.parent)
    edit(folder / "inputs" / "study.yaml", "buses.csv", "../../buses.csv")
    reseal(folder)
    assert "buses.csv is read from outside the folder" in failed(folder)["Contents"]


@computed_once()
def test_another_versions_folder_names_both_and_lists_the_figures(folder):
    rewrite(
        folder / "tables" / "warnings.csv",
        lambda rows: rows.append(warning_row("Worded otherwise.")),
    )
    reseal(folder, written_by="0.1.9")
    checks = {check.name: check for check in verify_run(folder)}
    assert checks["Computed again"].passed
    assert checks["Warnings and notes"].result == "Not checked"
    assert "Worded otherwise." in checks["Warnings and notes"].detail
    table = pd.read_csv(folder / "tables" / "settlement.csv")
    table.loc[0, "amount_usd"] += 1
    table[::-1].to_csv(folder / "tables" / "settlement.csv", index=False)
    reseal(folder)
    head, first, *_ = failed(folder)["Computed again"].splitlines()
    assert f"written by version 0.1.9, computed again by {version('arr-workbook')}" in head
    assert f"settlement, row {len(table) + 1}, column amount_usd" in first


def test_the_tolerance_passes_a_last_digit_and_never_a_cent():
    computed = pd.DataFrame({"amount_usd": [1e9, 1e9, 5.0, 5.0, 5.0]})
    stored = computed.add([0.001, 0.01, 5e-7, 5e-6, float("nan")], axis=0)
    rows = [line.split(", ")[1] for line in differences("t", stored, computed)]
    assert rows == ["row 3", "row 5", "row 6"]
