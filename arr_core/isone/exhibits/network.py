"""Exhibits of the month's inputs and network."""

from arr_core.app.report import charts
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.engine.arrays import sort_by_name
from arr_core.engine.periods import covering
from arr_core.isone.exhibits.columns import COLUMNS
from arr_core.isone.exhibits.lookups import network_used
from arr_core.isone.inputs.model import Inputs

_INPUTS = "the study's inputs"
_MOST_ZONES_DRAWN = 30


def zones(run: Run) -> Exhibit:
    """Show the capacity, model load and peak load of each Load Zone and External Node."""
    inputs: Inputs = run.inputs
    buses, units = inputs.network.buses, inputs.units
    by_bus = buses.assign(
        area=inputs.areas[buses["bus"]].replace("", "(no zone)").to_numpy(),
        buses=1,
        load_mw=inputs.load_mw,
        capacity_mw=inputs.locations.spread(units["location"], units["capacity_mw"]),
    )
    table = by_bus.groupby(["external", "area"])[["buses", "capacity_mw", "load_mw"]].sum()
    table = sort_by_name(table.reset_index(), "external", "area")
    table["peak_mw"] = (
        table["area"].map(inputs.peaks.groupby("zone")["peak_mw"].sum()).astype(float)
    )
    headings = {
        "external": "External Node",
        "capacity_mw": f"{inputs.settings.season.capitalize()} capacity",
        "load_mw": "Model load",
        "peak_mw": "LSEs' peak load",
    }
    drawn = table.set_index("area")[["capacity_mw", "load_mw"]].rename(columns=headings)
    largest = drawn.sum(axis=1).nlargest(_MOST_ZONES_DRAWN)
    figures = ["buses", "capacity_mw", "load_mw", "peak_mw"]
    return COLUMNS.exhibit(
        title="Capacity and load by Load Zone and External Node",
        source=_INPUTS,
        table=table,
        columns=["area", "external", *figures],
        section="III.C.2.2",
        redefine=headings,
        totals=figures,
        size="load_mw",
        chart=charts.bars(drawn[drawn.index.isin(largest.index)], "MW", stacked=False),
    )


def interfaces(run: Run) -> Exhibit:
    """Show each interface's limits in the month."""
    rows = network_used(run, run.inputs.arr_test).during(run.inputs.month).interfaces
    figures = {"branch": "count", "limit_mw": "first", "reverse_limit_mw": "first"}
    return COLUMNS.exhibit(
        title="Interface limits",
        source=_INPUTS,
        table=rows.groupby("interface", sort=False).agg(figures).reset_index(),
        columns=["interface", *figures],
        section="III.7",
        redefine={"branch": "Branches", "reverse_limit_mw": "Reverse limit"},
        empty="The network has no interfaces.",
    )


def planned_outages(run: Run) -> Exhibit:
    """Show the branches that are planned to be out in the month."""
    if run.inputs.network_keys.part_term_outages == "counted":
        auctions = "each auction in the months that it lasts"
    else:
        auctions = "each auction whose whole term it lasts"
    return COLUMNS.exhibit(
        title="Planned outages in the month",
        source=_INPUTS,
        table=covering(run.inputs.network.planned_outages, run.inputs.month),
        columns=["branch", "start", "end"],
        section="III.C.3.2",
        note=f"An outage applies to the month's ARRs, and to {auctions}.",
        empty="No outage is planned for the month.",
        sentence="{branch} is out of service from the start of {start} to the end of {end}.",
    )


def skipped_contingencies(run: Run) -> Exhibit:
    """Show the contingencies that are not tested, and why."""
    return COLUMNS.exhibit(
        title="Contingencies that are not tested",
        source="skipped_contingencies",
        table=run.table("skipped_contingencies").drop_duplicates(["contingency", "reason"]),
        columns=["contingency", "reason"],
        section="III.7",
        top=10,
        empty="Every contingency is tested.",
    )


def kept_closed(run: Run) -> Exhibit:
    """Show the branches that a contingency leaves closed."""
    return COLUMNS.exhibit(
        title="Contingencies tested with a branch left closed",
        source="kept_closed",
        table=run.table("kept_closed").drop_duplicates(["contingency", "branch"]),
        columns=["contingency", "branch"],
        section="III.7",
        redefine={"branch": "Branch left closed"},
        top=10,
        note="Opening every branch of these contingencies would cut off buses.",
        empty="Every contingency that is tested opens all of its branches.",
    )
