"""Small files that decode to gigabytes are refused by name, under a cap of 2 GB."""

import io
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
import xlwt

from tests.files.test_workbook_forms import rewritten
from tests.files.test_workbooks import HEAD, workbook
from tests.support import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")

LONG = "x" * 32_000
TEXT = "its cells hold more than the limit of 250,000,000 characters"
SCRIPT = """
import json, resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
from arr_core.engine.errors import InputError
from arr_core.app.files.sheets import read_sheet
from arr_core.app.files.yaml_file import read_document
said = {}
for path in Path(sys.argv[1]).iterdir():
    try:
        if path.suffix == ".yaml":
            read_document(path)
        else:
            read_sheet(path.read_bytes(), path.name, ["bid", "mw"])
    except InputError as error:
        said[path.name] = str(error)
print(json.dumps(said))
"""


def in_sheet(xml):
    return rewritten(workbook(HEAD), lambda old: old.replace("</sheetData>", f"{xml}</sheetData>"))


def shared_string():
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        book.add_worksheet().write_row(0, 0, [LONG, *HEAD])
    rows = ("<row>" + '<c t="s"><v>0</v></c>' * 4 + "</row>") * 50_000
    return rewritten(stream.getvalue(), lambda x: x.replace("</sheetData>", rows + "</sheetData>"))


def old_shared_string():
    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("bids")
    for cell in range(80_000):
        sheet.write(*divmod(cell, 200), LONG)
    book.save(stream)
    return stream.getvalue()


def parquet(column, **options):
    stream = io.BytesIO()
    pq.write_table(pa.table({"bid": column}), stream, store_schema=False, **options)
    return stream.getvalue()


def repeated(count):
    return pa.DictionaryArray.from_arrays(np.zeros(count, "int32"), [LONG])


def delta():
    column = pa.chunked_array([pa.array([LONG] * 1000)] * 70)
    return parquet(column, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY")


def archive(part):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as made:
        made.writestr(part, "")
    return stream.getvalue()


def merge_keys():
    lines = (f"a{n}: &a{n} {{{', '.join([f'<<: *a{n - 1}'] * 9)}}}\n" for n in range(1, 15))
    return ("a0: &a0 {x: 1}\n" + "".join(lines)).encode()


FILES = {
    "shared.xlsx": (shared_string, TEXT),
    "shared.xls": (old_shared_string, TEXT),
    "corner.xlsx": (
        lambda: in_sheet('<row r="1048576"><c r = "XFD1048576"><v>1</v></c></row>'),
        "spans 16,384 columns; the limit is 1,000. It reaches the cell XFD1048576",
    ),
    "long.xlsx": (lambda: in_sheet(f"<row><c><v>{LONG * 200}</v></c></row>"), "has a cell of more"),
    "deep.xlsx": (lambda: in_sheet("<a>" * 1_000_000), "is damaged"),
    "entities.xlsx": (
        lambda: rewritten(workbook(HEAD), lambda x: '<!DOCTYPE a [<!ENTITY b "c">]>' + x),
        "is damaged",
    ),
    "book.xlsb": (lambda: archive("xl/workbook.bin"), "is an .xlsb or .ods workbook; save it as"),
    "book.ods": (lambda: archive("content.xml"), "is an .xlsb or .ods workbook; save it as"),
    "dictionary.parquet": (lambda: parquet(repeated(100_000)), TEXT),
    "delta.parquet": (delta, TEXT),
    "ragged.csv": (lambda: b"bid,mw" + b"," * 998 + b"\na,1" * 400_000, "spans 400,001,000 cells"),
    "merges.yaml": (merge_keys, "is nested more than 20 deep or has over 200,000 values"),
    "aliases.yaml": (lambda: f"a: &a {LONG}\nb: [{'*a,' * 999}]".encode(), "has over 20,000,000"),
}


def test_each_is_refused_by_name(tmp_path):
    for name, (build, _) in FILES.items():
        assert (tmp_path / name).write_bytes(build()) < 2_000_000, name
    # Thread pools reserve address space by the core, which the cap would count.
    one = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MALLOC_ARENA_MAX"], "1")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, tmp_path],
        cwd=ROOT,
        env=os.environ | one,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    said = json.loads(done.stdout)
    for name, (_, cause) in FILES.items():
        assert said.get(name, "").startswith(f"{name}: {cause}"), name
