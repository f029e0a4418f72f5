"""A report's text: Markdown read into paragraphs that every document can set."""

import re
from collections.abc import Iterator, Mapping, Sequence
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
        cells = (" | ".join("".join(s.text for s in cell) for cell in row) for row in self.rows)
        return "".join(span.text for span in self.spans) + "\n".join(cells)

    def in_list_with(self, other: object) -> bool:
        """Whether a neighbour is an item of the same list."""
        return isinstance(other, Paragraph) and self._list == other._list

    @property
    def _list(self) -> tuple[object, ...]:
        return self.kind, self.level, not self.number, self.analyst


def plain(text: str, kind: Kind = "text", level: int = 0) -> Paragraph:
    return Paragraph(kind, (Span(text),), level)


def paragraphs(markdown: str, values: Mapping[str, object] | None = None) -> list[Paragraph]:
    """`values` fill the `{fields}` after the Markdown is read, so they are never read as markup."""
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
            for number, item in enumerate(node.children, int(node.attrs.get("start", 1))):
                first, *rest = list(_blocks(item.children, values, depth + 1)) or [plain("")]
                if first.kind == "text":
                    number *= node.type == "ordered_list"
                    first = Paragraph("item", first.spans, depth + 1, number)
                yield from (first, *rest)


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
