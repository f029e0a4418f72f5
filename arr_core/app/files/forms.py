"""A table in the one form that changes edit, however its files are laid out or shared."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from arr_core.app.files.changes import RemovedAuction
from arr_core.app.files.parsing import in_key_order
from arr_core.app.files.schema import Schema

# Three columns beside the table's own. The first two say where a row was written.
FILE = "(file)"
LINE = "(line)"
# The third says that the row named no auction there, so every auction with that file shares it.
SHARED = "(shared)"
# This is the key in `Form.files` of a table that belongs to no auction.
WHOLE_STUDY = ""


@dataclass(frozen=True, eq=False)
class Form:
    """All the rows of one table, with the file and line that each came from."""

    # A row that applies to several auctions is here once for each. The index counts from 0.
    rows: pd.DataFrame
    # The file of each auction that may have rows.
    files: Mapping[str, str]
    # The auctions that get a new row which names no auction.
    default_auctions: tuple[str, ...]
    # The columns that a file or a change gave.
    given: frozenset[str]

    @property
    def belongs_to_auctions(self) -> bool:
        return WHOLE_STUDY not in self.files

    def with_rows(self, rows: pd.DataFrame) -> "Form":
        return replace(self, rows=rows.reset_index(drop=True))

    def parts(self, schema: Schema) -> dict[str, pd.DataFrame]:
        """Return the rows for each key of `files`, in key order and indexed by line."""
        rows = with_python_strings(_indexed_by_line(self.rows, schema))
        rows = in_key_order(rows, schema)
        if not self.belongs_to_auctions:
            return {WHOLE_STUDY: rows}
        auction_of_row = rows["auction"].to_numpy()
        return {auction: rows[auction_of_row == auction] for auction in self.files}

    def as_written(self, file: str, schema: Schema) -> pd.DataFrame:
        """Return the rows that one file would have, indexed by line. A shared row appears once."""
        rows = self.rows[self.rows[FILE].to_numpy() == file]
        if rows[SHARED].any():
            rows = rows.drop_duplicates(rows.columns.drop("auction"))
        return _indexed_by_line(rows, schema)


def _indexed_by_line(rows: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    table = rows.reindex(columns=schema.merged.names)
    table.index = pd.Index(rows[LINE].to_numpy(int))
    return table if table.index.is_monotonic_increasing else table.sort_index(kind="stable")


def with_python_strings(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with each column of text as Python strings, like a table from a file.

    The rules take NumPy arrays of names. pandas 3's own strings would be copied out each time.
    """
    text_columns = [name for name, kind in rows.dtypes.items() if isinstance(kind, pd.StringDtype)]
    if not text_columns:
        return rows
    return rows.astype(dict.fromkeys(text_columns, object))


def with_place_columns(rows: pd.DataFrame, file: str) -> pd.DataFrame:
    """Return rows that were indexed by line, with the columns FILE, LINE and SHARED instead."""
    placed = rows.reset_index(drop=True)
    placed[FILE] = file
    placed[LINE] = rows.index.to_numpy()
    placed[SHARED] = rows["auction"].to_numpy() == "" if "auction" in rows else False
    return placed


def rows_of_auction(rows: pd.DataFrame, auction: str) -> pd.DataFrame:
    """Return the rows that name this auction or name none, with `auction` filled in."""
    auction_of_row = rows["auction"].to_numpy()
    is_shared = auction_of_row == ""
    own = rows.take(np.flatnonzero(is_shared | (auction_of_row == auction)))
    if is_shared.any():
        own.loc[:, "auction"] = auction
    return own


def without_auctions(
    rows: pd.DataFrame, schema: Schema, removed: Iterable[RemovedAuction]
) -> pd.DataFrame:
    """Return the rows without those of the removed auctions.

    A row that followed a removed auction now follows the auction before it.
    """
    for auction in removed:
        if "auction" in schema.names:
            rows = rows[rows["auction"] != auction.name]
        for column in schema.columns:
            if column.follows_auction:
                followed = rows[column.name].replace(auction.name, auction.follows)
                rows = rows.assign(**{column.name: followed})
    return rows
