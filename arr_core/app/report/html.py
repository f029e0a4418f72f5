"""The report as one HTML file that loads nothing."""

from pathlib import Path

from arr_core.app.report import charts
from arr_core.app.report.display import fragments, image, templates
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.pages import Pages


def write_html(pages: Pages, path: Path) -> None:
    page = templates().get_template("report.html").render(pages=pages, report=pages.report)
    path.write_text(page, encoding="utf-8", newline="\n")


def exhibit_html(exhibit: Exhibit) -> str:
    """Return an exhibit's heading, chart and table as one piece of HTML, for a widget."""
    parts = fragments()
    heading = parts.in_notebook(parts.heading(exhibit))
    body = parts.in_notebook(parts.body(exhibit))
    picture = ""
    if exhibit.chart and len(exhibit.table):
        picture = f'<img alt="Chart" src="{image(charts.svg(exhibit.chart))}">'
    return f"{heading}{picture}{body}"
