"""In a report's kernel: display text, tables and charts, and keep them whole for the documents."""

import base64
from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.display import Bundle, Displayed, Json
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.marks import described
from arr_core.app.report.shown import MIME, Shown, Text, as_exhibit, blocks_of, packed

# Named as text, since importing it is slow and few notebooks use it.
_STYLER = "pandas.io.formats.style.Styler"
# Holds a picture's place in an exhibit and in its outputs, until `fill_in_pictures`.
_PICTURE_TO_COME = charts.Picture(svg=b"", png=b"")
_LESSON_DPI = 100

# What the kernel does with an exhibit's chart. It only sketches one that another process will draw.
Charts = Literal["leave out", "sketch", "draw"]


@dataclass
class Captured:
    """What one of the package's notebooks displayed."""

    # Its text and exhibits, in order. Its outputs point to these by position.
    shown: list[Shown] = field(default_factory=list)
    # By position in `shown`, the `charts.sketch` of each exhibit whose picture is still to be made.
    sketches: dict[int, bytes] = field(default_factory=dict)


class Capture:
    """Takes over IPython's display of text, tables and charts while a report is being made.

    A notebook's page shows only some of a table's rows and one picture of a chart. The documents
    need every row and both pictures. An analyst's notebook carries those in its outputs, so that
    the documents can be made again without running it. The package's notebooks can always be run
    again, so their outputs only point into `captured`.
    """

    def __init__(self, shell: Any, charts: Charts, unfiled: type) -> None:
        """Objects of the type `unfiled` are shown in the notebook and left out of the documents."""
        from matplotlib.figure import Figure

        self.begin_notebook(lessons=(), packaged=True)
        self._shell = shell
        self._charts = charts
        self._in_lesson = False
        self._figures_of_cell: list[object] = []
        self._displayers = {
            Displayed: self._display,
            pd.DataFrame: self._display,
            pd.Series: self._display,
            _STYLER: self._display,
            Figure: self._display_figure,
            unfiled: _display_unfiled,
        }
        self._formatter = shell.display_formatter.ipython_display_formatter
        for kind, displayer in self._displayers.items():
            self._formatter.for_type(kind, displayer)
        shell.events.register("pre_run_cell", self._begin_cell)

    def begin_notebook(self, lessons: Collection[str], packaged: bool) -> None:
        """Start on a notebook. `lessons` has the source of each cell that no document shows."""
        self.captured = Captured()
        self._lessons = lessons
        self._packaged = packaged

    def end(self) -> None:
        """Give the display back to IPython."""
        self._shell.events.unregister("pre_run_cell", self._begin_cell)
        for kind in self._displayers:
            self._formatter.pop(kind, None)

    def _begin_cell(self, info: Any) -> None:
        self._in_lesson = info.raw_cell in self._lessons
        self._figures_of_cell = []

    def _display_figure(self, figure: Any) -> None:
        if figure in self._figures_of_cell:  # one that ends a cell would be shown twice
            return
        self._figures_of_cell.append(figure)
        if self._in_lesson:
            png = charts.saved(figure, "png", _LESSON_DPI, crop="tight")
            _publish([_image(png, described(figure))])
        else:
            self._display(figure)

    def _display(self, thing: object) -> None:
        if self._in_lesson and isinstance(thing, Displayed):
            _publish(thing.bundles())
            return
        shown = None if self._in_lesson else _as_shown(thing)
        if shown is None:
            raise NotImplementedError  # which tells IPython to display it as usual
        if isinstance(shown, Exhibit) and self._charts == "leave out":
            shown = replace(shown, chart=None)
        if self._packaged:
            _publish(self._outputs_that_point_to(shown))
        else:
            whole = {"blocks": [packed(block) for block in blocks_of(shown)]}
            _publish(_marked(shown.bundles(), whole))

    def _outputs_that_point_to(self, shown: Shown) -> list[Bundle]:
        """Keep `shown` for the documents, and return the outputs that display it."""
        position = len(self.captured.shown)
        sketch = None
        if isinstance(shown, Exhibit):
            if self._charts == "sketch" and shown.chart and len(shown.table):
                sketch = charts.sketch(shown.chart)
            shown = _with_picture(shown, _PICTURE_TO_COME if sketch else shown.picture)
        bundles = _marked(shown.bundles(), {"shown": position})
        self.captured.shown.append(shown)
        if sketch:
            self.captured.sketches[position] = sketch
            for bundle in bundles:
                if "image/png" in bundle:
                    bundle[MIME] = {"blocks": [], "picture_of": position}
        return bundles


def fill_in_pictures(
    notebook: Json, captured: Captured, pictures: dict[int, charts.Picture]
) -> list[Shown]:
    """Put the pictures of the sketches into an executed notebook's outputs.

    Return the notebook's text and exhibits, which now have their pictures too.
    """
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            position = output.get("data", {}).get(MIME, {}).get("picture_of")
            if position is not None:
                output["data"].update(_image(pictures[position].png, pictures[position].text))
    shown = list(captured.shown)
    for position, picture in pictures.items():
        exhibit = shown[position]
        assert isinstance(exhibit, Exhibit)
        shown[position] = replace(exhibit, drawn=picture)
    return shown


def _as_shown(thing: object) -> Shown | None:
    return thing if isinstance(thing, Text) else as_exhibit(thing)


def _with_picture(exhibit: Exhibit, picture: charts.Picture | None) -> Exhibit:
    """Return a plain exhibit that can leave the kernel, which the function of its chart cannot."""
    values = {part.name: getattr(exhibit, part.name) for part in fields(Exhibit)}
    values["chart"] = None
    values["drawn"] = picture
    return Exhibit(**values)


def _marked(bundles: list[Bundle], for_documents: Json) -> list[Bundle]:
    """Return the outputs of one thing, marked so that the documents take it once, from the last."""
    for bundle in bundles:
        bundle[MIME] = for_documents if bundle is bundles[-1] else {"blocks": []}
    return bundles


def _image(png: bytes, text: str) -> Bundle:
    return {"image/png": base64.b64encode(png).decode(), "text/plain": text}


def _display_unfiled(thing: object) -> None:
    _publish([{"text/plain": repr(thing), MIME: {"blocks": []}}])


def _publish(bundles: list[Bundle]) -> None:
    from IPython.display import display

    display(*bundles, raw=True)
