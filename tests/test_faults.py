"""Tiny studies in which two rules meet. Each `expected.yaml` has the arithmetic under `why`."""

import pytest
import yaml

from arr_core import InputError, load_study
from tests.support import ROOT

FAULTS = ROOT / "tests" / "faults"


@pytest.mark.parametrize("name", sorted(path.name for path in FAULTS.iterdir()))
def test_fault(name):
    expected = yaml.safe_load((FAULTS / name / "expected.yaml").read_bytes())
    try:
        run = load_study(FAULTS / name / "study.yaml").run()
        tables = run.tables
    except InputError as error:
        allowed = expected.get("may_refuse") or expected.get("must_flag")
        assert allowed and allowed in str(error), str(error)
        return
    if said := expected.get("warns") or expected.get("must_flag"):
        assert said in " ".join(tables["warnings"]["warning"])
    for figure in expected.get("figures", []):
        rows = tables[figure["table"]]
        for column, value in figure.get("where", {}).items():
            rows = rows[rows[column].astype(str) == str(value)]
        low = figure.get("is", figure.get("at_least", -float("inf")))
        high = figure.get("is", figure.get("at_most", float("inf")))
        assert low - 0.05 <= rows[figure["sum"]].sum() <= high + 0.05, expected["why"]
    checks = run.checks()
    assert checks["passed"].all(), checks[~checks["passed"]].to_string()
