"""What PSS/E's `.con`, `.mon` and `.sub` files share: statements, and the equipment they name.

powerio parses these too, but keeps no line numbers, which every message here needs.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pandas as pd

from arr_core.app.files.sources import decode
from arr_core.app.files.tables import Reader
from arr_core.app.grids.grid_files import STAR
from arr_core.app.grids.raw_text import QUOTED
from arr_core.engine.errors import InputError, Problem, did_you_mean

# These are parts of the patterns of statements. A name may be in quotes.
NAME = r"""('.{0,200}?'|'[^']*'|"[^"]*"|[^\s'"]+)"""
CIRCUIT = rf"(?: (?:CKT|CIRCUIT) {NAME})?"
# This captures three buses and a circuit. The last two may be empty.
BRANCH = rf"FROM BUS ([0-9]+) TO BUS ([0-9]+)(?: TO BUS ([0-9]+))?{CIRCUIT}"
# This captures a kind of region, and its name or number.
REGION = rf"(SUBSYSTEM|SYSTEM|AREA|ZONE|KV) {NAME}"
_NUMBER = r"([0-9]+\.?[0-9]*)"
_WORD = re.compile(rf"""{QUOTED}|'[^']*'|"[^"]*"|/.*|[^\s,/]+""")
# In a list of branches the keywords may be left out: `1 TO 2 CKT A` or `1 2 A`.
_LISTED_BRANCH_FORMS = (
    rf"(?:MONITOR )?(?:BRANCH |LINE |TRANSFORMER )?{BRANCH}",
    rf"(?:BUS )?([0-9]+) TO (?:BUS )?([0-9]+)(?: TO (?:BUS )?([0-9]+))?{CIRCUIT}",
    rf"([0-9]+) ([0-9]+)(?: ([0-9]+)(?= ))?(?: (?:CKT |CIRCUIT )?{NAME})?",
)


@dataclass(frozen=True)
class Statement:
    """One line of a file, without its comment and with one space between its words."""

    line: int
    text: str

    def fits(self, pattern: str) -> bool:
        """Return whether the whole statement fits a pattern, in any case."""
        return re.fullmatch(pattern, self.text, re.IGNORECASE) is not None

    def parts(self, pattern: str) -> list[str]:
        """Return what a pattern's groups capture, without quotes, or [] if it does not fit."""
        found = re.fullmatch(pattern, self.text, re.IGNORECASE)
        if not found:
            return []
        return [group.strip("'\" ") for group in found.groups("")]

    def listed_branch(self) -> list[str]:
        """Return the three buses and the circuit of a line in a list of branches, or else []."""
        for form in _LISTED_BRANCH_FORMS:
            parts = self.parts(form)
            if parts:
                return parts
        return []


def not_understood(statement: Statement) -> ValueError:
    """Return the error for a statement that fits no known pattern."""
    return ValueError(f"this statement is not understood: {statement.text}")


@dataclass
class Device:
    """What goes out of service as one: a line's one branch, or a transformer's three windings."""

    branches: list[str] = field(default_factory=list)
    buses: list[str] = field(default_factory=list)


