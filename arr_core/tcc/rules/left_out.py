"""Warnings of what an outage cuts off from the network, in MW."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, name_a_few
from arr_core.engine.periods import Term, overlapping
from arr_core.engine.rows import Rows
from arr_core.tcc.inputs.model import Inputs, Model
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.inputs.terms import CLASSES, in_force, season, term_name


def of_buses(inputs: Inputs, terms: list[Term]) -> Iterator[str]:
    """9.7: the buses that are cut off at some time in the terms, with their generation and load."""
    months: dict[tuple[str, ...], set[str]] = defaultdict(set)
    most_mw: dict[tuple[str, ...], Floats] = defaultdict(lambda: np.zeros(2))
    for period, stretch, model in (time for term in terms for time in inputs.times(term)):
        stranded = model.network.stranded
        if stranded.any():
            buses = tuple(model.network.buses["bus"][stranded])
            by_bus = _generation_mw(inputs, model, period), model.network.load_mw(period.start)
            months[buses].update(stretch.months)
            most_mw[buses] = np.maximum(most_mw[buses], np.array(by_bus) @ stranded)
    for buses, (generation_mw, load_mw) in most_mw.items():
        first, last = min(months[buses]), max(months[buses])
        when = term_name(Term(first, last))
        if len(months[buses]) < len(Term(first, last).months):
            when = f"parts of {when}"
        generation = f"{generation_mw:,.1f} MW of generation and " if generation_mw else ""
        yield (
            f"In {when} an outage cuts off {name_a_few(buses)}, with {generation}{load_mw:,.1f} MW of "
            "load. While it lasts, no Power Flow carries rights that begin or end there "
            "(section 9.7)."
        )


def _generation_mw(inputs: Inputs, model: Model, period: Term) -> Floats:
    """By bus: the operating study's dispatch, or else the capacity of a grid file's generators."""
    rows = inputs.operating_dispatch[inputs.operating_dispatch["season"] == season(period.start)]
    if len(rows) or inputs.generators is None:
        return model.locations.spread(rows["location"], rows["generation_mw"])
    capacity_mw = inputs.generators[f"{season(period.start)}_mw"].fillna(0)
    return model.locations.spread(inputs.generators["location"], capacity_mw)


def of_opening_rights(inputs: Inputs, held: pd.DataFrame) -> Iterator[str]:
    """3.0, 5.0: the rights that neither the reduction nor the test of Residual TCCs can carry."""
    rights = _stranded_rights(inputs, inputs.horizon, Rows.of(held))
    if rights:
        yield (
            f"An outage cuts off {rights}. While it lasts they load no limit, and are neither "
            "reduced nor cut (sections 3.0 and 5.0)."
        )


def of_an_auction(
    inputs: Inputs, auction: Auction, held: Rows, bids: Rows, offers: Rows
) -> Iterator[str]:
    """9.7: the rights, bids and offers that an outage cuts off during an auction's term."""
    parts = [_stranded_rights(inputs, auction.term, held)]
    for orders, what in ((bids, "bid"), (offers, "offer")):
        stranded = orders[_ever_stranded(inputs, auction.term, orders)]
        if len(stranded):
            count = f"1 {what}" if len(stranded) == 1 else f"{len(stranded):,} {what}s"
            parts.append(f"{stranded['mw'].sum():,.1f} MW in {count}")
    if any(parts):
        yield (
            f"{auction.name}: an outage cuts these off, so they are left out of the Power "
            f"Flow: {'; '.join(filter(None, parts))}."
        )


def _ever_stranded(inputs: Inputs, term: Term, rows: Rows) -> Bools:
    stranded = np.zeros(len(rows), dtype=bool)
    for _, stretch, model in inputs.times(term):
        if model.network.grid().island_count > 1:
            valid = (rows["start"] <= stretch.end) & (rows["end"] >= stretch.start)
            stranded |= valid & model.stranded(rows)
    return stranded


def _stranded_rights(inputs: Inputs, term: Term, held: Rows) -> str:
    """The most MW of rights that are cut off at one time, and the names of all that ever are."""
    held = overlapping(held, term)
    held = held[_ever_stranded(inputs, term, held)]
    most_mw = 0.0
    for _, stretch, model in inputs.times(term, held) if len(held) else ():
        for hours in CLASSES:
            cut_off = in_force(held, stretch.start, hours) & model.stranded(held)
            most_mw = max(most_mw, held["mw"][cut_off].sum())
    if round(most_mw, 6) <= 0:
        return ""
    return f"{most_mw:,.1f} MW of rights ({name_a_few(pd.unique(held['holding']), 4)})"
