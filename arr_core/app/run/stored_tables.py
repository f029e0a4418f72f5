"""Result tables on disk: UTF-8 CSV, or Parquet when long."""

import csv
import io
import json
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arr_core.engine.arrays import Floats

MOST_CSV_ROWS = 200_000
# Says which columns are text, so that a holder named 010 or NA is read back as written.
TYPES_FILE = "tables.json"
# A spreadsheet runs a cell that starts with = + - or @. An apostrophe in front keeps it text.
_FORMULA = r"'*[=+\-@\t\r]"
_CARE = r'[,"\r\n]|^' + _FORMULA
_KINDS = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    write_types({name: write_table(name, table, folder) for name, table in tables.items()}, folder)


def write_table(name: str, table: pd.DataFrame, folder: Path) -> dict[str, str]:
    """Gives the type of each column, which reading the table back needs."""
    (folder / "tables").mkdir(exist_ok=True)
    columns = {heading: _stored(column) for heading, column in table.items()}
    path = folder / "tables" / name
    if len(table) > MOST_CSV_ROWS:
        pd.DataFrame(columns, copy=False).to_parquet(f"{path}.parquet", index=False)
    else:
        text = _csv(columns) if columns else table.to_csv(index=False, lineterminator="\n")
        Path(f"{path}.csv").write_bytes(text.encode())
    return {heading: _KINDS.get(column.dtype.kind, "str") for heading, column in columns.items()}


def write_types(types: Mapping[str, Mapping[str, str]], folder: Path) -> None:
    write_json(types, folder / TYPES_FILE)


def _stored(column: pd.Series) -> pd.Series:
    if column.dtype == object and not (len(column) and isinstance(column.iloc[0], str)):
        column = column.infer_objects()
    return column.round(8) + 0.0 if column.dtype.kind == "f" else column


def _csv(columns: Mapping[str, pd.Series]) -> str:
    """As `DataFrame.to_csv` writes it, but several times quicker."""
    cells = (_cells(name, column).fill_null("") for name, column in columns.items())
    rows = pc.binary_join_element_wise(*cells, ",").to_numpy(zero_copy_only=False)
    lines = [",".join(map(_safe, columns)), *rows]
    return "\n".join([line or '""' for line in lines]) + "\n"


def _cells(name: str, column: pd.Series) -> pa.Array:
    if column.dtype.kind not in _KINDS:
        return _texts(column)
    values = pa.array(column, from_pandas=True)
    if name.endswith("_usd") and _whole_cents(column.to_numpy(float)):
        return values.cast(pa.float64()).cast(pa.decimal128(20, 2)).cast(pa.string())
    coded = values.dictionary_encode()
    distinct = coded.dictionary.to_numpy(zero_copy_only=False).tolist()
    return pa.array(list(map(str, distinct)), pa.string()).take(coded.indices)


def _whole_cents(usd: Floats) -> bool:
    return bool((np.isnan(usd) | (usd.round(2) == usd) & (np.abs(usd) < 1e15)).all())


def _texts(column: pd.Series) -> pa.Array:
    cells = column.to_numpy(object)
    try:
        # Many columns say the same in every row.
        if len(cells) and isinstance(cells[-1], str) and cells.tolist() == [cells[-1]] * len(cells):
            return pa.repeat(pa.scalar(_safe(cells[-1])), len(cells))
        texts = pa.array(cells, pa.string(), from_pandas=True)
    except (pa.ArrowException, TypeError):  # some cells are not text
        texts = pa.array(column.astype(object).map(str).where(column.notna()), pa.string())
    # Most tables have no text at all that needs care.
    if not pc.match_substring_regex(texts.unique(), _CARE).true_count:
        return texts
    coded = texts.dictionary_encode()
    safe = list(map(_safe, coded.dictionary.to_pylist()))
    return pa.array(safe, pa.string()).take(coded.indices)


def _safe(text: str) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([_kept_as_text(text), ""])
    return line.getvalue()[:-2]


def _kept_as_text(text: str) -> str:
    """For headings too: a sweep's variables are columns, and the user names them."""
    return f"'{text}" if re.match(_FORMULA, text) else text


def read_tables(folder: Path, only: str | None = None) -> dict[str, pd.DataFrame]:
    listed = json.loads((folder / TYPES_FILE).read_bytes())
    return {name: read_table(name, listed[name], folder) for name in listed if only in (None, name)}


def read_table(name: str, types: Mapping[str, str], folder: Path) -> pd.DataFrame:
    path = folder / "tables" / f"{Path(name).name}.parquet"
    if path.exists():
        return pd.read_parquet(path)[list(types)]
    headed = {_kept_as_text(column): kind for column, kind in types.items()}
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
    return table


def write_json(data: object, path: Path) -> None:
    text = json.dumps(data, indent=1, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")
