"""YAML in which every scalar stays text, so `NO` and `010` mean what they say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from arr_core.errors import InputError, Problem, did_you_mean
from arr_core.study.cells import tidy
from arr_core.study.sheets import decode, read_bytes

Key = tuple[str | int, ...]

# Aliases can make a short file expand without end; no real study comes near these.
MOST_VALUES = 200_000
MOST_DEPTH = 20


@dataclass
class Document:
    """A YAML mapping that knows the line of each of its keys."""

    file: str
    data: dict[str, Any]
    lines: dict[Key, int] = field(default_factory=dict)
    overridden: list[Key] = field(default_factory=list)

    def problem(self, key: Key, cause: str) -> Problem:
        name = ".".join(map(str, key))
        if any(key[: len(changed)] == changed for changed in self.overridden):
            return Problem("--set", cause, column=name)
        known = (key[:size] for size in range(len(key), 0, -1) if key[:size] in self.lines)
        return Problem(self.file, cause, self.lines.get(next(known, ())), name)

    def override(self, changes: Mapping[str, Any]) -> None:
        """Set dotted keys. An item of a list goes by its `name` or its position from 0."""
        for dotted, value in changes.items():
            holder: Any = self.data
            key: Key = ()
            for part in dotted.split("."):
                if key:
                    if isinstance(holder, dict) and holder.get(key[-1]) is None:
                        holder[key[-1]] = {}
                    holder = holder[key[-1]]
                key += (_step(holder, part, dotted),)
            holder[key[-1]] = value
            self.overridden.append(key)


def read_document(path: Path) -> Document:
    lines: dict[Key, int] = {}
    data = parse_yaml(decode(read_bytes(path, path.name), path.name), path.name, lines)
    if not isinstance(data, dict):
        raise InputError(Problem(path.name, "must hold keys and values, such as 'format: 1'"))
    return Document(path.name, data, lines)


def parse_yaml(text: str, file: str, lines: dict[Key, int] | None = None) -> Any:
    """Mappings, lists, text and None. Tags are ignored, so a file cannot run code."""
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        line = mark.line + 1 if mark else None
        raise InputError(Problem(file, f"is not valid YAML: {cause}", line)) from None
    except RecursionError:
        raise InputError(Problem(file, f"is nested more than {MOST_DEPTH} deep")) from None
    return None if root is None else _plain(root, (), file, {} if lines is None else lines)


def _plain(node: yaml.Node, key: Key, file: str, lines: dict[Key, int]) -> Any:
    if len(key) > MOST_DEPTH or len(lines) > MOST_VALUES:
        cause = f"is nested more than {MOST_DEPTH} deep or has over {MOST_VALUES:,} values"
        raise InputError(Problem(file, cause))
    if isinstance(node, yaml.ScalarNode):
        return None if not node.style and node.value in ("", "~", "null") else tidy(node.value)
    if isinstance(node, yaml.SequenceNode):
        lines.update({(*key, i): item.start_mark.line + 1 for i, item in enumerate(node.value)})
        return [_plain(item, (*key, i), file, lines) for i, item in enumerate(node.value)]
    mapping: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for name_node, value in node.value:
        name, line = name_node.value, name_node.start_mark.line + 1
        if not isinstance(name, str):
            raise InputError(Problem(file, "a key must be plain text", line))
        if name == "<<" and isinstance(value, yaml.MappingNode):
            merged = _plain(value, (*key, name), file, lines)
        elif name in mapping:
            cause = f"appears twice, also on line {lines[(*key, name)]}"
            raise InputError(Problem(file, cause, line, name))
        else:
            lines[(*key, name)] = line
            mapping[name] = _plain(value, (*key, name), file, lines)
    return merged | mapping


def _step(holder: Any, part: str, dotted: str) -> str | int:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(Problem("--set", f"'{holder}' has no keys below it", column=dotted))
    names = [str(item.get("name")) if isinstance(item, dict) else "" for item in holder]
    if part in names:
        return names.index(part)
    if part.isdecimal() and int(part) < len(holder):
        return int(part)
    cause = f"no item is named '{part}'{did_you_mean(part, names)}"
    raise InputError(Problem("--set", cause, column=dotted))
