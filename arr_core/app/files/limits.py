"""How large an input may be. Each limit is far above real use; `docs/files.md` lists them."""

from collections.abc import Callable

from arr_core.engine.errors import InputError, Problem

MOST_FILE_BYTES = 250_000_000
MOST_YAML_BYTES = 2_000_000
# Aliases can make a short YAML file expand without end.
MOST_VALUES = 200_000
MOST_YAML_CHARACTERS = 20_000_000
MOST_DEPTH = 20
MOST_EXTENDS = 20
MOST_ROWS = 2_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 30_000_000
# A workbook or Parquet file is compressed, so its own size says little.
MOST_UNPACKED_BYTES = 500_000_000
# Many cells can share one stored text, so what they come to is counted too.
MOST_CHARACTERS = 250_000_000
MOST_CELL_CHARACTERS = 131_072
MOST_BUSES = 200_000
# The pairs of n branches grow as n².
MOST_DOUBLE_OUTAGES = 100_000
# This many are listed for each file. A file that is wrong throughout needs one fix, not a million
# messages.
MOST_PROBLEMS = 200


def check_size(label: str, rows: int, columns: int, cell: Callable[[], str] | None = None) -> None:
    """Refuse a table that is too large. `cell` gives the name of the cell that takes it so far."""
    if rows > MOST_ROWS:
        cause = f"spans {rows:,} rows; the limit is {MOST_ROWS:,}"
    elif columns > MOST_COLUMNS:
        cause = f"spans {columns:,} columns; the limit is {MOST_COLUMNS:,}"
    elif rows * columns > MOST_CELLS:
        cause = f"spans {rows * columns:,} cells; the limit is {MOST_CELLS:,}"
    else:
        return
    if cell:
        cause += f". It reaches the cell {cell()}"
    raise InputError(Problem(label, cause))


def check_unpacked(label: str, size: int) -> None:
    """Refuse a compressed file that unpacks to too many bytes."""
    if size > MOST_UNPACKED_BYTES:
        cause = f"unpacks to {size:,} bytes; the limit is {MOST_UNPACKED_BYTES:,}"
        raise InputError(Problem(label, cause))


def check_text(label: str, characters: int) -> None:
    """Refuse a table whose cells hold too much text in all."""
    if characters > MOST_CHARACTERS:
        cause = f"its cells hold more than the limit of {MOST_CHARACTERS:,} characters"
        raise InputError(Problem(label, cause))
