"""Checks that a study's quantities agree with one another, once every name in it is known."""

from collections import Counter
from dataclasses import replace
from typing import Any

from arr_core.errors import Problem
from arr_core.icap.inputs.doubts import LOAD_TOLERANCE_MW
from arr_core.icap.inputs.study import TINY_MW, Inputs
from arr_core.icap.rules.book import is_resale, sold_twice
from arr_core.icap.rules.deficiencies import failure_span
from arr_core.periods import covering
from arr_core.study.tables import Reader, Table


def check_quantities(reader: Reader, inputs: Inputs, tables: dict[str, Table]) -> None:
    _check_loads(inputs, tables)
    _check_shifts(inputs, tables["load_shifts"])
    _check_units(reader, inputs, tables)
    _check_sales(inputs, tables)
    _check_deratings(inputs, tables["deratings"])
    _check_failures(inputs, tables["external_failures"])
    forecasts = tables["surplus_forecasts"]
    elsewhere = ~forecasts.rows["area"].isin([inputs.city, inputs.island])
    forecasts.refuse(elsewhere, "area", "only New York City and Long Island have rebates (5.14.3)")


def _fault(table: Table, row: int, column: str, cause: str) -> None:
    """One problem for a cell, however many months it is wrong in."""
    if not any((p.file, p.row, p.column) == (table.file, row, column) for p in table.problems):
        table.problems.append(Problem(table.file, cause, row, column))


def _check_loads(inputs: Inputs, tables: dict[str, Table]) -> None:
    loads = inputs.lse_loads
    served = loads.groupby("district")["peak_mw"].sum()
    for row in inputs.districts.itertuples():
        if abs((total := served.get(row.district, 0.0)) - row.peak_mw) > LOAD_TOLERANCE_MW:
            cause = f"its LSEs' loads add up to {total:,.2f} MW, not {row.peak_mw:,.2f} (5.11.1)"
            _fault(tables["districts"], row.Index, "peak_mw", cause)
    loaded = {a for area in loads["area"][loads["peak_mw"] > 0] for a in inputs.tree.around[area]}
    unknown = inputs.areas["peak_mw"].isna() & ~inputs.areas["area"].isin(loaded)
    tables["areas"].refuse(unknown, "peak_mw", "a value is required, since no LSE has load here")


def _check_shifts(inputs: Inputs, table: Table) -> None:
    load = {(r.lse, r.area, r.district): r.peak_mw for r in inputs.lse_loads.itertuples()}
    for row in inputs.load_shifts.sort_values("date", kind="stable").itertuples():
        loser, gainer = ((lse, row.area, row.district) for lse in (row.from_lse, row.to_lse))
        place = f"area '{row.area}' of district '{row.district}'"
        if loser not in load:
            _fault(table, row.Index, "from_lse", f"'{row.from_lse}' has no load in {place}")
        elif loser == gainer:
            _fault(table, row.Index, "to_lse", "is the LSE that loses the load")
        elif row.peak_mw > load[loser] + TINY_MW:
            cause = f"'{row.from_lse}' has only {load[loser]:,.2f} MW in {place} on {row.date}"
            _fault(table, row.Index, "peak_mw", cause)
        else:
            load[loser] -= row.peak_mw
            if row.to_lse:
                load[gainer] = load.get(gainer, 0.0) + row.peak_mw
            elif row.peak_mw and sum(v for k, v in load.items() if k[2] == row.district) < TINY_MW:
                cause = "leaves no load to carry the district's requirement (5.11.1)"
                _fault(table, row.Index, "peak_mw", cause)


def _check_units(reader: Reader, inputs: Inputs, tables: dict[str, Table]) -> None:
    table, rights = tables["resources"], inputs.udrs.set_index("udr")["mw"]
    used: Counter[str] = Counter()
    for row in inputs.resources.itertuples():
        if row.udr and not row.deliverable:
            text = f"{row.resource} is not deliverable to {row.udr}, so its UDRs do not count."
            reader.warn(table.file, text)
        elif row.udr:
            used[row.udr] += row.ucap_mw
            if used[row.udr] > rights[row.udr] + TINY_MW:
                cause = (
                    f"brings '{row.udr}' to {used[row.udr]:,.2f} MW, over its "
                    f"{rights[row.udr]:,.2f}; list the rest as a resource with no UDR (5.11.4)"
                )
                _fault(table, row.Index, "ucap_mw", cause)
        unit = inputs.units[row.resource]
        if unit.mitigated and unit.area not in inputs.in_city:
            reader.warn(
                table.file,
                f"{row.resource} has a price cap but is not in New York City ({inputs.city}). "
                "The cap is applied; the gate and the must-offer rule are not.",
            )


