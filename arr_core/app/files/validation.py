"""Checks a study file against a market's keys, and words pydantic's errors for an analyst."""

from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import ValidationError

from arr_core.app.files import cell_values
from arr_core.app.files.key_types import Section, sections
from arr_core.app.files.yaml_file import Document, Key, Yaml
from arr_core.engine.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

S = TypeVar("S", bound=Section)


def validate(document: Document, model: type[S]) -> S:
    """Return the document as settings, or raise an InputError that cites every bad key."""
    try:
        return model.model_validate(given_keys(document))
    except ValidationError as invalid:
        problems = [
            document.problem(key_in(document.data, error["loc"]), _cause(error, model))
            for error in invalid.errors()
        ]
        raise InputError(problems) from None


def given_keys(document: Document) -> Yaml:
    """Return the document's data without its empty keys, which then take their defaults."""
    data = _without_empty_keys(document.data)
    for key in ("changes", "base"):  # in these, an empty value is a value
        if key in data:
            data[key] = document.data[key]
    return data


def _without_empty_keys(value: object) -> Any:
    if isinstance(value, dict):
        return {key: _without_empty_keys(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_without_empty_keys(item) for item in value]
    return value


def key_in(data: Any, location: Key) -> Key:
    """Return the key of the data that pydantic's location of an error stands for.

    The location also has the names that pydantic gives to the members of a union. They are dropped.
    """
    key: Key = ()
    for depth, part in enumerate(location, 1):
        is_item = isinstance(data, list) and isinstance(part, int)
        is_key = isinstance(data, dict) and part in data
        if is_item or is_key:
            key = (*key, part)
            data = data[part]
        elif depth == len(location) and isinstance(data, dict) and isinstance(part, str):
            key = (*key, part)  # a key that is missing
    return key


def _cause(error: "ErrorDetails", model: type[Section]) -> str:
    kind, value = error["type"], error["input"]
    if kind == "extra_forbidden":
        known = {name for section in sections(model) for name in section.model_fields}
        name = str(error["loc"][-1])
        if name in known:
            return "this key does not belong here"
        return "unknown key" + did_you_mean(name, known)
    if kind == "missing":
        return "this key is required"
    if kind == "too_short" and not value:
        return "cannot be empty"
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind in ("model_type", "dict_type"):
        return "must hold keys and values"
    if kind in ("tuple_type", "list_type"):
        return "must be a list"

    # pydantic's own words will do, with the value in place of "Input".
    message = error["msg"].split(", unable to")[0]
    if kind in ("less_than_equal", "less_than"):
        (maximum,) = error["ctx"].values()
        message += cell_values.percent_hint(float(value), maximum)
    if not message.startswith("Input"):
        return message
    subject = "the value" if isinstance(value, dict | list) else f"'{value}'"
    return subject + message.removeprefix("Input")
