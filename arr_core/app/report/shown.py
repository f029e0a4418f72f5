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
    from pandas.io.formats.style import Styler

# The output that carries a block whole, so that documents can be made again without running it.
MIME = "application/vnd.arr.block+json"
# What Python prints for an object that has nothing to say, such as matplotlib's axes.
_NO_WORDS = re.compile(r"(\[|\(|array\(\[+)?<|\[?Text\(|\(array\(")
_FRAME_ROWS = 60


@dataclass(frozen=True, repr=False)
class Text(Displayed):
    """Computed paragraphs. A `note` is for the notebook alone."""

    paragraphs: tuple[Paragraph, ...]
    note: bool = False

    def __repr__(self) -> str:
        return "\n".join(paragraph.text for paragraph in self.paragraphs)

    def bundles(self) -> list[Bundle]:
        html = fragments().in_notebook(fragments().text(self.paragraphs))
        return [{"text/html": str(html), "text/plain": repr(self)}] * bool(self.paragraphs)


@dataclass(frozen=True, repr=False)
class Cover(Text):
    subtitle: str = ""
    headlines: tuple[tuple[str, str], ...] = ()


# What a report can have whole.
Shown = Text | Exhibit


def each(things: Iterable[object]) -> Iterator[object]:
    """With lists and generators opened up, and without None."""
    for thing in things:
        if isinstance(thing, list | tuple | Iterator):
            yield from each(thing)
        elif thing is not None:
            yield thing


def as_exhibit(thing: object) -> Exhibit | None:
    """An exhibit as it is, or one made of a DataFrame, Series, Styler or Figure."""
    if isinstance(thing, Exhibit):
        return thing
    if isinstance(thing, pd.Series):
        return _of_frame(thing.to_frame("Value" if thing.name is None else thing.name))
    if isinstance(thing, pd.DataFrame):
        return _of_frame(thing)
    if type(thing).__name__ == "Styler":
        styler: Styler = thing
        return replace(_of_frame(styler.data), title=str(styler.caption or ""))
    if (module := sys.modules.get("matplotlib.figure")) and isinstance(thing, module.Figure):
        titles = [axes.get_title(side) for axes in thing.axes for side in ("center", "left")]
        title = next(filter(None, [thing.get_suptitle(), *titles]), "")
        return _of_picture(charts.picture_of(thing), title)
    return None


def blocks_of(shown: Shown) -> list[Block]:
    if isinstance(shown, Text):
        return [] if shown.note else list(shown.paragraphs)
    return [shown]


def stored_blocks(outputs: list[Json], shown: Sequence[Shown] = ()) -> Iterator[Block]:
    """The blocks in a cell's outputs, which may point into `shown`.

    Nothing in them is run or read as markup. Only text and exhibits made for a report say what is
    public; all else is private.
    """
    for output in outputs:
        data = output.get("data", {})
        if output.get("name") == "stdout":
            yield from _printed("".join(output["text"]))
        elif "shown" in data.get(MIME, ()):
            yield from blocks_of(shown[data[MIME]["shown"]])
        elif MIME in data:
            yield from map(_unpacked, data[MIME]["blocks"])
        elif markdown := data.get("text/markdown") or data.get("text/latex"):
            yield from paragraphs("".join(markdown))
        elif "image/png" in data:
            yield _of_picture(charts.Picture(b"", base64.b64decode("".join(data["image/png"]))), "")
        elif not _NO_WORDS.match(text := "".join(data.get("text/plain", ""))):
            yield from _printed(text)


def packed(block: Block, pictures: bool = True) -> Json:
    """As JSON. An exhibit loses its workbook formulas: a stored one must not bring any."""
    if isinstance(block, Paragraph):
        return asdict(block)
    picture = block.picture if pictures else None
    values = {
        name: [
            repr(float(v)) if style and pd.notna(v) else cell_text(name, v)
            for v in block.table[name]
        ]
        for name, style in block.styles.items()
    }
    columns = [
        [name, block.columns[name], style and asdict(style), values[name]]
        for name, style in block.styles.items()
    ]
    drawn = picture and [picture.svg.decode(), base64.b64encode(picture.png).decode()]
    # Only the columns shown are stored, so no other can decide where the table is cut.
    size = block.size if block.size in block.columns else ""
    as_is = {key: getattr(block, key) for key in _AS_IS}
    return {"columns": columns, "picture": drawn, "size": size, **as_is}


_AS_IS = (
    "title", "section", "units", "source", "note", "top", "empty", "totals", "private_columns",
    "private", "holder", "posted_bids",
)  # fmt: skip


def _unpacked(data: Json) -> Block:
    def spans(listed: list[Json]) -> tuple[Span, ...]:
        return tuple(Span(**span) for span in listed)

    if "kind" in data:
        rows = tuple(tuple(map(spans, row)) for row in data["rows"])
        return Paragraph(data["kind"], spans(data["spans"]), data["level"], data["number"], rows)
    columns, picture = data["columns"], data["picture"]
    table = {
        name: pd.Series([float(v or "nan") for v in values] if style else values, dtype=object)
        for name, _, style, values in columns
    }
    return Exhibit(
        table=pd.DataFrame(table),
        columns={name: heading for name, heading, _, _ in columns},
        formats={name: Format(**style) for name, _, style, _ in columns if style},
        drawn=picture and charts.Picture(picture[0].encode(), base64.b64decode(picture[1])),
        size=data.get("size", ""),
        **{key: data[key] for key in _AS_IS},
    )


def _printed(text: str) -> list[Block]:
    text = re.sub(r"\x1b\[[\d;]*m", "", text).strip("\n").rstrip()
    return [replace(plain(text, "code"), private=True)] if text else []


def _of_picture(picture: charts.Picture, title: str) -> Exhibit:
    return replace(_of_frame(pd.DataFrame()), title=title, drawn=picture, empty="")


def _of_frame(frame: pd.DataFrame) -> Exhibit:
    """Its index is shown too, unless that only numbers the rows."""
    labelled = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    levels = range(frame.index.nlevels if labelled and len(frame.columns) else 0)
    given = [(frame.index.names[n] or "", frame.index.get_level_values(n)) for n in levels]
    table, columns, formats = {}, {}, {}
    for position, (label, values) in enumerate([*given, *frame.items()]):
        key = f"column_{position}"
        columns[key] = " ".join(map(str, label if isinstance(label, tuple) else [label])).strip()
        column = pd.Series(values).reset_index(drop=True).infer_objects()
        style = format_of(columns[key], column)
        if style is None or re.search(r"(?i)(\b|_)(year|id|bus)$", columns[key]):
            column = column.astype(str).where(column.notna()) if column.dtype != bool else column
        else:
            # More decimals, where the usual ones would hide a small figure.
            least = column[column != 0].abs().astype(float).min() * (100 if style.percent else 1)
            formats[key] = replace(style, decimals=4 if least < 0.1 else style.decimals)
        table[key] = column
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
