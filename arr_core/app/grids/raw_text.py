"""Checks a PSS/E RAW file of revision 30 to 35, and rewrites it in the form that powerio reads.

powerio finds sections by their comments, accepts a file that is cut short, refuses revisions 30
and 31 and the negative bus number that marks a metered end, skips a line of defaults, and cites
no lines.

Positions of fields count from 0.
"""

import math
import re
from collections import deque
from dataclasses import dataclass

from arr_core.app.files import limits
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem

# The number and the fields of each line of one record. Only a transformer has more than one line.
Record = list[tuple[int, list[str]]]
# The number and the text of each line that is still to be read.
Lines = deque[tuple[int, str]]

# PSS/E gives this to a unit whose maximum was never entered.
UNSET_CAPACITY_MW = 9999

# PSS/E writes a name's apostrophes as they are. So a quote does not end the name if the next one
# could not begin another: if it stands between a word and a comma, or is the line's last.
QUOTED = r"""'.{0,200}?'(?=[\s,/]|$)(?!(?:[^']*[^\s,'])?\s*'\s*,|[^'/]*'[^']*$)"""
_FIELD = re.compile(rf"""\s*(/.*|{QUOTED}|".{{0,200}}?"(?=[\s,/]|$)|[^\s,/]*)\s*,?""")

_SWITCHES = "SYSTEM SWITCHING DEVICE"
# A file's sections come in this order. The first are read, and the later ones only looked over.
_FIRST_SECTIONS = ("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", _SWITCHES, "TRANSFORMER")
_LATER_SECTIONS = (
    "AREA",
    "TWO-TERMINAL DC",
    "VOLTAGE SOURCE CONVERTER",
    "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC",
    "MULTI-SECTION LINE",
    "ZONE",
    "INTER-AREA TRANSFER",
    "OWNER",
    "FACTS",
    "SWITCHED SHUNT",
    "GNE",
    "INDUCTION MACHINE",
    "SUBSTATION",
)
# This equipment moves real power or changes the topology, but this model leaves it out.
_LEFT_OUT = re.compile(r"\bDC\b|CONVERTER|FACTS|GNE|INDUCTION|SUBSTATION")
# This many of a record's first fields are buses. In the other sections, one is.
_BUS_FIELD_COUNT = {"BRANCH": 2, _SWITCHES: 2, "TRANSFORMER": 3}
# A record's reactance is on this of its lines, and at this position.
_REACTANCE_PLACE = {"BRANCH": (0, 4), "TRANSFORMER": (1, 1)}
# A bus's base kV is 0 unless given, and its type, area and zone are 1.
_BUS_DEFAULTS = {2: "0", 3: "1", 4: "1", 5: "1"}
# A switch has this reactance unless given, and is closed.
_SWITCH_DEFAULTS = {3: "0.0001", 16: "1"}
# A load's distributed generation begins at this position, with its MW, Mvar and status.
_DISTRIBUTED_GENERATION = 14


@dataclass(frozen=True)
class RawText:
    """A RAW file as powerio can read it, and its generators' ids, which powerio does not give."""

    text: str
    generator_ids: list[str]
    warnings: list[str]


def standard_raw(text: str, label: str) -> RawText:
    """Return a RAW file rewritten for powerio, or raise an InputError that cites its lines."""
    lines: Lines = deque(
        (number, line) for number, line in enumerate(text.split("\n"), 1) if line[:2] != "@!"
    )
    base_mva, revision, warnings = _take_header(lines, label)
    sections = _take_sections(lines, revision, label)
    _check_records(sections, label)
    _fill_defaults(sections, revision)
    warnings += _left_out_equipment(lines, revision)
    warnings += _drop_impedance_corrections(sections["TRANSFORMER"], revision)
    warnings += _drop_distributed_generation(sections["LOAD"])
    warnings += _windings_to_per_unit(sections, base_mva, label)
    generator_ids = [_field(fields, 1) or "1" for [(_, fields)] in sections["GENERATOR"]]
    return RawText(_as_text(sections, base_mva, revision), generator_ids, warnings)


def split_fields(line: str) -> list[str]:
    """Return a line's fields, without its comment and any last blank fields.

    A text keeps only its outer quotes.
    """
    fields = _FIELD.findall(line)
    while fields and fields[-1][:1] in ("", "/"):
        fields.pop()
    return [_requoted(field) if "'" in field or '"' in field else field for field in fields]


