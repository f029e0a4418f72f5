"""How large an input may be. Each limit is far above real use; `docs/files.md` lists them."""

from arr_core.errors import InputError, Problem

MOST_FILE_BYTES = 250_000_000
MOST_YAML_BYTES = 2_000_000
# Aliases can make a short YAML file expand without end.
MOST_VALUES = 200_000
MOST_DEPTH = 20
MOST_EXTENDS = 20
MOST_ROWS = 2_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 30_000_000
# A workbook or Parquet file is compressed, so its own size says little.
MOST_UNPACKED_BYTES = 500_000_000
MOST_BUSES = 200_000
# For each file. A file that is wrong throughout needs one fix, not a million messages.
MOST_PROBLEMS = 200


def check_size(label: str, rows: int, columns: int) -> None:
    sizes = (
        ("rows", rows, MOST_ROWS),
        ("columns", columns, MOST_COLUMNS),
        ("cells", rows * columns, MOST_CELLS),
    )
    for what, count, most in sizes:
        if count > most:
            raise InputError(Problem(label, f"spans {count:,} {what}; the limit is {most:,}"))
