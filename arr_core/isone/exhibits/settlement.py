"""Exhibits of upgrade awards, the distribution and each holder's statement."""

import numpy as np
import pandas as pd

from arr_core.isone.exhibits.allocation import awarded_contracts
from arr_core.isone.exhibits.words import KINDS, kind_names
from arr_core.money import round_usd
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.flows import money_flows
from arr_core.report.formats import COUNT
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
    rises = rows.assign(rise_usd=rows["rise_usd"] * rows["support_share"])
    rises = rises.pivot_table("rise_usd", "upgrade", "auction", "sum", sort=False)
    shared = rows.duplicated(["auction", "upgrade"]).any() or (rows["support_share"] < 1).any()
    note = "A rise that earns no award stays with the ARRs."
    if (rows["rise_usd"] < 0).any():
        note += (
            " A negative rise means that the auction raises less with the upgrade: the added "
            "capacity lowers prices by more than it adds sales, or an earlier auction has sold "
            "it. The sponsor then gets nothing, and is not charged."
        )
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
            "holder": "Sponsor",
            **({"support_share": "Support"} if shared else {}),
            "status": "Status",
            "revenue_without_usd": "Revenue before",
            "rise_usd": "Rise",
            "award_usd": "Award",
        },
        formats={"priority": COUNT},
        totals=("award_usd",),
        chart=charts.bars(rises.head(15), "Rise in revenue over the term, $"),
        note=note,
        top=30,
        empty="There are no upgrades.",
    )


def revenue(run: Run) -> Exhibit:
    rows = run.table("monthly_revenue")
    value_usd = (rows["arr_value_usd"] * rows["month_share"]).astype(float)
    rate = (rows["arr_revenue_usd"].astype(float) / value_usd).where(value_usd > 0, 0.0)
    pooled = {"pooled_usd": "From other auctions"} if rows["pooled_usd"].any() else {}
    return Exhibit(
        title="The month's revenue, and the proportional adjustment",
        section="III.C.6, III.C.7",
        units="$",
        source="monthly_revenue",
        table=rows.assign(month_value_usd=value_usd, paid_ratio=rate),
        columns={
            "auction": "Auction",
            "term_revenue_usd": "Revenue for the term",
            "month_revenue_usd": "For the month",
            "upgrade_awards_usd": "Upgrade awards",
            **pooled,
            "arr_revenue_usd": "To ARR Holders",
            "month_value_usd": "ARR value for the month",
            "paid_ratio": "Paid per $ of value",
        },
        formulas={
            "arr_revenue_usd": "{month_revenue_usd}-{upgrade_awards_usd}"
            + "+{pooled_usd}" * len(pooled),
            "paid_ratio": "IF({month_value_usd}=0,0,{arr_revenue_usd}/{month_value_usd})",
        },
        totals=("month_revenue_usd", "upgrade_awards_usd", *pooled, "arr_revenue_usd"),
        note="ARR value is MW × price. The month has the same share of it as of the revenue.",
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
    contracts = awarded_contracts(run)
    contracts = contracts[(contracts["holder"] == holder) | (contracts["lse"] == holder)]
    own_mw = contracts.assign(area=run.inputs.settings.nema).groupby(keys)[
        ["capped_mw", "awarded_mw"]
    ]
    table = table.join(own_mw.sum(), keys) if len(contracts) else table
    # The MW taken off the load are those claimed, unless the study or a transfer says otherwise.
    claims = {}
    if len(contracts):
        same = np.allclose(table["capped_mw"].fillna(0), table["contract_mw"].fillna(0))
        claims = {"capped_mw": "Contract MW Claimed"} if not same else {}
        claims["awarded_mw"] = "Contract MW Awarded"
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
        source="distribution, load_shares" + ", contracts, arrs" * bool(claims),
        table=table,
        columns={
            "auction": "Market Name",
            "hours": "Class Type",
            "area": "Location",
            "peak_mw": "Peak Hour Load",
            "excepted_mw": "Excepted Transaction MW",
            "contract_mw": "Contract MW Claimed" if len(claims) == 1 else "NEMA Contract MW",
            **claims,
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
