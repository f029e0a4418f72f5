"""Reads a NYISO ICAP study's tables and checks their structure."""

from collections import Counter
from dataclasses import replace

import pandas as pd

from arr_core.app.files.parsing import no_rows
from arr_core.app.files.schema import Schema
from arr_core.app.files.tables import Reader, Table
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.errors import Problem, Unbacked, did_you_mean
from arr_core.engine.periods import Term, add_months, covering, first_day, overlapping
from arr_core.icap.inputs import schemas
from arr_core.icap.inputs.areas import check_curves, check_tree
from arr_core.icap.inputs.backing import within_backing
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.consistency import check_quantities
from arr_core.icap.inputs.doubts import (
    area_doubts,
    auction_doubts,
    contract_gaps,
    kw_doubts,
    unknown_localities,
)
from arr_core.icap.inputs.holders import shrunk_holdings, unbacked_holdings
from arr_core.icap.inputs.names import (
    check_outlook_parties,
    check_parties,
    check_places,
    check_posted_areas,
    check_resources,
    with_removed_udrs,
)
from arr_core.icap.inputs.settings import IcapSettings
from arr_core.icap.inputs.study import Inputs, dated_auctions, held_on, period_auctions

_NO_SPOT_BIDS = "the Demand Curves bid in a spot auction (5.14.1(a))"


def read_inputs(reader: Reader, settings: IcapSettings) -> Inputs:
    if not "1900" < settings.month < "9000":
        reader.refuse(("month",), "must lie between the years 1900 and 9000")
        reader.stop_on_problems()
    tables = {s.name: reader.table(getattr(settings.tables, s.name), s) for s in schemas.TABLES}
    every_area, every_resource = tables["areas"].rows, tables["resources"].rows
    period = capability_period(settings.month, settings.calendar)
    outlook = _outlook_areas(reader, tables)
    tables["areas"] = _of_period(tables["areas"], period, settings.month if outlook else "")
    tables["resources"] = _of_period(tables["resources"], period)
    tables["udrs"] = with_removed_udrs(reader, tables)
    _check_auctions(reader, settings, period)
    every_offer = _of_every_auction(reader, settings, schemas.OFFERS)
    every_bid = _of_every_auction(reader, settings, schemas.BIDS)
    offers = _by_auction(reader, settings, schemas.OFFERS, every_offer)
    bids = _by_auction(reader, settings, schemas.BIDS, every_bid)
    if tables["areas"].readable:
        _check_areas(reader, settings, tables["areas"], period)
        check_curves(outlook or tables["areas"], settings.installed_reserve_margin is not None)
        check_places(tables, [*offers.values(), *bids.values()])
        check_posted_areas(tables, every_area)
    idle = check_resources(reader, tables, list(offers.values()), period, every_resource)
    check_parties(reader, tables, list(offers.values()), every_bid.values(), period, every_resource)
    check_outlook_parties(reader, tables)
    rows = {name: table.rows for name, table in tables.items()}
    if len(idle):
        rows["resources"] = stack([rows["resources"], idle]).set_axis(
            [*rows["resources"].index, *idle.index]
        )
    rows["bilaterals"] = rows["bilaterals"].assign(term_start=rows["bilaterals"]["start"])
    elsewhere = _offered_in_other_periods(settings, every_offer, period)
    before = reader.base() if outlook and len(rows["posted_prices"]) else None
    inputs = Inputs(
        settings, offers, bids, elsewhere, outlook, **rows, every_area=every_area, before=before
    )
    if not reader.problems:
        check_quantities(reader, inputs, tables)
        if outlook:
            reader.problems += unbacked_holdings(inputs, tables)
        inputs = _shrunk_in_a_what_if(reader, inputs)
        reader.warnings += [*area_doubts(inputs), *contract_gaps(inputs), *kw_doubts(inputs)]
        if outlook:
            reader.warnings += shrunk_holdings(inputs)
        else:
            reader.warnings += [*unknown_localities(inputs), *auction_doubts(inputs)]
    return inputs


def _shrunk_in_a_what_if(reader: Reader, inputs: Inputs) -> Inputs:
    """What is unbacked stays a problem unless the study before its changes is sound."""
    others = [problem for problem in reader.problems if not isinstance(problem, Unbacked)]
    if len(others) == len(reader.problems) or reader.base() is None:
        return inputs
    reader.problems[:] = others
    inputs, warnings = within_backing(inputs)
    reader.warnings += warnings
    return inputs


def _outlook_areas(reader: Reader, tables: dict[str, Table]) -> Table | None:
    """A study is an outlook if it has area totals or posted prices, and no resources."""
    areas = tables["areas"]
    given = [
        name
        for name in ("posted_prices", "supply_changes", "supplier_ucap", "contracts")
        if len(tables[name].rows)
    ]
    if areas.rows["supply_mw"].notna().any():
        given.append("supply_mw")
    if given and tables["resources"].rows.empty:
        return areas
    if given:
        reader.warnings.append(
            f"The study has resources, so its auctions are cleared without {name_a_few(given)}. For "
            "prices from area totals, leave out the resources and offers."
        )
    return None


