"""Exhibits of the month's inputs and network."""

from arr_core.arrays import sort_by_name
from arr_core.isone.checks.replay import network_used
from arr_core.isone.inputs.model import Inputs
from arr_core.periods import covering
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.run.results import Run


def zones(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    buses, units = inputs.network.buses, inputs.units
    by_bus = buses.assign(
        area=inputs.areas[buses["bus"]].replace("", "(no zone)").to_numpy(),
        buses=1,
        load_mw=inputs.load_mw,
        capacity_mw=inputs.locations.spread(units["location"], units["capacity_mw"]),
    )
    table = (
        by_bus.groupby(["external", "area"])[["buses", "capacity_mw", "load_mw"]]
        .sum()
        .reset_index()
    )
    table = sort_by_name(table, "external", "area")
    table["peak_mw"] = (
        table["area"].map(inputs.peaks.groupby("zone")["peak_mw"].sum()).astype(float)
    )
    series = {"capacity_mw": f"Capacity, {inputs.settings.season}", "load_mw": "Model load"}
    drawn = table.set_index("area")[list(series)].rename(columns=series).head(30)
    return Exhibit(
        title="Capacity and load by Load Zone and External Node",
        section="III.C.2.2",
        units="MW",
        source="the study's inputs",
        table=table,
        columns={
            "area": "Zone or node",
            "external": "External",
            "buses": "Buses",
            **series,
            "peak_mw": "LSEs' peak load",
        },
        totals=("buses", "capacity_mw", "load_mw", "peak_mw"),
        chart=charts.bars(drawn, "MW", stacked=False),
    )


def interfaces(run: Run) -> Exhibit:
    rows = network_used(run, run.inputs.arr_test).during(run.inputs.month).interfaces
    table = rows.groupby("interface", sort=False).agg(
        {"branch": "count", "limit_mw": "first", "reverse_limit_mw": "first"}
    )
    return Exhibit(
        title="Interface limits",
        section="III.7",
        units="MW",
        source="the study's inputs",
        table=table.reset_index(),
        columns={
            "interface": "Interface",
            "branch": "Branches",
            "limit_mw": "Limit",
            "reverse_limit_mw": "Reverse limit",
        },
        empty="The network has no interfaces.",
    )


def planned_outages(run: Run) -> Exhibit:
    counted = run.inputs.settings.network.part_term_outages == "counted"
    return Exhibit(
        title="Planned outages in the month",
        section="III.C.3.2",
        units="",
        source="the study's inputs",
        table=covering(run.inputs.network.planned_outages, run.inputs.month),
        columns={"branch": "Branch", "start": "From", "end": "To"},
        note="An outage applies to the month's ARRs, and to each auction "
        + ("in the months that it lasts." if counted else "whose whole term it lasts."),
        empty="No outage is planned for the month.",
    )


def skipped_contingencies(run: Run) -> Exhibit:
    rows = run.table("skipped_contingencies").drop_duplicates(["contingency", "reason"])
    return Exhibit(
        title="Contingencies that are not tested",
        section="III.7",
        units="",
        source="skipped_contingencies",
        table=rows,
        columns={"contingency": "Contingency", "reason": "Reason"},
        top=10,
        empty="Every contingency is tested.",
    )


def kept_closed(run: Run) -> Exhibit:
    return Exhibit(
        title="Contingencies tested with a branch left closed",
        section="III.7",
        units="",
        source="kept_closed",
        table=run.table("kept_closed").drop_duplicates(["contingency", "branch"]),
        columns={"contingency": "Contingency", "branch": "Branch left closed"},
        note="Opening every branch of these contingencies would cut off buses.",
        top=10,
        empty="Every contingency that is tested opens all of its branches.",
    )
