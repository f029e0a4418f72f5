"""Read the JSON of ISO-NE's web service as rows of text, one for each record."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from arr_core.app.files import limits
from arr_core.app.files.cell_values import NESTED, squash, tidy
from arr_core.app.files.sheets import Sheet
from arr_core.app.files.sources import decode
from arr_core.engine.errors import InputError, Problem

# The service gives a location as a record within the record.
_LOCATION = {"@LocId": "LocationID", "@LocType": "LocationType", "$": "LocationName"}


def is_json(content: bytes) -> bool:
    """Return whether a file starts as JSON records do, in UTF-8 or UTF-16."""
    start = content[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return re.match(rb'\s*(\[\s*)*\{\s*"', start) is not None


def read_records(content: bytes, label: str, fields: Iterable[str]) -> Sheet:
    """Return a row for each object that has any of `fields`, however deeply it is wrapped."""
    text = decode(content, label)
    # Check the size before parsing. A record opens two braces: its own and its location's.
    limits.check_size(label, (text.count("{") + text.count("[")) // 2, 1)
    if text.count(",") > limits.MOST_CELLS:
        raise InputError(Problem(label, f"has more than {limits.MOST_CELLS:,} cells"))
    try:
        data = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
        records = [_flat(record) for record in _records(data, set(map(squash, fields)))]
    except json.JSONDecodeError as error:
        cause = f"is not sound JSON, and may be cut short: {error.msg} at character {error.colno}"
        raise InputError(Problem(label, cause, error.lineno)) from None
    except RecursionError:
        raise InputError(Problem(label, "is nested too deeply")) from None
    if not records:
        raise InputError(Problem(label, "has no prices"))
    headings = list(dict.fromkeys(name for record in records for name in record))
    limits.check_size(label, len(records), len(headings))
    rows = [
        (number, [record.get(name, "") for name in headings])
        for number, record in enumerate(records, 1)
    ]
    return Sheet([], (1, headings), rows)


def _records(data: object, fields: set[str]) -> Iterator[dict[str, Any]]:
    if isinstance(data, dict) and not fields.isdisjoint(map(squash, data)):
        yield data
    elif isinstance(data, dict | list):
        items = data.values() if isinstance(data, dict) else data
        for item in items:
            yield from _records(item, fields)


def _flat(record: dict[str, Any]) -> dict[str, str]:
    """Return a record's cells, with those of its location among them."""
    cells: dict[str, str] = {}
    for name, value in record.items():
        if name == "Location" and isinstance(value, dict):
            cells |= {_LOCATION.get(key, str(key)): _text(part) for key, part in value.items()}
        else:
            cells[name] = _text(value)
    return cells


def _text(value: object) -> str:
    if isinstance(value, dict | list):
        return NESTED
    if value is None:
        return ""
    # JSON can spell half of a Unicode character, which no file can store.
    return tidy(str(value).encode(errors="replace").decode())
