"""Exhibits of the reduction and the Residual TCCs. `month` defaults to the month reported."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import FACTOR, worded
from arr_core.app.run.results import Run
from arr_core.engine.arrays import name_a_few
from arr_core.engine.periods import covering
from arr_core.tcc.exhibits.columns import COLUMNS
from arr_core.tcc.exhibits.common import (
    largest_for_chart,
    path_names,
    sentences,
    sums,
    time_names,
    with_hours,
)
from arr_core.tcc.inputs.terms import capability_period, term_name

OWNED_MW = "{residual_mw}*{owner_share}*{feasible_share}"
# A smaller change does not show in two decimals.
_VISIBLE_MW = 0.005
_NO_REDUCTION = "No holding is subject to reduction."
_NO_RESIDUALS = "No Residual TCCs are allocated from an operating study."


def reduction(run: Run, month: str | None = None) -> Exhibit:
    """Show what each Table 1 reservation keeps in the month's Capability Period."""
    month = month or run.inputs.month
    rows = covering(run.table("reduction"), month)
    rows = rows.assign(path=path_names(rows), name=with_hours(rows, "holding"))
    drawn, chart_note = largest_for_chart(rows.set_index("name")[["kept_mw", "reduced_mw"]], 25)
    return COLUMNS.exhibit(
        title=f"Table 1 reservations after reduction, {term_name(capability_period(month))}",
        source="reduction",
        table=rows,
        columns=["name", "holder", "path", "reserved_mw", "kept_share", "kept_mw", "reduced_mw"],
        section="3.0",
        redefine={"name": "Reservation"},
        totals=["reserved_mw", "kept_mw", "reduced_mw"],
        chart=charts.bars(COLUMNS.headed(drawn), "MW"),
        note=chart_note,
        empty=_NO_REDUCTION,
    )


def reduction_by_period(run: Run) -> Exhibit:
    """Show the MW reserved, kept and reduced in each period."""
    rows = run.table("reduction")
    changed_by_sales = (rows["kept_mw"] - rows["kept_before_sales_mw"]).abs() > _VISIBLE_MW
    note = ""
    if changed_by_sales.any():
        periods = name_a_few(rows["period"][changed_by_sales].unique())
        note = f"Residual TCCs that were sold directly change the reduction in {periods} (1.0)."
    rows = rows.assign(when=time_names(rows), cut=rows["reduced_mw"] > _VISIBLE_MW)
    table = sums(rows, ["when"], ["cut", "reserved_mw", "kept_mw", "reduced_mw"])
    return COLUMNS.exhibit(
        title="What was reduced in each period",
        source="reduction",
        table=table.astype({"cut": int}),
        columns=["when", "cut", "reserved_mw", "kept_mw", "reduced_mw"],
        section="3.0",
        redefine={"cut": "Reservations reduced"},
        size="reduced_mw",
        note=note,
        empty=_NO_REDUCTION,
    )


def reduction_constraints(run: Run) -> Exhibit:
    """Show the constraints that bind in the reduction, with their flows before and after."""
    rows = run.table("reduction_constraints")
    return COLUMNS.exhibit(
        title="The constraints that caused the reduction",
        source="reduction_constraints",
        table=rows.assign(when=time_names(rows), excess_mw=rows["unreduced_mw"] - rows["limit_mw"]),
        columns=["when", "constraint", "limit_mw", "unreduced_mw", "flow_mw", "shadow_price"],
        section="3.0",
        units="MW; a shadow price is the share of a reservation lost for a shift factor of 1",
        redefine={
            "unreduced_mw": "Flow before",
            "flow_mw": "Flow after",
            "shadow_price": Column(format=FACTOR),
        },
        note="The share that a reservation loses is its shift factor × the shadow price, added "
        "over these constraints.",
        top=14,
        size="excess_mw",
        empty="The grandfathered rights are feasible as they stand.",
    )


def residual_capacity(run: Run) -> Exhibit:
    """Show what the grandfathered rights leave of each interface in each season."""
    rows = run.table("residual_capacity")
    zones = [
        f"{sending} to {receiving}" for sending, receiving in rows[["from_zone", "to_zone"]].values
    ]
    by_season = rows.pivot_table("residual_mw", "interface", "season").rename(columns=worded)
    drawn, chart_note = largest_for_chart(by_season, 20)
    return COLUMNS.exhibit(
        title="Residual Transmission Capacity",
        source="residual_capacity",
        table=rows.assign(path=zones),
        columns=["season", "interface", "path", "study_flow_mw", "grandfathered_mw", "residual_mw"],
        section="5.0",
        redefine={
            "path": "Zones",
            "study_flow_mw": "Operating study flow",
            "grandfathered_mw": "Grandfathered flow",
            "residual_mw": Column(
                "Residual capacity", formula="MAX({study_flow_mw}-{grandfathered_mw},0)"
            ),
        },
        size="residual_mw",
        chart=charts.bars(drawn, "Residual capacity, MW", stacked=False),
        note=chart_note,
        empty=_NO_RESIDUALS,
    )


