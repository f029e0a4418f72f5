"""Reads a NYISO ICAP study's tables, checks them, and returns its `Inputs`."""

from collections import Counter
from dataclasses import replace

import pandas as pd

from arr_core.app.files.parsing import no_rows
from arr_core.app.files.schema import Schema
from arr_core.app.files.tables import Reader, Table
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.errors import Unbacked
from arr_core.engine.periods import Term, add_months, covering, first_day, overlapping
from arr_core.icap.inputs import input_warnings, names, schemas
from arr_core.icap.inputs.areas import check_areas, check_curves
from arr_core.icap.inputs.backing import within_backing
from arr_core.icap.inputs.calendars import (
    capability_period,
    dated_auctions,
    held_on,
    period_auctions,
)
from arr_core.icap.inputs.consistency import check_quantities
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.outlook import shrunk_holding_warnings, unbacked_holdings
from arr_core.icap.inputs.settings import Auction, IcapSettings

_NO_SPOT_BIDS = "the Demand Curves bid in a spot auction (5.14.1(a))"
_OUTLOOK_TABLES = ("posted_prices", "supply_changes", "supplier_ucap", "contracts")


def read_inputs(reader: Reader, settings: IcapSettings) -> Inputs:
    """Return the study's inputs. Their problems and warnings are left with the reader."""
    if not "1900" < settings.month < "9000":
        reader.refuse(("month",), "must lie between the years 1900 and 9000")
        reader.stop_on_problems()
    files = settings.tables.model_dump()
    tables = {schema.name: reader.table(files[schema.name], schema) for schema in schemas.TABLES}
    inputs = _period_inputs(reader, settings, tables)
    if reader.problems:
        return inputs

    check_quantities(reader, inputs, tables)
    if inputs.outlook_areas:
        reader.problems += unbacked_holdings(inputs, tables)
    inputs = _shrunk_in_a_what_if(reader, inputs)
    _add_warnings(reader, inputs)
    return inputs


def _period_inputs(reader: Reader, settings: IcapSettings, tables: dict[str, Table]) -> Inputs:
    """Narrow `tables` to the reported period, check every name in them, and return the inputs."""
    period = capability_period(settings.month, settings.calendar)
    every_area = tables["areas"]
    every_resource = tables["resources"].rows
    is_outlook = _is_outlook(reader, tables)
    if is_outlook:
        tables["areas"] = replace(every_area, rows=covering(every_area.rows, settings.month))
    else:
        tables["areas"] = _rows_of_period(every_area, period)
    tables["resources"] = _rows_of_period(tables["resources"], period)
    tables["udrs"] = names.with_removed_udrs(reader, tables)

    _check_auctions(reader, settings, period)
    every_offer = _read_offers(reader, settings)
    every_bid = _read_bids(reader, settings)
    offers = _orders_of_period(reader, settings, schemas.OFFERS, every_offer)
    bids = _orders_of_period(reader, settings, schemas.BIDS, every_bid)

    if tables["areas"].readable:
        check_areas(reader, settings, tables["areas"], period)
        has_margin = settings.installed_reserve_margin is not None
        check_curves(every_area if is_outlook else tables["areas"], has_margin)
        names.check_places(tables, [*offers.values(), *bids.values()])
        names.check_posted_areas(tables, every_area.rows)
    offer_tables = list(offers.values())
    idle = names.check_resources(reader, tables, offer_tables, period, every_resource)
    names.check_parties(reader, tables, offer_tables, every_bid.values(), period, every_resource)
    names.check_outlook_parties(reader, tables)

    rows = {name: table.rows for name, table in tables.items()}
    if len(idle):
        row_numbers = [*rows["resources"].index, *idle.index]
        rows["resources"] = stack([rows["resources"], idle]).set_axis(row_numbers)
    rows["bilaterals"] = rows["bilaterals"].assign(term_start=rows["bilaterals"]["start"])
    return Inputs(
        settings=settings,
        what_if=reader.what_if,
        offers=offers,
        bids=bids,
        offered_in_other_periods=_offered_in_other_periods(settings, every_offer, period),
        outlook_areas=every_area if is_outlook else None,
        every_area=every_area.rows,
        base=reader.base() if is_outlook and len(rows["posted_prices"]) else None,
        **rows,
    )


