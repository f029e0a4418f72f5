"""Tell from its headings what a downloaded file holds, and which ISO wrote it."""

import io
import re
from collections.abc import Callable
from typing import NamedTuple

from arr_core.app.files.sheets import read_sheet
from arr_core.app.files.sources import OLD_EXCEL, PARQUET, ZIP
from arr_core.engine.errors import InputError

AWARDS = "awards"
PRICES = "prices"
AVERAGES = "averages"


class Kind(NamedTuple):
    """What a file `holds`, and the `iso` that it is from. Each is blank if it is not known."""

    holds: str
    iso: str


# The patterns below are matched against a file's first letters, in lower case and with nothing
# between them. Each has headings that only one kind of file has.
ISONE_NODAL_PRICES = rb"(?=.*auctionname)(?=.*locationid|.*locid).*clearingprice"
# gridstatus writes both ISOs' prices alike, so only the kinds of location tell them apart.
_GRIDSTATUS = rb"(?=.*location)(?=.*intervalstart|(?=.*lmp).*time).*congestion"
# The first match decides.
_PATTERNS = {
    rb".*averageusdpermwh": Kind(AVERAGES, ""),
    rb".*congestioncomponent": Kind(PRICES, "isone"),
    rb".*marginalcostcongestion": Kind(PRICES, "nyiso"),
    rb".*awardftrmw": Kind(AWARDS, "isone"),
    ISONE_NODAL_PRICES: Kind(AWARDS, "isone"),
    rb".*(tccsawarded|nodalpricetcc)": Kind(AWARDS, "nyiso"),
    rb".*(zonal|gen|generator)congestion": Kind(PRICES, "nyiso"),
    rb"(?=.*networknode|.*loadzone|.*internalhub)" + _GRIDSTATUS: Kind(PRICES, "isone"),
    rb"(?=.*zone|.*generator)" + _GRIDSTATUS: Kind(PRICES, "nyiso"),
    _GRIDSTATUS: Kind(PRICES, ""),
}
_NOT_LETTERS = bytes(code for code in range(256) if not ord("a") <= code <= ord("z"))
# Enough headings to pick a workbook's sheet of prices or awards from among its others.
_HEADINGS = (
    "Auction Name",
    "ClassType",
    "Location",
    "Location ID",
    "Hour Ending",
    "Time Stamp",
    "PTID",
    "Eastern Date Hour",
    "Zone Name",
    "Gen Name",
    "LMP",
    "Congestion",
    "BeginDate",
    "CongestionComponent",
    "Period ID",
    "Period Name",
    "Generator Name",
    "Interval Start",
)


def kind_of(letters: bytes) -> Kind:
    """Return the kind of file that starts with these letters."""
    for pattern, kind in _PATTERNS.items():
        if re.match(pattern, letters):
            return kind
    return Kind("", "")


def first_letters(label: str, head: bytes, read: Callable[[], bytes]) -> bytes:
    """Return the letters of a file's first rows, in lower case.

    `head` is the file's first bytes. A workbook or Parquet file has to be `read` whole.
    """
    if head.startswith(PARQUET):
        head = _parquet_head(read())
    elif head.startswith((ZIP, OLD_EXCEL)):
        try:
            sheet = read_sheet(read(), label, _HEADINGS)
        except InputError:
            return b""
        head = str([sheet.headings, *sheet.rows[:5]]).encode()
    return head.lower().translate(None, _NOT_LETTERS)


def _parquet_head(content: bytes) -> bytes:
    """Return a Parquet file's column names, and a sample of its kinds of location.

    The footer records each column's least and greatest value, so no row has to be read.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(io.BytesIO(content))
        columns = metadata.row_group(0).to_dict()["columns"] if metadata.num_row_groups else []
        kinds = [c["statistics"] for c in columns if "type" in c["path_in_schema"].lower()]
        return str([metadata.schema.names, kinds])[:4_000].encode()
    except (pa.ArrowException, OSError, ValueError):
        return b""
