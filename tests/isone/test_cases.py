"""The worked cases, whose expected values come from a separate brute-force program."""

import nbformat
import pytest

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
    study, quick, full = case / "study.yaml", tmp_path / "quick", tmp_path / "full"
    with without_pictures():
        result = arr_here("run", study, "--out", full)
    assert result.returncode == 0, result.stderr  # so every check passed, too
    assert arr_here("run", study, "--out", quick, "--tables-only").returncode == 0

    assert_matches_case(read_tables(full), case)
    assert table_bytes(full) == table_bytes(quick)
    assert (full / "tables.json").read_bytes() == (quick / "tables.json").read_bytes()
    executed = [nbformat.read(path, 4) for path in full.glob("notebooks/*.ipynb")]
    assert len(executed) == 11
    assert all(any(cell.get("outputs") for cell in notebook.cells) for notebook in executed)
    assert (full / "report.html").exists()
    assert not (quick / "report.html").exists()
    assert not (quick / "notebooks").exists()
