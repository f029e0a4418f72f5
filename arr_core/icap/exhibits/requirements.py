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
    """Show each Transmission District's peak, growth and forecast (5.10, 5.11.1)."""
    table = run.inputs.districts
    if table.empty:
        table = run.inputs.lse_loads.groupby("district", as_index=False)["peak_mw"].sum()
        table["growth_factor"] = 1.0
    return COLUMNS.exhibit(
        title="Peak load forecast by Transmission District",
        source="the study's districts and LSE loads",
        table=table.assign(forecast_mw=table["peak_mw"] * table["growth_factor"]),
        columns=["district", "peak_mw", "growth_factor", "forecast_mw"],
        redefine={"peak_mw": "Adjusted actual peak"},
        totals=True,
        section="5.10, 5.11.1",
        empty="The study has no LSE loads.",
    )


def area_requirements(run: Run) -> Exhibit:
    """Show how each area's peak becomes its UCAP requirement (5.10, 5.11.4)."""
    return COLUMNS.exhibit(
        title="Requirements of the state and its Localities",
        source="area_requirements",
        table=run.table("area_requirements"),
        columns=[
            "area",
            "parent",
            "peak_mw",
            "requirement_ratio",
            "icap_mw",
            "derating",
            "requirement_mw",
        ],
        redefine={"requirement_mw": "UCAP requirement"},
        section="5.10, 5.11.4",
        note="An area's figures include the areas within it.",
        top=None,
    )


def lse_requirements(run: Run, holder: str | None = None) -> Exhibit:
    """Show one LSE's share of each area's requirement, or every LSE's (5.11.1, 5.11.4)."""
    table = this_month(run, "lse_requirements")
    area_totals = table.groupby("area")[["load_mw", "requirement_mw"]].transform("sum")
    table = table.join(area_totals.add_prefix("area_"))
    # The stored share has too few decimals to give a large requirement back.
    table["share"] = (table["load_mw"] / table["area_load_mw"]).fillna(1.0)
    return COLUMNS.exhibit(
        title=titled(run, f"What {holder or 'each LSE'} must hold"),
        source="lse_requirements",
        table=table if holder is None else table[table["lse"] == holder],
        columns=[
            "area",
            "lse",
            "load_mw",
            "area_load_mw",
            "share",
            "area_requirement_mw",
            "requirement_mw",
        ],
        redefine={
            "area": "Within area",
            "load_mw": "Forecast load",
            "area_load_mw": "All LSEs' load",
            "share": Column(formula="IF({area_load_mw}=0,1,{load_mw}/{area_load_mw})"),
            "area_requirement_mw": "Area's UCAP requirement",
            "requirement_mw": Column(
                "LSE's UCAP requirement", formula="{share}*{area_requirement_mw}"
            ),
        },
        section="5.11.1, 5.11.4",
        note="Capacity held in a Locality also counts toward the areas around it.",
        top=40,
        size="requirement_mw",
    )


def load_shifts(run: Run) -> Exhibit:
    """Show each load shift, and the month in which its requirement moves (5.11.1, 5.11.3)."""
    table = run.table("shift_dates")
    return COLUMNS.exhibit(
        title="Customers who change LSE or leave their district",
        source="shift_dates",
        table=table.assign(to_lse=table["to_lse"].replace("", "(leaves the district)")),
        columns=["shift", "date", "area", "from_lse", "to_lse", "peak_mw", "effective"],
        redefine={"peak_mw": "Load"},
        section="5.11.1, 5.11.3",
        units="MW at the district's peak, before growth",
        size="peak_mw",
        empty="No load shifts.",
    )