def _shrunk_in_a_what_if(reader: Reader, inputs: Inputs) -> Inputs:
    """Shrink unbacked rows instead of refusing them, if the study was sound until changed."""
    other_problems = [problem for problem in reader.problems if not isinstance(problem, Unbacked)]
    if len(other_problems) == len(reader.problems) or reader.base() is None:
        return inputs
    reader.problems[:] = other_problems
    inputs, warnings = within_backing(inputs)
    reader.warnings += warnings
    return inputs


def _add_warnings(reader: Reader, inputs: Inputs) -> None:
    reader.warnings += input_warnings.area_warnings(inputs)
    reader.warnings += input_warnings.contract_gap_warnings(inputs)
    reader.warnings += input_warnings.kilowatt_warnings(inputs)
    if inputs.outlook_areas:
        reader.warnings += shrunk_holding_warnings(inputs)
    else:
        reader.warnings += input_warnings.unknown_locality_warnings(inputs)
        reader.warnings += input_warnings.auction_warnings(inputs)


def _is_outlook(reader: Reader, tables: dict[str, Table]) -> bool:
    """Return whether the study has an outlook's inputs and no resources. Warn if it has both."""
    given = [name for name in _OUTLOOK_TABLES if len(tables[name].rows)]
    if tables["areas"].rows["supply_mw"].notna().any():
        given.append("supply_mw")
    has_resources = len(tables["resources"].rows) > 0
    if given and has_resources:
        reader.warnings.append(
            f"The study has resources, so its auctions are cleared without {name_a_few(given)}. "
            "For prices from area totals, leave out the resources and offers."
        )
    return bool(given) and not has_resources


def _rows_of_period(table: Table, period: Term) -> Table:
    """Return the rows that reach into the period, and refuse those that cover only part of it."""
    rows = overlapping(table.rows, period)
    whole = covering(rows, period)
    if len(whole) == len(rows):
        return replace(table, rows=rows)
    cause = f"the row covers only part of the Capability Period, {period}"
    if "ucap_mw" in rows:
        cause += "; give the months in which it is out under deratings"
    partial = rows.index.difference(whole.index)
    table.refuse(table.rows.index.isin(partial), "start", cause)
    return replace(table, rows=rows)


def _check_auctions(reader: Reader, settings: IcapSettings, period: Term) -> None:
    """Check each auction's entry in the study file, and warn of those that are not cleared."""
    seen_names, spot_months, in_other_periods = set(), set(), []
    for position, auction in enumerate(settings.auctions):
        month = auction.month or settings.month
        if month not in period:
            in_other_periods.append(auction.name)
        elif auction.type == "capability_period":
            month = period.start

        key = ("auctions", position)
        if auction.name in seen_names:
            reader.refuse((*key, "name"), f"duplicate auction '{auction.name}'")
        seen_names.add(auction.name)
        if auction.type == "spot":
            if month in spot_months:
                reader.refuse((*key, "month"), f"{month} already has a spot auction")
            spot_months.add(month)
            if auction.bids:
                reader.refuse((*key, "bids"), _NO_SPOT_BIDS)
        if auction.held and auction.held >= first_day(month):
            reader.refuse((*key, "held"), f"must be before {month} (5.13)")
        if auction.collected and str(auction.collected) > f"{add_months(month, 1)}-01":
            cause = f"must not be after the rebates for {month} are paid, when that month ends"
            reader.refuse((*key, "collected"), cause)

    _warn_of_auctions_on_one_day(reader, settings)
    if in_other_periods:
        reader.warnings.append(
            f"These auctions are not in the Capability Period {period}, and are not cleared: "
            f"{name_a_few(in_other_periods)}."
        )


