"""Seeded: any table comes back as written, and any damage gives values or a message."""

import csv
import io
from contextlib import suppress
from decimal import Decimal

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arr_core import InputError, load_study
from arr_core.app.run.loading import load_files
from tests.files.grids import MATPOWER, RAW, grid_study
from tests.files.sample import read
from tests.support import CASES

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)
HEAD = ["bid", "source", "mw", "price"]
names = st.one_of(
    st.sampled_from(["NA", "010", "null", "TRUE", "1e3", "nan"]),
    st.text("abZé019 ,;|\"'-", min_size=1, max_size=8).filter(lambda text: text == text.strip()),
)
amounts = st.decimals(-(10**7), 10**7, places=3)
tables = st.lists(
    st.tuples(names, names, amounts.map(abs), amounts),
    min_size=1,
    max_size=6,
    unique_by=lambda r: r[0],
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def assert_read_as(rows, table):
    expected = sorted([bid, source, float(mw), float(price)] for bid, source, mw, price in table)
    assert sorted(rows[HEAD].to_numpy().tolist()) == expected


def spelt(number: Decimal, grouped, brackets, comma):
    text = f"{abs(number):{',' if grouped else ''}f}".rstrip("0").rstrip(".")
    text = text.translate(str.maketrans(",.", ".,")) if comma else text
    return text if number >= 0 else f"({text})" if brackets else f"-{text}"


@seeded
@given(
    tables,
    st.sampled_from([(",", False), (";", True), (";", False), ("\t", True), ("\t", False)]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.permutations(range(4)),
    st.tuples(st.booleans(), st.booleans()),
)
def test_text_is_read_right_or_called_ambiguous(folder, table, dialect, encoding, order, style):
    separator, comma = dialect
    rows = [HEAD, *([*row[:2], *(spelt(n, *style, comma) for n in row[2:])] for row in table)]
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows([row[at] for at in order] for row in rows)
    try:
        found, _ = read(folder, stream.getvalue().encode(encoding))
    except InputError as error:
        assert separator != ","
        assert all("could have a decimal mark" in problem.cause for problem in error.problems)
    else:
        assert_read_as(found, table)


@settings(seeded, max_examples=40)
@given(tables, st.sampled_from(["xlsx", "parquet"]))
def test_workbooks_and_parquet_come_back_as_written(folder, table, kind):
    frame = pd.DataFrame(table, columns=HEAD).astype({"mw": float, "price": float})
    stream = io.BytesIO()
    (frame.to_excel if kind == "xlsx" else frame.to_parquet)(stream, index=False)
    assert_read_as(read(folder, stream.getvalue(), f"bids.{kind}")[0], table)


damage = st.tuples(
    st.integers(0, 10**6),
    st.integers(0, 12),
    st.one_of(st.binary(max_size=3), st.text("\n,;:-[]{}'\"0 .x/&*", max_size=3).map(str.encode)),
)


def damaged(content, at, length, insert):
    at = at * 7919 % len(content)
    return content[:at] + insert + content[at + length :]


@seeded
@given(damage)
def test_no_row_is_dropped_without_a_word(folder, cut):
    head, body = b"bid,source,mw,price\n", b"".join(b"b%d,A,1,2\n" % n for n in range(5))
    body = damaged(body, *cut)
    with suppress(InputError):
        rows, _ = read(folder, head + body)
        assert len(rows) == sum(bool(line.strip(b', "\x1a')) for line in body.splitlines())


@pytest.fixture(scope="module")
def studies(folder):
    con = "CONTINGENCY a\nOPEN LINE FROM BUS 1 TO BUS 2 CKT 1\nEND\nSINGLE TIE FROM SYSTEM s\nEND\n"
    lists = {"con": con, "mon": "MONITOR LINES IN KV 345\nEND", "sub": "SYSTEM s\nAREA 1\nEND\nEND"}
    changes = [{"take_out": "A-D"}, {"table": "bids", "where": {"mw": 10}, "scale": {"price": 2}}]
    return [
        load_study(CASES / "isone_five_bus" / "study.yaml").change(changes)._loaded.files,
        grid_study(folder, raw=RAW, **lists)._loaded.files,
        grid_study(folder, m=MATPOWER)._loaded.files,
    ]


@settings(seeded, max_examples=200)
@given(st.data(), damage)
def test_a_damaged_study_loads_or_says_why(studies, data, cut):
    files = data.draw(st.sampled_from(studies))
    name = data.draw(st.sampled_from(list(files)))
    try:
        study = load_files(files | {name: damaged(files[name], *cut)})
    except InputError as error:
        assert error.problems
        assert all(problem.file and problem.cause for problem in error.problems)
    else:
        assert load_files(study.files).files == study.files
