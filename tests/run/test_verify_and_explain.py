import shutil
from importlib.metadata import version

import pandas as pd
import pytest

from arr_core import InputError, Run, load_study, open_run
from arr_core.app.run.manifest import changed_files
from arr_core.app.run.steps import checks_of
from arr_core.app.run.stored_tables import read_tables
from arr_core.app.run.verification import verify_run
from arr_core.engine.money import to_cents
from tests.run.test_recomputing import reseal
from tests.support import CASES, arr_here, computed_and_checked_once, computed_once, edit


def altered(stored, folder, *changes):
    """A copy in which cells change by some amount, with its checksums made good."""
    shutil.copytree(stored, folder)
    for table, where, column, amount in changes:
        path = folder / "tables" / f"{table}.csv"
        rows = pd.read_csv(path)
        rows.loc[rows.query(where).index[0], column] += amount
        rows.to_csv(path, index=False)
    reseal(folder)
    return folder


@pytest.fixture(scope="module")
def study(stored):
    return open_run(stored).study


@computed_once()
def failures(folder):
    return {check.name for check in verify_run(folder) if not check.passed}


def verdicts(folder):
    """What `arr verify` prints, its verdict on each check, and the verdicts due to a sound run."""
    result = arr_here("verify", folder)
    assert result.returncode == 0
    said = dict(line.partition(":")[0].split("  ")[::-1] for line in result.stdout.splitlines())
    due = dict.fromkeys(["Checksums", "Contents", "Computed again", "Documents"], "PASS")
    for check in open_run(folder).checks().itertuples():
        due[check.check] = "PASS" if check.checked else "NOT CHECKED"
    return result.stdout, said, due


def test_a_good_run_passes_every_line(brief):
    _, said, due = verdicts(brief)
    assert said == due


@computed_and_checked_once()
def test_documents_that_are_not_there_do_not_pass(stored):
    printed, said, due = verdicts(stored)
    assert said == due | {"Documents": "NOT CHECKED"}
    assert "NOT CHECKED  Documents: the folder has none" in printed


def test_the_version_is_printed():
    result = arr_here("--version")
    assert (result.returncode, result.stdout) == (0, f"arr {version('arr-workbook')}\n")


@pytest.mark.parametrize(
    ("change", "caught_by"),
    [
        (("awards", "bid == 'A4'", "awarded_mw", 1), "Auction feasibility"),
        (("awards", "bid == 'A3'", "awarded_mw", -1), "Auction optimality"),
        (("awards", "bid == 'A1'", "price", 0.01), "Auction prices"),
        (("prices", "location == 'B'", "price", 0.01), "Auction prices"),
        (("constraints", "shadow_price > 0", "shadow_price", 5), "Auction optimality"),
        (("arrs", "source == 'A'", "stage1_mw", 0.01), "Stage 1 formula"),
        (("arrs", "source == 'A'", "stage2_mw", -0.01), "Stage 2 cuts"),
        (("cuts", "stage == 2", "fraction", 0.001), "Stage 2 cuts"),
        (("arrs", "kind == 'nema_contract'", "final_mw", -1), "Stage 3 contracts and cuts"),
        (("arrs", "source == 'A' and sink == 'C'", "final_mw", 1), "Stage 4 formula and cuts"),
        (("upgrade_awards", "award_usd > 0", "award_usd", 0.01), "Upgrade awards"),
        (("settlement", "amount_usd > 0", "amount_usd", 0.01), "Balance of money"),
    ],
)
def test_an_alteration_is_caught_despite_good_checksums(stored, study, tmp_path, change, caught_by):
    folder = altered(stored, tmp_path / "run", change)
    assert not changed_files(folder)
    checks = checks_of(Run(study, read_tables(folder)))
    assert caught_by in {check.name for check in checks if not check.passed}


def test_one_cent_moved_between_holders_in_every_table_is_caught(stored, tmp_path):
    changes = [
        (table, f"holder == '{holder}' and kind == 'load_share'", "amount_usd", cent)
        for table in ("settlement", "distribution")
        for holder, cent in (("Town", 0.01), ("East LSE 1", -0.01))
    ]
    failed = failures(altered(stored, tmp_path / "run", *changes))
    assert failed >= {"Distribution", "Computed again"}
    assert "Checksums" not in failed


@pytest.mark.usefixtures("notebooks_run_once")
def test_a_changed_or_missing_file_fails_without_a_traceback(brief, tmp_path):
    folder = shutil.copytree(brief, tmp_path / "run")
    edit(folder / "report.html", "Summary", "Summery")
    assert failures(folder) == {"Checksums", "Documents"}
    min(folder.glob("tables/*.csv")).unlink()
    result = arr_here("verify", folder)
    assert (result.returncode, result.stderr) == (1, "")
    assert result.stdout.count("FAIL") == 2


@pytest.mark.parametrize("case", ["isone_five_bus", "isone_mesh", "isone_published_prices"])
def test_the_steps_add_up_to_each_holders_amount(case, tmp_path):
    load_study(CASES / case / "study.yaml").run().write(tmp_path / "run", tables_only=True)
    run = open_run(tmp_path / "run")
    paid = run.table("settlement").groupby("holder")["amount_usd"].sum()
    bills = run.table("awards").groupby("bidder")["amount_usd"].sum()
    for holder in run.holders:
        tables = [exhibit.table for exhibit in run.explain(holder)]
        steps = pd.concat([table for table in tables if "step" in table] or [tables[-1]])
        due = paid[holder] if holder in paid else bills[holder]
        assert to_cents(steps["amount_usd"]).sum() == to_cents(due)
        if holder in paid:
            assert steps["section"].str.startswith("III.C.").all()
            assert (steps["amount_usd"][steps["step"].str.startswith("Rounding")].abs() < 0.1).all()


def test_explain_names_the_constraint_and_suggests_a_holder(stored):
    result = arr_here("explain", stored, "--holder", "Town")
    assert "NEMA Contract ARRs" in result.stdout
    assert "for A-D" in result.stdout
    with pytest.raises(InputError, match=r"^holder: no holder is named 'Twon' \(did you mean Town"):
        open_run(stored).explain("Twon")
    misspelt = arr_here("explain", stored, "--holder", "Twon")
    assert misspelt.returncode == 2
    assert misspelt.stderr.startswith("error: --holder: no holder is named 'Twon'")
