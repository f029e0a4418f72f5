"""The layouts in which day-ahead prices come, and the sign of each one's congestion."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from arr_core.app.files.cell_values import squash

CONGESTION = "congestion"
LMP = "lmp"
LOSS = "loss"
ENERGY = "energy"
FIGURES = (CONGESTION, LMP, LOSS, ENERGY)


@dataclass(frozen=True, eq=False)
class Layout:
    """One layout of price file. Its congestion times `sign` adds to the price.

    `headings` has each column's possible headings, the best first. Case, spaces and punctuation do
    not count, and `*` stands for anything. A file needs the columns in `required`.
    """

    name: str
    isos: tuple[str, ...]
    sign: int
    headings: Mapping[str, tuple[str, ...]]
    required: tuple[str, ...]
    # Whether an ISO writes each file whole, so that a few of its rows show the sign of all.
    daily_file: bool = False

    @property
    def identity(self) -> str:
        """How the layout's price is made up, in words."""
        return f"price = energy + losses {'+' if self.sign > 0 else '−'} congestion"


ISONE_DAILY = Layout(
    "ISO-NE's daily file",
    ("isone",),
    +1,
    {
        "date": ("Date*",),
        "hour": ("Hour Ending*",),
        "id": ("Location ID*",),
        "name": ("Location Name*",),
        LMP: ("Locational Marginal Price*",),
        ENERGY: ("Energy Component*",),
        CONGESTION: ("Congestion Component*",),
        LOSS: ("Marginal Loss Component*",),
    },
    ("date", "hour", "id", "name", CONGESTION),
    daily_file=True,
)
ISONE_WEB_SERVICE = Layout(
    "ISO-NE's web service",
    ("isone",),
    +1,
    {
        "date": ("*BeginDate",),
        "id": ("*LocationID", "*LocId"),
        "name": ("*LocationName", "*Location"),
        LMP: ("*LmpTotal",),
        ENERGY: ("*EnergyComponent",),
        CONGESTION: ("*CongestionComponent",),
        LOSS: ("*LossComponent",),
    },
    ("date", "name", CONGESTION),
)
NYISO_DAILY = Layout(
    "NYISO's daily file",
    ("nyiso",),
    -1,
    {
        "date": ("Time Stamp*",),
        "zone": ("Time Zone",),
        "id": ("PTID*",),
        "name": ("Name*",),
        LMP: ("LBMP*",),
        CONGESTION: ("Marginal Cost Congestion*",),
        LOSS: ("Marginal Cost Losses*",),
    },
    ("date", "id", "name", CONGESTION),
    daily_file=True,
)
NYISO_CUSTOM = Layout(
    "NYISO's custom report",
    ("nyiso",),
    -1,
    {
        "date": ("Eastern Date Hour",),
        "zone": ("*Time Zone",),
        "id": ("*PTID",),
        "name": ("Zone Name", "Gen Name", "Generator Name", "*Name"),
        LMP: ("DAM*LBMP*",),
        CONGESTION: ("DAM*Congestion*",),
        LOSS: ("DAM*Losses*",),
    },
    ("date", "name", CONGESTION),
)
GRIDSTATUS = Layout(
    "gridstatus's get_lmp",
    ("isone", "nyiso"),
    +1,
    {
        "date": ("Interval Start", "Interval Start UTC", "Interval Start Local", "Time"),
        "market": ("Market",),
        "id": ("Location Id",),
        "name": ("Location",),
        LMP: ("LMP",),
        ENERGY: ("Energy",),
        CONGESTION: ("Congestion",),
        LOSS: ("Loss",),
    },
    ("date", "name", CONGESTION),
)
LAYOUTS = (ISONE_DAILY, ISONE_WEB_SERVICE, NYISO_DAILY, NYISO_CUSTOM, GRIDSTATUS)
# These find the row of headings below a file's titles, and the sheet of prices in a workbook.
KNOWN_HEADINGS = frozenset(
    heading for layout in LAYOUTS for headings in layout.headings.values() for heading in headings
)


@lru_cache(maxsize=32)
def layout_of(headings: tuple[str, ...], iso: str) -> tuple[Layout, dict[str, int]]:
    """Return the ISO's layout that fits best, and the position of each column that the file has."""
    squashed = [squash(heading) for heading in headings]
    positions = {layout: _positions(squashed, layout) for layout in LAYOUTS if iso in layout.isos}

    def fit(layout: Layout) -> tuple[bool, int]:
        has_required = set(layout.required) <= set(positions[layout])
        return has_required, len(positions[layout])

    best = max(positions, key=fit)
    return best, positions[best]


def _positions(headings: Sequence[str], layout: Layout) -> dict[str, int]:
    positions = {}
    for column, spellings in layout.headings.items():
        for spelling in spellings:
            pattern = ".*".join(map(squash, spelling.split("*")))
            found = [at for at, heading in enumerate(headings) if re.fullmatch(pattern, heading)]
            if len(found) == 1:
                positions[column] = found[0]
                break
    return positions
