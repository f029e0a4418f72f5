"""Reads a TCC study's tables and checks them against one another."""

from dataclasses import replace
from functools import cache
from math import fsum, isclose

import numpy as np
import pandas as pd

from arr_core.app.files.key_types import File
from arr_core.app.files.schema import Schema
from arr_core.app.files.tables import Reader, Table
from arr_core.app.grids.network import check_paths, read_network, refuse_between_islands
from arr_core.engine.arrays import order_by_name
from arr_core.engine.errors import Problem
from arr_core.engine.periods import covering, overlapping
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs import schemas
from arr_core.tcc.inputs.auction_forms import LONGEST_TERM_MONTHS, check_auctions, checked_orders
from arr_core.tcc.inputs.input_warnings import input_warnings
from arr_core.tcc.inputs.model import SHORTFALL_MW, Inputs
from arr_core.tcc.inputs.settings import Auction, TccSettings
from arr_core.tcc.inputs.terms import by_period

# The DC model has no losses, so a dispatch may miss its balance only by rounding.
_IMBALANCE_MW = 0.5
# Tables by their own name or, for bids and offers, by their auction's.
Tables = dict[str, Table]


def read_inputs(reader: Reader, settings: TccSettings) -> Inputs:
    """Return the study's inputs. Every problem and warning is recorded in the reader."""
    table_files = dict(settings.tables)
    tables = {
        schema.name: reader.table(table_files[schema.name], schema) for schema in schemas.TABLES
    }
    grid = read_network(reader, settings.network)
    valid_auctions = check_auctions(reader, settings)
    bid_files = {auction.name: auction.bids for auction in settings.auctions}
    offer_files = {auction.name: auction.offers for auction in settings.auctions}
    bids = _read_orders(reader, schemas.BIDS, bid_files, valid_auctions, grid.locations)
    offers = _read_orders(reader, schemas.OFFERS, offer_files, valid_auctions, grid.locations)
    inputs = Inputs(
        settings=settings,
        network=grid.network,
        bids={name: table.rows for name, table in bids.items()},
        offers={name: _sorted_and_named(table) for name, table in offers.items()},
        holdings=tables["holdings"].rows,
        trades=tables["trades"].rows,
        participants=tables["participants"].rows,
        operating_study=tables["operating_study"].rows,
        operating_dispatch=tables["operating_dispatch"].rows,
        mw_miles=tables["mw_miles"].rows,
        owner_shares=tables["owner_shares"].rows,
        lbmp_history=tables["lbmp_history"].rows,
        flow_history=tables["flow_history"].rows,
        constraint_history=tables["constraint_history"].rows,
        generators=grid.generators,
        files={name: table.file for name, table in tables.items()},
        offer_files={name: table.file for name, table in offers.items()},
    )

    _check_network_names(inputs, tables, grid.locations)
    _check_holdings(tables["holdings"])
    _check_trades(inputs, tables["trades"])
    _check_participants(inputs, tables, bids)
    _check_operating_study(inputs, tables)
    _check_dispatch(tables["operating_dispatch"])
    _check_owner_shares(tables["owner_shares"])
    # The checks below rely on those above.
    if not reader.problems:
        _check_horizon(reader, inputs)
    if not reader.problems:
        _check_islands(inputs, tables, bids)
        if not reader.what_if:
            _check_offers_could_be_held(inputs, offers)
        for file, warning in input_warnings(inputs, bids):
            reader.warn(file, warning)
    return inputs


def _read_orders(
    reader: Reader,
    schema: Schema,
    files: dict[str, File | None],
    auctions: list[Auction],
    locations: pd.Index,
) -> Tables:
    """Return each auction's own bids, or its own offers, with their defaults filled in."""
    given = reader.auction_tables(schema, files)
    for table in given.values():
        check_paths(table, locations)
    checked = {}
    for auction in auctions:
        table = given[auction.name]
        rows = checked_orders(table, auction, selling=schema is schemas.OFFERS)
        checked[auction.name] = replace(table, rows=rows)
    return checked


