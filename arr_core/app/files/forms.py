"""A table in the one form that changes edit, however its files are laid out or shared."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from arr_core.app.files.changes import RemovedAuction
from arr_core.app.files.parsing import in_key_order
from arr_core.app.files.schema import Schema

# Beside the table's own columns: where a row was written, and whether it named no auction there.
FILE, LINE, SHARED = "(file)", "(line)", "(shared)"
# The key in `Form.files` of a table that belongs to no auction.
WHOLE_STUDY = ""


@dataclass(frozen=True, eq=False)
class Form:
    """`rows` has a row for each auction that it applies to, numbered from 0.

    `files` has the file of each auction that may have rows. A new row that names no auction goes
    to the auctions in `by_default`. `given` are the columns that files or changes gave.
    """

    rows: pd.DataFrame
    files: Mapping[str, str]
    by_default: tuple[str, ...]
    given: frozenset[str]

    @property
    def by_auction(self) -> bool:
        return WHOLE_STUDY not in self.files

    def with_rows(self, rows: pd.DataFrame) -> "Form":
        return replace(self, rows=rows.reset_index(drop=True))

    def parts(self, schema: Schema) -> dict[str, pd.DataFrame]:
        """The rows for each key of `files`, in key order and indexed by line."""
        rows = in_key_order(_by_line(self.rows, schema), schema)
        if not self.by_auction:
            return {WHOLE_STUDY: rows}
        named = rows["auction"].to_numpy()
        return {auction: rows[named == auction] for auction in self.files}

    def as_written(self, file: str, schema: Schema) -> pd.DataFrame:
        """The rows that one file would have, indexed by line. A shared row is there once."""
        rows = self.rows[self.rows[FILE] == file]
        return _by_line(rows.drop_duplicates(rows.columns.drop("auction")), schema)


def _by_line(rows: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    lines = pd.Index(rows[LINE].to_numpy(int))
    return rows[schema.merged.names].set_axis(lines).sort_index(kind="stable")


def placed(rows: pd.DataFrame, file: str) -> pd.DataFrame:
    """Rows that are indexed by line, with their place in columns instead."""
    shared = rows["auction"] == "" if "auction" in rows else False
    return rows.assign(**{FILE: file, LINE: rows.index, SHARED: shared}).reset_index(drop=True)


def own_rows(rows: pd.DataFrame, auction: str) -> pd.DataFrame:
    """The rows that name an auction or name none, with `auction` filled."""
    named = rows["auction"].to_numpy()
    return rows[(named == auction) | (named == "")].assign(auction=auction)


def joined(parts: Iterable[pd.DataFrame], empty: pd.DataFrame) -> pd.DataFrame:
    """The parts one below another. An empty part must not change a column's type."""
    filled = [part for part in parts if len(part)]
    return pd.concat(filled or [empty], ignore_index=True)


def without_auctions(
    rows: pd.DataFrame, schema: Schema, removed: Iterable[RemovedAuction]
) -> pd.DataFrame:
    """A removed auction's rows go. A row that followed it follows the auction before it."""
    for auction in removed:
        if "auction" in schema.names:
            rows = rows[rows["auction"] != auction.name]
        for name in (column.name for column in schema.columns if column.follows_auction):
            rows = rows.assign(**{name: rows[name].replace(auction.name, auction.follows)})
    return rows