def requirements_by_month(run: Run) -> Exhibit:
    """Show each LSE's statewide requirement in each month of the period (5.11.1)."""
    rows = run.table("lse_requirements")
    rows = rows[rows["area"] == run.inputs.tree.state]
    table = rows.pivot(index="lse", columns="month", values="requirement_mw").fillna(0.0)
    months = {f"{month}_mw": Column(short_month(month), Format(1)) for month in table}
    return COLUMNS.exhibit(
        title="Each LSE's statewide requirement through the Capability Period",
        source="lse_requirements",
        table=sort_by_name(table.add_suffix("_mw").reset_index(), "lse"),
        columns=["lse", *months],
        redefine=months,
        totals=True,
        section="5.11.1",
        units="MW of UCAP",
        note="Load shifts move requirements between LSEs and leave the total as it was.",
        size=f"{run.inputs.month}_mw",
    )


def certified_capacity(run: Run) -> Exhibit:
    """Show each holder's self-supplied and bilateral capacity for the month (5.11.2)."""
    rows = this_month(run, "certifications")
    kind = rows["kind"].where(rows["certified"], "uncertified")
    rows = rows.assign(
        self_supply_mw=rows["mw"].where(kind == "self_supply", 0.0),
        bilateral_mw=rows["mw"].where(kind == "bilateral", 0.0),
        uncertified_mw=rows["mw"].where(kind == "uncertified", 0.0),
    )
    headings = {
        "self_supply_mw": "Self-supplied",
        "bilateral_mw": "Bilateral",
        "uncertified_mw": "Not certified",
    }
    return COLUMNS.exhibit(
        title=titled(run, "Self-supplied and bilateral capacity"),
        source="certifications",
        table=rows.groupby(["holder", "area"], as_index=False)[[*headings, "mw"]].sum(),
        columns=["holder", "area", *headings],
        redefine={"area": "Located in", **headings},
        totals=True,
        section="5.11.2",
        units="MW of UCAP",
        size="mw",
        private=True,
        empty="There are no bilaterals.",
    )


def outside_capacity(run: Run) -> Exhibit:
    """Show the capacity qualified and sold under each external limit and UDR (5.10, 5.11.4)."""
    inputs: Inputs = run.inputs
    units = inputs.unit_table
    udrs = inputs.resources[inputs.resources["deliverable"]].set_index("resource")["udr"]
    units = units.assign(
        sold_mw=_first_hand_sales_mw(run).reindex(units.index, fill_value=0.0),
        udr=udrs.reindex(units.index),
    )

    rows = []

    def add_row(name: str, kind: str, area: str, limit_mw: float, under: pd.DataFrame) -> None:
        rows.append((name, kind, area, limit_mw, under["ucap_mw"].sum(), under["sold_mw"].sum()))

    state = inputs.tree.state
    for external in inputs.external_areas.itertuples():
        imports = units[units["source"] == external.area]
        add_row(external.area, "external_area", state, external.limit_mw, imports)
    total_limit_mw = inputs.settings.external_limit_mw
    if total_limit_mw is not None:
        add_row("All external areas", "total", state, total_limit_mw, units[units["source"] != ""])
    for udr in inputs.udrs.itertuples():
        add_row(udr.udr, "UDR", udr.area, udr.mw, units[units["udr"] == udr.udr])

    columns = ["name", "kind", "area", "limit_mw", "ucap_mw", "sold_mw"]
    table = pd.DataFrame(rows, columns=columns)
    return COLUMNS.exhibit(
        title=titled(run, "External capacity and UDRs"),
        source="certifications, sales",
        table=table.astype({"limit_mw": float, "ucap_mw": float, "sold_mw": float}),
        columns=columns,
        redefine={"name": "Source", "area": "Counts in", "ucap_mw": "Qualified"},
        section="5.10, 5.11.4",
        units="MW of UCAP",
        size="sold_mw",
        empty="The study has no external areas or UDRs.",
    )


def _first_hand_sales_mw(run: Run) -> pd.Series:
    """Return what each resource's own supplier sold for the month, by any route."""
    sales = this_month(run, "sales")
    late = this_month(run, "post_spot_purchases")
    sold = [
        this_month(run, "certifications"),
        sales.assign(mw=sales["awarded_mw"])[~sales["resale"]],
        late.assign(mw=late["bought_mw"]),
    ]
    return stack(sold).groupby("resource")["mw"].sum()
