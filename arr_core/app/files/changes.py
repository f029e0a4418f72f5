"""The keys of a change."""

import posixpath
from typing import (
    TYPE_CHECKING,
    Annotated,
)

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from arr_core.app.files.key_types import (
    Cells,
    File,
    Match,
    Name,
    Row,
    Section,
    as_list,
)

if TYPE_CHECKING:
    pass

_ACTIONS = ("set", "scale", "add", "remove", "replace", "take_out", "scale_load")


class Change(Section):
    table: Name | None = None
    """The table to change, by its name in the data dictionary"""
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
    """A file whose rows take the place of all the table's, in every auction"""
    take_out: Cells | None = None
    """A branch, or a list of branches, to take out of service"""
    scale_load: Annotated[float, Field(ge=0)] | None = None
    """A factor for every `load_mw` and `peak_mw`; `where` may name zones"""

    @property
    def action(self) -> str:
        return next(name for name in _ACTIONS if getattr(self, name) is not None)

    @property
    def target(self) -> str | None:
        """The table that changes; None for every table with load."""
        return "branches" if self.take_out else self.table

    @model_validator(mode="after")
    def _does_one_thing(self) -> "Change":
        if sum(getattr(self, name) is not None for name in _ACTIONS) != 1:
            raise ValueError(f"a change needs exactly one of {', '.join(_ACTIONS)}")
        short = self.action in ("take_out", "scale_load")
        if short == bool(self.table):
            raise ValueError(f"'{self.action}' {'takes no' if short else 'needs a'} 'table'")
        if self.where and self.action in ("add", "remove", "replace", "take_out"):
            raise ValueError(f"'{self.action}' takes no 'where'; it names its own rows")
        if short and list(self.where or ["zone"]) != ["zone"]:
            raise ValueError("'scale_load' chooses by zone only; use 'scale' on a table")
        return self

    def __str__(self) -> str:
        """The change in words, for a report."""
        match = (self.where or self.remove or {}).items()
        where = " and ".join(f"{name} is {' or '.join(texts)}" for name, texts in match)
        where = where and f" where {where}"
        if self.take_out:
            return f"Take out {', '.join(self.take_out)}"
        if self.scale_load is not None:
            return f"Multiply load by {self.scale_load:.15g}{where}"
        if self.remove:
            return f"In {self.table}, remove the rows{where}"
        if self.replace:
            return (
                f"Replace the rows of {self.table} with those of {posixpath.basename(self.replace)}"
            )
        if self.add:
            rows = (", ".join(f"{name} {text}" for name, text in row.items()) for row in self.add)
            return f"To {self.table}, add {'; '.join(rows)}"
        edits = [f"set {name} to {text or 'empty'}" for name, text in (self.set or {}).items()]
        edits += [f"multiply {name} by {by:.15g}" for name, by in (self.scale or {}).items()]
        return f"In {self.table}, {' and '.join(edits)}{where}"


class RemovedAuction(Section):
    name: Name
    """The auction that a scenario removed"""
    follows: str = ""
    """The auction before it, which the trades after it now follow"""
    changes_before: int = 0
    """How many of the `changes` were made while it was there"""
