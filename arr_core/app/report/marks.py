"""What a chart shows, as a line of text. nbval ignores pictures, and compares this instead."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

A = TypeVar("A", bound="Artist")


def described(figure: "Figure") -> str:
    """Return a line with a digest of a chart's data and words. Fonts and layout do not count."""
    drawn = (axes for axes in figure.axes if axes.get_visible())
    marks = [mark for axes in drawn for mark in _marks(axes)]
    words = [text.get_text() for legend in figure.legends for text in legend.texts]
    words += [word for axes in figure.axes for word in _words(axes)]
    digest = hashlib.sha256(repr([list(map(_figures, marks)), words]).encode()).hexdigest()
    return f"(chart of {len(marks)} marks, data {digest[:10]})"


def describe_in_notebooks(shell: Any) -> None:
    """Have IPython show the same line with an analyst's own figures."""
    shell.display_formatter.mimebundle_formatter.for_type_by_name(
        "matplotlib.figure", "Figure", lambda figure: {"text/plain": described(figure)}
    )


def _marks(axes: "Axes") -> Iterator[Sequence[object]]:
    """Yield the numbers behind each line, image, shape and collection that the axes show."""
    from matplotlib.patches import FancyArrowPatch

    def visible(artists: Iterable[A]) -> list[A]:
        return [artist for artist in artists if artist.get_visible()]

    yield from ([line.get_xydata()] for line in visible(axes.lines))
    yield from ([image.get_array()] for image in visible(axes.images))
    for patch in visible(axes.patches):
        if isinstance(patch, FancyArrowPatch):  # its outline depends on the layout
            yield [patch.get_linewidth()]
        else:
            yield [patch.get_patch_transform().transform(patch.get_path().vertices)]
    for collection in visible(axes.collections):
        sizes = collection.get_sizes() if hasattr(collection, "get_sizes") else []
        outlines = [path.vertices for path in collection.get_paths()]
        yield [collection.get_offsets(), collection.get_array(), sizes, *outlines]


def _words(axes: Any) -> Iterator[str]:
    yield from (text.get_text() for text in axes.texts)
    legend = axes.get_legend()
    if legend:
        yield from (text.get_text() for text in legend.texts)
    for axis in (axes.xaxis, axes.yaxis):
        # Labels that were given, and not those that matplotlib chose for a scale.
        if type(axis.get_major_locator()).__name__ in ("FixedLocator", "StrCategoryLocator"):
            yield from axis.get_major_formatter().format_ticks(axis.get_majorticklocs())


def _figures(mark: Sequence[object]) -> list[str]:
    """Return a mark's numbers to eight digits and five decimals, so without a solver's noise."""
    given = (part for part in mark if part is not None)
    arrays: list[np.ndarray] = [np.ma.filled(np.ma.asarray(part, float), np.nan) for part in given]
    return [f"{value + 0.0:.8g}" for array in arrays for value in array.ravel().round(5).tolist()]
