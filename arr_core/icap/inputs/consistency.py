"""Checks that a study's quantities agree with one another, once every name in it is known.

A problem is an `Unbacked` if a scenario may mend it by shrinking the row.
"""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace as Record

from arr_core.app.files.tables import Reader, Table
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.errors import Problem, Unbacked
from arr_core.icap.inputs.backing import sold_twice_cause
from arr_core.icap.inputs.frames import indexed_records
from arr_core.icap.inputs.input_warnings import LOAD_TOLERANCE_MW
from arr_core.icap.inputs.model import Inputs


def check_quantities(reader: Reader, inputs: Inputs, tables: dict[str, Table]) -> None:
    """Record a problem for each load, sale, derating or failure that the others rule out."""
    _check_loads(inputs, tables)
    _check_shifts(inputs, tables["load_shifts"])
    _check_units(reader, inputs, tables["resources"])
    _check_sales(inputs, tables)
    _check_deratings(inputs, tables["deratings"])
    _check_failures(inputs, tables["external_failures"])
    forecasts = tables["surplus_forecasts"]
    elsewhere = ~forecasts.rows["area"].isin([inputs.city, inputs.island])
    forecasts.refuse(elsewhere, "area", "only New York City and Long Island have rebates (5.14.3)")


def _refuse_once(
    table: Table, row: int, column: str, cause: str, kind: type[Problem] = Problem
) -> None:
    """Record one problem for a cell, however many months it is wrong in."""
    for problem in table.problems:
        if (problem.file, problem.row, problem.column) == (table.file, row, column):
            return
    table.problems.append(kind(table.file, cause, row, column))


def _check_loads(inputs: Inputs, tables: dict[str, Table]) -> None:
    """Check that the LSEs' loads add up to each district's peak, and that each area has a peak."""
    loads = inputs.lse_loads
    served_mw = loads.groupby("district")["peak_mw"].sum()
    for row in indexed_records(inputs.districts):
        total_mw = served_mw.get(row.district, 0.0)
        if abs(total_mw - row.peak_mw) > LOAD_TOLERANCE_MW:
            cause = f"its LSEs' loads add up to {total_mw:,.2f} MW, not {row.peak_mw:,.2f} (5.11.1)"
            _refuse_once(tables["districts"], row.Index, "peak_mw", cause)

    with_load = set()
    for area in loads["area"][loads["peak_mw"] > 0]:
        with_load.update(inputs.tree.around[area])
    no_peak = inputs.areas["peak_mw"].isna() & ~inputs.areas["area"].isin(with_load)
    tables["areas"].refuse(no_peak, "peak_mw", "a value is required, since no LSE has load here")


def _check_shifts(inputs: Inputs, shifts: Table) -> None:
    """Check, in date order, that each losing LSE has the load that it loses (5.11.1)."""
    load_mw = dict(inputs.loads_mw)
    for row in sorted(indexed_records(inputs.load_shifts), key=lambda row: row.date):
        loser = (row.from_lse, row.area, row.district)
        gainer = (row.to_lse, row.area, row.district)
        place = f"area '{row.area}' of district '{row.district}'"
        if loser not in load_mw:
            cause = f"'{row.from_lse}' has no load in {place}"
            _refuse_once(shifts, row.Index, "from_lse", cause, Unbacked)
        elif loser == gainer:
            _refuse_once(shifts, row.Index, "to_lse", "is the LSE that loses the load")
        elif row.peak_mw > load_mw[loser] + TINY_MW:
            cause = f"'{row.from_lse}' has only {load_mw[loser]:,.2f} MW in {place} on {row.date}"
            _refuse_once(shifts, row.Index, "peak_mw", cause, Unbacked)
        elif row.to_lse:
            load_mw[loser] -= row.peak_mw
            load_mw[gainer] = load_mw.get(gainer, 0.0) + row.peak_mw
        else:
            load_mw[loser] -= row.peak_mw
            left_mw = sum(mw for (*_, district), mw in load_mw.items() if district == row.district)
            if row.peak_mw and left_mw < TINY_MW:
                cause = "leaves no load to carry the district's requirement (5.11.1)"
                _refuse_once(shifts, row.Index, "peak_mw", cause)


def _check_units(reader: Reader, inputs: Inputs, resources: Table) -> None:
    """Check resources against their UDRs (5.11.4), and warn of a price cap outside the City."""
    udr_mw = dict(zip(inputs.udrs["udr"], inputs.udrs["mw"], strict=True))
    used_mw: Counter[str] = Counter()
    for row in indexed_records(inputs.resources):
        if row.udr and not row.deliverable:
            text = f"{row.resource} is not deliverable to {row.udr}, so its UDRs do not count."
            reader.warn(resources.file, text)
        elif row.udr:
            used_mw[row.udr] += row.ucap_mw
            if used_mw[row.udr] > udr_mw[row.udr] + TINY_MW:
                cause = (
                    f"brings '{row.udr}' to {used_mw[row.udr]:,.2f} MW, over its "
                    f"{udr_mw[row.udr]:,.2f}; list the rest as a resource with no UDR (5.11.4)"
                )
                _refuse_once(resources, row.Index, "ucap_mw", cause, Unbacked)
        unit = inputs.units[row.resource]
        if unit.mitigated and unit.area not in inputs.in_city:
            reader.warn(
                resources.file,
                f"{row.resource} has a price cap but is not in New York City ({inputs.city}). "
                "The cap is applied, but the unit need not offer, and may sell anywhere while the "
                "City is short.",
            )


