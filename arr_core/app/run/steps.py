"""A study's steps, computed on demand, and the tables, exhibits and checks that follow."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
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
    """A `Run` but for writing it. What is not public is reached by the functions below."""

    def __init__(self, study: Loaded, stored: Mapping[str, pd.DataFrame] | None = None) -> None:
        self._study, self._market = study, study.market
        self._steps = {step.name: step for step in self._market.steps}
        self._results: dict[str, object] = {}
        self._tables = dict(stored or {})

    @property
    def inputs(self) -> Any:
        """The market's checked inputs. Not part of the public API: their layout may change."""
        return self._study.inputs

    @property
    def steps(self) -> list[str]:
        """The names of the steps, in order."""
        return list(self._steps)

    def step(self, name: str) -> Tables:
        """One step's tables, computing only that step and those it needs."""
        step, result = self._steps[known_name(name, self._steps, "step")], self._result(name)
        return Tables({key: getattr(result, key).copy() for key in step.table_names + step.views})

    def table(self, name: str) -> pd.DataFrame:
        """One result table, as the run's folder has it."""
        return self._table(name).copy()

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            known_name(name, self._table_names, "table")
            steps = [step.name for step in self._steps.values() if name in step.table_names]
            parts = [getattr(self._result(step), name) for step in steps]
            if name == "warnings":
                parts = [largest_first(warning_table(self._study.warnings), *parts)]
            self._tables[name] = self._as_kept(name, stack(parts))
        return self._tables[name]

    def _as_kept(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """What the run keeps of a table that it has just computed."""
        return table

    @property
    def tables(self) -> Tables:
        """Every result table."""
        return Tables({name: self.table(name) for name in self._table_names})

    @property
    def exhibits(self) -> list[str]:
        """The names that `exhibit` takes."""
        return [*self._market.exhibits, "checks"]

    def exhibit(self, name: str, **options: Any) -> Exhibit:
        """A table or chart of the report. Its `.table` holds the figures."""
        if known_name(name, self.exhibits, "exhibit") == "checks":
            return replace(checks_exhibit(self._checks, **options), name=name)
        return replace(self._market.exhibits[name](self, **options), name=name)

    def checks(self) -> pd.DataFrame:
        """The independent checks: `check`, `passed`, `detail` and `checked`.

        A check that had nothing to compare has not failed, so `passed` is True; `checked` is False.
        """
        return checks_exhibit(self._checks).table[["check", "passed", "detail", "checked"]]

    @property
    def holders(self) -> list[str]:
        """The names that `explain` takes."""
        return self._market.holders(self)

    def explain(self, holder: str) -> list[Exhibit]:
        """The steps from the inputs to one holder's dollars."""
        return self._market.explain(self, holder_named(self, holder))

    def quote(
        self, auction: str, source: str, sink: str, *, mw: float, price: float, **terms: str
    ) -> Exhibit:
        """What one more bid would get, its path's price, and the constraints behind that price.

        It is the study with that bid added, cleared as far as that auction. `terms` may give the
        `bidder`, and a TCC bid's `round`, `start`, `end` and `hours`; by default it is for the
        whole term, in the first round. The result has `awarded_mw`, `price` and `others()`.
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

    @cached_property
    def _checks(self) -> list[Check]:
        with one_thread():
            return self._market.checks(self)

    @cached_property
    def _table_names(self) -> list[str]:
        return table_names(self._market.steps)

    def _result(self, name: str) -> object:
        if name not in self._results:
            step = self._steps[name]
            compute, scenario = partial(self._compute, step), self._study.scenario
            if step.reads:
                read = step.reads(self.inputs)
                result = reused(step.compute, read, compute, scenario, step.large)
            else:
                result = compute()
            unbacked = getattr(result, "unbacked", ())
            if unbacked and not self._base_runs(name):
                raise InputError(unbacked)
            self._results[name] = result
        return self._results[name]

    def _base_runs(self, name: str) -> bool:
        """Whether this is a what-if, and the study that it changes gets through a step."""
        base = self._study.base()
        if base is None:
            return False
        try:
            Results(base).step(name)
        except (InputError, KeyError):
            return False
        return True

    def _compute(self, step: Step) -> object:
        earlier = list(map(self._result, step.needs))
        with one_thread():
            return step.compute(self.inputs, *earlier)


def study_of(run: Results) -> Loaded:
    return run._study


def uncopied(run: Results, name: str) -> pd.DataFrame:
    """A result table that may have millions of rows. Columns may be added, but no cell changed."""
    return run._table(name).copy(deep=False)


def checks_of(run: Results) -> list[Check]:
    return run._checks


def holder_named(run: Results, name: str) -> str:
    if name not in run.holders:
        cause = f"no holder is named '{name}'{did_you_mean(name, run.holders)}"
        raise InputError(Problem("--holder", cause))
    return name


def with_tables(run: Results, tables: Mapping[str, pd.DataFrame]) -> Results:
    """The same run with its tables as they were stored. No step is computed twice."""
    stored = copy.copy(run)
    stored._tables = dict(tables)
    vars(stored).pop("_checks", None)
    return stored


def table_names(steps: Iterable[Step]) -> list[str]:
    return list(dict.fromkeys([*(name for step in steps for name in step.table_names), "warnings"]))


def known_name(name: str, names: Iterable[str], what: str) -> str:
    if name not in (names := list(names)):
        raise KeyError(f"no {what} is named '{name}'; choose from {', '.join(names)}")
    return name
