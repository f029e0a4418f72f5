"""A PSS/E `.mon` file: which branches have limits, and which interfaces there are."""

from dataclasses import dataclass

import pandas as pd

from arr_core.arrays import some
from arr_core.study.network_tables import INTERFACES
from arr_core.study.schema import NO_NUMBER
from arr_core.study.statements import (
    BRANCH,
    NAME,
    REGION,
    Equipment,
    Statement,
    Statements,
    not_understood,
)
from arr_core.study.tables import Reader


@dataclass(frozen=True)
class Monitored:
    branches: set[str]
    interfaces: pd.DataFrame

    def limit(self, branches: pd.DataFrame) -> pd.DataFrame:
        """The branches, with ratings only on those that are monitored."""
        ratings = branches[["normal_mw", "emergency_mw"]]
        return branches.assign(**ratings.where(branches["branch"].isin(self.branches), axis=0))


def read_mon(reader: Reader, file: str, equipment: Equipment) -> Monitored:
    statements = Statements(reader, file)
    branches: set[str] = set()
    interfaces: list[tuple[str, str, float, float, float]] = []
    voltages: list[int] = []

    def listed(statement: Statement) -> dict[str, float]:
        """The branches, each with 1 if it points the way that the statement does."""
        if found := statement.match(rf"(?:MONITOR )?(?:BRANCH|LINE) {BRANCH}") or statement.match(
            rf"([0-9]+) ([0-9]+)(?: ([0-9]+)(?= ))?(?: {NAME})?"
        ):
            names, start = equipment.find(*found[1:]), {equipment.bus(found[1])}
        elif found := statement.match(rf"(?:MONITOR )?TIES FROM {REGION}(?: TO {REGION})?"):
            start = equipment.region(found[1], found[2])
            ties = equipment.ties(start, equipment.region(*found[3:]) if found[3] else None)
            names = [name for device in ties for name in equipment.devices[device][0]]
        else:
            raise not_understood(statement)
        # A winding that meets the starting side at neither end counts for nothing.
        ends = {name: equipment.ends[name] for name in names}
        return {name: float((a in start) - (b in start)) for name, (a, b) in ends.items()}

    def entry(statement: Statement) -> None:
        interface = rf"(?:MONITOR )?INTERFACE {NAME}(?: RATING ([0-9]+\.?[0-9]*)(?: MW)?)?"
        if statement.match("MONITOR VOLTAGE .+"):
            voltages.append(statement.line)
        elif statement.match("MONITOR ALL (?:BRANCHES|LINES)"):
            branches.update(equipment.ends)
        elif found := statement.match(rf"MONITOR (?:BRANCHES|LINES) IN {REGION}"):
            for device in equipment.within(equipment.region(found[1], found[2])):
                branches.update(equipment.devices[device][0])
        elif statement.match("(?:MONITOR )?(?:BRANCHES|LINES)"):
            statements.block(lambda inner: branches.update(listed(inner)), statement)
        elif found := statement.match(interface):
            members: dict[str, float] = {}
            statements.block(lambda inner: members.update(listed(inner)), statement)
            name, limit = found[1], float(found[2] or 0) or NO_NUMBER
            if not members or any(row[0] == name for row in interfaces):
                raise ValueError(f"the interface '{name}' needs a name of its own and a branch")
            interfaces.extend((name, b, sign, limit, limit) for b, sign in members.items() if sign)
        else:
            branches.update(listed(statement))

    statements.block(entry)
    if voltages:
        reader.warn(file, f"a DC model has no voltages to monitor: rows {some(voltages)}.")
    if statements.sound and not branches and not interfaces:
        statements.refuse(None, "monitors no branch and no interface")
    if unmonitored := [name for name in equipment.ends if name not in branches]:
        reader.warn(
            file, f"these branches are not monitored, so have no limit: {some(unmonitored)}."
        )
    return Monitored(branches, pd.DataFrame(interfaces, columns=INTERFACES.names))
