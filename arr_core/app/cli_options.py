"""The options that several commands share, and the functions that read and check options.

`arr --help` imports this module, so it imports pandas only inside a function.
"""

from pathlib import Path
from typing import Annotated

import typer

import arr_core
from arr_core.engine.errors import InputError, Problem

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.yaml", help="The study file.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `arr run` wrote.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
# A list, so that a second month can be refused and does not replace the first in silence.
Month = Annotated[list[str] | None, typer.Option(metavar="YYYY-MM", help="The month to report.")]
TablesOnly = Annotated[
    bool, typer.Option("--tables-only", help="Skip the notebooks, checks and report.")
]
Word = Annotated[bool, typer.Option("--word", help="Also write report.docx.")]
Force = Annotated[
    bool,
    typer.Option("--force", help="Replace DIR even if it is of another kind, or was edited."),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the study; repeatable."),
]


def study_given(
    path: Path, month: list[str] | None, assignments: list[str] | None
) -> "arr_core.Study":
    """Return the study in a file, with `--month` and `--set` applied."""
    return arr_core.load_study(
        path, month=month_given(month, assignments), overrides=overrides_given(assignments)
    )


def month_given(months: list[str] | None, assignments: list[str] | None) -> str | None:
    """Return the one month that `--month` gives, or None."""
    if not months:
        return None
    month = months[0]
    # A month may be given as a date and time, whose colons do not make it a range.
    without_time = month.partition(" ")[0].partition("T")[0]
    if len(months) > 1 or ":" in without_time:
        cause = "takes one month; for several, use `arr run --months 2012-07:2013-06`"
        raise InputError(Problem("--month", cause))
    if overrides_given(assignments).get("month", month) != month:
        raise InputError(Problem("--month", "differs from --set month; give only one of them"))
    return month


def overrides_given(assignments: list[str] | None) -> dict[str, object]:
    """Return the keys and values of `--set`.

    A value stays text, so that 010 is not 10, unless it is a YAML list, mapping or null.
    """
    from arr_core.app.files.yaml_file import parse_yaml

    overrides: dict[str, object] = {}
    for assignment in assignments or []:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(Problem("--set", f"'{assignment}' is not of the form key=value"))
        if value in ("", "null") or value.startswith(("[", "{")):
            overrides[key] = parse_yaml(value, "--set")
        else:
            overrides[key] = value
    return overrides


def matches_given(pairs: list[str] | None) -> dict[str, str]:
    """Return the run's name for each name in a statement that `--match` gives."""
    matches = {}
    for pair in pairs or []:
        theirs, _, ours = (part.strip() for part in pair.partition("="))
        if not theirs or not ours:
            raise InputError(Problem("--match", "takes the statement's name and the run's: A=B"))
        matches[theirs] = ours
    return matches


def refuse_report_options(tables_only: bool, word: bool, notebooks: Path | None = None) -> None:
    """Refuse `--tables-only` together with an option that needs a report."""
    if tables_only and (word or notebooks):
        other = "--word" if word else "--notebooks"
        cause = f"writes no report, so it cannot go with {other}"
        raise InputError(Problem("--tables-only", cause))
