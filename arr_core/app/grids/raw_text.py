"""A PSS/E RAW file of revision 30 to 35, checked and rewritten in the form that powerio reads.

powerio finds sections by their comments, accepts a file that is cut short, refuses revisions 30
and 31 and the negative bus number that marks a metered end, skips a line of defaults, and cites
no lines.
"""

import math
import re
from collections import deque
from dataclasses import dataclass

from arr_core.app.files import limits
from arr_core.app.grids.raw_fields import fill, split_fields, unquoted
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem

Record = list[tuple[int, list[str]]]
Lines = deque[tuple[int, str]]

# What PSS/E gives a unit whose maximum was never entered.
UNSET_CAPACITY_MW = 9999
_SWITCHES = "SYSTEM SWITCHING DEVICE"
_USED = ("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", _SWITCHES, "TRANSFORMER")
_LATER = (
    "AREA", "TWO-TERMINAL DC", "VOLTAGE SOURCE CONVERTER", "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS",
    "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE", "SUBSTATION",
)  # fmt: skip
# Equipment that moves real power or changes the topology, and that this model leaves out.
_LEFT_OUT = re.compile(r"\bDC\b|CONVERTER|FACTS|GNE|INDUCTION|SUBSTATION")
# How many of a record's first fields are buses, and which field is its reactance.
_BUS_FIELDS = {"BRANCH": 2, _SWITCHES: 2, "TRANSFORMER": 3}
_REACTANCE = {"BRANCH": (0, 4), "TRANSFORMER": (1, 1)}
# Each bus's type, area and zone are 1 unless given.
_BUS_DEFAULTS = {2: "0", 3: "1", 4: "1", 5: "1"}
# A switch has this reactance, and is closed.
_SWITCH_DEFAULTS = {3: "0.0001", 16: "1"}
# Where a load record's distributed generation begins: its MW, Mvar and status.
_DISTRIBUTED = 14


@dataclass(frozen=True)
class RawText:
    text: str
    generator_ids: list[str]
    warnings: list[str]


def standard_raw(text: str, label: str) -> RawText:
    lines = deque(row for row in enumerate(text.split("\n"), 1) if not row[1].startswith("@!"))
    while lines and not lines[0][1].strip():
        lines.popleft()
    head = [lines.popleft() for _ in range(min(3, len(lines)))]  # then two title lines
    base_mva, revision, warnings = _header(*(head[0] if head else (1, "")), label)
    sections = _sections(lines, revision, label)
    _check(sections, label)
    for [(_, fields)] in sections["BUS"]:
        fields[1:2] = ["'bus'"]
        if revision == 30:
            del fields[4:6]  # the shunt, which later revisions keep in a section of its own
        fill(fields, _BUS_DEFAULTS)
    for [(_, fields)] in sections["GENERATOR"]:
        fill(fields, {16 + (revision == 35): str(UNSET_CAPACITY_MW)})
    warnings += _left_out(lines, revision) + _drop_corrections(sections["TRANSFORMER"], revision)
    warnings += _drop_distributed(sections["LOAD"]) + _per_unit_windings(sections, base_mva, label)
    written = [f"0, {base_mva}, {max(revision, 33)}, 0, 0, 60", "title", "title"]
    for name in _USED:
        if name != "BUS" or revision > 33:
            written.append(f"0 / END OF SECTION DATA, BEGIN {name} DATA")
        for record in sections[name] if name != "FIXED SHUNT" else ():
            written += [",".join(fields) for _, fields in record]
    ids = [unquoted(fields, 1) or "1" for [(_, fields)] in sections["GENERATOR"]]
    return RawText("\n".join([*written, "0 / END OF TRANSFORMER DATA", "Q", ""]), ids, warnings)


