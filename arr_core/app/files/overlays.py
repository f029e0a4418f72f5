"""Lays a scenario file over the study that it `extends`."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

from arr_core.app.files import limits
from arr_core.app.files.yaml_file import Document, Key, Yaml, read_document
from arr_core.engine.errors import InputError


class TextFromFolder(str):
    """Text from a scenario in another folder. If it names a file, that folder is where to look."""

    folder: str


def read_study_file(path: Path, overrides: Mapping[str, object]) -> Document:
    """Return the study in a file, merged with those that it extends and with the overrides.

    Its `folder` is that of the last file in the chain, so that a scenario's files have the same
    names as its base's.
    """
    *overlays, (_, document) = _chain_of_files(path)
    for overlay_path, overlay in reversed(overlays):
        overlay.data = _marked_with_folder(overlay.data, overlay_path.parent, document.folder)
        _lay_over(document, overlay)
    if document.data.get("set") and not overlays:
        raise InputError(document.problem(("set",), "belongs in a file that has 'extends'"))
    override(document, _marked_with_folder(dict(overrides), path.parent, document.folder))
    return document


def override(document: Document, dotted: Mapping[str, object]) -> None:
    """Set dotted keys, as a change to the study that the document describes."""
    if dotted:
        with changing_keys(document):
            document.override(dotted)


@contextmanager
def changing_keys(document: Document) -> Iterator[None]:
    """Wrap any edit by which a scenario departs from its study's keys.

    This keeps the keys as they were, notes the auctions that the edit removes, and refuses an edit
    that an earlier change would hide.
    """
    if document.before is None:
        document.before = deepcopy(document.data)
    auctions_before = [(auction, auction["name"]) for auction in _auctions(document)]
    replaced_before = _replaced_tables(document)
    files_before = {table: _files_of_table(document, table) for table in replaced_before}
    yield
    for table in sorted(replaced_before & _replaced_tables(document)):
        _refuse_new_files(document, table, files_before[table])
    _note_removed_auctions(document, auctions_before)


def _note_removed_auctions(document: Document, before: list[tuple[Yaml, str]]) -> None:
    """List in `removed_auctions` those that an edit took out. A renamed one is not removed.

    `before` has each auction's own mapping, and the name that it had before the edit.
    """
    listed = document.data.get("removed_auctions") or []
    if not _is_list_of_named(listed):
        return  # the check of the keys reports it
    after = _auctions(document)
    names_after = [auction["name"] for auction in after]
    changes = document.data.get("changes")
    change_count = len(changes) if isinstance(changes, list) else 0

    removed = [entry for entry in listed if entry["name"] not in names_after]
    last_kept = ""
    for auction, old_name in before:
        if any(auction is kept for kept in after):
            last_kept = auction["name"]
        elif old_name in names_after:
            last_kept = old_name
        else:
            removed.append({"name": old_name, "follows": last_kept, "changes_before": change_count})
    if removed or listed:
        document.data["removed_auctions"] = removed or None


def _refuse_new_files(document: Document, table: str, files_before: dict[str, object]) -> None:
    """Refuse another file, or none, for a table that an earlier change replaces.

    The replacement would hide the edit.
    """
    for name, key, section in _sections_with_tables(document):
        # A new auction may share a file, and take its rows from the replacement.
        is_new = name not in files_before
        allowed = [None, *files_before.values()] if is_new else [files_before[name]]
        if section.get(table) not in allowed:
            cause = f"an earlier change replaces every row of {table}; edit the rows there"
            raise InputError(document.problem((*key, table), cause))


def _replaced_tables(document: Document) -> set[str]:
    changes = document.data.get("changes")
    if not isinstance(changes, list):
        return set()
    return {
        str(change.get("table"))
        for change in changes
        if isinstance(change, dict) and change.get("replace")
    }


def _files_of_table(document: Document, table: str) -> dict[str, object]:
    """Return the file that each section names for a table, or None where it names none."""
    return {name: section.get(table) for name, _, section in _sections_with_tables(document)}


def _sections_with_tables(document: Document) -> Iterator[tuple[str, Key, Yaml]]:
    """Yield the name, key and contents of each section that names tables' files."""
    for name in ("network", "tables"):
        section = document.data.get(name)
        yield name, (name,), section if isinstance(section, dict) else {}
    for auction in _auctions(document):
        position = document.data["auctions"].index(auction)
        yield f"auctions.{auction['name']}", ("auctions", position), auction


def _auctions(document: Document) -> list[Yaml]:
    """Return the auctions that have a name. The document has not been checked yet."""
    auctions = document.data.get("auctions")
    if not isinstance(auctions, list):
        return []
    return [auction for auction in auctions if _is_named(auction)]


