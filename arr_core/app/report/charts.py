"""The house style and the common charts. Series differ by pattern too, to read in greyscale."""

import io
import pickle
import struct
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import cycle
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from arr_core.app.report.marks import described

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 7.2  # inches: the text width of a letter page
DPI = 144
INK, ACCENT, GREY = "#1f3a5f", "#c8551b", "#8a939e"
FILLS = (INK, "#8fb8de", ACCENT, "#f2d398", "#3f7d5c", "#d9dde2", "#7a5195", "#b7d7a8")
HATCHES = ("", "", "////", "....", "\\\\\\\\", "", "xxxx", "----")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":")
LINES = (INK, ACCENT, "#3f7d5c", "#7a5195", "#5b9bd5", "#a07800", "#555555")

_STYLE: dict[Any, Any] = {
    "figure.figsize": (WIDTH, 3.2),
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "grid.color": "#e3e6ea",
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    # A dollar sign in a holder's name is text, not the start of a formula.
    "text.parse_math": False,
    "svg.hashsalt": "arr",
}


Chart = Callable[["Figure"], None]


@dataclass(frozen=True)
class Picture:
    """A chart as drawn. `svg` is empty for a picture that came only as pixels."""

    svg: bytes
    png: bytes
    text: str = "(chart)"

    @property
    def inches(self) -> tuple[float, float]:
        """Return the width and height, from the PNG's header."""
        width, height = struct.unpack(">II", self.png[16:24])
        return width / DPI, height / DPI


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in the house style, so that the user's matplotlib settings change no picture."""
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


# Each chart is drawn once, and its picture is kept as long as its exhibit is.
_pictures: WeakKeyDictionary[Chart, Picture] = WeakKeyDictionary()


def picture(chart: Chart) -> Picture:
    """Return the chart as SVG and PNG, in the house style."""
    if chart not in _pictures:
        with house_style():
            _pictures[chart] = _laid_out_and_saved(_figure_of(chart))
    return _pictures[chart]


def pixels(chart: Chart) -> Picture:
    """Return the chart as PNG alone, for a notebook's page."""
    with house_style():
        figure = _figure_of(chart)
        _lay_out(figure)
        return Picture(b"", saved(figure, "png"), described(figure))


def sketch(chart: Chart) -> bytes | None:
    """Return the chart's figure, pickled, so that another process can make its picture.

    Laying a figure out and saving it take ten times as long as this. The result is None if the
    figure holds something that cannot be pickled, such as a lambda that formats its ticks.
    """
    with house_style():
        figure = _figure_of(chart)
        try:
            return pickle.dumps(figure)
        except (pickle.PicklingError, AttributeError, TypeError):
            return None


def picture_of_sketch(pickled_figure: bytes) -> Picture:
    """Return the picture of a figure from `sketch`. Never give it bytes from a stored file."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    with house_style():
        figure = pickle.loads(pickled_figure)
        FigureCanvasAgg(figure)
        return _laid_out_and_saved(figure)


@lru_cache(maxsize=256)
def svg(chart: Chart) -> bytes:
    """Return the chart as SVG alone, for a widget."""
    with house_style():
        figure = _figure_of(chart)
        _lay_out(figure)
        return saved(figure, "svg")


def picture_of(figure: "Figure") -> Picture:
    """Return the picture of a figure that an analyst drew, cropped as a notebook would crop it."""
    import matplotlib.text

    labels = []
    for axes in figure.axes:
        labels += [*axes.get_xticklabels(), *axes.get_yticklabels()]
    labels += figure.findobj(matplotlib.text.Text)
    # Dollar signs in a label are text, unless a TeX command shows that a formula was meant.
    for label in labels:
        if "$" in label.get_text() and "\\" not in label.get_text():
            label.set_parse_math(False)
    with matplotlib.rc_context({"svg.hashsalt": "arr", "svg.fonttype": "path"}):
        vector = saved(figure, "svg", crop="tight")
        pixels = saved(figure, "png", crop="tight")
    return Picture(vector, pixels, described(figure))


def saved(figure: "Figure", kind: str, dpi: int = DPI, crop: str | None = None) -> bytes:
    """Return the figure as an "svg" or "png" file, with no date or version in it."""
    metadata = {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=dpi, metadata=metadata, bbox_inches=crop)
    return stream.getvalue()


def _figure_of(chart: Chart) -> "Figure":
    """Return a new figure with the chart on it, not yet laid out."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(dpi=DPI, layout="constrained")
    FigureCanvasAgg(figure)
    chart(figure)
    return figure


def _lay_out(figure: "Figure") -> None:
    """Lay the figure out once. Left to itself, matplotlib would do so again for each file."""
    engine = figure.get_layout_engine()
    if engine:
        engine.execute(figure)
    figure.set_layout_engine(None)
    # The layout solver's last digits can differ between processes, and an SVG's ids follow them.
    for axes in figure.axes:
        left, bottom, width, height = np.round(axes.get_position(original=True).bounds, 6)
        axes.set_position((left, bottom, width, height))