def _requoted(field: str) -> str:
    return "'" + field.replace("'", "").replace('"', "") + "'"


def _field(fields: list[str], position: int) -> str:
    """Return a field without its quotes, or "" if the line ends before it."""
    return fields[position].strip("' ") if position < len(fields) else ""


def _fill(fields: list[str], defaults: dict[int, str]) -> None:
    """Write out the defaults, by position, of fields that are blank or left off."""
    fields += [""] * (max(defaults) + 1 - len(fields))
    for position, default in defaults.items():
        if not _field(fields, position):
            fields[position] = default


def _take_header(lines: Lines, label: str) -> tuple[str, int, list[str]]:
    """Take the first line and the two titles. Return the MVA base, the revision and warnings."""
    while lines and not lines[0][1].strip():
        lines.popleft()
    number, line = lines[0] if lines else (1, "")
    for _ in range(min(3, len(lines))):
        lines.popleft()

    fields = split_fields(line)
    warnings = []
    revision = _field(fields, 2).removesuffix(".0")
    in_comment = re.search(r"PSS\W*(?:tm|R)?\W*E\W*([0-9]+)", line, re.IGNORECASE)
    if not revision and in_comment:
        revision = in_comment[1]
    # Revision 30 and those before it have no third field, not even a blank one.
    if not revision and line.partition("/")[0].count(",") > 2:
        revision = "33"
        warnings.append("its revision is blank, so it is read as revision 33.")

    change_code = _field(fields, 0)
    if change_code == "1":
        cause = "holds changes to another case (IC is 1); save the whole case"
    elif change_code != "0" and not line.lstrip().startswith(","):
        cause = "is not a PSS/E RAW file, which begins with 0, the MVA base and the revision"
    elif not revision:
        cause = "does not state its revision; add it as the third field, as in '0, 100.0, 30'"
    elif revision not in ("30", "31", "32", "33", "34", "35"):
        cause = f"is RAW revision {revision}; save it as one of 30 to 35"
    else:
        return _field(fields, 1) or "100", int(revision), warnings
    raise InputError(Problem(label, cause, number))


def _take_sections(lines: Lines, revision: int, label: str) -> dict[str, list[Record]]:
    """Take the sections up to the transformers. They come in a fixed order, each closed by a 0."""
    to_read = list(_FIRST_SECTIONS)
    if revision == 30:
        to_read.remove("FIXED SHUNT")
    if revision < 34:
        to_read.remove(_SWITCHES)
    sections: dict[str, list[Record]] = {name: [] for name in _FIRST_SECTIONS}
    while lines:
        number, line = lines.popleft()
        fields = split_fields(line)
        if not fields:
            continue
        section = to_read[0]
        first = _field(fields, 0)
        if first.upper() == "Q":
            return sections
        before_buses = section == "BUS" and revision > 33 and not sections["BUS"]
        if before_buses and (first == "0" or first.isalpha()):
            continue  # system-wide data: solver settings and the names of ratings
        if first == "0":
            to_read.pop(0)
            if not to_read:
                return sections
            begun = _section_begun(line)
            if begun and begun != to_read[0]:
                # A file may leave out the two sections that only some revisions have.
                if to_read[0] not in ("FIXED SHUNT", _SWITCHES) or begun != to_read[1]:
                    cause = f"begins {begun} data where revision {revision} has {to_read[0]} data"
                    raise InputError(Problem(label, cause, number))
                to_read.pop(0)
        elif section == "TRANSFORMER":
            sections[section].append(_take_transformer(number, fields, lines, label))
        else:
            sections[section].append([(number, fields)])
            if len(sections["BUS"]) > limits.MOST_BUSES:
                raise InputError(Problem(label, f"has more than {limits.MOST_BUSES:,} buses"))
    raise InputError(Problem(label, f"ends within its {to_read[0]} data, so it may be cut short"))


def _section_begun(line: str) -> str | None:
    """Return the section that the comment on a closing line says is next, if it is one we read."""
    comment = re.search(r"BEGIN\w* (?:OF )?(.*?) DATA", line.upper())
    return comment[1] if comment and comment[1] in _FIRST_SECTIONS else None


