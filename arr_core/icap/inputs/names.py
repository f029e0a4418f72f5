"""Checks that each area, resource and party that a table names is one of the study's.

A scenario may remove something that other rows still name. Such a name stays known if the study
had it before its changes, which is what `reader.base()` gives.
"""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from arr_core.app.files.tables import Reader, Table
from arr_core.engine.arrays import name_a_few
from arr_core.engine.periods import Term, covering, overlapping
from arr_core.icap.inputs.model import Inputs

# These tables define areas, or may name others than the reported period's.
_WITH_OTHER_AREAS = ("areas", "external_areas", "resources", "posted_prices")
_NAMING_RESOURCES = ("bilaterals", "deratings", "external_failures", "post_spot_offers")


def check_places(tables: dict[str, Table], orders: list[Table]) -> None:
    """Check every area and Transmission District that a table, offer or bid names."""
    areas = set(tables["areas"].rows["area"])
    for name, table in tables.items():
        if "area" in table.rows and name not in _WITH_OTHER_AREAS:
            table.known("area", areas, "area")
    for table in orders:
        table.known("area", areas, "area")

    external = tables["external_areas"]
    external.refuse(external.rows["area"].isin(areas), "area", "is also an area of the state")
    if external.readable:
        tables["resources"].known("area", areas | set(external.rows["area"]), "area")

    loads, districts = tables["lse_loads"], tables["districts"]
    if districts.given or len(tables["load_shifts"].rows):
        loads.refuse(loads.rows["district"] == "", "district", "a value is required")
    if districts.given:
        loads.known("district", set(districts.rows["district"]), "district")


def check_posted_areas(tables: dict[str, Table], every_area: pd.DataFrame) -> None:
    """Check that each posted price is for an area of the month reported, or of its own month."""
    posted = tables["posted_prices"]
    areas = set(tables["areas"].rows["area"])
    if areas.issuperset(posted.rows["area"]):
        return
    for month, rows in posted.rows[~posted.rows["area"].isin(areas)].groupby("month"):
        its_areas = set(covering(every_area, month)["area"])
        replace(posted, rows=rows).known("area", areas | its_areas, "area")


def with_removed_udrs(reader: Reader, tables: dict[str, Table]) -> Table:
    """Return the UDRs, with 0 MW for any that a scenario removed but a resource still names."""
    udrs = tables["udrs"]
    missing = set(tables["resources"].rows["udr"]) - set(udrs.rows["udr"]) - {""}
    base: Inputs | None = reader.base() if missing and udrs.readable else None
    if base is None:
        return udrs
    removed = base.udrs[base.udrs["udr"].isin(missing)]
    return replace(udrs, rows=pd.concat([udrs.rows, removed.assign(mw=0.0)]))


def check_resources(
    reader: Reader,
    tables: dict[str, Table],
    offers: list[Table],
    period: Term,
    every_resource: pd.DataFrame,
) -> pd.DataFrame:
    """Check every resource that a row names, and return those that are idle in the period.

    An idle resource has no row for the period, but may still be named: a scenario retired it, or it
    is offered only `if_unsold`. It is returned with 0 MW.
    """
    resources = tables["resources"]
    if tables["udrs"].readable:
        resources.known("udr", set(tables["udrs"].rows["udr"]), "UDR")
    for table in offers:
        _check_what_is_offered(table)
    if not resources.readable:
        return every_resource[:0]

    naming = [tables[name] for name in _NAMING_RESOURCES] + offers
    in_any_period = set(every_resource["resource"])
    in_period = set(resources.rows["resource"])
    missing = {name for table in naming for name in table.rows["resource"]} - in_period - {""}
    idle = []
    base: Inputs | None = reader.base() if missing else None
    if base is not None:
        idle.append(base.resources[base.resources["resource"].isin(missing)])
        in_period.update(base.resources["resource"])
        in_any_period.update(in_period)
        for rows in (
            base.bilaterals,
            base.deratings,
            base.external_failures,
            base.post_spot_offers,
        ):
            in_any_period.update(rows["resource"])

    absent = in_any_period - in_period
    for table in naming:
        table.known("resource", in_any_period, "resource")
        if absent.isdisjoint(table.rows["resource"]):
            continue
        rows = _rows_in_period(table.rows, period)
        is_absent = rows["resource"].isin(absent)
        if "if_unsold" in rows:
            may_shrink = rows["resource"][is_absent & rows["if_unsold"]]
            idle.append(every_resource[every_resource["resource"].isin(may_shrink)])
            is_absent &= ~rows["if_unsold"]
        replace(table, rows=rows).refuse(is_absent, "resource", f"has no row for {period}")

    idle = [part for part in idle if len(part)]
    if not idle:
        return every_resource[:0]
    rows = pd.concat(idle).drop_duplicates("resource")
    reader.warnings.append(
        f"These resources have no row for {period}, so they count as 0 MW: "
        f"{name_a_few(rows['resource'])}."
    )
    return rows.assign(ucap_mw=0.0, udr="")


