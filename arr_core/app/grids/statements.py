"""What PSS/E's `.con`, `.mon` and `.sub` files share: statements, and the equipment they name.

powerio parses these too, but keeps no line numbers, which every message here needs.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from arr_core.app.files.sources import decode
from arr_core.app.files.tables import Reader
from arr_core.app.grids.raw_fields import QUOTED
from arr_core.engine.errors import InputError, Problem, did_you_mean

NAME = r"""('.{0,200}?'|'[^']*'|"[^"]*"|[^\s'"]+)"""
CIRCUIT = rf"(?: (?:CKT|CIRCUIT) {NAME})?"
BRANCH = rf"FROM BUS ([0-9]+) TO BUS ([0-9]+)(?: TO BUS ([0-9]+))?{CIRCUIT}"
REGION = rf"(SUBSYSTEM|SYSTEM|AREA|ZONE|KV) {NAME}"
_WORD = re.compile(rf"""{QUOTED}|'[^']*'|"[^"]*"|/.*|[^\s,/]+""")
# In a list the keywords may be left out: `1 2 A` or `1 TO 2 CKT A`.
_LISTED = (
    rf"(?:MONITOR )?(?:BRANCH |LINE |TRANSFORMER )?{BRANCH}",
    rf"(?:BUS )?([0-9]+) TO (?:BUS )?([0-9]+)(?: TO (?:BUS )?([0-9]+))?{CIRCUIT}",
    rf"([0-9]+) ([0-9]+)(?: ([0-9]+)(?= ))?(?: (?:CKT |CIRCUIT )?{NAME})?",
)
_NUMBER = r"([0-9]+\.?[0-9]*)"


@dataclass(frozen=True)
class Statement:
    line: int
    text: str

    def match(self, pattern: str) -> list[str] | None:
        """The pattern's groups without their quotes, after the whole text."""
        found = re.fullmatch(pattern, self.text, re.IGNORECASE)
        return found and [self.text, *((group or "").strip("'\" ") for group in found.groups())]

    def listed_branch(self) -> list[str] | None:
        """The three buses and the circuit of a line in a list of branches. Any may be empty."""
        return next((found[1:] for found in map(self.match, _LISTED) if found), None)


class Statements:
    """One file's statements. A ValueError in the reading of one is a problem at its line."""

    def __init__(self, reader: Reader, file: str) -> None:
        self.reader, self.file = reader, file
        self._opened = len(reader.problems)
        try:
            text = decode(reader.files.read(file), file)
        except InputError as error:
            reader.problems.extend(error.problems)
            text = "END"
        self._rest = self._split(text)

    def block(self, read: Callable[[Statement], None], opener: Statement | None = None) -> None:
        """Read each statement up to the END of the block, or of the file."""
        for statement in self._rest:
            if statement.match("END"):
                if opener is None and (late := next(self._after_end(), None)):
                    self.refuse(late.line, "comes after the END of the file")
                return
            try:
                if statement.match("BUSNAMES|BRANCHNAMES"):
                    raise ValueError("names are not read; write the file with bus numbers")
                if not statement.match("BUSNUMBERS"):
                    read(statement)
            except ValueError as error:
                self.refuse(statement.line, str(error))
        if opener:
            self.refuse(opener.line, "has no END, so the file may be cut short")

    def skip(self, opener: Statement, equipment: "Equipment") -> set[str]:
        """The branches of a SKIP block, or of a SKIP with its one branch on the same line."""
        skipped: set[str] = set()

        def read(statement: Statement) -> None:
            if not (given := statement.listed_branch()):
                raise not_understood(statement)
            skipped.update(equipment.find(*given))

        if rest := opener.text.partition(" ")[2]:
            read(Statement(opener.line, rest))
        else:
            self.block(read, opener)
        return skipped

    def refuse(self, line: int | None, cause: str) -> None:
        self.reader.problems.append(Problem(self.file, cause, line))

    @property
    def sound(self) -> bool:
        return len(self.reader.problems) == self._opened

    def _after_end(self) -> Iterator[Statement]:
        return (statement for statement in self._rest if not statement.match("END"))

    @staticmethod
    def _split(text: str) -> Iterator[Statement]:
        for number, line in enumerate(text.split("\n"), 1):
            words = [word for word in _WORD.findall(line) if not word.startswith("/")]
            if words and words[0].upper() != "COM" and words[0][0] not in "!#":
                yield Statement(number, " ".join(words))


def not_understood(statement: Statement) -> ValueError:
    return ValueError(f"this statement is not understood: {statement.text}")


