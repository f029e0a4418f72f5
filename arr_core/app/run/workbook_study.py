"""A study written out as one Excel workbook and its study file, for an analyst to fill in."""

import io
import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from arr_core.app.files.key_types import InputFile, as_yaml_data
from arr_core.app.files.schema import REQUIRED, Column, Schema
from arr_core.app.files.settings import Settings
from arr_core.app.files.sources import Files, split_sheet
from arr_core.app.files.tables import Reader, Table
from arr_core.app.files.yaml_file import Document
from arr_core.app.run.handover import write_files
from arr_core.app.run.loading import STUDY_FILE, Loaded
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import EARLIEST, LATEST

if TYPE_CHECKING:
    from xlsxwriter import Workbook

_LONGEST_SHEET_NAME = 31
_MOST_SHEET_ROWS = 1_048_575
_FORMS = {"month": "A month, as 2004-07", "date": "A date, as 2004-07-31", "boolean": "Yes or no"}


def write_workbook_study(study: Loaded, folder: Path, name: str = "study") -> Path:
    """Write `name.xlsx` and `name.yaml`, and return the latter. No file is overwritten.

    A grid file and its lists are copied as they are, and `changes` stay in the study file.
    """
    import xlsxwriter

    stored_keys = yaml.safe_load(study.files[STUDY_FILE])
    settings = type(study.settings).model_validate(stored_keys)
    tables = _tables_by_file(study, settings, Document("", stored_keys), folder)
    stream = io.BytesIO()
    book = xlsxwriter.Workbook(stream, {"in_memory": True})
    book.set_properties({"title": settings.title, "created": datetime(2000, 1, 1)})
    sheets: dict[str, str] = {}
    contents: dict[str, bytes] = {}

    def place(file: InputFile) -> str:
        """Put a file in the workbook, or copy it, and return its name in the new study."""
        if file not in tables:
            contents[file] = study.files[file]
            return str(file)
        if file not in sheets:
            sheets[file] = _sheet_name(file, list(sheets.values()))
            table, schema = tables[file]
            _write_sheet(book, sheets[file], table, schema, settings.illustrative)
        return f"{name}.xlsx#{sheets[file]}"

    every_key = as_yaml_data(settings, place)
    book.close()
    not_at_default = settings.model_dump(exclude_defaults=True, by_alias=True)
    keys = _only(every_key, not_at_default)
    # The tariff gives its values again, and the sheets have the usual headings.
    left_out = {"from_tariff", "headings", *settings.from_tariff}
    keys = {key: value for key, value in keys.items() if key not in left_out}
    contents[f"{name}.xlsx"] = stream.getvalue()
    contents[f"{name}.yaml"] = yaml.safe_dump(keys, sort_keys=False, allow_unicode=True).encode()
    _refuse_to_overwrite(contents, folder)
    write_files(contents, folder)
    return folder / f"{name}.yaml"


def _tables_by_file(
    study: Loaded, settings: Settings, document: Document, folder: Path
) -> dict[str, tuple[Table, Schema]]:
    """Read the study's tables again without its changes, and return them by file name."""
    reader = Reader(folder, document)
    reader.files = Files(None, dict(study.files))
    reader.removed = settings.removed_auctions or ()
    reader.headings = settings.headings or {}
    reader.literal = study.literal
    study.market.read(reader, settings)
    return {file: table for (file, _), table in reader.read_from_files.items()}


def _refuse_to_overwrite(contents: Mapping[str, bytes], folder: Path) -> None:
    problems = []
    for name, content in contents.items():
        path = folder / name
        if path.exists() and path.read_bytes() != content:
            problems.append(Problem(str(path), "already exists"))
    if problems:
        raise InputError(problems)


def _only(keys: Any, chosen: Any) -> Any:
    """Return the keys that `chosen` has too, at every depth."""
    if isinstance(keys, dict):
        return {key: _only(value, chosen[key]) for key, value in keys.items() if key in chosen}
    if isinstance(keys, list):
        return list(map(_only, keys, chosen))
    return keys


def _sheet_name(table: str, taken: list[str]) -> str:
    """Return a name for a table's sheet that Excel accepts, and that is not yet taken."""
    file, sheet = split_sheet(table)
    stem = re.sub(r"[\[\]:*?/\\']", "_", sheet or PurePosixPath(file).stem)
    name = stem[:_LONGEST_SHEET_NAME]
    copy = 1
    while name.casefold() in map(str.casefold, taken):
        copy += 1
        name = f"{stem[: _LONGEST_SHEET_NAME - 4]} {copy}"
    return name


def _write_sheet(
    book: "Workbook", name: str, table: Table, schema: Schema, illustrative: bool
) -> None:
    """Write a table with all its possible columns, each with a note on what it takes."""
    if len(table.rows) >= _MOST_SHEET_ROWS:
        raise InputError(Problem(table.file, "has more rows than a sheet can hold"))
    sheet = book.add_worksheet(name)
    # As text, Excel leaves the name 010 and the month 2004-07 as they are typed.
    as_text = book.add_format({"num_format": "@"})
    as_heading = book.add_format({"bold": True, "bottom": 1})
    heading_row = 0
    if illustrative:
        sheet.write_string(0, 0, "Illustrative data. Replace the rows with your own.")
        heading_row = 1
    first_row = heading_row + 1
    sheet.freeze_panes(first_row, 0)
    rows = table.rows.sort_index()
    for position, column in enumerate(schema.merged.columns):
        is_numeric = column.kind in ("number", "integer")
        values = []
        if column.name in table.given:
            values = [_cell_value(value, column) for value in rows[column.name]]
        width = 3 + max(len(str(text)) for text in [column.name, *values])
        sheet.set_column(position, position, min(width, 40), None if is_numeric else as_text)
        sheet.write_string(heading_row, position, column.name, as_heading)
        sheet.write_comment(heading_row, position, _note(column), {"x_scale": 2, "y_scale": 1.5})
        choices = ("yes", "no") if column.kind == "boolean" else column.choices
        if choices:
            rule = {"validate": "list", "source": list(choices)}
            sheet.data_validation(first_row, position, _MOST_SHEET_ROWS, position, rule)
        write = sheet.write_number if is_numeric else sheet.write_string
        for row, value in enumerate(values, first_row):
            if value != "":
                write(row, position, value)


def _cell_value(value: object, column: Column) -> object:
    """Return a value as an analyst would type it. A term with no start or no end is left blank."""
    if column.kind == "boolean":
        return "yes" if value else "no"
    if pd.isna(value) or (value == column.default and value in (EARLIEST, LATEST)):
        return ""
    return value


def _note(column: Column) -> str:
    """Return the note on a column's heading: what it means, what it takes, and its default."""
    sentences = []
    if column.about:
        sentences.append(column.about.rstrip("."))
    if column.choices:
        sentences.append(f"One of {', '.join(column.choices)}")
    elif column.kind in _FORMS:
        sentences.append(_FORMS[column.kind])
    if column.default is REQUIRED:
        sentences.append("Required")
    else:
        default = _cell_value(column.default, column)
        sentences.append("May be empty" if default == "" else f"Empty means {default}")
    return ".\n".join(sentences) + "."
