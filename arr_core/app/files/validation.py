"""The check of a study file against a market's keys."""

from typing import (
    TYPE_CHECKING,
    Any,
    TypeVar,
)

from pydantic import (
    ValidationError,
)

from arr_core.app.files import cell_values
from arr_core.app.files.key_types import Section, sections
from arr_core.app.files.yaml_file import Document, Key, Yaml
from arr_core.engine.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

S = TypeVar("S", bound=Section)


def validate(document: Document, model: type[S]) -> S:
    """The document as settings, or an InputError with the line and cause of every bad key."""
    try:
        return model.model_validate(given_keys(document))
    except ValidationError as invalid:
        raise InputError(
            document.problem(key_in(document.data, error["loc"]), _cause(error, model))
            for error in invalid.errors()
        ) from None


def given_keys(document: Document) -> Yaml:
    data = _without_empty_keys(document.data)
    for key in data.keys() & {"changes", "base"}:
        data[key] = document.data[key]  # in these, an empty value is a value
    return data


def _without_empty_keys(value: object) -> Any:
    if isinstance(value, dict):
        return {key: _without_empty_keys(item) for key, item in value.items() if item is not None}
    return list(map(_without_empty_keys, value)) if isinstance(value, list) else value


def key_in(data: Any, location: Key) -> Key:
    """pydantic's location of an error, less the names that it gives to the members of a union."""
    key: Key = ()
    for position, part in enumerate(location, 1):
        listed = isinstance(data, list) and isinstance(part, int)
        if listed or (isinstance(data, dict) and part in data):
            key, data = (*key, part), data[part]
        elif position == len(location) and isinstance(data, dict) and isinstance(part, str):
            key = (*key, part)
    return key


def _cause(error: "ErrorDetails", model: type[Section]) -> str:
    if error["type"] == "extra_forbidden":
        keys = {name for section in sections(model) for name in section.model_fields}
        name = str(error["loc"][-1])
        if name in keys:
            return "this key does not belong here"
        return "unknown key" + did_you_mean(name, keys)
    if error["type"] == "missing":
        return "this key is required"
    if error["type"] == "too_short" and not error["input"]:
        return "cannot be empty"
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] in ("model_type", "dict_type"):
        return "must hold keys and values"
    if error["type"] in ("tuple_type", "list_type"):
        return "must be a list"
    shown = "the value" if isinstance(error["input"], dict | list) else f"'{error['input']}'"
    message = error["msg"].split(", unable to")[0]
    if error["type"] in ("less_than_equal", "less_than"):
        message += cell_values.percent_hint(float(error["input"]), *error["ctx"].values())
    return shown + message[5:] if message.startswith("Input") else message
