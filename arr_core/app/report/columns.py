"""Each column's heading, format and unit, declared once, and exhibits made from their names."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from string import Formatter
from typing import Protocol, TypedDict, Unpack

import pandas as pd

from arr_core.app.report.charts import Chart
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import Format, worded

# Column names with spaces between them, or one by one.
Names = str | Iterable[str]

_CAPITALS = re.compile(r"\b(mw|lse|arr|ftr|tcc|ucap|icap|nema|etcnl|hhi)(s?)\b", re.I)
_UNITS = {"mw": "MW", "usd": "$"}


@dataclass(frozen=True)
class Column:
    """What is left out follows from the name: `net_revenue_usd` is "Net revenue", in dollars."""

    heading: str = ""
    format: Format | None = None
    unit: str = ""
    # For the workbook, wherever the columns that it names are shown too: "ROUND({mw}*{price},2)".
    formula: str = ""
    # Left out of a public edition.
    private: bool = False


class Options(TypedDict, total=False):
    """As in `Exhibit`."""

    name: str
    section: str
    units: str
    note: str
    chart: Chart | None
    top: int | None
    size: str
    empty: str
    private: bool
    holder: str | None
    posted_bids: bool
    # The columns to add up; True for all those in MW or dollars.
    totals: Names | bool
    # Columns that differ here from the catalogue: a heading alone, or a whole `Column`.
    redefine: Mapping[str, str | Column]


class HasTables(Protocol):
    def table(self, name: str) -> pd.DataFrame: ...


class Catalogue:
    def __init__(self, columns: Mapping[str, Column]) -> None:
        self._columns = columns

    def __getitem__(self, name: str) -> Column:
        column = self._columns.get(name, Column())
        words = worded(name.removesuffix("_usd"))
        heading = column.heading or _CAPITALS.sub(lambda m: m[1].upper() + m[2], words)
        unit = column.unit or _UNITS.get(name.rpartition("_")[2], "")
        return replace(column, heading=heading, unit=unit)

    def extend(self, **columns: str | Column) -> "Catalogue":
        """With more columns, or other ones. A string changes only the heading."""
        given = {
            name: replace(self[name], heading=column) if isinstance(column, str) else column
            for name, column in columns.items()
        }
        return Catalogue({**self._columns, **given})

    def headed(self, table: pd.DataFrame) -> pd.DataFrame:
        """With headings for column names, as a chart's legend needs."""
        return table.rename(columns=lambda name: self[name].heading)

    def exhibit(
        self,
        title: str,
        source: str,
        table: pd.DataFrame,
        columns: Names,
        **options: Unpack[Options],
    ) -> Exhibit:
        """`source` names the result tables that `table` was made from."""
        catalogue = self.extend(**options.get("redefine", {}))
        shown = {name: catalogue[name] for name in _split(columns)}
        totals = options.get("totals", False)
        if isinstance(totals, bool):
            totals = [name for name in shown if totals and name.rpartition("_")[2] in _UNITS]
        private_columns = [name for name, column in shown.items() if column.private]
        size = options.get("size", "")
        if size and size not in shown and catalogue[size].private:
            private_columns.append(size)
        exhibit = Exhibit(
            title=title,
            section="",
            units="; ".join(dict.fromkeys(c.unit for c in shown.values() if c.unit)),
            source=source,
            table=table,
            columns={name: c.heading for name, c in shown.items()},
            formats={name: c.format for name, c in shown.items() if c.format},
            formulas={
                name: c.formula
                for name, c in shown.items()
                if c.formula and all(f in shown for _, f, _, _ in Formatter().parse(c.formula) if f)
            },
            private_columns=tuple(private_columns),
            totals=tuple(_split(totals)),
        )
        rest = {key: value for key, value in options.items() if key not in ("redefine", "totals")}
        return replace(exhibit, **rest)  # type: ignore[arg-type]

    def listing(
        self, title: str, source: str, names: Names, **options: Unpack[Options]
    ) -> Callable[[HasTables], Exhibit]:
        """An entry of `Market.exhibits` that shows the result table `source` as it is."""
        return lambda run: self.exhibit(title, source, run.table(source), names, **options)


def sum_of(names: Names) -> str:
    """A `Column.formula` that adds these columns."""
    return "+".join(f"{{{name}}}" for name in _split(names))


def _split(names: Names) -> list[str]:
    return names.split() if isinstance(names, str) else list(names)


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
