"""What a downloaded file holds, told by its headings."""

import io
import re
from collections.abc import Callable

from arr_core.app.files.sheets import read_sheet
from arr_core.app.files.sources import OLD_EXCEL, PARQUET, ZIP
from arr_core.engine.errors import InputError

AWARDS, PRICES, AVERAGES = "awards", "prices", "averages"
ISONE_NODAL_PRICES = rb"(?=.*auctionname)(?=.*locationid|.*locid).*clearingprice"
# Headings that only one kind of file has, without their spaces and signs. The first match decides.
# gridstatus writes both ISOs' prices alike, so only the kinds of location tell them apart.
_GRIDSTATUS = rb"(?=.*location)(?=.*intervalstart|(?=.*lmp).*time).*congestion"
_SIGNS = {
    rb".*averageusdpermwh": (AVERAGES, ""),
    rb".*congestioncomponent": (PRICES, "isone"),
    rb".*marginalcostcongestion": (PRICES, "nyiso"),
    rb".*awardftrmw": (AWARDS, "isone"),
    ISONE_NODAL_PRICES: (AWARDS, "isone"),
    rb".*(tccsawarded|nodalpricetcc)": (AWARDS, "nyiso"),
    rb".*(zonal|gen|generator)congestion": (PRICES, "nyiso"),
    rb"(?=.*networknode|.*loadzone|.*internalhub)" + _GRIDSTATUS: (PRICES, "isone"),
    rb"(?=.*zone|.*generator)" + _GRIDSTATUS: (PRICES, "nyiso"),
    _GRIDSTATUS: (PRICES, ""),
}
_NOT_LETTERS = bytes(code for code in range(256) if not ord("a") <= code <= ord("z"))
# Enough headings to pick a workbook's sheet of prices or awards from among its others.
_HEADINGS = (
    "Auction Name", "ClassType", "Location", "Location ID", "Hour Ending", "Time Stamp", "PTID",
    "Eastern Date Hour", "Zone Name", "Gen Name", "LMP", "Congestion", "BeginDate",
    "CongestionComponent", "Period ID", "Period Name", "Generator Name", "Interval Start",
)  # fmt: skip


def kind_of(letters: bytes) -> tuple[str, str]:
    """What the file holds, and whose it is. Each is empty if the letters do not show it."""
    return next((kind for sign, kind in _SIGNS.items() if re.match(sign, letters)), ("", ""))


def first_letters(label: str, head: bytes, read: Callable[[], bytes]) -> bytes:
    """The letters of a file's first rows. A workbook or Parquet file is opened to find them."""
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
    """Its column names, and the least and greatest values that its footer records."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(io.BytesIO(content))
        columns = about.row_group(0).to_dict()["columns"] if about.num_row_groups else []
        kinds = [c["statistics"] for c in columns if "type" in c["path_in_schema"].lower()]
        return str([about.schema.names, kinds])[:4_000].encode()
    except (pa.ArrowException, OSError, ValueError):
        return b""
