"""A PSS/E RAW file of revision 30 to 35, checked and rewritten in the form that powerio reads.

powerio finds sections by their comments, accepts a file that is cut short, refuses revisions 30
and 31 and the negative bus number that marks a metered end, and cites no lines.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from arr_core.arrays import some
from arr_core.errors import InputError, Problem
from arr_core.study import limits

Record = list[tuple[int, list[str]]]

_FIELD = re.compile(r"""\s*(/.*|'.*?'(?=[\s,/]|$)|".*?"(?=[\s,/]|$)|[^\s,/]*)\s*,?""")
_SWITCHES = "SYSTEM SWITCHING DEVICE"
_USED = ("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", _SWITCHES, "TRANSFORMER")
_LATER = (
    "AREA", "TWO-TERMINAL DC", "VOLTAGE SOURCE CONVERTER", "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS",
)  # fmt: skip
# Equipment that moves real power or changes the topology, and that this model leaves out.
_LEFT_OUT = re.compile(r"\bDC\b|CONVERTER|FACTS|GNE|INDUCTION|SUBSTATION")
# How many of a record's first fields are buses, and which field is its reactance.
_BUS_FIELDS = {"BRANCH": 2, _SWITCHES: 2, "TRANSFORMER": 3}
_REACTANCE = {"BRANCH": (0, 4), _SWITCHES: (0, 3), "TRANSFORMER": (1, 1)}


@dataclass(frozen=True)
class RawText:
    text: str
    generator_ids: list[str]
    warnings: list[str]


def standard_raw(text: str, label: str) -> RawText:
    lines = ((n, line) for n, line in enumerate(text.split("\n"), 1) if not line.startswith("@!"))
    header = next(((n, line) for n, line in lines if line.strip()), (1, ""))
    base_mva, revision = _header(*header, label)
    next(lines, None), next(lines, None)  # the two title lines
    data = ((n, line) for n, line in lines if line.strip()[:1] not in ("", "/"))
    sections = _sections(data, revision, label)
    _check(sections, label)
    warnings = _left_out(data, revision) + _drop_corrections(sections["TRANSFORMER"], revision)
    for [(_, fields)] in sections["BUS"]:
        fields[1:2] = ["'bus'"]
        if revision == 30:
            del fields[4:6]  # the shunt, which later revisions keep in a section of its own
    written = [f"0, {base_mva}, {max(revision, 33)}, 0, 0, 60", "title", "title"]
    for name in _USED:
        if name != "BUS" or revision > 33:
            written.append(f"0 / END OF SECTION DATA, BEGIN {name} DATA")
        for record in sections[name] if name != "FIXED SHUNT" else ():
            written += [",".join(fields) for _, fields in record]
    ids = [_unquoted(fields, 1) or "1" for [(_, fields)] in sections["GENERATOR"]]
    return RawText("\n".join([*written, "0 / END OF TRANSFORMER DATA", "Q", ""]), ids, warnings)


def _fields(line: str) -> list[str]:
    fields = _FIELD.findall(line)
    while fields and fields[-1][:1] in ("", "/"):
        fields.pop()
    return fields


def _unquoted(fields: list[str], position: int) -> str:
    return fields[position].strip("'\" ") if position < len(fields) else ""


def _header(number: int, line: str, label: str) -> tuple[str, int]:
    fields = _fields(line)
    noted = re.search(r"PSS\W*(?:tm|R)?\W*E\W*([0-9]+)", line, re.IGNORECASE)
    revision = _unquoted(fields, 2).removesuffix(".0") or (noted[1] if noted else "")
    if _unquoted(fields, 0) == "1":
        cause = "holds changes to another case (IC is 1); save the whole case"
    elif _unquoted(fields, 0) != "0":
        cause = "is not a PSS/E RAW file, which begins with 0, the MVA base and the revision"
    elif not revision:
        cause = "does not state its revision; add it as the third field, as in '0, 100.0, 30'"
    elif revision not in map(str, range(30, 36)):
        cause = f"is RAW revision {revision}; save it as one of 30 to 35"
    else:
        return _unquoted(fields, 1) or "100", int(revision)
    raise InputError(Problem(label, cause, number))


def _sections(
    data: Iterator[tuple[int, str]], revision: int, label: str
) -> dict[str, list[Record]]:
    """The sections up to the transformers. They come in a fixed order, each closed by a 0."""
    absent = {"FIXED SHUNT": revision == 30, _SWITCHES: revision < 34}
    order = [name for name in _USED if not absent.get(name)]
    sections: dict[str, list[Record]] = {name: [] for name in _USED}
    for number, line in data:
        fields, name = _fields(line), order[0]
        first = _unquoted(fields, 0)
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
            count = 3 if _unquoted(fields, 2) in ("", "0") else 4
            record += [(n, _fields(more)) for _, (n, more) in zip(range(count), data, strict=False)]
        sections[name].append(record)
        if len(sections["BUS"]) > limits.MOST_BUSES:
            raise InputError(Problem(label, f"has more than {limits.MOST_BUSES:,} buses"))
    raise InputError(Problem(label, f"ends within its {order[0]} data, so it may be cut short"))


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
            if name in _REACTANCE:
                row, position = _REACTANCE[name]
                if row >= len(record) or not _unquoted(record[row][1], position):
                    problems.append(Problem(label, f"the {name.lower()} has no reactance", number))
    if problems:
        raise InputError(problems)


def _left_out(data: Iterator[tuple[int, str]], revision: int) -> list[str]:
    order = list(_LATER)
    if revision == 30:
        order.insert(3, "SWITCHED SHUNT")
    warnings: dict[str, str] = {}
    first = None
    for number, line in data:
        if _fields(line) != ["0"]:
            first = first or number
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
        if _unquoted(fields, position) not in ("", "0"):
            rows.append(number)
            fields[position] = "0"
    return [f"impedance correction is not applied in rows {some(rows)}."] if rows else []
