"""A sweep file, and the scenarios that it lists."""

from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from arr_core.app.files.key_types import File, Month, Name, Section
from arr_core.app.files.validation import validate
from arr_core.app.files.yaml_file import Yaml, read_document
from arr_core.app.run.opening import load_study
from arr_core.app.run.results import Study
from arr_core.engine.errors import InputError
from arr_core.engine.periods import Term

MOST_SCENARIOS = 100_000
PLACEHOLDER = "$value"
# The tables' own columns, beside which each variable gets one.
_TAKEN = ("scenario", "month", "status", "error", "holder", "kind", "amount_usd", "outcome_usd")


class Months(Section):
    start: Month
    """The first month"""
    end: Month
    """The last month"""


class Variable(Section):
    name: Name
    """Its name in the tables and charts"""
    key: str | None = None
    """A dotted key of the study to set to each value"""
    change: dict[str, Any] | None = None
    """Or a scenario's change, with `$value` where each value goes"""
    values: tuple[str, ...] = ()
    """The values of a grid"""
    uniform: tuple[float, float] | None = None
    """Or draws between a low and a high value"""
    normal: tuple[float, Annotated[float, Field(ge=0)]] | None = None
    """Or draws with a mean and a standard deviation"""


class SweepSettings(Section):
    format: Annotated[Literal[1], BeforeValidator(int)]
    """The version of the file's layout: 1"""
    title: Name
    """The report's title"""
    study: File
    """The study or scenario to vary"""
    months: Months | None = None
    """A range of months; by default the study's own"""
    vary: tuple[Variable, ...] = ()
    """The variables"""
    draws: Annotated[int, Field(ge=1)] | None = None
    """How many times to draw the random variables"""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed of the draws"""
    holder: str | None = None
    """Whose dollars to chart; by default all that is paid out"""


@dataclass(frozen=True)
class Scenario:
    """`values` is by variable name. The rest is what `Study.change` takes."""

    number: int
    month: str
    values: dict[str, str]
    overrides: dict[str, str]
    changes: list[Yaml]


@dataclass(frozen=True)
class Sweep:
    settings: SweepSettings
    study: Study
    scenarios: list[Scenario]


def read_sweep(path: Path) -> Sweep:
    """Every month × every grid value × every draw. Each month and grid point has the same draws."""
    document = read_document(path)
    settings = validate(document, SweepSettings)
    grid = [v for v in settings.vary if v.values]
    drawn = [v for v in settings.vary if not v.values]
    problems = [
        document.problem(("vary", position), cause)
        for position, variable in enumerate(settings.vary)
        for cause in _faults(variable, settings.vary[:position])
    ]
    if bool(drawn) != bool(settings.draws):
        problems.append(document.problem(("draws",), "goes together with a random variable"))
    if settings.months and settings.months.end < settings.months.start:
        problems.append(document.problem(("months", "end"), "is before the start"))
    if problems:
        raise InputError(problems)
    study = load_study(path.parent / settings.study)
    months = (
        Term(settings.months.start, settings.months.end).months
        if settings.months
        else [study.month]
    )
    draws = settings.draws or 1
    if (size := len(months) * prod(len(v.values) for v in grid) * draws) > MOST_SCENARIOS:
        cause = f"makes {size:,} scenarios; the limit is {MOST_SCENARIOS:,}"
        raise InputError(document.problem(("vary",), cause))

    # A stream for each variable keeps the earlier draws when more are asked for.
    columns = [
        _draw(v, draws, np.random.default_rng([settings.seed, i])) for i, v in enumerate(drawn)
    ]
    scenarios: list[Scenario] = []
    for month, draw, point in product(months, range(draws), product(*(v.values for v in grid))):
        chosen = zip(grid + drawn, [*point, *(column[draw] for column in columns)], strict=True)
        values = {variable.name: value for variable, value in chosen}
        overrides = {v.key: values[v.name] for v in settings.vary if v.key}
        changes = [_filled(v.change, values[v.name]) for v in settings.vary if v.change]
        scenarios.append(Scenario(len(scenarios) + 1, month, values, overrides, changes))
    return Sweep(settings, study, scenarios)


def _faults(variable: Variable, earlier: tuple[Variable, ...]) -> list[str]:
    sources = [variable.values, variable.uniform, variable.normal]
    faults = {
        "give either a key or a change": bool(variable.key) == bool(variable.change),
        "give one of values, uniform and normal": sum(map(bool, sources)) != 1,
        f"the change has no {PLACEHOLDER}": variable.change
        and _filled(variable.change, 0) == variable.change,
        f"the name '{variable.name}' is taken": variable.name
        in (*_TAKEN, *(v.name for v in earlier)),
        "uniform gives its low value first": variable.uniform
        and variable.uniform[0] > variable.uniform[1],
    }
    return [cause for cause, wrong in faults.items() if wrong]


def _draw(variable: Variable, count: int, generator: np.random.Generator) -> list[str]:
    method, arguments = (
        (generator.uniform, variable.uniform)
        if variable.uniform
        else (generator.normal, variable.normal)
    )
    assert arguments is not None
    return [f"{value:.6g}" for value in method(*arguments, count)]


def _filled(change: object, value: object) -> Any:
    if isinstance(change, dict):
        return {key: _filled(item, value) for key, item in change.items()}
    if isinstance(change, list):
        return [_filled(item, value) for item in change]
    return value if change == PLACEHOLDER else change
