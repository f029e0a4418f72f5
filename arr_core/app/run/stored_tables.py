"""Result tables on disk: UTF-8 CSV, or Parquet when long."""

import csv
import io
import json
import re
from collections.abc import Collection, Iterable, Mapping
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
_NEEDS_QUOTING = r'[,"\r\n]|^' + _FORMULA
# The stored type for each of numpy's kinds. A column of any other kind is text.
_TYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}
# pandas takes longer to look up a type by its name than to read a short column.
_TYPES_BY_NAME = {"bool": np.bool_, "int64": np.int64, "float64": np.float64, "str": str}
# Enough for any MW or price, and few enough to leave out a solver's noise.
_DECIMALS = 8
# Before 3.1, pandas reads a float's last digit exactly only when asked. Since then it always does,
# and warns of the argument.
_PANDAS_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    """Write each table to the folder's tables/, and the types of their columns beside it."""
    write_types({name: write_table(name, table, folder) for name, table in tables.items()}, folder)


def write_table(name: str, table: pd.DataFrame, folder: Path) -> dict[str, str]:
    """Write one table, and return the type of each column, which `read_table` needs."""
    (folder / "tables").mkdir(exist_ok=True)
    columns = {heading: _as_stored(column) for heading, column in table.items()}
    path = folder / "tables" / name
    if len(table) > MOST_CSV_ROWS:
        pd.DataFrame(columns, copy=False).to_parquet(f"{path}.parquet", index=False)
    else:
        text = _csv_text(columns) if columns else table.to_csv(index=False, lineterminator="\n")
        Path(f"{path}.csv").write_bytes(text.encode())
    return {heading: _TYPES.get(column.dtype.kind, "str") for heading, column in columns.items()}


def write_types(types: Mapping[str, Mapping[str, str]], folder: Path) -> None:
    """Write the list of a folder's tables, with the type of each of their columns."""
    write_json(types, folder / TYPES_FILE)


