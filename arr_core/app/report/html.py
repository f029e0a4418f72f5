"""The report as one HTML file that loads nothing."""

from pathlib import Path

from arr_core.app.report import charts
from arr_core.app.report.contents import Report
from arr_core.app.report.display import fragments, image, templates
from arr_core.app.report.exhibit import Exhibit


def write_html(report: Report, path: Path) -> None:
    page = templates().get_template("report.html").render(report=report)
    path.write_text(page, encoding="utf-8", newline="\n")


def exhibit_html(exhibit: Exhibit) -> str:
    """For a widget: the heading, chart and table as one piece."""
    parts, drawn = fragments(), exhibit.chart and len(exhibit.table)
    picture = f'<img alt="Chart" src="{image(charts.svg(exhibit.chart))}">' if drawn else ""
    heading, body = map(parts.in_notebook, (parts.heading(exhibit), parts.body(exhibit)))
    return f"{heading}{picture}{body}"
