"""Each node of a portfolio's tables, awards and runs under its one name."""

from dataclasses import replace

import pandas as pd

from arr_core.app.files.tables import Reader, Table
from arr_core.app.published.nodal_prices import REFERENCE
from arr_core.app.published.nodes import Nodes, ids_for_names, zone_nodes
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.portfolio.inputs.awards import Awards
from arr_core.portfolio.inputs.day_ahead import DayAhead


def find_nodes(
    iso: str, prices: DayAhead, awarded: set[tuple[str, str]], renamed: Table, averages: Table
) -> Nodes:
    """A table of averages may be the only file that knows a node, or that a name is a zone's."""
    names = dict(renamed.rows[["location", "node"]].to_numpy())
    if averages.rows.empty:
        return Nodes(iso, prices.nodes, awarded, names)
    ids = {number for number, _ in (*prices.nodes, *awarded)}
    known = awarded | {zone for zone in zone_nodes(iso) if zone[0] not in ids}
    nodes = Nodes(iso, prices.nodes, known, names)
    others = {nodes.candidates(text)[0] for text in averages.rows["node"].unique()} - set(nodes.ids)
    respelt = ids_for_names(iso, [[(name, name)] for name in sorted(others)])
    return Nodes(iso, prices.nodes, known | {(n, n) for n in others if n not in respelt}, names)


def warn_of_unknown(reader: Reader, used: list[str], nodes: Nodes) -> None:
    if unknown := [name for name in used if name not in nodes.ids]:
        hinted = [f"'{name}'{did_you_mean(name, nodes.ids)}" for name in unknown[:10]]
        reader.warnings.append(
            f"No file knows these nodes: {name_a_few(hinted + unknown[10:], 10)}."
        )


def by_name(reader: Reader, source: Awards, nodes: Nodes) -> Awards:
    names = {number: nodes.of_id(number) for number, _ in source.nodes} | {REFERENCE: REFERENCE}

    ends = {*source.rights["source"], *source.rights["sink"]}.difference(names)
    if numbers := sorted(filter(nodes.is_id, ends)):
        matches = name_a_few(f"{number} as {nodes.of_id(number)}" for number in numbers)
        reader.warnings.append(
            f"A run's buses are read as the ISO's ids: {matches}. If its network numbers them "
            "otherwise, give a nodes table."
        )

    def renamed(rows: pd.DataFrame) -> pd.DataFrame:
        for text in {*rows["source"], *rows["sink"]}.difference(names):
            names[text], *others = nodes.candidates(text)
            if others:
                raise InputError(Problem(source.file, _ambiguous(text, nodes)))
        return rows.assign(source=rows["source"].map(names), sink=rows["sink"].map(names))

    return replace(source, rights=renamed(source.rights), quotes=renamed(source.quotes))


def named(table: Table, column: str, nodes: Nodes) -> pd.Series:
    found = {text: nodes.candidates(text) for text in table.rows[column].unique()}
    several = table.rows[column].isin([text for text, names in found.items() if names[1:]])
    table.refuse(several, column, lambda row: _ambiguous(getattr(row, column), nodes))
    return table.rows[column].map({text: names[0] for text, names in found.items()}).astype(object)


def _ambiguous(text: str, nodes: Nodes) -> str:
    return f"'{text}' could be {' or '.join(nodes.candidates(text))}; give its id"
