"""PSS/E `.con` files and MATPOWER change tables, as rows of the contingencies table."""

import re
from itertools import combinations
from math import comb

import pandas as pd

from arr_core.app.files import limits
from arr_core.app.files.sources import decode
from arr_core.app.files.tables import Reader
from arr_core.app.grids.grid_files import matlab_code
from arr_core.app.grids.statements import (
    BRANCH,
    CIRCUIT,
    NAME,
    REGION,
    Equipment,
    Statement,
    Statements,
    not_understood,
)
from arr_core.engine.arrays import name_a_few, name_order
from arr_core.engine.errors import InputError, Problem

_OPEN = "(?:OPEN|TRIP|DISCONNECT)"
# Rights are injections that do not change in a contingency, so these have nothing to act on.
_INJECTIONS = (
    rf"(?:REMOVE|ADD|{_OPEN}) (?:UNIT|MACHINE|LOAD|SHUNT|SWSHUNT) .+"
    r"|(?:SET|CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE) BUS \S+ (?:GEN|LOAD|SHUNT).+"
    r"|BLOCK (?:TWOTERMDC|MULTITERMDC|VSCDC|DCLINE) .+"
)
# Table, column, kind of change and new value, by MATPOWER's names and by their numbers.
_BRANCH_OUT = re.compile(r"(CT_TBRCH|3) ([0-9]+) (BR_STATUS|11) (CT_REP|1) 0")
_UNIT_OUT = re.compile(r"(CT_TGEN|2) [0-9]+ (GEN_STATUS|8) (CT_REP|1) 0")


def read_con(reader: Reader, file: str, equipment: Equipment) -> pd.DataFrame:
    statements = Statements(reader, file)
    opened: dict[str, list[str]] = {}
    lines: dict[str, int] = {}
    unused: list[int] = []
    automatic: list[tuple[Statement, list[str]]] = []
    skipped: set[str] = set()
    count = pair_count = 0

    def counted(statement: Statement, branches: list[str]) -> list[str]:
        """One short statement can stand for very many outages."""
        nonlocal count
        if (count := count + len(branches)) > limits.MOST_ROWS:
            cause = f"opens more than {limits.MOST_ROWS:,} branches in all, which is the limit"
            raise InputError(Problem(file, cause, statement.line))
        return branches

    def action(statement: Statement) -> list[str]:
        if found := statement.match(rf"{_OPEN} (?:BRANCH|LINE|TRANSFORMER) {BRANCH}"):
            return equipment.find(*found[1:])
        three = rf"{_OPEN} THREEWINDING AT BUS ([0-9]+) TO BUS ([0-9]+) TO BUS ([0-9]+){CIRCUIT}"
        if found := statement.match(three):
            bus = equipment.bus(found[1])
            return [name for name in equipment.find(*found[1:]) if bus in equipment.ends[name]]
        if found := statement.match(rf"{_OPEN} BUS ([0-9]+)"):
            return equipment.at(found[1])
        if not statement.match(_INJECTIONS):
            raise not_understood(statement)
        unused.append(statement.line)
        return []

    def entry(statement: Statement) -> None:
        if found := statement.match("CONTINGENCY (.+)"):
            name = (statement.match(f"CONTINGENCY {NAME}") or found)[1]
            branches = opened.setdefault(name, [])
            statements.block(
                lambda inner: branches.extend(counted(inner, action(inner))), statement
            )
            if lines.setdefault(name, statement.line) != statement.line:
                raise ValueError(f"duplicate contingency '{name}', also in row {lines[name]}")
        elif found := statement.match(rf"(?:SINGLE|DOUBLE) (BRANCH|LINE|TIE) (?:IN|FROM) {REGION}"):
            choose = equipment.ties if found[1].upper() == "TIE" else equipment.within
            chosen = choose(equipment.region(found[2], found[3]))
            automatic.append((statement, counted(statement, chosen)))
        elif statement.match("SKIP(?: .+)?"):
            skipped.update(statements.skip(statement, equipment))
        elif statement.match("(?:SINGLE|DOUBLE) (?:UNIT|MACHINE) IN .+"):
            unused.append(statement.line)
        else:
            raise not_understood(statement)

    statements.block(entry)
    # Only now, since a SKIP may come after the statement that it narrows.
    usable = equipment.closed - skipped
    for statement, chosen in automatic:
        devices = [name for name in chosen if usable.intersection(equipment.devices[name][0])]
        size = 2 if statement.match("DOUBLE .+") else 1
        pair_count += comb(len(devices), 2) * (size == 2)
        if size == 2 and pair_count > limits.MOST_DOUBLE_OUTAGES:
            cause = (
                f"makes {pair_count:,} double outages; the limit is {limits.MOST_DOUBLE_OUTAGES:,}"
            )
            statements.refuse(statement.line, cause)
            continue
        if len(devices) < size:
            reader.warn(file, f"row {statement.line} finds too few branches to make a contingency.")
        for group in combinations(sorted(devices, key=name_order), size):
            branches = [branch for name in group for branch in equipment.devices[name][0]]
            opened.setdefault(f"loss of {' and '.join(group)}", []).extend(branches)
    if skipped:
        names = sorted(skipped, key=name_order)
        reader.warn(
            file, f"SKIP keeps these out of SINGLE and DOUBLE outages: {name_a_few(names)}."
        )
    return _rows(reader, file, opened, unused, statements.sound)


