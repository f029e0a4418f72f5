"""The types of a study file's keys."""

import posixpath
from collections.abc import Callable, Collection, Iterator
from datetime import date
from pathlib import PureWindowsPath
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    TypeGuard,
    get_args,
    get_origin,
)

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
)

from arr_core.app.files import cell_values
from arr_core.app.files.overlays import Written
from arr_core.app.files.schema import Column
from arr_core.engine.readings import Reading, written

if TYPE_CHECKING:
    pass


class InputFile(str):
    """A path relative to the study file. The type marks what a run copies into its folder."""


def one_of(*choices: str) -> BeforeValidator:
    """Accepts `On-Peak` for `on_peak`, as a table does."""
    return BeforeValidator(lambda text: cell_values.choice(str(text), choices))


def choice_of(reading: Reading) -> Any:
    """The key that chooses a reading: `cut_rule: str = choice_of(CUT_RULE)`."""
    choices = (f"`{written(choice)}`: {text}" for choice, text in reading.choices.items())
    about = " ".join([f"{reading.point} ({reading.section}).", *choices])
    key: Any = Field(reading.default, description=about)
    if isinstance(reading.default, str):
        key.metadata.append(one_of(*map(str, reading.choices)))
    return key


def from_its_folder(text: object) -> str:
    if isinstance(text, dict | list):
        raise ValueError("must be the name of one file")
    name = str(text).replace("\\", "/")
    if isinstance(text, Written) and name and not PureWindowsPath(name).anchor:
        return posixpath.normpath(f"{text.folder}/{name}")
    return name


def _word_or_path(text: object) -> str:
    word = str(text).lower()
    return word if word in ("all", "none") else from_its_folder(text)


def _word_or_file(text: str) -> str:
    return text if text in ("all", "none") else InputFile(text)


def _cell(value: object) -> str:
    """A value from YAML or Python, as the text that a table's cell would hold."""
    if isinstance(value, Collection) and not isinstance(value, str):
        raise ValueError("must be one value")
    return "" if value is None or value != value else cell_values.tidy(str(value))


def _written_number(name: str) -> Callable[[object], object]:
    """Accepts `95%` or `$1,234.50`, as a table does."""
    column = Column(name, "number", "")
    return lambda value: cell_values.parse(value, column) if _has_sign(value) else value


def _has_sign(value: object) -> TypeGuard[str]:
    return isinstance(value, str) and not set(value).isdisjoint("%$,(")


def as_list(value: object) -> list[object]:
    if isinstance(value, Collection) and not isinstance(value, str | dict):
        return list(value)
    return [value]


Name = Annotated[str, Field(min_length=1)]
File = Annotated[
    str, BeforeValidator(from_its_folder), Field(min_length=1), AfterValidator(InputFile)
]
Month = Annotated[str, BeforeValidator(lambda text: cell_values.month(str(text)))]
Day = Annotated[date, BeforeValidator(lambda text: cell_values.day(str(text)))]
Share = Annotated[float, Field(gt=0, le=1), BeforeValidator(_written_number("share"))]
Dollars = Annotated[
    float,
    Field(ge=-cell_values.LARGEST, le=cell_values.LARGEST),
    BeforeValidator(_written_number("usd")),
]
WordOrFile = Annotated[str, BeforeValidator(_word_or_path), AfterValidator(_word_or_file)]
Cell = Annotated[str, BeforeValidator(_cell)]
Cells = Annotated[tuple[Cell, ...], Field(min_length=1), BeforeValidator(as_list)]
Row = Annotated[dict[str, Cell], Field(min_length=1)]
Match = Annotated[dict[str, Cells], Field(min_length=1)]


class Section(BaseModel):
    """A mapping in the study file. The text under each key is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )


def as_yaml_data(value: object, rename: Callable[[InputFile], str] = str) -> Any:
    """Settings as plain YAML data, with each file name passed through `rename`."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        value = {fields[k].alias or k: item for k, item in value if item is not None}
    if isinstance(value, dict):
        return {key: as_yaml_data(item, rename) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_yaml_data(item, rename) for item in value]
    if isinstance(value, InputFile):
        return rename(value)
    if isinstance(value, str):
        return str(value)
    return value.isoformat() if isinstance(value, date) else value


def sections(annotation: object) -> list[type[Section]]:
    """The sections that a key's type mentions, and all the sections below them."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        fields = annotation.model_fields.values()
        return [annotation, *(inner for key in fields for inner in sections(key.annotation))]
    return [inner for argument in get_args(annotation) for inner in sections(argument)]


def file_keys(annotation: object, at: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The keys that can name a file. `*` stands for each item of a list."""
    if isinstance(annotation, AfterValidator) and annotation.func in (InputFile, _word_or_file):
        yield at
    elif isinstance(annotation, type) and issubclass(annotation, Section):
        for name, key in annotation.model_fields.items():
            for part in (key.annotation, *key.metadata):
                yield from file_keys(part, (*at, key.alias or name))
    else:
        below = (*at, "*") if get_origin(annotation) in (tuple, list) else at
        for argument in get_args(annotation):
            yield from file_keys(argument, below)
