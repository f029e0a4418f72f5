"""How a study file states a change to its tables. `editor.py` makes the changes."""

import posixpath
from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from arr_core.app.files.key_types import Cells, File, Match, Name, Row, Section, as_list


class Change(Section):
    """One edit to one table. `scale_load` alone edits several."""

    table: Name | None = None
    """The table to change, by its name on this page"""
    where: Match | None = None
    """The rows to change: for each column, a value or a list of values. By default, all rows"""
    set: Row | None = None
    """New values, by column"""
    scale: Annotated[dict[str, float], Field(min_length=1)] | None = None
    """Factors to multiply by, by column"""
    add: Annotated[tuple[Row, ...], Field(min_length=1), BeforeValidator(as_list)] | None = None
    """New rows"""
    remove: Match | None = None
    """The rows to remove, chosen as in `where`"""
    replace: File | None = None
    """A file whose rows replace all of the table's rows, in every auction"""
    take_out: Cells | None = None
    """A branch, or a list of branches, to take out of service"""
    scale_load: Annotated[float, Field(ge=0)] | None = None
    """A factor that multiplies every `load_mw` and `peak_mw`. `where` may limit it to some zones"""

    @property
    def action(self) -> str:
        """Return the name of the key that says what the change does, such as `set`."""
        return next(name for name, value in self._actions().items() if value is not None)

    @property
    def target(self) -> str | None:
        """Return the table that changes, or None if every table with load does."""
        return "branches" if self.take_out else self.table

    def _actions(self) -> dict[str, object]:
        return {
            "set": self.set,
            "scale": self.scale,
            "add": self.add,
            "remove": self.remove,
            "replace": self.replace,
            "take_out": self.take_out,
            "scale_load": self.scale_load,
        }

    @model_validator(mode="after")
    def _does_one_thing(self) -> "Change":
        actions = self._actions()
        if sum(value is not None for value in actions.values()) != 1:
            raise ValueError(f"a change needs exactly one of {', '.join(actions)}")
        action = self.action
        needs_table = action not in ("take_out", "scale_load")
        if needs_table and not self.table:
            raise ValueError(f"'{action}' needs a 'table'")
        if self.table and not needs_table:
            raise ValueError(f"'{action}' takes no 'table'")
        if self.where and action in ("add", "remove", "replace", "take_out"):
            raise ValueError(f"'{action}' takes no 'where'; it names its own rows")
        if self.where and action == "scale_load" and list(self.where) != ["zone"]:
            raise ValueError("'scale_load' chooses by zone only; use 'scale' on a table")
        return self

    def __str__(self) -> str:
        """Return the change in words, for a report."""
        where = _where_in_words(self.where or self.remove)
        if self.take_out:
            return f"Take out {', '.join(self.take_out)}"
        if self.scale_load is not None:
            return f"Multiply load by {self.scale_load:.15g}{where}"
        if self.remove:
            return f"In {self.table}, remove the rows{where}"
        if self.replace:
            file = posixpath.basename(self.replace)
            return f"Replace the rows of {self.table} with those of {file}"
        if self.add:
            return f"To {self.table}, add {'; '.join(map(_row_in_words, self.add))}"
        if self.set:
            edits = [f"set {column} to {text or 'empty'}" for column, text in self.set.items()]
        else:
            factors = self.scale or {}
            edits = [f"multiply {column} by {factor:.15g}" for column, factor in factors.items()]
        return f"In {self.table}, {' and '.join(edits)}{where}"


def _where_in_words(match: Match | None) -> str:
    if not match:
        return ""
    conditions = [f"{column} is {' or '.join(texts)}" for column, texts in match.items()]
    return f" where {' and '.join(conditions)}"


def _row_in_words(row: Row) -> str:
    return ", ".join(f"{column} {text}" for column, text in row.items())


class RemovedAuction(Section):
    """An auction that a scenario took out of the study that it changes."""

    name: Name
    """The auction that a scenario removed"""
    follows: str = ""
    """The auction before it. Trades that followed the removed auction now follow this one"""
    changes_before: int = 0
    """How many of the `changes` were made before the auction was removed"""
