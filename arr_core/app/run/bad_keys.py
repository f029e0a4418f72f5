"""Finding the problems in a study's tables even when some of its keys are bad.

One `arr check` should list every problem, so a misspelt key must not hide those of the tables.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import deepcopy
from typing import Any

from pydantic import ValidationError

from arr_core.app.files import cell_values
from arr_core.app.files.key_types import Section, file_keys, from_its_folder, sections
from arr_core.app.files.schema import Schema
from arr_core.app.files.sources import Files, split_sheet
from arr_core.app.files.tables import Reader
from arr_core.app.files.validation import S, given_keys, key_in
from arr_core.app.files.yaml_file import Document, Key, Yaml
from arr_core.app.grids.network_tables import NETWORK_SCHEMAS
from arr_core.engine.errors import InputError, Problem, near_match

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_MOST_REPAIRS = 100
# pydantic's names for two kinds of error.
_UNKNOWN_KEY = "extra_forbidden"
_MISSING_KEY = "missing"


def with_valid_keys(document: Document, model: type[S]) -> tuple[S | None, list[str]]:
    """Return settings that are good enough to read the tables by, or None if there are none.

    A misspelt key is taken as it was meant. Any other bad key is left out, and so is a list's item
    that cannot do without it. The second value lists the month that was made up and the names
    that were left out: a problem that mentions one of them is of this function's making.
    """
    data = deepcopy(given_keys(document))
    made_up: list[str] = []
    known_keys = {name for section in sections(model) for name in section.model_fields}
    for _ in range(_MOST_REPAIRS):
        try:
            return model.model_validate(data), made_up
        except ValidationError as invalid:
            errors = invalid.errors()
        # A required key may be there under a wrong spelling, so unknown keys come first.
        unknown_keys = [error for error in errors if error["type"] == _UNKNOWN_KEY]
        error = (unknown_keys or errors)[0]
        bad_key = key_in(data, error["loc"])
        if bad_key == ("title",):
            data["title"] = "Untitled"
            continue
        if bad_key == ("month",):
            data["month"] = _some_month(data)
            made_up.append(data["month"])
            continue
        key = _key_to_leave_out(bad_key, error["type"], model)
        if not key:
            break
        parent = _parent_of(key, data)
        value = parent.pop(key[-1])
        meant = near_match(str(key[-1]), known_keys) if unknown_keys else None
        if meant and meant != key[-1] and meant not in parent:
            parent[meant] = value
        elif isinstance(value, dict) and value.get("name"):
            made_up.append(str(value["name"]))
    return None, made_up


def _key_to_leave_out(bad_key: Key, error_type: str, model: type[Section]) -> Key | None:
    """Return the key or list item to leave out, or None if the tables cannot be read without it."""
    key = bad_key
    if error_type == _MISSING_KEY or key[:1] == ("changes",):
        is_in_a_list_item = len(key) > 1 and isinstance(key[1], int)
        if not is_in_a_list_item:
            return None
        key = key[:2]
    # Without one of the study's files or headings, sound tables would seem wrong.
    is_needed = key in {("network",), ("tables",), *file_keys(model)} or key[:1] == ("headings",)
    if is_needed and error_type != _UNKNOWN_KEY:
        return None
    return key


def _parent_of(key: Key, data: Yaml) -> Any:
    """Return the mapping or list that holds a key."""
    parent: Any = data
    for part in key[:-1]:
        parent = parent[part]
    return parent


def _some_month(data: Yaml) -> str:
    """Return a month to stand in for a bad one: that of the last auction, if it has one."""
    auctions = data.get("auctions")
    if isinstance(auctions, list):
        for auction in reversed(auctions):
            with suppress(ValueError, AttributeError):
                return cell_values.month(str(auction.get("start") or auction.get("month")))
    return "2000-01"


def problems_of_each_table(
    document: Document, model: type[Section], schemas: Iterable[Schema], files: Files
) -> list[Problem]:
    """Return the problems in each table's own cells, which can be found with no settings."""
    if document.data.get("headings"):
        return []  # the tables may need those headings to be read at all
    reader = Reader(document.folder, document)
    reader.files = files
    schema_of = {schema.name: schema for schema in (*NETWORK_SCHEMAS, *schemas)}
    network = document.data.get("network")
    if isinstance(network, dict) and network.get("file"):
        del schema_of["buses"]  # beside a grid file it has other rules
    for key in dict.fromkeys(file_keys(model)):
        for file in _texts_at(key, document.data):
            path, _ = split_sheet(file)
            if key[-1] in schema_of and path.lower().endswith(_TABLE_SUFFIXES):
                reader.table(from_its_folder(file), schema_of[key[-1]])
    try:
        reader.stop_on_problems()
    except InputError as error:
        return list(error.problems)
    return []


def _texts_at(key: Key, data: object) -> Iterator[str]:
    """Yield the text that a key has in unchecked data. A `*` in it stands for every list item."""
    if not key:
        if isinstance(data, str):
            yield data
    elif isinstance(data, dict):
        yield from _texts_at(key[1:], data.get(key[0]))
    elif isinstance(data, list) and key[0] == "*":
        for item in data:
            yield from _texts_at(key[1:], item)
