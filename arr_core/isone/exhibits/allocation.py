"""Exhibits of the four stages. `stage` keeps one stage's rows."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Chart, Exhibit
from arr_core.app.run.results import Run
from arr_core.engine.arrays import sort_by_name
from arr_core.isone.exhibits.columns import COLUMNS, FINE_MW, KINDS, NO_NEMA_STAGES, WORST_CASE
from arr_core.isone.exhibits.stored import of_stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SECTIONS = {2: "III.C.3.2", 3: "III.C.4.3", 4: "III.C.5.3"}
_NO_AUCTION = "The month has no auction."


def _section(stage: int | None) -> str:
    return SECTIONS[stage] if stage else ", ".join(SECTIONS.values())


def first_stage(run: Run) -> Exhibit:
    sources, sinks = run.table("arr_sources"), run.table("arr_sinks")
    parts = {
        "generator_mw": sources.query("kind == 'generator'").groupby("auction")["capacity_mw"],
        "tie_line_mw": sources.query("kind == 'tie_line'").groupby("auction")["capacity_mw"],
        "excepted_mw": run.table("excepted").groupby("auction")["arr_mw"],
        "shared_mw": sources.groupby("auction")["net_mw"],
        "through_or_out_mw": sinks.groupby("auction")["through_or_out_mw"],
        "load_mw": sinks.groupby("auction")["net_mw"],
    }
    names = pd.Index([auction.name for auction in run.inputs.settled], name="auction")
    table = pd.DataFrame({k: v.sum() for k, v in parts.items()}).reindex(names)
    table = table.fillna(0.0).reset_index()
    return COLUMNS.exhibit(
        "Stage 1: the capacity shared and the load that shares it",
        "arr_sources, arr_sinks, excepted", table, table,
        section="III.C.2.2", redefine={"load_mw": "Total load, L"}, empty=_NO_AUCTION,
    )  # fmt: skip


def excepted_transactions(run: Run) -> Exhibit:
    rows = run.table("excepted")
    keys = ["transaction", "kind", "holder", "buyer", "source", "sink", "mw", "status"]
    table = rows.groupby(keys, sort=False)["auction"].agg(list).reset_index()
    every = [auction.name for auction in run.inputs.settled]
    table["auction"] = [_which(names, every) for names in table["auction"]]
    seller = table["holder"] != table["buyer"]
    table["holder"] += (", selling to " + table["buyer"]).where(seller, "")
    table = sort_by_name(table.assign(path=table["source"] + " to " + table["sink"]), "transaction")
    return COLUMNS.exhibit(
        "Excepted Transactions", "excepted", table,
        "transaction kind holder path mw status auction",
        section="III.C.2.1", redefine={"auction": "Auctions"},
        note="Only an elected transaction has an ARR of its own.",
        empty="There are no Excepted Transactions.",
    )  # fmt: skip


def _which(names: list[str], every: list[str]) -> str:
    others = [name for name in every if name not in names]
    if len(others) >= len(names):
        return ", ".join(names)
    return "All but " + ", ".join(others) if others else "All"


def stage_totals(run: Run, stage: int | None = None) -> Exhibit:
    rows = of_stage(run, "stage_totals", stage)
    return COLUMNS.exhibit(
        "MW into and out of " + (f"Stage {stage}" if stage else "each stage"), "stage_totals",
        rows, rows,
        section=_section(stage), empty=NO_NEMA_STAGES if stage in (3, 4) else _NO_AUCTION,
    )  # fmt: skip


def surviving_mw(run: Run) -> Exhibit:
    arrs = run.table("arrs")
    contract, nema = arrs["kind"] == "nema_contract", arrs["nema_lse"]
    series = ["stage1_mw", "valued_mw", "stage2_mw", "contract_mw", "nema_mw", "final_mw"]
    table = arrs.assign(
        valued_mw=arrs["stage1_mw"] * (arrs["price"] > 0),
        contract_mw=arrs["final_mw"] * contract,
        nema_mw=arrs["final_mw"] * (nema & ~contract),
    )
    table = table.groupby("auction", sort=False)[series].sum()
    drawn = COLUMNS.headed(table.drop(columns=["contract_mw", "nema_mw"]))
    return COLUMNS.exhibit(
        "MW surviving each stage", "arrs", table.reset_index(), ["auction", *series],
        section="III.C.2 to III.C.5", redefine={"contract_mw": "Stage 3 contracts"},
        chart=charts.bars(drawn, "MW of ARRs", stacked=False), empty=_NO_AUCTION,
    )  # fmt: skip


def cuts(run: Run, stage: int | None = None) -> Exhibit:
    rows = of_stage(run, "cuts", stage)
    grown = rows["kind"] == "scale_up"
    until = ("Scale-up until " + rows["constraint"] + " binds").where(
        rows["constraint"] != "", "Scale-up until every ARR is whole"
    )
    notes = []
    if (rows["fraction"] > 1).any():
        notes.append("A cut of over 100% takes all the ARRs that add to the constraint.")
    if run.inputs.settings.cut_rule == "by_impact":
        notes.append("The cut needed is of the flow that adds; each ARR loses by its shift factor.")
    figures = "flow_mw limit_mw adding_mw fraction change_mw"
    return COLUMNS.exhibit(
        "Each cut in order" + (f": Stage {stage}" if stage else ""), "cuts",
        rows.assign(constraint=rows["constraint"].mask(grown, until)),
        f"auction {'' if stage else 'stage'} order constraint {figures}",
        section=_section(stage), totals="change_mw", note=" ".join(notes), top=30,
        chart=_staircase(rows) if (rows["order"] > 1).any() else None,
        empty="The ARRs fit without a cut.",
    )  # fmt: skip


def _staircase(rows: pd.DataFrame) -> Chart:
    def draw(figure: "Figure") -> None:
        axes, handles, names = figure.subplots(), [], []
        for i, (name, steps) in enumerate(rows.groupby("auction", sort=False)):
            total = np.r_[0, -steps["change_mw"].cumsum()]
            colour, dashes = charts.LINES[i % 7], charts.DASHES[i % 4]
            marker = charts.MARKERS[i % 8] * (len(total) < 60)
            handles += axes.plot(total, color=colour, ls=dashes, marker=marker, lw=1.1, ms=3.5)
            names.append(name)
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="Step, in order", xlim=(0, None), ylim=(0, None))
        charts.number_axis(axes, "y", "MW cut so far")
        charts.legend(figure, handles, names)

    return draw


def remaining_overloads(run: Run, stage: int | None = None) -> Exhibit:
    fine = {"flow_mw": Column("Flow", FINE_MW), "limit_mw": Column("Limit", FINE_MW)}
    return COLUMNS.exhibit(
        "Overloads that a stage could not relieve", "arr_overloads",
        of_stage(run, "arr_overloads", stage), "auction stage constraint flow_mw limit_mw",
        section=_section(stage), redefine={"constraint": WORST_CASE, **fine}, top=10,
        note="The ARRs fixed earlier cause these alone, having lost the counterflow of NEMA ARRs, "
        "unless a warning puts one down to the shift factor threshold.",
        empty="Every stage ends within all limits.",
    )  # fmt: skip


def largest_arrs(run: Run) -> Exhibit:
    arrs = run.table("arrs").query("final_mw > 0")
    table = arrs.assign(value_usd=arrs["final_mw"] * arrs["price"]).nlargest(1000, "value_usd")
    return COLUMNS.exhibit(
        "The final ARRs of greatest value", "arrs", table.assign(kind=table["kind"].map(KINDS)),
        "auction kind source sink stage1_mw final_mw price value_usd",
        section="III.C.5.3, III.C.6", units="MW, $/MW and $ for the whole term", top=10,
        note=f"The arrs table has all {len(arrs):,} ARRs that keep any MW.",
        empty="No ARR keeps any MW.",
    )  # fmt: skip
