"""Which of a sheet's columns is which of a schema's."""

from arr_core.errors import InputError, Problem, near_match
from arr_core.study.cells import squash
from arr_core.study.schema import Column, Schema
from arr_core.study.sheets import Sheet


def longer_names(schema: Schema) -> dict[str, str]:
    """Squashed headings that can mean only one column, such as `Bid MW` in a table of bids."""
    thing = squash(schema.name.split("_")[-1]).removesuffix("s")
    names = {}
    for column in schema.columns:
        units = [unit for unit in ("$/MW", "$/kW-month") if unit in column.about]
        suffixes = ["name", "id"] if column.kind in ("text", "location") else units
        for prefix in ("", thing):
            for suffix in ("", *suffixes):
                names[squash(prefix + column.name + suffix)] = column.name
    return names


def match_headings(file: str, sheet: Sheet, schema: Schema) -> tuple[dict[str, int], list[str]]:
    """The position of each column that the sheet has, and the headings that are not used."""
    line, headings = sheet.headings
    positions: dict[str, int] = {}
    problems = []
    rest = {position: heading for position, heading in enumerate(headings) if heading}
    for names in ({squash(name): name for name in schema.names}, longer_names(schema)):
        settled = set(positions)
        for position, heading in list(rest.items()):
            if (name := names.get(squash(heading))) and name not in settled:
                del rest[position]
                if (first := positions.setdefault(name, position)) != position:
                    twice = squash(headings[first]) == squash(heading)
                    cause = f"this and '{headings[first]}' could both be {name}"
                    problems.append(
                        Problem(file, "appears twice" if twice else cause, line, heading)
                    )
    absent = {column.name: column for column in schema.columns if column.name not in positions}
    unused = []
    for position, heading in rest.items():
        # Ignoring a misnamed optional column would change the result without a word.
        meant = near_match(heading, absent, cutoff=0.75) or next(
            (name for name, column in absent.items() if _has_choices(sheet, position, column)), None
        )
        if meant:
            del absent[meant]
            problems.append(Problem(file, f"unknown column (did you mean {meant}?)", line, heading))
        else:
            unused.append(heading)
    missing = [name for name, column in absent.items() if column.expected]
    problems += [Problem(file, "this column is required", line, name) for name in missing]
    if problems:
        raise InputError(problems)
    return positions, unused


def _has_choices(sheet: Sheet, position: int, column: Column) -> bool:
    if not column.choices:
        return False
    texts = {row[position] for _, row in sheet.rows if position < len(row)} - {""}
    return bool(texts) and set(map(squash, texts)) <= set(map(squash, column.choices))
