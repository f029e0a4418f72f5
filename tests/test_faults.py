"""Tiny studies in which two rules meet. Each `expected.yaml` has the arithmetic under `why`.

Where a fault may be either flagged or refused, its `outcome` says which we do, and its
`refusal` is the message.
"""

import pandas as pd
import pytest
import yaml

from arr_core import InputError, load_study
from tests.support import ROOT, arr_here, read_tables

FAULTS = ROOT / "tests" / "faults"


@pytest.mark.parametrize("name", sorted(path.name for path in FAULTS.iterdir()))
def test_fault(name, tmp_path):
    study = FAULTS / name / "study.yaml"
    expected = yaml.safe_load((FAULTS / name / "expected.yaml").read_bytes())
    flagged = expected.get("may_refuse") or expected.get("must_flag")
    if flagged and expected["outcome"] == "refused":
        with pytest.raises(InputError) as caught:
            dict(load_study(study).run().tables)
        assert flagged in str(caught.value)
        assert expected["refusal"] in str(caught.value)
        return
    if "flags" in expected:
        out = tmp_path / "out"
        result = arr_here("run", study, "--out", out, "--tables-only", *expected["flags"])
        assert result.returncode == 0, result.stderr
        assert arr_here("verify", out).returncode == 0
        assert_tables(read_tables(out), expected)
        return
    run = load_study(study).run()
    assert_tables(run.tables, expected)
    if "quote" in expected:
        quote = run.quote(**expected["quote"])
        assert {key: getattr(quote, key) for key in expected["quoted"]} == expected["quoted"]
        assert quote.table["price"].sum() == pytest.approx(quote.price)
    checks = run.checks()
    assert checks["passed"].all(), checks[~checks["passed"]].to_string()


def assert_tables(tables, expected):
    warnings = " ".join(tables["warnings"]["warning"])
    if said := expected.get("warns") or expected.get("must_flag"):
        assert said in warnings
    if "never_warns" in expected:
        assert expected["never_warns"] not in warnings
    summed_rows = 0
    for figure in expected.get("figures", []):
        rows = tables[figure["table"]]
        for column, value in figure.get("where", {}).items():
            rows = rows[rows[column].astype(str) == str(value)]
        low = figure.get("is", figure.get("at_least", -float("inf")))
        high = figure.get("is", figure.get("at_most", float("inf")))
        total = pd.to_numeric(rows[figure["sum"]]).sum()
        assert low - 0.05 <= total <= high + 0.05, expected["why"]
        summed_rows += len(rows)
    # A sum of no rows is 0 whatever the run did, so some figure must be of rows that are there.
    assert summed_rows or "figures" not in expected
