"""Exhibits of the NEMA Contracts and of the load that they serve."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.isone.exhibits.columns import COLUMNS, FINE_MW, NO_NEMA_STAGES
from arr_core.isone.exhibits.lookups import awarded_contracts, of_stage

_NOTE = "Claimed is after the peak-load cap. Awarded is the mean over the month's auctions."
_NO_CONTRACTS = "There are no NEMA Contracts."
_MOST_LSES_DRAWN = 25
# The tariff gives entitlements to three decimals.
_ENTITLEMENT_COLUMNS: dict[str, str | Column] = {
    "lse": "NEMA LSE",
    "holder": "Paid to",
    "percent": Column("Percent of the unit", FINE_MW),
    "entitled_mw": Column("Entitlement", FINE_MW),
    "peak_mw": Column("Peak load", FINE_MW),
    "capped_mw": Column("Claimed", FINE_MW, formula="MIN({entitled_mw},{peak_mw})"),
    "awarded_mw": Column("Mean awarded", FINE_MW),
}


def _with_mean_award(run: Run) -> pd.DataFrame:
    rows = run.table("contracts")
    mean_mw = awarded_contracts(run).groupby("contract")["awarded_mw"].mean()
    return rows.assign(awarded_mw=mean_mw.reindex(rows.index, fill_value=0.0))


def contracts_by_lse(run: Run) -> Exhibit:
    """Show each LSE's entitlements, its claim after the cap, and what it was awarded."""
    table = (
        _with_mean_award(run)
        .groupby("lse", sort=False)
        .agg(
            {
                "resource": "count",
                "entitled_mw": "sum",
                "peak_mw": "max",
                "capped_mw": "sum",
                "awarded_mw": "sum",
            }
        )
    )
    season = run.inputs.settings.season
    largest = table[table.index.isin(table["entitled_mw"].nlargest(_MOST_LSES_DRAWN).index)]
    drawn = pd.DataFrame(
        {
            "Awarded": largest["awarded_mw"],
            "Cut, or of no value": largest["capped_mw"] - largest["awarded_mw"],
            "Above the peak-load cap": largest["entitled_mw"] - largest["capped_mw"],
        }
    )
    return COLUMNS.exhibit(
        title="NEMA Contracts by LSE",
        source="contracts, arrs",
        table=table.reset_index(),
        columns=["lse", *table.columns],
        section="III.C.4.2.2",
        redefine={
            **_ENTITLEMENT_COLUMNS,
            "resource": "Contracts",
            "entitled_mw": Column(f"{season.capitalize()} entitlement", FINE_MW),
        },
        totals=["resource", "entitled_mw", "capped_mw", "awarded_mw"],
        size="entitled_mw",
        chart=charts.bars(drawn, "MW of entitlement") if table["entitled_mw"].any() else None,
        note=_NOTE,
        empty=_NO_CONTRACTS,
    )


def contracts(run: Run) -> Exhibit:
    """Show each contract. Those that have expired or been transferred come first."""
    rows = _with_mean_award(run)
    changed = (rows["holder"] != rows["lse"]) | ~rows["status"].isin(["in_effect", "out_of_season"])
    figures = ["entitled_mw", "capped_mw", "awarded_mw"]
    return COLUMNS.exhibit(
        title="NEMA Contract entitlements",
        source="contracts, arrs",
        table=pd.concat([rows[changed], rows[~changed]]),
        columns=["lse", "resource", "holder", "status", "percent", *figures],
        section="III.C.4.2.2, III.C.4.2.3",
        units="percent of the unit, and MW",
        redefine=_ENTITLEMENT_COLUMNS,
        totals=figures,
        top=12,
        size="entitled_mw",
        note=_NOTE,
        empty=_NO_CONTRACTS,
    )


def contract_awards(run: Run) -> Exhibit:
    """Show, for each auction, how the contracts' claim became their award."""
    rows = awarded_contracts(run).groupby("auction", sort=False)[["capped_mw", "awarded_mw"]].sum()
    totals = of_stage(run, "stage_totals", 3).set_index("auction").reindex(rows.index)
    cuts = of_stage(run, "cuts", 3)
    cuts = cuts[cuts["kind"] == "cut"].sort_values("change_mw", kind="stable")
    table = rows.assign(
        no_value_mw=totals["no_value_mw"],
        cut_mw=totals["cut_mw"] - totals["restored_mw"],
        constraint=cuts.groupby("auction")["constraint"].first().reindex(rows.index, fill_value=""),
    )
    return COLUMNS.exhibit(
        title="NEMA Contract MW, claimed and awarded",
        source="contracts, arrs, stage_totals, cuts",
        table=table.reset_index(),
        columns=["auction", "capped_mw", "no_value_mw", "cut_mw", "awarded_mw", "constraint"],
        section="III.C.4.2.2, III.C.4.3",
        redefine={
            "awarded_mw": Column("Awarded", formula="{capped_mw}-{no_value_mw}-{cut_mw}"),
            "constraint": "Constraint that cut most",
        },
        empty="No NEMA Contract is in effect.",
    )


def nema_nodes(run: Run) -> Exhibit:
    """Show X, the share of each NEMA node's load that no contract serves."""
    rows = run.table("nema_nodes").sort_values("ratio", kind="stable")
    columns = ["node", "load_mw", "contract_mw", "ratio"]
    if (rows["auction"] != "").any():
        columns.insert(0, "auction")
    return COLUMNS.exhibit(
        title="Stage 4: the share of each NEMA node's load that has no contract",
        source="nema_nodes",
        table=rows,
        columns=columns,
        section="III.C.5.2",
        top=15,
        size="contract_mw",
        empty=NO_NEMA_STAGES,
    )