def _check_what_is_offered(offers: Table) -> None:
    """Check that each offer names a resource, or else a seller and an area."""
    given = offers.rows[["resource", "seller", "area"]] != ""
    cause = "give a resource or, for a resale, a seller and an area"
    offers.refuse(~given["resource"] & ~(given["seller"] & given["area"]), "resource", cause)
    cause = "must be empty, since the resource has its own"
    offers.refuse(given["resource"] & given["area"], "area", cause)


def _rows_in_period(rows: pd.DataFrame, period: Term) -> pd.DataFrame:
    """Return the rows whose month or term is in the period. Failures to deliver have neither."""
    if "month" in rows:
        return rows[rows["month"].isin(period.months)]
    if "start" in rows:
        return overlapping(rows, period)
    return rows[:0]


def check_parties(
    reader: Reader,
    tables: dict[str, Table],
    offers: list[Table],
    bids: Iterable[Table],
    period: Term,
    every_resource: pd.DataFrame,
) -> None:
    """Check that each contract's buyer and each reseller has load, a resource or a bid.

    Any period's will do.
    """
    sources = [
        (tables["lse_loads"], "lse"),
        (tables["load_shifts"], "to_lse"),
        (replace(tables["resources"], rows=every_resource), "supplier"),
    ]
    sources += [(table, "bidder") for table in bids]
    if not all(table.readable for table, _ in sources):
        return
    parties = {name for table, column in sources for name in table.rows[column]}

    every_contract = tables["bilaterals"]
    contracts = replace(every_contract, rows=overlapping(every_contract.rows, period))
    named = set(contracts.rows["lse"])
    for table in offers:
        named.update(table.rows["seller"])
    base: Inputs | None = reader.base() if named - parties - {""} else None
    if base is not None:
        parties.update(base.bilaterals["lse"])
        for table in base.offers.values():
            parties.update(table.rows["seller"])

    if tables["lse_loads"].given:
        contracts.known("lse", parties, "LSE, bidder or supplier")
    for table in offers:
        table.known("seller", parties | set(every_contract.rows["lse"]), "seller")


def check_outlook_parties(reader: Reader, tables: dict[str, Table]) -> None:
    """Check that each contract names an LSE or a supplier, and only ones that the outlook lists."""
    contracts, changes = tables["contracts"], tables["supply_changes"]
    loads, owned = tables["lse_loads"], tables["supplier_ucap"]
    names_nobody = (contracts.rows["lse"] == "") & (contracts.rows["supplier"] == "")
    contracts.refuse(names_nobody, "lse", "give it or a supplier")
    if not owned.given and (changes.rows["supplier"] != "").any():
        reader.warn(changes.file, "the suppliers are not billed, as there is no supplier_ucap.")
    if not (loads.readable and owned.readable):
        return

    lses = set(loads.rows["lse"])
    suppliers = set(owned.rows["supplier"])
    if owned.given:
        # A new entrant needs no row in `supplier_ucap`.
        suppliers.update(changes.rows["supplier"][changes.rows["mw"] > 0])
    named_suppliers = {*contracts.rows["supplier"], *changes.rows["supplier"]}
    unknown = (set(contracts.rows["lse"]) - lses) | (named_suppliers - suppliers)
    base: Inputs | None = reader.base() if unknown - {""} else None
    if base is not None:
        lses.update(base.contracts["lse"])
        suppliers.update(base.contracts["supplier"], base.supply_changes["supplier"])

    contracts.known("lse", lses, "LSE (leave it empty for one that is not in lse_loads)")
    contracts.known("supplier", suppliers, "supplier (leave it empty for one not in supplier_ucap)")
    if owned.given:
        changes.known("supplier", suppliers, "supplier")
