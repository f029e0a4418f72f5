"""YAML in which every scalar stays text, so `NO` and `010` mean what they say."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from arr_core.app.files.cell_values import tidy
from arr_core.app.files.limits import MOST_DEPTH, MOST_VALUES, MOST_YAML_BYTES, MOST_YAML_CHARACTERS
from arr_core.app.files.sources import OLD_EXCEL, ZIP, decode, read_bytes
from arr_core.engine.errors import InputError, Problem, did_you_mean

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
        name = ".".join(map(str, self.key))
        return Problem(self.file, cause, self.line, name) if self.file else Problem(name, cause)


@dataclass
class Document:
    """A YAML mapping that knows the file and line of each key, whichever overlay set it."""

    file: str
    data: Yaml
    places: dict[Key, Place] = field(default_factory=dict)
    folder: Path = Path()
    overridden: list[Key] = field(default_factory=list)
    # The keys as they were before a scenario or an override changed them.
    before: Yaml | None = None

    def place(self, key: Key) -> Place:
        for size in range(len(key), 0, -1):
            if known := self.places.get(key[:size]):
                return known._replace(key=known.key + key[size:])
        return Place(self.file, None, key)

    def problem(self, key: Key, cause: str) -> Problem:
        return self.place(key).problem(cause)

    def override(self, changes: Mapping[str, object], overlay: "Document | None" = None) -> None:
        """Set dotted keys. An item of a list goes by its `name` or its position from 0, and `*`
        stands for every item."""
        source = overlay or Document("--set", {})
        for dotted, value in changes.items():
            at: Key = ("set", dotted) if overlay else (dotted,)
            for key in self._reach(self.data, (), dotted.split("."), source, at):
                self.put(key, deepcopy(value), source, at)

    def _reach(
        self, holder: Any, key: Key, parts: list[str], source: "Document", at: Key
    ) -> Iterator[Key]:
        """The keys that `parts` name below `holder`. Absent mappings on the way are made."""
        for step in _steps(holder, parts[0], source.place(at)):
            if len(parts) == 1:
                yield (*key, step)
                continue
            if isinstance(holder, dict) and holder.get(step) is None:
                self.put((*key, step), [] if parts[1] == "*" else {}, source, at)
            yield from self._reach(holder[step], (*key, step), parts[1:], source, at)

    def put(self, key: Key, value: object, source: "Document", at: Key) -> None:
        """Set a key to what `source` has at `at`. In a list, None takes the item out."""
        holder: Any = self.data
        for part in key[:-1]:
            holder = holder[part]
        self.overridden.append(key)
        last: Any = key[-1]
        if isinstance(holder, list) and last == len(holder):
            holder.append(None)
        elif isinstance(last, int) and value is None:
            for position in range(last + 1, len(holder)):
                for below in _keys(holder[position]):
                    moved = self.place((*key[:-1], position, *below))
                    self.places[(*key[:-1], position - 1, *below)] = moved
            del holder[last]
            return
        for below in _keys(holder[last] if isinstance(holder, list) else holder.get(last)):
            self.places.pop(key + below, None)
        holder[last] = value
        self.places.update({key + below: source.place(at + below) for below in _keys(value)})


def read_document(path: Path, label: str | None = None) -> Document:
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
    lines: dict[Key, int] = {}
    data = parse_yaml(decode(content, label), label, lines)
    if not isinstance(data, dict):
        raise InputError(Problem(label, "must hold keys and values, such as 'format: 1'"))
    return Document(label, data, {key: Place(label, line, key) for key, line in lines.items()})


def parse_yaml(text: str, file: str, lines: dict[Key, int] | None = None) -> object:
    """Mappings, lists, text and None. Tags are ignored, so a file cannot run code."""
    try:
        root = yaml.compose(text.replace("\u00a0", " "), Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        line = mark.line + 1 if mark else None
        raise InputError(Problem(file, f"is not valid YAML: {cause}", line)) from None
    except RecursionError:
        raise InputError(Problem(file, f"is nested more than {MOST_DEPTH} deep")) from None
    return (
        None if root is None else _Expansion(file, {} if lines is None else lines).plain(root, ())
    )


@dataclass
class _Expansion:
    """Counts a node each time that an alias or a merge key reaches it."""

    file: str
    lines: dict[Key, int]
    values: int = 0
    characters: int = 0

    def plain(self, node: yaml.Node, key: Key) -> Any:
        self.values += 1
        if len(key) > MOST_DEPTH or self.values > MOST_VALUES:
            cause = f"is nested more than {MOST_DEPTH} deep or has over {MOST_VALUES:,} values"
            raise InputError(Problem(self.file, cause))
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            items = list(enumerate(node.value))
            self.lines.update({(*key, i): item.start_mark.line + 1 for i, item in items})
            return [self.plain(item, (*key, i)) for i, item in items]
        assert isinstance(node, yaml.ScalarNode)
        self._count(node.value)
        return None if not node.style and node.value in ("", "~", "null") else tidy(node.value)

    def _count(self, text: str) -> None:
        self.characters += len(text)
        if self.characters > MOST_YAML_CHARACTERS:
            cause = f"has over {MOST_YAML_CHARACTERS:,} characters with its aliases expanded"
            raise InputError(Problem(self.file, cause))

    def _mapping(self, node: yaml.MappingNode, key: Key) -> Yaml:
        mapping: Yaml = {}
        merged: Yaml = {}
        for name_node, value in node.value:
            name, line = name_node.value, name_node.start_mark.line + 1
            if not isinstance(name, str):
                raise InputError(Problem(self.file, "a key must be plain text", line))
            self._count(name)
            if name == "<<" and isinstance(value, yaml.MappingNode):
                merged |= self.plain(value, (*key, name))
            elif name in mapping:
                cause = f"appears twice, also on line {self.lines[(*key, name)]}"
                raise InputError(Problem(self.file, cause, line, name))
            else:
                self.lines[(*key, name)] = line
                mapping[name] = self.plain(value, (*key, name))
        return merged | mapping


def _keys(value: object) -> Iterator[Key]:
    """The empty key, and every key below a value."""
    yield ()
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from ((name, *below) for below in _keys(item))


def _steps(holder: object, part: str, place: Place) -> list[str | int]:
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
