"""A study written out as one Excel workbook and its study file, for an analyst to fill in."""

import io
import re
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from arr_core.app.files.key_types import InputFile, as_yaml_data
from arr_core.app.files.schema import REQUIRED, Column, Schema
from arr_core.app.files.sources import Files, split_sheet
from arr_core.app.files.tables import Reader, Table
from arr_core.app.files.yaml_file import Document
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import EARLIEST, LATEST

if TYPE_CHECKING:
    from xlsxwriter import Workbook

    from arr_core.app.run.loading import Loaded

_LONGEST_SHEET_NAME = 31
_MOST_SHEET_ROWS = 1_048_575
_FORMS = {"month": "A month, as 2004-07", "date": "A date, as 2004-07-31", "boolean": "Yes or no"}


def write_workbook_study(study: "Loaded", folder: Path, name: str = "study") -> Path:
    """Write `name.xlsx` and `name.yaml`, and return the latter. No file is overwritten.

    A grid file and its lists are copied as they are, and `changes` stay in the study file.
    """
    import xlsxwriter

    resolved = yaml.safe_load(next(iter(study.files.values())))
    settings = type(study.settings).model_validate(resolved)
    reader = Reader(folder, Document("", resolved))
    reader.files = Files(None, dict(study.files))
    reader.removed = settings.removed_auctions or ()
    reader.headings, reader.literal = settings.headings or {}, study.literal
    study.market.read(reader, settings)
    tables = {file: found for (file, _), found in reader.read_from_files.items()}
    stream = io.BytesIO()
    book = xlsxwriter.Workbook(stream, {"in_memory": True})
    book.set_properties({"title": settings.title, "created": datetime(2000, 1, 1)})
    sheets: dict[str, str] = {}
    contents: dict[str, bytes] = {}

    def place(file: InputFile) -> str:
        if file not in tables:
            contents[file] = study.files[file]
            return str(file)
        if file not in sheets:
            sheets[file] = _sheet_name(file, list(sheets.values()))
            _write_sheet(book, sheets[file], *tables[file], settings.illustrative)
        return f"{name}.xlsx#{sheets[file]}"

    keys = _only(
        as_yaml_data(settings, place), settings.model_dump(exclude_defaults=True, by_alias=True)
    )
    book.close()
    left_out = {"from_tariff", "headings", *settings.from_tariff}
    keys = {key: value for key, value in keys.items() if key not in left_out}
    contents[f"{name}.xlsx"] = stream.getvalue()
    contents[f"{name}.yaml"] = yaml.safe_dump(keys, sort_keys=False, allow_unicode=True).encode()
    paths = {folder / file: content for file, content in contents.items()}
    if taken := [path for path in paths if path.exists() and path.read_bytes() != paths[path]]:
        raise InputError(Problem(str(path), "already exists") for path in taken)
    for path, content in paths.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return folder / f"{name}.yaml"


def _only(keys: Any, chosen: Any) -> Any:
    """The keys that `chosen` has too, at every depth."""
    if isinstance(keys, dict):
        return {key: _only(value, chosen[key]) for key, value in keys.items() if key in chosen}
    return list(map(_only, keys, chosen)) if isinstance(keys, list) else keys


def _sheet_name(table: str, taken: list[str]) -> str:
    file, sheet = split_sheet(table)
    stem = re.sub(r"[\[\]:*?/\\']", "_", sheet or PurePosixPath(file).stem)
    name, copy = stem[:_LONGEST_SHEET_NAME], 1
    while name.casefold() in map(str.casefold, taken):
        copy += 1
        name = f"{stem[: _LONGEST_SHEET_NAME - 4]} {copy}"
    return name


def _write_sheet(
    book: "Workbook", name: str, table: Table, schema: Schema, illustrative: bool
) -> None:
    if len(table.rows) >= _MOST_SHEET_ROWS:
        raise InputError(Problem(table.file, "has more rows than a sheet can hold"))
    sheet, rows, top = book.add_worksheet(name), table.rows.sort_index(), int(illustrative)
    # As text, Excel leaves the name 010 and the month 2004-07 as they are typed.
    text, bold = book.add_format({"num_format": "@"}), book.add_format({"bold": True, "bottom": 1})
    if illustrative:
        sheet.write_string(0, 0, "Illustrative data. Replace the rows with your own.")
    sheet.freeze_panes(top + 1, 0)
    for at, column in enumerate(schema.merged.columns):
        numeric = column.kind in ("number", "integer")
        values = [_cell(v, column) for v in rows[column.name]] if column.name in table.given else []
        width = max([len(column.name), *(len(str(value)) for value in values)]) + 3
        sheet.set_column(at, at, min(width, 40), None if numeric else text)
        sheet.write_string(top, at, column.name, bold)
        sheet.write_comment(top, at, _note(column), {"x_scale": 2, "y_scale": 1.5})
        if choices := ("yes", "no") if column.kind == "boolean" else column.choices:
            rule = {"validate": "list", "source": list(choices)}
            sheet.data_validation(top + 1, at, _MOST_SHEET_ROWS, at, rule)
        for row, value in enumerate(values, top + 1):
            if value != "":
                (sheet.write_number if numeric else sheet.write_string)(row, at, value)


def _cell(value: object, column: Column) -> object:
    if column.kind == "boolean":
        return "yes" if value else "no"
    return (
        "" if pd.isna(value) or (value == column.default and value in (EARLIEST, LATEST)) else value
    )


def _note(column: Column) -> str:
    form = f"One of {', '.join(column.choices)}" if column.choices else _FORMS.get(column.kind)
    if column.default is REQUIRED:
        empty = "Required"
    else:
        default = _cell(column.default, column)
        empty = "May be empty" if default == "" else f"Empty means {default}"
    return ".\n".join(filter(None, (column.about.rstrip("."), form, empty))) + "."