def _of_period(table: Table, period: Term, month: str = "") -> Table:
    """The rows for the whole period or, if one is given, for a month of it."""
    if month:
        return replace(table, rows=covering(table.rows, month))
    rows = covering(table.rows, period)
    partly = overlapping(table.rows, period).index.difference(rows.index)
    cause = f"the row covers only part of the Capability Period, {period}"
    if "ucap_mw" in rows:
        cause += "; give the months in which it is out under deratings"
    table.refuse(table.rows.index.isin(partly), "start", cause)
    return replace(table, rows=overlapping(table.rows, period))


def _check_auctions(reader: Reader, settings: IcapSettings, period: Term) -> None:
    names, slots, elsewhere = set(), set(), []
    for position, auction in enumerate(settings.auctions):
        month, spot = auction.month or settings.month, auction.type == "spot"
        if month not in period:
            elsewhere.append(auction.name)
        elif auction.type == "capability_period":
            month = period.start
        slot, begins = (auction.type, month), first_day(month)
        faults = (
            ("name", auction.name in names, f"duplicate auction '{auction.name}'"),
            ("month", spot and slot in slots, f"{month} already has a spot auction"),
            ("bids", spot and auction.bids, _NO_SPOT_BIDS),
            ("held", auction.held and auction.held >= begins, f"must be before {month} (5.13)"),
            (
                "collected",
                auction.collected and str(auction.collected) > f"{add_months(month, 1)}-01",
                f"must not be after the rebates for {month} are paid, when that month ends",
            ),
        )
        for key, wrong, cause in faults:
            if wrong:
                reader.refuse(("auctions", position, key), cause)
        names.add(auction.name)
        slots.add(slot)
    days = [(a.type, held_on(a), a.month) for a in period_auctions(settings) if a.type != "spot"]
    reader.warnings += [
        f"Several auctions for {month} are taken as held on {day}, and clear in the order listed. "
        "Give each its own 'held' date."
        for (_, day, month), count in Counter(days).items()
        if count > 1
    ]
    if elsewhere:
        reader.warnings.append(
            f"These auctions are not in the Capability Period {period}, and are not cleared: "
            f"{name_a_few(elsewhere)}."
        )


def _of_every_auction(reader: Reader, settings: IcapSettings, schema: Schema) -> dict[str, Table]:
    """The offers or bids of each auction that may have them, in any period."""
    auctions = [*settings.auctions, *period_auctions(settings)]
    if schema is schemas.BIDS and any(auction.type != "spot" for auction in auctions):
        auctions = [auction for auction in auctions if auction.type != "spot"]
    files = {auction.name: getattr(auction, schema.name) for auction in auctions}
    return reader.auction_tables(schema, files, mixed=True)


def _offered_in_other_periods(
    settings: IcapSettings, offers: dict[str, Table], period: Term
) -> pd.DataFrame:
    terms = []
    for auction in dated_auctions(settings):
        if str(auction.month) not in period:
            whole = capability_period(str(auction.month), settings.calendar)
            rows = offers[auction.name].rows
            for resource, month in zip(rows["resource"], rows["month"], strict=True):
                start = month or auction.month
                end = whole.end if auction.type == "capability_period" else start
                terms.append((resource, start, end))
    return pd.DataFrame(terms, columns=["resource", "start", "end"], dtype=object)


def _by_auction(
    reader: Reader, settings: IcapSettings, schema: Schema, given: dict[str, Table]
) -> dict[str, Table]:
    """The offers or bids of each of the period's auctions, with the month of each row."""
    period = capability_period(settings.month, settings.calendar)
    tables, key = {}, schema.key[0]
    for auction in period_auctions(settings):
        table = given.get(auction.name) or Table(schema.name, no_rows(schema), reader.problems)
        if schema is schemas.BIDS and auction.type == "spot" and not auction.bids:
            table.refuse(table.rows["bid"] != "", "auction", _NO_SPOT_BIDS)
        rows = table.rows
        month = rows["month"].where(rows["month"] != "", auction.month)
        own = tables[auction.name] = replace(table, rows=rows.assign(month=month))
        first = str(auction.month)
        term = Term(first, period.end if auction.type == "monthly" else first)
        cause = f"'{auction.name}' trades {term}"
        if auction.type == "capability_period":
            cause = f"'{auction.name}' trades the whole period; leave the month empty (5.13.2)"
        own.refuse(~month.isin(term.months), "month", cause)
        told = [p.row for p in reader.problems if (p.file, p.column) == (table.file, key)]
        twice = own.rows.duplicated([key, "month"]) & ~rows.index.isin(told)
        own.refuse(twice, key, f"'{auction.name}' has another {key} of this name for the month")
    return tables


def _check_areas(reader: Reader, settings: IcapSettings, table: Table, period: Term) -> None:
    rows = table.rows
    if rows.empty:
        reader.problems.append(Problem(table.file, f"has no area for {period}"))
        return
    check_tree(table)
    areas = list(rows["area"])
    for key in ("new_york_city", "long_island"):
        if (name := getattr(settings, key)) and name not in areas:
            reader.refuse((key,), f"unknown area '{name}'{did_you_mean(name, areas)}")
