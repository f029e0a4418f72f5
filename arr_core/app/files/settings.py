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

# The version of the study file's layout that this release reads and writes.
FORMAT: Final = 1


class NetworkSettings(Section):
    """The `network` section of a study file."""

    file: File | None = None
    """A MATPOWER (`.m`) or PSS/E RAW (`.raw`) model"""
    buses: File | None = None
    """The table of buses. Beside a `file`, it adds or overrides columns"""
    branches: File | None = None
    """The table of branches, when there is no `file`"""
    contingencies: WordOrFile = "all"
    """`all` (each line or transformer alone), `none`, a table, a `.con` file or a MATPOWER
    change table"""
    monitored: File | None = None
    """A `.mon` file. Only the branches that it names have limits"""
    subsystems: File | None = None
    """A `.sub` file, for the subsystems that `.con` and `.mon` files name"""
    interfaces: File | None = None
    """The table of interfaces, which limit sums of branch flows"""
    locations: File | None = None
    """The table of hubs and named nodes"""
    planned_outages: File | None = None
    """The table of branches that are out of service in some months"""
    ratings: File | None = None
    """The table of branch ratings that differ in some months"""
    interface_limits: File | None = None
    """The table of interface limits that differ in some months"""
    loads: File | None = None
    """The table of bus loads that differ by month"""
    reference_bus: str | None = None
    """The bus whose price is 0. By default, the file's slack bus, or else the first bus by name"""
    part_term_outages: str = choice_of(PART_TERM_OUTAGES)
    phase_shifters: str = choice_of(PHASE_SHIFTERS)


class Filing(Section):
    """The `filing` section of a study file."""

    docket: str = ""
    """The docket number, for page headers"""
    exhibit: str = ""
    """The exhibit number, for page headers"""
    exhibits: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = ()
    """For a short filing: the names of the exhibits that are to follow the summary, in order"""


class Settings(Section):
    """The keys of every study. Each market's settings add their own."""

    format: Annotated[Literal[1], BeforeValidator(int)]
    """The version of the study file's layout, which is 1"""
    market: str
    """`isone`, `nyiso_tcc`, `nyiso_icap` or `portfolio`"""
    title: Name
    """The report's title"""
    month: Month
    """The month to report, as `2004-07`"""
    illustrative: bool = False
    """If true, every page of the report says that its data are invented"""
    filing: Filing = Filing()
    """Where the report is filed"""
    changes: tuple[Change, ...] = ()
    """A list of edits to the tables. They are made in order, after the files are read"""
    headings: dict[Name, dict[Name, Name]] | None = None
    """Your own column headings. For each table, map a heading to a column's name or to `unused`"""
    from_tariff: tuple[str, ...] = ()
    """The keys whose values came from the tariff, so that a new month
    looks them up again"""
    # The next two are left out of `model_dump`, since a step reads them only through the inputs.
    removed_auctions: tuple[RemovedAuction, ...] | None = Field(default=None, exclude=True)
    """The auctions that a scenario removed, whose rows are left out"""
    base: dict[str, Any] | None = Field(default=None, exclude=True)
    """The keys that a scenario changed, with the base study's values"""

    @property
    def is_whole(self) -> bool:
        """Return False if the study lacks a key that only its market's loader asks for."""
        return True