class Equipment:
    """Finds branches by their buses, and buses by their region.

    What it cannot find raises a ValueError with the cause. `bus_regions` is indexed by bus and, for
    a grid file, has `area`, `zone` and `kv`.
    """

    def __init__(
        self, branches: pd.DataFrame, circuits: pd.Series, bus_regions: pd.DataFrame
    ) -> None:
        self._bus_regions = bus_regions
        # The buses of each subsystem, by its name in capitals.
        self.subsystems: dict[str, set[str]] = {}
        # Each branch's from bus and to bus.
        self.ends: dict[str, tuple[str, str]] = {}
        # The branches that are in service.
        self.closed: set[str] = set()
        self.devices: dict[str, Device] = defaultdict(Device)
        self._branches_at: dict[str, list[str]] = defaultdict(list)
        # The circuit id and name of each device that joins a set of buses.
        self._devices_between: dict[frozenset[str], list[tuple[str, str]]] = defaultdict(list)
        self.add(branches, circuits)

    def add(self, branches: pd.DataFrame, circuits: pd.Series) -> None:
        """Take in the branches that are new, and note those that have been closed."""
        self.closed.update(branches.loc[branches["in_service"], "branch"])
        circuit_of_device = {}
        rows = zip(
            branches["branch"], branches["from_bus"], branches["to_bus"], circuits, strict=True
        )
        for branch, from_bus, to_bus, circuit in rows:
            if branch in self.ends:
                continue
            self.ends[branch] = from_bus, to_bus
            self._branches_at[from_bus].append(branch)
            self._branches_at[to_bus].append(branch)
            if to_bus.endswith(STAR):
                device, buses = to_bus.removesuffix(STAR), [from_bus]
            else:
                device, buses = branch, [from_bus, to_bus]
            self.devices[device].branches.append(branch)
            self.devices[device].buses.extend(buses)
            circuit_of_device[device] = circuit.upper()
        for device, circuit in circuit_of_device.items():
            self._devices_between[frozenset(self.devices[device].buses)].append((circuit, device))

    def branches_between(self, first: str, second: str, third: str, circuit: str) -> list[str]:
        """Return the branches of the device between two buses, or three if `third` is filled."""
        buses = [self.bus(number) for number in (first, second, third) if number]
        circuit = circuit.upper() or "1"
        parallel = self._devices_between.get(frozenset(buses), [])
        found = [device for other, device in parallel if other == circuit]
        if len(found) == 1:
            return self.devices[found[0]].branches
        where = f"circuit {circuit} between buses {' and '.join(buses)}"
        if found:
            raise ValueError(f"more than one branch is {where}")
        if parallel:
            raise ValueError(f"no {where}; there is {', '.join(other for other, _ in parallel)}")
        raise ValueError(f"no {where}")

    def branches_of(self, devices: list[str]) -> list[str]:
        return [branch for device in devices for branch in self.devices[device].branches]

    def closed_branches_at(self, bus_number: str) -> list[str]:
        branches = self._branches_at[self.bus(bus_number)]
        return [branch for branch in branches if branch in self.closed]

    def bus(self, number: str) -> str:
        """Return the name of the bus with a number, which may be written with leading zeros."""
        name = str(int(number))
        if name not in self._bus_regions.index:
            raise ValueError(f"unknown bus {number}")
        return name

    def buses_in_region(self, kind: str, name: str) -> set[str]:
        """Return the buses of a subsystem, or of an area, zone or voltage."""
        if kind.upper() not in ("SUBSYSTEM", "SYSTEM"):
            return self.buses_in_range(kind, float(name), float(name))
        if not self.subsystems:
            raise ValueError(
                f"unknown subsystem '{name}'; name its .sub file as network.subsystems"
            )
        if name.upper() not in self.subsystems:
            raise ValueError(f"unknown subsystem '{name}'{did_you_mean(name, self.subsystems)}")
        return self.subsystems[name.upper()]

    def buses_in_range(self, kind: str, low: float, high: float) -> set[str]:
        """Return the buses whose number, area, zone or voltage is from `low` to `high`."""
        kind = kind.lower()
        buses = self._bus_regions.index
        if kind == "bus":
            values = buses.to_series()
        elif kind in self._bus_regions:
            values = self._bus_regions[kind]
        else:
            raise ValueError(f"only a grid file gives each bus's {kind}")
        chosen = buses[pd.to_numeric(values, errors="coerce").between(low, high)]
        if chosen.empty:
            span = f"{low:.15g}" if low == high else f"{low:.15g} to {high:.15g}"
            raise ValueError(f"nothing in the network has {kind} {span}")
        return set(chosen)

    def devices_within(self, buses: set[str]) -> list[str]:
        """Return the devices whose buses are all among these."""
        return [name for name, device in self.devices.items() if buses.issuperset(device.buses)]

    def ties(self, buses: set[str], others: set[str] | None = None) -> list[str]:
        """Return the devices that join these buses to `others` or, by default, to any other bus."""
        if others is None:
            others = set(self._bus_regions.index)
        outside = others - buses
        return [
            name
            for name, device in self.devices.items()
            if not buses.isdisjoint(device.buses) and not outside.isdisjoint(device.buses)
        ]


