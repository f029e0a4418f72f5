"""How the core's objects show in a notebook: as tables, with a text form that nbval compares."""

from abc import ABC, abstractmethod
from html import escape

import pandas as pd

from arr_core.app.core.diagram import Diagram
from arr_core.app.files.frames import flat_frame
from arr_core.app.report.columns import Catalogue
from arr_core.app.report.display import fragments, image
from arr_core.app.report.exhibit import Exhibit

_MOST_ROWS = 12
_NO_COLUMNS = Catalogue({})


class ShownAsTables(ABC):
    """An object that a notebook shows as a few tables, followed by its warnings."""

    @abstractmethod
    def _views(self) -> list[Exhibit]:
        """Return the tables to show, each made by `table_view`."""

    def _shown_warnings(self) -> tuple[str, ...]:
        return self.warnings  # type: ignore[attr-defined]

    def _diagram(self) -> Diagram | None:
        return None

    def __repr__(self) -> str:
        parts = [str(view) for view in self._views()]
        parts += [f"Warning: {text}" for text in self._shown_warnings()]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts, diagram = [], self._diagram()
        for view in self._views():
            parts.append(f"<p><strong>{escape(view.title)}</strong></p>")
            if diagram:
                source = image(diagram.picture.png)
                parts.append(f'<img alt="The network" width="{diagram.pixels}" src="{source}">')
            parts.append(str(fragments().body(view)))
        parts += [f"<p><em>Warning: {escape(text)}</em></p>" for text in self._shown_warnings()]
        # JupyterLab typesets the text between two dollar signs, except inside this class.
        return f'<div class="mathjax_ignore tex2jax_ignore">{"".join(parts)}</div>'


def table_view(title: str, table: pd.DataFrame, attribute: str) -> Exhibit:
    """Return a table's first rows, headed by the names that code uses for its columns."""
    shown = flat_frame(table.head(_MOST_ROWS)).rename(columns=str)
    shown = shown.loc[:, ~shown.columns.duplicated()]
    note = ""
    if len(table) > len(shown):
        note = f"The first {len(shown)} of {len(table):,} rows are shown; {attribute} has all."
    as_named = {name: name for name in shown}
    return _NO_COLUMNS.exhibit(
        title=title,
        source="",
        table=shown,
        columns=list(shown),
        redefine=as_named,
        units="",
        note=note,
    )
