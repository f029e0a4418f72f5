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
    """One line of the list: its words, and the `changes` and study `keys` that carry it out."""

    text: str
    changes: list[Yaml] = field(default_factory=list)
    keys: Yaml = field(default_factory=dict)


@dataclass(frozen=True)
class Draft:
    """A study, a month and a list of changes. Each edit returns a new draft."""

    study: Study
    month: str
    entries: tuple[Entry, ...] = ()

    def with_entry(self, entry: Entry) -> "Draft":
        """Return the draft with one more entry, which replaces any that sets the same key."""
        kept = [old for old in self.entries if set(old.keys).isdisjoint(entry.keys)]
        return replace(self, entries=(*kept, entry))

    def without_entry(self, entry: Entry) -> "Draft":
        return replace(self, entries=tuple(old for old in self.entries if old is not entry))

    @property
    def changes(self) -> list[Yaml]:
        """Return all the entries' changes to tables, in order."""
        return [change for entry in self.entries for change in entry.changes]

    @property
    def keys(self) -> Yaml:
        """Return all the study keys that the entries set."""
        return {key: value for entry in self.entries for key, value in entry.keys.items()}

    def scenario(self) -> Study:
        """Return the study in the draft's month, with every entry applied."""
        return self.study.change(self.changes, month=self.month, overrides=self.keys)

    def save(self, path: Path, title: str) -> Path:
        """Write a scenario file, and return the study file that it extends.

        If no file gives this study any longer, a copy of it goes in a folder beside `path`.
        """
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(Problem(str(path), "the name must end in .yaml"))
        try:
            return self._write(path, title)
        except OSError as error:
            cause = f"cannot be written: {error.strerror}"
            raise InputError(Problem(str(path), cause)) from None

    def _write(self, path: Path, title: str) -> Path:
        base = _file_of(self.study)
        copy_folder = path.with_name(f"{path.stem}_base")
        _refuse_if_taken(path)
        if base is None:
            _refuse_if_taken(copy_folder)
            copy_folder.mkdir(parents=True)
            write_inputs(loaded(self.study), copy_folder)
            base = copy_folder / "inputs" / STUDY_FILE
        path.parent.mkdir(parents=True, exist_ok=True)
        keys: Yaml = {
            "extends": _relative_path(base, path.parent),
            "title": title,
            "month": self.month,
        }
        if self.keys:
            keys["set"] = self.keys
        if self.entries:
            keys["changes"] = self.changes
        with path.open("x", encoding="utf-8", newline="\n") as file:
            yaml.dump(keys, file, _WithoutAliases, sort_keys=False, allow_unicode=True, width=100)
        return base


class _WithoutAliases(yaml.SafeDumper):
    """Writes changes that share a mapping each in full, so that each can be edited alone."""

    def ignore_aliases(self, data: object) -> bool:
        return True


def _refuse_if_taken(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(Problem(str(path), "already exists; choose another name"))


def _file_of(study: Study) -> Path | None:
    """Return the file in the study's folder or its `scenarios` that gives this very study today."""
    folder = loaded(study).folder
    if folder is None:
        return None
    for path in [*sorted(folder.glob("*.y*ml")), *sorted(folder.glob("scenarios/*.y*ml"))]:
        with suppress(InputError):
            document, _, settings = read_settings(path, study.month, None)
            if settings.title != study.title:
                continue
            if stored_files(Files(document.folder), settings) == loaded(study).files:
                return path
    return None


def _relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive, on Windows
        return path.resolve().as_posix()
