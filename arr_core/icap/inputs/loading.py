"""Reads a NYISO ICAP study's tables and checks their names and structure."""

from collections import Counter
from dataclasses import replace

import pandas as pd

from arr_core.app.files.schema import Schema
from arr_core.app.files.tables import Reader, Table
from arr_core.engine.arrays import some
from arr_core.engine.errors import Problem, did_you_mean
from arr_core.engine.periods import Term, add_months, covering, first_day, overlapping
from arr_core.icap.inputs import schemas
from arr_core.icap.inputs.areas import check_curves, check_tree
from arr_core.icap.inputs.calendars import capability_period
from arr_core.icap.inputs.consistency import check_quantities
from arr_core.icap.inputs.doubts import area_doubts, contract_gaps, unknown_localities
from arr_core.icap.inputs.settings import IcapSettings
from arr_core.icap.inputs.study import Inputs, held_on, period_auctions


def read_inputs(reader: Reader, settings: IcapSettings) -> Inputs:
    if not "1900" < settings.month < "9000":
        reader.refuse(("month",), "must lie between the years 1900 and 9000")
        reader.stop_on_problems()
    tables = {s.name: reader.table(getattr(settings.tables, s.name), s) for s in schemas.TABLES}
    listed = set(tables["resources"].rows["resource"])
    period = capability_period(settings.month, settings.calendar)
    outlook = _outlook_areas(reader, tables)
    tables["areas"] = _of_period(tables["areas"], period, settings.month if outlook else "")
    tables["resources"] = _of_period(tables["resources"], period)
    _check_auctions(reader, settings, period)
    offers = _by_auction(reader, settings, schemas.OFFERS, period)
    bids = _by_auction(reader, settings, schemas.BIDS, period)
    if tables["areas"].readable:
        _check_areas(reader, settings, tables["areas"], period)
        check_curves(outlook or tables["areas"], settings.installed_reserve_margin is not None)
        _check_places(tables, [*offers.values(), *bids.values()])
    _check_resources(tables, list(offers.values()), period, listed)
    _check_parties(tables, list(offers.values()), list(bids.values()))
    inputs = Inputs(
        settings, offers, bids, outlook, **{name: table.rows for name, table in tables.items()}
    )
    if not reader.problems:
        check_quantities(reader, inputs, tables)
        reader.warnings += [*area_doubts(inputs), *contract_gaps(inputs)]
        reader.warnings += () if outlook else unknown_localities(inputs)
    return inputs


def _outlook_areas(reader: Reader, tables: dict[str, Table]) -> Table | None:
    """A study is an outlook if it has area totals or posted prices, and no resources."""
    areas = tables["areas"]
    given = [name for name in ("posted_prices", "supply_changes") if len(tables[name].rows)]
    given += ["supply_mw"] * bool(areas.rows["supply_mw"].notna().any())
    if given and tables["resources"].rows.empty:
        return areas
    if given:
        reader.warnings.append(
            f"The study has resources, so its auctions are cleared without {some(given)}. For "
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
            ("bids", spot and auction.bids, "the Demand Curves bid in a spot auction (5.14.1(a))"),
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
            f"{some(elsewhere)}."
        )


def _by_auction(
    reader: Reader, settings: IcapSettings, schema: Schema, period: Term
) -> dict[str, Table]:
    """Each auction's own rows of offers or bids."""
    auctions = [*settings.auctions, *period_auctions(settings)]
    files = {a.name: getattr(a, schema.name) for a in auctions}
    given = reader.auction_tables(schema, files, mixed=True)
    tables, key = {}, schema.key[0]
    for auction in period_auctions(settings):
        table = given[auction.name]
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


def _check_places(tables: dict[str, Table], orders: list[Table]) -> None:
    areas, external = set(tables["areas"].rows["area"]), tables["external_areas"]
    unplaced = ("areas", "external_areas", "resources")
    placed = [t for name, t in tables.items() if "area" in t.rows and name not in unplaced]
    for table in (*placed, *orders):
        table.known("area", areas, "area")
    external.refuse(external.rows["area"].isin(areas), "area", "is also an area of the state")
    if external.readable:
        tables["resources"].known("area", areas | set(external.rows["area"]), "area")
    if tables["districts"].given:
        tables["lse_loads"].known("district", set(tables["districts"].rows["district"]), "district")


def _check_resources(
    tables: dict[str, Table], offers: list[Table], period: Term, listed: set[str]
) -> None:
    resources = tables["resources"]
    if tables["udrs"].readable:
        resources.known("udr", set(tables["udrs"].rows["udr"]), "UDR")
    for table in offers:
        given = table.rows[["resource", "seller", "area"]] != ""
        cause = "give a resource or, for a resale, a seller and an area"
        table.refuse(~given["resource"] & ~(given["seller"] & given["area"]), "resource", cause)
        cause = "must be empty, since the resource has its own"
        table.refuse(given["resource"] & given["area"], "area", cause)
    if not resources.readable:
        return
    names = ("bilaterals", "deratings", "external_failures", "post_spot_offers")
    for table in (*(tables[name] for name in names), *offers):
        table.known("resource", listed, "resource")
        rows = table.rows
        if "month" in rows:
            rows = rows[rows["month"].isin(period.months)]
        else:
            rows = overlapping(rows, period) if "start" in rows else rows[:0]
        absent = rows["resource"].isin(listed - set(resources.rows["resource"]))
        replace(table, rows=rows).refuse(absent, "resource", f"has no row for {period}")


def _check_parties(tables: dict[str, Table], offers: list[Table], bids: list[Table]) -> None:
    sources = [
        (tables["lse_loads"], "lse"),
        (tables["load_shifts"], "to_lse"),
        (tables["resources"], "supplier"),
        *((table, "bidder") for table in bids),
    ]
    if not all(table.readable for table, _ in sources):
        return
    parties = set(pd.concat([table.rows[column] for table, column in sources]))
    if tables["lse_loads"].given:
        tables["bilaterals"].known("lse", parties, "LSE, bidder or supplier")
    for table in offers:
        table.known("seller", parties | set(tables["bilaterals"].rows["lse"]), "seller")
