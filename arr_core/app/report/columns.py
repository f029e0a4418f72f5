"""Each column's heading, format and unit, declared once, and exhibits made from their names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from string import Formatter
from typing import TypedDict, Unpack

import pandas as pd

from arr_core.app.report.charts import Chart
from arr_core.app.report.exhibit import NO_ROWS, ROWS_SHOWN, Exhibit
from arr_core.app.report.formats import Format, heading_of

_UNIT_BY_ENDING = {"mw": "MW", "usd": "$"}


@dataclass(frozen=True)
class Column:
    """How a column is shown.

    What is left out follows from its name: `net_revenue_usd` is "Net revenue", in dollars.
    """

    heading: str = ""
    format: Format | None = None
    unit: str = ""
    # For the workbook, wherever the columns that it names are shown too: "ROUND({mw}*{price},2)".
    formula: str = ""
    # Whether a public edition leaves it out.
    private: bool = False


class Options(TypedDict, total=False):
    """The keywords of `Catalogue.exhibit`. All but the last two are the fields of `Exhibit`."""

    name: str
    section: str
    units: str
    note: str
    chart: Chart | None
    top: int | None
    size: str
    empty: str
    sentence: str
    private: bool
    holder: str | None
    posted_bids: bool
    # The columns to add up; True for all those in MW or dollars.
    totals: Iterable[str] | bool
    # Columns that differ here from the catalogue: a heading alone, or a whole `Column`.
    redefine: Mapping[str, str | Column]


class Catalogue:
    """A market's columns, by name."""

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self._columns = columns

    def __getitem__(self, name: str) -> Column:
        column = self._columns.get(name, Column())
        heading = column.heading or heading_of(name)
        return replace(column, heading=heading, unit=column.unit or _unit_of(name))

    def extend(self, /, **columns: str | Column) -> "Catalogue":
        """Return a catalogue with these columns too. A string changes only the heading."""
        extended = dict(self._columns)
        for name, column in columns.items():
            if isinstance(column, str):
                extended[name] = replace(self[name], heading=column)
            else:
                extended[name] = column
        return Catalogue(extended)

    def headed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table with headings for column names, as a chart's legend needs."""
        return table.rename(columns=lambda name: self[name].heading)

    def exhibit(
        self,
        title: str,
        source: str,
        table: pd.DataFrame,
        columns: Iterable[str],
        **options: Unpack[Options],
    ) -> Exhibit:
        """Return an exhibit of these `columns`. `source` names the result tables behind `table`."""
        unknown = options.keys() - Options.__optional_keys__
        if unknown:
            raise TypeError(f"an exhibit has no option '{min(unknown)}'")
        catalogue = self.extend(**options.get("redefine", {}))
        shown = {name: catalogue[name] for name in columns}
        units = dict.fromkeys(column.unit for column in shown.values() if column.unit)
        size = options.get("size", "")
        # A column can decide which rows are kept without being shown.
        used = {*shown, size}
        return Exhibit(
            title=title,
            section=options.get("section", ""),
            units=options.get("units", "; ".join(units)),
            source=source,
            table=table,
            columns={name: column.heading for name, column in shown.items()},
            formats={name: column.format for name, column in shown.items() if column.format},
            note=options.get("note", ""),
            chart=options.get("chart"),
            top=options.get("top", ROWS_SHOWN),
            size=size,
            empty=options.get("empty", NO_ROWS),
            sentence=options.get("sentence", ""),
            totals=_totals(options.get("totals", False), shown),
            formulas=_formulas(shown),
            private_columns=tuple(sorted(name for name in used if catalogue[name].private)),
            private=options.get("private", False),
            holder=options.get("holder"),
            posted_bids=options.get("posted_bids", False),
            name=options.get("name", ""),
        )


def sum_of(names: Iterable[str]) -> str:
    """Return a `Column.formula` that adds these columns."""
    return "+".join(f"{{{name}}}" for name in names)


def _unit_of(name: str) -> str:
    return _UNIT_BY_ENDING.get(name.rpartition("_")[2], "")


def _totals(totals: Iterable[str] | bool, shown: Iterable[str]) -> tuple[str, ...]:
    if totals is True:
        return tuple(name for name in shown if _unit_of(name))
    if totals is False:
        return ()
    return tuple(totals)


def _formulas(shown: Mapping[str, Column]) -> dict[str, str]:
    """Return the formulas that use only the columns shown."""
    formulas = {}
    for name, column in shown.items():
        used = {field for _, field, _, _ in Formatter().parse(column.formula) if field}
        if column.formula and used <= shown.keys():
            formulas[name] = column.formula
    return formulas


COMMON = Catalogue({}).extend(
    awarded_mw="MW awarded",
    bid_price=Column(private=True),
    bought_mw="MW bought",
    end="To",
    flow_mw="Flow",
    limit_mw="Limit",
    offer_price=Column(private=True),
    sold_mw="MW sold",
    start="From",
)
