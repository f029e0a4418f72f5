"""Result tables on disk: UTF-8 CSV, or Parquet when long."""

import csv
import io
import json
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from arr_core.arrays import text_as_objects

MOST_CSV_ROWS = 200_000
# Says which columns are text, so that a holder named 010 or NA is read back as written.
TYPES_FILE = "tables.json"
# A spreadsheet runs a cell that starts with = + - or @. An apostrophe in front keeps it text.
_FORMULA = r"'*[=+\-@\t\r]"
_CARE = re.compile(r'[,"\r\n]|\x00' + _FORMULA)
_KINDS = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    (folder / "tables").mkdir()
    types = {}
    for name, given in tables.items():
        table = given.infer_objects()
        types[name] = {column: _KINDS.get(table[column].dtype.kind, "str") for column in table}
        for column, kind in types[name].items():
            if kind == "float64":
                table[column] = table[column].round(8) + 0.0
        if len(table) > MOST_CSV_ROWS:
            table.to_parquet(folder / "tables" / f"{name}.parquet", index=False)
            continue
        (folder / "tables" / f"{name}.csv").write_bytes(_csv(table, types[name]).encode())
    write_json(types, folder / TYPES_FILE)


def _csv(table: pd.DataFrame, kinds: dict[str, str]) -> str:
    """As `DataFrame.to_csv` writes it, but each distinct value is put into words only once."""
    if len(kinds) == 0:
        return table.to_csv(index=False, lineterminator="\n")
    columns = [
        [_quoted(_heading(name)), *_cells(table[name], kind)] for name, kind in kinds.items()
    ]
    lines = map(",".join, zip(*columns, strict=True))
    return "\n".join([line or '""' for line in lines]) + "\n"


def _cells(column: pd.Series, kind: str) -> list[str]:
    if kind == "str" and pd.api.types.infer_dtype(column) != "string":
        column = column.astype(object).where(column.notna(), "").astype(str)
    codes, distinct = pd.factorize(column)
    values = distinct.tolist()
    if kind == "str":
        # Most tables have no text at all that needs care.
        if _CARE.search("\0" + "\0".join(values)):
            values = [_quoted("'" * bool(re.match(_FORMULA, text)) + text) for text in values]
    elif str(column.name).endswith("_usd") and column.equals(column.round(2)):
        values = list(map("{:.2f}".format, values))
    else:
        values = list(map(str, values))
    # A missing value has the code −1.
    return np.array([*values, ""], dtype=object)[codes].tolist()


def _quoted(text: str) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([text, ""])
    return line.getvalue()[:-2]


def _heading(column: str) -> str:
    """A sweep's variables are columns, and the user names them."""
    return f"'{column}" if re.match(_FORMULA, column) else column


@text_as_objects()
def read_tables(folder: Path, only: str | None = None) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, types in json.loads((folder / TYPES_FILE).read_bytes()).items():
        if only not in (None, name):
            continue
        path = folder / "tables" / f"{Path(name).name}.parquet"
        if path.exists():
            tables[name] = pd.read_parquet(path)[list(types)]
            continue
        headed = {_heading(column): kind for column, kind in types.items()}
        content = path.with_suffix(".csv").read_bytes()
        table = pd.read_csv(
            io.BytesIO(content),
            dtype=headed,
            keep_default_na=False,
            na_values={column: [""] for column, kind in headed.items() if kind == "float64"},
            float_precision="round_trip",
        )[list(headed)].set_axis(list(types), axis=1)
        escaped = len(table) and b"'" in content
        for column in (column for column, kind in types.items() if kind == "str" and escaped):
            table[column] = table[column].str.replace(f"^'(?={_FORMULA})", "", regex=True)
        tables[name] = table
    return tables


def write_json(data: object, path: Path) -> None:
    text = json.dumps(data, indent=1, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")
