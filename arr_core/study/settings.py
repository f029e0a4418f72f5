"""The keys that every study file shares, and the check of a file against a market's keys."""

from collections.abc import Callable
from datetime import date
from typing import Annotated, Any, Final, Literal, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from arr_core.bundled import PARAMETERS
from arr_core.errors import InputError, did_you_mean
from arr_core.study import cells
from arr_core.study.yaml_file import Document, Key, read_document

FORMAT: Final = 1


class InputFile(str):
    """A path relative to the study file. The type marks what a run copies into its folder."""


def one_of(*choices: str) -> BeforeValidator:
    """Accepts `On-Peak` for `on_peak`, as a table does."""
    return BeforeValidator(lambda text: cells.choice(str(text), choices))


def _file(text: str) -> InputFile:
    return InputFile(text.replace("\\", "/"))


def _file_or_word(text: str) -> str:
    return text.lower() if text.lower() in ("all", "none") else _file(text)


Name = Annotated[str, Field(min_length=1)]
File = Annotated[str, BeforeValidator(str), Field(min_length=1), AfterValidator(_file)]
Month = Annotated[str, BeforeValidator(lambda text: cells.month(str(text)))]
Day = Annotated[date, BeforeValidator(lambda text: cells.day(str(text)))]
Share = Annotated[float, Field(gt=0, le=1)]
Dollars = Annotated[float, Field(ge=-cells.LARGEST, le=cells.LARGEST)]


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
    contingencies: Annotated[str, AfterValidator(_file_or_word)] = "all"
    """`all` (each branch alone), `none` or a table"""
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


class Filing(Section):
    docket: str = ""
    """The docket number, for page headers"""
    exhibit: str = ""
    """The exhibit number, for page headers"""


class Settings(Section):
    format: Annotated[Literal[1], BeforeValidator(int)]
    """The version of the file's layout: 1"""
    market: str
    """`isone`, `nyiso_tcc` or `nyiso_icap`"""
    title: Name
    """The report's title"""
    month: Month
    """The month reported, as `2004-07`"""
    illustrative: bool = False
    """Marks every page of the report as invented data"""
    filing: Filing = Filing()
    """Where the report is filed"""


S = TypeVar("S", bound=Section)


def validate(document: Document, model: type[S]) -> S:
    """The document as settings, or an InputError with the line and cause of every bad key."""
    try:
        return model.model_validate(_without_empty_keys(document.data))
    except ValidationError as invalid:
        raise InputError(
            document.problem(_key_in(document.data, error["loc"]), _cause(error, model))
            for error in invalid.errors()
        ) from None


def tariff_values(market: str, month: str) -> dict[str, Any]:
    """The market's tariff values in force in a month. Before the first date, the first apply."""
    path = PARAMETERS / "tariff" / f"{market}.yaml"
    values = {}
    for name, entry in (read_document(path).data if path.exists() else {}).items():
        dates = sorted(entry["values"])
        values[name] = entry["values"][max((d for d in dates if d <= month), default=dates[0])]
    return values


def plain(value: Any, rename: Callable[[InputFile], str] = str) -> Any:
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
    return value.isoformat() if isinstance(value, date) else value


def sections(annotation: Any) -> list[type[Section]]:
    """The sections that a key's type mentions, and all the sections below them."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        fields = annotation.model_fields.values()
        return [annotation, *(inner for key in fields for inner in sections(key.annotation))]
    return [inner for argument in get_args(annotation) for inner in sections(argument)]


def _without_empty_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_empty_keys(item) for key, item in value.items() if item is not None}
    return list(map(_without_empty_keys, value)) if isinstance(value, list) else value


def _key_in(data: Any, location: Key) -> Key:
    """pydantic's location of an error, less the names that it gives to the members of a union."""
    key: Key = ()
    for position, part in enumerate(location, 1):
        if part in data if isinstance(data, dict) else isinstance(part, int):
            key, data = (*key, part), data[part]
        elif position == len(location) and isinstance(data, dict):
            key = (*key, part)
    return key


def _cause(error: Any, model: type[Section]) -> str:
    if error["type"] == "extra_forbidden":
        keys = {name for section in sections(model) for name in section.model_fields}
        name = str(error["loc"][-1])
        if name in keys:
            return "this key does not belong here"
        return "unknown key" + did_you_mean(name, keys)
    if error["type"] == "missing":
        return "this key is required"
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] in ("model_type", "dict_type"):
        return "must hold keys and values"
    if error["type"] in ("tuple_type", "list_type"):
        return "must be a list"
    shown = "the value" if isinstance(error["input"], dict | list) else f"'{error['input']}'"
    message = error["msg"].split(", unable to")[0]
    return shown + message[5:] if message.startswith("Input") else message
