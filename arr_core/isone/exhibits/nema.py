"""Exhibits of the NEMA Contracts and of the load that they serve."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.isone.exhibits.columns import COLUMNS, FINE_MW, NO_NEMA_STAGES
from arr_core.isone.exhibits.stored import awarded_contracts, of_stage

_MEAN = "Claimed is after the peak-load cap. Awarded is the mean over the month's auctions."
_ENTITLEMENTS = COLUMNS.extend(
    lse="NEMA LSE",
    percent=Column(format=FINE_MW),
    entitled_mw=Column("Entitlement", FINE_MW),
    peak_mw=Column("Peak load", FINE_MW),
    capped_mw=Column("Claimed", FINE_MW, formula="MIN({entitled_mw},{peak_mw})"),
    awarded_mw=Column("Awarded", FINE_MW),
)


def _with_mean_award(run: Run) -> pd.DataFrame:
    rows = run.table("contracts")
    mean_mw = awarded_contracts(run).groupby("contract")["awarded_mw"].mean()
    return rows.assign(awarded_mw=mean_mw.reindex(rows.index, fill_value=0.0))


def contracts_by_lse(run: Run) -> Exhibit:
    sums = {"resource": "count", "entitled_mw": "sum", "peak_mw": "max", "capped_mw": "sum"}
    table = _with_mean_award(run).groupby("lse", sort=False).agg(sums | {"awarded_mw": "sum"})
    parts = {
        "Awarded": table["awarded_mw"],
        "Cut, or of no value": table["capped_mw"] - table["awarded_mw"],
        "Above the peak-load cap": table["entitled_mw"] - table["capped_mw"],
    }
    chart = charts.bars(pd.DataFrame(parts).head(25), "MW of entitlement")
    return _ENTITLEMENTS.exhibit(
        "NEMA Contracts by LSE", "contracts, arrs", table.reset_index(), ["lse", *table],
        section="III.C.4.2.2", totals="resource entitled_mw capped_mw awarded_mw", note=_MEAN,
        redefine={"resource": "Contracts", "entitled_mw": f"Entitlement, {run.inputs.settings.season}"},
        chart=chart if table["entitled_mw"].any() else None, empty="There are no NEMA Contracts.",
    )  # fmt: skip


def contracts(run: Run) -> Exhibit:
    rows = _with_mean_award(run)
    changed = (rows["holder"] != rows["lse"]) | ~rows["status"].isin(["in_effect", "out_of_season"])
    return _ENTITLEMENTS.exhibit(
        "NEMA Contract entitlements", "contracts, arrs", pd.concat([rows[changed], rows[~changed]]),
        "lse resource holder status percent entitled_mw capped_mw awarded_mw",
        section="III.C.4.2.2, III.C.4.2.3", units="percent of the unit, and MW", totals=True,
        redefine={"holder": "Paid to"}, top=12, empty="There are no NEMA Contracts.",
        note=f"{_MEAN} Contracts that have expired or been transferred come first.",
    )  # fmt: skip


def contract_awards(run: Run) -> Exhibit:
    rows = awarded_contracts(run).groupby("auction", sort=False)[["capped_mw", "awarded_mw"]].sum()
    totals = of_stage(run, "stage_totals", 3).set_index("auction").reindex(rows.index)
    cuts = of_stage(run, "cuts", 3).query("kind == 'cut'").sort_values("change_mw", kind="stable")
    table = rows.assign(
        no_value_mw=totals["no_value_mw"],
        cut_mw=totals["cut_mw"] - totals["restored_mw"],
        constraint=cuts.groupby("auction")["constraint"].first().reindex(rows.index, fill_value=""),
    )
    awarded = Column("Awarded", formula="{capped_mw}-{no_value_mw}-{cut_mw}")
    return COLUMNS.exhibit(
        "NEMA Contract MW, claimed and awarded", "contracts, arrs, stage_totals, cuts",
        table.reset_index(), "auction capped_mw no_value_mw cut_mw awarded_mw constraint",
        section="III.C.4.2.2, III.C.4.3", empty="No NEMA Contract is in effect.",
        redefine={"awarded_mw": awarded, "constraint": "Constraint that cut most"},
    )  # fmt: skip


def nema_nodes(run: Run) -> Exhibit:
    rows = run.table("nema_nodes").sort_values("ratio", kind="stable")
    names = "auction " * bool((rows["auction"] != "").any()) + "node load_mw contract_mw ratio"
    return COLUMNS.exhibit(
        "Stage 4: the share of each NEMA node's load that has no contract", "nema_nodes", rows,
        names, section="III.C.5.2", top=15, empty=NO_NEMA_STAGES,
    )  # fmt: skip
