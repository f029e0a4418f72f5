"""Reads a TCC study's tables and checks them against one another."""

from dataclasses import replace
from functools import cache
from math import fsum, isclose

import numpy as np
import pandas as pd

from arr_core.app.files.schema import Schema
from arr_core.app.files.tables import Reader, Table
from arr_core.app.grids.network import check_paths, read_network, refuse_between_islands
from arr_core.engine.arrays import sort_by_name, stack
from arr_core.engine.errors import Problem
from arr_core.engine.periods import covering, overlapping
from arr_core.tcc.inputs import schemas
from arr_core.tcc.inputs.auction_forms import LONGEST_TERM_MONTHS, check_auctions, checked_orders
from arr_core.tcc.inputs.doubts import doubts
from arr_core.tcc.inputs.model import SHORTFALL_MW, Inputs
from arr_core.tcc.inputs.settings import Auction, TccSettings
from arr_core.tcc.inputs.terms import by_period

# The DC model has no losses, so a dispatch may miss its balance only by rounding.
_IMBALANCE_MW = 0.5


def read_inputs(reader: Reader, settings: TccSettings) -> Inputs:
    tables = {s.name: reader.table(getattr(settings.tables, s.name), s) for s in schemas.TABLES}
    given = read_network(reader, settings.network)
    sound = check_auctions(reader, settings)
    bids, offers = (
        _orders(reader, settings, sound, schema, given.locations)
        for schema in (schemas.BIDS, schemas.OFFERS)
    )
    inputs = Inputs(
        settings,
        given.network,
        {name: table.rows for name, table in bids.items()},
        {name: _named_offers(table) for name, table in offers.items()},
        **{name: table.rows for name, table in tables.items()},
        generators=given.generators,
        files={name: table.file for name, table in tables.items()},
        offer_files={name: table.file for name, table in offers.items()},
    )
    for name in ("holdings", "trades"):
        check_paths(tables[name], given.locations)
    for name in ("operating_dispatch", "lbmp_history"):
        tables[name].known("location", given.locations, "location")
    for name in ("operating_study", "mw_miles", "flow_history"):
        tables[name].known("interface", set(given.network.interfaces["interface"]), "interface")
    holdings = tables["holdings"]
    never = holdings.rows["kind"].isin(["residual", "purchased"])
    cause = "only grandfathered holdings and ETCNL are subject to reduction (section 3.0)"
    holdings.refuse(holdings.rows["reducible"] & never, "reducible", cause)
    _check_trades(inputs, tables["trades"])
    _check_participants(inputs, tables, bids)
    _check_owners(inputs, tables)
    if not reader.problems:
        _check_horizon(reader, inputs)
    if not reader.problems:
        _check_islands(inputs, tables, bids)
        if not reader.what_if:
            _check_offers(inputs, offers)
        for file, doubt in doubts(inputs, bids):
            reader.warn(file, doubt)
    return inputs


def _orders(
    reader: Reader, settings: TccSettings, sound: list[Auction], schema: Schema, names: pd.Index
) -> dict[str, Table]:
    """Each sound auction's own rows of its bids or offers."""
    given = reader.auction_tables(
        schema, {a.name: getattr(a, schema.name) for a in settings.auctions}
    )
    for table in given.values():
        check_paths(table, names)
    selling = schema is schemas.OFFERS
    return {
        a.name: replace(given[a.name], rows=checked_orders(given[a.name], a, selling))
        for a in sound
    }


def _named_offers(table: Table) -> pd.DataFrame:
    """In an order that the file's cannot change, those that name a holding first."""
    rows = table.rows
    repeated = (rows["offer"] != "") & rows["offer"].duplicated()
    table.refuse(repeated, "offer", lambda row: f"duplicate offer '{row.offer}'")
    rows = sort_by_name(rows, *rows.columns)
    names = [name or f"offer {number}" for number, name in enumerate(rows["offer"], 1)]
    rows = rows.assign(offer=np.array(names, dtype=object))
    return rows.take(np.argsort(rows["holding"].to_numpy() == "", kind="stable"))


def _check_trades(inputs: Inputs, table: Table) -> None:
    rows, settings = table.rows, inputs.settings
    table.known("after", list(inputs.auctions), "auction")
    table.refuse(rows["buyer"] == rows["seller"], "buyer", "the buyer is the seller")
    direct = rows["type"] == "direct_sale"
    if any(auction.type == "transitional" for auction in settings.auctions):
        cause = "there is no Direct Sale before the Transitional Auction (sections 7.0 and 8.2)"
        table.refuse(direct & (rows["after"] == ""), "after", cause)
        cause = "the Secondary Market opens after an auction (section 6.0)"
        table.refuse(~direct & (rows["after"] == ""), "after", cause)
    first = settings.first_initial_month
    when = f"{first}, when the Initial Auction's TCCs become valid"
    early = direct & (rows["start"] != "") & (rows["start"] < first)
    table.refuse(early, "start", f"a Direct Sale is not valid before {when} (section 7.0)")
    no_owner = direct & ~rows["seller"].isin(inputs.owners) & bool(inputs.owners)
    why = "is not a Transmission Owner, so it can trade only in the Secondary Market (section 7.0)"
    table.refuse(no_owner, "seller", lambda row: f"'{row.seller}' {why}")


