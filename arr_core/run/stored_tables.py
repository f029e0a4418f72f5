"""Result tables on disk: UTF-8 CSV, or Parquet when long."""

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

MOST_CSV_ROWS = 200_000
# Says which columns are text, so that a holder named 010 or NA is read back as written.
TYPES_FILE = "tables.json"
# A spreadsheet runs a cell that starts with = + - or @. An apostrophe in front keeps it text.
_FORMULA = r"'*[=+\-@\t\r]"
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
        for column, kind in types[name].items():
            if kind == "str":
                text = table[column].astype(object).where(table[column].notna(), "").astype(str)
                table[column] = text.mask(text.str.match(_FORMULA), "'" + text)
            elif column.endswith("_usd") and table[column].equals(table[column].round(2)):
                table[column] = table[column].map("{:.2f}".format, na_action="ignore")
        table.to_csv(folder / "tables" / f"{name}.csv", index=False, lineterminator="\n")
    write_json(types, folder / TYPES_FILE)


def read_tables(folder: Path, only: str | None = None) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, types in json.loads((folder / TYPES_FILE).read_bytes()).items():
        if only not in (None, name):
            continue
        path = folder / "tables" / f"{Path(name).name}.parquet"
        if path.exists():
            tables[name] = pd.read_parquet(path)[list(types)]
            continue
        table = pd.read_csv(
            path.with_suffix(".csv"),
            dtype=types,
            keep_default_na=False,
            na_values={column: [""] for column, kind in types.items() if kind == "float64"},
            float_precision="round_trip",
        )[list(types)]
        for column in (column for column, kind in types.items() if kind == "str" and len(table)):
            table[column] = table[column].str.replace(f"^'(?={_FORMULA})", "", regex=True)
        tables[name] = table
    return tables


def write_json(data: object, path: Path) -> None:
    text = json.dumps(data, indent=1, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")
