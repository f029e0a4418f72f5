"""Reads YAML so that every scalar stays text: `NO` and `010` mean what they say."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from arr_core.app.files.cell_values import tidy
from arr_core.app.files.limits import MOST_DEPTH, MOST_VALUES, MOST_YAML_BYTES, MOST_YAML_CHARACTERS
from arr_core.app.files.sources import OLD_EXCEL, ZIP, decode, read_bytes
from arr_core.app.files.yaml_text import compose
from arr_core.engine.errors import InputError, Problem, did_you_mean

# The path to a value, such as `("auctions", 0, "end")`.
Key = tuple[str | int, ...]
# A mapping as it was parsed. Its values are not checked yet.
Yaml = dict[str, Any]

_TABLE_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".csv", ".tsv", ".parquet")


class Place(NamedTuple):
    """Where a key was written. One that was given in Python has no file."""

    file: str
    line: int | None
    key: Key

    def problem(self, cause: str) -> Problem:
        dotted = ".".join(map(str, self.key))
        if not self.file:
            return Problem(dotted, cause)
        return Problem(self.file, cause, self.line, dotted)


@dataclass
class Document:
    """A YAML mapping that knows the file and line of each key, whichever overlay set it."""

    file: str
    data: Yaml
    places: dict[Key, Place] = field(default_factory=dict)
    folder: Path = Path()
    # The keys that a scenario or an override has set.
    overridden: list[Key] = field(default_factory=list)
    # The keys as they were before a scenario or an override changed them.
    before: Yaml | None = None

    def place(self, key: Key) -> Place:
        """Return where a key was written, or else where the nearest key above it was."""
        for depth in range(len(key), 0, -1):
            known = self.places.get(key[:depth])
            if known:
                return known._replace(key=known.key + key[depth:])
        return Place(self.file, None, key)

    def problem(self, key: Key, cause: str) -> Problem:
        """Return a problem that cites the file and line of a key."""
        return self.place(key).problem(cause)

    def override(self, changes: Mapping[str, object], overlay: "Document | None" = None) -> None:
        """Set dotted keys, from an overlay's `set` or else from the command line.

        An item of a list goes by its `name` or its position from 0. `*` stands for every item.
        """
        source = overlay or Document("--set", {})
        for dotted, value in changes.items():
            source_key: Key = ("set", dotted) if overlay else (dotted,)
            for key in self._keys_named(self.data, (), dotted.split("."), source, source_key):
                self.put(key, deepcopy(value), source, source_key)

    def _keys_named(
        self, holder: Any, key: Key, parts: list[str], source: "Document", source_key: Key
    ) -> Iterator[Key]:
        """Yield the keys that `parts` name below `holder`. Absent mappings on the way are made."""
        first, *rest = parts
        for child in _children_named(holder, first, source.place(source_key)):
            child_key = (*key, child)
            if not rest:
                yield child_key
                continue
            if isinstance(holder, dict) and holder.get(child) is None:
                self.put(child_key, [] if rest[0] == "*" else {}, source, source_key)
            yield from self._keys_named(holder[child], child_key, rest, source, source_key)

    def put(self, key: Key, value: object, source: "Document", source_key: Key) -> None:
        """Set a key to a value that `source` has at `source_key`.

        In a list, the position after the last adds an item, and None takes an item out.
        """
        holder: Any = self.data
        for part in key[:-1]:
            holder = holder[part]
        self.overridden.append(key)
        last: Any = key[-1]
        if isinstance(holder, list) and last == len(holder):
            holder.append(None)
        elif isinstance(last, int) and value is None:
            self._remove_item(holder, key[:-1], last)
            return
        old = holder[last] if isinstance(holder, list) else holder.get(last)
        for below in _keys_below(old):
            self.places.pop(key + below, None)
        holder[last] = value
        self.places.update(
            {key + below: source.place(source_key + below) for below in _keys_below(value)}
        )

    def _remove_item(self, items: list[object], list_key: Key, removed: int) -> None:
        """Take an item out of a list. The later items move up, and keep their lines."""
        for position in range(removed + 1, len(items)):
            for below in _keys_below(items[position]):
                place = self.place((*list_key, position, *below))
                self.places[(*list_key, position - 1, *below)] = place
        del items[removed]


def read_document(path: Path, label: str | None = None) -> Document:
    """Return the YAML file at a path. Problems call it `label`, or else by its name."""
    is_table = path.suffix.lower() in _TABLE_SUFFIXES
    label = label or path.name
    content = read_bytes(path, label, None if is_table else MOST_YAML_BYTES)
    if is_table or content.startswith((ZIP, OLD_EXCEL)):
        cause = (
            "holds tables, and is not a study file. Give the .yaml file that names it; "
            "`arr init DIR --excel isone` writes such a pair"
        )
        raise InputError(Problem(label, cause))
    document = parse_document(content, label)
    document.folder = path.parent
    return document


def parse_document(content: bytes, label: str) -> Document:
    """Return the document in a YAML file's bytes."""
    lines: dict[Key, int] = {}
    data = parse_yaml(decode(content, label), label, lines)
    if not isinstance(data, dict):
        raise InputError(Problem(label, "must hold keys and values, such as 'format: 1'"))
    return Document(label, data, {key: Place(label, line, key) for key, line in lines.items()})