def _check_sales(inputs: Inputs, tables: dict[str, Table]) -> None:
    """What is oversold whatever the auctions award. The rest shows when they clear."""
    months, contracts, late = inputs.period.months, tables["bilaterals"], tables["post_spot_offers"]
    for month in months:
        sold: Counter[str] = Counter()
        imported: Counter[str] = Counter()
        for row in covering(contracts.rows, month).itertuples():
            _sell(inputs, contracts, row, month, sold)
            source = inputs.units[row.resource].source
            imported[source] += row.mw
            for sources, limit_mw in inputs.external_limits:
                total = sum(imported[name] for name in sources)
                if source in sources and total > limit_mw + TINY_MW:
                    cause = (
                        f"brings external capacity in {month} to {total:,.2f} MW, over the limit "
                        f"of {limit_mw:,.2f} (5.10)"
                    )
                    _fault(contracts, row.Index, "mw", cause)
        for auction in inputs.auctions:
            table, offered = inputs.offers[auction.name], sold.copy()
            whole_period = auction.type == "capability_period"
            for row in table.rows.itertuples():
                if (whole_period or row.month == month) and not (
                    row.if_unsold or is_resale(inputs, row)
                ):
                    _sell(inputs, table, row, month, offered)
        offered = sold.copy()
        for row in late.rows[late.rows["month"] == month].itertuples():
            if inputs.units[row.resource].qualified >= month:
                _sell(inputs, late, row, month, offered, needs_qualifying=False)


def _sell(
    inputs: Inputs,
    table: Table,
    row: Any,
    month: str,
    sold: Counter[str],
    needs_qualifying: bool = True,
) -> None:
    unit = inputs.units[row.resource]
    left_mw = unit.ucap_mw - sold[row.resource]
    if needs_qualifying and unit.qualified >= month:
        cause = f"'{row.resource}' qualified on {unit.qualified}, too late for {month}"
        _fault(table, row.Index, "resource", cause)
    elif row.mw > left_mw + TINY_MW:
        _fault(table, row.Index, "mw", sold_twice(row.resource, month, row.mw, left_mw))
    sold[row.resource] += row.mw


def _check_deratings(inputs: Inputs, table: Table) -> None:
    rows = table.rows[table.rows["month"].isin(inputs.period.months)]
    table = replace(table, rows=rows)
    certified = rows["resource"].map({name: unit.ucap_mw for name, unit in inputs.units.items()})
    table.refuse(rows["authorized_mw"] > certified, "authorized_mw", "exceeds the resource's UCAP")
    billed = rows["billed"] != ""
    table.refuse(
        billed & (rows["found"] != "retrospective"), "billed", "is only for a retrospective charge"
    )
    in_time = (rows["billed"] >= rows["month"]) & (rows["billed"] <= inputs.period.end)
    cause = f"must lie between the deficient month and {inputs.period.end} (5.14.2)"
    table.refuse(billed & ~in_time, "billed", cause)
    table.refuse(
        rows["billed"].isin(inputs.spots) & ~rows["month"].isin(inputs.spots),
        "month",
        "the study needs this month's spot auction, to know what the resource sold",
    )


def _check_failures(inputs: Inputs, table: Table) -> None:
    rows = table.rows[table.rows["resource"].isin(inputs.units)]
    home = inputs.resources.set_index("resource")["area"]
    latest: dict[str, tuple[float, int]] = {}
    for row in sorted(rows.itertuples(), key=failure_span):
        begin, end = failure_span(row)
        if home[row.resource] in inputs.tree.parent:
            _fault(table, row.Index, "resource", f"'{row.resource}' is not external (5.14.2)")
        elif end < begin:
            _fault(table, row.Index, "next_delivery", "is before the last delivery")
        elif row.resource in latest and begin < latest[row.resource][0]:
            cause = f"overlaps the failure in row {latest[row.resource][1]}"
            _fault(table, row.Index, "last_delivery", cause)
        else:
            latest[row.resource] = (end, row.Index)
