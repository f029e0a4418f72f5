"""A report's text: Markdown read into paragraphs that every document can set."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode
from mdit_py_plugins.dollarmath import dollarmath_plugin

Kind = Literal["text", "heading", "item", "quote", "formula", "code", "table", "warnings", "mark"]


@dataclass(frozen=True)
class Span:
    """Characters in one style. Only those of a `math` span are ever interpreted, as TeX."""

    text: str
    bold: bool = False
    italic: bool = False
    code: bool = False
    math: bool = False
    link: str = ""


Spans = tuple[Span, ...]


@dataclass(frozen=True)
class Paragraph:
    """A block of text. A "mark" says whose the text below it is; see also `warning_box`."""

    kind: Kind
    spans: Spans = ()
    # A heading's level, or how deep an item is in a list; both count from 1.
    level: int = 0
    # An item's number, or 0 for a bullet.
    number: int = 0
    # A table's cells, headings first.
    rows: tuple[tuple[Spans, ...], ...] = ()
    analyst: bool = False
    private: bool = False

    @property
    def text(self) -> str:
        """The words without their styles. A table has a line for each row."""
        rows = [" | ".join(map(_words, row)) for row in self.rows]
        return "\n".join([*rows, _words(self.spans)]) if self.spans else "\n".join(rows)

    def in_list_with(self, other: object) -> bool:
        """Return whether a neighbour is an item of the same list."""
        return isinstance(other, Paragraph) and self._list == other._list

    @property
    def _list(self) -> tuple[object, ...]:
        return self.kind, self.level, not self.number, self.analyst


def _words(spans: Spans) -> str:
    return "".join(span.text for span in spans)


def plain(text: str, kind: Kind = "text", level: int = 0) -> Paragraph:
    """Return a paragraph of this text as it is, with none of it read as Markdown."""
    return Paragraph(kind, (Span(text),), level)


def warning_box(warnings: Iterable[str], last_line: str = "") -> Paragraph:
    """Return a box headed "Warnings", with a bullet for each."""
    rows = tuple(((Span(warning),),) for warning in warnings)
    return Paragraph("warnings", (Span(last_line),) if last_line else (), rows=rows)


def paragraphs(markdown: str, values: Mapping[str, object] | None = None) -> list[Paragraph]:
    """Return the paragraphs of some Markdown.

    `values` fill its `{fields}` after it has been read, so they are never read as markup.
    """
    uncommented = re.sub(r"(?ms)^<!--.*?-->", "", markdown)
    # JupyterLab needs two backslashes before a dollar sign, where Markdown has one.
    source = uncommented.replace(r"\\$", r"\$")
    return list(_blocks(SyntaxTreeNode(_parser().parse(source)).children, values))


@cache
def _parser() -> MarkdownIt:
    # In "$5 and $6" a space or digit beside the second sign shows that it ends no formula.
    return (
        MarkdownIt("commonmark", {"html": False})
        .enable("table")
        .use(dollarmath_plugin, allow_labels=False, allow_space=False, double_inline=True)
    )


def _blocks(
    nodes: Sequence[SyntaxTreeNode], values: Mapping[str, object] | None, depth: int = 0
) -> Iterator[Paragraph]:
    def spans(node: SyntaxTreeNode) -> Spans:
        return tuple(_spans(node.children, Span(""), values))

    for node in nodes:
        if node.type == "heading":
            yield Paragraph("heading", spans(node), int(node.tag[1]))
        elif node.type == "paragraph":
            yield Paragraph("text", spans(node))
        elif node.type == "math_block":
            yield Paragraph("formula", (Span(node.content.strip(), math=True),))
        elif node.type in ("fence", "code_block"):
            yield plain(node.content.rstrip(), "code")
        elif node.type == "table":
            rows = (row for part in node.children for row in part.children)
            yield Paragraph("table", rows=tuple(tuple(map(spans, row.children)) for row in rows))
        elif node.type == "blockquote":
            for inner in _blocks(node.children, values, depth):
                yield replace(inner, kind="quote") if inner.kind == "text" else inner
        elif node.type.endswith("_list"):
            yield from _items(node, values, depth + 1)


def _items(
    listed: SyntaxTreeNode, values: Mapping[str, object] | None, depth: int
) -> Iterator[Paragraph]:
    """Yield each item of a list, followed by whatever is indented under it."""
    numbered = listed.type == "ordered_list"
    for number, item in enumerate(listed.children, int(listed.attrs.get("start", 1))):
        first, *rest = list(_blocks(item.children, values, depth)) or [plain("")]
        if first.kind == "text":
            first = Paragraph("item", first.spans, depth, number if numbered else 0)
        yield first
        yield from rest


def _spans(
    nodes: Sequence[SyntaxTreeNode], style: Span, values: Mapping[str, object] | None
) -> Iterator[Span]:
    for node in nodes:
        if node.type.endswith("break"):
            yield replace(style, text=" " if node.type == "softbreak" else "\n")
        elif node.type.startswith("math"):
            yield Span(node.content.strip(), math=True)
        elif node.type in ("text", "code_inline"):
            text = node.content if values is None else node.content.format_map(values)
            yield replace(style, text=text, code=node.type == "code_inline")
        else:
            address = str(node.attrs.get("href", ""))
            inner = replace(
                style,
                bold=style.bold or node.type == "strong",
                italic=style.italic or node.type == "em",
                link=address if re.match("https?://|mailto:", address) else style.link,
            )
            yield from _spans(node.children, inner, values)
