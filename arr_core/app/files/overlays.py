"""A scenario file laid over the study that it `extends`."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

from arr_core.app.files import limits
from arr_core.app.files.yaml_file import Document, Key, Yaml, read_document
from arr_core.engine.errors import InputError


class Written(str):
    """Text from a scenario in another folder. If it names a file, that folder is where to look."""

    folder: str


def read_study_file(path: Path, overrides: Mapping[str, object]) -> Document:
    """The study with each overlay merged in. Its `folder` is that of the last file in the chain,
    so a scenario's files have the same names as its base's."""
    *overlays, (_, document) = _chain(path)
    for overlay_path, overlay in reversed(overlays):
        overlay.data = _written_in(overlay.data, overlay_path.parent, document.folder)
        _lay(document, overlay)
    if document.data.get("set") and not overlays:
        raise InputError(document.problem(("set",), "belongs in a file that has 'extends'"))
    override(document, _written_in(dict(overrides), path.parent, document.folder))
    return document


def override(document: Document, dotted: Mapping[str, object]) -> None:
    """Set dotted keys, as a change to the study that the document describes."""
    if dotted:
        with changing_keys(document):
            document.override(dotted)


@contextmanager
def changing_keys(document: Document) -> Iterator[None]:
    """For any edit by which a scenario departs from the study's keys."""
    if document.before is None:
        document.before = deepcopy(document.data)
    with _noting_removed_auctions(document), _guarding_replaced_tables(document):
        yield


@contextmanager
def _noting_removed_auctions(document: Document) -> Iterator[None]:
    """Lists in `removed_auctions` those that an edit takes out. One with a new name stays."""
    before = [(auction, auction["name"]) for auction in _auctions(document)]
    yield
    after = _auctions(document)
    names = [auction["name"] for auction in after]
    listed, changes = document.data.get("removed_auctions") or [], document.data.get("changes")
    if not _all_named(listed):
        return  # the check of the keys reports it
    removed, follows = [entry for entry in listed if entry["name"] not in names], ""
    for auction, name in before:
        if any(auction is kept for kept in after):
            follows = auction["name"]
        elif name in names:
            follows = name
        else:
            made = len(changes) if isinstance(changes, list) else 0
            removed.append({"name": name, "follows": follows, "changes_before": made})
    if removed or listed:
        document.data["removed_auctions"] = removed or None


@contextmanager
def _guarding_replaced_tables(document: Document) -> Iterator[None]:
    """Refuses another file, or none, for a table that an earlier change replaces, since the
    replacement would hide the edit."""
    tables = _replaced_tables(document)
    before = {(name, t): section.get(t) for name, _, section in _sections(document) for t in tables}
    yield
    for table in sorted(tables & _replaced_tables(document)):
        files = [file for (_, other), file in before.items() if other == table]
        for name, key, section in _sections(document):
            # A new auction may share a file, and take its rows from the replacement.
            allowed = [before[name, table]] if (name, table) in before else [None, *files]
            if section.get(table) not in allowed:
                cause = f"an earlier change replaces every row of {table}; edit the rows there"
                raise InputError(document.problem((*key, table), cause))


def _replaced_tables(document: Document) -> set[str]:
    changes = document.data.get("changes")
    listed = changes if isinstance(changes, list) else []
    return {str(c.get("table")) for c in listed if isinstance(c, dict) and c.get("replace")}


def _sections(document: Document) -> Iterator[tuple[str, Key, Yaml]]:
    """The name, key and contents of each section that names tables' files."""
    for name in ("network", "tables"):
        section = document.data.get(name)
        yield name, (name,), section if isinstance(section, dict) else {}
    for auction in _auctions(document):
        position = document.data["auctions"].index(auction)
        yield f"auctions.{auction['name']}", ("auctions", position), auction


def _auctions(document: Document) -> list[Yaml]:
    auctions = document.data.get("auctions")
    return [a for a in auctions if _all_named([a])] if isinstance(auctions, list) else []