def _take_transformer(number: int, first_fields: list[str], lines: Lines, label: str) -> Record:
    """Take the lines after a transformer's first: its impedances, and then one for each winding."""
    has_third_bus = _field(first_fields, 2) not in ("", "0")
    needed = 4 if has_third_bus else 3
    taken: Record = []
    filled: Record = []
    while lines and len(filled) < needed:
        line_number, line = lines[0]
        fields = split_fields(line)
        if _begins_record(fields):
            break
        lines.popleft()
        taken.append((line_number, fields))
        if line.strip()[:1] not in ("", "/"):
            filled.append((line_number, fields))
    # Empty lines stand for defaults only if the others are too few, and only where they leave no
    # doubt about which line is which.
    rest = filled
    if len(filled) < needed and not any(fields for _, fields in taken[needed:]):
        rest = taken[:needed]
    if lines and len(rest) < needed:
        cause = f"the transformer has {len(rest) + 1} of its {needed + 1} lines"
        raise InputError(Problem(label, cause, number))
    return [(number, first_fields), *rest]


def _begins_record(fields: list[str]) -> bool:
    """Return whether a line ends the section, or is the first of a transformer."""
    if fields in (["0"], ["Q"], ["q"]):
        return True
    # Only a first line has a text, which is the circuit's id.
    if len(fields) > 3 and _field(fields, 3) != fields[3]:
        return True
    # Failing that, it has two bus numbers and three codes for its units.
    has_buses = all(field.isdecimal() and field != "0" for field in fields[:2])
    codes = fields[4:7]
    return has_buses and len(codes) == 3 and set(codes) <= {"1", "2", "3"}


def _check_records(sections: dict[str, list[Record]], label: str) -> None:
    """Refuse every bad bus number and missing reactance. Drop the sign that marks a metered end."""
    problems = []
    line_of_bus: dict[int, int] = {}
    for section, records in sections.items():
        for record in records:
            number, fields = record[0]
            for position, text in enumerate(fields[: _BUS_FIELD_COUNT.get(section, 1)]):
                bus = text.removeprefix("-")
                fields[position] = bus
                if position == 2 and bus in ("", "0"):
                    continue  # a transformer with two windings
                if not bus.isdecimal():
                    problems.append(Problem(label, f"{bus!r} is not a bus number", number))
                elif section == "BUS":
                    first_line = line_of_bus.setdefault(int(bus), number)
                    if first_line != number:
                        cause = f"duplicate bus {bus}, also in row {first_line}"
                        problems.append(Problem(label, cause, number))
                elif int(bus) not in line_of_bus:
                    problems.append(Problem(label, f"unknown bus {bus}", number))
            if section in _REACTANCE_PLACE:
                line, position = _REACTANCE_PLACE[section]
                if line >= len(record) or not _field(record[line][1], position):
                    cause = f"the {section.lower()} has no reactance"
                    problems.append(Problem(label, cause, number))
    if problems:
        raise InputError(problems)


def _fill_defaults(sections: dict[str, list[Record]], revision: int) -> None:
    """Write out the defaults that powerio lacks for buses, generators and switches."""
    for [(_, fields)] in sections["BUS"]:
        fields[1:2] = ["'bus'"]  # its name is not used
        if revision == 30:
            del fields[4:6]  # the shunt, which later revisions keep in a section of its own
        _fill(fields, _BUS_DEFAULTS)
    maximum_output = 17 if revision == 35 else 16
    for [(_, fields)] in sections["GENERATOR"]:
        _fill(fields, {maximum_output: str(UNSET_CAPACITY_MW)})
    for [(_, fields)] in sections[_SWITCHES]:
        _fill(fields, _SWITCH_DEFAULTS)


def _left_out_equipment(lines: Lines, revision: int) -> list[str]:
    """Return a warning for each later section that has equipment which this model leaves out."""
    to_read = list(_LATER_SECTIONS)
    if revision == 30:
        to_read.remove("SWITCHED SHUNT")
        to_read.insert(to_read.index("IMPEDANCE CORRECTION"), "SWITCHED SHUNT")
    warnings: dict[str, str] = {}
    first_row = None
    for number, line in lines:
        fields = split_fields(line)
        if fields not in (["0"], ["Q"]):
            if fields and first_row is None:
                first_row = number
            continue
        # This line closes a section. Its comment, if it has one, says best which.
        section = to_read.pop(0) if to_read else ""
        comment = re.search(r"END (?:OF )?(.*?) DATA", line.upper())
        if comment:
            section = "SUBSTATION" if comment[1].startswith("SUBSTATION") else comment[1]
        if first_row and _LEFT_OUT.search(section):
            warnings.setdefault(section, f"the {section} data from row {first_row} are not used.")
        first_row = None
    return list(warnings.values())


