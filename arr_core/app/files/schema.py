"""What a table holds. One schema gives both the input check and the docs' data dictionary."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from arr_core.engine.periods import EARLIEST, LATEST

Kind = Literal["text", "location", "number", "integer", "boolean", "month", "date", "choice"]

# The default of a column whose cells cannot be empty.
REQUIRED = object()
# The default of a column of numbers whose cells can be.
NO_NUMBER = float("nan")


@dataclass(frozen=True)
class Column:
    """One column of an input table.

    Months and dates become ISO text. A `location` is text in which Excel's `10.0` means `10`.
    `4.5%` is 4.5 in a column named `*percent` and 0.045 in one named `*share` or `*ratio`.
    """

    name: str
    kind: Kind
    # The column's line in the data dictionary. The reader also looks here for `$/MW`, `$/MWh`,
    # `$/kW-month` and `UCAP`, to know which headings and which sizes suit the column.
    about: str
    # The value of an empty cell. A file may leave out a column that has one, unless `must_appear`.
    default: object = REQUIRED
    minimum: float | None = None
    maximum: float | None = None
    positive: bool = False
    choices: tuple[str, ...] = ()
    must_appear: bool = False
    # The column that this is another name for. The reader merges the two.
    same_as: str = ""
    # Whether it names an auction that the row comes after, but does not belong to.
    follows_auction: bool = False

    @property
    def expected(self) -> bool:
        """Return whether a file must have this column."""
        return self.default is REQUIRED or self.must_appear


@dataclass(frozen=True)
class Schema:
    """The columns of one input table."""

    name: str
    about: str
    columns: tuple[Column, ...] = field(hash=False)
    # No two rows may have the same values in these columns.
    key: tuple[str, ...] = ()
    # If true, two rows may share a key when their terms do not overlap.
    dated: bool = field(default=False, kw_only=True)
    # A file may give the table's one figure in a column for each month. It may also have a column
    # for each value of the column named here, such as one for each holder.
    heads: str = field(default="", kw_only=True)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def column(self, name: str) -> Column:
        return self.columns[self.names.index(name)]

    @cached_property
    def merged(self) -> "Schema":
        """Return the table as it leaves the reader, with one name for each column."""
        return replace(self, columns=tuple(c for c in self.columns if not c.same_as))


def mw(name: str, about: str, default: object = REQUIRED, must_appear: bool = False) -> Column:
    """Return a column of MW, which cannot be negative."""
    return Column(name, "number", about, default, minimum=0, must_appear=must_appear)


START = Column(
    "start", "month", "First month in which the row applies; empty for no limit", EARLIEST
)
END = Column("end", "month", "Last month in which the row applies; empty for no limit", LATEST)
MONTH = Column(
    "month", "month", "The month. A row without one applies to every month that has no row", ""
)
SOURCE = Column("source", "location", "Location where the power enters")
SINK = Column("sink", "location", "Location where the power leaves")
