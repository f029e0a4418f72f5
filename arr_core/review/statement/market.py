"""The study that stands for one statement, and its steps."""

from collections.abc import Mapping
from pathlib import Path

from arr_core.app.files.headings import Naming
from arr_core.app.files.parsing import parse_table
from arr_core.app.files.settings import FORMAT
from arr_core.app.files.tables import Reader
from arr_core.app.run.loading import checked_study
from arr_core.app.run.market import Market, Step
from arr_core.app.run.results import Run, Study
from arr_core.app.run.steps import study_of
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.readings import Reading
from arr_core.engine.run_warnings import WARNINGS
from arr_core.review.statement import against, tables
from arr_core.review.statement.checks import checks
from arr_core.review.statement.exhibits import EXHIBITS, explain
from arr_core.review.statement.loading import read_statement
from arr_core.review.statement.model import Inputs, StatementSettings
from arr_core.review.statement.recompute import recompute

# The run's lines, as the review's folder keeps them.
_SETTLED_FILE = "run/settled.csv"


def review_statement(
    reader: Reader, file: str, run: Run | Path | None, holder: str | None, match: Mapping[str, str]
) -> Run:
    """Return the review of a statement, set beside `run` if one is given."""
    statement = read_statement(reader, file)
    illustrative = any("illustrative" in title.lower() for title in statement.titles)
    settled_by = ""
    is_estimate = False
    if run is not None:
        if not isinstance(run, Run):
            run = against.run_at(run, statement.month)
        settled_by, lines = against.settled_lines(run, statement, holder)
        reader.files.held[_SETTLED_FILE] = lines
        illustrative = illustrative or study_of(run).settings.illustrative
        is_estimate = "estimate" in run.steps
    settings = StatementSettings(
        format=FORMAT,
        market="arr_statement",
        title=f"ARR statement of {statement.customer}",
        month=statement.month,
        illustrative=illustrative,
        statement=file,
        settled=_SETTLED_FILE if settled_by else None,
        settled_by=settled_by,
        estimated=is_estimate or None,
        match=dict(match) or None,
    )
    return Study(checked_study(MARKET, settings, reader, _read_inputs(reader, settings))).run()


def _read_inputs(reader: Reader, settings: StatementSettings) -> Inputs:
    statement = read_statement(reader, settings.statement)
    settled = None
    if settings.settled:
        content = reader.files.read(settings.settled)
        parsed = parse_table(content, settings.settled, against.SETTLED, Naming())
        reader.problems += parsed.problems
        settled = parsed.rows
    known = set(statement.lines[["auction", "location", "location_id"]].to_numpy().ravel())
    for name in settings.match or ():
        if name not in known:
            cause = f"the statement has no market or location '{name}'{did_you_mean(name, known)}"
            raise InputError(Problem("--match", cause))
    return Inputs(statement, settled, settings)


def _set_beside(inputs: Inputs) -> against.Beside:
    return against.set_beside(inputs.statement, inputs.settled, inputs.settings.match or {})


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
        text="The statement's dollars are taken to be for its one month. What it calls Long-Term "
        "Firm Transmission Service is what the run calls through-or-out service.",
        outside=True,
        applies=lambda run: run.inputs.settled is not None,
    ),
)

MARKET = Market(
    settings=StatementSettings,
    schemas=(),
    read=_read_inputs,
    steps=(
        Step(
            name="recompute",
            compute=recompute,
            needs=(),
            tables=(
                tables.LINES,
                tables.SUBACCOUNTS,
                tables.FIGURES,
                tables.DISAGREEMENTS,
                WARNINGS,
            ),
        ),
        Step(name="beside", compute=_set_beside, needs=(), tables=(tables.BESIDE, WARNINGS)),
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
