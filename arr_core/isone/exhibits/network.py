"""Exhibits of the month's inputs and network."""

from arr_core.app.report import charts
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.engine.arrays import sort_by_name
from arr_core.engine.periods import covering
from arr_core.isone.exhibits.columns import COLUMNS
from arr_core.isone.exhibits.stored import network_used
from arr_core.isone.inputs.model import Inputs

_INPUTS = "the study's inputs"


def zones(run: Run) -> Exhibit:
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
    table["peak_mw"] = table["area"].map(inputs.peaks.groupby("zone")["peak_mw"].sum())
    own = COLUMNS.extend(
        capacity_mw=f"Capacity, {inputs.settings.season}", peak_mw="LSEs' peak load"
    )
    drawn = own.headed(table.set_index("area")[["capacity_mw", "load_mw"]]).head(30)
    return own.exhibit(
        "Capacity and load by Load Zone and External Node", _INPUTS, table,
        "area external buses capacity_mw load_mw peak_mw",
        section="III.C.2.2", totals="buses capacity_mw load_mw peak_mw",
        chart=charts.bars(drawn, "MW", stacked=False),
    )  # fmt: skip


def interfaces(run: Run) -> Exhibit:
    rows = network_used(run, run.inputs.arr_test).during(run.inputs.month).interfaces
    figures = {"branch": "count", "limit_mw": "first", "reverse_limit_mw": "first"}
    table = rows.groupby("interface", sort=False).agg(figures).reset_index()
    return COLUMNS.exhibit(
        "Interface limits", _INPUTS, table, table,
        section="III.7", redefine={"branch": "Branches", "reverse_limit_mw": "Reverse limit"},
        empty="The network has no interfaces.",
    )  # fmt: skip


def planned_outages(run: Run) -> Exhibit:
    rows = covering(run.inputs.network.planned_outages, run.inputs.month)
    counted = run.inputs.network_keys.part_term_outages == "counted"
    when = "in the months that it lasts" if counted else "whose whole term it lasts"
    return COLUMNS.exhibit(
        "Planned outages in the month", _INPUTS, rows, "branch start end",
        section="III.C.3.2", empty="No outage is planned for the month.",
        note=f"An outage applies to the month's ARRs, and to each auction {when}.",
    )  # fmt: skip


def skipped_contingencies(run: Run) -> Exhibit:
    rows = run.table("skipped_contingencies").drop_duplicates(["contingency", "reason"])
    return COLUMNS.exhibit(
        "Contingencies that are not tested", "skipped_contingencies", rows, "contingency reason",
        section="III.7", top=10, empty="Every contingency is tested.",
    )  # fmt: skip


def kept_closed(run: Run) -> Exhibit:
    rows = run.table("kept_closed").drop_duplicates(["contingency", "branch"])
    return COLUMNS.exhibit(
        "Contingencies tested with a branch left closed", "kept_closed", rows, "contingency branch",
        section="III.7", top=10, redefine={"branch": "Branch left closed"},
        note="Opening every branch of these contingencies would cut off buses.",
        empty="Every contingency that is tested opens all of its branches.",
    )  # fmt: skip
