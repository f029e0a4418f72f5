"""The keys that every study file shares."""

from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Final,
    Literal,
)

from pydantic import (
    BeforeValidator,
    Field,
)

from arr_core.app.files.changes import Change, RemovedAuction
from arr_core.app.files.key_types import File, Month, Name, Section, WordOrFile, as_list, choice_of
from arr_core.engine.network.readings import PART_TERM_OUTAGES, PHASE_SHIFTERS

if TYPE_CHECKING:
    pass

FORMAT: Final = 1


class NetworkSettings(Section):
    file: File | None = None
    """A MATPOWER (`.m`) or PSS/E RAW (`.raw`) model"""
    buses: File | None = None
    """The buses; with `file`, columns to add or override"""
    branches: File | None = None
    """The branches, when there is no `file`"""
    contingencies: WordOrFile = "all"
    """`all` (each device alone), `none`, a table, a `.con` file or a MATPOWER change table"""
    monitored: File | None = None
    """A `.mon` file: only the branches that it names have limits"""
    subsystems: File | None = None
    """A `.sub` file, for the subsystems that `.con` and `.mon` files name"""
    interfaces: File | None = None
    """Limits on sums of branch flows"""
    locations: File | None = None
    """Hubs and named nodes"""
    planned_outages: File | None = None
    """Branches out of service, by month"""
    ratings: File | None = None
    """Branch ratings that differ in some months"""
    interface_limits: File | None = None
    """Interface limits that differ in some months"""
    loads: File | None = None
    """Bus loads that differ by month"""
    reference_bus: str | None = None
    """The bus whose price is 0; by default the file's slack bus, or the first by name"""
    part_term_outages: str = choice_of(PART_TERM_OUTAGES)
    phase_shifters: str = choice_of(PHASE_SHIFTERS)


class Filing(Section):
    docket: str = ""
    """The docket number, for page headers"""
    exhibit: str = ""
    """The exhibit number, for page headers"""
    exhibits: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = ()
    """For a short filing, the names of the exhibits to follow the summary, in order"""


class Settings(Section):
    format: Annotated[Literal[1], BeforeValidator(int)]
    """The version of the file's layout: 1"""
    market: str
    """`isone`, `nyiso_tcc`, `nyiso_icap` or `portfolio`"""
    title: Name
    """The report's title"""
    month: Month
    """The month reported, as `2004-07`"""
    illustrative: bool = False
    """Marks every page of the report as invented data"""
    filing: Filing = Filing()
    """Where the report is filed"""
    changes: tuple[Change, ...] = ()
    """Edits to the tables, made in order after they are read"""
    headings: dict[Name, dict[Name, Name]] | None = None
    """For each table, your headings and the column that each one is, or `unused`"""
    from_tariff: tuple[str, ...] = ()
    """Written by a run: the keys that hold the tariff's values, looked up again for a new month"""
    # Neither is dumped, since a step reads them only through the inputs.
    removed_auctions: tuple[RemovedAuction, ...] | None = Field(default=None, exclude=True)
    """Written by a run: the auctions that a scenario removed. Their rows are left out"""
    base: dict[str, Any] | None = Field(default=None, exclude=True)
    """Written by a run: the keys that a scenario changed, with the values that its base has"""

    @property
    def is_whole(self) -> bool:
        """False if a key is missing that only the market's reader asks for."""
        return True
