"""Shrinks the rows that a scenario's changes leave without capacity or load behind them.

Each such row shrinks to what is then there, with a warning. This happens before any auction clears.
Offers are left to `rules/book.py`, which shrinks them as each auction clears.
"""

from dataclasses import replace

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.periods import add_months, covering, overlapping
from arr_core.engine.run_warnings import RunWarning
from arr_core.icap.inputs.frames import pro_rata
from arr_core.icap.inputs.model import Inputs

# The inputs with one table shrunk, and a warning for each row that shrank.
Shrunk = tuple[Inputs, list[RunWarning]]


def within_backing(inputs: Inputs) -> Shrunk:
    """Return the inputs with nothing sold or moved beyond what there is, and the warnings."""
    warnings = []
    for shrink in (
        _shrink_resources,
        _shrink_deratings,
        _shrink_bilaterals,
        _shrink_post_spot_offers,
        _shrink_load_shifts,
    ):
        inputs, new_warnings = shrink(inputs)
        warnings += new_warnings
    return inputs, warnings


def shrink_warning(
    what: str, before_mw: float, after_mw: float, why: str, start: str = "", end: str = ""
) -> RunWarning:
    """Return the warning that something shrinks, sized by the MW that it loses."""
    text = f"{what} shrinks from {before_mw:,.2f} MW to {after_mw:,.2f} MW, {why}."
    return RunWarning(text, mw=before_mw - after_mw, start=start, end=end)


def sold_twice_cause(resource: str, month: str, mw: float, left_mw: float) -> str:
    """Return the cause to give for a sale of more than a resource has left."""
    return (
        f"'{resource}' would be sold twice: this is {mw:,.2f} MW, but other contracts, awards and "
        f"offers leave {max(left_mw, 0):,.2f} MW of its UCAP in {month} (5.13.1)"
    )


def _shrink_resources(inputs: Inputs) -> Shrunk:
    """Shrink the resources that are combined with UDRs to the MW of those UDRs (5.11.4)."""
    resources = inputs.resources.reset_index(drop=True)
    udr = resources["udr"].where(resources["deliverable"], "")
    udr_mw = udr.map(inputs.udrs.set_index("udr")["mw"]).astype(float)
    kept_mw = pro_rata(resources["ucap_mw"], udr, udr_mw)
    warnings = []
    for row in resources.assign(kept_mw=kept_mw)[kept_mw < resources["ucap_mw"]].itertuples():
        why = f"its part of the UDRs {row.udr} (5.11.4)"
        warnings.append(shrink_warning(row.resource, row.ucap_mw, row.kept_mw, why))
    return replace(inputs, resources=resources.assign(ucap_mw=kept_mw)), warnings


def _shrink_deratings(inputs: Inputs) -> Shrunk:
    """Shrink what a derated resource may supply to its UCAP."""
    deratings = inputs.deratings
    if deratings.empty:
        return inputs, []
    ucap_mw = deratings["resource"].map(inputs.unit_table["ucap_mw"]).astype(float)
    is_over = deratings["month"].isin(inputs.period.months) & (deratings["authorized_mw"] > ucap_mw)
    warnings = []
    for row in deratings.assign(ucap_mw=ucap_mw)[is_over].itertuples():
        what = f"What {row.resource} may supply in {row.month}"
        warnings.append(
            shrink_warning(what, row.authorized_mw, row.ucap_mw, "its UCAP", row.month, row.month)
        )
    deratings = deratings.assign(authorized_mw=deratings["authorized_mw"].mask(is_over, ucap_mw))
    return replace(inputs, deratings=deratings), warnings