def _header(number: int, line: str, label: str) -> tuple[str, int, list[str]]:
    fields, warnings = split_fields(line), []
    noted = re.search(r"PSS\W*(?:tm|R)?\W*E\W*([0-9]+)", line, re.IGNORECASE)
    revision = unquoted(fields, 2).removesuffix(".0") or (noted[1] if noted else "")
    # Revision 30 and those before it have no third field, not even a blank one.
    if not revision and line.partition("/")[0].count(",") > 2:
        revision, warnings = "33", ["its revision is blank, so it is read as revision 33."]
    if unquoted(fields, 0) == "1":
        cause = "holds changes to another case (IC is 1); save the whole case"
    elif unquoted(fields, 0) != "0" and not line.lstrip().startswith(","):
        cause = "is not a PSS/E RAW file, which begins with 0, the MVA base and the revision"
    elif not revision:
        cause = "does not state its revision; add it as the third field, as in '0, 100.0, 30'"
    elif revision not in map(str, range(30, 36)):
        cause = f"is RAW revision {revision}; save it as one of 30 to 35"
    else:
        return unquoted(fields, 1) or "100", int(revision), warnings
    raise InputError(Problem(label, cause, number))


def _sections(lines: Lines, revision: int, label: str) -> dict[str, list[Record]]:
    """The sections up to the transformers. They come in a fixed order, each closed by a 0."""
    absent = {"FIXED SHUNT": revision == 30, _SWITCHES: revision < 34}
    order = [name for name in _USED if not absent.get(name)]
    sections: dict[str, list[Record]] = {name: [] for name in _USED}
    while lines:
        number, line = lines.popleft()
        fields, name = split_fields(line), order[0]
        if not fields:
            continue
        first = unquoted(fields, 0)
        if first.upper() == "Q":
            return sections
        before_buses = name == "BUS" and revision > 33 and not sections[name]
        if before_buses and (first == "0" or first.isalpha()):
            continue  # system-wide data: solver settings and the names of ratings
        if first == "0":
            order.pop(0)
            if not order:
                return sections
            begun = re.search(r"BEGIN\w* (?:OF )?(.*?) DATA", line.upper())
            if begun and begun[1] in _USED and begun[1] != order[0]:
                if order[0] not in absent or begun[1] != order[1]:
                    cause = f"begins {begun[1]} data where revision {revision} has {order[0]} data"
                    raise InputError(Problem(label, cause, number))
                order.pop(0)
            continue
        record = [(number, fields)]
        if name == "TRANSFORMER":
            count = 3 if unquoted(fields, 2) in ("", "0") else 4
            record += _transformer_lines(lines, count)
            if lines and len(record) <= count:
                cause = f"the transformer has {len(record)} of its {count + 1} lines"
                raise InputError(Problem(label, cause, number))
        sections[name].append(record)
        if len(sections["BUS"]) > limits.MOST_BUSES:
            raise InputError(Problem(label, f"has more than {limits.MOST_BUSES:,} buses"))
    raise InputError(Problem(label, f"ends within its {order[0]} data, so it may be cut short"))


def _transformer_lines(lines: Lines, count: int) -> Record:
    """The lines after a transformer's first. An empty one counts only if the others are too few."""
    taken: Record = []
    filled: Record = []
    while lines and len(filled) < count:
        number, line = lines[0]
        fields = split_fields(line)
        if _begins_record(fields):
            break
        lines.popleft()
        taken.append((number, fields))
        if line.strip()[:1] not in ("", "/"):
            filled.append(taken[-1])
    if len(filled) == count:
        return filled
    # Empty lines stand for defaults only where they leave no doubt about which line is which.
    return filled if any(fields for _, fields in taken[count:]) else taken[:count]


def _begins_record(fields: list[str]) -> bool:
    """Whether a line ends the section or is a transformer's first, which alone has a text, or
    else has two different bus numbers and the codes for its units."""
    if fields in (["0"], ["Q"], ["q"]) or any(field.strip("' ") != field for field in fields[3:4]):
        return True
    whole = [field.isdecimal() and field != "0" for field in fields[:2]]
    codes = fields[4:7]
    return whole == [True, True] and len(codes) == 3 and set(codes) <= {"1", "2", "3"}


