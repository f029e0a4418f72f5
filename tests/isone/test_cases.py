"""The worked cases, whose expected values come from a separate brute-force program."""

import pytest

from tests.support import CASES, arr, assert_matches_case, public, read_tables

NAMES = ["isone_five_bus", "isone_mesh", "isone_published_prices", "isone_new_england_250"]


@pytest.mark.parametrize("name", NAMES)
def test_case_through_notebooks_and_without(name, tmp_path):
    case = CASES / name if (CASES / name).exists() else public(f"cases/{name}")
    full, quick = tmp_path / "full", tmp_path / "quick"
    assert arr("run", case / "study.yaml", "--out", full).returncode == 0
    assert arr("run", case / "study.yaml", "--out", quick, "--tables-only").returncode == 0
    assert_matches_case(read_tables(full), case)
    for table in (full / "tables").iterdir():
        assert table.read_bytes() == (quick / "tables" / table.name).read_bytes()
    assert len(list((full / "notebooks").glob("*.ipynb"))) == 10
    assert (full / "report.html").exists()
    assert not (quick / "report.html").exists()
    assert not (quick / "notebooks").exists()
