"""What a notebook's cell shows, as blocks of a report and as the cell's outputs."""

import base64
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.contents import Block
from arr_core.app.report.display import Bundle, Displayed, Json, fragments
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import Format, cell_text, format_of
from arr_core.app.report.text import Paragraph, Span, paragraphs, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas.io.formats.style import Styler

# The output that carries a block whole, so that documents can be made again without running it.
MIME = "application/vnd.arr.block+json"
# What Python prints for an object that has nothing to say, such as matplotlib's axes.
_NO_WORDS = re.compile(r"(\[|\(|array\(\[+)?<|\[?Text\(|\(array\(")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
# Headings of numbers that name something, which get no decimals or thousands separators.
_NAMES_SOMETHING = re.compile(r"(?i)(\b|_)(year|id|bus)$")
# How many rows of an analyst's DataFrame a page shows.
_FRAME_ROWS = 60
# The fields of an exhibit that are stored as they are.
_PLAIN_FIELDS = [
    "title",
    "section",
    "units",
    "source",
    "note",
    "top",
    "empty",
    "totals",
    "private_columns",
    "private",
    "holder",
    "posted_bids",
]


@dataclass(frozen=True, repr=False)
class Text(Displayed):
    """Computed paragraphs. A `note` is for the notebook alone."""

    paragraphs: tuple[Paragraph, ...]
    note: bool = False

    def __repr__(self) -> str:
        return "\n".join(paragraph.text for paragraph in self.paragraphs)

    def bundles(self) -> list[Bundle]:
        if not self.paragraphs:
            return []
        html = fragments().in_notebook(fragments().text(self.paragraphs))
        return [{"text/html": str(html), "text/plain": repr(self)}]


@dataclass(frozen=True, repr=False)
class Cover(Text):
    """The subtitle and the headline figures of a report's first page."""

    subtitle: str = ""
    headlines: tuple[tuple[str, str], ...] = ()


# What a notebook can hand to a report whole.
Shown = Text | Exhibit


def each(things: Iterable[object]) -> Iterator[object]:
    """Yield each thing but None, and each item of those that are lists, tuples or generators."""
    for thing in things:
        if isinstance(thing, list | tuple | Iterator):
            yield from each(thing)
        elif thing is not None:
            yield thing


def as_exhibit(thing: object) -> Exhibit | None:
    """Return an exhibit of a DataFrame, Series, Styler, Figure or exhibit, and None of all else."""
    if isinstance(thing, Exhibit):
        return thing
    if isinstance(thing, pd.Series):
        return _exhibit_of_frame(thing.to_frame("Value" if thing.name is None else thing.name))
    if isinstance(thing, pd.DataFrame):
        return _exhibit_of_frame(thing)
    # Styler and Figure are slow to import, and nothing can be one unless they have been imported.
    if type(thing).__name__ == "Styler":
        styler: Styler = thing
        return replace(_exhibit_of_frame(styler.data), title=str(styler.caption or ""))
    figures = sys.modules.get("matplotlib.figure")
    if figures and isinstance(thing, figures.Figure):
        return _exhibit_of_picture(charts.picture_of(thing), _title_of(thing))
    return None


def blocks_of(shown: Shown) -> list[Block]:
    """Return what a text or an exhibit adds to a report."""
    if isinstance(shown, Text):
        return [] if shown.note else list(shown.paragraphs)
    return [shown]


def stored_blocks(outputs: list[Json], shown: Sequence[Shown] = ()) -> Iterator[Block]:
    """Yield the blocks in a cell's outputs, which may point into `shown`.

    Nothing in them is run or read as HTML. Only text and exhibits made for a report say what is
    public; all else is private.
    """
    for output in outputs:
        data = output.get("data", {})
        markdown = data.get("text/markdown") or data.get("text/latex")
        text = "".join(data.get("text/plain", ""))
        if output.get("name") == "stdout":
            yield from _printed("".join(output["text"]))
        elif "shown" in data.get(MIME, ()):
            yield from blocks_of(shown[data[MIME]["shown"]])
        elif MIME in data:
            yield from map(_unpacked, data[MIME]["blocks"])
        elif markdown:
            yield from paragraphs("".join(markdown))
        elif "image/png" in data:
            png = base64.b64decode("".join(data["image/png"]))
            yield _exhibit_of_picture(charts.Picture(b"", png), "")
        elif not _NO_WORDS.match(text):
            yield from _printed(text)


