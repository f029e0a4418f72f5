"""Exhibits of forecasts, requirements, load shifts and certified capacity."""

import pandas as pd

from arr_core.arrays import sort_by_name
from arr_core.icap.exhibits.common import short_month, this_month, titled
from arr_core.icap.inputs.study import Inputs, frame
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import FACTOR, SHARE, Format
from arr_core.run.results import Run


def district_forecasts(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    table = inputs.districts
    if table.empty:
        table = inputs.lse_loads.groupby("district", as_index=False)["peak_mw"].sum()
        table["growth_factor"] = 1.0
    return Exhibit(
        title="Peak load forecast by Transmission District",
        section="5.10, 5.11.1",
        units="MW",
        source="the study's districts and LSE loads",
        table=table.assign(forecast_mw=table["peak_mw"] * table["growth_factor"]),
        columns={
            "district": "District",
            "peak_mw": "Adjusted actual peak",
            "growth_factor": "Growth factor",
            "forecast_mw": "Forecast peak",
        },
        formulas={"forecast_mw": "{peak_mw}*{growth_factor}"},
        totals=("peak_mw", "forecast_mw"),
        empty="The study has no LSE loads.",
    )


def area_requirements(run: Run) -> Exhibit:
    return Exhibit(
        title="Requirements of the state and its Localities",
        section="5.10, 5.11.4",
        units="MW",
        source="area_requirements",
        table=run.table("area_requirements"),
        columns={
            "area": "Area",
            "parent": "Within",
            "peak_mw": "Forecast peak",
            "requirement_ratio": "ICAP ÷ peak",
            "icap_mw": "ICAP required",
            "derating": "Derating",
            "requirement_mw": "UCAP required",
        },
        formats={"derating": SHARE, "requirement_ratio": FACTOR},
        formulas={
            "icap_mw": "{peak_mw}*{requirement_ratio}",
            "requirement_mw": "{icap_mw}*(1-{derating})",
        },
        note="An area's figures include the areas within it.",
        top=None,
    )


def lse_requirements(run: Run, holder: str | None = None) -> Exhibit:
    table = this_month(run, "lse_requirements")
    totals = table.groupby("area")[["load_mw", "requirement_mw"]].transform("sum")
    table = table.join(totals.add_prefix("area_"))
    return Exhibit(
        title=titled(run, f"What {holder or 'each LSE'} must hold"),
        section="5.11.1, 5.11.4",
        units="MW",
        source="lse_requirements",
        table=table if holder is None else table[table["lse"] == holder],
        columns={
            "area": "Within area",
            "lse": "LSE",
            "load_mw": "Forecast load",
            "area_load_mw": "All LSEs' load",
            "share": "Share",
            "area_requirement_mw": "Area's UCAP requirement",
            "requirement_mw": "LSE's UCAP requirement",
        },
        formulas={
            "share": "IF({area_load_mw}=0,1,{load_mw}/{area_load_mw})",
            "requirement_mw": "{share}*{area_requirement_mw}",
        },
        note="Capacity held in a Locality also counts towards the areas around it.",
        top=40,
    )


def load_shifts(run: Run) -> Exhibit:
    table = run.table("shift_dates")
    return Exhibit(
        title="Load shifts",
        section="5.11.1, 5.11.3",
        units="MW at the district's peak, before growth",
        source="shift_dates",
        table=table.assign(to_lse=table["to_lse"].replace("", "(leaves the district)")),
        columns={
            "shift": "Shift",
            "date": "Date",
            "area": "Area",
            "from_lse": "From",
            "to_lse": "To",
            "peak_mw": "Load",
            "effective": "In requirements from",
        },
        empty="No load shifts.",
    )


def requirements_by_month(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    rows = run.table("lse_requirements")
    rows = rows[rows["area"] == inputs.tree.state]
    table = rows.pivot(index="lse", columns="month", values="requirement_mw").fillna(0.0)
    months = {f"{month}_mw": short_month(month) for month in table}
    return Exhibit(
        title="Each LSE's statewide requirement through the Capability Period",
        section="5.11.1",
        units="MW of UCAP",
        source="lse_requirements",
        table=sort_by_name(table.add_suffix("_mw").reset_index(), "lse"),
        columns={"lse": "LSE", **months},
        formats=dict.fromkeys(months, Format(1)),
        totals=tuple(months),
        note="Load shifts move requirements between LSEs and leave the total as it was.",
    )


def certified_capacity(run: Run) -> Exhibit:
    rows = this_month(run, "certifications")
    kinds = {
        "self_supply_mw": "Self-supplied",
        "bilateral_mw": "Bilateral",
        "uncertified_mw": "Not certified",
    }
    kind = rows["kind"].where(rows["certified"], "uncertified") + "_mw"
    amounts = pd.DataFrame({name: rows["mw"] * (kind == name) for name in kinds})
    table = amounts.groupby([rows["holder"], rows["area"]]).sum()
    return Exhibit(
        title=titled(run, "Capacity arranged outside the auctions"),
        section="5.11.2",
        units="MW of UCAP",
        source="certifications",
        table=table.reset_index(),
        columns={"holder": "Holder", "area": "Located in", **kinds},
        totals=tuple(kinds),
        private=True,
        empty="There are no bilaterals.",
    )


def outside_capacity(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    sales, late = this_month(run, "sales"), this_month(run, "post_spot_purchases")
    parts = (
        (this_month(run, "certifications"), "mw"),
        (sales.loc[~sales["resale"]], "awarded_mw"),
        (late, "bought_mw"),
    )
    units, resources, state = inputs.units, inputs.resources, inputs.tree.state

    def row(name: str, kind: str, area: str, limit_mw: float, names: list[str]) -> dict:
        sold_mw = sum(table[mw][table["resource"].isin(names)].sum() for table, mw in parts)
        sizes = {"limit_mw": limit_mw, "ucap_mw": sum(units[n].ucap_mw for n in names)}
        return {"name": name, "kind": kind, "area": area, "sold_mw": sold_mw, **sizes}

    rows = [
        row(
            r.area,
            "external_area",
            state,
            r.limit_mw,
            [n for n in units if units[n].source == r.area],
        )
        for r in inputs.external_areas.itertuples()
    ]
    if (limit_mw := inputs.settings.external_limit_mw) is not None:
        external = [name for name in units if units[name].source]
        rows.append(row("All external areas", "total", state, limit_mw, external))
    for right in inputs.udrs.itertuples():
        names = resources["resource"][(resources["udr"] == right.udr) & resources["deliverable"]]
        rows.append(row(right.udr, "UDR", right.area, right.mw, list(names)))
    return Exhibit(
        title=titled(run, "External capacity and UDRs"),
        section="5.10, 5.11.4",
        units="MW of UCAP",
        source="certifications, sales",
        table=frame(rows, "name kind area limit_mw:f ucap_mw:f sold_mw:f"),
        columns={
            "name": "Source",
            "kind": "Kind",
            "area": "Counts in",
            "limit_mw": "Limit",
            "ucap_mw": "Qualified",
            "sold_mw": "Sold",
        },
        empty="The study has no external areas or UDRs.",
    )
