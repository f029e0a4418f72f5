"""The types from which a market declares the keys of its study file."""

import posixpath
from collections.abc import Callable, Collection, Iterator
from datetime import date
from pathlib import PureWindowsPath
from typing import Annotated, Any, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from arr_core.app.files import cell_values
from arr_core.app.files.overlays import TextFromFolder
from arr_core.app.files.schema import Column
from arr_core.engine.readings import Reading, written

# `contingencies` may be one of these words instead of a file.
_WORDS_FOR_A_FILE = ("all", "none")


class Section(BaseModel):
    """A mapping in the study file. The text under each key is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )


class InputFile(str):
    """A path relative to the study file. The type marks what a run copies into its folder."""


def one_of(*choices: str) -> BeforeValidator:
    """Return a validator for a choice. Like a table, it accepts `On-Peak` for `on_peak`."""
    return BeforeValidator(lambda text: cell_values.choice(str(text), choices))


def choice_of(reading: Reading) -> Any:
    """Return the key that chooses a reading, as in `cut_rule: str = choice_of(CUT_RULE)`."""
    sentences = [f"{reading.point} ({reading.section})."]
    for choice, meaning in reading.choices.items():
        sentences.append(f"`{written(choice)}`: {meaning}")
    key: Any = Field(reading.default, description=" ".join(sentences))
    if isinstance(reading.default, str):
        key.metadata.append(one_of(*map(str, reading.choices)))
    return key


def from_its_folder(text: object) -> str:
    """Return a file's path from the study's folder, even if a scenario elsewhere named it."""
    if isinstance(text, dict | list):
        raise ValueError("must be the name of one file")
    name = str(text).replace("\\", "/")
    if isinstance(text, TextFromFolder) and name and not PureWindowsPath(name).anchor:
        return posixpath.normpath(f"{text.folder}/{name}")
    return name


def as_list(value: object) -> list[object]:
    """Return a list as it is, and a single value as a list of one."""
    if isinstance(value, Collection) and not isinstance(value, str | dict):
        return list(value)
    return [value]


def _word_or_path(text: object) -> str:
    word = str(text).lower()
    return word if word in _WORDS_FOR_A_FILE else from_its_folder(text)


def _word_or_file(text: str) -> str:
    return text if text in _WORDS_FOR_A_FILE else InputFile(text)


def _as_cell_text(value: object) -> str:
    """Return a value from YAML or Python as the text that a table's cell would hold."""
    if isinstance(value, Collection) and not isinstance(value, str):
        raise ValueError("must be one value")
    if value is None or value != value:  # only NaN and NaT differ from themselves
        return ""
    return cell_values.tidy(str(value))


def _formatted_number(column_name: str) -> BeforeValidator:
    """Return a validator that accepts `95%` or `$1,234.50`, as a column of this name would."""
    column = Column(column_name, "number", "")

    def read(value: object) -> object:
        if isinstance(value, str) and any(symbol in value for symbol in "%$,("):
            return cell_values.parse(value, column)
        return value

    return BeforeValidator(read)


Name = Annotated[str, Field(min_length=1)]
File = Annotated[
    str, BeforeValidator(from_its_folder), Field(min_length=1), AfterValidator(InputFile)
]
WordOrFile = Annotated[str, BeforeValidator(_word_or_path), AfterValidator(_word_or_file)]
Month = Annotated[str, BeforeValidator(lambda text: cell_values.month(str(text)))]
Day = Annotated[date, BeforeValidator(lambda text: cell_values.day(str(text)))]
Share = Annotated[float, Field(gt=0, le=1), _formatted_number("share")]
Dollars = Annotated[
    float, Field(ge=-cell_values.LARGEST, le=cell_values.LARGEST), _formatted_number("usd")
]
Cell = Annotated[str, BeforeValidator(_as_cell_text)]
Cells = Annotated[tuple[Cell, ...], Field(min_length=1), BeforeValidator(as_list)]
# A value for each of some columns.
Row = Annotated[dict[str, Cell], Field(min_length=1)]
# For each of some columns, the values that a row may have.
Match = Annotated[dict[str, Cells], Field(min_length=1)]


def as_yaml_data(value: object, rename: Callable[[InputFile], str] = str) -> Any:
    """Return settings as plain dicts, lists and values, with each file passed through `rename`."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        value = {fields[name].alias or name: item for name, item in value if item is not None}
    if isinstance(value, dict):
        return {key: as_yaml_data(item, rename) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_yaml_data(item, rename) for item in value]
    if isinstance(value, InputFile):
        return rename(value)
    if isinstance(value, str):
        return str(value)  # YAML cannot write a subclass of str
    if isinstance(value, date):
        return value.isoformat()
    return value


def sections(annotation: object) -> list[type[Section]]:
    """Return the sections that a key's type mentions, and all the sections below them."""
    found: list[type[Section]] = []
    if isinstance(annotation, type) and issubclass(annotation, Section):
        found.append(annotation)
        for key in annotation.model_fields.values():
            found += sections(key.annotation)
    else:
        for argument in get_args(annotation):
            found += sections(argument)
    return found


def file_keys(annotation: object, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """Yield each key below a type that can name a file. `*` stands for each item of a list."""
    if isinstance(annotation, AfterValidator) and annotation.func in (InputFile, _word_or_file):
        yield path
    elif isinstance(annotation, type) and issubclass(annotation, Section):
        for name, key in annotation.model_fields.items():
            for part in (key.annotation, *key.metadata):
                yield from file_keys(part, (*path, key.alias or name))
    else:
        if get_origin(annotation) in (tuple, list):
            path = (*path, "*")
        for argument in get_args(annotation):
            yield from file_keys(argument, path)