def read_change_table(reader: Reader, file: str, branches: list[str]) -> pd.DataFrame:
    """`branches` are in the order of the case file, since a change names one by its row."""
    opened: dict[str, list[str]] = {}
    unused: list[int] = []
    problems: list[Problem] = []
    try:
        text = re.sub("%.*", "", matlab_code(decode(reader.files.read(file), file)))
    except InputError as error:
        text, problems = "", list(error.problems)
    inside = False
    for line, code in enumerate(text.split("\n"), 1):
        if not inside and (start := re.match(r"\s*\w+\s*=\s*\[", code)) and not opened:
            inside, code = True, code[start.end() :]
        rows, bracket, rest = code.partition("]") if inside else ("", "", code)
        inside = inside and not bracket
        for row in filter(str.strip, rows.split(";")):
            label, *words = row.replace(",", " ").split() or [""]
            change, named = " ".join(words[1:]), opened.setdefault(f"contingency {label}", [])
            if (found := _BRANCH_OUT.fullmatch(change)) and 0 < int(found[2]) <= len(branches):
                named.append(branches[int(found[2]) - 1])
            elif found:
                cause = f"names branch {found[2]}, but the case has rows 1 to {len(branches)}"
                problems.append(Problem(file, cause, line))
            elif _UNIT_OUT.fullmatch(change):
                unused.append(line)
            else:
                cause = f"only outages are understood, not: {' '.join(row.split())}"
                problems.append(Problem(file, cause, line))
        if not re.fullmatch(r"\s*(function .*|define_constants|end|return)?[\s;]*", rest):
            problems.append(Problem(file, str(not_understood(Statement(line, rest.strip()))), line))
    if inside:
        problems.append(Problem(file, "has no closing ], so it may be cut short"))
    reader.problems.extend(problems)
    return _rows(reader, file, opened, unused, not problems)


def _rows(
    reader: Reader, file: str, opened: dict[str, list[str]], unused: list[int], sound: bool
) -> pd.DataFrame:
    if unused:
        reader.warn(file, f"changes to generation or load are not used: rows {name_a_few(unused)}.")
    if empty := [name for name, branches in opened.items() if not branches]:
        reader.warn(file, f"these open no branch and are left out: {name_a_few(empty)}.")
    if sound and not opened and not unused:
        reader.problems.append(Problem(file, "has no contingencies; write 'none' for that"))
    rows = [(name, branch) for name in opened for branch in dict.fromkeys(opened[name])]
    return pd.DataFrame(rows, columns=["contingency", "branch"])
