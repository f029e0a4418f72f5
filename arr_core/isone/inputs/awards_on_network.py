"""Award files beside a network model: the prices of its locations, and the rights held on it."""

from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.tables import Reader
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.periods import overlapping
from arr_core.engine.run_warnings import RunWarning
from arr_core.isone.inputs.iso_nodes import IsoNodes
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.prices import implied_prices

_RIGHT = ["holder_key", "source", "sink", "mw", "hours"]


def with_awards(
    reader: Reader, inputs: Inputs, locations: Collection[str], nodes: IsoNodes
) -> Inputs:
    """Return the inputs with the `prices` and `holdings` that the award files give."""
    places = model_nodes(inputs, locations, nodes)
    if places.empty:
        cause = (
            "the network has none of the nodes in these files. Put each node on its bus in "
            "network.locations, by ISO-NE's id or name"
        )
        reader.refuse(("results",), cause)
        return inputs
    numbered = places["location"][places["location"].isin(inputs.network.buses["bus"])]
    if inputs.network_keys.file and len(numbered):
        reader.warnings.append(
            f"These bus numbers are taken as ISO-NE's Location IDs: {name_a_few(numbered)}. "
            "If that is chance, put each of those nodes on its own bus in network.locations."
        )
    prices = dict(inputs.prices)
    for auction in inputs.needed:
        if not auction.awarded:
            continue
        implied, warnings = implied_prices(inputs, auction)
        reader.warnings += warnings
        priced = places.join(implied, on="node", how="inner")
        prices[auction.name] = priced[["location", "price", "group", "node"]]
    holdings = stack([inputs.holdings, _rights_held(reader, inputs, places)], list(inputs.holdings))
    return replace(inputs, prices=prices, holdings=holdings.astype({"mw": float}))


def model_nodes(inputs: Inputs, locations: Collection[str], nodes: IsoNodes) -> pd.DataFrame:
    """Return each `location` of the model that is a `node` of the files.

    A named node comes before a bus, whose number may be a Location ID by chance.
    """
    buses = set(inputs.network.buses["bus"])
    rows = []
    for location in locations:
        meant = nodes.meant_by("NEMA" if location == inputs.settings.nema else location)
        if len(meant) == 1 and meant[0] in nodes.names:
            rows.append((location, meant[0], location in buses))
    places = pd.DataFrame(rows, columns=["location", "node", "is_bus"])
    return places[places["is_bus"] == places.groupby("node")["is_bus"].transform("min")]


def _rights_held(reader: Reader, inputs: Inputs, places: pd.DataFrame) -> pd.DataFrame:
    """Return the files' awards that count as held in the later auctions with bids (III.7)."""
    terms = pd.DataFrame(
        [(auction.name, auction.start, auction.end) for auction in inputs.awarded],
        columns=["auction", "start", "end"],
    )
    awards = inputs.ftr_awards.merge(terms, on="auction")
    location = places.drop_duplicates("node").set_index("node")["location"]
    rights = awards.assign(
        holding="", source=awards["source"].map(location), sink=awards["sink"].map(location)
    )
    placed = rights["source"].notna() & rights["sink"].notna()
    standing = pd.Series(False, rights.index)
    for auction in inputs.needed:
        if not auction.bids:
            continue
        in_term = overlapping(awards[awards["hours"] == auction.hours], auction.term)
        standing[in_term.index] = True
        lost = in_term[~placed[in_term.index]]
        if len(lost):
            absent = sorted({*lost["source"], *lost["sink"]} - set(location.index))
            lost_mw = lost["mw"].abs().sum()
            warning = (
                f"{auction.name}: {lost_mw:,.1f} MW of earlier awards are not held, and their "
                f"capacity is sold again, since the network has no node {name_a_few(absent)} "
                "(III.7)."
            )
            reader.warnings.append(RunWarning(warning, mw=lost_mw))
    rights = rights[standing & placed]
    twice = _also_awarded(inputs.holdings, rights)
    if len(twice):
        reader.warn(
            inputs.file_of("holdings"),
            f"{twice['mw'].sum():,.1f} MW of {name_a_few(twice['holder'].unique())} are in the "
            "award files too, and so are held twice. List only the rights that the files lack.",
            mw=twice["mw"].sum(),
        )
    return rights


def _also_awarded(holdings: pd.DataFrame, rights: pd.DataFrame) -> pd.DataFrame:
    """Return the typed rights that match an award's holder, path, class and MW in some month."""
    typed = _with_holder_key(holdings)
    awarded = _with_holder_key(rights)
    pairs = typed.reset_index(names="line").merge(awarded, on=_RIGHT, suffixes=("", "_awarded"))
    overlap = (pairs["start"] <= pairs["end_awarded"]) & (pairs["start_awarded"] <= pairs["end"])
    return pairs[overlap].drop_duplicates("line")


def _with_holder_key(rights: pd.DataFrame) -> pd.DataFrame:
    """Return the rights with a `holder_key` that is the same however a name is spelt."""
    keys = [squash(name) for name in rights["holder"]]
    return rights.assign(holder_key=keys).astype({"holder_key": object, "mw": float})
