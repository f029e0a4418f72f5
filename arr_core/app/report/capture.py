"""In a kernel: displaying text, tables and charts so that the documents can have them whole."""

import base64
from collections.abc import Collection
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.display import Bundle, Displayed, Json
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.marks import described
from arr_core.app.report.shown import MIME, Shown, Text, as_exhibit, blocks_of, packed

# By name, since importing it is slow and few notebooks use it.
_STYLER = "pandas.io.formats.style.Styler"


class Capture:
    """Adds to each output what a page of it leaves out: all of the rows, and both pictures.

    An analyst's notebook carries that in its outputs, so that the documents can be made again
    without running it. The package's notebooks can always be run, so theirs only point to `shown`.
    """

    def __init__(self, shell: Any, with_charts: bool, unfiled: type) -> None:
        """What is of the type `unfiled` is shown in the notebook, and is in no document."""
        from matplotlib.figure import Figure

        self.begin((), packaged=True)
        self._with_charts = with_charts
        self._shell, self._printers = shell, shell.display_formatter.ipython_display_formatter
        self._kinds = (Displayed, pd.DataFrame, pd.Series, Figure, _STYLER, unfiled)
        self._in_lesson, self._figures = False, list[object]()
        for kind in self._kinds:
            self._printers.for_type(kind, self._display)
        self._printers.for_type(Figure, self._display_figure)
        self._printers.for_type(unfiled, _display_unfiled)
        shell.events.register("pre_run_cell", self._begin_cell)

    def begin(self, lessons: Collection[str], packaged: bool) -> None:
        """Start on a notebook. `lessons` has the source of each cell that no document shows."""
        self.shown: list[Shown] = []
        self._lessons, self._packaged = lessons, packaged

    def end(self) -> None:
        self._shell.events.unregister("pre_run_cell", self._begin_cell)
        for kind in self._kinds:
            self._printers.pop(kind, None)

    def _begin_cell(self, info: Any) -> None:
        self._in_lesson, self._figures = info.raw_cell in self._lessons, []

    def _display_figure(self, figure: Any) -> None:
        if figure in self._figures:  # one that ends a cell would be shown twice
            return
        self._figures.append(figure)
        if self._in_lesson:
            png = base64.b64encode(charts.saved(figure, "png", 100, "tight")).decode()
            _publish([{"image/png": png, "text/plain": described(figure)}])
        else:
            self._display(figure)

    def _display(self, thing: object) -> None:
        if self._in_lesson and isinstance(thing, Displayed):
            return _publish(thing.bundles())
        shown = None if self._in_lesson else _as_shown(thing)
        if shown is None:
            raise NotImplementedError  # which tells IPython to display it as usual
        if isinstance(shown, Exhibit) and not self._with_charts:
            shown = replace(shown, chart=None)
        bundles = shown.bundles()
        for bundle in bundles:
            bundle[MIME] = self._whole(shown) if bundle is bundles[-1] else {"blocks": []}
        return _publish(bundles)

    def _whole(self, shown: Shown) -> Json:
        if not self._packaged:
            return {"blocks": list(map(packed, blocks_of(shown)))}
        self.shown.append(_drawn(shown) if isinstance(shown, Exhibit) else shown)
        return {"shown": len(self.shown) - 1}


def _display_unfiled(thing: object) -> None:
    _publish([{"text/plain": repr(thing), MIME: {"blocks": []}}])


def _as_shown(thing: object) -> Shown | None:
    return thing if isinstance(thing, Text) else as_exhibit(thing)


def _drawn(exhibit: Exhibit) -> Exhibit:
    """With its picture in place of the function that draws it, which cannot leave the kernel."""
    values = {field.name: getattr(exhibit, field.name) for field in fields(Exhibit)}
    return Exhibit(**values | {"chart": None, "drawn": exhibit.picture})


def _publish(bundles: list[Bundle]) -> None:
    from IPython.display import display

    display(*bundles, raw=True)
