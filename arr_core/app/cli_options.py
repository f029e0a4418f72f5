"""The options that several commands share, and what they mean."""

from pathlib import Path
from typing import Annotated

import typer

import arr_core
from arr_core.engine.errors import InputError, Problem

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.yaml", help="The study file.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `arr run` wrote.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
# A list, so that a second one can be refused.
Month = Annotated[list[str] | None, typer.Option(metavar="YYYY-MM", help="The month to report.")]
TablesOnly = Annotated[
    bool, typer.Option("--tables-only", help="Skip the notebooks, checks and report.")
]
Word = Annotated[bool, typer.Option("--word", help="Also write report.docx.")]
Force = Annotated[
    bool,
    typer.Option("--force", help="Replace DIR even if it is of another kind, or was edited."),
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the study; repeatable."),
]


def study_given(
    study: Path, month: list[str] | None, changes: list[str] | None
) -> "arr_core.Study":
    return arr_core.load_study(
        study, month=month_given(month, changes), overrides=overrides_given(changes)
    )


def month_given(given: list[str] | None, changes: list[str] | None) -> str | None:
    if given and (len(given) > 1 or ":" in given[0].partition(" ")[0].partition("T")[0]):
        cause = "takes one month; for several, use `arr run --months 2012-07:2013-06`"
        raise InputError(Problem("--month", cause))
    if given and overrides_given(changes).get("month", given[0]) != given[0]:
        raise InputError(Problem("--month", "differs from --set month; give only one of them"))
    return given[0] if given else None


def overrides_given(changes: list[str] | None) -> dict[str, object]:
    from arr_core.app.files.yaml_file import parse_yaml

    overrides: dict[str, object] = {}
    for change in changes or []:
        key, equals, value = change.partition("=")
        if not equals or not key.strip():
            raise InputError(Problem("--set", f"'{change}' is not of the form key=value"))
        structured = value.strip() in ("", "null") or value.lstrip().startswith(("[", "{"))
        overrides[key.strip()] = parse_yaml(value, "--set") if structured else value.strip()
    return overrides


def notebooks_given(
    folder: Path | None, study: "arr_core.Study", path: Path, changes: list[str] | None
) -> dict[str, bytes]:
    from arr_core.app.run.edited_parameters import read_notebooks
    from arr_core.app.run.results import loaded

    return read_notebooks(folder, loaded(study), path, overrides_given(changes))


def refuse_report_options(tables_only: bool, word: bool, notebooks: Path | None) -> None:
    if tables_only and (word or notebooks):
        other = "--word" if word else "--notebooks"
        raise InputError(
            Problem("--tables-only", f"writes no report, so it cannot go with {other}")
        )