def _shrink_bilaterals(inputs: Inputs) -> Shrunk:
    """Shrink contracts to their resource's UCAP, and imports to their limits (5.10, 5.13.1).

    A contract that shrinks becomes a row for each month of the period.
    """
    contracts = inputs.bilaterals.reset_index(drop=True)
    if contracts.empty:
        return inputs, []
    period = inputs.period
    monthly = pd.concat([_kept_in_month(inputs, contracts, month) for month in period.months])
    cuts = monthly[monthly["kept_mw"] < monthly["mw"]]
    if cuts.empty:
        return replace(inputs, bilaterals=contracts), []

    warnings = []
    why = "its part of what the resource may then sell (5.10, 5.13.1)"
    alike = cuts.groupby(["lse", "resource", "mw", "kept_mw"])["start"]
    for (lse, resource, mw, kept_mw), months in alike:
        what = f"In {name_a_few(months, 8)}, the contract of {lse} for {resource}"
        warnings.append(shrink_warning(what, mw, kept_mw, why, min(months), max(months)))

    shrunk = overlapping(contracts[contracts.index.isin(cuts.index)], period)
    before_period = shrunk[shrunk["start"] < period.start].assign(end=add_months(period.start, -1))
    monthly = monthly[monthly.index.isin(cuts.index)]
    in_period = monthly.assign(mw=monthly["kept_mw"])[list(contracts)]
    parts = [contracts.drop(shrunk.index), before_period, in_period]
    contracts = pd.concat([part for part in parts if len(part)], ignore_index=True)
    return replace(inputs, bilaterals=contracts), warnings


def _kept_in_month(inputs: Inputs, contracts: pd.DataFrame, month: str) -> pd.DataFrame:
    """Return the month's contracts, each with the `kept_mw` that its resource can back."""
    rows = covering(contracts, month).join(inputs.unit_table, "resource")
    qualified_mw = rows["ucap_mw"].where(rows["qualified"] < month, 0.0)
    kept_mw = pro_rata(rows["mw"], rows["resource"], qualified_mw)
    for sources, limit_mw in inputs.external_limits:
        is_limited = rows["source"].isin(sources)
        kept_mw = pro_rata(kept_mw, is_limited, pd.Series(limit_mw, rows.index).where(is_limited))
    return rows.assign(start=month, end=month, kept_mw=kept_mw)


def _shrink_post_spot_offers(inputs: Inputs) -> Shrunk:
    """Shrink the offers of a resource that missed the spot auction to its UCAP (5.14.1(b))."""
    if inputs.post_spot_offers.empty:
        return inputs, []
    offers = inputs.post_spot_offers.join(inputs.unit_table, "resource")
    is_late = offers["month"].isin(inputs.period.months) & (offers["qualified"] >= offers["month"])
    month_and_resource = offers.groupby(["month", "resource"]).ngroup()
    offers["kept_mw"] = pro_rata(offers["mw"], month_and_resource, offers["ucap_mw"].where(is_late))
    warnings = []
    for row in offers[offers["kept_mw"] < offers["mw"]].itertuples():
        what = f"The offer {row.offer}, after the spot auction for {row.month},"
        why = f"its part of the UCAP of {row.resource} (5.14.1(b))"
        warnings.append(shrink_warning(what, row.mw, row.kept_mw, why, row.month, row.month))
    kept = inputs.post_spot_offers.assign(mw=offers["kept_mw"])
    return replace(inputs, post_spot_offers=kept), warnings


def _shrink_load_shifts(inputs: Inputs) -> Shrunk:
    """Shrink each shift to the load that the losing LSE has on the day (5.11.1)."""
    load_mw = dict(inputs.loads_mw)
    shifts = inputs.load_shifts.copy()
    warnings = []
    for row in inputs.load_shifts.sort_values("date", kind="stable").itertuples():
        loser = (row.from_lse, row.area, row.district)
        gainer = (row.to_lse, row.area, row.district)
        moved_mw = min(row.peak_mw, load_mw.get(loser, 0.0))
        if moved_mw < row.peak_mw - TINY_MW:
            what = f"The load shift {row.shift}"
            why = f"all the load that {row.from_lse} then has there (5.11.1)"
            warnings.append(shrink_warning(what, row.peak_mw, moved_mw, why))
            shifts.loc[row.Index, "peak_mw"] = moved_mw
        if loser in load_mw:
            load_mw[loser] -= moved_mw
            load_mw[gainer] = load_mw.get(gainer, 0.0) + moved_mw
        else:
            shifts = shifts.drop(row.Index)
    return replace(inputs, load_shifts=shifts), warnings
