"""What a table holds. One schema gives both the input check and the docs' data dictionary."""

from dataclasses import dataclass, field, replace
from typing import Literal

from arr_core.engine.periods import EARLIEST, LATEST

Kind = Literal["text", "location", "number", "integer", "boolean", "month", "date", "choice"]

REQUIRED = object()
NO_NUMBER = float("nan")


@dataclass(frozen=True)
class Column:
    """A column with a `default` may be empty, and may be left out unless `must_appear`.

    Months and dates become ISO text. A `location` is text in which Excel's `10.0` means `10`.
    `4.5%` is 4.5 in a column named `*percent` and 0.045 in one named `*share` or `*ratio`.
    """

    name: str
    kind: Kind
    about: str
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
        return self.default is REQUIRED or self.must_appear


@dataclass(frozen=True)
class Schema:
    """No two rows share a `key`. In a `dated` table they may, if their terms do not overlap.

    Like months, the names in the column `heads` may each head a column of the table's one figure.
    """

    name: str
    about: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    dated: bool = field(default=False, kw_only=True)
    heads: str = field(default="", kw_only=True)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def column(self, name: str) -> Column:
        return self.columns[self.names.index(name)]

    @property
    def merged(self) -> "Schema":
        """The table as it leaves the reader, with one name for each column."""
        return replace(self, columns=tuple(c for c in self.columns if not c.same_as))


def mw(name: str, about: str, default: object = REQUIRED, must_appear: bool = False) -> Column:
    """A quantity that cannot be negative."""
    return Column(name, "number", about, default, minimum=0, must_appear=must_appear)


START = Column(
    "start", "month", "First month in which the row applies; empty for no limit", EARLIEST
)
END = Column("end", "month", "Last month in which the row applies; empty for no limit", LATEST)
MONTH = Column("month", "month", "The month; a row with none serves every other month", "")
SOURCE = Column("source", "location", "Location where the power enters")
SINK = Column("sink", "location", "Location where the power leaves")
