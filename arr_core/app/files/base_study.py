"""The study that a scenario changes. A run keeps its keys, so a stored scenario stays a what-if."""

from copy import deepcopy

from arr_core.app.files.key_types import InputFile, as_yaml_data
from arr_core.app.files.settings import Settings
from arr_core.app.files.sources import Files, split_sheet
from arr_core.app.files.tariff import add_tariff_values
from arr_core.app.files.validation import validate
from arr_core.app.files.yaml_file import Document, Yaml
from arr_core.engine.errors import InputError

# These say what is reported and how, so a study and its base need not differ in them.
_SHARED_KEYS = ("market", "month", "title", "filing", "illustrative")
_SCENARIO_KEYS = ("changes", "removed_auctions", "base")


def with_base(document: Document, settings: Settings, files: Files) -> Settings:
    """Return the settings, with `base` holding each key in which the study's base differs.

    A base that lacks keys or files is only a part of a study, and is not kept.
    """
    # Nothing in a study without auctions depends on its base.
    if not hasattr(settings, "auctions"):
        return settings
    original = document.data if document.before is None else document.before
    stored_base = original["base"] if isinstance(original.get("base"), dict) else {}
    if document.before is None and not stored_base:
        return settings
    try:
        differing = _differing_keys(original | stored_base, settings)
        _read_named_files(differing, files)
    except InputError:
        differing = {}
    return settings.model_copy(update={"base": differing or None})


def base_of(settings: Settings) -> Document:
    """Return the study as it was before its changes, in the same month."""
    own_keys = as_yaml_data(settings, InputFile)
    return _base_document(own_keys | (settings.base or {}), own_keys)


def _differing_keys(base_as_written: Yaml, settings: Settings) -> Yaml:
    """Return the base's value for each key in which it differs from the settings."""
    own_keys = as_yaml_data(settings, InputFile)
    base = validate(_base_document(base_as_written, own_keys), type(settings))
    if not base.is_whole:
        return {}
    base_keys = as_yaml_data(base, InputFile)
    return {
        key: base_keys.get(key)
        for key in own_keys | base_keys
        if key not in _SCENARIO_KEYS and base_keys.get(key) != own_keys.get(key)
    }


def _read_named_files(keys: Yaml, files: Files) -> None:
    """Read each file that the keys name, so that the run stores it too."""

    def read(name: InputFile) -> str:
        file, _sheet = split_sheet(name)
        files.read(file)
        return name

    as_yaml_data(keys, read)


def _base_document(base_keys: Yaml, own_keys: Yaml) -> Document:
    data = {key: value for key, value in base_keys.items() if key not in _SCENARIO_KEYS}
    document = Document("the base study", deepcopy(data))
    document.override({key: own_keys[key] for key in _SHARED_KEYS})
    add_tariff_values(document)
    return document