def _sorted_and_named(offers: Table) -> pd.DataFrame:
    """Return the offers in an order that does not depend on the file's, each with a name.

    Those that name a holding come first.
    """
    rows = offers.rows
    if rows.empty:
        return rows
    given_names = rows["offer"].to_numpy()
    repeated = (given_names != "") & rows["offer"].duplicated().to_numpy()
    offers.refuse(repeated, "offer", lambda row: f"duplicate offer '{row.offer}'")
    order = order_by_name(*(column for _, column in rows.items()))
    names = [name or f"offer {number}" for number, name in enumerate(given_names[order], 1)]
    named_holdings_first = np.argsort(rows["holding"].to_numpy()[order] == "", kind="stable")
    rows = rows.take(order[named_holdings_first])
    rows["offer"] = np.array(names, dtype=object)[named_holdings_first]
    return rows


def _check_network_names(inputs: Inputs, tables: Tables, locations: pd.Index) -> None:
    for name in ("holdings", "trades"):
        check_paths(tables[name], locations)
    for name in ("operating_dispatch", "lbmp_history"):
        tables[name].known("location", locations, "location")
    interfaces = set(inputs.network.interfaces["interface"])
    for name in ("operating_study", "mw_miles", "flow_history"):
        tables[name].known("interface", interfaces, "interface")


def _check_holdings(holdings: Table) -> None:
    never_reduced = holdings.rows["kind"].isin(["residual", "purchased"])
    cause = "only grandfathered holdings and ETCNL are subject to reduction (section 3.0)"
    holdings.refuse(holdings.rows["reducible"] & never_reduced, "reducible", cause)


def _check_trades(inputs: Inputs, trades: Table) -> None:
    rows = trades.rows
    if rows.empty:
        return
    trades.known("after", list(inputs.auctions), "auction")
    trades.refuse(rows["buyer"] == rows["seller"], "buyer", "the buyer is the seller")

    direct = rows["type"] == "direct_sale"
    if any(auction.type == "transitional" for auction in inputs.settings.auctions):
        before_any_auction = rows["after"] == ""
        cause = "there is no Direct Sale before the Transitional Auction (sections 7.0 and 8.2)"
        trades.refuse(direct & before_any_auction, "after", cause)
        cause = "the Secondary Market opens after an auction (section 6.0)"
        trades.refuse(~direct & before_any_auction, "after", cause)

    first_month = inputs.settings.first_initial_month
    too_early = direct & (rows["start"] != "") & (rows["start"] < first_month)
    cause = (
        f"a Direct Sale is not valid before {first_month}, when the Initial Auction's TCCs become "
        "valid (section 7.0)"
    )
    trades.refuse(too_early, "start", cause)

    if inputs.owners:
        trades.refuse(
            direct & ~rows["seller"].isin(inputs.owners),
            "seller",
            lambda row: (
                f"'{row.seller}' is not a Transmission Owner, so it can trade only in the "
                "Secondary Market (section 7.0)"
            ),
        )


def _check_participants(inputs: Inputs, tables: Tables, bids: Tables) -> None:
    participants = tables["participants"]
    participants.known("auction", list(inputs.auctions), "auction")
    if participants.given and participants.readable:
        for auction, table in bids.items():
            table.known("bidder", inputs.standing(auction), "participant")
        tables["trades"].known("buyer", set(participants.rows["participant"]), "participant")


def _check_operating_study(inputs: Inputs, tables: Tables) -> None:
    study, dispatch = tables["operating_study"], tables["operating_dispatch"]
    rows = study.rows
    if rows.empty:
        return
    for column in ("from_zone", "to_zone"):
        study.known(column, set(inputs.network.buses["zone"]), "Load Zone")
    study.refuse(rows["from_zone"] == rows["to_zone"], "to_zone", "must differ from from_zone")
    if tables["mw_miles"].readable:
        cause = "no owner has MW-miles on this interface, so it cannot be shared (section 5.0)"
        study.refuse(~rows["interface"].isin(inputs.mw_miles["interface"]), "interface", cause)
    if dispatch.readable:
        no_flow = rows["flow_mw"].isna() & ~rows["season"].isin(dispatch.rows["season"])
        study.refuse(no_flow, "flow_mw", "give a flow, or the season's dispatch (section 5.0)")