def write_json(data: object, path: Path) -> None:
    """Write JSON with the same bytes on every system."""
    text = json.dumps(data, indent=1, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def read_tables(
    folder: Path, only: str | None = None, *, but: Collection[str] = ()
) -> dict[str, pd.DataFrame]:
    """Return a folder's tables by name: all `but` some, or the one that `only` names."""
    types = json.loads((folder / TYPES_FILE).read_bytes())
    names = [name for name in types if only in (None, name) and name not in but]
    return {name: read_table(name, types[name], folder) for name in names}


def alike_tables(one: Path, other: Path) -> set[str]:
    """Return the tables that two folders store with the same types and the same bytes."""
    types, other_types = (json.loads((folder / TYPES_FILE).read_bytes()) for folder in (one, other))
    return {
        name
        for name in types.keys() & other_types.keys()
        if list(types[name].items()) == list(other_types[name].items())
        and _file_of(name, one).suffix == _file_of(name, other).suffix
        and _file_of(name, one).read_bytes() == _file_of(name, other).read_bytes()
    }


def read_table(name: str, types: Mapping[str, str], folder: Path) -> pd.DataFrame:
    """Return one stored table, with the columns and types that `types` lists."""
    path = _file_of(name, folder)
    if path.suffix == ".parquet":
        return pd.read_parquet(path)[list(types)]
    content = path.read_bytes()
    if content == f"{_heading_line(types)}\n".encode():  # pandas is slowest on a file with no rows
        no_rows = {name: pd.Series([], dtype=_TYPES_BY_NAME[kind]) for name, kind in types.items()}
        return pd.DataFrame(no_rows)
    types_by_heading = {_kept_as_text(column): kind for column, kind in types.items()}
    floats = [heading for heading, kind in types_by_heading.items() if kind == "float64"]
    table = pd.read_csv(
        io.BytesIO(content),
        dtype={heading: _TYPES_BY_NAME[kind] for heading, kind in types_by_heading.items()},
        keep_default_na=False,
        na_values={heading: [""] for heading in floats},
        **_EXACT_FLOATS,
    )
    if list(table) != list(types_by_heading):
        table = table[list(types_by_heading)]
    table.columns = list(types)
    if len(table) and b"'" in content:
        for column, kind in types.items():
            if kind == "str":
                table[column] = table[column].str.replace(f"^'({_FORMULA})", r"\1", regex=True)
    return table


def _file_of(name: str, folder: Path) -> Path:
    # Only the last part of the name counts, so that tables.json cannot point outside the folder.
    parquet = folder / "tables" / f"{Path(name).name}.parquet"
    return parquet if parquet.exists() else parquet.with_suffix(".csv")


def _as_stored(column: pd.Series) -> pd.Series:
    """Return a column with its floats rounded, and with numbers held as objects made numbers."""
    if column.dtype == object and len(column) and not isinstance(column.array[0], str):
        column = column.infer_objects()
    if column.dtype.kind == "f":
        return column.round(_DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    return column


def _csv_text(columns: Mapping[str, pd.Series]) -> str:
    """Return the text that `DataFrame.to_csv` would write, several times more quickly."""
    lines = [_heading_line(columns)]
    if any(map(len, columns.values())):
        cells = [_cells(name, column) for name, column in columns.items()]
        rows = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        lines += rows.to_numpy(zero_copy_only=False).tolist()
    # A reader would skip a blank line, so a row of one empty cell is written as "".
    return "\n".join([line or '""' for line in lines]) + "\n"


def _heading_line(headings: Iterable[str]) -> str:
    return ",".join(map(_quoted, headings))


def _cells(name: str, column: pd.Series) -> pa.Array:
    """Return a column's cells as the CSV has them. Dollars in whole cents get two decimals."""
    if column.dtype.kind not in _TYPES:
        return _text_cells(column)
    values = pa.array(column, from_pandas=True)
    if name.endswith("_usd") and _are_whole_cents(column.to_numpy(float)):
        return values.cast(pa.float64()).cast(pa.decimal128(20, 2)).cast(pa.string())
    # Each distinct value is turned into text once.
    coded = values.dictionary_encode()
    distinct = coded.dictionary.to_numpy(zero_copy_only=False).tolist()
    return pa.array(list(map(str, distinct)), pa.string()).take(coded.indices)


def _are_whole_cents(usd: Floats) -> bool:
    is_in_cents = (usd.round(2) == usd) & (np.abs(usd) < 1e15)
    return bool((is_in_cents | np.isnan(usd)).all())


def _text_cells(column: pd.Series) -> pa.Array:
    cells = column.to_numpy(object)
    try:
        # Many columns say the same in every row.
        if len(cells) and isinstance(cells[-1], str) and cells.tolist() == [cells[-1]] * len(cells):
            return pa.repeat(pa.scalar(_quoted(cells[-1])), len(cells))
        texts = pa.array(cells, pa.string(), from_pandas=True)
    except (pa.ArrowException, TypeError):  # some cells are not text
        as_text = [
            None if is_blank else str(cell)
            for cell, is_blank in zip(cells, column.isna(), strict=True)
        ]
        texts = pa.array(as_text, pa.string())
    # Most tables have no text at all that needs quoting.
    if not pc.match_substring_regex(texts.unique(), _NEEDS_QUOTING).true_count:
        return texts
    coded = texts.dictionary_encode()
    quoted = list(map(_quoted, coded.dictionary.to_pylist()))
    return pa.array(quoted, pa.string()).take(coded.indices)


def _quoted(text: str) -> str:
    """Return a text as one cell of a CSV, in quotes if it needs them."""
    if not re.search(_NEEDS_QUOTING, text):
        return text
    line = io.StringIO()
    # With a second cell, since the csv module would quote an empty one that stood alone.
    csv.writer(line, lineterminator="\n").writerow([_kept_as_text(text), ""])
    return line.getvalue().removesuffix(",\n")


def _kept_as_text(text: str) -> str:
    """Return a text that no spreadsheet will run as a formula.

    Headings need this too: a sweep's variables are columns, and the user names them.
    """
    return f"'{text}" if re.match(_FORMULA, text) else text
