"""Exhibits of the reduction and the Residual TCCs. `month` picks another than the one reported."""

import pandas as pd

from arr_core.arrays import some
from arr_core.periods import Term, covering
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import FACTOR, worded
from arr_core.run.results import Run
from arr_core.tcc.exhibits.common import paths, sums
from arr_core.tcc.inputs.terms import ALL, capability_period, term_name

_NO_TABLE_1 = "No holding is subject to reduction."
_NO_RESIDUALS = "No Residual TCCs are allocated from an operating study."


def _class_suffix(rows: pd.DataFrame) -> list[str]:
    return [f", {worded(hours).lower()}" * (hours != ALL) for hours in rows["hours"]]


def _when(rows: pd.DataFrame) -> list[str]:
    names = (term_name(Term(*ends)) for ends in rows[["start", "end"]].values)
    return [name + suffix for name, suffix in zip(names, _class_suffix(rows), strict=True)]


def reduction(run: Run, month: str | None = None) -> Exhibit:
    month = month or run.inputs.month
    rows = covering(run.table("reduction"), month)
    rows = rows.assign(path=paths(rows), name=rows["holding"] + _class_suffix(rows))
    series = {"kept_mw": "Kept", "reduced_mw": "Reduced"}
    drawn = rows.set_index("name")[list(series)].rename(columns=series)
    return Exhibit(
        title=f"Table 1 reservations after reduction, {term_name(capability_period(month))}",
        section="3.0",
        units="MW",
        source="reduction",
        table=rows,
        columns={
            "name": "Reservation",
            "holder": "Holder",
            "path": "Path",
            "reserved_mw": "Reserved",
            "kept_share": "Share kept",
            **series,
        },
        totals=("reserved_mw", *series),
        formulas={"kept_mw": "{reserved_mw}*{kept_share}", "reduced_mw": "{reserved_mw}-{kept_mw}"},
        chart=charts.bars(drawn.head(25), "MW"),
        empty=_NO_TABLE_1,
    )


def reduction_by_period(run: Run) -> Exhibit:
    rows = run.table("reduction")
    moved = rows[(rows["kept_mw"] - rows["kept_before_sales_mw"]).abs() > 0.005]
    rows = rows.assign(when=_when(rows), cut=rows["reduced_mw"] > 0.005)
    sizes = {"reserved_mw": "Reserved", "kept_mw": "Kept", "reduced_mw": "Reduced"}
    return Exhibit(
        title="What was reduced in each period",
        section="3.0",
        units="MW",
        source="reduction",
        table=sums(rows, "when", "cut", *sizes).astype({"cut": int}),
        columns={"when": "Period", "cut": "Reservations cut", **sizes},
        formulas={"reduced_mw": "{reserved_mw}-{kept_mw}"},
        note="Residual TCCs that were sold directly change the reduction in "
        f"{some(moved['period'].unique())} (1.0)."
        if len(moved)
        else "",
        empty=_NO_TABLE_1,
    )


def reduction_constraints(run: Run) -> Exhibit:
    rows = run.table("reduction_constraints")
    return Exhibit(
        title="The constraints that caused the reduction",
        section="3.0",
        units="MW, and a share of the reservation for each unit of shift factor",
        source="reduction_constraints",
        table=rows.assign(when=_when(rows)),
        columns={
            "when": "Period",
            "constraint": "Constraint",
            "limit_mw": "Limit",
            "unreduced_mw": "Flow before",
            "flow_mw": "Flow after",
            "shadow_price": "Shadow price",
        },
        formats={"shadow_price": FACTOR},
        note="A reservation loses the share Σ shift factor × shadow price of its MW.",
        top=14,
        empty="The grandfathered rights are feasible as they stand.",
    )


def residual_capacity(run: Run) -> Exhibit:
    rows = run.table("residual_capacity")
    drawn = rows.astype({"residual_mw": float}).pivot_table("residual_mw", "interface", "season")
    return Exhibit(
        title="Residual Transmission Capacity",
        section="5.0",
        units="MW",
        source="residual_capacity",
        table=rows.assign(path=rows["from_zone"] + " to " + rows["to_zone"]),
        columns={
            "season": "Season",
            "interface": "Interface",
            "path": "Zones",
            "study_flow_mw": "Operating study",
            "grandfathered_mw": "Grandfathered",
            "residual_mw": "Residual",
        },
        formulas={"residual_mw": "MAX({study_flow_mw}-{grandfathered_mw},0)"},
        chart=charts.bars(drawn.rename(columns=worded).head(20), "Residual MW", stacked=False),
        empty=_NO_RESIDUALS,
    )