def _warn_of_auctions_on_one_day(reader: Reader, settings: IcapSettings) -> None:
    counts = Counter(
        (auction.type, held_on(auction), auction.month)
        for auction in period_auctions(settings)
        if auction.type != "spot"
    )
    for (_, day, month), count in counts.items():
        if count > 1:
            reader.warnings.append(
                f"Several auctions for {month} are taken as held on {day}, and clear in the order "
                "listed. Give each its own 'held' date."
            )


def _every_auction(settings: IcapSettings) -> list[Auction]:
    """Return the auctions of all periods, with any spot auction that is added for the month."""
    return [*settings.auctions, *period_auctions(settings)]


def _read_offers(reader: Reader, settings: IcapSettings) -> dict[str, Table]:
    files = {auction.name: auction.offers for auction in _every_auction(settings)}
    return reader.auction_tables(schemas.OFFERS, files, mixed=True)


def _read_bids(reader: Reader, settings: IcapSettings) -> dict[str, Table]:
    auctions = _every_auction(settings)
    two_sided = [auction for auction in auctions if auction.type != "spot"]
    # If there are only spot auctions, bids are still read for them, so that they can be refused.
    files = {auction.name: auction.bids for auction in two_sided or auctions}
    return reader.auction_tables(schemas.BIDS, files, mixed=True)


def _offered_in_other_periods(
    settings: IcapSettings, offers: dict[str, Table], period: Term
) -> pd.DataFrame:
    """Return the resource and the term of each offer in an auction that is not cleared."""
    terms = []
    for auction in dated_auctions(settings):
        if str(auction.month) in period:
            continue
        its_period = capability_period(str(auction.month), settings.calendar)
        rows = offers[auction.name].rows
        for resource, month in zip(rows["resource"], rows["month"], strict=True):
            start = month or auction.month
            end = its_period.end if auction.type == "capability_period" else start
            terms.append((resource, start, end))
    return pd.DataFrame(terms, columns=["resource", "start", "end"], dtype=object)


def _orders_of_period(
    reader: Reader, settings: IcapSettings, schema: Schema, given: dict[str, Table]
) -> dict[str, Table]:
    """Return the offers or bids of each of the period's auctions, with the month of each row."""
    period = capability_period(settings.month, settings.calendar)
    by_auction = {}
    for auction in period_auctions(settings):
        orders = given.get(auction.name) or Table(schema.name, no_rows(schema), reader.problems)
        if not len(orders.rows):
            by_auction[auction.name] = orders
            continue
        if schema is schemas.BIDS and auction.type == "spot" and not auction.bids:
            orders.refuse(orders.rows["bid"] != "", "auction", _NO_SPOT_BIDS)
        month = orders.rows["month"].where(orders.rows["month"] != "", auction.month)
        orders = replace(orders, rows=orders.rows.assign(month=month))
        _check_months_traded(orders, auction, period)
        _check_names_differ(orders, auction, column=schema.key[0])
        by_auction[auction.name] = orders
    return by_auction


def _check_months_traded(orders: Table, auction: Auction, period: Term) -> None:
    first = str(auction.month)
    traded = Term(first, period.end if auction.type == "monthly" else first)
    if auction.type == "capability_period":
        cause = f"'{auction.name}' trades the whole period; leave the month empty (5.13.2)"
    else:
        cause = f"'{auction.name}' trades {traded}"
    orders.refuse(~orders.rows["month"].isin(traded.months), "month", cause)


def _check_names_differ(orders: Table, auction: Auction, column: str) -> None:
    """Refuse a second offer or bid of one name for one month, unless it is refused already."""
    if orders.rows[column].is_unique:
        return
    refused = [
        problem.row
        for problem in orders.problems
        if (problem.file, problem.column) == (orders.file, column)
    ]
    is_repeat = orders.rows.duplicated([column, "month"]) & ~orders.rows.index.isin(refused)
    cause = f"'{auction.name}' has another {column} of this name for the month"
    orders.refuse(is_repeat, column, cause)
