"""What the notebooks call, beyond the rest of the API. docs/notebooks.md has examples."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from arr_core.app.files.changes import Change
from arr_core.app.files.sources import Files
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import count, mw, usd
from arr_core.app.report.shown import Cover, Text, as_exhibit, each
from arr_core.app.report.text import Paragraph, Span, paragraphs, plain
from arr_core.app.run.analyst import ANOTHER_STUDY
from arr_core.app.run.appendix import appendix
from arr_core.app.run.loading import read_settings, stored_files
from arr_core.app.run.notebooks import STORED_STUDY
from arr_core.app.run.opening import load_study
from arr_core.app.run.results import Run, Study, loaded
from arr_core.app.run.session import current
from arr_core.app.run.steps import known_name
from arr_core.engine.errors import InputError, Problem, near_match
from arr_core.engine.periods import month_name
from arr_core.engine.run_warnings import largest_first

if TYPE_CHECKING:
    from arr_core.app.explore.last_month import LastMonth
    from arr_core.app.explore.months_report import Months
    from arr_core.app.explore.sweep_report import SweepResults

__all__ = [
    "appendix",
    "count",
    "cover",
    "explorer",
    "finish",
    "if_any",
    "last_month",
    "month_name",
    "month_range",
    "mw",
    "setting",
    "show",
    "start",
    "step_warnings",
    "swept",
    "text",
    "titled",
    "usd",
]

# The changes that need no other key beside them.
_STAND_ALONE_CHANGES = {"take_out", "scale_load"}


def start(
    study: str | os.PathLike[str],
    month: str | None = None,
    overrides: Mapping[str, object] | None = None,
    changes: Iterable[Mapping[str, object]] = (),
) -> Run:
    """Return the study's run. Notebooks that share a kernel share it, until an input changes.

    `overrides` sets keys of the study, as in `{"nema_constrained": False}`. `changes` are those of
    `Study.change`, as in `[{"scale_load": 1.05}]`.
    """
    changes = [changes] if isinstance(changes, Mapping) else list(changes or ())
    keys = _checked_overrides(overrides)
    _refuse_keys_among_changes(keys, changes)
    if current.capture and current.run:
        return _start_in_a_report(current.run, study, month, overrides, changes)
    if not current.run or not _is_run_of(current.run, Path(study), month, overrides):
        current.run = load_study(study, month=month, overrides=overrides).run()
    if changes:
        return current.run.study.change(changes).run()
    return current.run


def _checked_overrides(overrides: object) -> dict[str, object]:
    """Return the overrides. A change among them is refused, with the line that would make it."""
    if not overrides:
        return {}
    if isinstance(overrides, list):
        raise _misplaced("overrides", "is a list, as changes are", f"changes={overrides!r}")
    if not isinstance(overrides, Mapping):
        raise InputError(Problem("overrides", "must be a dictionary of keys and their values"))
    change = {name: value for name, value in overrides.items() if name in Change.model_fields}
    keys = {name: value for name, value in overrides.items() if name not in change}
    if not change:
        return keys
    if change.keys() <= _STAND_ALONE_CHANGES:
        changes = [{name: value} for name, value in change.items()]
    else:
        changes = [change]
    fault = f"'{next(iter(change))}' is a change, not a key"
    raise _misplaced("overrides", fault, f"{keys!r}, changes={changes!r}")


def _refuse_keys_among_changes(keys: dict[str, object], changes: Sequence[object]) -> None:
    """Refuse a key of the study that is given as a change, with the line that would set it."""
    for change in changes:
        if isinstance(change, Mapping) and len(change) == 1:
            (name,) = change
            # A misspelt change gets its own message when the study is loaded.
            if not near_match(str(name), Change.model_fields, 0.8):
                fault = f"'{name}' is not a change. A key of the study goes in the overrides"
                raise _misplaced("changes", fault, repr(keys | dict(change)))


def _misplaced(argument: str, fault: str, right_arguments: str) -> InputError:
    line = f"run = start(study, month, {right_arguments})"
    return InputError(Problem(argument, f"{fault}. Write: {line}"))


def _is_run_of(
    run: Run, path: Path, month: str | None, overrides: Mapping[str, object] | None
) -> bool:
    """Return whether `run` is of this study, with its files as they are now."""
    try:
        document, _, settings = read_settings(path, month, overrides)
        return stored_files(Files(document.folder), settings) == loaded(run.study).files
    except InputError:
        return False  # `load_study` lists this problem with all the others


def _start_in_a_report(
    run: Run,
    study: str | os.PathLike[str],
    month: str | None,
    overrides: Mapping[str, object] | None,
    changes: Iterable[Mapping[str, object]],
) -> Run:
    """Return the report's own run.

    A notebook that asks for another study gets that study's run, and its chapter says so.
    """
    wanted = run.study if study == STORED_STUDY else load_study(study)
    if month not in (None, wanted.month) or overrides or changes:
        wanted = wanted.change(changes, month=month, overrides=overrides)
    if loaded(wanted).files == loaded(run.study).files:
        return run
    show(Text((plain(ANOTHER_STUDY),), note=True))
    return wanted.run()


def setting(run: Run, key: str) -> object:
    """Return the value of one of the study's top-level keys, or its default if it is left out."""
    settings = loaded(run.study).settings
    return settings.model_dump()[known_name(key, type(settings).model_fields, "key")]


