"""The keys that every study file shares, and the check of a file against a market's keys."""

import posixpath
from collections.abc import Callable, Collection, Iterator
from datetime import date
from pathlib import PureWindowsPath
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Final,
    Literal,
    TypeGuard,
    TypeVar,
    get_args,
    get_origin,
)

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from arr_core.app.bundled import PARAMETERS
from arr_core.app.files import cells
from arr_core.app.files.overlays import Written
from arr_core.app.files.schema import Column
from arr_core.app.files.yaml_file import Document, Key, Yaml, read_document
from arr_core.engine.errors import InputError, did_you_mean
from arr_core.engine.network.readings import PART_TERM_OUTAGES, PHASE_SHIFTERS
from arr_core.engine.readings import Reading, written

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

FORMAT: Final = 1
_ACTIONS = ("set", "scale", "add", "remove", "replace", "take_out", "scale_load")


class InputFile(str):
    """A path relative to the study file. The type marks what a run copies into its folder."""


def one_of(*choices: str) -> BeforeValidator:
    """Accepts `On-Peak` for `on_peak`, as a table does."""
    return BeforeValidator(lambda text: cells.choice(str(text), choices))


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
    return "" if value is None or value != value else cells.tidy(str(value))


def _written_number(name: str) -> Callable[[object], object]:
    """Accepts `95%` or `$1,234.50`, as a table does."""
    column = Column(name, "number", "")
    return lambda value: cells.parse(value, column) if _has_sign(value) else value


def _has_sign(value: object) -> TypeGuard[str]:
    return isinstance(value, str) and not set(value).isdisjoint("%$,(")


def _listed(value: object) -> list[object]:
    if isinstance(value, Collection) and not isinstance(value, str | dict):
        return list(value)
    return [value]


Name = Annotated[str, Field(min_length=1)]
File = Annotated[
    str, BeforeValidator(from_its_folder), Field(min_length=1), AfterValidator(InputFile)
]
Month = Annotated[str, BeforeValidator(lambda text: cells.month(str(text)))]
Day = Annotated[date, BeforeValidator(lambda text: cells.day(str(text)))]
Share = Annotated[float, Field(gt=0, le=1), BeforeValidator(_written_number("share"))]
Dollars = Annotated[
    float, Field(ge=-cells.LARGEST, le=cells.LARGEST), BeforeValidator(_written_number("usd"))
]
Cell = Annotated[str, BeforeValidator(_cell)]
Cells = Annotated[tuple[Cell, ...], Field(min_length=1), BeforeValidator(_listed)]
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


class NetworkSettings(Section):
    file: File | None = None
    """A MATPOWER (`.m`) or PSS/E RAW (`.raw`) model"""
    buses: File | None = None
    """The buses; with `file`, columns to add or override"""
    branches: File | None = None
    """The branches, when there is no `file`"""
    contingencies: Annotated[str, BeforeValidator(_word_or_path), AfterValidator(_word_or_file)] = (
        "all"
    )
    """`all` (each device alone), `none`, a table, a `.con` file or a MATPOWER change table"""
    monitored: File | None = None
    """A `.mon` file: only the branches that it names have limits"""
    subsystems: File | None = None
    """A `.sub` file, for the subsystems that `.con` and `.mon` files name"""
    interfaces: File | None = None
    """Limits on sums of branch flows"""
    locations: File | None = None
    """Hubs and named nodes"""
    planned_outages: File | None = None
    """Branches out of service, by month"""
    ratings: File | None = None
    """Branch ratings that differ in some months"""
    interface_limits: File | None = None
    """Interface limits that differ in some months"""
    loads: File | None = None
    """Bus loads that differ by month"""
    reference_bus: str | None = None
    """The bus whose price is 0; by default the file's slack bus, or the first by name"""
    part_term_outages: str = choice_of(PART_TERM_OUTAGES)
    phase_shifters: str = choice_of(PHASE_SHIFTERS)


class Filing(Section):
    docket: str = ""
    """The docket number, for page headers"""
    exhibit: str = ""
    """The exhibit number, for page headers"""
    exhibits: Annotated[tuple[Name, ...], BeforeValidator(_listed)] = ()
    """For a short filing, the names of the exhibits to follow the summary, in order"""


