"""The public objects: a checked study and its run."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from arr_core.app.core.network import Network, network_of_study
from arr_core.app.files.frames import as_frame
from arr_core.app.run.loading import Loaded, files_with_frames, load_files
from arr_core.app.run.steps import Results, Tables, known_name
from arr_core.app.run.writing import write_run


class Study:
    """A checked study. Get one from `load_study`."""

    def __init__(self, _loaded: Loaded) -> None:
        self._loaded = _loaded

    @property
    def title(self) -> str:
        return self._loaded.settings.title

    @property
    def market(self) -> str:
        return self._loaded.settings.market

    @property
    def month(self) -> str:
        return self._loaded.settings.month

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return the warnings about its inputs. A run adds those of its steps."""
        return tuple(str(warning) for warning in self._loaded.warnings)

    @property
    def network(self) -> Network:
        """Return the network of the study's month, with that month's outages, limits and loads."""
        return network_of_study(self._loaded.inputs, self.month)

    @property
    def tables(self) -> Tables:
        """Return a copy of every input table that has rows, as `table` gives it."""
        with_rows = {}
        for name, (_, parts) in self._loaded.tables.items():
            if any(len(part.rows) for part in parts):
                with_rows[name] = self.table(name)
        return Tables(with_rows)

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of one input table, as checked and after the study's changes.

        One that belongs to auctions has a row for each auction that it applies to. One that the
        study leaves out has its columns and no rows.
        """
        schema, parts = self._loaded.tables[known_name(name, self._loaded.tables, "table")]
        return as_frame(schema, parts)

    def run(self) -> "Run":
        """Return the study's run. Each step is computed when something first needs it."""
        return Run(self)

    def change(
        self,
        changes: Iterable[Mapping[str, object]] = (),
        *,
        month: str | None = None,
        overrides: Mapping[str, object] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
    ) -> "Study":
        """Return a scenario, which is a new, checked study. This one stays as it is.

        `changes` are the entries of a scenario file's `changes`, such as
        `[{"take_out": "A-D"}, {"scale_load": 1.03}]`. Each of `tables` replaces the table of
        its name whole, before the `changes` are made. The rest is as in `load_study`.
        """
        files = self._loaded.files
        folder = self._loaded.folder
        if tables is not None and len(tables):
            files = files_with_frames(self._loaded, tables)
        return Study(load_files(files, changes, month=month, overrides=overrides, folder=folder))

    def __repr__(self) -> str:
        return f"<Study {self.title!r}: {self.market}, {self.month}>"


class Run(Results):
    """Results computed on demand and kept. Get one from `Study.run` or `open_run`."""

    def __init__(self, study: Study, _stored: Mapping[str, pd.DataFrame] | None = None) -> None:
        super().__init__(loaded(study), _stored)
        self.study = study

    def write(
        self,
        out: str | os.PathLike[str],
        *,
        tables_only: bool = False,
        word: bool = False,
        force: bool = False,
    ) -> None:
        """Write the run's folder as `arr run` does. No step is computed twice.

        `force` replaces a folder of another kind, or files that someone changed.
        """
        write_run(self, Path(out), tables_only=tables_only, word=word, force=force)


def loaded(study: Study) -> Loaded:
    """Return what the package knows of a study beyond its public API."""
    return study._loaded
