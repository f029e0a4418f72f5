"""Warnings of what an outage cuts off from the network, in MW."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, name_a_few
from arr_core.engine.periods import Term
from arr_core.engine.rows import Rows
from arr_core.engine.run_warnings import RunWarning
from arr_core.tcc.inputs.model import Inputs, NetworkModel
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.inputs.terms import CLASSES, in_force, season, term_name


def cut_off_bus_warnings(inputs: Inputs) -> Iterator[RunWarning]:
    """Warn of each group of buses that is ever cut off, with its generation and load (9.7)."""
    months: dict[tuple[str, ...], set[str]] = defaultdict(set)
    generation_mw: dict[tuple[str, ...], float] = defaultdict(float)
    load_mw: dict[tuple[str, ...], float] = defaultdict(float)
    for term in inputs.modelled_terms:
        for period, stretch, model in inputs.times(term):
            stranded = model.network.stranded
            if not stranded.any():
                continue
            buses = tuple(model.network.buses["bus"][stranded])
            months[buses].update(stretch.months)
            cut_off_generation_mw = _generation_mw(inputs, model, period) @ stranded
            cut_off_load_mw = model.network.load_mw(period.start) @ stranded
            generation_mw[buses] = max(generation_mw[buses], float(cut_off_generation_mw))
            load_mw[buses] = max(load_mw[buses], float(cut_off_load_mw))

    for buses, own_months in months.items():
        span = Term(min(own_months), max(own_months))
        when = term_name(span)
        if len(own_months) < len(span.months):
            when = f"parts of {when}"
        lost = f"{load_mw[buses]:,.1f} MW of load"
        if generation_mw[buses]:
            lost = f"{generation_mw[buses]:,.1f} MW of generation and {lost}"
        yield RunWarning(
            f"In {when} an outage cuts off {name_a_few(buses)}, with {lost}. While it lasts, no "
            "Power Flow carries rights that begin or end there (section 9.7).",
            mw=max(generation_mw[buses], load_mw[buses]),
            start=span.start,
            end=span.end,
        )


def _generation_mw(inputs: Inputs, model: NetworkModel, period: Term) -> Floats:
    """Return the operating study's dispatch at each bus, or else the grid file's capacity."""
    own_season = season(period.start)
    dispatch = inputs.operating_dispatch[inputs.operating_dispatch["season"] == own_season]
    if len(dispatch) or inputs.generators is None:
        return model.locations.spread(dispatch["location"], dispatch["generation_mw"])
    capacity_mw = inputs.generators[f"{own_season}_mw"].fillna(0)
    return model.locations.spread(inputs.generators["location"], capacity_mw)


def cut_off_right_warnings(inputs: Inputs, held: pd.DataFrame) -> Iterator[RunWarning]:
    """Warn of rights that neither the reduction nor the Residual TCCs' test sees (3.0, 5.0)."""
    rights = _ever_stranded(inputs, inputs.horizon, Rows.of(held))
    mw_by_stretch = _stranded_mw(inputs, inputs.horizon, rights)
    if mw_by_stretch:
        most_mw = max(mw_by_stretch.values())
        yield RunWarning(
            f"An outage cuts off {_describe_rights(rights, most_mw)}. While it lasts they load no "
            "limit, and are neither reduced nor cut (sections 3.0 and 5.0).",
            mw=most_mw,
            start=min(stretch.start for stretch in mw_by_stretch),
            end=max(stretch.end for stretch in mw_by_stretch),
        )


def cut_off_order_warnings(
    inputs: Inputs, auction: Auction, *, held: Rows, bids: Rows, offers: Rows
) -> Iterator[RunWarning]:
    """Warn of the rights, bids and offers that an outage cuts off in an auction's term (9.7)."""
    term = auction.term
    rights = _ever_stranded(inputs, term, held)
    total_mw = max(_stranded_mw(inputs, term, rights).values(), default=0.0)
    parts = [_describe_rights(rights, total_mw)] if total_mw else []
    for orders, noun in ((bids, "bid"), (offers, "offer")):
        stranded = _ever_stranded(inputs, term, orders)
        if len(stranded):
            counted = f"1 {noun}" if len(stranded) == 1 else f"{len(stranded):,} {noun}s"
            parts.append(f"{stranded['mw'].sum():,.1f} MW in {counted}")
            total_mw += stranded["mw"].sum()
    if parts:
        yield RunWarning(
            f"{auction.name}: an outage cuts these off, so they are left out of the Power Flow: "
            f"{'; '.join(parts)}. Such rights stay with their holders, and such bids win nothing "
            "(section 9.7).",
            mw=total_mw,
            start=term.start,
            end=term.end,
        )


def _ever_stranded(inputs: Inputs, term: Term, rows: Rows) -> Rows:
    """Return the rows that an outage cuts off at some time in the term."""
    stranded: Bools = np.zeros(len(rows), dtype=bool)
    for _, stretch, model in inputs.times(term):
        if model.network.grid().island_count > 1:
            valid = (rows["start"] <= stretch.end) & (rows["end"] >= stretch.start)
            stranded |= valid & model.stranded(rows)
    return rows[stranded]


def _stranded_mw(inputs: Inputs, term: Term, rights: Rows) -> dict[Term, float]:
    """Return the MW of rights that are cut off, for each stretch in which there are any."""
    if not len(rights):
        return {}
    mw_by_stretch = {}
    for _, stretch, model in inputs.times(term, rights):
        stranded = rights[model.stranded(rights)]
        mw = max(
            stranded["mw"][in_force(stranded, stretch.start, hours)].sum() for hours in CLASSES
        )
        if round(mw, 6) > 0:
            mw_by_stretch[stretch] = mw
    return mw_by_stretch


def _describe_rights(rights: Rows, mw: float) -> str:
    return f"{mw:,.1f} MW of rights ({name_a_few(pd.unique(rights['holding']), 4)})"
