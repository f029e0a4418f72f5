"""Put each node of a portfolio's tables, awards and runs under its one name."""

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
    """Return every node that the price files, the award files or the averages know."""
    other_names = dict(zip(renamed.rows["location"], renamed.rows["node"], strict=True))
    if averages.rows.empty:
        return Nodes(iso, prices.nodes, awarded, other_names)

    # The averages may be the only file that has a zone, or some other node.
    ids = {number for number, _ in (*prices.nodes, *awarded)}
    known = awarded | {(number, name) for number, name in zone_nodes(iso) if number not in ids}
    nodes = Nodes(iso, prices.nodes, known, other_names)
    averaged = {nodes.candidates(text)[0] for text in averages.rows["node"].unique()}
    new_names = sorted(averaged - set(nodes.ids))
    # Each name goes in as a file of its own, so that two spellings of it become one node.
    second_spellings = ids_for_names(iso, [[(name, name)] for name in new_names])
    known |= {(name, name) for name in new_names if name not in second_spellings}
    return Nodes(iso, prices.nodes, known, other_names)


def warn_of_unknown_nodes(reader: Reader, used: list[str], nodes: Nodes) -> None:
    """Warn of the nodes in use that no file knows, with the nearest name that one does."""
    unknown = [name for name in used if name not in nodes.ids]
    if unknown:
        hinted = [f"'{name}'{did_you_mean(name, nodes.ids)}" for name in unknown[:10]]
        names = name_a_few(hinted + unknown[10:], 10)
        reader.warnings.append(
            f"No file knows these nodes: {names}. Check their spelling, or give their ids."
        )


def with_node_names(reader: Reader, awards: Awards, nodes: Nodes) -> Awards:
    """Return the awards with each source and sink under its node's one name."""
    if awards.rights.empty and awards.quotes.empty:
        return awards
    names = {number: nodes.of_id(number) for number, _ in awards.nodes}
    names[REFERENCE] = REFERENCE

    run_locations = _ends(awards.rights).difference(names)
    numbers = sorted(text for text in run_locations if nodes.is_id(text))
    if numbers:
        matches = name_a_few(f"{number} as {nodes.of_id(number)}" for number in numbers)
        reader.warnings.append(
            f"A run's buses are read as the ISO's ids: {matches}. If its network numbers them "
            "otherwise, give a nodes table."
        )

    for text in sorted((run_locations | _ends(awards.quotes)).difference(names)):
        candidates = nodes.candidates(text)
        if len(candidates) > 1:
            raise InputError(Problem(awards.file, _ambiguous(text, nodes)))
        names[text] = candidates[0]

    def renamed(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(source=rows["source"].map(names), sink=rows["sink"].map(names))

    return replace(awards, rights=renamed(awards.rights), quotes=renamed(awards.quotes))


def _ends(paths: pd.DataFrame) -> set[str]:
    return {*paths["source"].unique(), *paths["sink"].unique()}


def node_names(table: Table, column: str, nodes: Nodes) -> pd.Series:
    """Return the node that each cell of a column means, and refuse any that could mean two."""
    candidates = {text: nodes.candidates(text) for text in table.rows[column].unique()}
    ambiguous = [text for text, names in candidates.items() if len(names) > 1]
    if ambiguous:
        is_ambiguous = table.rows[column].isin(ambiguous)
        table.refuse(is_ambiguous, column, lambda row: _ambiguous(getattr(row, column), nodes))
    names = {text: found[0] for text, found in candidates.items()}
    return table.rows[column].map(names).astype(object)


def _ambiguous(text: str, nodes: Nodes) -> str:
    return f"'{text}' could be {' or '.join(nodes.candidates(text))}; give its id"
