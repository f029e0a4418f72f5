"""Records what each of a study's changes reached, to explain the problems that follow."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from arr_core.app.files.changes import Change, RemovedAuction
from arr_core.app.files.forms import FILE, LINE
from arr_core.app.files.layout import line_of
from arr_core.app.files.schema import Schema
from arr_core.app.files.yaml_file import Document, Key
from arr_core.engine.errors import Problem, did_you_mean


@dataclass(frozen=True, eq=False)
class _Edit:
    """The rows in which one change edited one column, or which it added."""

    table: str
    rows: pd.DataFrame
    # The key of the study file that asked for it.
    key: Key
    # This is None for added rows.
    column: str | None

    @cached_property
    def places(self) -> set[tuple[str, int]]:
        return set(zip(self.rows[FILE], self.rows[LINE], strict=True))


class ChangeLog:
    """What the changes did. A change is known by its `number`, its position in the study's list.

    `scale_load` reaches several tables, so whether a change matched anything is known only when
    all have been read. `unmatched` then tells.
    """

    def __init__(
        self,
        document: Document,
        changes: Sequence[Change],
        removed: Sequence[RemovedAuction],
        table_names: Iterable[str],
    ) -> None:
        self._document = document
        self._changes = changes
        self._removed = removed
        self._table_names = set(table_names)
        self._tables_read: dict[str, Schema] = {}
        self._edits: list[_Edit] = []
        # The changes that chose at least one row.
        self._matched: set[int] = set()
        # The changes that need no more checking: they choose no rows, or already have a problem.
        self._settled: set[int] = set()
        # For each text that a change looked for, the columns that it looked in.
        self._searched: dict[tuple[int, Key, str], list[pd.Series]] = defaultdict(list)
        self._found: set[tuple[int, Key, str]] = set()

    def note_table(self, schema: Schema) -> None:
        self._tables_read[schema.name] = schema

    def note_unreadable(self, table: str) -> None:
        """Note that a table could not be read, so its changes are not blamed for missing it."""
        for number, change in enumerate(self._changes):
            if change.target in (table, None):
                self._settled.add(number)

    def note_settled(self, number: int) -> None:
        self._settled.add(number)

    def note_matched(self, number: int) -> None:
        self._matched.add(number)

    def note_search(self, number: int, key: Key, text: str, among: pd.Series, found: bool) -> None:
        """Note that a change looked among a column's values for the text that it has at `key`."""
        self._searched[number, key, text].append(among)
        if found:
            self._found.add((number, key, text))

    def note_edit(
        self, number: int, key: Key, table: str, rows: pd.DataFrame, column: str | None
    ) -> None:
        """Note that a change edited a column of some rows or, with no column, added them."""
        self._edits.append(_Edit(table, rows, ("changes", number, *key), column))

    def edited_lines(self, table: str, column: str) -> list[pd.Series]:
        """Return the lines that each `set` or `scale` of a column reached."""
        return [
            edit.rows[LINE] for edit in self._edits if edit.table == table and edit.column == column
        ]

    def removed_after(self, number: int) -> list[RemovedAuction]:
        """Return the auctions that were still there for a change, and were removed later."""
        return [auction for auction in self._removed if auction.changes_before > number]

    def problem(self, number: int, key: Key, cause: str) -> Problem:
        """Return a problem that cites a key of a change."""
        return self._document.problem(("changes", number, *key), cause)

    def unmatched(self) -> tuple[list[Problem], list[str]]:
        """Return the problems and the warnings for the changes that did not find what they sought.

        A change gets only a warning if an auction that was removed later could have matched it.
        """
        problems = []
        warnings = []
        for number, change in enumerate(self._changes):
            if number in self._settled:
                continue
            own_problems = self._problems_of(number, change)
            schema = self._tables_read.get(change.table or "")
            removed = self.removed_after(number)
            if own_problems and removed and schema and _names_auctions(schema):
                auctions = " and ".join(f"'{auction.name}'" for auction in removed)
                # The change itself is not quoted, since it may state a bid's price.
                warnings.append(
                    f"Without {auctions}, change {number + 1} does not find all that it looks for "
                    f"in {schema.name}."
                )
            else:
                problems += own_problems
        return problems, warnings

    def _problems_of(self, number: int, change: Change) -> list[Problem]:
        table = change.target
        if table and table not in self._tables_read:
            known = self._table_names | set(self._tables_read)
            if change.table and table not in known:
                cause = f"unknown table '{table}'{did_you_mean(table, known)}"
                return [self.problem(number, ("table",), cause)]
            return [self.problem(number, (), f"this study has no {table} table")]

        table = table or "a load table"
        problems = []
        for search, columns in self._searched.items():
            searcher, key, text = search
            if searcher == number and search not in self._found:
                column = "branch" if change.take_out else key[-1]
                hint = did_you_mean(text, pd.concat(columns).dropna().unique())
                cause = f"no row of {table} has {column} '{text}'{hint}"
                problems.append(self.problem(number, key, cause))
        if not problems and number not in self._matched:
            problems.append(self.problem(number, (), f"matches no row of {table}"))
        return problems

    def cite(self, problem: Problem) -> Problem:
        """Return a problem with a changed or added row, so that it cites the change behind it."""
        edits = [edit for edit in self._edits if (problem.file, problem.row) in edit.places]
        if not edits:
            return problem
        for edit in reversed(edits):
            if edit.column is None:
                key = (*edit.key, problem.column) if problem.column else edit.key
                return self._document.problem(key, problem.cause)
            if edit.column == problem.column:
                cause = f"{problem.cause} ({problem.file}, row {line_of(problem.row or 0)})"
                return self._document.problem(edit.key, cause)
        # The changes were to other columns of the row, so they may or may not be to blame.
        last_change = str(self._document.problem(edits[-1].key, "")).removesuffix(": ")
        return replace(problem, cause=f"{problem.cause} (the row is changed by {last_change})")


def _names_auctions(schema: Schema) -> bool:
    return any(column.name == "auction" or column.follows_auction for column in schema.columns)