def text(markdown: str, /, **values: object) -> Text:
    """Return Markdown with its `{fields}` filled in, as by `str.format`.

    The values stay plain text, whatever is in them.
    """
    return Text(tuple(paragraphs(markdown, values)))


def cover(subtitle: str, figures: Mapping[str, str]) -> Text:
    """Return the report's subtitle, and the headline figures that open its summary."""
    headlines = [
        Paragraph("item", (Span(f"{label}: "), Span(figure, bold=True)), level=1)
        for label, figure in figures.items()
    ]
    return Cover(
        (plain(subtitle), *headlines),
        note=True,
        subtitle=subtitle,
        headlines=tuple(figures.items()),
    )


def titled(thing: object, title: str, note: str = "") -> Exhibit:
    """Return a DataFrame, Series, matplotlib figure or exhibit as an exhibit with this title."""
    exhibit = as_exhibit(thing)
    if exhibit is None:
        raise TypeError(f"{type(thing).__name__} is neither a table nor a figure")
    return replace(exhibit, title=title, note=note or exhibit.note)


def show(*things: object) -> None:
    """Display each thing, and each item of a list or generator. None shows nothing."""
    from IPython.display import display

    display(*each(things))


def if_any(*exhibits: Exhibit) -> list[Exhibit]:
    """Return the exhibits that have rows, for `show`."""
    return [exhibit for exhibit in exhibits if len(exhibit.table)]


def step_warnings(run: Run, *steps: str) -> Text:
    """Return these steps' warnings, with the largest first, to show in the notebook.

    A report leaves them out here, since it lists every warning in one place.
    """
    results = [run.step(step) for step in steps]
    warnings = largest_first(*(tables.warnings for tables in results if "warnings" in tables))
    if warnings.empty:
        return Text((plain("No warnings."),), note=True)
    rows = []
    for warning in warnings["warning"]:
        only_cell = (Span(warning),)
        rows.append((only_cell,))
    return Text((Paragraph("warnings", rows=tuple(rows)),), note=True)


def explorer(study: Study) -> object:
    """Return widgets that hold a list of changes, show who gains and loses, and save them."""
    from arr_core.app.explore.explorer import Explorer

    return Explorer(study)


def swept(file: str | os.PathLike[str]) -> "SweepResults":
    """Run a sweep file's scenarios in this process. The result has `tables` and `exhibits`."""
    from arr_core.app.explore.sweep import sweep_here

    return sweep_here(Path(file))


def last_month(run: Run) -> "LastMonth | None":
    """Return what changed from the month before, or None if the study lacks that month."""
    from arr_core.app.explore.last_month import last_month

    return last_month(run)


def month_range(study: str | os.PathLike[str], months: str | None = None) -> "Months":
    """Run a range such as "2012-07:2013-06" in this process, and return its tables and exhibits."""
    from arr_core.app.explore.months import months_here

    return months_here(Path(study), months)


def finish(run: Run, out: str | os.PathLike[str] | None) -> None:
    """Write the run's folder, if `out` names one."""
    if out is None:
        return
    # A run's stored notebooks work in its notebooks/ folder.
    if Path.cwd().parent == Path(out).resolve() and Path("../manifest.json").exists():
        raise InputError(Problem("out", "is the run that this notebook belongs to"))
    run.write(out)