def add_changes(document: Document, source: Document) -> None:
    """The source's `changes` follow those that the document has."""
    for owner in (document, source):
        if not isinstance(owner.data.get("changes") or [], list):
            raise InputError(owner.problem(("changes",), "must be a list"))
    document.data["changes"] = changes = document.data.get("changes") or []
    for position, change in enumerate(source.data.get("changes") or []):
        document.put(("changes", len(changes)), change, source, ("changes", position))


def put_change_first(document: Document, change: Yaml) -> None:
    later = Document(document.file, {"changes": document.data.pop("changes", None)})
    later.places.update(document.places)
    add_changes(document, Document("", {"changes": [change]}))
    add_changes(document, later)
    for auction in document.data.get("removed_auctions") or ():
        auction["changes_before"] = int(auction.get("changes_before") or 0) + 1


def _chain(path: Path) -> list[tuple[Path, Document]]:
    chain = [(path, read_document(path))]
    while "extends" in chain[-1][1].data:
        here, document = chain[-1]
        name = document.data.pop("extends")
        base = here.parent / str(name).replace("\\", "/")
        label = _relative(base, path.parent)
        cause = None
        if not isinstance(name, str):
            cause = "must name one study file"
        elif any(os.path.realpath(base) == os.path.realpath(seen) for seen, _ in chain):
            cause = "goes round in a loop: " + " → ".join([*(d.file for _, d in chain), label])
        elif len(chain) > limits.MOST_EXTENDS:
            cause = f"more than {limits.MOST_EXTENDS} files extend one another"
        if cause:
            raise InputError(document.problem(("extends",), cause))
        try:
            chain.append((base, read_document(base, label)))
        except InputError as error:
            if error.problems[0].row is not None:
                raise
            raise InputError(document.problem(("extends",), str(error))) from None
    return chain


def _lay(document: Document, overlay: Document) -> None:
    dotted = overlay.data.get("set") or {}
    if not isinstance(dotted, dict):
        raise InputError(overlay.problem(("set",), "must hold dotted keys and values"))
    with changing_keys(document):
        for name, value in overlay.data.items():
            if name not in ("set", "changes"):
                _merge(document, document.data.get(name), (name,), value, overlay, (name,))
        document.override(dotted, overlay)
    add_changes(document, overlay)


def _merge(document: Document, old: Any, key: Key, new: object, overlay: Document, at: Key) -> None:
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in new.items():
            _merge(document, old.get(name), (*key, name), value, overlay, (*at, name))
    elif old and new and isinstance(new, list) and _all_named(old):
        names, seen = [item["name"] for item in old], set()
        for position, item in enumerate(new):
            if not _all_named([item]) or item["name"] in seen:
                cause = "needs a name of its own, to say what it changes or adds"
                raise InputError(overlay.problem((*at, position), cause))
            seen.add(item["name"])
            if item["name"] in names:
                index = names.index(item["name"])
                _merge(document, old[index], (*key, index), item, overlay, (*at, position))
            else:
                document.put((*key, len(old)), item, overlay, (*at, position))
    else:
        document.put(key, new, overlay, at)


def _all_named(items: object) -> bool:
    return isinstance(items, list) and all(
        isinstance(item, dict) and isinstance(item.get("name"), str) for item in items
    )


def _written_in(value: Yaml, folder: Path, root: Path) -> Yaml:
    relative = _relative(folder, root)

    def mark(item: object) -> object:
        if isinstance(item, dict):
            return {name: mark(inner) for name, inner in item.items()}
        if isinstance(item, list):
            return list(map(mark, item))
        if not isinstance(item, str | Path):
            return item
        text = Written(item)
        text.folder = relative
        return text

    return value if relative == "." else {name: mark(item) for name, item in value.items()}


def _relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(os.path.realpath(path), os.path.realpath(start))).as_posix()
    except ValueError:  # another drive, on Windows
        return path.absolute().as_posix()