def _laid_out_and_saved(figure: "Figure") -> Picture:
    _lay_out(figure)
    return Picture(saved(figure, "svg"), saved(figure, "png"), described(figure))


def wrap(labels: Iterable[object], width: int = 46) -> list[str]:
    """Return each label as text, broken into lines of at most `width` characters."""
    return [textwrap.fill(str(label), width, break_on_hyphens=False) for label in labels]


def number_axis(axes: "Axes", which: str, label: str) -> None:
    """Give the `x` or `y` axis its label, grid lines and thousands separators."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(_tick_text)
    axis.set_label_text(label)
    axis.grid(True)


def _tick_text(value: float, position: float) -> str:
    """Return a tick's text. It is not a lambda, so that `sketch` can pickle the figure."""
    rounded = round(value, 6) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:,.10g}".replace("-", "−")


def legend(figure: "Figure", handles: Sequence[Any], labels: Iterable[object]) -> None:
    """Put a legend below the chart, in as many columns as fit."""
    names = wrap(labels)
    # In characters: the figure is about 110 wide, and each entry's key and gap take about 8.
    widest = 8 + max(len(name.partition("\n")[0]) for name in names)
    columns = max(1, min(len(names), 110 // widest))
    figure.legend(handles, names, loc="outside lower center", ncols=columns)


def bars(values: pd.DataFrame, axis_label: str, stacked: bool = True) -> Chart:
    """Return a chart of horizontal bars, with a bar for each row and a series for each column."""

    def draw(figure: "Figure") -> None:
        labels, series = wrap(values.index), values.shape[1]
        figure.set_size_inches(WIDTH, _height(labels, 1 if stacked else series * 0.6, series))
        axes, rows = figure.subplots(), np.arange(len(values))
        thickness = 0.75 if stacked else 0.8 / series
        # Where each row's stack ends so far, on either side of zero.
        right, left = np.zeros(len(values)), np.zeros(len(values))
        handles = []
        for position, column in enumerate(values.T.values):
            sizes = np.nan_to_num(column.astype(float))
            if stacked:
                middles, starts = rows, np.select([sizes < 0, sizes > 0], [left, right])
            else:
                middles = rows + (position - (series - 1) / 2) * thickness
                starts = np.zeros(len(values))
            fill, hatch = FILLS[position % len(FILLS)], HATCHES[position % len(HATCHES)]
            look: dict[str, Any] = {"color": fill, "hatch": hatch, "ec": "#222222", "lw": 0.4}
            handles.append(axes.barh(middles, sizes, thickness, starts, **look))
            right, left = right + sizes.clip(min=0), left + sizes.clip(max=0)
        _label_rows(axes, labels, axis_label)
        if series > 1:
            legend(figure, handles, values.columns)

    return draw


def dots(values: pd.DataFrame, axis_label: str) -> Chart:
    """Return a chart for many series: a row of markers for each row, a shape for each column."""

    def draw(figure: "Figure") -> None:
        labels, series = wrap(values.index), values.shape[1]
        figure.set_size_inches(WIDTH, _height(labels, 1.2, series))
        axes, rows = figure.subplots(), np.arange(len(values))
        handles = []
        for column, colour, marker in zip(values.T.values, cycle(LINES), cycle(MARKERS)):
            handles += axes.plot(column.astype(float), rows, marker, color=colour, mfc="none", ms=5)
        _label_rows(axes, labels, axis_label)
        axes.yaxis.grid(True)
        legend(figure, handles, values.columns)

    return draw


def lines(values: pd.DataFrame, axis_label: str, from_zero: bool = False) -> Chart:
    """Return a chart with a line for each column, across the rows' labels."""

    def draw(figure: "Figure") -> None:
        axes, steps = figure.subplots(), np.arange(len(values))
        handles = []
        series = zip(values.T.values, cycle(LINES), cycle(MARKERS), cycle(DASHES))
        for column, colour, marker, dashes in series:
            handles += axes.plot(
                steps, column.astype(float), color=colour, marker=marker, ls=dashes, ms=4, lw=1.2
            )
        every = 1 + (len(values) - 1) // 12  # so that at most 12 rows are labelled
        label_width = max(8, 100 // len(steps[::every]))
        axes.set_xticks(steps[::every], wrap(values.index[::every], label_width))
        if from_zero:
            axes.set_ylim(bottom=0)
        number_axis(axes, "y", axis_label)
        legend(figure, handles, values.columns)

    return draw


def _height(labels: list[str], least_lines: float, series: int) -> float:
    """Return the inches for a chart with these row labels, and never more than fit on a page."""
    lines_per_row = max([least_lines, *(label.count("\n") + 1 for label in labels)])
    for_axis_and_legend = 1.2 if series > 1 else 0.8
    return min(for_axis_and_legend + len(labels) * (0.07 + 0.12 * lines_per_row), 7.0)


def _label_rows(axes: "Axes", labels: list[str], axis_label: str) -> None:
    axes.set_yticks(np.arange(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.locator_params(axis="x", nbins=6)
    number_axis(axes, "x", axis_label)
