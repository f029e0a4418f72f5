"""The study that a scenario changes. A run keeps its keys, so a stored scenario stays a what-if."""

from copy import deepcopy
from typing import Any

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
    """The settings, with `base` holding each key in which the study's base differs.

    A base that lacks keys or files is only a part of a study, and is not kept.
    """
    before = document.data if document.before is None else document.before
    kept = before["base"] if isinstance(before.get("base"), dict) else {}
    # Nothing in a study without auctions depends on its base.
    if not hasattr(settings, "auctions") or (document.before is None and not kept):
        return settings
    own = _keys(settings)
    try:
        earlier = validate(_document(before | kept, own), type(settings))
        base = _keys(earlier) if earlier.is_whole else own
        differing = {
            key: base.get(key)
            for key in (own | base)
            if key not in _SCENARIO_KEYS and base.get(key) != own.get(key)
        }
        as_yaml_data(differing, lambda file: str(len(files.read(split_sheet(file)[0]))))
    except InputError:
        differing = {}
    return settings.model_copy(update={"base": differing or None})


def base_of(settings: Settings) -> Document:
    """The study before its changes, in the same month."""
    own = _keys(settings)
    return _document(own | (settings.base or {}), own)


def _keys(settings: Settings) -> Yaml:
    return as_yaml_data(settings, InputFile)


def _document(keys: dict[str, Any], own: Yaml) -> Document:
    data = {key: value for key, value in keys.items() if key not in _SCENARIO_KEYS}
    document = Document("the base study", deepcopy(data))
    document.override({key: own[key] for key in _SHARED_KEYS})
    add_tariff_values(document)
    return document
