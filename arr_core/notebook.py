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

if TYPE_CHECKING:
    from arr_core.app.explore.last_month import LastMonth
    from arr_core.app.explore.months_report import Months
    from arr_core.app.explore.sweep_report import SweepResults

__all__ = [
    "appendix", "count", "cover", "explorer", "finish", "if_any", "last_month", "month_name",
    "month_range", "mw", "setting", "show", "start", "step_warnings", "swept", "text", "titled",
    "usd",
]  # fmt: skip


def start(
    study: str | os.PathLike[str],
    month: str | None = None,
    overrides: Mapping[str, object] | None = None,
    changes: Iterable[Mapping[str, object]] = (),
) -> Run:
    """The study's run. Notebooks that share a kernel share it, until an input changes.

    `overrides` sets keys of the study, as in `{"nema_constrained": False}`. `changes` are those of
    `Study.change`, as in `[{"scale_load": 1.05}]`.
    """
    changes = [changes] if isinstance(changes, Mapping) else list(changes or ())
    _refuse_misplaced(overrides, changes)
    if current.capture and current.run:
        return _in_a_report(current.run, study, month, overrides, changes)
    if not (current.run and _is_run_of(current.run, Path(study), month, overrides)):
        current.run = load_study(study, month=month, overrides=overrides).run()
    return current.run.study.change(changes).run() if changes else current.run


def _refuse_misplaced(overrides: object, changes: Sequence[object]) -> None:
    """A change that is given as an override, or the reverse, is shown where it belongs."""

    def refusal(argument: str, fault: str, right: str) -> InputError:
        return InputError(Problem(argument, f"{fault}. Write: run = start(study, month, {right})"))

    if isinstance(overrides, list) and overrides:
        raise refusal("overrides", "is a list, as changes are", f"changes={overrides!r}")
    if overrides and not isinstance(overrides, Mapping):
        raise InputError(Problem("overrides", "must be a dictionary of keys and their values"))
    keys = dict(overrides) if isinstance(overrides, Mapping) else {}
    change = {name: keys.pop(name) for name in list(keys) if name in Change.model_fields}
    if change:
        stand_alone = change.keys() <= {"take_out", "scale_load"}
        listed = [{name: value} for name, value in change.items()] if stand_alone else [change]
        fault = f"'{next(iter(change))}' is a change, not a key"
        raise refusal("overrides", fault, f"{keys!r}, changes={listed!r}")
    for entry in changes:
        if isinstance(entry, Mapping) and len(entry) == 1:
            name = str(next(iter(entry)))
            if not near_match(name, Change.model_fields, 0.8):
                fault = f"'{name}' is not a change. A key of the study goes in the overrides"
                raise refusal("changes", fault, repr(keys | dict(entry)))


def _is_run_of(
    run: Run, path: Path, month: str | None, overrides: Mapping[str, object] | None
) -> bool:
    try:
        document, _, settings = read_settings(path, month, overrides)
        return stored_files(Files(document.folder), settings) == loaded(run.study).files
    except InputError:
        return False  # `load_study` lists this problem with all the others


def _in_a_report(
    run: Run,
    study: str | os.PathLike[str],
    month: str | None,
    overrides: Mapping[str, object] | None,
    changes: Iterable[Mapping[str, object]],
) -> Run:
    """The report's own run. A notebook that asks for another gets it, and its chapter says so."""
    wanted = run.study if study == STORED_STUDY else load_study(study)
    if month not in (None, wanted.month) or overrides or changes:
        wanted = wanted.change(changes, month=month, overrides=overrides)
    if loaded(wanted).files == loaded(run.study).files:
        return run
    show(Text((plain(ANOTHER_STUDY),), note=True))
    return wanted.run()


def setting(run: Run, key: str) -> object:
    """The value of one of the study's top-level keys, or its default if the study leaves it out."""
    settings = loaded(run.study).settings
    return settings.model_dump()[known_name(key, type(settings).model_fields, "key")]


def text(markdown: str, /, **values: object) -> Text:
    """Markdown with `{fields}`, as in `str.format`. The values stay text, whatever is in them."""
    return Text(tuple(paragraphs(markdown, values)))


def cover(subtitle: str, figures: Mapping[str, str]) -> Text:
    """The report's subtitle, and the headline figures that open its summary."""
    rows = [Paragraph("item", (Span(f"{k}: "), Span(v, bold=True)), 1) for k, v in figures.items()]
    return Cover((plain(subtitle), *rows), True, subtitle, tuple(figures.items()))


def titled(thing: object, title: str, note: str = "") -> Exhibit:
    """A DataFrame, Series, matplotlib figure or exhibit under a title of its own."""
    if (exhibit := as_exhibit(thing)) is None:
        raise TypeError(f"{type(thing).__name__} is neither a table nor a figure")
    return replace(exhibit, title=title, note=note or exhibit.note)


def show(*things: object) -> None:
    """Displays each, and each item of a list or generator. None shows nothing."""
    from IPython.display import display

    display(*each(things))


def if_any(*exhibits: Exhibit) -> list[Exhibit]:
    """Those that have rows, for `show`."""
    return [exhibit for exhibit in exhibits if len(exhibit.table)]


def step_warnings(run: Run, *steps: str) -> Text:
    """What these steps warned of. A report leaves it out, as its summary has every warning."""
    tables = (run.step(step) for step in steps)
    said = [line for t in tables if "warnings" in list(t) for line in t["warnings"]["warning"]]
    listed = Paragraph("warnings", rows=tuple(((Span(line),),) for line in dict.fromkeys(said)))
    return Text((listed if said else plain("No warnings."),), note=True)


def explorer(study: Study) -> object:
    """Widgets that hold a list of changes, show who gains and loses, and save the scenario."""
    from arr_core.app.explore.explorer import Explorer

    return Explorer(study)


def swept(file: str | os.PathLike[str]) -> "SweepResults":
    """A sweep file's scenarios, run in this process: its `tables` and `exhibits`."""
    from arr_core.app.explore.sweep import sweep_here

    return sweep_here(Path(file))


def last_month(run: Run) -> "LastMonth | None":
    """The `exhibits` of what changed from the month before, if the study has that month."""
    from arr_core.app.explore.last_month import last_month

    return last_month(run)


def month_range(study: str | os.PathLike[str], months: str | None = None) -> "Months":
    """A range such as "2012-07:2013-06", run in this process: its `tables` and exhibits."""
    from arr_core.app.explore.months import months_here

    return months_here(Path(study), months)


def finish(run: Run, out: str | os.PathLike[str] | None) -> None:
    """Write the run's folder, if `out` names one."""
    if out is not None:
        if Path.cwd().parent == Path(out).resolve() and Path("../manifest.json").exists():
            raise InputError(Problem("out", "is the run that this notebook belongs to"))
        run.write(out)