class Equipment:
    """Finds branches by their buses, and buses by their region.

    `places` has `area`, `zone` and `kv` by bus.
    """

    def __init__(self, branches: pd.DataFrame, circuits: pd.Series, places: pd.DataFrame) -> None:
        self.places = places
        self.subsystems: dict[str, set[str]] = {}
        self.ends: dict[str, tuple[str, str]] = {}
        self.closed: set[str] = set()
        # A line's one branch, or a three-winding transformer's three, with their buses.
        self.devices: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        self._at: dict[str, list[str]] = defaultdict(list)
        self._between: dict[frozenset[str], list[tuple[str, str]]] = defaultdict(list)
        self.add(branches, circuits)

    def add(self, branches: pd.DataFrame, circuits: pd.Series) -> None:
        """Take in the branches that are new, and note those that have been closed."""
        self.closed.update(branches.loc[branches["in_service"], "branch"])
        ids = {}
        rows = zip(branches["branch"], branches["from_bus"], branches["to_bus"], strict=True)
        for (name, first, second), circuit in zip(rows, circuits, strict=True):
            if name in self.ends:
                continue
            self.ends[name] = first, second
            star = second.endswith(" star")
            device = second.removesuffix(" star") if star else name
            self.devices[device][0].append(name)
            self.devices[device][1].extend([first] if star else [first, second])
            ids[device] = circuit.upper()
            for bus in (first, second):
                self._at[bus].append(name)
        for device, circuit in ids.items():
            self._between[frozenset(self.devices[device][1])].append((circuit, device))

    def find(self, *given: str) -> list[str]:
        """The branches of the device between two or three buses, then its circuit."""
        buses, circuit = [self.bus(bus) for bus in given[:-1] if bus], given[-1].upper() or "1"
        options = self._between.get(frozenset(buses), [])
        found = [device for other, device in options if other == circuit]
        if len(found) == 1:
            return self.devices[found[0]][0]
        where = f"circuit {circuit} between buses {' and '.join(buses)}"
        others = f"; there is {', '.join(other for other, _ in options)}" if options else ""
        raise ValueError(f"more than one branch is {where}" if found else f"no {where}{others}")

    def bus(self, number: str) -> str:
        if (name := str(int(number))) not in self.places.index:
            raise ValueError(f"unknown bus {number}")
        return name

    def at(self, bus: str) -> list[str]:
        return [name for name in self._at[self.bus(bus)] if name in self.closed]

    def region(self, kind: str, name: str) -> set[str]:
        if not kind.upper().endswith("SYSTEM"):
            return self.select(kind, float(name), float(name))
        if name.upper() not in self.subsystems:
            hint = did_you_mean(name, self.subsystems)
            hint = hint if self.subsystems else "; name its .sub file as network.subsystems"
            raise ValueError(f"unknown subsystem '{name}'{hint}")
        return self.subsystems[name.upper()]

    def select(self, kind: str, low: float, high: float) -> set[str]:
        kind = kind.lower()
        if kind != "bus" and kind not in self.places:
            raise ValueError(f"only a grid file gives each bus's {kind}")
        values = self.places.index.to_series() if kind == "bus" else self.places[kind]
        chosen = self.places.index[pd.to_numeric(values, errors="coerce").between(low, high)]
        if chosen.empty:
            span = f"{low:.15g}" if low == high else f"{low:.15g} to {high:.15g}"
            raise ValueError(f"nothing in the network has {kind} {span}")
        return set(chosen)

    def within(self, buses: set[str]) -> list[str]:
        return [name for name, (_, ends) in self.devices.items() if buses.issuperset(ends)]

    def ties(self, buses: set[str], others: set[str] | None = None) -> list[str]:
        outside = (set(self.places.index) if others is None else others) - buses
        return [
            name
            for name, (_, ends) in self.devices.items()
            if not buses.isdisjoint(ends) and not outside.isdisjoint(ends)
        ]


def read_subsystems(reader: Reader, file: str, equipment: Equipment) -> None:
    """A subsystem is the union of its statements; a JOIN is what its kinds have in common."""
    statements = Statements(reader, file)

    def select(statement: Statement, chosen: dict[str, set[str]]) -> None:
        if found := statement.match("BUS ([0-9]+)"):
            kind, buses = "BUS", {equipment.bus(found[1])}
        elif found := statement.match(rf"(AREA|ZONE|KV) {_NUMBER}") or statement.match(
            rf"(BUS|AREA|ZONE|KV)(?:ES|S|RANGE) {_NUMBER} {_NUMBER}"
        ):
            kind = found[1].upper()
            buses = equipment.select(kind, float(found[2]), float(found[-1]))
        else:
            raise not_understood(statement)
        chosen.setdefault(kind, set()).update(buses)

    def subsystem(opener: Statement) -> None:
        if not (found := opener.match(rf"(?:SUB)?SYSTEM {NAME}")):
            raise not_understood(opener)
        chosen: dict[str, set[str]] = {}

        def member(statement: Statement) -> None:
            if not statement.match(rf"JOIN(?: {NAME})?"):
                select(statement, chosen)
                return
            joined: dict[str, set[str]] = {}
            statements.block(lambda inner: select(inner, joined), statement)
            common = set.intersection(*joined.values()) if joined else set()
            chosen.setdefault("JOIN", set()).update(common)

        statements.block(member, opener)
        repeated = found[1].upper() in equipment.subsystems
        equipment.subsystems[found[1].upper()] = set().union(*chosen.values())
        if repeated:
            raise ValueError(f"duplicate subsystem '{found[1]}'")
        if "KV" in chosen and len(chosen) > 1:
            raise ValueError("a voltage could narrow this subsystem or add to it; put it in a JOIN")

    statements.block(subsystem)
