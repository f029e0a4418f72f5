"""Exhibits of the four stages. The option `stage` keeps one stage's rows."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Chart, Exhibit
from arr_core.app.run.results import Run
from arr_core.engine.arrays import sort_by_name
from arr_core.isone.exhibits.columns import (
    COLUMNS,
    FINE_MW,
    KINDS,
    NO_AUCTION,
    NO_NEMA_STAGES,
    WORST_CASE,
)
from arr_core.isone.exhibits.lookups import month_shares, of_stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SECTIONS = {2: "III.C.3.2", 3: "III.C.4.3", 4: "III.C.5.3"}
# A real grid has millions of ARRs, too many for a workbook.
_MOST_ARRS_LISTED = 1000
# A line with more points than this is drawn without markers.
_MOST_MARKERS = 60


def _section(stage: int | None) -> str:
    return SECTIONS[stage] if stage else ", ".join(SECTIONS.values())


def _row_labels(stage: int | None) -> list[str]:
    """Return the columns that identify a row. A table of one stage has the stage in its title."""
    return ["auction"] if stage else ["auction", "stage"]


def first_stage(run: Run) -> Exhibit:
    """Show each auction's capacity, and the load among which Stage 1 shares it."""
    sources, sinks = run.table("arr_sources"), run.table("arr_sinks")
    generators = sources[sources["kind"] == "generator"]
    tie_lines = sources[sources["kind"] == "tie_line"]
    table = pd.DataFrame(
        {
            "generator_mw": generators.groupby("auction")["capacity_mw"].sum(),
            "tie_line_mw": tie_lines.groupby("auction")["capacity_mw"].sum(),
            "excepted_mw": run.table("excepted").groupby("auction")["arr_mw"].sum(),
            "shared_mw": sources.groupby("auction")["net_mw"].sum(),
            "through_or_out_mw": sinks.groupby("auction")["through_or_out_mw"].sum(),
            "load_mw": sinks.groupby("auction")["net_mw"].sum(),
        }
    )
    auctions = pd.Index([auction.name for auction in run.inputs.settled], name="auction")
    table = table.reindex(auctions).fillna(0.0).reset_index()
    return COLUMNS.exhibit(
        title="Stage 1: the capacity shared and the load that shares it",
        source="arr_sources, arr_sinks, excepted",
        table=table,
        columns=list(table.columns),
        section="III.C.2.2",
        redefine={"load_mw": "Total load"},
        note="Load-share ARRs are the capacity that Excepted Transactions leave. Total load "
        "includes through-or-out service, and leaves out the load that those transactions serve.",
        empty=NO_AUCTION,
    )


def excepted_transactions(run: Run) -> Exhibit:
    """Show each Excepted Transaction, with a row for each status that it has."""
    keys = ["transaction", "kind", "holder", "buyer", "source", "sink", "mw", "status"]
    table = run.table("excepted").groupby(keys, sort=False)["auction"].agg(list).reset_index()
    all_auctions = [auction.name for auction in run.inputs.settled]
    table["auction"] = [_auctions_in_words(names, all_auctions) for names in table["auction"]]
    table["path"] = [f"{row.source} to {row.sink}" for row in table.itertuples()]
    table["holder"] = [
        row.holder if row.holder == row.buyer else f"{row.holder}, selling to {row.buyer}"
        for row in table.itertuples()
    ]
    return COLUMNS.exhibit(
        title="Excepted Transactions",
        source="excepted",
        table=sort_by_name(table, "transaction"),
        columns=["transaction", "kind", "holder", "path", "mw", "status", "auction"],
        section="III.C.2.1",
        size="mw",
        redefine={"auction": "In which auctions"},
        note="Only an elected transaction has an ARR of its own.",
        empty="There are no Excepted Transactions.",
    )


def _auctions_in_words(names: list[str], all_auctions: list[str]) -> str:
    others = [name for name in all_auctions if name not in names]
    if not others:
        return "All"
    if len(others) < len(names):
        return "All but " + ", ".join(others)
    return ", ".join(names)


