"""Checks that a study's quantities agree with one another, once every name in it is known."""

from collections import Counter
from dataclasses import replace

from arr_core.app.files.tables import Reader, Table
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.errors import Problem, Unbacked
from arr_core.engine.periods import covering
from arr_core.icap.inputs.doubts import LOAD_TOLERANCE_MW
from arr_core.icap.inputs.study import Inputs, failure_spans, sold_twice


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


def _fault(table: Table, row: int, column: str, cause: str, kind: type[Problem] = Problem) -> None:
    """One problem for a cell, however many months it is wrong in. A what-if mends an `Unbacked`."""
    if not any((p.file, p.row, p.column) == (table.file, row, column) for p in table.problems):
        table.problems.append(kind(table.file, cause, row, column))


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
            cause = f"'{row.from_lse}' has no load in {place}"
            _fault(table, row.Index, "from_lse", cause, Unbacked)
        elif loser == gainer:
            _fault(table, row.Index, "to_lse", "is the LSE that loses the load")
        elif row.peak_mw > load[loser] + TINY_MW:
            cause = f"'{row.from_lse}' has only {load[loser]:,.2f} MW in {place} on {row.date}"
            _fault(table, row.Index, "peak_mw", cause, Unbacked)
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
                _fault(table, row.Index, "ucap_mw", cause, Unbacked)
        unit = inputs.units[row.resource]
        if unit.mitigated and unit.area not in inputs.in_city:
            reader.warn(
                table.file,
                f"{row.resource} has a price cap but is not in New York City ({inputs.city}). "
                "The cap is applied; the gate and the must-offer rule are not.",
            )


def _check_sales(inputs: Inputs, tables: dict[str, Table]) -> None:
    """What is oversold whatever the auctions award. The rest shows when they clear."""
    contracts, late = tables["bilaterals"], tables["post_spot_offers"]
    firm = [(a, _firm_offers(inputs, inputs.offers[a.name])) for a in inputs.auctions]
    for month in inputs.period.months:
        current = replace(contracts, rows=covering(contracts.rows, month))
        sold = _sell(inputs, current, month, Counter())
        _check_imports(inputs, current, month)
        for auction, table in firm:
            if auction.type != "capability_period":
                table = replace(table, rows=table.rows[table.rows["month"] == month])
            _sell(inputs, table, month, sold.copy())
        if len(late.rows):
            qualified = late.rows["resource"].map(inputs.unit_table["qualified"])
            rows = late.rows[(late.rows["month"] == month) & (qualified >= month)]
            _sell(inputs, replace(late, rows=rows), month, sold.copy(), may_be_late=True)


def _firm_offers(inputs: Inputs, table: Table) -> Table:
    """Those made first-hand, and without `if_unsold`."""
    rows = table.rows
    supplier = rows["resource"].map(inputs.unit_table["supplier"])
    first_hand = (rows["resource"] != "") & ((rows["seller"] == "") | (rows["seller"] == supplier))
    return replace(table, rows=rows[first_hand & ~rows["if_unsold"]])


def _check_imports(inputs: Inputs, contracts: Table, month: str) -> None:
    source = contracts.rows["resource"].map(inputs.unit_table["source"])
    for sources, limit_mw in inputs.external_limits:
        total_mw = contracts.rows["mw"][source.isin(sources)].cumsum()
        for row, mw in total_mw[total_mw > limit_mw + TINY_MW].items():
            cause = (
                f"brings external capacity in {month} to {mw:,.2f} MW, over the limit of "
                f"{limit_mw:,.2f} (5.10)"
            )
            _fault(contracts, row, "mw", cause, Unbacked)


def _sell(
    inputs: Inputs, table: Table, month: str, sold: Counter[str], may_be_late: bool = False
) -> Counter[str]:
    rows = table.rows
    for row, resource, mw in zip(rows.index, rows["resource"], rows["mw"], strict=True):
        unit = inputs.units[resource]
        left_mw = unit.ucap_mw - sold[resource]
        if unit.qualified >= month and not may_be_late:
            cause = f"'{resource}' qualified on {unit.qualified}, too late for {month}"
            _fault(table, row, "resource", cause, Unbacked)
        elif mw > left_mw + TINY_MW:
            _fault(table, row, "mw", sold_twice(resource, month, mw, left_mw), Unbacked)
        sold[resource] += mw
    return sold


def _check_deratings(inputs: Inputs, table: Table) -> None:
    rows = table.rows[table.rows["month"].isin(inputs.period.months)]
    table = replace(table, rows=rows)
    certified = rows["resource"].map(inputs.unit_table["ucap_mw"])
    for row in rows.index[rows["authorized_mw"] > certified]:
        _fault(table, row, "authorized_mw", "exceeds the resource's UCAP", Unbacked)
    billed = rows["billed"] != ""
    table.refuse(
        billed & (rows["found"] != "retrospective"), "billed", "is only for a retrospective charge"
    )
    in_time = (rows["billed"] >= rows["month"]) & (rows["billed"] <= inputs.period.end)
    cause = f"must lie between the deficient month and {inputs.period.end} (5.14.2)"
    table.refuse(billed & ~in_time, "billed", cause)
    unsettled = rows["billed"].isin(inputs.spots) & ~rows["month"].isin(inputs.spots)
    cause = "the study needs this month's spot auction, to know what the resource sold"
    table.refuse(unsettled, "month", cause)


def _check_failures(inputs: Inputs, table: Table) -> None:
    rows = table.rows[table.rows["resource"].isin(inputs.units)]
    home = inputs.resources.set_index("resource")["area"]
    latest: dict[str, tuple[float, int]] = {}
    for row in failure_spans(rows).itertuples():
        begin, end = row.begins, row.ends
        if home[row.resource] in inputs.tree.parent:
            _fault(table, row.Index, "resource", f"'{row.resource}' is not external (5.14.2)")
        elif end < begin:
            _fault(table, row.Index, "next_delivery", "is before the last delivery")
        elif row.resource in latest and begin < latest[row.resource][0]:
            cause = f"overlaps the failure in row {latest[row.resource][1]}"
            _fault(table, row.Index, "last_delivery", cause)
        else:
            latest[row.resource] = (end, row.Index)
