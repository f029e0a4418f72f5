"""Reads a PSS/E `.mon` file, which says which branches have limits and what the interfaces are."""

from dataclasses import dataclass

import pandas as pd

from arr_core.app.files import limits
from arr_core.app.files.schema import NO_NUMBER
from arr_core.app.files.tables import Reader
from arr_core.app.grids.network_tables import INTERFACES
from arr_core.app.grids.statements import (
    NAME,
    REGION,
    Equipment,
    Statement,
    StatementFile,
    not_understood,
)
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem

_INTERFACE = rf"(?:MONITOR )?INTERFACE {NAME}(?: RATING ([0-9]+\.?[0-9]*)(?: MW)?)?"
_BRANCHES_IN_REGION = rf"MONITOR (?:BRANCHES|LINES) IN {REGION}"
_TIES = rf"(?:MONITOR )?TIES FROM {REGION}(?: TO {REGION})?"


@dataclass(frozen=True)
class MonitoredInterface:
    """An interface's limit, and the statements that list its branches."""

    limit_mw: float
    statements: list[Statement]


@dataclass(frozen=True)
class Monitored:
    """The branches and interfaces that a `.mon` file gives limits."""

    branches: set[str]
    interfaces: dict[str, MonitoredInterface]

    def interface_rows(self, equipment: Equipment) -> pd.DataFrame:
        """Return the interfaces' table. Ask after the study's changes, so that added ties count."""
        rows = []
        for name, interface in self.interfaces.items():
            directions: dict[str, float] = {}
            for statement in interface.statements:
                directions |= _directions(statement, equipment)
            for branch, direction in directions.items():
                if direction:
                    rows.append((name, branch, direction, interface.limit_mw, interface.limit_mw))
        return pd.DataFrame(rows, columns=INTERFACES.names)

    def without_other_ratings(self, branches: pd.DataFrame) -> pd.DataFrame:
        """Return the branches, with ratings only on those that are monitored."""
        is_monitored = branches["branch"].isin(self.branches)
        return branches.assign(
            normal_mw=branches["normal_mw"].where(is_monitored),
            emergency_mw=branches["emergency_mw"].where(is_monitored),
        )


def read_mon(reader: Reader, file: str, equipment: Equipment) -> Monitored:
    """Return what a `.mon` file monitors. Its problems and warnings go to the reader."""
    return _MonFile(reader, file, equipment).read()


class _MonFile:
    """Gathers what the statements of one `.mon` file monitor."""

    def __init__(self, reader: Reader, file: str, equipment: Equipment) -> None:
        self.file = file
        self.equipment = equipment
        self.statements = StatementFile(reader, file)
        # SKIP takes branches out of the regions, but not out of those that are named one by one.
        self.named: set[str] = set()
        self.in_regions: set[str] = set()
        self.skipped: set[str] = set()
        self.interfaces: dict[str, MonitoredInterface] = {}
        self.interface_branch_count = 0
        self.voltage_lines: list[int] = []

    def read(self) -> Monitored:
        statements = self.statements
        statements.read_block(self._read_statement)
        branches = self.named | (self.in_regions - self.skipped)
        if self.voltage_lines:
            lines = name_a_few(self.voltage_lines)
            statements.warn(f"a DC model has no voltages to monitor: rows {lines}.")
        if not statements.has_problems and not branches and not self.interfaces:
            statements.refuse(None, "monitors no branch and no interface")
        unmonitored = [branch for branch in self.equipment.ends if branch not in branches]
        if unmonitored:
            names = name_a_few(unmonitored)
            statements.warn(f"these branches are not monitored, so have no limit: {names}.")
        return Monitored(branches, self.interfaces)

    def _read_statement(self, statement: Statement) -> None:
        equipment = self.equipment
        if statement.fits("(?:SINGLE|DOUBLE) .+"):
            raise ValueError(
                f"this makes contingencies, so it belongs in a .con file: {statement.text}"
            )
        if statement.fits("MONITOR VOLTAGE .+"):
            self.voltage_lines.append(statement.line)
        elif statement.fits("MONITOR ALL (?:BRANCHES|LINES)"):
            self.in_regions.update(equipment.ends)
        elif statement.fits(_BRANCHES_IN_REGION):
            buses = equipment.buses_in_region(*statement.parts(_BRANCHES_IN_REGION))
            self.in_regions.update(equipment.branches_of(equipment.devices_within(buses)))
        elif statement.fits("(?:MONITOR )?(?:BRANCHES|LINES)"):
            self.statements.read_block(self._monitor, statement)
        elif statement.fits("SKIP(?: .+)?"):
            self.skipped.update(self.statements.read_skip(statement, equipment))
        elif statement.fits(_INTERFACE):
            self._read_interface(statement)
        else:
            self._monitor(statement)

    def _monitor(self, statement: Statement) -> None:
        """Monitor the one branch, or the ties, that a statement lists."""
        branches = _directions(statement, self.equipment)
        if statement.listed_branch():
            self.named.update(branches)
        else:
            self.in_regions.update(branches)

    def _read_interface(self, opener: Statement) -> None:
        name, rating = opener.parts(_INTERFACE)
        members: list[Statement] = []

        def read(statement: Statement) -> None:
            branches = _directions(statement, self.equipment)
            if branches:
                members.append(statement)
            self.interface_branch_count += len(branches)
            if self.interface_branch_count > limits.MOST_ROWS:
                most = limits.MOST_ROWS
                cause = f"its interfaces have more than {most:,} branches, which is the limit"
                raise InputError(Problem(self.file, cause, statement.line))

        self.statements.read_block(read, opener)
        is_empty = not members and not self.statements.has_problems
        if is_empty or name in self.interfaces:
            raise ValueError(f"the interface '{name}' needs a name of its own and a branch")
        limit_mw = float(rating or 0) or NO_NUMBER
        self.interfaces[name] = MonitoredInterface(limit_mw, members)


def _directions(statement: Statement, equipment: Equipment) -> dict[str, float]:
    """Return the branches that a statement lists: 1 for each that points its way, or else −1.

    A winding that meets the starting side at neither end has 0, and counts for nothing.
    """
    listed = statement.listed_branch()
    if listed:
        branches = equipment.branches_between(*listed)
        start = {equipment.bus(listed[0])}
    elif statement.fits(_TIES):
        from_kind, from_name, to_kind, to_name = statement.parts(_TIES)
        start = equipment.buses_in_region(from_kind, from_name)
        end = equipment.buses_in_region(to_kind, to_name) if to_kind else None
        branches = equipment.branches_of(equipment.ties(start, end))
    else:
        raise not_understood(statement)
    directions = {}
    for branch in branches:
        from_bus, to_bus = equipment.ends[branch]
        directions[branch] = float(from_bus in start) - float(to_bus in start)
    return directions
