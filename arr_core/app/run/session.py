"""What the notebooks in one kernel share."""

from pathlib import Path
from typing import Any

from arr_core.app.report.display import Bundle
from arr_core.app.report.shown import MIME, Text, as_exhibit, blocks_of, packed
from arr_core.app.run.loading import STUDY_FILE
from arr_core.app.run.results import Run
from arr_core.app.run.stored_tables import read_tables
from arr_core.app.run.study import load_study

# The run that `notebook.start` last gave.
latest: list[Run] = []

_EXHIBITS = (
    ("arr_core.app.report.display", "Displayed"), ("matplotlib.figure", "Figure"),
    ("pandas.io.formats.style", "Styler"),
)  # fmt: skip


def serve_a_run(shell: Any) -> None:
    """Sets up the kernel of `arr run --notebooks`, which works in the run's notebooks folder."""
    import pandas as pd

    latest[:] = [Run(load_study(Path("../inputs") / STUDY_FILE), read_tables(Path("..")))]
    formatter = shell.display_formatter.ipython_display_formatter
    for kind in (pd.DataFrame, pd.Series):
        formatter.for_type(kind, _display_whole)
    for module, name in _EXHIBITS:
        formatter.for_type_by_name(module, name, _display_whole)
    shell.events.register("pre_run_cell", lambda info: _figures.clear())


# A figure that ends a cell would otherwise be shown twice.
_figures: list[object] = []


def _display_whole(thing: object) -> None:
    """As usual, and with all of its rows and both of its pictures for the documents."""
    from IPython.display import display

    if type(thing).__name__ == "Figure":
        if thing in _figures:
            return
        _figures.append(thing)
    shown = thing if isinstance(thing, Text) else as_exhibit(thing)
    bundles: list[Bundle] = shown.bundles() if shown else []
    for bundle in bundles:
        bundle[MIME] = {"blocks": list(map(packed, blocks_of(shown))) * (bundle is bundles[-1])}
    display(*bundles, raw=True)
