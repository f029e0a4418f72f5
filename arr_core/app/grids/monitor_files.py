"""A PSS/E `.mon` file: which branches have limits, and which interfaces there are."""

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
    Statements,
    not_understood,
)
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem


@dataclass(frozen=True)
class Monitored:
    """`definitions` has each interface's limit and the statements that list its branches."""

    branches: set[str]
    definitions: dict[str, tuple[float, list[Statement]]]

    def interfaces(self, equipment: Equipment) -> pd.DataFrame:
        """Worked out late, so that a tie which the study's changes add is counted too."""
        rows = []
        for name, (limit, statements) in self.definitions.items():
            signs = {b: sign for s in statements for b, sign in _listed(s, equipment).items()}
            rows += [(name, branch, sign, limit, limit) for branch, sign in signs.items() if sign]
        return pd.DataFrame(rows, columns=INTERFACES.names)

    def limit(self, branches: pd.DataFrame) -> pd.DataFrame:
        """The branches, with ratings only on those that are monitored."""
        ratings = branches[["normal_mw", "emergency_mw"]]
        return branches.assign(**ratings.where(branches["branch"].isin(self.branches), axis=0))


def read_mon(reader: Reader, file: str, equipment: Equipment) -> Monitored:
    statements = Statements(reader, file)
    branches: set[str] = set()
    in_regions: set[str] = set()
    skipped: set[str] = set()
    definitions: dict[str, tuple[float, list[Statement]]] = {}
    voltages: list[int] = []
    member_count = 0

    def monitor(statement: Statement) -> None:
        (branches if statement.listed_branch() else in_regions).update(
            _listed(statement, equipment)
        )

    def member(statement: Statement, members: list[Statement]) -> None:
        nonlocal member_count
        found = _listed(statement, equipment)
        members += [statement] if found else []
        if (member_count := member_count + len(found)) > limits.MOST_ROWS:
            cause = (
                f"its interfaces have more than {limits.MOST_ROWS:,} branches, which is the limit"
            )
            raise InputError(Problem(file, cause, statement.line))

    def entry(statement: Statement) -> None:
        interface = rf"(?:MONITOR )?INTERFACE {NAME}(?: RATING ([0-9]+\.?[0-9]*)(?: MW)?)?"
        if statement.match("(?:SINGLE|DOUBLE) .+"):
            raise ValueError(
                f"this makes contingencies, so it belongs in a .con file: {statement.text}"
            )
        if statement.match("MONITOR VOLTAGE .+"):
            voltages.append(statement.line)
        elif statement.match("MONITOR ALL (?:BRANCHES|LINES)"):
            in_regions.update(equipment.ends)
        elif found := statement.match(rf"MONITOR (?:BRANCHES|LINES) IN {REGION}"):
            for device in equipment.within(equipment.region(found[1], found[2])):
                in_regions.update(equipment.devices[device][0])
        elif statement.match("(?:MONITOR )?(?:BRANCHES|LINES)"):
            statements.block(monitor, statement)
        elif statement.match("SKIP(?: .+)?"):
            skipped.update(statements.skip(statement, equipment))
        elif found := statement.match(interface):
            members: list[Statement] = []
            statements.block(lambda inner: member(inner, members), statement)
            if (statements.sound and not members) or found[1] in definitions:
                raise ValueError(f"the interface '{found[1]}' needs a name of its own and a branch")
            definitions[found[1]] = float(found[2] or 0) or NO_NUMBER, members
        else:
            monitor(statement)

    statements.block(entry)
    branches |= in_regions - skipped
    if voltages:
        reader.warn(file, f"a DC model has no voltages to monitor: rows {name_a_few(voltages)}.")
    if statements.sound and not branches and not definitions:
        statements.refuse(None, "monitors no branch and no interface")
    if unmonitored := [name for name in equipment.ends if name not in branches]:
        reader.warn(
            file, f"these branches are not monitored, so have no limit: {name_a_few(unmonitored)}."
        )
    return Monitored(branches, definitions)


def _listed(statement: Statement, equipment: Equipment) -> dict[str, float]:
    """The branches, each with 1 if it points the way that the statement does."""
    if given := statement.listed_branch():
        names, start = equipment.find(*given), {equipment.bus(given[0])}
    elif found := statement.match(rf"(?:MONITOR )?TIES FROM {REGION}(?: TO {REGION})?"):
        start = equipment.region(found[1], found[2])
        ties = equipment.ties(start, equipment.region(*found[3:]) if found[3] else None)
        names = [name for device in ties for name in equipment.devices[device][0]]
    else:
        raise not_understood(statement)
    # A winding that meets the starting side at neither end counts for nothing.
    ends = {name: equipment.ends[name] for name in names}
    return {name: float((a in start) - (b in start)) for name, (a, b) in ends.items()}