def packed(block: Block, pictures: bool = True) -> Json:
    """Return a block as JSON, for a cell's outputs.

    An exhibit loses its workbook formulas, so that a stored notebook cannot bring any.
    """
    if isinstance(block, Paragraph):
        return asdict(block)
    columns = []
    for name, style in block.styles.items():
        values = [
            repr(float(value)) if style and pd.notna(value) else cell_text(name, value)
            for value in block.table[name]
        ]
        columns.append([name, block.columns[name], asdict(style) if style else None, values])
    picture = block.picture if pictures else None
    drawn = [picture.svg.decode(), base64.b64encode(picture.png).decode()] if picture else None
    # Only the columns shown are stored, so no other can decide where the table is cut.
    size = block.size if block.size in block.columns else ""
    plain_fields = {key: getattr(block, key) for key in _PLAIN_FIELDS}
    return {
        "columns": columns,
        "picture": drawn,
        "size": size,
        "sentence": block.sentence,
        **plain_fields,
    }


def _unpacked(data: Json) -> Block:
    return _unpacked_paragraph(data) if "kind" in data else _unpacked_exhibit(data)


def _unpacked_paragraph(data: Json) -> Paragraph:
    def spans(listed: list[Json]) -> tuple[Span, ...]:
        return tuple(Span(**span) for span in listed)

    rows = tuple(tuple(map(spans, row)) for row in data["rows"])
    return Paragraph(data["kind"], spans(data["spans"]), data["level"], data["number"], rows)


def _unpacked_exhibit(data: Json) -> Exhibit:
    table, columns, formats = {}, {}, {}
    for name, heading, style, values in data["columns"]:
        columns[name] = heading
        if style:
            formats[name] = Format(**style)
            values = [float(value or "nan") for value in values]
        table[name] = pd.Series(values, dtype=object)
    drawn = None
    if data["picture"]:
        svg, png = data["picture"]
        drawn = charts.Picture(svg.encode(), base64.b64decode(png))
    return Exhibit(
        table=pd.DataFrame(table),
        columns=columns,
        formats=formats,
        drawn=drawn,
        # Release 0.2.0 stored neither of these two.
        size=data.get("size", ""),
        sentence=data.get("sentence", ""),
        **{key: data[key] for key in _PLAIN_FIELDS},
    )


def _printed(text: str) -> list[Block]:
    text = _TERMINAL_COLOUR.sub("", text).strip("\n").rstrip()
    return [replace(plain(text, "code"), private=True)] if text else []


def _title_of(figure: "Figure") -> str:
    """Return the figure's own title, or else the first that one of its axes has."""
    titles = [figure.get_suptitle()]
    for axes in figure.axes:
        titles += [axes.get_title("center"), axes.get_title("left")]
    for title in titles:
        if title:
            return title
    return ""


def _exhibit_of_picture(picture: charts.Picture, title: str) -> Exhibit:
    return replace(_exhibit_of_frame(pd.DataFrame()), title=title, drawn=picture, empty="")


def _exhibit_of_frame(frame: pd.DataFrame) -> Exhibit:
    """Return an untitled, private exhibit of an analyst's DataFrame."""
    table, columns, formats = {}, {}, {}
    for position, (label, values) in enumerate([*_index_columns(frame), *frame.items()]):
        name = f"column_{position}"  # the frame's own labels may repeat, or not be text
        parts = label if isinstance(label, tuple) else [label]
        heading = " ".join(map(str, parts)).strip()
        column = pd.Series(values).reset_index(drop=True).infer_objects()
        style = format_of(heading, column)
        if style and not _NAMES_SOMETHING.search(heading):
            formats[name] = _with_enough_decimals(style, column)
        elif not pd.api.types.is_bool_dtype(column):
            column = column.astype(str).where(column.notna())
        table[name], columns[name] = column, heading
    return Exhibit(
        title="",
        section="",
        units="",
        source="",
        table=pd.DataFrame(table),
        columns=columns,
        formats=formats,
        top=_FRAME_ROWS,
        private=True,
    )


def _index_columns(frame: pd.DataFrame) -> list[tuple[object, pd.Index]]:
    """Return each level of the index after its name, or nothing if it only numbers the rows."""
    index = frame.index
    only_numbers_rows = pd.api.types.is_integer_dtype(index) and not any(index.names)
    if only_numbers_rows or frame.columns.empty:
        return []
    return [(name or "", index.get_level_values(level)) for level, name in enumerate(index.names)]


def _with_enough_decimals(style: Format, column: pd.Series) -> Format:
    """Return the format with more decimals, if its own would hide a small figure."""
    least = column[column != 0].abs().astype(float).min()
    if style.percent:
        least *= 100
    return replace(style, decimals=4) if least < 0.1 else style
