"""Exhibits of the month's holdings, of trades, and of the credit test."""

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.app.run.steps import holder_named
from arr_core.engine.arrays import sort_by_name
from arr_core.engine.periods import month_name
from arr_core.tcc.exhibits.columns import COLUMNS, HOLDING_KINDS
from arr_core.tcc.exhibits.common import (
    Types,
    auction_and_round,
    largest_for_chart,
    path_names,
    rows_of,
    sentences,
    sums,
    time_names,
    title_for,
)
from arr_core.tcc.inputs.terms import PEAK

_MARKETS = {"direct_sale": "Direct Sale", "secondary": "secondary trade"}
_MOST_TRADES_NOTED = 10


def holdings(run: Run, holder: str | None = None) -> Exhibit:
    """Show the MW of each kind of right that each Primary Holder has for the month reported."""
    rows = run.table("holdings")
    title = f"Rights held for {month_name(run.inputs.month)}"
    if holder is not None:
        rows = rows[rows["holder"] == holder_named(run, holder)]
        title += f": {holder}"
    rows = rows.assign(right=rows["kind"].map(HOLDING_KINDS), count=1)
    figures = ["count", "peak_mw", "off_peak_mw"]
    table = sort_by_name(sums(rows, ["holder", "right"], figures), "holder", "right")
    return COLUMNS.exhibit(
        title=title,
        source="holdings",
        table=table.assign(larger_mw=table[["peak_mw", "off_peak_mw"]].max(axis=1)),
        columns=["holder", "right", *figures],
        section="6.0, 9.1",
        redefine={"holder": "Primary Holder", "right": "Kind", "count": "Holdings"},
        totals=figures,
        top=30,
        size="larger_mw",
        holder=holder,
        empty="No right is valid in the month.",
    )


def interface_loading(run: Run) -> Exhibit:
    """Show the flow that the month's rights put on each interface, against its limit."""
    rows = run.table("interface_loading")
    parts = ["grandfathered_mw", "unsold_mw", "purchased_mw"]
    peak = rows[rows["hours"] == PEAK].set_index("interface")
    drawn = peak[parts].assign(room_left=(peak["limit_mw"] - peak["flow_mw"]).round(4))
    drawn, chart_note = largest_for_chart(drawn.loc[:, drawn.abs().max() > 0.005], 20)
    return COLUMNS.exhibit(
        title=f"Interface loading by the rights held for {month_name(run.inputs.month)}",
        source="interface_loading",
        table=rows,
        columns=["interface", "hours", *parts, "flow_mw", "limit_mw", "loading_share"],
        section="9.7",
        redefine={"flow_mw": Column("Flow", formula=sum_of(parts))},
        size="flow_mw",
        chart=None if drawn.empty else charts.bars(COLUMNS.headed(drawn), "Peak MW"),
        note=sentences(
            "A flow in the reverse direction is negative, and so is its limit.", chart_note
        ),
        empty="The network has no interfaces.",
    )


def trades(run: Run, holder: str | None = None) -> Exhibit:
    """Show each Direct Sale and secondary trade, or those of one holder."""
    rows = run.table("trades")
    title = "Direct Sales and secondary trades"
    if holder is not None:
        rows = rows[(rows["seller"] == holder) | (rows["buyer"] == holder)]
        title = f"{holder}: trades"
    paths_and_times = zip(path_names(rows), time_names(rows), strict=True)
    table = rows.assign(
        name=[f"{trade.trade}, {_MARKETS[trade.type]}" for trade in rows.itertuples()],
        parties=[f"{trade.seller} to {trade.buyer}" for trade in rows.itertuples()],
        tccs=[f"{path}, {time}" for path, time in paths_and_times],
    )
    return COLUMNS.exhibit(
        title=title,
        source="trades",
        table=table,
        columns=["name", "parties", "tccs", "mw", "price", "amount_usd"],
        section="6.0, 7.0",
        units="MW, $/MW and $ for the whole term",
        redefine={
            "name": "Trade",
            "parties": "Seller and buyer",
            "amount_usd": Column(formula="ROUND({mw}*{price},2)"),
        },
        size="amount_usd",
        note=_note_of_primary_holders(rows),
        empty="There are no trades.",
    )


def _note_of_primary_holders(rows: pd.DataFrame) -> str:
    exceptions = rows[rows["primary_holder"] != rows["buyer"]]
    notes = ["The buyer pays the seller directly, and becomes Primary Holder unless noted."]
    for trade in exceptions[:_MOST_TRADES_NOTED].itertuples():
        notes.append(f"{trade.trade}: {trade.reason}, so {trade.primary_holder} keeps that role.")
    if len(exceptions) > _MOST_TRADES_NOTED:
        notes.append("The trades table has the other exceptions.")
    return sentences(*notes)


def credit(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show the rejected submissions, and then those that use most of their credit limits."""
    rows = rows_of(run, "submissions", types, auction)
    used_share = rows["exposure_usd"] / rows["credit_limit_usd"].replace(0, np.nan)
    rows = rows.assign(used_share=used_share, name=auction_and_round(rows))
    return COLUMNS.exhibit(
        title=title_for("Submissions nearest to their credit limits", types, auction),
        source="submissions",
        table=rows.sort_values(["status", "used_share"], ascending=False, kind="stable"),
        columns=[
            "name",
            "bidder",
            "bids_usd",
            "earlier_usd",
            "exposure_usd",
            "credit_limit_usd",
            "status",
        ],
        section="9.2, 9.4",
        note="A submission is one bidder's bids in one round. Rejected ones are listed first.",
        top=10,
        private=True,
        empty="Nobody bid.",
    )


def audit(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Count the bids and offers by their outcome and its reason."""
    rows = rows_of(run, "audit", types, auction).assign(count=1)
    table = sums(rows, ["side", "status", "reason"], ["count", "mw"])
    return COLUMNS.exhibit(
        title=title_for("The audit record, by outcome", types, auction),
        source="audit",
        table=table.sort_values(["side", "status"], kind="stable"),
        columns=["side", "status", "reason", "count", "mw"],
        section="9.3",
        totals=["count"],
        empty="There are no bids or offers.",
    )


def rejections(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show each bid and offer that was rejected, and why."""
    rows = rows_of(run, "audit", types, auction)
    return COLUMNS.exhibit(
        title=title_for("Bids and offers rejected", types, auction),
        source="audit",
        table=rows[rows["status"] == "rejected"],
        columns=["auction", "round", "bid", "bidder", "mw", "reason"],
        section="9.3",
        redefine={"bid": "Bid or offer", "bidder": "Made by"},
        top=15,
        size="mw",
        private=True,
        empty="Every bid and offer is accepted.",
    )


def skipped_contingencies(run: Run) -> Exhibit:
    """Show the contingencies that some period cannot test."""
    return COLUMNS.exhibit(
        title="Contingencies that are not tested",
        source="skipped_contingencies",
        table=run.table("skipped_contingencies"),
        columns=["period", "contingency", "reason"],
        section="9.7",
        top=10,
        empty="Every contingency is tested.",
    )


def kept_closed(run: Run) -> Exhibit:
    """Show the branches that stay closed in a contingency, so that no bus is cut off."""
    return COLUMNS.exhibit(
        title="Contingencies that are tested with a branch left closed",
        source="kept_closed",
        table=run.table("kept_closed"),
        columns=["period", "contingency", "branch"],
        section="9.7",
        redefine={"branch": "Left closed"},
        note="Opening these branches too would cut off buses.",
        top=10,
        empty="Every contingency that is tested opens all of its branches.",
    )
