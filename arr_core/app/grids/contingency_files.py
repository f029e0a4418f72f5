"""Reads PSS/E `.con` files and MATPOWER change tables as rows of the contingencies table."""

import re
from dataclasses import dataclass, field
from itertools import combinations
from math import comb

import pandas as pd

from arr_core.app.files import limits
from arr_core.app.files.sources import decode
from arr_core.app.files.tables import Reader
from arr_core.app.grids.matpower_text import without_block_comments
from arr_core.app.grids.statements import (
    BRANCH,
    CIRCUIT,
    NAME,
    REGION,
    Equipment,
    Statement,
    StatementFile,
    not_understood,
)
from arr_core.engine.arrays import name_a_few, name_order
from arr_core.engine.errors import InputError, Problem

_OPEN = "(?:OPEN|TRIP|DISCONNECT)"
_OPEN_BRANCH = rf"{_OPEN} (?:BRANCH|LINE|TRANSFORMER) {BRANCH}"
_OPEN_WINDING = rf"{_OPEN} THREEWINDING AT BUS ([0-9]+) TO BUS ([0-9]+) TO BUS ([0-9]+){CIRCUIT}"
_OPEN_BUS = rf"{_OPEN} BUS ([0-9]+)"
_OUTAGES_IN_REGION = rf"(?:SINGLE|DOUBLE) (BRANCH|LINE|TIE) (?:IN|FROM) {REGION}"
# Rights are injections that do not change in a contingency, so these have nothing to act on.
_CHANGE_TO_INJECTIONS = (
    rf"(?:REMOVE|ADD|{_OPEN}) (?:UNIT|MACHINE|LOAD|SHUNT|SWSHUNT) .+"
    r"|(?:SET|CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE) BUS \S+ (?:GEN|LOAD|SHUNT).+"
    r"|BLOCK (?:TWOTERMDC|MULTITERMDC|VSCDC|DCLINE) .+"
)

# A row of a change table has a label and a probability. Then come the table, its row, its column,
# the kind of change and the new value, by MATPOWER's names or by their numbers.
_BRANCH_OUT = re.compile(r"(CT_TBRCH|3) (?P<row>[0-9]+) (BR_STATUS|11) (CT_REP|1) 0")
_UNIT_OUT = re.compile(r"(CT_TGEN|2) [0-9]+ (GEN_STATUS|8) (CT_REP|1) 0")
_TABLE_START = re.compile(r"\s*\w+\s*=\s*\[")
_HARMLESS_CODE = re.compile(r"\s*(function .*|define_constants|end|return)?[\s;]*")


@dataclass
class _Outages:
    """What a file's contingencies do."""

    # The branches that each contingency opens.
    opened: dict[str, list[str]] = field(default_factory=dict)
    # The lines that change generation or load.
    unused_lines: list[int] = field(default_factory=list)

    def as_rows(self, reader: Reader, file: str, file_has_problems: bool) -> pd.DataFrame:
        """Return the rows of the contingencies table, and warn of what gives none."""
        if self.unused_lines:
            lines = name_a_few(self.unused_lines)
            reader.warn(file, f"changes to generation or load are not used: rows {lines}.")
        empty = [name for name, branches in self.opened.items() if not branches]
        if empty:
            reader.warn(file, f"these open no branch and are left out: {name_a_few(empty)}.")
        if not (file_has_problems or self.opened or self.unused_lines):
            reader.problems.append(Problem(file, "has no contingencies; write 'none' for that"))
        rows = [
            (name, branch)
            for name, branches in self.opened.items()
            for branch in dict.fromkeys(branches)
        ]
        return pd.DataFrame(rows, columns=["contingency", "branch"])


def read_con(reader: Reader, file: str, equipment: Equipment) -> pd.DataFrame:
    """Return the contingencies of a `.con` file. Its problems and warnings go to the reader."""
    con_file = _ConFile(reader, file, equipment)
    return con_file.read().as_rows(reader, file, con_file.statements.has_problems)