def _check_sales(inputs: Inputs, tables: dict[str, Table]) -> None:
    """Refuse what is oversold whatever the auctions award. The rest shows when they clear."""
    bilaterals, late_table = tables["bilaterals"], tables["post_spot_offers"]
    every_contract = indexed_records(bilaterals.rows)
    late_offers = indexed_records(late_table.rows)
    firm_offers = [(auction, _firm_offers(inputs, auction.name)) for auction in inputs.auctions]
    for month in inputs.period.months:
        contracts = [row for row in every_contract if row.start <= month <= row.end]
        contracted_mw = _check_sold_once(inputs, bilaterals, contracts, month, Counter())
        _check_imports(inputs, bilaterals, contracts, month)
        for auction, offers in firm_offers:
            if auction.type != "capability_period":
                offers = [offer for offer in offers if offer.month == month]
            _check_sold_once(inputs, inputs.offers[auction.name], offers, month, contracted_mw)
        offers = [
            offer
            for offer in late_offers
            if offer.month == month and inputs.units[offer.resource].qualified >= month
        ]
        _check_sold_once(inputs, late_table, offers, month, contracted_mw, may_be_late=True)


def _firm_offers(inputs: Inputs, auction: str) -> list[Record]:
    """Return the offers that a resource's own supplier makes without `if_unsold`."""
    return [
        offer
        for offer in inputs.offer_records[auction]
        if not (offer.if_unsold or inputs.is_resale(offer.resource, offer.seller))
    ]


def _check_imports(inputs: Inputs, table: Table, contracts: list[Record], month: str) -> None:
    """Refuse the month's contracts that take imports over an external limit (5.10)."""
    for sources, limit_mw in inputs.external_limits:
        imports = [row for row in contracts if inputs.units[row.resource].source in sources]
        running_mw = 0.0
        for row in imports:
            running_mw += row.mw
            if running_mw > limit_mw + TINY_MW:
                cause = (
                    f"brings external capacity in {month} to {running_mw:,.2f} MW, over the limit "
                    f"of {limit_mw:,.2f} (5.10)"
                )
                _refuse_once(table, row.Index, "mw", cause, Unbacked)


def _check_sold_once(
    inputs: Inputs,
    table: Table,
    sales: list[Record],
    month: str,
    earlier_mw: Counter[str],
    may_be_late: bool = False,
) -> Counter[str]:
    """Refuse each sale of more than its resource has left, and return all that each has sold."""
    sold_mw = earlier_mw.copy()
    for sale in sales:
        unit = inputs.units[sale.resource]
        left_mw = unit.ucap_mw - sold_mw[sale.resource]
        if unit.qualified >= month and not may_be_late:
            cause = f"'{sale.resource}' qualified on {unit.qualified}, too late for {month}"
            _refuse_once(table, sale.Index, "resource", cause, Unbacked)
        elif sale.mw > left_mw + TINY_MW:
            cause = sold_twice_cause(sale.resource, month, sale.mw, left_mw)
            _refuse_once(table, sale.Index, "mw", cause, Unbacked)
        sold_mw[sale.resource] += sale.mw
    return sold_mw


def _check_deratings(inputs: Inputs, deratings: Table) -> None:
    """Check the period's deratings: their MW, and when a retrospective charge is billed."""
    if deratings.rows.empty:
        return
    rows = deratings.rows[deratings.rows["month"].isin(inputs.period.months)]
    deratings = replace(deratings, rows=rows)
    ucap_mw = rows["resource"].map(inputs.unit_table["ucap_mw"]).astype(float)
    for row in rows.index[rows["authorized_mw"] > ucap_mw]:
        _refuse_once(deratings, row, "authorized_mw", "exceeds the resource's UCAP", Unbacked)

    is_billed = rows["billed"] != ""
    is_retrospective = rows["found"] == "retrospective"
    deratings.refuse(is_billed & ~is_retrospective, "billed", "is only for a retrospective charge")

    in_time = (rows["billed"] >= rows["month"]) & (rows["billed"] <= inputs.period.end)
    cause = f"must lie between the deficient month and {inputs.period.end} (5.14.2)"
    deratings.refuse(is_billed & ~in_time, "billed", cause)

    settled = list(inputs.spot_auctions)
    cause = "the study needs this month's spot auction, to know what the resource sold"
    deratings.refuse(rows["billed"].isin(settled) & ~rows["month"].isin(settled), "month", cause)


def _check_failures(inputs: Inputs, failures: Table) -> None:
    """Check that each failure to deliver is an import's, and overlaps no other (5.14.2)."""
    if failures.rows.empty:
        return
    home_area = dict(zip(inputs.resources["resource"], inputs.resources["area"], strict=True))
    previous: dict[str, Record] = {}
    for row in indexed_records(inputs.failure_spans):
        if home_area[row.resource] in inputs.tree.parent:
            cause = f"'{row.resource}' is not external (5.14.2)"
            _refuse_once(failures, row.Index, "resource", cause)
        elif row.ends < row.begins:
            _refuse_once(failures, row.Index, "next_delivery", "is before the last delivery")
        elif row.resource in previous and row.begins < previous[row.resource].ends:
            cause = f"overlaps the failure in row {previous[row.resource].Index}"
            _refuse_once(failures, row.Index, "last_delivery", cause)
        else:
            previous[row.resource] = row