def add_changes(document: Document, source: Document) -> None:
    """Put the source's `changes` after those that the document has."""
    for owner in (document, source):
        if not isinstance(owner.data.get("changes") or [], list):
            raise InputError(owner.problem(("changes",), "must be a list"))
    changes = document.data.get("changes") or []
    document.data["changes"] = changes
    for position, change in enumerate(source.data.get("changes") or []):
        document.put(("changes", len(changes)), change, source, ("changes", position))


def put_change_first(document: Document, change: Yaml) -> None:
    """Put a change before those that the document has."""
    later = Document(document.file, {"changes": document.data.pop("changes", None)})
    later.places.update(document.places)
    add_changes(document, Document("", {"changes": [change]}))
    add_changes(document, later)
    for auction in document.data.get("removed_auctions") or ():
        auction["changes_before"] = int(auction.get("changes_before") or 0) + 1


def _chain_of_files(path: Path) -> list[tuple[Path, Document]]:
    """Return the file at `path`, then the one that it extends, and so on."""
    chain = [(path, read_document(path))]
    while True:
        last_path, document = chain[-1]
        if "extends" not in document.data:
            return chain
        name = document.data.pop("extends")
        if not isinstance(name, str):
            raise _bad_extends(document, "must name one study file")
        base_path = last_path.parent / name.replace("\\", "/")
        label = _relative(base_path, path.parent)
        if any(os.path.realpath(base_path) == os.path.realpath(seen) for seen, _ in chain):
            files = [earlier.file for _, earlier in chain]
            raise _bad_extends(document, "goes round in a loop: " + " → ".join([*files, label]))
        if len(chain) > limits.MOST_EXTENDS:
            cause = f"more than {limits.MOST_EXTENDS} files extend one another"
            raise _bad_extends(document, cause)
        try:
            chain.append((base_path, read_document(base_path, label)))
        except InputError as error:
            if error.problems[0].row is not None:
                raise  # it already points at a line of the base
            raise _bad_extends(document, str(error)) from None


def _bad_extends(document: Document, cause: str) -> InputError:
    return InputError(document.problem(("extends",), cause))


def _lay_over(document: Document, overlay: Document) -> None:
    """Merge the overlay's keys into the document, then its `set`, and add its `changes` last."""
    dotted = overlay.data.get("set") or {}
    if not isinstance(dotted, dict):
        raise InputError(overlay.problem(("set",), "must hold dotted keys and values"))
    with changing_keys(document):
        for name, value in overlay.data.items():
            if name not in ("set", "changes"):
                _merge(document, (name,), document.data.get(name), overlay, (name,), value)
        document.override(dotted, overlay)
    add_changes(document, overlay)


def _merge(
    document: Document, key: Key, old: Any, overlay: Document, overlay_key: Key, new: object
) -> None:
    """Merge `new`, the overlay's value at `overlay_key`, into `old`, the document's at `key`.

    Mappings merge by key, and lists of named items by name. Any other value is replaced.
    """
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in new.items():
            _merge(document, (*key, name), old.get(name), overlay, (*overlay_key, name), value)
    elif old and new and isinstance(new, list) and _is_list_of_named(old):
        old_names = [item["name"] for item in old]
        new_names = set()
        for position, item in enumerate(new):
            item_key = (*overlay_key, position)
            if not _is_named(item) or item["name"] in new_names:
                cause = "needs a name of its own, to say what it changes or adds"
                raise InputError(overlay.problem(item_key, cause))
            new_names.add(item["name"])
            if item["name"] in old_names:
                index = old_names.index(item["name"])
                _merge(document, (*key, index), old[index], overlay, item_key, item)
            else:
                document.put((*key, len(old)), item, overlay, item_key)
    else:
        document.put(key, new, overlay, overlay_key)


def _is_named(item: object) -> bool:
    return isinstance(item, dict) and isinstance(item.get("name"), str)


def _is_list_of_named(items: object) -> bool:
    return isinstance(items, list) and all(map(_is_named, items))


def _marked_with_folder(keys: Yaml, folder: Path, study_folder: Path) -> Yaml:
    """Return the keys with each text marked as written in `folder`, if that is not the study's."""
    relative = _relative(folder, study_folder)
    if relative == ".":
        return keys

    def mark(value: object) -> object:
        if isinstance(value, dict):
            return {name: mark(item) for name, item in value.items()}
        if isinstance(value, list):
            return [mark(item) for item in value]
        if not isinstance(value, str | Path):
            return value
        text = TextFromFolder(value)
        text.folder = relative
        return text

    return {name: mark(value) for name, value in keys.items()}


def _relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(os.path.realpath(path), os.path.realpath(start))).as_posix()
    except ValueError:  # another drive, on Windows
        return path.absolute().as_posix()
