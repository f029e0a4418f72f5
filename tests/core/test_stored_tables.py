import numpy as np
import pandas as pd
import pytest

from arr_core.app.run.stored_tables import write_tables

PLAIN = pd.DataFrame(
    {
        "text": ["a,b", 'say "x"', "two\nlines", None, "", " é ", "a\rb"],
        "mixed": [1, "1", 1.5, True, None, np.nan, "x"],
        "mw": [0.0, 1e-5, 1e16, np.nan, np.inf, 0.3, 123456.78901234],
        "count": range(7),
        "yes, or no": [True, False] * 3 + [True],
        "third_usd": 0.33333333,
        "nothing": None,
    }
)


def written(folder, table):
    write_tables({"t": table}, folder)
    return (folder / "tables" / "t.csv").read_bytes().decode()


@pytest.mark.parametrize("table", [PLAIN, PLAIN[:0], PLAIN[["text"]], PLAIN[["mw"]], PLAIN[[]]])
def test_a_table_is_written_as_pandas_writes_it(tmp_path, table):
    assert written(tmp_path, table) == table.to_csv(index=False, lineterminator="\n")


def test_whole_dollars_have_two_places_too(tmp_path):
    table = pd.DataFrame({"amount_usd": [1, -123_456_789_012], "mixed": [[1, 2], None]})
    assert written(tmp_path, table) == 'amount_usd,mixed\n1.00,"[1, 2]"\n-123456789012.00,\n'


def test_cents_have_two_places_and_no_text_is_a_formula(tmp_path):
    table = pd.DataFrame({"name": ["=1,2", "'-x", "a-b"], "amount_usd": [1.5, -0.0, np.nan]})
    assert written(tmp_path, table) == "name,amount_usd\n\"'=1,2\",1.50\n''-x,0.00\na-b,\n"
