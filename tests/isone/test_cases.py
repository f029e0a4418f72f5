"""The worked cases, whose expected values come from a separate brute-force program."""

import pytest

from arr_core import load_study
from tests.support import CASES, arr, assert_matches_case, public, read_tables


@pytest.mark.parametrize("name", ["five_bus", "mesh", "published_prices", "new_england_250"])
def test_case(name, tmp_path):
    case = CASES / f"isone_{name}"
    case = case if case.exists() else public(f"cases/isone_{name}")
    load_study(case / "study.yaml").run().write(tmp_path / "run", tables_only=True)
    assert_matches_case(read_tables(tmp_path / "run"), case)


def test_notebooks_give_the_same_tables(tmp_path):
    study = CASES / "isone_published_prices" / "study.yaml"
    full, quick = tmp_path / "full", tmp_path / "quick"
    assert arr("run", study, "--out", full).returncode == 0
    assert arr("run", study, "--out", quick, "--tables-only").returncode == 0
    for table in (full / "tables").iterdir():
        assert table.read_bytes() == (quick / "tables" / table.name).read_bytes()
    assert len(list((full / "notebooks").glob("*.ipynb"))) == 11
    assert (full / "report.html").exists()
    assert not (quick / "report.html").exists()
    assert not (quick / "notebooks").exists()
