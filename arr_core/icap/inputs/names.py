"""Checks that each area, resource and party that a table names is one of the study's."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from arr_core.app.files.tables import Reader, Table
from arr_core.engine.arrays import name_a_few
from arr_core.engine.periods import Term, covering, overlapping
from arr_core.icap.inputs.study import Inputs

_NAME_RESOURCES = ("bilaterals", "deratings", "external_failures", "post_spot_offers")


def check_places(tables: dict[str, Table], orders: list[Table]) -> None:
    areas, external = set(tables["areas"].rows["area"]), tables["external_areas"]
    unplaced = ("areas", "external_areas", "resources", "posted_prices")
    placed = [t for name, t in tables.items() if "area" in t.rows and name not in unplaced]
    for table in (*placed, *orders):
        table.known("area", areas, "area")
    external.refuse(external.rows["area"].isin(areas), "area", "is also an area of the state")
    if external.readable:
        tables["resources"].known("area", areas | set(external.rows["area"]), "area")
    loads = tables["lse_loads"]
    if tables["districts"].given or len(tables["load_shifts"].rows):
        loads.refuse(loads.rows["district"] == "", "district", "a value is required")
    if tables["districts"].given:
        tables["lse_loads"].known("district", set(tables["districts"].rows["district"]), "district")


def check_posted_areas(tables: dict[str, Table], every_area: pd.DataFrame) -> None:
    """A price may be posted for a Locality that the month reported lacks, but its own month has."""
    posted = tables["posted_prices"]
    others = posted.rows[~posted.rows["area"].isin(tables["areas"].rows["area"])]
    for month, rows in others.groupby("month"):
        areas = {*tables["areas"].rows["area"], *covering(every_area, month)["area"]}
        replace(posted, rows=rows).known("area", areas, "area")


def with_removed_udrs(reader: Reader, tables: dict[str, Table]) -> Table:
    """UDRs that a scenario removed count as 0 MW, if a resource is still combined with them."""
    udrs = tables["udrs"]
    missing = set(tables["resources"].rows["udr"]) - set(udrs.rows["udr"]) - {""}
    before: Inputs | None = reader.base() if missing and udrs.readable else None
    if before is None:
        return udrs
    removed = before.udrs[before.udrs["udr"].isin(missing)]
    return replace(udrs, rows=pd.concat([udrs.rows, removed.assign(mw=0.0)]))


def check_resources(
    reader: Reader, tables: dict[str, Table], offers: list[Table], period: Term, every: pd.DataFrame
) -> pd.DataFrame:
    """`every` has the resources of all periods.

    Returns a row of 0 MW for each that the period lacks but may still name: one that a scenario
    retired, or one that is offered only `if_unsold`.
    """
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
        return every[:0]
    naming = [*(tables[name] for name in _NAME_RESOURCES), *offers]
    listed, present = set(every["resource"]), set(resources.rows["resource"])
    missing = {name for table in naming for name in table.rows["resource"]} - present - {""}
    idle = []
    before: Inputs | None = reader.base() if missing else None
    if before is not None:
        idle.append(before.resources[before.resources["resource"].isin(missing)])
        present.update(before.resources["resource"])
        listed.update(present, *(getattr(before, name)["resource"] for name in _NAME_RESOURCES))
    for table in naming:
        table.known("resource", listed, "resource")
        rows = table.rows
        if "month" in rows:
            rows = rows[rows["month"].isin(period.months)]
        else:
            rows = overlapping(rows, period) if "start" in rows else rows[:0]
        absent = rows["resource"].isin(listed - present)
        if "if_unsold" in rows:
            may_shrink = rows["resource"][absent & rows["if_unsold"]]
            idle.append(every[every["resource"].isin(may_shrink)])
            absent &= ~rows["if_unsold"]
        replace(table, rows=rows).refuse(absent, "resource", f"has no row for {period}")
    if not any(map(len, idle)):
        return every[:0]
    rows = pd.concat([part for part in idle if len(part)]).drop_duplicates("resource")
    reader.warnings.append(
        f"These resources have no row for {period}, so they count as 0 MW: "
        f"{name_a_few(rows['resource'])}."
    )
    return rows.assign(ucap_mw=0.0, udr="")


def check_parties(
    reader: Reader,
    tables: dict[str, Table],
    offers: list[Table],
    bids: Iterable[Table],
    period: Term,
    every_resource: pd.DataFrame,
) -> None:
    """A party is known if it has load, a resource or a bid in any period."""
    sources = [
        (tables["lse_loads"], "lse"),
        (tables["load_shifts"], "to_lse"),
        (replace(tables["resources"], rows=every_resource), "supplier"),
        *((table, "bidder") for table in bids),
    ]
    if not all(table.readable for table, _ in sources):
        return
    parties = {name for table, column in sources for name in table.rows[column]}
    every_contract = tables["bilaterals"]
    contracts = replace(every_contract, rows=overlapping(every_contract.rows, period))
    named = {*contracts.rows["lse"], *(name for table in offers for name in table.rows["seller"])}
    # A scenario may take away a party's load or bids, and leave its contracts and offers.
    before: Inputs | None = reader.base() if named - parties - {""} else None
    if before is not None:
        parties.update(before.bilaterals["lse"])
        parties.update(*(table.rows["seller"] for table in before.offers.values()))
    if tables["lse_loads"].given:
        contracts.known("lse", parties, "LSE, bidder or supplier")
    for table in offers:
        table.known("seller", parties | set(every_contract.rows["lse"]), "seller")


def check_outlook_parties(reader: Reader, tables: dict[str, Table]) -> None:
    """A contract names at least one of the study's holders, and no stranger."""
    contracts, changes = tables["contracts"], tables["supply_changes"]
    rows, loads, owned = contracts.rows, tables["lse_loads"], tables["supplier_ucap"]
    contracts.refuse((rows["lse"] == "") & (rows["supplier"] == ""), "lse", "give it or a supplier")
    if not owned.given and (changes.rows["supplier"] != "").any():
        reader.warn(changes.file, "the suppliers are not billed, as there is no supplier_ucap.")
    if not (loads.readable and owned.readable):
        return
    lses, suppliers = set(loads.rows["lse"]), set(owned.rows["supplier"])
    if owned.given:
        suppliers.update(changes.rows["supplier"][changes.rows["mw"] > 0])
    named = {*rows["supplier"], *changes.rows["supplier"]}
    strangers = (set(rows["lse"]) - lses) | (named - suppliers)
    before: Inputs | None = reader.base() if strangers - {""} else None
    if before is not None:
        lses.update(before.contracts["lse"])
        suppliers.update(before.contracts["supplier"], before.supply_changes["supplier"])
    contracts.known("lse", lses, "LSE (leave it empty for one that is not in lse_loads)")
    contracts.known("supplier", suppliers, "supplier (leave it empty for one not in supplier_ucap)")
    if owned.given:
        changes.known("supplier", suppliers, "supplier")
