"""The HTML templates, and how a notebook displays what is made with them."""

import base64
from abc import ABC, abstractmethod
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from arr_core.app.report.formulas import formula

# A notebook, or a part of one, as its JSON has it.
Json = dict[str, Any]
# One output of a cell, by media type. nbval compares the plain text and ignores the rest.
Bundle = dict[str, object]


class Displayed(ABC):
    """Something that displays itself in a notebook."""

    @abstractmethod
    def bundles(self) -> list[Bundle]:
        """Return the outputs that show it."""

    def _ipython_display_(self) -> None:
        from IPython.display import display

        display(*self.bundles(), raw=True)


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals.update(formula=formula, image=image)
    return environment


@cache
def fragments() -> Any:
    """Return the macros of parts.html."""
    return templates().get_template("parts.html").module


def image(content: bytes) -> str:
    """Return a PNG or an SVG as an address that holds it, so that a page loads nothing."""
    kind = "png" if content.startswith(b"\x89PNG") else "svg+xml"
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