def owned_residuals(tccs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Sum rows of `residual_tccs` over their bus pairs, and add the feasible share of each sum."""
    table = sums(tccs, [*by, "residual_mw", "owner_share"], ["mw"])
    uncut_mw = table["residual_mw"] * table["owner_share"]
    table = table.assign(feasible_share=(table["mw"] / uncut_mw).round(8))
    return table[[*by, "residual_mw", "owner_share", "feasible_share", "mw"]]


def _note_of_cuts(tccs: pd.DataFrame) -> str:
    constraints = tccs["cut_by"][tccs["cut_by"] != ""].unique()
    if not len(constraints):
        return ""
    return f"A feasible share below 100% is a cut to fit {name_a_few(constraints, 3)}."


def residual_by_owner(run: Run, month: str | None = None) -> Exhibit:
    """Show each owner's Residual TCCs on each interface in the month's Capability Period."""
    month = month or run.inputs.month
    tccs = covering(run.table("residual_tccs"), month)
    return COLUMNS.exhibit(
        title=f"Residual TCCs by Transmission Owner, {term_name(capability_period(month))}",
        source="residual_tccs",
        table=owned_residuals(tccs, ["interface", "holder"]),
        columns=["interface", "holder", "residual_mw", "owner_share", "feasible_share", "mw"],
        section="5.0",
        redefine={"holder": "Owner", "mw": Column("Residual TCCs", formula=OWNED_MW)},
        totals=["mw"],
        note=_note_of_cuts(tccs),
        empty=_NO_RESIDUALS,
    )


def residual_tccs(run: Run, month: str | None = None) -> Exhibit:
    """Show the Residual TCCs between each pair of buses in the month's Capability Period."""
    month = month or run.inputs.month
    tccs = covering(run.table("residual_tccs"), month)
    owned_mw = tccs["residual_mw"] * tccs["owner_share"] * tccs["feasible_share"]
    table = tccs.assign(path=path_names(tccs), owned_mw=owned_mw)
    return COLUMNS.exhibit(
        title=f"Residual TCCs by bus pair, {term_name(capability_period(month))}",
        source="residual_tccs",
        table=table.sort_values("mw", ascending=False, kind="stable"),
        columns=["holder", "interface", "path", "owned_mw", "source_share", "sink_share", "mw"],
        section="5.0",
        redefine={
            "holder": "Owner",
            "mw": Column("Residual TCCs", formula="{owned_mw}*{source_share}*{sink_share}"),
        },
        totals=["mw"],
        note=sentences(
            "Each pair gets the owner's MW on the interface × the two shares.", _note_of_cuts(tccs)
        ),
        top=10,
        empty=_NO_RESIDUALS,
    )


def residual_cuts(run: Run, holder: str | None = None) -> Exhibit:
    """Show the cuts of Residual TCCs in every period, since the warning covers them all."""
    rows = run.table("residual_cuts")
    title = "Residual TCCs that were cut to be feasible"
    if holder is not None:
        rows = rows[rows["holder"] == holder]
        title = f"{holder}: {title}"
    stages = {"computed": "Allocation", "typed": "Allocation", "direct_sale": "After Direct Sales"}
    rows = rows.assign(
        when=time_names(rows),
        test=rows["test"].map(stages),
        cut_by=rows["cut_by"].mask(rows["cut_mw"] < 0, "Sold beyond its allocation"),
    )
    return COLUMNS.exhibit(
        title=title,
        source="residual_cuts",
        table=sums(rows, ["when", "test", "holder", "cut_by"], ["before_mw", "cut_mw"]),
        columns=["when", "test", "holder", "cut_by", "before_mw", "cut_mw"],
        section="1.0, 5.0",
        redefine={
            "holder": "Owner",
            "test": "Feasibility test",
            "cut_by": "Constraint",
            "before_mw": "MW before",
            "cut_mw": "MW cut",
        },
        note="Only those that load an overloaded constraint are cut. A TCC that several "
        "constraints cut is listed under the first.",
        top=None if holder else 25,
        size="cut_mw",
        empty="The Residual TCCs are feasible as they stand.",
    )
