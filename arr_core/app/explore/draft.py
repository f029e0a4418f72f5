"""The explorer's list of changes, as a scenario and as the file that keeps it."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import yaml

from arr_core.app.files.sources import Files
from arr_core.app.files.yaml_file import Yaml
from arr_core.app.run.loading import STUDY_FILE, read_settings, stored_files
from arr_core.app.run.results import Study, loaded
from arr_core.app.run.writing import write_inputs
from arr_core.engine.errors import InputError, Problem


@dataclass(frozen=True)
class Entry:
    """One line of the list: its words, and the `changes` and dotted `keys` that carry it out."""

    text: str
    changes: list[Yaml] = field(default_factory=list)
    keys: Yaml = field(default_factory=dict)


@dataclass(frozen=True)
class Draft:
    study: Study
    month: str
    entries: tuple[Entry, ...] = ()

    def adding(self, entry: Entry) -> "Draft":
        """A new choice for a key takes the place of an earlier one."""
        kept = [old for old in self.entries if not old.keys.keys() & entry.keys.keys()]
        return replace(self, entries=(*kept, entry))

    def removing(self, entry: Entry) -> "Draft":
        return replace(self, entries=tuple(old for old in self.entries if old is not entry))

    @property
    def changes(self) -> list[Yaml]:
        return [change for entry in self.entries for change in entry.changes]

    @property
    def keys(self) -> Yaml:
        return {key: value for entry in self.entries for key, value in entry.keys.items()}

    def scenario(self) -> Study:
        return self.study.change(self.changes, month=self.month, overrides=self.keys)

    def save(self, path: Path, title: str) -> Path:
        """Write a scenario file, and return the study file that it extends.

        If no file is the study any longer, a copy of the study goes in a folder beside `path`.
        """
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(Problem(str(path), "the name must end in .yaml"))
        try:
            return self._write(path, title)
        except OSError as error:
            cause = f"cannot be written: {error.strerror}"
            raise InputError(Problem(str(path), cause)) from None

    def _write(self, path: Path, title: str) -> Path:
        original, copy = _file_of(self.study), path.with_name(f"{path.stem}_base")
        for needed in [path] if original else [path, copy]:
            if os.path.lexists(needed):
                raise InputError(Problem(str(needed), "already exists; choose another name"))
        path.parent.mkdir(parents=True, exist_ok=True)
        if original is None:
            copy.mkdir()
            write_inputs(loaded(self.study), copy)
        base = original or copy / "inputs" / STUDY_FILE
        keys: Yaml = {"extends": _seen_from(path.parent, base), "title": title, "month": self.month}
        if self.keys:
            keys["set"] = self.keys
        if self.entries:
            keys["changes"] = self.changes
        with path.open("x", encoding="utf-8", newline="\n") as file:
            yaml.dump(keys, file, _WithoutAliases, sort_keys=False, allow_unicode=True, width=100)
        return base


class _WithoutAliases(yaml.SafeDumper):
    """Changes that share a mapping are each written in full, so that each can be edited alone."""

    def ignore_aliases(self, data: object) -> bool:
        return True


def _file_of(study: Study) -> Path | None:
    """The file in the study's folder, or in its `scenarios`, that gives this very study today."""
    own = loaded(study)
    if own.folder is None:
        return None
    for path in [*sorted(own.folder.glob("*.y*ml")), *sorted(own.folder.glob("scenarios/*.y*ml"))]:
        with suppress(InputError):
            document, _, settings = read_settings(path, study.month, None)
            if settings.title != study.title:
                continue
            if stored_files(Files(document.folder), settings) == own.files:
                return path
    return None


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive, on Windows
        return path.resolve().as_posix()