def parse_yaml(text: str, file: str, lines: dict[Key, int] | None = None) -> object:
    """Return YAML as dicts, lists, text and None, and put each key's line in `lines`.

    Tags are ignored, so a file cannot run code.
    """
    try:
        root = compose(text.replace("\u00a0", " "))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        line = mark.line + 1 if mark else None
        raise InputError(Problem(file, f"is not valid YAML: {cause}", line)) from None
    except RecursionError:
        raise InputError(Problem(file, f"is nested more than {MOST_DEPTH} deep")) from None
    if root is None:
        return None
    return _NodeReader(file, {} if lines is None else lines).value_of(root, ())


@dataclass
class _NodeReader:
    """Turns YAML's nodes into values, within the limits.

    A node counts towards them each time that an alias or a merge key reaches it.
    """

    file: str
    lines: dict[Key, int]
    value_count: int = 0
    character_count: int = 0

    def value_of(self, node: yaml.Node, key: Key) -> Any:
        self.value_count += 1
        if len(key) > MOST_DEPTH or self.value_count > MOST_VALUES:
            cause = f"is nested more than {MOST_DEPTH} deep or has over {MOST_VALUES:,} values"
            raise InputError(Problem(self.file, cause))
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            return self._list(node, key)
        assert isinstance(node, yaml.ScalarNode)
        self._count_characters(node.value)
        is_quoted = bool(node.style)
        if not is_quoted and node.value in ("", "~", "null"):
            return None
        return tidy(node.value)

    def _count_characters(self, text: str) -> None:
        self.character_count += len(text)
        if self.character_count > MOST_YAML_CHARACTERS:
            cause = f"has over {MOST_YAML_CHARACTERS:,} characters with its aliases expanded"
            raise InputError(Problem(self.file, cause))

    def _list(self, node: yaml.SequenceNode, key: Key) -> list[object]:
        items = []
        for position, item in enumerate(node.value):
            self.lines[(*key, position)] = item.start_mark.line + 1
            items.append(self.value_of(item, (*key, position)))
        return items

    def _mapping(self, node: yaml.MappingNode, key: Key) -> Yaml:
        own: Yaml = {}
        merged: Yaml = {}
        for name_node, value in node.value:
            name = name_node.value
            line = name_node.start_mark.line + 1
            if not isinstance(name, str):
                raise InputError(Problem(self.file, "a key must be plain text", line))
            self._count_characters(name)
            if name == "<<" and isinstance(value, yaml.MappingNode):
                merged |= self.value_of(value, (*key, name))
            elif name in own:
                cause = f"appears twice, also on line {self.lines[(*key, name)]}"
                raise InputError(Problem(self.file, cause, line, name))
            else:
                self.lines[(*key, name)] = line
                own[name] = self.value_of(value, (*key, name))
        return merged | own


def _keys_below(value: object) -> Iterator[Key]:
    """Yield the empty key, and then every key below a value."""
    yield ()
    if isinstance(value, dict):
        children = list(value.items())
    elif isinstance(value, list):
        children = list(enumerate(value))
    else:
        return
    for name, child in children:
        for below in _keys_below(child):
            yield (name, *below)


def _children_named(holder: object, part: str, place: Place) -> list[str | int]:
    """Return the keys of a mapping, or the positions in a list, that part of a dotted key names."""
    if isinstance(holder, dict):
        return [part]
    if not isinstance(holder, list):
        raise InputError(place.problem(f"'{holder}' has no keys below it"))
    names = [str(item.get("name")) if isinstance(item, dict) else "" for item in holder]
    if part in names:
        return [names.index(part)]
    if part.isdecimal() and int(part) < len(holder):
        return [int(part)]
    if part == "*":
        return list(reversed(range(len(holder))))  # last first, since an item may be taken out
    raise InputError(place.problem(f"no item is named '{part}'{did_you_mean(part, names)}"))
