"""What a scenario's changes leave without backing before any auction clears.

Each such row shrinks to what is then there, with a warning. Offers shrink as the auctions clear.
"""

from dataclasses import replace

import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.demand_curves import TINY_MW
from arr_core.engine.periods import add_months, covering, overlapping
from arr_core.icap.inputs.study import Inputs

Shrunk = tuple[pd.DataFrame, list[str]]


def within_backing(inputs: Inputs) -> tuple[Inputs, list[str]]:
    """The inputs with nothing sold or moved beyond what there is, and the warnings."""
    warnings = []
    for table, shrink in (
        ("resources", _resources),
        ("deratings", _deratings),
        ("bilaterals", _contracts),
        ("post_spot_offers", _late_offers),
        ("load_shifts", _load_shifts),
    ):
        rows, said = shrink(inputs)
        inputs = replace(inputs, **{table: rows})
        warnings += said
    return inputs, warnings


def pro_rata(mw: pd.Series, group: pd.Series, room_mw: pd.Series) -> pd.Series:
    """Each group's MW, scaled down together where they add up to more than its room."""
    total_mw = mw.groupby(group).transform("sum")
    return mw.mask(total_mw > room_mw + TINY_MW, mw * room_mw.clip(lower=0) / total_mw)


def shrinks(what: str, before_mw: float, after_mw: float, why: str) -> str:
    return f"{what} shrinks from {before_mw:,.2f} MW to {after_mw:,.2f} MW, {why}."


def _resources(inputs: Inputs) -> Shrunk:
    rows = inputs.resources.reset_index(drop=True)
    udr = rows["udr"].where(rows["deliverable"], "")
    rights_mw = udr.map(inputs.udrs.set_index("udr")["mw"]).astype(float)
    kept = rows.assign(kept_mw=pro_rata(rows["ucap_mw"], udr, rights_mw))
    said = [
        shrinks(row.resource, row.ucap_mw, row.kept_mw, f"its part of the UDRs {row.udr} (5.11.4)")
        for row in kept[kept["kept_mw"] < kept["ucap_mw"]].itertuples()
    ]
    return rows.assign(ucap_mw=kept["kept_mw"]), said


def _deratings(inputs: Inputs) -> Shrunk:
    rows = inputs.deratings
    ucap_mw = rows["resource"].map(inputs.unit_table["ucap_mw"]).astype(float)
    over = rows["month"].isin(inputs.period.months) & (rows["authorized_mw"] > ucap_mw)
    said = [
        shrinks(f"What {row.resource} may supply in {row.month}", row.authorized_mw, mw, "its UCAP")
        for row, mw in zip(rows[over].itertuples(), ucap_mw[over], strict=True)
    ]
    return rows.assign(authorized_mw=rows["authorized_mw"].mask(over, ucap_mw)), said


def _contracts(inputs: Inputs) -> Shrunk:
    """5.10, 5.13.1: a resource's contracts shrink together to its UCAP, and imports to their
    limits. A contract that shrinks has a row for each month."""
    rows, period = inputs.bilaterals.reset_index(drop=True), inputs.period
    parts = []
    for month in period.months:
        own = covering(rows, month).join(inputs.unit_table, "resource")
        kept_mw = pro_rata(own["mw"], own["resource"], own["ucap_mw"] * (own["qualified"] < month))
        for sources, limit_mw in inputs.external_limits:
            under = own["source"].isin(sources)
            kept_mw = pro_rata(kept_mw, under, pd.Series(limit_mw, own.index).where(under))
        parts.append(own.assign(start=month, end=month, kept_mw=kept_mw))
    monthly = pd.concat(parts)
    cut = monthly[monthly["kept_mw"] < monthly["mw"]]
    if cut.empty:
        return rows, []
    said = [
        shrinks(
            f"In {name_a_few(months, 8)}, the contract of {lse} for {resource}",
            mw,
            kept_mw,
            "its part of what the resource may then sell (5.10, 5.13.1)",
        )
        for (lse, resource, mw, kept_mw), months in cut.groupby(
            ["lse", "resource", "mw", "kept_mw"]
        )["start"]
    ]
    monthly = monthly[monthly.index.isin(cut.index)]
    shrunk = overlapping(rows[rows.index.isin(cut.index)], period)
    earlier = shrunk[shrunk["start"] < period.start].assign(end=add_months(period.start, -1))
    parts = [rows.drop(shrunk.index), earlier, monthly.assign(mw=monthly["kept_mw"])[list(rows)]]
    return pd.concat([part for part in parts if len(part)], ignore_index=True), said


def _late_offers(inputs: Inputs) -> Shrunk:
    """5.14.1(b): a resource that missed the spot auction offers no more than its UCAP after it."""
    rows = inputs.post_spot_offers.join(inputs.unit_table, "resource")
    is_late = rows["month"].isin(inputs.period.months) & (rows["qualified"] >= rows["month"])
    room_mw = rows["ucap_mw"].where(is_late)
    rows["kept_mw"] = pro_rata(rows["mw"], rows["month"] + rows["resource"], room_mw)
    said = [
        shrinks(
            f"The offer {row.offer}, after the spot auction for {row.month},",
            row.mw,
            row.kept_mw,
            f"its part of the UCAP of {row.resource} (5.14.1(b))",
        )
        for row in rows[rows["kept_mw"] < rows["mw"]].itertuples()
    ]
    return inputs.post_spot_offers.assign(mw=rows["kept_mw"]), said


def _load_shifts(inputs: Inputs) -> Shrunk:
    """5.11.1: an LSE loses no more load than it has on the day."""
    load_mw = {(r.lse, r.area, r.district): r.peak_mw for r in inputs.lse_loads.itertuples()}
    rows, said = inputs.load_shifts.copy(), []
    for row in inputs.load_shifts.sort_values("date", kind="stable").itertuples():
        loser, gainer = ((lse, row.area, row.district) for lse in (row.from_lse, row.to_lse))
        mw = min(row.peak_mw, load_mw.get(loser, 0.0))
        if mw < row.peak_mw - TINY_MW:
            why = f"all the load that {row.from_lse} then has there (5.11.1)"
            said.append(shrinks(f"The load shift {row.shift}", row.peak_mw, mw, why))
            rows.loc[row.Index, "peak_mw"] = mw
        if loser in load_mw:
            load_mw[loser] -= mw
            load_mw[gainer] = load_mw.get(gainer, 0.0) + mw
        else:
            rows = rows.drop(row.Index)
    return rows, said
