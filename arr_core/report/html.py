"""The report as one HTML file that loads nothing, and an exhibit as a notebook shows it."""

import base64
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from arr_core.report import charts
from arr_core.report.exhibit import Exhibit, Report

_REST = "are in the exhibit's .table"


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["chart"] = lambda chart: _image(charts.render(chart))
    environment.filters["formula"] = lambda tex: _image(charts.formula(tex))
    return environment


def write_html(report: Report, path: Path) -> None:
    page = templates().get_template("report.html").render(report=report)
    path.write_text(page, encoding="utf-8", newline="\n")


def display_exhibit(exhibit: Exhibit) -> None:
    """The plain text holds the figures, so nbval compares them. It ignores the picture."""
    from IPython.display import display

    parts: Any = templates().get_template("exhibit.html").module
    heading = parts.heading(exhibit)
    body = parts.body(exhibit, _REST)
    if exhibit.chart and len(exhibit.table):
        display({"text/html": str(heading), "text/plain": exhibit.title}, raw=True)
        picture = base64.b64encode(charts.render(exhibit.chart, "png")).decode()
        display({"image/png": picture, "text/plain": "(chart)"}, raw=True)
    else:
        body = heading + body
    display({"text/html": str(body), "text/plain": repr(exhibit)}, raw=True)


def exhibit_html(exhibit: Exhibit) -> str:
    """For a widget: the heading, chart and table as one piece."""
    parts: Any = templates().get_template("exhibit.html").module
    drawn = exhibit.chart and len(exhibit.table)
    picture = f'<img alt="Chart" src="{_image(charts.render(exhibit.chart))}">' if drawn else ""
    return f"{parts.heading(exhibit)}{picture}{parts.body(exhibit, _REST)}"


def _image(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