def _residuals(run: Run, month: str | None) -> tuple[pd.DataFrame, str, str]:
    month = month or run.inputs.month
    rows = covering(run.table("residual_tccs"), month)
    cut = rows["cut_by"][rows["cut_by"] != ""].unique()
    note = f"A feasible share below 100% is a cut to fit {some(cut, 3)}." if len(cut) else ""
    return rows, term_name(capability_period(month)), note


def owned_residuals(rows: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """Rows of `residual_tccs` summed over bus pairs, with the feasible share of the sum."""
    table = sums(rows, [*key, "residual_mw", "owner_share"], "mw")
    share = (table["mw"] / (table["residual_mw"] * table["owner_share"])).astype(float)
    table.insert(len(key) + 2, "feasible_share", share.round(8))
    return table


def residual_by_owner(run: Run, month: str | None = None) -> Exhibit:
    rows, period, note = _residuals(run, month)
    table = owned_residuals(rows, ["interface", "holder"])
    return Exhibit(
        title=f"Residual TCCs by Transmission Owner, {period}",
        section="5.0",
        units="MW",
        source="residual_tccs",
        table=table,
        columns={
            "interface": "Interface",
            "holder": "Owner",
            "residual_mw": "Residual capacity",
            "owner_share": "Share of MW-miles",
            "feasible_share": "Feasible share",
            "mw": "Residual TCCs",
        },
        totals=("mw",),
        formulas={"mw": "{residual_mw}*{owner_share}*{feasible_share}"},
        note=note,
        empty=_NO_RESIDUALS,
    )


def residual_tccs(run: Run, month: str | None = None) -> Exhibit:
    rows, period, note = _residuals(run, month)
    owned_mw = rows["residual_mw"] * rows["owner_share"] * rows["feasible_share"]
    rows = rows.assign(path=paths(rows), owned_mw=owned_mw)
    return Exhibit(
        title=f"Residual TCCs by bus pair, {period}",
        section="5.0",
        units="MW",
        source="residual_tccs",
        table=rows.sort_values("mw", ascending=False, kind="stable"),
        columns={
            "holder": "Owner",
            "interface": "Interface",
            "path": "Path",
            "owned_mw": "Owner's MW",
            "source_share": "Load at injection",
            "sink_share": "Load at withdrawal",
            "mw": "TCCs",
        },
        totals=("mw",),
        formulas={"mw": "{owned_mw}*{source_share}*{sink_share}"},
        note=f"A bus's load is its share of its Load Zone's. {note}".strip(),
        top=10,
        empty=_NO_RESIDUALS,
    )


def residual_cuts(run: Run, holder: str | None = None) -> Exhibit:
    """Every period, since the warning about these cuts covers them all."""
    rows = run.table("residual_cuts")
    rows = rows if holder is None else rows[rows["holder"] == holder]
    tests = {"computed": "Allocation", "typed": "Allocation", "direct_sale": "After Direct Sales"}
    rows = rows.assign(
        when=_when(rows),
        test=rows["test"].map(tests),
        cut_by=rows["cut_by"].mask(rows["cut_mw"] < 0, "Sold beyond its allocation"),
    )
    sizes = {"before_mw": "MW before", "cut_mw": "MW cut"}
    words = {"when": "Period", "test": "Test", "holder": "Owner", "cut_by": "Constraint"}
    return Exhibit(
        title=f"{holder}: " * bool(holder) + "Residual TCCs that were cut to be feasible",
        section="1.0, 5.0",
        units="MW",
        source="residual_cuts",
        table=sums(rows, list(words), *sizes),
        columns=words | sizes,
        note="Only those that load an overloaded constraint are cut. A TCC that several "
        "constraints cut is listed under the first.",
        top=None if holder else 25,
        empty="The Residual TCCs are feasible as they stand.",
    )