class StatementFile:
    """One file's statements, read in turn. A ValueError in reading one is a problem at its line."""

    def __init__(self, reader: Reader, file: str) -> None:
        self._reader = reader
        self._file = file
        self._earlier_problems = len(reader.problems)
        try:
            text = decode(reader.files.read(file), file)
        except InputError as error:
            reader.problems.extend(error.problems)
            text = "END"
        self._unread = _split_statements(text)

    @property
    def has_problems(self) -> bool:
        return len(self._reader.problems) > self._earlier_problems

    def read_block(
        self, read: Callable[[Statement], None], opener: Statement | None = None
    ) -> None:
        """Pass each statement to `read`, up to the END of the opener's block, or of the file."""
        for statement in self._unread:
            if statement.fits("END"):
                if opener is None:
                    self._refuse_more_after_end()
                return
            try:
                if statement.fits("BUSNAMES|BRANCHNAMES"):
                    raise ValueError("names are not read; write the file with bus numbers")
                if not statement.fits("BUSNUMBERS"):
                    read(statement)
            except ValueError as error:
                self.refuse(statement.line, str(error))
        if opener:
            self.refuse(opener.line, "has no END, so the file may be cut short")

    def _refuse_more_after_end(self) -> None:
        for statement in self._unread:
            if not statement.fits("END"):
                self.refuse(statement.line, "comes after the END of the file")
                return

    def read_skip(self, opener: Statement, equipment: Equipment) -> set[str]:
        """Return the branches of a SKIP block, or the one on the same line as its SKIP."""
        skipped: set[str] = set()

        def read(statement: Statement) -> None:
            branch = statement.listed_branch()
            if not branch:
                raise not_understood(statement)
            skipped.update(equipment.branches_between(*branch))

        _, _, rest_of_line = opener.text.partition(" ")
        if rest_of_line:
            read(Statement(opener.line, rest_of_line))
        else:
            self.read_block(read, opener)
        return skipped

    def refuse(self, line: int | None, cause: str) -> None:
        self._reader.problems.append(Problem(self._file, cause, line))

    def warn(self, text: str) -> None:
        self._reader.warn(self._file, text)


def _split_statements(text: str) -> Iterator[Statement]:
    """Yield each line that is neither blank nor a comment."""
    for number, line in enumerate(text.split("\n"), 1):
        words = [word for word in _WORD.findall(line) if not word.startswith("/")]
        if words and words[0].upper() != "COM" and not words[0].startswith(("!", "#")):
            yield Statement(number, " ".join(words))


def read_subsystems(reader: Reader, file: str, equipment: Equipment) -> None:
    """Add the subsystems of a `.sub` file to the equipment."""
    statements = StatementFile(reader, file)
    statements.read_block(lambda opener: _read_subsystem(opener, statements, equipment))


def _read_subsystem(opener: Statement, statements: StatementFile, equipment: Equipment) -> None:
    """Read one subsystem, which has every bus that any of its statements selects."""
    parts = opener.parts(rf"(?:SUB)?SYSTEM {NAME}")
    if not parts:
        raise not_understood(opener)
    (name,) = parts
    buses_by_kind: dict[str, set[str]] = defaultdict(set)

    def read(statement: Statement) -> None:
        if statement.fits(rf"JOIN(?: {NAME})?"):
            kind, buses = "JOIN", _read_join(statement, statements, equipment)
        else:
            kind, buses = _selected_buses(statement, equipment)
        buses_by_kind[kind] |= buses

    statements.read_block(read, opener)
    is_repeat = name.upper() in equipment.subsystems
    equipment.subsystems[name.upper()] = set().union(*buses_by_kind.values())
    if is_repeat:
        raise ValueError(f"duplicate subsystem '{name}'")
    if "KV" in buses_by_kind and len(buses_by_kind) > 1:
        raise ValueError("a voltage could narrow this subsystem or add to it; put it in a JOIN")


def _read_join(opener: Statement, statements: StatementFile, equipment: Equipment) -> set[str]:
    """Return the buses of a JOIN block: those that every kind of statement in it selects."""
    buses_by_kind: dict[str, set[str]] = defaultdict(set)

    def read(statement: Statement) -> None:
        kind, buses = _selected_buses(statement, equipment)
        buses_by_kind[kind] |= buses

    statements.read_block(read, opener)
    return set.intersection(*buses_by_kind.values()) if buses_by_kind else set()


def _selected_buses(statement: Statement, equipment: Equipment) -> tuple[str, set[str]]:
    """Return the kind of a statement such as `AREA 3` or `KVRANGE 100 500`, and its buses."""
    one_bus = statement.parts("BUS ([0-9]+)")
    if one_bus:
        return "BUS", {equipment.bus(*one_bus)}
    one_value = statement.parts(rf"(AREA|ZONE|KV) {_NUMBER}")
    if one_value:
        kind, value = one_value
        return kind.upper(), equipment.buses_in_range(kind, float(value), float(value))
    value_range = statement.parts(rf"(BUS|AREA|ZONE|KV)(?:ES|S|RANGE) {_NUMBER} {_NUMBER}")
    if value_range:
        kind, low, high = value_range
        return kind.upper(), equipment.buses_in_range(kind, float(low), float(high))
    raise not_understood(statement)
