"""A sweep file, and the scenarios that it lists."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from arr_core.app.files.key_types import File, Month, Name, Section
from arr_core.app.files.validation import validate
from arr_core.app.files.yaml_file import Document, Yaml, read_document
from arr_core.app.run.opening import load_study
from arr_core.app.run.results import Study
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import Term

MOST_SCENARIOS = 100_000
PLACEHOLDER = "$value"
# Each variable gets a column in the tables, so it cannot be named like one of their own.
_TAKEN = ("scenario", "month", "status", "error", "holder", "kind", "amount_usd", "outcome_usd")


class MonthRange(Section):
    start: Month
    """The first month"""
    end: Month
    """The last month"""


class Variable(Section):
    name: Name
    """The variable's name in the tables and charts"""
    key: str | None = None
    """The study key that takes each value, written as for `--set`. Give this or `change`"""
    change: dict[str, Any] | None = None
    """A scenario's change, with `$value` where each value goes"""
    values: tuple[str, ...] = ()
    """The values to try. Give one of `values`, `uniform` and `normal`"""
    uniform: tuple[float, float] | None = None
    """A low and a high value, between which values are drawn at random"""
    normal: tuple[float, Annotated[float, Field(ge=0)]] | None = None
    """The mean and standard deviation of values drawn at random"""


class SweepSettings(Section):
    format: Annotated[Literal[1], BeforeValidator(int)]
    """The version of the file's layout: 1"""
    title: Name
    """The report's title"""
    study: File
    """The study or scenario to vary"""
    months: MonthRange | None = None
    """The months to run; by default the study's own month"""
    vary: tuple[Variable, ...] = ()
    """What varies from one scenario to the next"""
    draws: Annotated[int, Field(ge=1)] | None = None
    """How many times to draw the random variables"""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed of the random draws. The same seed gives the same draws"""
    holder: str | None = None
    """Whose dollars to chart; by default all that is paid out"""


@dataclass(frozen=True)
class Scenario:
    """One run of a sweep. `values` is by variable name, and the rest is for `Study.change`."""

    number: int
    month: str
    values: dict[str, str]
    overrides: dict[str, str]
    changes: list[Yaml]


@dataclass(frozen=True)
class Sweep:
    """A checked sweep file, with its study and all of its scenarios."""

    settings: SweepSettings
    study: Study
    scenarios: list[Scenario]


def read_sweep(path: Path) -> Sweep:
    """Read a sweep file. It has a scenario for every month, every grid value and every draw."""
    document = read_document(path)
    settings = validate(document, SweepSettings)
    problems = _problems(document, settings)
    if problems:
        raise InputError(problems)
    study = load_study(path.parent / settings.study)
    months = [study.month]
    if settings.months:
        months = Term(settings.months.start, settings.months.end).months
    grid_size = prod(len(variable.values) for variable in settings.vary if variable.values)
    scenario_count = len(months) * grid_size * (settings.draws or 1)
    if scenario_count > MOST_SCENARIOS:
        cause = f"makes {scenario_count:,} scenarios; the limit is {MOST_SCENARIOS:,}"
        raise InputError(document.problem(("vary",), cause))
    return Sweep(settings, study, _scenarios(settings, months))


def _problems(document: Document, settings: SweepSettings) -> list[Problem]:
    problems = []
    taken_names = set(_TAKEN)
    for position, variable in enumerate(settings.vary):
        for cause in _variable_faults(variable, taken_names):
            problems.append(document.problem(("vary", position), cause))
        taken_names.add(variable.name)
    has_random_variable = any(not variable.values for variable in settings.vary)
    if has_random_variable != bool(settings.draws):
        problems.append(document.problem(("draws",), "goes together with a random variable"))
    if settings.months and settings.months.end < settings.months.start:
        problems.append(document.problem(("months", "end"), "is before the start"))
    return problems


def _variable_faults(variable: Variable, taken_names: set[str]) -> Iterator[str]:
    if bool(variable.key) == bool(variable.change):
        yield "give either a key or a change"
    sources = [source for source in (variable.values, variable.uniform, variable.normal) if source]
    if len(sources) != 1:
        yield "give one of values, uniform and normal"
    if variable.change and _with_value(variable.change, 0) == variable.change:
        yield f"the change has no {PLACEHOLDER}"
    if variable.name in taken_names:
        yield f"the name '{variable.name}' is taken"
    if variable.uniform and variable.uniform[0] > variable.uniform[1]:
        yield "uniform gives its low value first"


def _scenarios(settings: SweepSettings, months: list[str]) -> list[Scenario]:
    """Return the scenarios in order. Every month and point of the grid gets the same draws."""
    grid = {variable.name: variable.values for variable in settings.vary if variable.values}
    random_variables = [variable for variable in settings.vary if not variable.values]
    draw_count = settings.draws or 1
    draws = {}
    for position, variable in enumerate(random_variables):
        # A stream for each variable keeps the earlier draws when more are asked for.
        generator = np.random.default_rng([settings.seed, position])
        draws[variable.name] = _draw(variable, draw_count, generator)

    scenarios: list[Scenario] = []
    for month, draw, point in product(months, range(draw_count), product(*grid.values())):
        values = dict(zip(grid, point, strict=True))
        for name, drawn in draws.items():
            values[name] = drawn[draw]
        overrides, changes = {}, []
        for variable in settings.vary:
            if variable.key:
                overrides[variable.key] = values[variable.name]
            else:
                changes.append(_with_value(variable.change, values[variable.name]))
        scenarios.append(Scenario(len(scenarios) + 1, month, values, overrides, changes))
    return scenarios


def _draw(variable: Variable, count: int, generator: np.random.Generator) -> list[str]:
    if variable.uniform:
        values = generator.uniform(*variable.uniform, count)
    else:
        assert variable.normal is not None
        values = generator.normal(*variable.normal, count)
    return [f"{value:.6g}" for value in values]


def _with_value(change: object, value: object) -> Any:
    """Return the change with `value` in place of each placeholder, however deep."""
    if isinstance(change, dict):
        return {key: _with_value(item, value) for key, item in change.items()}
    if isinstance(change, list):
        return [_with_value(item, value) for item in change]
    return value if change == PLACEHOLDER else change
