"""The worked cases, whose expected values come from a separate brute-force program."""

import pytest

from arr_core import load_study
from arr_core.app.run import stored_tables
from arr_core.app.run.documents import full_report, own_cells
from arr_core.app.run.steps import with_tables
from tests.support import (
    CASES,
    arr_here,
    assert_matches_case,
    public,
    read_tables,
    without_pictures,
)


def table_bytes(folder):
    return {table.name: table.read_bytes() for table in (folder / "tables").iterdir()}


@pytest.mark.parametrize("name", ["five_bus", "mesh", "published_prices", "new_england_250"])
def test_case_through_notebooks_and_without(name, tmp_path):
    case = CASES / f"isone_{name}"
    case = case if case.exists() else public(f"cases/isone_{name}")
    run, quick, full = load_study(case / "study.yaml").run(), tmp_path / "quick", tmp_path / "full"
    run.write(quick, tables_only=True)

    # What a full run does, short of drawing the charts and writing the documents.
    stored = with_tables(run, stored_tables.read_tables(quick))
    assert stored.checks()["passed"].all()
    cells = own_cells(stored)
    assert len({cell.notebook for cell in cells if cell.shown}) == 11
    assert full_report(stored, cells).chapters

    run.write(full, tables_only=True)
    assert_matches_case(read_tables(full), case)
    assert table_bytes(full) == table_bytes(quick)


def test_the_command_gives_the_same_tables_with_notebooks(tmp_path):
    study = CASES / "isone_published_prices" / "study.yaml"
    full, quick = tmp_path / "full", tmp_path / "quick"
    with without_pictures():
        assert arr_here("run", study, "--out", full).returncode == 0
    assert arr_here("run", study, "--out", quick, "--tables-only").returncode == 0
    assert table_bytes(full) == table_bytes(quick)
    assert len(list((full / "notebooks").glob("*.ipynb"))) == 11
    assert (full / "report.html").exists()
    assert not (quick / "report.html").exists()
    assert not (quick / "notebooks").exists()