def _check(sections: dict[str, list[Record]], label: str) -> None:
    problems = []
    buses: dict[int, int] = {}
    for name, records in sections.items():
        for record in records:
            number, fields = record[0]
            for position, text in enumerate(fields[: _BUS_FIELDS.get(name, 1)]):
                fields[position] = text = text.removeprefix("-")
                if position == 2 and text in ("", "0"):
                    continue
                if not text.isdecimal():
                    problems.append(Problem(label, f"{text!r} is not a bus number", number))
                elif name != "BUS" and int(text) not in buses:
                    problems.append(Problem(label, f"unknown bus {text}", number))
                elif name == "BUS" and buses.setdefault(int(text), number) != number:
                    cause = f"duplicate bus {text}, also in row {buses[int(text)]}"
                    problems.append(Problem(label, cause, number))
            if name == _SWITCHES:
                fill(fields, _SWITCH_DEFAULTS)
            if name in _REACTANCE:
                row, position = _REACTANCE[name]
                if row >= len(record) or not unquoted(record[row][1], position):
                    problems.append(Problem(label, f"the {name.lower()} has no reactance", number))
    if problems:
        raise InputError(problems)


def _left_out(lines: Lines, revision: int) -> list[str]:
    order = list(_LATER)
    if revision == 30:
        order.insert(3, order.pop(order.index("SWITCHED SHUNT")))
    warnings: dict[str, str] = {}
    first = None
    for number, line in lines:
        if (fields := split_fields(line)) not in (["0"], ["Q"]):
            first = first or (number if fields else None)
            continue
        ended = re.search(r"END (?:OF )?(.*?) DATA", line.upper())
        name = ended[1] if ended else order[0] if order else ""
        name = "SUBSTATION" if name.startswith("SUBSTATION") else name
        if first and _LEFT_OUT.search(name):
            warnings.setdefault(name, f"the {name} data from row {first} are not used.")
        order, first = order[1:], None
    return list(warnings.values())


def _drop_corrections(transformers: list[Record], revision: int) -> list[str]:
    """Clear each winding's impedance correction table, and say so."""
    position = {34: 22, 35: 23}.get(revision, 13)
    rows = []
    for number, fields in (winding for record in transformers for winding in record[2:]):
        if unquoted(fields, position) not in ("", "0"):
            rows.append(number)
            fields[position] = "0"
    return [f"impedance correction is not applied in rows {name_a_few(rows)}."] if rows else []


def _drop_distributed(loads: list[Record]) -> list[str]:
    """Cut distributed generation from each load, which powerio would net against it."""
    rows = []
    for [(number, fields)] in loads:
        if (
            unquoted(fields, _DISTRIBUTED).strip("+-0.")
            and unquoted(fields, _DISTRIBUTED + 2) != "0"
        ):
            rows.append(number)
        del fields[_DISTRIBUTED:]
    return (
        [f"distributed generation is not taken off the load in rows {name_a_few(rows)}."]
        if rows
        else []
    )


def _per_unit_windings(sections: dict[str, list[Record]], base_mva: str, label: str) -> list[str]:
    """Write out each transformer's defaults, and turn windings in kV (CW is 2) into ratios."""

    def value(number: int, fields: list[str], position: int) -> float:
        text = unquoted(fields, position)
        try:
            if math.isfinite(found := float(text or 0)):
                return found
        except ValueError:
            pass
        raise InputError(Problem(label, f"{text!r} is not a voltage", number))

    buses = {int(fields[0]): (number, fields) for [(number, fields)] in sections["BUS"]}
    rows = []
    for (_, first), (_, impedances), *windings in sections["TRANSFORMER"]:
        fill(first, {2: "0", 4: "1"})
        for pair in range(3 if len(windings) == 3 else 1):
            fill(impedances, {3 * pair: "0", 3 * pair + 2: base_mva})
        for bus, (number, fields) in zip(first, windings, strict=False):
            if first[4] == "2" and unquoted(fields, 0):
                kv, base_kv = value(number, fields, 0), value(*buses[int(bus)], 2)
                if base_kv <= 0:
                    rows.append(number)
                    base_kv = value(number, fields, 1) or kv or 1
                fields[0] = repr(kv / base_kv)
            fill(fields, {0: "1.0"})
        first[4] = "1" if first[4] == "2" else first[4]
    text = (
        f"the windings in rows {name_a_few(rows)} are in kV, but their buses have no base kV. Each ratio "
        "is taken against the winding's own nominal kV, or counts as 1 if it has none."
    )
    return [text] if rows else []