class _ConFile:
    """Gathers the contingencies that the statements of one `.con` file define."""

    def __init__(self, reader: Reader, file: str, equipment: Equipment) -> None:
        self.file = file
        self.equipment = equipment
        self.statements = StatementFile(reader, file)
        self.outages = _Outages()
        self.line_of_contingency: dict[str, int] = {}
        # Each SINGLE or DOUBLE statement, with the devices in its region.
        self.regional: list[tuple[Statement, list[str]]] = []
        self.skipped: set[str] = set()
        self.outage_count = 0

    def read(self) -> _Outages:
        self.statements.read_block(self._read_statement)
        # This waits until now, since a SKIP may come after the statement that it narrows.
        self._add_regional_outages()
        if self.skipped:
            in_order = sorted(self.skipped, key=name_order)
            names = name_a_few(in_order)
            self.statements.warn(f"SKIP keeps these out of SINGLE and DOUBLE outages: {names}.")
        return self.outages

    def _read_statement(self, statement: Statement) -> None:
        equipment = self.equipment
        if statement.fits("CONTINGENCY .+"):
            self._read_contingency(statement)
        elif statement.fits(_OUTAGES_IN_REGION):
            what, region_kind, region_name = statement.parts(_OUTAGES_IN_REGION)
            buses = equipment.buses_in_region(region_kind, region_name)
            devices = (
                equipment.ties(buses) if what.upper() == "TIE" else equipment.devices_within(buses)
            )
            self._count_outages(statement, len(devices))
            self.regional.append((statement, devices))
        elif statement.fits("SKIP(?: .+)?"):
            self.skipped.update(self.statements.read_skip(statement, equipment))
        elif statement.fits("(?:SINGLE|DOUBLE) (?:UNIT|MACHINE) IN .+"):
            self.outages.unused_lines.append(statement.line)
        else:
            raise not_understood(statement)

    def _read_contingency(self, opener: Statement) -> None:
        (name,) = opener.parts(f"CONTINGENCY {NAME}") or opener.parts("CONTINGENCY (.+)")
        opened = self.outages.opened.setdefault(name, [])

        def read(statement: Statement) -> None:
            branches = self._branches_opened_by(statement)
            self._count_outages(statement, len(branches))
            opened.extend(branches)

        self.statements.read_block(read, opener)
        first_line = self.line_of_contingency.setdefault(name, opener.line)
        if first_line != opener.line:
            raise ValueError(f"duplicate contingency '{name}', also in row {first_line}")

    def _branches_opened_by(self, statement: Statement) -> list[str]:
        equipment = self.equipment
        branch = statement.parts(_OPEN_BRANCH)
        if branch:
            return equipment.branches_between(*branch)
        transformer = statement.parts(_OPEN_WINDING)
        if transformer:
            bus = equipment.bus(transformer[0])
            windings = equipment.branches_between(*transformer)
            return [winding for winding in windings if bus in equipment.ends[winding]]
        if statement.fits(_OPEN_BUS):
            return equipment.closed_branches_at(*statement.parts(_OPEN_BUS))
        if statement.fits(_CHANGE_TO_INJECTIONS):
            self.outages.unused_lines.append(statement.line)
            return []
        raise not_understood(statement)

    def _count_outages(self, statement: Statement, count: int) -> None:
        """Count outages against the limit, since one short statement can stand for very many."""
        self.outage_count += count
        if self.outage_count > limits.MOST_ROWS:
            cause = f"opens more than {limits.MOST_ROWS:,} branches in all, which is the limit"
            raise InputError(Problem(self.file, cause, statement.line))

    def _add_regional_outages(self) -> None:
        """Add a contingency for each device of a SINGLE statement, and each pair of a DOUBLE."""
        equipment = self.equipment
        usable = equipment.closed - self.skipped
        pair_count = 0
        for statement, in_region in self.regional:
            devices = [
                name
                for name in in_region
                if not usable.isdisjoint(equipment.devices[name].branches)
            ]
            at_once = 2 if statement.fits("DOUBLE .+") else 1
            if at_once == 2:
                pair_count += comb(len(devices), 2)
                if pair_count > limits.MOST_DOUBLE_OUTAGES:
                    most = limits.MOST_DOUBLE_OUTAGES
                    cause = f"makes {pair_count:,} double outages; the limit is {most:,}"
                    self.statements.refuse(statement.line, cause)
                    continue
            if len(devices) < at_once:
                self.statements.warn(
                    f"row {statement.line} finds too few branches to make a contingency."
                )
            for lost in combinations(sorted(devices, key=name_order), at_once):
                opened = self.outages.opened.setdefault(f"loss of {' and '.join(lost)}", [])
                opened += equipment.branches_of(list(lost))


def read_change_table(reader: Reader, file: str, branches: list[str]) -> pd.DataFrame:
    """Return the contingencies of a MATPOWER change table.

    `branches` are in the order of the case file, since a change names one by its row.
    """
    outages = _Outages()
    problems: list[Problem] = []
    try:
        text = without_block_comments(decode(reader.files.read(file), file))
    except InputError as error:
        text = ""
        problems += error.problems

    in_table = False
    for line, code in enumerate(re.sub("%.*", "", text).split("\n"), 1):
        start = None if in_table or outages.opened else _TABLE_START.match(code)
        if start:
            in_table = True
            code = code[start.end() :]
        if in_table:
            rows, closing_bracket, code = code.partition("]")
            in_table = not closing_bracket
            for row in rows.split(";"):
                try:
                    _read_change(row, line, branches, outages)
                except ValueError as error:
                    problems.append(Problem(file, str(error), line))
        if not _HARMLESS_CODE.fullmatch(code):
            problems.append(Problem(file, str(not_understood(Statement(line, code.strip()))), line))
    if in_table:
        problems.append(Problem(file, "has no closing ], so it may be cut short"))
    reader.problems.extend(problems)
    return outages.as_rows(reader, file, bool(problems))


def _read_change(row: str, line: int, branches: list[str], outages: _Outages) -> None:
    """Add one row of a change table to the outages, or raise a ValueError with the cause."""
    if not row.strip():
        return
    words = row.replace(",", " ").split()
    label = words[0] if words else ""
    change = " ".join(words[2:])
    opened = outages.opened.setdefault(f"contingency {label}", [])
    branch_out = _BRANCH_OUT.fullmatch(change)
    if branch_out:
        number = branch_out["row"]
        if not 1 <= int(number) <= len(branches):
            raise ValueError(f"names branch {number}, but the case has rows 1 to {len(branches)}")
        opened.append(branches[int(number) - 1])
    elif _UNIT_OUT.fullmatch(change):
        outages.unused_lines.append(line)
    else:
        raise ValueError(f"only outages are understood, not: {' '.join(row.split())}")
