"""The problems that a study's tables have, when its keys have problems too."""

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

_TABLES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def mended(document: Document, model: type[S]) -> tuple[S | None, list[str]]:
    """Settings that are good enough to read the tables by, if there are any, and the stand-ins
    and dropped names that a problem must not be about.

    A misspelt key is taken as meant. Any other bad key is left out, and so is a list's item that
    cannot do without it.
    """
    data, invented = deepcopy(given_keys(document)), list[str]()
    names = {name for section in sections(model) for name in section.model_fields}
    for _ in range(100):
        try:
            return model.model_validate(data), invented
        except ValidationError as invalid:
            # A required key may be there under a wrong spelling, so those come first.
            error = min(invalid.errors(), key=lambda e: e["type"] != "extra_forbidden")
        key, unknown = key_in(data, error["loc"]), error["type"] == "extra_forbidden"
        if key in (("title",), ("month",)):
            data[str(key[0])] = _some_month(data)
            invented += [data["month"]] * (key == ("month",))
            continue
        if error["type"] == "missing" or key[:1] == ("changes",):
            key = key[:2] if key[1:] and isinstance(key[1], int) else ()
        # Without one of its files or headings, sound tables would seem wrong.
        needed = key in {("network",), ("tables",), *file_keys(model)} or key[:1] == ("headings",)
        if not key or (needed and not unknown):
            break
        holder: Any = data
        for part in key[:-1]:
            holder = holder[part]
        value = holder.pop(key[-1])
        meant = near_match(str(key[-1]), names) if unknown else None
        if meant and meant != key[-1] and meant not in holder:
            holder[meant] = value
        elif isinstance(value, dict) and value.get("name"):
            invented.append(str(value["name"]))
    return None, invented


def _some_month(data: Yaml) -> str:
    for auction in reversed(data["auctions"]) if isinstance(data.get("auctions"), list) else ():
        with suppress(ValueError, AttributeError):
            return cell_values.month(str(auction.get("start") or auction.get("month")))
    return "2000-01"


def each_table_alone(
    document: Document, model: type[Section], schemas: Iterable[Schema], files: Files
) -> list[Problem]:
    """The problems of each table's own cells, which need no settings."""
    reader, network = Reader(document.folder, document), document.data.get("network")
    reader.files, named = files, {schema.name: schema for schema in (*NETWORK_SCHEMAS, *schemas)}
    if isinstance(network, dict) and network.get("file"):
        del named["buses"]  # beside a grid file it has other rules
    for key in dict.fromkeys(file_keys(model)) if not document.data.get("headings") else ():
        for file in _values(document.data, key):
            if key[-1] in named and split_sheet(file)[0].lower().endswith(_TABLES):
                reader.table(from_its_folder(file), named[key[-1]])
    try:
        reader.stop_on_problems()
    except InputError as error:
        return list(error.problems)
    return []


def _values(data: object, key: Key) -> Iterator[str]:
    if not key:
        yield from [data] if isinstance(data, str) else []
    elif isinstance(data, dict):
        yield from _values(data.get(key[0]), key[1:])
    elif isinstance(data, list) and key[0] == "*":
        yield from (file for item in data for file in _values(item, key[1:]))