def stage_totals(run: Run, stage: int | None = None) -> Exhibit:
    """Show the MW that entered a stage, were removed, and were kept."""
    figures = ["entering_mw", "no_value_mw", "cut_mw", "restored_mw", "kept_mw"]
    return COLUMNS.exhibit(
        title=f"MW into and out of Stage {stage}" if stage else "MW into and out of each stage",
        source="stage_totals",
        table=of_stage(run, "stage_totals", stage),
        columns=[*_row_labels(stage), *figures],
        section=_section(stage),
        empty=NO_NEMA_STAGES if stage in (3, 4) else NO_AUCTION,
    )


def surviving_mw(run: Run) -> Exhibit:
    """Show each auction's MW of ARRs from Stage 1 to the final allocation."""
    arrs = run.table("arrs")
    is_contract = arrs["kind"] == "nema_contract"
    arrs = arrs.assign(
        valued_mw=arrs["stage1_mw"].where(arrs["price"] > 0, 0.0),
        contract_mw=arrs["final_mw"].where(is_contract, 0.0),
        nema_mw=arrs["final_mw"].where(arrs["nema_lse"] & ~is_contract, 0.0),
    )
    figures = ["stage1_mw", "valued_mw", "stage2_mw", "contract_mw", "nema_mw", "final_mw"]
    table = arrs.groupby("auction", sort=False)[figures].sum()
    drawn = COLUMNS.headed(table.drop(columns=["contract_mw", "nema_mw"]))
    return COLUMNS.exhibit(
        title="MW surviving each stage",
        source="arrs",
        table=table.reset_index(),
        columns=["auction", *figures],
        section="III.C.2 to III.C.5",
        redefine={"contract_mw": "Stage 3 contracts"},
        chart=charts.bars(drawn, "MW of ARRs", stacked=False),
        empty=NO_AUCTION,
    )


def cuts(run: Run, stage: int | None = None) -> Exhibit:
    """Show each cut and scale-up, in the order in which it was made."""
    rows = of_stage(run, "cuts", stage)
    notes = ["The ARRs to be cut are those that add flow to the constraint."]
    if (rows["fraction"] > 1).any():
        notes.append("A cut of over 100% takes all of them, and still leaves an overload.")
    if run.inputs.settings.cut_rule == "by_impact":
        notes.append("The cut needed is a share of their flow; each loses by its shift factor.")
    figures = ["flow_mw", "limit_mw", "adding_mw", "fraction", "change_mw"]
    return COLUMNS.exhibit(
        title=f"Each cut in order: Stage {stage}" if stage else "Each cut in order",
        source="cuts",
        table=rows.assign(constraint=list(map(_cut_label, rows["kind"], rows["constraint"]))),
        columns=[*_row_labels(stage), "order", "constraint", *figures],
        section=_section(stage),
        top=30,
        size="change_mw",
        chart=_cumulative_cuts_chart(rows) if (rows["order"] > 1).any() else None,
        note=" ".join(notes),
        empty="The ARRs fit without a cut.",
    )


def _cut_label(kind: str, constraint: str) -> str:
    if kind == "cut":
        return constraint
    if constraint:
        return f"Scale-up until {constraint} binds"
    return "Scale-up until every ARR is whole"


def _cumulative_cuts_chart(rows: pd.DataFrame) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        lines, names = [], []
        for number, (auction, steps) in enumerate(rows.groupby("auction", sort=False)):
            cut_mw = np.r_[0, -steps["change_mw"].cumsum()]
            marker = charts.MARKERS[number % len(charts.MARKERS)]
            lines += axes.plot(
                cut_mw,
                color=charts.LINES[number % len(charts.LINES)],
                linestyle=charts.DASHES[number % len(charts.DASHES)],
                marker=marker if len(cut_mw) < _MOST_MARKERS else "",
                linewidth=1.1,
                markersize=3.5,
            )
            names.append(auction)
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="Step, in order", xlim=(0, None), ylim=(0, None))
        charts.number_axis(axes, "y", "MW cut so far")
        charts.legend(figure, lines, names)

    return draw


