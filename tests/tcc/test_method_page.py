"""The method page's tariff table names functions and tests that exist."""

import re
from importlib import import_module

from tests.support import ROOT

SECTIONS = [
    *(f"{n}.0" for n in range(1, 8)),
    *(f"8.{n}" for n in range(1, 7)),
    *(f"9.{n}" for n in range(1, 10)),
    "Table 1",
]


def test_every_section_has_its_function_and_test_or_is_procedure():
    page = (ROOT / "docs" / "tcc.md").read_text(encoding="utf-8")
    table = page.split("## The tariff, section by section")[1].split("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in table.splitlines() if line.startswith("| ")][1:]
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests" / "tcc").glob("*.py"))
    assert [row[0].strip() for row in rows] == SECTIONS
    for _, _, functions, named in rows:
        assert "Procedure" in functions or "`test_" in named
        for module, function in re.findall(r"`([\w.]+)\.(\w+)`", functions):
            assert callable(getattr(import_module(f"arr_core.tcc.{module}"), function))
        assert all(f"def {name}(" in tests for name in re.findall(r"`(\w+)`", named))
