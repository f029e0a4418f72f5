"""A study's steps, computed on demand, and the tables, exhibits and checks that follow."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.reuse import reused
from arr_core.app.run.loading import Loaded
from arr_core.app.run.market import Step
from arr_core.app.verify.check import Check, checks_exhibit
from arr_core.engine.arrays import stack
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.run_warnings import largest_first, warning_table
from arr_core.engine.threads import one_thread


class Tables(Mapping[str, pd.DataFrame]):
    """DataFrames by name: `tables["awards"]` or `tables.awards`."""

    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        self._tables = dict(tables)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._tables[known_name(name, self._tables, "table")]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name not in self._tables:
            raise AttributeError(f"no table is named '{name}'")
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._tables]

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {len(table):,} rows" for name, table in self._tables.items())


class Results:
    """All of a `Run` but its `study` and `write`, which need modules that import this one.

    Its methods are public API. The package reaches the rest through the functions below it.
    """

    def __init__(self, study: Loaded, stored: Mapping[str, pd.DataFrame] | None = None) -> None:
        self._study = study
        self._market = study.market
        self._steps = {step.name: step for step in self._market.steps}
        self._table_names = table_names(self._market.steps)
        # These three fill up as results are asked for.
        self._results: dict[str, object] = {}
        self._tables = dict(stored or {})
        self._checks: list[Check] | None = None

    @property
    def inputs(self) -> Any:
        """Return the market's checked inputs. Their layout is not public API, and may change."""
        return self._study.inputs

    @property
    def steps(self) -> list[str]:
        """Return the names of the steps, in order."""
        return list(self._steps)

    def step(self, name: str) -> Tables:
        """Return one step's tables. Only that step and those that it needs are computed."""
        step = self._steps[known_name(name, self._steps, "step")]
        result = self._result(name)
        return Tables({key: getattr(result, key).copy() for key in step.table_names + step.views})

    @property
    def tables(self) -> Tables:
        """Return every result table."""
        return Tables({name: self.table(name) for name in self._table_names})

    def table(self, name: str) -> pd.DataFrame:
        """Return one result table, as the run's folder has it."""
        return self._table(name).copy()

    @property
    def exhibits(self) -> list[str]:
        """Return the names that `exhibit` takes."""
        return [*self._market.exhibits, "checks"]

    def exhibit(self, name: str, **options: Any) -> Exhibit:
        """Return a table or chart of the report. Its `.table` holds the figures."""
        if known_name(name, self.exhibits, "exhibit") == "checks":
            exhibit = checks_exhibit(checks_of(self), **options)
        else:
            exhibit = self._market.exhibits[name](self, **options)
        return replace(exhibit, name=name)

    def checks(self) -> pd.DataFrame:
        """Return the independent checks, with the columns `check`, `passed`, `detail`, `checked`.

        A check that had nothing to compare has not failed, so `passed` is True; `checked` is False.
        """
        return checks_exhibit(checks_of(self)).table[["check", "passed", "detail", "checked"]]

    @property
    def holders(self) -> list[str]:
        """Return the names that `explain` takes."""
        return self._market.holders(self)

    def explain(self, holder: str) -> list[Exhibit]:
        """Return the exhibits that lead from the inputs to one holder's dollars."""
        return self._market.explain(self, holder_named(self, holder))

    def quote(
        self, auction: str, source: str, sink: str, *, mw: float, price: float, **terms: str
    ) -> Exhibit:
        """Return what one more bid would get, its path's price, and the constraints that set it.

        The bid is added to the study, which is then cleared as far as that auction. `terms` may
        give the `bidder`, and a TCC bid's `round`, `start`, `end` and `hours`. By default the bid
        is for the whole term, in the first round. The result has `awarded_mw`, `price` and
        `others()`.
        """
        if self._market.quote is None:
            cause = f"{self._study.settings.market} has no paths to bid on"
            raise InputError(Problem("quote", cause))
        return self._market.quote(
            self, auction, source=source, sink=sink, mw=mw, price=price, **terms
        )

    def __repr__(self) -> str:
        settings = self._study.settings
        return f"<Run of {settings.title!r}, {settings.month}: {', '.join(self._steps)}>"

    def _table(self, name: str) -> pd.DataFrame:
        """Return a result table, put together from each step that has a part of it."""
        if name not in self._tables:
            known_name(name, self._table_names, "table")
            steps = [step for step in self._steps.values() if name in step.table_names]
            parts = [getattr(self._result(step.name), name) for step in steps]
            if name == "warnings":
                table = largest_first(warning_table(self._study.warnings), *parts)
            else:
                table = stack(parts)
            self._tables[name] = self._as_kept(name, table)
        return self._tables[name]

    def _as_kept(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Return what the run keeps of a table that it has just computed."""
        return table

    def _result(self, name: str) -> object:
        """Return a step's result, which is computed or reused the first time."""
        if name not in self._results:
            step = self._steps[name]
            if step.reads:
                read = step.reads(self.inputs)
                compute = partial(self._compute, step)
                result = reused(step.compute, read, compute, self._study.scenario, step.large)
            else:
                result = self._compute(step)
            unbacked = getattr(result, "unbacked", ())
            if unbacked and not self._base_study_passes(name):
                raise InputError(unbacked)
            self._results[name] = result
        return self._results[name]

    def _compute(self, step: Step) -> object:
        earlier_results = [self._result(name) for name in step.needs]
        with one_thread():
            return step.compute(self.inputs, *earlier_results)

    def _base_study_passes(self, name: str) -> bool:
        """Return whether this is a what-if, and the study that it changes gets through a step."""
        base = self._study.base()
        if base is None:
            return False
        try:
            Results(base).step(name)
        except (InputError, KeyError):
            return False
        return True


def study_of(run: Results) -> Loaded:
    """Return all that is known of a run's study."""
    return run._study


def uncopied(run: Results, name: str) -> pd.DataFrame:
    """Return a result table without copying its cells, as it may have millions of rows.

    The caller may add columns, but must change no cell.
    """
    return run._table(name).copy(deep=False)


def uncopied_tables(run: Results) -> dict[str, pd.DataFrame]:
    """Return the run's own result tables, for a caller that changes nothing in them."""
    return {name: run._table(name) for name in run._table_names}


def checks_of(run: Results) -> list[Check]:
    """Return a run's independent checks, which are made only once."""
    if run._checks is None:
        with one_thread():
            run._checks = run._market.checks(run)
    return run._checks


def has_computed_every_step(run: Results) -> bool:
    return run._results.keys() == run._steps.keys()


def with_tables(run: Results, tables: Mapping[str, pd.DataFrame]) -> Results:
    """Return the same run with its tables as they were stored. No step is computed twice."""
    stored = copy.copy(run)
    stored._tables = dict(tables)
    stored._checks = None
    return stored


def holder_named(run: Results, name: str) -> str:
    """Return `name` if the run has such a holder, and otherwise raise an InputError."""
    if name not in run.holders:
        cause = f"no holder is named '{name}'{did_you_mean(name, run.holders)}"
        raise InputError(Problem("holder", cause))
    return name


def table_names(steps: Iterable[Step]) -> list[str]:
    """Return the names of these steps' result tables, in order. Every run has `warnings`."""
    names = [name for step in steps for name in step.table_names]
    return list(dict.fromkeys([*names, "warnings"]))


def known_name(name: str, names: Iterable[str], what: str) -> str:
    """Return `name` if it is one of `names`, and otherwise raise a KeyError that lists them."""
    choices = list(names)
    if name not in choices:
        raise KeyError(f"no {what} is named '{name}'; choose from {', '.join(choices)}")
    return name
