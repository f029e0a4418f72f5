"""Parses and writes YAML with PyYAML's C library where that changes nothing but the speed.

The C library is several times quicker, but is not always installed. It also words errors in its own
way and differs over unusual text. So that a study means the same everywhere, Python does those.
"""

import re
from contextlib import suppress

import yaml
from yaml.composer import Composer

# The marks of tags, directives, explicit keys, blocks of text, anchors and escapes.
_UNUSUAL_SYNTAX = re.compile(r"[!?|>&\\]|^%", re.MULTILINE)
# The two libraries lay out an empty or a long key differently.
_USUAL_KEY = re.compile("[ -~]{1,100}")

if yaml.__with_libyaml__:

    class _QuickLoader(Composer, yaml.CBaseLoader):
        """Builds the nodes in Python, where deep nesting raises an error. In C it would crash."""

        def __init__(self, text: str) -> None:
            yaml.CBaseLoader.__init__(self, text)
            Composer.__init__(self)


def compose(text: str) -> yaml.Node | None:
    """Return the root node of a YAML text, or None if it is empty. No scalar is given a type."""
    is_usual = text.replace("\n", "").isprintable() and not _UNUSUAL_SYNTAX.search(text)
    if yaml.__with_libyaml__ and is_usual:
        with suppress(yaml.YAMLError):
            return _QuickLoader(text).get_single_node()
    root: yaml.Node | None = yaml.compose(text, Loader=yaml.BaseLoader)
    return root


def dump(keys: dict[str, object]) -> str:
    """Return plain dicts, lists and values as YAML, with the keys in their own order."""
    dumper = yaml.CSafeDumper if yaml.__with_libyaml__ and _is_usual(keys) else yaml.SafeDumper
    return yaml.dump(keys, Dumper=dumper, sort_keys=False, allow_unicode=True)


def _is_usual(value: object) -> bool:
    """Return whether all of a value's text is printable ASCII, under keys of a usual length."""
    if isinstance(value, dict):
        return all(
            _USUAL_KEY.fullmatch(str(key)) and _is_usual(item) for key, item in value.items()
        )
    if isinstance(value, list):
        return all(map(_is_usual, value))
    return str(value).isascii() and str(value).isprintable()