def remaining_overloads(run: Run, stage: int | None = None) -> Exhibit:
    """Show the limits that are overloaded after a stage, and how much of that lasts to the end."""
    overloads = of_stage(run, "arr_overloads", None)
    overloads["excess_mw"] = overloads["flow_mw"] - overloads["limit_mw"]
    # An auction's last stage is Stage 2 if Stages 3 and 4 do not run.
    last_stage = run.table("stage_totals")["stage"].max()
    keys = ["auction", "element", "direction"]
    at_the_end_mw = overloads[overloads["stage"] == last_stage].groupby(keys)["excess_mw"].max()
    limits = pd.MultiIndex.from_frame(overloads[keys])
    overloads["remaining_mw"] = at_the_end_mw.reindex(limits, fill_value=0.0).to_numpy()
    table = overloads[overloads["stage"] == stage] if stage else overloads

    columns = [*_row_labels(stage), "constraint", "flow_mw", "limit_mw", "excess_mw"]
    note = (
        "The ARRs that earlier stages fixed can overload a limit on their own, once they lose the "
        "counterflow of NEMA ARRs. A warning says if the shift factor threshold is the cause "
        f"instead. {WORST_CASE}"
    )
    sentence = (
        "In {auction}, {constraint} carries {flow_mw} MW against a limit of {limit_mw} MW, an "
        "overload of {excess_mw} MW."
    )
    if not stage:
        sentence += " That is after Stage {stage}."
    if stage != last_stage:
        columns.append("remaining_mw")
        sentence += " After the last stage, {remaining_mw} MW of it is left."
        if not table["remaining_mw"].any():
            note += " None of these remains in the final allocation."
    return COLUMNS.exhibit(
        title=f"Overloads left after Stage {stage}" if stage else "Overloads left after each stage",
        source="arr_overloads",
        table=table,
        columns=columns,
        section=_section(stage),
        redefine={
            "flow_mw": Column("Flow", FINE_MW),
            "limit_mw": Column("Limit", FINE_MW),
            "excess_mw": Column("Overload", FINE_MW, formula="{flow_mw}-{limit_mw}"),
            "remaining_mw": Column("Left after the last stage", FINE_MW),
        },
        top=10,
        size="excess_mw",
        note=note,
        empty="Every stage ends within all limits.",
        sentence=sentence,
    )


def largest_arrs(run: Run) -> Exhibit:
    """Show the final ARRs with most value for the month, so that unlike terms can be compared."""
    arrs = run.table("arrs")
    arrs = arrs[arrs["final_mw"] > 0]
    value_usd = arrs["final_mw"] * arrs["price"]
    month_share = arrs["auction"].map(month_shares(run)).astype(float)
    arrs = arrs.assign(value_usd=value_usd, month_value_usd=value_usd * month_share)
    table = arrs.nlargest(_MOST_ARRS_LISTED, "month_value_usd")
    title = "The final ARRs of greatest value"
    note = "Value is final MW × price, before the proportional adjustment."
    if len(table) < len(arrs):
        title = f"The {len(table):,} final ARRs of greatest value"
        note += " The smaller ARRs are in the result table arrs."
    return COLUMNS.exhibit(
        title=title,
        source="arrs, monthly_revenue",
        table=table.assign(kind=table["kind"].map(KINDS)),
        columns=[
            "auction",
            "kind",
            "source",
            "sink",
            "final_mw",
            "price",
            "value_usd",
            "month_value_usd",
        ],
        section="III.C.5.3, III.C.6",
        units="MW, $/MW for the term, and $",
        redefine={"final_mw": "Final MW"},
        totals=["month_value_usd"],
        top=10,
        note=note,
        empty="No ARR keeps any MW.",
    )
