"""Exhibits of upgrade awards, the distribution and each holder's statement."""

import pandas as pd

from arr_core.isone.exhibits.words import KINDS, kind_names
from arr_core.money import round_usd
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.flows import money_flows
from arr_core.report.formats import COUNT, Format
from arr_core.run.results import Run

_NOTHING = "There is nothing to settle in the month."


def _by_kind(
    lines: pd.DataFrame, keys: list[str], always: bool = False
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A column of dollars for each kind of payment and for their total, with the headings."""
    present = set(lines["kind"])
    kinds = [kind for kind in KINDS if kind in present or (always and kind != "undistributed")]
    amounts = {f"{kind}_usd": lines["amount_usd"] * (lines["kind"] == kind) for kind in kinds}
    table = lines[keys].assign(**amounts, total_usd=lines["amount_usd"])
    table = table.groupby(keys, sort=False).sum().astype(float).round(2)
    return table, {f"{kind}_usd": KINDS[kind] for kind in kinds}


def _sum_of(headings: dict[str, str]) -> dict[str, str]:
    return {"total_usd": "+".join(f"{{{name}}}" for name in headings)}


def upgrade_awards(run: Run) -> Exhibit:
    rows = run.table("upgrade_awards")
    rises = rows.pivot_table("rise_usd", "upgrade", "auction", "sum", sort=False)
    return Exhibit(
        title="Qualified Upgrade Awards",
        section="III.C.8",
        units="$ for each auction's whole term",
        source="upgrade_awards",
        table=rows,
        columns={
            "auction": "Auction",
            "priority": "Order",
            "upgrade": "Upgrade",
            "status": "Status",
            "revenue_without_usd": "Revenue before",
            "rise_usd": "Rise",
            "award_usd": "Award",
        },
        formats={"priority": COUNT},
        totals=("award_usd",),
        chart=charts.bars(rises.head(15), "Rise in revenue over the term, $"),
        note="A rise that earns no award stays with the ARRs.",
        top=30,
        empty="There are no upgrades.",
    )


def revenue(run: Run) -> Exhibit:
    return Exhibit(
        title="The month's revenue, and the proportional adjustment",
        section="III.C.6, III.C.7",
        units="$",
        source="monthly_revenue",
        table=run.table("monthly_revenue"),
        columns={
            "auction": "Auction",
            "term_revenue_usd": "Revenue for the term",
            "month_revenue_usd": "For the month",
            "upgrade_awards_usd": "Upgrade awards",
            "arr_revenue_usd": "To ARR Holders",
            "arr_value_usd": "ARR value for the term",
            "adjustment_factor": "Paid per $ of value",
        },
        formats={"adjustment_factor": Format(6)},
        formulas={
            "arr_revenue_usd": "{month_revenue_usd}-{upgrade_awards_usd}",
            "adjustment_factor": "IF({arr_value_usd}=0,0,{arr_revenue_usd}/{arr_value_usd})",
        },
        totals=("month_revenue_usd", "upgrade_awards_usd", "arr_revenue_usd"),
        empty=_NOTHING,
    )


def holder_totals(run: Run) -> Exhibit:
    table, headings = _by_kind(run.table("settlement"), ["holder"])
    table = table.sort_values("total_usd", ascending=False, kind="stable")
    drawn = table[list(headings)].rename(columns=headings).head(15)
    return Exhibit(
        title="Who gets what",
        section="III.C.6, III.C.7",
        units="$ for the month",
        source="settlement",
        table=table.reset_index(),
        columns={"holder": "Holder", **headings, "total_usd": "Total"},
        formulas=_sum_of(headings),
        totals=(*headings, "total_usd"),
        chart=charts.bars(drawn, "$ for the month" + " (15 largest holders)" * (len(table) > 15)),
        top=40,
        empty=_NOTHING,
    )


def money_flow(run: Run) -> Exhibit:
    rows = run.table("settlement").query("amount_usd != 0")
    rows = rows.assign(kind=kind_names(rows["kind"]))
    return Exhibit(
        title="Revenue from auction to holder",
        section="III.C.6, III.C.7",
        units="$ for the month",
        source="settlement",
        table=rows,
        columns={"auction": "Auction", "holder": "Holder", "kind": "Kind", "amount_usd": "Amount"},
        totals=("amount_usd",),
        chart=money_flows(rows, ["auction", "kind", "holder"]),
        note="Charges, which are negative, are not drawn." * bool((rows["amount_usd"] < 0).any()),
        top=0,
        private=True,
        empty=_NOTHING,
    )


def zone_dollars(run: Run) -> Exhibit:
    lines = run.table("distribution").query("kind != 'upgrade_award'")
    table, headings = _by_kind(lines.assign(area=lines["area"].replace("", "(none)")), ["area"])
    return Exhibit(
        title="ARR dollars by Load Zone and External Node",
        section="III.C.6, Step 2",
        units="$ for the month",
        source="distribution",
        table=table.sort_values("total_usd", ascending=False, kind="stable").reset_index(),
        columns={"area": "Zone or node", **headings, "total_usd": "Total"},
        formulas=_sum_of(headings),
        totals=(*headings, "total_usd"),
        empty=_NOTHING,
    )


def statement(run: Run, holder: str | None = None) -> Exhibit:
    """The main columns of ISO-NE's ARR Award Summary; by default for the largest holder."""
    lines, keys = run.table("distribution"), ["auction", "area"]
    if holder is None and len(lines):
        holder = lines.groupby("holder")["amount_usd"].sum().idxmax()
    elif holder is not None:
        run._holder(holder)
    table, headings = _by_kind(lines[lines["holder"] == holder], keys, always=True)
    shares = run.table("load_shares").query("holder == @holder").drop_duplicates(keys)
    pooled = lines[lines["kind"].isin(["load_share", "through_or_out"])].groupby(keys)
    table = table.join(shares.set_index(keys)).reset_index()
    table = table.join(pooled["amount_usd"].sum().rename("zonal_usd"), keys)
    table["zonal_usd"] = pd.Series(round_usd(table["zonal_usd"].fillna(0))).where(
        table["share"].notna()
    )
    table["hours"] = table["auction"].map({a.name: a.hours for a in run.inputs.settled})
    names = {
        "excepted_usd": "Excepted Transaction Dollars",
        "nema_contract_usd": "NEMA Contract Dollars",
        "load_share_usd": "Load Share Dollars",
        "through_or_out_usd": "Long-Term Firm Service Dollars",
    }
    names |= {k: v for k, v in headings.items() if k not in names and table[k].any()}
    return Exhibit(
        title=f"Statement for {holder}" if holder else "Statement",
        section="III.C.6, III.C.7",
        units="MW, and $ for the month",
        source="distribution, load_shares",
        table=table,
        columns={
            "auction": "Market Name",
            "hours": "Class Type",
            "area": "Location",
            "peak_mw": "Peak Hour Load",
            "excepted_mw": "Excepted Transaction MW",
            "contract_mw": "NEMA Contract MW",
            "adjusted_mw": "Adjusted Peak Hour Load",
            "share": "Load Share",
            "zonal_usd": "Zonal Load Share Dollars",
            **names,
            "total_usd": "Total",
        },
        formulas=_sum_of(names) | {"adjusted_mw": "MAX(0,{peak_mw}-{excepted_mw}-{contract_mw})"},
        totals=(*names, "total_usd"),
        note="At an External Node the load is Reserved Capacity."
        * bool((table["kind"] == "through_or_out").any()),
        top=None,
        holder=holder,
        empty=_NOTHING,
    )
