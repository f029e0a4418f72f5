"""Warnings about inputs that are allowed, but do not fit the study's other inputs."""

from collections.abc import Iterator, Mapping

import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.layout import line_of
from arr_core.app.files.tables import Table
from arr_core.engine.arrays import name_a_few
from arr_core.engine.periods import month_of
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.inputs.settings import STAGE_1, Auction
from arr_core.tcc.inputs.terms import SEASONS, term_name

# The file or key that each warning is about, and its text.
InputWarnings = Iterator[tuple[str, str]]


def input_warnings(inputs: Inputs, bids: Mapping[str, Table]) -> InputWarnings:
    """Yield every warning about the inputs. `bids` has each auction's table."""
    yield from _names_spelt_two_ways(inputs, bids)
    yield from _operating_study(inputs)
    has_releases = (
        not inputs.operating_study.empty or inputs.holdings["kind"].isin(RELEASED_KINDS).any()
    )
    for auction in inputs.settings.auctions:
        if auction.held_on and month_of(auction.held_on) > auction.term.start:
            text = f"'{auction.name}' is held after its TCCs begin, on {auction.held_on}."
            yield "held_on", f"{text} Check the date, which decides when its bids are posted."
        if has_releases and bids[auction.name].given:
            yield from _rounds_without_bids(auction, bids[auction.name])


def _names_spelt_two_ways(inputs: Inputs, bids: Mapping[str, Table]) -> InputWarnings:
    """Warn of a party that is spelt in two ways, since each spelling has its own holdings."""
    spellings = {
        squash(name): name for name in (*inputs.participants["participant"], *inputs.owners)
    }
    name_columns = [
        (inputs.files["holdings"], inputs.holdings["holder"]),
        (inputs.files["trades"], inputs.trades["buyer"]),
    ]
    for table in bids.values():
        name_columns.append((table.file, table.rows["bidder"]))

    for file, names in name_columns:
        earlier_spellings = dict(spellings)
        for name in names.unique():
            spellings.setdefault(squash(name), name)
            earlier = earlier_spellings.get(squash(name), name)
            if earlier != name:
                text = f"'{name}' counts as another party than '{earlier}' of an earlier table."
                yield file, f"{text} If they are one party, spell them alike."


def _operating_study(inputs: Inputs) -> InputWarnings:
    """Warn of a row that lacks its other season, is far over its limit, or runs backwards."""
    study = inputs.operating_study
    if study.empty:
        return
    file = inputs.files["operating_study"]
    network = inputs.network
    members = network.interfaces.merge(network.branches[["branch", "from_bus", "to_bus"]])
    crossings = _zone_crossings(members, network.buses)
    limits_mw = members.groupby("interface")["limit_mw"].first().to_dict()
    seasons = {name: set(rows) for name, rows in study.groupby("interface")["season"]}
    some_have_both_seasons = any(len(own) > 1 for own in seasons.values())

    for row in study.itertuples():
        where = f"{row.interface} (row {line_of(row.Index)})"
        missing = set(SEASONS) - seasons[row.interface]
        if missing and some_have_both_seasons:
            text = f"{where} has no {name_a_few(missing)} row"
            yield file, f"{text}, so it gives no Residual TCCs in that season (section 5.0)."

        limit_mw = limits_mw[row.interface]
        if limit_mw > 0 and row.flow_mw > 3 * limit_mw:
            text = f"{where} carries {row.flow_mw:,.0f} MW, against a limit of {limit_mw:,.0f} MW."
            yield file, f"{text} Check its flow_mw."

        runs_forward = (row.interface, row.from_zone, row.to_zone) in crossings
        runs_backward = (row.interface, row.to_zone, row.from_zone) in crossings
        if runs_backward and not runs_forward:
            text = (
                f"{where} runs from {row.to_zone} to {row.from_zone}, so its Residual TCCs would "
                "be counterflow (section 5.0). Check its from_zone and to_zone."
            )
            yield file, text


def _zone_crossings(members: pd.DataFrame, buses: pd.DataFrame) -> set[tuple[str, str, str]]:
    """Return the interface, sending zone and receiving zone of each branch of an interface."""
    zone_of = dict(zip(buses["bus"], buses["zone"], strict=True))
    crossings = set()
    for member in members.itertuples():
        sending, receiving = zone_of[member.from_bus], zone_of[member.to_bus]
        if member.direction > 0:
            crossings.add((member.interface, sending, receiving))
        else:
            crossings.add((member.interface, receiving, sending))
    return crossings


def _rounds_without_bids(auction: Auction, table: Table) -> InputWarnings:
    """Warn of a Stage 1 round that would release ETCNL and Residual TCCs to no bids."""
    bids = table.rows
    for part in auction.parts:
        own_bids = bids if len(auction.parts) == 1 else bids[bids["end"] == part.end]
        rounds = set(STAGE_1[: len(part.round_shares)])
        without_bids = sorted(rounds - set(own_bids["round"]))
        # A sub-auction with no bid at all, beside others that have bids, is taken as intended.
        if without_bids and (bids.empty or len(without_bids) < len(rounds)):
            text = (
                f"'{auction.name}' has no bid for {term_name(part.term)} in round "
                f"{name_a_few(without_bids)}, so ETCNL and Residual TCCs earn nothing there "
                "(section 9.1)."
            )
            yield table.file, text
