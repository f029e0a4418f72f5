"""Exhibits of the reduction and the Residual TCCs. `month` picks another than the one reported."""

import pandas as pd

from arr_core.periods import Term, covering
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import FACTOR, worded
from arr_core.run.results import Run
from arr_core.tcc.exhibits.common import paths, sums
from arr_core.tcc.terms import ALL, capability_period, term_name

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
    cut = rows["cut_by"][rows["cut_by"] != ""]
    note = f"All are cut pro rata to fit {cut.iloc[0]}." if len(cut) else ""
    return rows, term_name(capability_period(month)), note


def residual_by_owner(run: Run, month: str | None = None) -> Exhibit:
    rows, period, note = _residuals(run, month)
    key = ["interface", "holder", "residual_mw", "owner_share", "feasible_share"]
    table = sums(rows, key, "mw")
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