def _check_participants(inputs: Inputs, tables: dict[str, Table], bids: dict[str, Table]) -> None:
    table = tables["participants"]
    table.known("auction", list(inputs.auctions), "auction")
    if table.given and table.readable:
        for name, own in bids.items():
            own.known("bidder", inputs.standing(name), "participant")
        tables["trades"].known("buyer", set(table.rows["participant"]), "participant")


def _check_owners(inputs: Inputs, tables: dict[str, Table]) -> None:
    study, dispatch = tables["operating_study"], tables["operating_dispatch"]
    rows = study.rows
    for column in ("from_zone", "to_zone"):
        study.known(column, set(inputs.network.buses["zone"]), "Load Zone")
    study.refuse(rows["from_zone"] == rows["to_zone"], "to_zone", "must differ from from_zone")
    if tables["mw_miles"].readable:
        cause = "no owner has MW-miles on this interface, so it cannot be shared (section 5.0)"
        study.refuse(~rows["interface"].isin(inputs.mw_miles["interface"]), "interface", cause)
    if dispatch.readable:
        unknown = rows["flow_mw"].isna() & ~rows["season"].isin(dispatch.rows["season"])
        study.refuse(unknown, "flow_mw", "give a flow, or the season's dispatch (section 5.0)")
    for season, part in dispatch.rows.groupby("season"):
        made, used = part["generation_mw"].sum(), part["load_mw"].sum()
        if abs(made - used) > _IMBALANCE_MW:
            cause = f"{season} generation is {made:,.1f} MW and load {used:,.1f} MW, not equal"
            dispatch.refuse(dispatch.rows.index == part.index.max(), "generation_mw", cause)
    shares = tables["owner_shares"]
    total = fsum(shares.rows["share"].fillna(0))
    if not isclose(total, 1, abs_tol=1e-6):
        cause = f"the shares add to {total:.7g}, and must add to 1 (section 9.2)"
        shares.refuse(shares.rows.index == shares.rows.index.max(), "share", cause)


def _check_horizon(reader: Reader, inputs: Inputs) -> None:
    months = [inputs.month, *inputs.trades["start"], *inputs.trades["end"]]
    months += [m for a in inputs.settings.auctions for m in (a.term.start, a.term.end)]
    first, last = min(months), max(months)
    if 12 * (int(last[:4]) - int(first[:4])) > 2 * LONGEST_TERM_MONTHS:
        cause = f"the month, auctions and trades run from {first} to {last}, which is too long"
        reader.refuse(("month",), cause)


def _check_islands(inputs: Inputs, tables: dict[str, Table], bids: dict[str, Table]) -> None:
    """Refuses a path between islands of the network as given. The rules leave out, with a warning,
    what only an outage cuts off."""
    during = inputs.network.during
    study = tables["operating_study"]
    zone_paths = study.rows.rename(columns={"from_zone": "source", "to_zone": "sink"})
    for period in by_period(inputs.horizon):
        held, network = overlapping(inputs.holdings, period), during(period)
        refuse_between_islands(tables["holdings"], held, network, period.start)
        split = network.between_given_islands(zone_paths, period.start)
        study.refuse(split, "to_zone", "the two zones are not in one island")
    for name, table in bids.items():
        for period in by_period(inputs.auctions[name].term):
            own = overlapping(table.rows, period)
            refuse_between_islands(table, own, during(period), period.start)


def _check_offers(inputs: Inputs, offers: dict[str, Table]) -> None:
    """Refuses what the holder could not have even if it won every bid. The ledger has the last
    word, once the earlier rounds are cleared."""
    holdings, path = inputs.holdings, ["holder", "source", "sink"]
    sellable = holdings[holdings["kind"] != "grandfathered_right"]
    parts = [
        sellable.assign(mw=np.fmax(sellable["mw"], sellable["winter_mw"])),
        inputs.trades.rename(columns={"buyer": "holder"}),
        stack(inputs.bids.values()).rename(columns={"bidder": "holder"}),
    ]
    could = stack(parts, [*path, "start", "end", "mw"])

    @cache
    def most_mw(month: str) -> dict[tuple[str, ...], float]:
        return covering(could, month).groupby(path)["mw"].sum().to_dict()

    allocated = inputs.owners if len(inputs.operating_study) else []
    for table in offers.values():
        for offer in table.rows.itertuples():
            if not offer.up_to and offer.holder not in allocated:
                most = most_mw(offer.start).get((offer.holder, offer.source, offer.sink), 0.0)
                if offer.mw > most + SHORTFALL_MW:
                    cause = inputs.not_held(offer.holder, offer, f"at most {most:g}", "9.1")
                    table.problems.append(Problem(table.file, cause, offer.Index, "mw"))
