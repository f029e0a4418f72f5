"""Exhibits of the four stages. `stage` keeps one stage's rows."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from arr_core.arrays import sort_by_name
from arr_core.isone.exhibits.words import kind_names
from arr_core.report import charts
from arr_core.report.exhibit import Chart, Exhibit
from arr_core.report.formats import Format
from arr_core.run.results import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SECTIONS = {
    None: "III.C.3.2, III.C.4.3, III.C.5.3",
    2: "III.C.3.2",
    3: "III.C.4.3",
    4: "III.C.5.3",
}
_NO_AUCTION = "The month has no auction."
_NO_CONTRACTS = (
    "Stages 3 and 4 do not run: there are no NEMA Contracts, or NEMA is not constrained."
)
_MEAN = "Claimed is after the peak-load cap. Awarded is the mean over the month's auctions."
_FINE_MW = Format(3)


def _of_stage(run: Run, table: str, stage: int | None) -> pd.DataFrame:
    rows = run.table(table)
    order = {auction.name: position for position, auction in enumerate(run.inputs.settled)}
    rows = rows.sort_values("auction", key=lambda names: names.map(order), kind="stable")
    return rows if stage is None else rows[rows["stage"] == stage]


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
    table = pd.DataFrame({k: v.sum().astype(float) for k, v in parts.items()}).reindex(names)
    return Exhibit(
        title="Stage 1: the capacity shared and the load that shares it",
        section="III.C.2.2",
        units="MW",
        source="arr_sources, arr_sinks, excepted",
        table=table.fillna(0.0).reset_index(),
        columns={
            "auction": "Auction",
            "generator_mw": "Generators",
            "tie_line_mw": "Tie lines",
            "excepted_mw": "Excepted ARRs",
            "shared_mw": "Load-share ARRs, ΣG",
            "through_or_out_mw": "Through or out",
            "load_mw": "Total load, L",
        },
        empty=_NO_AUCTION,
    )


def excepted_transactions(run: Run) -> Exhibit:
    rows = run.table("excepted")
    keys = ["transaction", "kind", "holder", "buyer", "source", "sink", "mw", "status"]
    table = rows.groupby(keys, sort=False)["auction"].agg(list).reset_index()
    every = [auction.name for auction in run.inputs.settled]
    table["auction"] = [_which(names, every) for names in table["auction"]]
    seller = table["holder"] != table["buyer"]
    table["holder"] = table["holder"].mask(
        seller, table["holder"] + ", selling to " + table["buyer"]
    )
    return Exhibit(
        title="Excepted Transactions",
        section="III.C.2.1",
        units="MW",
        source="excepted",
        table=sort_by_name(
            table.assign(path=table["source"] + " to " + table["sink"]), "transaction"
        ),
        columns={
            "transaction": "Transaction",
            "kind": "Kind",
            "holder": "Holder",
            "path": "Path",
            "mw": "MW",
            "status": "Status",
            "auction": "Auctions",
        },
        note="Only an elected transaction has an ARR of its own.",
        empty="There are no Excepted Transactions.",
    )


def _which(names: list[str], every: list[str]) -> str:
    others = [name for name in every if name not in names]
    if len(others) >= len(names):
        return ", ".join(names)
    return "All but " + ", ".join(others) if others else "All"


def stage_totals(run: Run, stage: int | None = None) -> Exhibit:
    return Exhibit(
        title="MW into and out of " + (f"Stage {stage}" if stage else "each stage"),
        section=_SECTIONS[stage],
        units="MW",
        source="stage_totals",
        table=_of_stage(run, "stage_totals", stage),
        columns={
            "auction": "Auction",
            "stage": "Stage",
            "entering_mw": "Entering",
            "no_value_mw": "No positive price",
            "cut_mw": "Cut",
            "restored_mw": "Scaled up",
            "kept_mw": "Kept",
        },
        formulas={"kept_mw": "{entering_mw}-{no_value_mw}-{cut_mw}+{restored_mw}"},
        empty=_NO_CONTRACTS if stage in (3, 4) else _NO_AUCTION,
    )


def surviving_mw(run: Run) -> Exhibit:
    arrs = run.table("arrs")
    contract, nema = arrs["kind"] == "nema_contract", arrs["nema_lse"].astype(bool)
    series = {
        "stage1_mw": "Stage 1",
        "valued_mw": "With a positive price",
        "stage2_mw": "After Stage 2",
        "contract_mw": "Stage 3 contracts",
        "nema_mw": "NEMA LSEs' other ARRs",
        "final_mw": "Final",
    }
    table = arrs.assign(
        valued_mw=arrs["stage1_mw"] * (arrs["price"] > 0),
        contract_mw=arrs["final_mw"] * contract,
        nema_mw=arrs["final_mw"] * (nema & ~contract),
    )
    table = table.groupby("auction", sort=False)[list(series)].sum()
    drawn = table[["stage1_mw", "valued_mw", "stage2_mw", "final_mw"]].rename(columns=series)
    return Exhibit(
        title="MW surviving each stage",
        section="III.C.2 to III.C.5",
        units="MW",
        source="arrs",
        table=table.reset_index(),
        columns={"auction": "Auction", **series},
        chart=charts.bars(drawn, "MW of ARRs", stacked=False),
        empty=_NO_AUCTION,
    )


def cuts(run: Run, stage: int | None = None) -> Exhibit:
    rows = _of_stage(run, "cuts", stage)
    grown = rows["kind"] == "scale_up"
    until = ("Scale-up until " + rows["constraint"] + " binds").where(
        rows["constraint"] != "", "Scale-up until every ARR is whole"
    )
    notes = []
    if (rows["fraction"] > 1).any():
        notes.append("A cut of over 100% takes all the ARRs that add to the constraint.")
    if run.inputs.settings.cut_rule == "by_impact":
        notes.append("The cut needed is of the flow that adds; each ARR loses by its shift factor.")
    return Exhibit(
        title="Each cut in order" + (f": Stage {stage}" if stage else ""),
        section=_SECTIONS[stage],
        units="MW",
        source="cuts",
        table=rows.assign(constraint=rows["constraint"].mask(grown, until)),
        columns={
            "auction": "Auction",
            **({} if stage else {"stage": "Stage"}),
            "order": "Order",
            "constraint": "Constraint",
            "flow_mw": "Flow",
            "limit_mw": "Limit",
            "adding_mw": "Flow that adds",
            "fraction": "Cut needed",
            "change_mw": "Change in ARRs",
        },
        formulas={"fraction": "({flow_mw}-{limit_mw})/{adding_mw}"},
        totals=("change_mw",),
        chart=_staircase(rows) if (rows["order"] > 1).any() else None,
        note=" ".join(notes),
        top=30,
        empty="The ARRs fit without a cut.",
    )


def _staircase(rows: pd.DataFrame) -> Chart:
    def draw(figure: "Figure") -> None:
        axes, handles, names = figure.subplots(), [], []
        for i, (name, steps) in enumerate(rows.groupby("auction", sort=False)):
            total = np.r_[0, -steps["change_mw"].cumsum()]
            style: Any = {
                "color": charts.LINES[i % 7],
                "ls": charts.DASHES[i % 4],
                "lw": 1.1,
                "ms": 3.5,
            }
            handles += axes.plot(total, marker=charts.MARKERS[i % 8] * (len(total) < 60), **style)
            names.append(name)
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="Step, in order", xlim=(0, None), ylim=(0, None))
        charts.number_axis(axes, "y", "MW cut so far")
        charts.legend(figure, handles, names)

    return draw


def awarded_contracts(run: Run) -> pd.DataFrame:
    """Each contract in effect, once for each auction, with its `awarded_mw` there."""
    live = run.table("contracts").query("status == 'in_effect'").rename_axis("contract")
    arrs = run.table("arrs").query("kind == 'nema_contract'")
    # An auction's contract ARRs are in the order of the contracts.
    rows = live.iloc[arrs.groupby("auction").cumcount().to_numpy(int)].reset_index()
    return rows.assign(
        auction=arrs["auction"].to_numpy(), awarded_mw=arrs["final_mw"].to_numpy(float)
    )


def _with_mean_award(run: Run) -> pd.DataFrame:
    rows, mean_mw = (
        run.table("contracts"),
        awarded_contracts(run).groupby("contract")["awarded_mw"].mean(),
    )
    return rows.assign(awarded_mw=mean_mw.reindex(rows.index, fill_value=0.0))


def contract_awards(run: Run) -> Exhibit:
    rows = awarded_contracts(run).groupby("auction", sort=False)[["capped_mw", "awarded_mw"]].sum()
    totals = _of_stage(run, "stage_totals", 3).set_index("auction")
    cuts = _of_stage(run, "cuts", 3).query("kind == 'cut'").sort_values("change_mw", kind="stable")
    deepest = cuts.groupby("auction")["constraint"].first()
    table = rows.assign(
        no_value_mw=totals["no_value_mw"],
        cut_mw=totals["cut_mw"] - totals["restored_mw"],
        constraint=deepest.reindex(rows.index, fill_value=""),
    )
    return Exhibit(
        title="NEMA Contract MW, claimed and awarded",
        section="III.C.4.2.2, III.C.4.3",
        units="MW",
        source="contracts, arrs, stage_totals, cuts",
        table=table.reset_index() if len(rows) else table.iloc[:0].reset_index(),
        columns={
            "auction": "Auction",
            "capped_mw": "Claimed",
            "no_value_mw": "No positive price",
            "cut_mw": "Cut",
            "awarded_mw": "Awarded",
            "constraint": "Constraint that cut most",
        },
        formulas={"awarded_mw": "{capped_mw}-{no_value_mw}-{cut_mw}"},
        empty="No NEMA Contract is in effect.",
    )


def contracts_by_lse(run: Run) -> Exhibit:
    sums = {"resource": "count", "entitled_mw": "sum", "peak_mw": "max", "capped_mw": "sum"}
    table = _with_mean_award(run).groupby("lse", sort=False).agg(sums | {"awarded_mw": "sum"})
    drawn = pd.DataFrame(
        {
            "Awarded": table["awarded_mw"],
            "Cut, or of no value": table["capped_mw"] - table["awarded_mw"],
            "Above the peak-load cap": table["entitled_mw"] - table["capped_mw"],
        }
    )
    return Exhibit(
        title="NEMA Contracts by LSE",
        section="III.C.4.2.2",
        units="MW",
        source="contracts, arrs",
        table=table.reset_index(),
        columns={
            "lse": "NEMA LSE",
            "resource": "Contracts",
            "entitled_mw": f"Entitlement, {run.inputs.settings.season}",
            "peak_mw": "Peak load",
            "capped_mw": "Claimed",
            "awarded_mw": "Awarded",
        },
        formats=dict.fromkeys(("entitled_mw", "peak_mw", "capped_mw", "awarded_mw"), _FINE_MW),
        formulas={"capped_mw": "MIN({entitled_mw},{peak_mw})"},
        totals=("resource", "entitled_mw", "capped_mw", "awarded_mw"),
        note=_MEAN,
        chart=charts.bars(drawn.head(25), "MW of entitlement")
        if table["entitled_mw"].any()
        else None,
        empty="There are no NEMA Contracts.",
    )


def contracts(run: Run) -> Exhibit:
    rows = _with_mean_award(run)
    changed = (rows["holder"] != rows["lse"]) | ~rows["status"].isin(["in_effect", "out_of_season"])
    return Exhibit(
        title="NEMA Contract entitlements",
        section="III.C.4.2.2, III.C.4.2.3",
        units="percent of the unit, and MW",
        source="contracts, arrs",
        table=pd.concat([rows[changed], rows[~changed]]),
        columns={
            "lse": "NEMA LSE",
            "resource": "Resource",
            "holder": "Paid to",
            "status": "Status",
            "percent": "Percent",
            "entitled_mw": "Entitlement",
            "capped_mw": "Claimed",
            "awarded_mw": "Awarded",
        },
        formats=dict.fromkeys(("percent", "entitled_mw", "capped_mw", "awarded_mw"), _FINE_MW),
        totals=("entitled_mw", "capped_mw", "awarded_mw"),
        note=f"{_MEAN} Contracts that have expired or been transferred come first.",
        top=12,
        empty="There are no NEMA Contracts.",
    )


def nema_nodes(run: Run) -> Exhibit:
    rows = run.table("nema_nodes")
    return Exhibit(
        title="Stage 4: the share of each NEMA node's load that has no contract",
        section="III.C.5.2",
        units="MW",
        source="nema_nodes",
        table=rows.sort_values("ratio", kind="stable"),
        columns={
            **({"auction": "Auction"} if (rows["auction"] != "").any() else {}),
            "node": "Node",
            "load_mw": "Model load",
            "contract_mw": "Contracts",
            "ratio": "X",
        },
        formulas={"ratio": "IF({load_mw}>0,MAX(0,1-{contract_mw}/{load_mw}),0)"},
        top=15,
        empty=_NO_CONTRACTS,
    )


def remaining_overloads(run: Run, stage: int | None = None) -> Exhibit:
    return Exhibit(
        title="Overloads that a stage could not relieve",
        section=_SECTIONS[stage],
        units="MW",
        source="arr_overloads",
        table=_of_stage(run, "arr_overloads", stage),
        columns={
            "auction": "Auction",
            "stage": "Stage",
            "constraint": "Constraint, in its worst case",
            "flow_mw": "Flow",
            "limit_mw": "Limit",
        },
        formats=dict.fromkeys(("flow_mw", "limit_mw"), _FINE_MW),
        note="The ARRs fixed earlier cause these alone, having lost the counterflow of NEMA ARRs.",
        top=10,
        empty="Every stage ends within all limits.",
    )


def largest_arrs(run: Run) -> Exhibit:
    arrs = run.table("arrs").query("final_mw > 0")
    arrs = arrs.assign(value_usd=(arrs["final_mw"] * arrs["price"]).astype(float))
    table = arrs.nlargest(1000, "value_usd")
    return Exhibit(
        title="The final ARRs of greatest value",
        section="III.C.5.3, III.C.6",
        units="MW, $/MW and $ for the whole term",
        source="arrs",
        table=table.assign(kind=kind_names(table["kind"])),
        columns={
            "auction": "Auction",
            "kind": "Kind",
            "source": "Source",
            "sink": "Sink",
            "stage1_mw": "Stage 1",
            "final_mw": "Final",
            "price": "Price",
            "value_usd": "Value",
        },
        formulas={"value_usd": "{final_mw}*{price}"},
        note=f"The arrs table has all {len(arrs):,} ARRs that keep any MW.",
        top=10,
        empty="No ARR keeps any MW.",
    )
