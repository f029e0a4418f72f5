"""One illustrative table with every kind of column."""

import pytest

from arr_core import InputError
from arr_core.app.files.schema import END, NO_NUMBER, Column, Schema, mw
from arr_core.app.files.tables import Reader

BIDS = Schema(
    "bids",
    "",
    (
        Column("bid", "text", ""),
        Column("source", "location", ""),
        mw("mw", ""),
        Column("price", "number", "$/MW"),
        Column("hours", "choice", "", "on_peak", choices=("on_peak", "off_peak")),
        Column("firm", "boolean", "", False),
        Column("percent", "number", "", NO_NUMBER, 0, 100),
        Column("share", "number", "", 1.0, 0, 1),
        Column("signed", "date", "", ""),
        END,
    ),
    ("bid",),
)


def read(folder, content, name="bids.csv"):
    """The rows and the warnings."""
    file = folder / name.partition("#")[0]
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    reader = Reader(folder)
    rows = reader.table(name, BIDS).rows
    reader.stop_on_problems()
    return rows.reset_index(drop=True), reader.warnings


def refusal(folder, content, name="bids.csv"):
    with pytest.raises(InputError) as caught:
        read(folder, content, name)
    return str(caught.value)
