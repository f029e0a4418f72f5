"""Exhibits of forecasts, requirements, load shifts and certified capacity."""

import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import Format
from arr_core.app.run.results import Run
from arr_core.engine.arrays import sort_by_name, stack
from arr_core.icap.exhibits.columns import COLUMNS, short_month, this_month, titled
from arr_core.icap.inputs.model import Inputs


def district_forecasts(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    table = inputs.districts
    if table.empty:
        table = inputs.lse_loads.groupby("district", as_index=False)["peak_mw"].sum()
        table["growth_factor"] = 1.0
    return COLUMNS.exhibit(
        "Peak load forecast by Transmission District",
        "the study's districts and LSE loads",
        table.assign(forecast_mw=table["peak_mw"] * table["growth_factor"]),
        "district peak_mw growth_factor forecast_mw",
        redefine={"peak_mw": "Adjusted actual peak"},
        totals=True,
        section="5.10, 5.11.1",
        empty="The study has no LSE loads.",
    )


def area_requirements(run: Run) -> Exhibit:
    return COLUMNS.exhibit(
        "Requirements of the state and its Localities",
        "area_requirements",
        run.table("area_requirements"),
        "area parent peak_mw requirement_ratio icap_mw derating requirement_mw",
        redefine={"requirement_mw": "UCAP required"},
        section="5.10, 5.11.4",
        note="An area's figures include the areas within it.",
        top=None,
    )


def lse_requirements(run: Run, holder: str | None = None) -> Exhibit:
    table = this_month(run, "lse_requirements")
    totals = table.groupby("area")[["load_mw", "requirement_mw"]].transform("sum")
    table = table.join(totals.add_prefix("area_"))
    # The stored share has too few decimals to give a large requirement back.
    table["share"] = (table["load_mw"] / table["area_load_mw"]).fillna(1.0)
    own = Column("LSE's UCAP requirement", formula="{share}*{area_requirement_mw}")
    return COLUMNS.exhibit(
        titled(run, f"What {holder or 'each LSE'} must hold"),
        "lse_requirements",
        table if holder is None else table[table["lse"] == holder],
        "area lse load_mw area_load_mw share area_requirement_mw requirement_mw",
        redefine={
            "area": "Within area",
            "load_mw": "Forecast load",
            "area_load_mw": "All LSEs' load",
            "share": Column(formula="IF({area_load_mw}=0,1,{load_mw}/{area_load_mw})"),
            "area_requirement_mw": "Area's UCAP requirement",
            "requirement_mw": own,
        },
        section="5.11.1, 5.11.4",
        note="Capacity held in a Locality also counts towards the areas around it.",
        top=40,
    )


def load_shifts(run: Run) -> Exhibit:
    table = run.table("shift_dates")
    return COLUMNS.exhibit(
        "Load shifts",
        "shift_dates",
        table.assign(to_lse=table["to_lse"].replace("", "(leaves the district)")),
        "shift date area from_lse to_lse peak_mw effective",
        redefine={"peak_mw": "Load"},
        section="5.11.1, 5.11.3",
        units="MW at the district's peak, before growth",
        empty="No load shifts.",
    )


def requirements_by_month(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    rows = run.table("lse_requirements")
    rows = rows[rows["area"] == inputs.tree.state]
    table = rows.pivot(index="lse", columns="month", values="requirement_mw").fillna(0.0)
    months = {f"{month}_mw": Column(short_month(month), Format(1)) for month in table}
    return COLUMNS.exhibit(
        "Each LSE's statewide requirement through the Capability Period",
        "lse_requirements",
        sort_by_name(table.add_suffix("_mw").reset_index(), "lse"),
        ["lse", *months],
        redefine=months,
        totals=True,
        section="5.11.1",
        units="MW of UCAP",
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
    return COLUMNS.exhibit(
        titled(run, "Capacity arranged outside the auctions"),
        "certifications",
        table.reset_index(),
        ["holder", "area", *kinds],
        redefine={"area": "Located in", **kinds},
        totals=True,
        section="5.11.2",
        units="MW of UCAP",
        private=True,
        empty="There are no bilaterals.",
    )


def outside_capacity(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    sales, late = this_month(run, "sales"), this_month(run, "post_spot_purchases")
    units, state = inputs.unit_table, inputs.tree.state
    first_hand = sales.assign(mw=sales["awarded_mw"])[~sales["resale"]]
    sold = stack([this_month(run, "certifications"), first_hand, late.assign(mw=late["bought_mw"])])
    sold_mw = sold.groupby("resource")["mw"].sum()
    units = units.assign(sold_mw=sold_mw.reindex(units.index, fill_value=0.0))
    udr = inputs.resources[inputs.resources["deliverable"]].set_index("resource")["udr"]
    limits = [
        (row.area, "external_area", state, row.limit_mw, units["source"] == row.area)
        for row in inputs.external_areas.itertuples()
    ]
    if (limit_mw := inputs.settings.external_limit_mw) is not None:
        limits.append(("All external areas", "total", state, limit_mw, units["source"] != ""))
    limits += [
        (row.udr, "UDR", row.area, row.mw, udr.reindex(units.index) == row.udr)
        for row in inputs.udrs.itertuples()
    ]
    rows = [
        {"name": name, "kind": kind, "area": area, "limit_mw": mw}
        | units.loc[under, ["ucap_mw", "sold_mw"]].sum().to_dict()
        for name, kind, area, mw, under in limits
    ]
    return COLUMNS.exhibit(
        titled(run, "External capacity and UDRs"),
        "certifications, sales",
        pd.DataFrame(rows, columns=["name", "kind", "area", "limit_mw", "ucap_mw", "sold_mw"]),
        "name kind area limit_mw ucap_mw sold_mw",
        redefine={"name": "Source", "area": "Counts in", "ucap_mw": "Qualified"},
        section="5.10, 5.11.4",
        units="MW of UCAP",
        empty="The study has no external areas or UDRs.",
    )
