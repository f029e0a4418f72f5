"""Checks the text of a MATPOWER case for what powerio would misread without a word."""

import re

from arr_core.engine.errors import InputError, Problem

# This finds an assignment to the case, to one of its tables or to a part of one, and any `if`
# or loop.
_STATEMENT = re.compile(
    r"(?m)^[ \t]*(?:mpc(?:\.(?P<table>bus|gen|branch)\b)?[ \t]*(?P<part>\(.*?\))?[ \t]*=(?!=)"
    r"|(?P<control>if|for|while|switch)\b)"
)
_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$")
_TABLE = re.compile(r"(?s)mpc\.(bus|gen|branch)\s*=\s*\[(.*?)\]")
# For each table, the position of each code that powerio accepts NaN for, and what it makes of it.
_NAN_CODES = {
    "bus": {1: "type, so the bus counts as connected"},
    "gen": {7: "status, so the unit counts as in service"},
    "branch": {9: "shift, so it counts as a phase shifter", 10: "status, so it counts as open"},
}


def without_block_comments(text: str) -> str:
    """Return the code without block comments, which powerio would read as data.

    The other lines keep their numbers.
    """
    if "%{" not in text:
        return text
    return _BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)


def refuse_code(text: str, label: str, powerio_skipped_some: bool) -> None:
    """Refuse MATLAB code that changes the case.

    powerio follows plain unit conversions of whole columns, and no other code.
    """
    statements = list(_STATEMENT.finditer(text))
    has_control = any(statement["control"] for statement in statements)
    tables_named: set[str] = set()
    tables_defined: set[str] = set()
    for statement in statements:
        if statement["control"]:
            continue
        table = statement["table"]
        if not table:  # `mpc = ...` is harmless only before any table
            changes_the_case = bool(tables_named)
        elif statement["part"]:
            changes_the_case = powerio_skipped_some or has_control
            tables_named.add(table)
        else:
            changes_the_case = table in tables_defined
            tables_named.add(table)
            tables_defined.add(table)
        if changes_the_case:
            cause = "this code changes the case and is not run here; write it out with savecase"
            raise InputError(Problem(label, cause, text.count("\n", 0, statement.start()) + 1))


def nan_code_notes(text: str) -> list[str]:
    """Return a note for each status or type that is NaN, to say what powerio made of it."""
    if not re.search(r"nan\b(?<![a-z]nan)", text.lower()):
        return []
    notes = []
    for table, contents in _TABLE.findall(re.sub("%.*", "", text)):
        if "nan" not in contents.lower():
            continue
        rows = [row for row in re.split("[;\n]", contents.lower()) if row.strip()]
        for number, row in enumerate(rows, 1):
            cells = row.replace(",", " ").split()
            for position, outcome in _NAN_CODES[table].items():
                if position < len(cells) and cells[position] == "nan":
                    notes.append(f"row {number} of mpc.{table} has NaN for its {outcome}")
    return notes