def _check_dispatch(dispatch: Table) -> None:
    if dispatch.rows.empty:
        return
    for season, rows in dispatch.rows.groupby("season"):
        generation_mw, load_mw = rows["generation_mw"].sum(), rows["load_mw"].sum()
        if abs(generation_mw - load_mw) > _IMBALANCE_MW:
            cause = (
                f"{season} generation is {generation_mw:,.1f} MW and load {load_mw:,.1f} MW, "
                "not equal"
            )
            last_row = dispatch.rows.index == rows.index.max()
            dispatch.refuse(last_row, "generation_mw", cause)


def _check_owner_shares(shares: Table) -> None:
    if shares.rows.empty:
        return
    total = fsum(shares.rows["share"].fillna(0))
    if not isclose(total, 1, abs_tol=1e-6):
        cause = f"the shares add to {total:.7g}, and must add to 1 (section 9.2)"
        last_row = shares.rows.index == shares.rows.index.max()
        shares.refuse(last_row, "share", cause)


def _check_horizon(reader: Reader, inputs: Inputs) -> None:
    months = [inputs.month, *inputs.trades["start"], *inputs.trades["end"]]
    for auction in inputs.settings.auctions:
        months += [auction.term.start, auction.term.end]
    first, last = min(months), max(months)
    years = int(last[:4]) - int(first[:4])
    if 12 * years > 2 * LONGEST_TERM_MONTHS:
        cause = f"the month, auctions and trades run from {first} to {last}, which is too long"
        reader.refuse(("month",), cause)


def _check_islands(inputs: Inputs, tables: Tables, bids: Tables) -> None:
    """Refuse a path between two islands of the network as it is given.

    A path that only an outage cuts off is allowed. The rules leave it out, with a warning.
    """
    given_island = inputs.network.given_island
    if given_island is not None and not given_island.any():
        return
    study = tables["operating_study"]
    zone_paths = study.rows.rename(columns={"from_zone": "source", "to_zone": "sink"})
    for period in by_period(inputs.horizon):
        network = inputs.network.during(period)
        held = overlapping(inputs.holdings, period)
        refuse_between_islands(tables["holdings"], held, network, period.start)
        zones_apart = network.between_given_islands(zone_paths, period.start)
        study.refuse(zones_apart, "to_zone", "the two zones are not in one island")
    for auction, table in bids.items():
        for period in by_period(inputs.auctions[auction].term):
            network = inputs.network.during(period)
            refuse_between_islands(table, overlapping(table.rows, period), network, period.start)


def _check_offers_could_be_held(inputs: Inputs, offers: Tables) -> None:
    """Refuse an offer of more than its holder could have even if it won every bid.

    The ledger has the last word, once the earlier rounds are cleared.
    """
    if all(table.rows.empty for table in offers.values()):
        return
    path = ["holder", "source", "sink"]
    holdings = Rows.of(inputs.holdings)
    sellable = holdings[holdings["kind"] != "grandfathered_right"]
    sources = [
        sellable.assign(mw=np.fmax(sellable["mw"], sellable["winter_mw"])),
        Rows.of(inputs.trades).rename(buyer="holder"),
        *(Rows.of(bids).rename(bidder="holder") for bids in inputs.bids.values()),
    ]
    could_hold = Rows.stack(sources, [*path, "start", "end", "mw"])
    sellers = {holder for table in offers.values() for holder in table.rows["holder"].tolist()}
    could_hold = could_hold[among(could_hold["holder"], sellers)]

    @cache
    def most_mw_by_path(month: str) -> dict[tuple[str, ...], float]:
        return covering(could_hold, month).totals("mw", *path).lookup("mw", *path)

    for table in offers.values():
        for offer in Rows.numbered(table.rows).records():
            if offer.up_to or offer.holder in inputs.allocated_owners:
                continue
            most_mw = most_mw_by_path(offer.start).get((offer.holder, offer.source, offer.sink), 0)
            if offer.mw > most_mw + SHORTFALL_MW:
                cause = inputs.not_held(offer.holder, offer, f"at most {most_mw:g}", "9.1")
                table.problems.append(Problem(table.file, cause, offer.row, "mw"))