def _drop_impedance_corrections(transformers: list[Record], revision: int) -> list[str]:
    """Clear each winding's impedance correction table, and return a warning if any had one."""
    table_position = {34: 22, 35: 23}.get(revision, 13)
    rows = []
    for record in transformers:
        for number, fields in record[2:]:
            if _field(fields, table_position) not in ("", "0"):
                rows.append(number)
                fields[table_position] = "0"
    if not rows:
        return []
    return [f"impedance correction is not applied in rows {name_a_few(rows)}."]


def _drop_distributed_generation(loads: list[Record]) -> list[str]:
    """Cut distributed generation from each load, and return a warning if any was in service.

    powerio would net it against the load.
    """
    rows = []
    for [(number, fields)] in loads:
        has_mw = _field(fields, _DISTRIBUTED_GENERATION).strip("+-0.") != ""
        if has_mw and _field(fields, _DISTRIBUTED_GENERATION + 2) != "0":
            rows.append(number)
        del fields[_DISTRIBUTED_GENERATION:]
    if not rows:
        return []
    return [f"distributed generation is not taken off the load in rows {name_a_few(rows)}."]


def _windings_to_per_unit(
    sections: dict[str, list[Record]], base_mva: str, label: str
) -> list[str]:
    """Write out each transformer's defaults, and turn windings in kV into ratios.

    Return a warning if the bus of such a winding has no base kV.
    """

    def kv_at(number: int, fields: list[str], position: int) -> float:
        text = _field(fields, position)
        try:
            kv = float(text or 0)
        except ValueError:
            kv = math.nan
        if not math.isfinite(kv):
            raise InputError(Problem(label, f"{text!r} is not a voltage", number))
        return kv

    bus_lines = {int(fields[0]): (number, fields) for [(number, fields)] in sections["BUS"]}
    rows = []
    for (_, first), (_, impedances), *windings in sections["TRANSFORMER"]:
        # Unless given, there is no third bus, and the code CW says that windings are in per unit.
        _fill(first, {2: "0", 4: "1"})
        in_kv = first[4] == "2"
        if in_kv:
            first[4] = "1"
        # Each pair of windings has a resistance, a reactance and an MVA base.
        pair_count = 3 if len(windings) == 3 else 1
        for pair in range(pair_count):
            _fill(impedances, {3 * pair: "0", 3 * pair + 2: base_mva})
        for bus, (number, fields) in zip(first, windings, strict=False):
            if in_kv and _field(fields, 0):
                winding_kv = kv_at(number, fields, 0)
                base_kv = kv_at(*bus_lines[int(bus)], 2)
                if base_kv <= 0:
                    rows.append(number)
                    nominal_kv = kv_at(number, fields, 1)
                    base_kv = nominal_kv or winding_kv or 1
                fields[0] = repr(winding_kv / base_kv)
            _fill(fields, {0: "1.0"})
    if not rows:
        return []
    return [
        f"the windings in rows {name_a_few(rows)} are in kV, but their buses have no base kV. Each "
        "ratio is taken against the winding's own nominal kV, or counts as 1 if it has none."
    ]


def _as_text(sections: dict[str, list[Record]], base_mva: str, revision: int) -> str:
    """Return the sections as revision 33 or later, with the comments that powerio needs."""
    lines = [f"0, {base_mva}, {max(revision, 33)}, 0, 0, 60", "title", "title"]
    for section in _FIRST_SECTIONS:
        if section != "BUS" or revision > 33:
            lines.append(f"0 / END OF SECTION DATA, BEGIN {section} DATA")
        if section == "FIXED SHUNT":
            continue  # a DC model has no use for shunts
        for record in sections[section]:
            lines += [",".join(fields) for _, fields in record]
    lines += ["0 / END OF TRANSFORMER DATA", "Q", ""]
    return "\n".join(lines)
