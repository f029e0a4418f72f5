"""The study that stands for one statement, and its steps."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path

import pandas as pd

from arr_core.app.files.headings import Naming
from arr_core.app.files.key_types import File, Name
from arr_core.app.files.parsing import parse_table
from arr_core.app.files.settings import FORMAT, Settings
from arr_core.app.files.tables import Reader
from arr_core.app.run.loading import checked_study
from arr_core.app.run.market import Market, Step
from arr_core.app.run.results import Run, Study
from arr_core.app.run.steps import study_of
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.readings import Reading
from arr_core.review.statement import against
from arr_core.review.statement.checks import checks
from arr_core.review.statement.exhibits import EXHIBITS, explain
from arr_core.review.statement.loading import Statement, read_statement
from arr_core.review.statement.recompute import Recomputed, recompute

# The run's lines, as the review's folder keeps them.
_SETTLED = "run/settled.csv"


class StatementSettings(Settings):
    statement: File
    settled: File | None = None
    settled_by: str = ""
    estimated: bool | None = None
    match: dict[Name, Name] | None = None


@dataclass(frozen=True, eq=False)
class Inputs:
    statement: Statement
    settled: pd.DataFrame | None
    settings: StatementSettings


def review_statement(
    reader: Reader, file: str, run: Run | Path | None, holder: str | None, match: Mapping[str, str]
) -> Run:
    statement = read_statement(reader, file)
    settled_by, invented = "", any("illustrative" in title.lower() for title in statement.titles)
    if run is not None:
        run = run if isinstance(run, Run) else against.opened(run, statement.month)
        settled_by, reader.files.held[_SETTLED] = against.settled_lines(run, statement, holder)
        invented |= study_of(run).settings.illustrative
    settings = StatementSettings(
        format=FORMAT,
        market="arr_statement",
        title=f"ARR statement of {statement.customer}",
        month=statement.month,
        illustrative=invented,
        statement=file,
        settled=_SETTLED if settled_by else None,
        settled_by=settled_by,
        estimated=True if isinstance(run, Run) and "estimate" in run.steps else None,
        match=dict(match) or None,
    )
    return Study(checked_study(MARKET, settings, reader, _read(reader, settings))).run()


def _read(reader: Reader, settings: StatementSettings) -> Inputs:
    statement, settled = read_statement(reader, settings.statement), None
    if file := settings.settled:
        parsed = parse_table(reader.files.read(file), file, against.SETTLED, Naming())
        reader.problems += parsed.problems
        settled = parsed.rows
    known = set(statement.lines[["auction", "location", "location_id"]].to_numpy().ravel())
    for name in set(settings.match or ()) - known:
        cause = f"the statement has no market or location '{name}'{did_you_mean(name, known)}"
        raise InputError(Problem("--match", cause))
    return Inputs(statement, settled, settings)


READINGS = (
    Reading(
        section="III.C.6",
        point="Adjusted load",
        text="Adjusted load is peak load less Asset Related Demand, Excepted Transaction MW and "
        "NEMA Contract MW. Where those exceed the load, both the remainder and 0 are accepted.",
        outside=True,
    ),
    Reading(
        section="III.C.6",
        point="Asset Related Demand",
        text="A zone's Asset Related Demand dollars are shared in proportion to those MW.",
        outside=True,
        applies=lambda run: run.table("lines")["zonal_demand_mw"].any(),
    ),
    Reading(
        section="III.C.6",
        point="Subaccounts",
        text="Subaccounts share the customer's load share dollars by their adjusted load.",
        outside=True,
        applies=lambda run: len(run.table("subaccounts")),
    ),
    Reading(
        section="III.C.7",
        point="Beside a run",
        text="The statement's dollars are for its month. Its Long-Term Firm Transmission Service "
        "is the run's through-or-out service.",
        outside=True,
        applies=lambda run: run.inputs.settled is not None,
    ),
)

MARKET = Market(
    settings=StatementSettings,
    schemas=(),
    read=_read,
    steps=(
        Step(
            "recompute",
            lambda inputs: recompute(inputs.statement),
            (),
            tuple(field.name for field in fields(Recomputed)),
        ),
        Step(
            "beside",
            lambda inputs: against.set_beside(
                inputs.statement, inputs.settled, inputs.settings.match or {}
            ),
            (),
            ("beside", "warnings"),
        ),
    ),
    notebooks=("statement.ipynb",),
    exhibits=EXHIBITS,
    readings=READINGS,
    checks=checks,
    holders=lambda run: [run.inputs.statement.customer],
    explain=explain,
    tariff="Market Rule 1, Appendix C, section III.C.6",
    caveat=lambda inputs: against.ESTIMATED if inputs.settings.estimated else "",
    abbreviations={
        "ARR": "Auction Revenue Right",
        "LSE": "load-serving entity",
        "NEMA": "Northeast Massachusetts",
    },
)
