"""Exhibits of the month's holdings, of trades, and of the credit test."""

from arr_core.arrays import sort_by_name
from arr_core.periods import Term, month_name
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import COUNT, Format, worded
from arr_core.run.results import Run
from arr_core.tcc.exhibits.common import HOLDING_KINDS, Types, paths, rows_of, sums
from arr_core.tcc.inputs.terms import ALL, PEAK, term_name


def holdings(run: Run, holder: str | None = None) -> Exhibit:
    rows = run.table("holdings")
    if holder is not None:
        rows = rows[rows["holder"] == run._holder(holder)]
    rows = rows.assign(right=rows["kind"].map(HOLDING_KINDS), count=1)
    table = sums(rows, ["holder", "right"], "count", "peak_mw", "off_peak_mw")
    return Exhibit(
        title=f"Rights held for {month_name(run.inputs.month)}",
        section="6.0, 9.1",
        units="MW",
        source="holdings",
        table=sort_by_name(table, "holder", "right"),
        columns={
            "holder": "Primary Holder",
            "right": "Kind",
            "count": "Holdings",
            "peak_mw": "Peak MW",
            "off_peak_mw": "Off-peak MW",
        },
        formats={"count": COUNT},
        totals=("count", "peak_mw", "off_peak_mw"),
        top=30,
        holder=holder,
        empty="No right is valid in the month.",
    )


def interface_loading(run: Run) -> Exhibit:
    rows = run.table("interface_loading")
    series = {
        "grandfathered_mw": "Grandfathered",
        "unsold_mw": "ETCNL and residual",
        "purchased_mw": "Purchased",
    }
    peak = rows[rows["hours"] == PEAK].set_index("interface").head(20)
    drawn = peak[list(series)].rename(columns=series)
    drawn["Room left"] = (peak["limit_mw"] - peak["flow_mw"]).astype(float).round(4)
    return Exhibit(
        title=f"Interface loading by the rights held for {month_name(run.inputs.month)}",
        section="9.7",
        units="MW",
        source="interface_loading",
        table=rows,
        columns={
            "interface": "Interface",
            "hours": "Hours",
            **series,
            "flow_mw": "Flow",
            "limit_mw": "Limit",
            "loading_share": "Loading",
        },
        formats={"loading_share": Format(1, percent=True)},
        formulas={
            "flow_mw": "+".join(f"{{{name}}}" for name in series),
            "loading_share": "{flow_mw}/{limit_mw}",
        },
        chart=charts.bars(drawn.loc[:, drawn.abs().max() > 0.005], "Peak MW")
        if (drawn.abs() > 0.005).any(axis=None)
        else None,
        note="A flow in the reverse direction is negative, and so is its limit.",
        empty="The network has no interfaces.",
    )


def trades(run: Run, holder: str | None = None) -> Exhibit:
    rows = run.table("trades")
    if holder is not None:
        rows = rows[(rows["seller"] == holder) | (rows["buyer"] == holder)]
    markets = {"direct_sale": "Direct Sale", "secondary": "secondary"}
    terms = [
        f", {term_name(Term(start, end))}" + f", {worded(hours).lower()}" * (hours != ALL)
        for start, end, hours in rows[["start", "end", "hours"]].values
    ]
    refused = rows[rows["primary_holder"] != rows["buyer"]]
    table = rows.assign(
        name=[f"{name}, {markets[kind]}" for name, kind in rows[["trade", "type"]].values],
        parties=rows["seller"] + " to " + rows["buyer"],
        tccs=paths(rows) + terms,
    )
    return Exhibit(
        title=f"{holder}: trades" if holder else "Direct Sales and secondary trades",
        section="6.0, 7.0",
        units="MW, $/MW and $ for the whole term",
        source="trades",
        table=table,
        columns={
            "name": "Trade",
            "parties": "Seller and buyer",
            "tccs": "TCCs",
            "mw": "MW",
            "price": "Price",
            "amount_usd": "Amount",
        },
        formulas={"amount_usd": "ROUND({mw}*{price},2)"},
        note=" ".join(
            ["The buyer pays the seller directly, and is Primary Holder unless noted."]
            + [
                f"{t.trade}: {t.reason}, so {t.primary_holder} remains so."
                for t in refused.head(10).itertuples()
            ]
            + ["The trades table has the other exceptions."] * (len(refused) > 10)
        ),
        empty="There are no trades.",
    )


def credit(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "submissions", types, auction)
    used = (
        rows["exposure_usd"] / rows["credit_limit_usd"].where(rows["credit_limit_usd"] != 0)
    ).astype(float)
    rows = rows.assign(used_share=used, name=rows["auction"] + ", " + rows["round"])
    return Exhibit(
        title="Submissions nearest to their credit limits",
        section="9.2, 9.4",
        units="$",
        source="submissions",
        table=rows.sort_values(["status", "used_share"], ascending=False, kind="stable"),
        columns={
            "name": "Auction and round",
            "bidder": "Bidder",
            "bids_usd": "Bids",
            "earlier_usd": "Earlier awards and trades",
            "exposure_usd": "Exposure",
            "credit_limit_usd": "Limit",
            "status": "Status",
        },
        formulas={"exposure_usd": "{bids_usd}+{earlier_usd}"},
        private=True,
        top=10,
        empty="Nobody bid.",
    )


def audit(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "audit", types, auction).assign(count=1)
    table = sums(rows, ["side", "status", "reason"], "count", "mw")
    return Exhibit(
        title="The audit record, by outcome",
        section="9.3",
        units="MW",
        source="audit",
        table=table.sort_values(["side", "status"], kind="stable"),
        columns={
            "side": "Side",
            "status": "Status",
            "reason": "Reason",
            "count": "Number",
            "mw": "MW",
        },
        formats={"count": COUNT},
        totals=("count",),
        empty="There are no bids or offers.",
    )


def rejections(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "audit", types, auction).query("status == 'rejected'")
    return Exhibit(
        title="Bids and offers rejected",
        section="9.3",
        units="MW",
        source="audit",
        table=rows,
        columns={
            "auction": "Auction",
            "round": "Round",
            "bid": "Bid or offer",
            "bidder": "From",
            "mw": "MW",
            "reason": "Reason",
        },
        private=True,
        top=15,
        empty="Every bid and offer is accepted.",
    )


def skipped_contingencies(run: Run) -> Exhibit:
    return Exhibit(
        title="Contingencies that are not tested",
        section="9.7",
        units="",
        source="skipped_contingencies",
        table=run.table("skipped_contingencies"),
        columns={"period": "Period", "contingency": "Contingency", "reason": "Reason"},
        top=10,
        empty="Every contingency is tested.",
    )


def kept_closed(run: Run) -> Exhibit:
    return Exhibit(
        title="Contingencies that are tested with a branch left closed",
        section="9.7",
        units="",
        source="kept_closed",
        table=run.table("kept_closed"),
        columns={"period": "Period", "contingency": "Contingency", "branch": "Left closed"},
        note="Opening these branches too would cut off buses.",
        top=10,
        empty="Every contingency that is tested opens all of its branches.",
    )
