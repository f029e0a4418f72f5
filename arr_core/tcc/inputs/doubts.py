"""Inputs that are allowed, but do not fit the others."""

from collections.abc import Iterator, Mapping

from arr_core.app.files.cell_values import squash
from arr_core.app.files.layout import line_of
from arr_core.app.files.tables import Table
from arr_core.engine.arrays import name_a_few
from arr_core.engine.periods import month_of
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.inputs.settings import STAGE_1
from arr_core.tcc.inputs.terms import SEASONS, term_name

# The file or table that is in doubt, and why.
Doubts = Iterator[tuple[str, str]]


def doubts(inputs: Inputs, bids: Mapping[str, Table]) -> Doubts:
    """`bids` has each auction's table."""
    yield from _names(inputs, bids)
    yield from _operating_study(inputs)
    yield from _auctions(inputs, bids)


def _names(inputs: Inputs, bids: Mapping[str, Table]) -> Doubts:
    """A party that is spelt in two ways has two ledgers, and the second is no owner."""
    known = {squash(name): name for name in (*inputs.participants["participant"], *inputs.owners)}
    named = [
        (inputs.files["holdings"], inputs.holdings["holder"]),
        (inputs.files["trades"], inputs.trades["buyer"]),
        *((table.file, table.rows["bidder"]) for table in bids.values()),
    ]
    for file, names in named:
        earlier = dict(known)
        for name in names.unique():
            known.setdefault(squash(name), name)
            if (other := earlier.get(squash(name), name)) != name:
                yield file, f"'{name}' counts as another party than '{other}' of an earlier table."


def _operating_study(inputs: Inputs) -> Doubts:
    file = inputs.files["operating_study"]
    study, network = inputs.operating_study, inputs.network
    if study.empty:
        return
    seasons = study.groupby("interface")["season"].agg(set).to_dict()
    zone = dict(zip(network.buses["bus"], network.buses["zone"], strict=True))
    members = network.interfaces.merge(network.branches[["branch", "from_bus", "to_bus"]])
    crossings = {
        (m.interface, *(zone[m.from_bus], zone[m.to_bus])[:: 1 if m.direction > 0 else -1])
        for m in members.itertuples()
    }
    limit_mw = members.groupby("interface")["limit_mw"].first().to_dict()
    for row in study.itertuples():
        about = f"{row.interface} (row {line_of(row.Index)})"
        lacking = set(SEASONS) - seasons[row.interface]
        if lacking and any(len(own) > 1 for own in seasons.values()):
            yield file, f"{about} has no {name_a_few(lacking)} row, so no Residual TCCs then (5.0)."
        if row.flow_mw > 3 * limit_mw[row.interface] > 0:
            limit = f"{limit_mw[row.interface]:,.0f} MW"
            yield file, f"{about} carries {row.flow_mw:,.0f} MW, against a limit of {limit}."
        forward = (row.interface, row.from_zone, row.to_zone) in crossings
        if (row.interface, row.to_zone, row.from_zone) in crossings and not forward:
            runs = f"runs from {row.to_zone} to {row.from_zone}"
            yield file, f"{about} {runs}, so its Residual TCCs would be counterflow (5.0)."


def _auctions(inputs: Inputs, tables: Mapping[str, Table]) -> Doubts:
    releases = len(inputs.operating_study) or inputs.holdings["kind"].isin(RELEASED_KINDS).any()
    for auction in inputs.settings.auctions:
        if auction.held_on and month_of(auction.held_on) > auction.term.start:
            yield "held_on", f"'{auction.name}' is held after its TCCs begin, on {auction.held_on}."
        bids = inputs.bids[auction.name]
        for part in auction.parts if releases and tables[auction.name].given else ():
            own = bids["round"][(bids["end"] == part.end) | (len(auction.parts) == 1)]
            rounds = set(STAGE_1[: len(part.round_shares)])
            if (idle := sorted(rounds - set(own))) and (bids.empty or len(idle) < len(rounds)):
                lack = f"has no bid for {term_name(part.term)} in round {name_a_few(idle)}"
                so = "so ETCNL and Residual TCCs earn nothing there (9.1)"
                yield tables[auction.name].file, f"'{auction.name}' {lack}, {so}."
