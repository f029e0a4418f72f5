"""Exhibits of the reduction and the Residual TCCs. `month` picks another than the one reported."""

from functools import partial

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import FACTOR, worded
from arr_core.app.run.results import Run
from arr_core.engine.arrays import name_a_few
from arr_core.engine.periods import Term, covering
from arr_core.tcc.exhibits.columns import COLUMNS
from arr_core.tcc.exhibits.common import sums
from arr_core.tcc.exhibits.labels import paths, suffixes
from arr_core.tcc.inputs.terms import capability_period, class_suffix, term_name

_reduction = partial(
    COLUMNS.extend(name="Reservation", unreduced_mw="Flow before", flow_mw="Flow after").exhibit,
    section="3.0",
    empty="No holding is subject to reduction.",
)
_residual = partial(
    COLUMNS.extend(holder="Owner").exhibit,
    section="5.0",
    empty="No Residual TCCs are allocated from an operating study.",
)
OWNED_MW = "{residual_mw}*{owner_share}*{feasible_share}"


def _when(rows: pd.DataFrame) -> list[str]:
    times = rows[["start", "end", "hours"]].values
    return [term_name(Term(start, end)) + class_suffix(hours) for start, end, hours in times]


def reduction(run: Run, month: str | None = None) -> Exhibit:
    month = month or run.inputs.month
    rows = covering(run.table("reduction"), month)
    rows = rows.assign(path=paths(rows), name=rows["holding"] + suffixes(rows))
    drawn = COLUMNS.headed(rows.set_index("name")[["kept_mw", "reduced_mw"]].head(25))
    title = f"Table 1 reservations after reduction, {term_name(capability_period(month))}"
    shown = "name holder path reserved_mw kept_share kept_mw reduced_mw"
    return _reduction(title, "reduction", rows, shown, totals=True, chart=charts.bars(drawn, "MW"))


def reduction_by_period(run: Run) -> Exhibit:
    rows = run.table("reduction")
    moved = rows["period"][(rows["kept_mw"] - rows["kept_before_sales_mw"]).abs() > 0.005].unique()
    note = (
        f"Residual TCCs that were sold directly change the reduction in {name_a_few(moved)} (1.0)."
    )
    rows = rows.assign(when=_when(rows), cut=rows["reduced_mw"] > 0.005)
    table = sums(rows, "when", "cut", "reserved_mw", "kept_mw", "reduced_mw").astype({"cut": int})
    title, but = "What was reduced in each period", {"cut": "Reservations cut"}
    return _reduction(title, "reduction", table, table, redefine=but, note=note * bool(len(moved)))


def reduction_constraints(run: Run) -> Exhibit:
    rows = run.table("reduction_constraints")
    return _reduction(
        "The constraints that caused the reduction",
        "reduction_constraints",
        rows.assign(when=_when(rows)),
        "when constraint limit_mw unreduced_mw flow_mw shadow_price",
        units="MW, and a share of the reservation for each unit of shift factor",
        redefine={"shadow_price": Column(format=FACTOR)},
        note="A reservation loses the share Σ shift factor × shadow price of its MW.",
        top=14,
        empty="The grandfathered rights are feasible as they stand.",
    )


def residual_capacity(run: Run) -> Exhibit:
    rows = run.table("residual_capacity")
    drawn = rows.pivot_table("residual_mw", "interface", "season").rename(columns=worded)
    residual = Column("Residual", formula="MAX({study_flow_mw}-{grandfathered_mw},0)")
    return _residual(
        "Residual Transmission Capacity",
        "residual_capacity",
        rows.assign(path=rows["from_zone"] + " to " + rows["to_zone"]),
        "season interface path study_flow_mw grandfathered_mw residual_mw",
        redefine={"path": "Zones", "study_flow_mw": "Operating study", "residual_mw": residual},
        chart=charts.bars(drawn.head(20), "Residual MW", stacked=False),
    )


def _residuals(run: Run, month: str | None) -> tuple[pd.DataFrame, str, str]:
    month = month or run.inputs.month
    rows = covering(run.table("residual_tccs"), month)
    cut = rows["cut_by"][rows["cut_by"] != ""].unique()
    note = f"A feasible share below 100% is a cut to fit {name_a_few(cut, 3)}." if len(cut) else ""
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
    title = f"Residual TCCs by Transmission Owner, {period}"
    but = {"mw": Column("Residual TCCs", formula=OWNED_MW)}
    return _residual(title, "residual_tccs", table, table, redefine=but, totals="mw", note=note)


def residual_tccs(run: Run, month: str | None = None) -> Exhibit:
    rows, period, note = _residuals(run, month)
    owned_mw = rows["residual_mw"] * rows["owner_share"] * rows["feasible_share"]
    rows = rows.assign(path=paths(rows), owned_mw=owned_mw)
    return _residual(
        f"Residual TCCs by bus pair, {period}",
        "residual_tccs",
        rows.sort_values("mw", ascending=False, kind="stable"),
        "holder interface path owned_mw source_share sink_share mw",
        redefine={"mw": Column("TCCs", formula="{owned_mw}*{source_share}*{sink_share}")},
        totals="mw",
        note=f"A bus's load is its share of its Load Zone's. {note}".strip(),
        top=10,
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
    table = sums(rows, ["when", "test", "holder", "cut_by"], "before_mw", "cut_mw")
    return _residual(
        f"{holder}: " * bool(holder) + "Residual TCCs that were cut to be feasible",
        "residual_cuts",
        table,
        table,
        section="1.0, 5.0",
        redefine={"cut_by": "Constraint", "before_mw": "MW before", "cut_mw": "MW cut"},
        note="Only those that load an overloaded constraint are cut. A TCC that several "
        "constraints cut is listed under the first.",
        top=None if holder else 25,
        empty="The Residual TCCs are feasible as they stand.",
    )