class Change(Section):
    table: Name | None = None
    """The table to change, by its name in the data dictionary"""
    where: Match | None = None
    """The rows to change: for each column, a value or a list of values. By default, all rows"""
    set: Row | None = None
    """New values, by column"""
    scale: Annotated[dict[str, float], Field(min_length=1)] | None = None
    """Factors to multiply by, by column"""
    add: Annotated[tuple[Row, ...], Field(min_length=1), BeforeValidator(_listed)] | None = None
    """New rows"""
    remove: Match | None = None
    """The rows to remove, chosen as in `where`"""
    replace: File | None = None
    """A file whose rows take the place of all the table's, in every auction"""
    take_out: Cells | None = None
    """A branch, or a list of branches, to take out of service"""
    scale_load: Annotated[float, Field(ge=0)] | None = None
    """A factor for every `load_mw` and `peak_mw`; `where` may name zones"""

    @property
    def action(self) -> str:
        return next(name for name in _ACTIONS if getattr(self, name) is not None)

    @property
    def target(self) -> str | None:
        """The table that changes; None for every table with load."""
        return "branches" if self.take_out else self.table

    @model_validator(mode="after")
    def _does_one_thing(self) -> "Change":
        if sum(getattr(self, name) is not None for name in _ACTIONS) != 1:
            raise ValueError(f"a change needs exactly one of {', '.join(_ACTIONS)}")
        short = self.action in ("take_out", "scale_load")
        if short == bool(self.table):
            raise ValueError(f"'{self.action}' {'takes no' if short else 'needs a'} 'table'")
        if self.where and self.action in ("add", "remove", "replace", "take_out"):
            raise ValueError(f"'{self.action}' takes no 'where'; it names its own rows")
        if short and list(self.where or ["zone"]) != ["zone"]:
            raise ValueError("'scale_load' chooses by zone only; use 'scale' on a table")
        return self

    def __str__(self) -> str:
        """The change in words, for a report."""
        match = (self.where or self.remove or {}).items()
        where = " and ".join(f"{name} is {' or '.join(texts)}" for name, texts in match)
        where = where and f" where {where}"
        if self.take_out:
            return f"Take out {', '.join(self.take_out)}"
        if self.scale_load is not None:
            return f"Multiply load by {self.scale_load:.15g}{where}"
        if self.remove:
            return f"In {self.table}, remove the rows{where}"
        if self.replace:
            return (
                f"Replace the rows of {self.table} with those of {posixpath.basename(self.replace)}"
            )
        if self.add:
            rows = (", ".join(f"{name} {text}" for name, text in row.items()) for row in self.add)
            return f"To {self.table}, add {'; '.join(rows)}"
        edits = [f"set {name} to {text or 'empty'}" for name, text in (self.set or {}).items()]
        edits += [f"multiply {name} by {by:.15g}" for name, by in (self.scale or {}).items()]
        return f"In {self.table}, {' and '.join(edits)}{where}"


class RemovedAuction(Section):
    name: Name
    """The auction that a scenario removed"""
    follows: str = ""
    """The auction before it, which the trades after it now follow"""
    changes_before: int = 0
    """How many of the `changes` were made while it was there"""


class Settings(Section):
    format: Annotated[Literal[1], BeforeValidator(int)]
    """The version of the file's layout: 1"""
    market: str
    """`isone`, `nyiso_tcc`, `nyiso_icap` or `portfolio`"""
    title: Name
    """The report's title"""
    month: Month
    """The month reported, as `2004-07`"""
    illustrative: bool = False
    """Marks every page of the report as invented data"""
    filing: Filing = Filing()
    """Where the report is filed"""
    changes: tuple[Change, ...] = ()
    """Edits to the tables, made in order after they are read"""
    headings: dict[Name, dict[Name, Name]] | None = None
    """For each table, your headings and the column that each one is, or `unused`"""
    from_tariff: tuple[str, ...] = ()
    """Written by a run: the keys that hold the tariff's values, looked up again for a new month"""
    # Neither is dumped, since a step reads them only through the inputs.
    removed_auctions: tuple[RemovedAuction, ...] | None = Field(default=None, exclude=True)
    """Written by a run: the auctions that a scenario removed. Their rows are left out"""
    base: dict[str, Any] | None = Field(default=None, exclude=True)
    """Written by a run: the keys that a scenario changed, with the values that its base has"""

    @property
    def is_whole(self) -> bool:
        """False if a key is missing that only the market's reader asks for."""
        return True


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


def tariff_values(market: str, month: str) -> Yaml:
    """The market's tariff values in force in a month. Before the first date, the first apply."""
    path = PARAMETERS / "tariff" / f"{market}.yaml"
    values = {}
    for name, entry in (read_document(path).data if path.exists() else {}).items():
        dates = sorted(entry["values"])
        values[name] = entry["values"][max((d for d in dates if d <= month), default=dates[0])]
    return values


def add_tariff_values(document: Document) -> None:
    """The document gains the tariff's values for its month, where it has none of its own."""
    data, market = document.data, document.data["market"]
    try:
        in_force = tariff_values(market, cells.month(str(data.get("month"))))
    except ValueError:
        in_force = tariff_values(market, "")  # `validate` reports the month
    given = {key: value for key, value in data.items() if value is not None}
    overridden = {key[0] for key in document.overridden}
    looked_up = {key for key in in_force if key in (data.get("from_tariff") or ())} - overridden
    if "month" in overridden:
        given = {key: value for key, value in given.items() if key not in looked_up}
    document.data = in_force | given
    document.data["from_tariff"] = sorted(looked_up | (in_force.keys() - given.keys()))


def plain(value: object, rename: Callable[[InputFile], str] = str) -> Any:
    """Settings as plain YAML data, with each file name passed through `rename`."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        value = {fields[k].alias or k: item for k, item in value if item is not None}
    if isinstance(value, dict):
        return {key: plain(item, rename) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, rename) for item in value]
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
        message += cells.percent_hint(float(error["input"]), *error["ctx"].values())
    return shown + message[5:] if message.startswith("Input") else message
