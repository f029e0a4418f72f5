"""Exhibits of the month's holdings, of trades, and of the credit test."""

from functools import partial

import numpy as np

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.app.run.steps import holder_named
from arr_core.engine.arrays import sort_by_name
from arr_core.engine.periods import Term, month_name
from arr_core.tcc.exhibits.columns import COLUMNS, HOLDING_KINDS
from arr_core.tcc.exhibits.common import Types, rows_of, sums
from arr_core.tcc.exhibits.labels import paths, suffixes
from arr_core.tcc.inputs.terms import PEAK, term_name

_private = partial(COLUMNS.exhibit, private=True)


def holdings(run: Run, holder: str | None = None) -> Exhibit:
    rows = run.table("holdings")
    rows = rows if holder is None else rows[rows["holder"] == holder_named(run, holder)]
    rows = rows.assign(right=rows["kind"].map(HOLDING_KINDS), count=1)
    table = sums(rows, ["holder", "right"], "count", "peak_mw", "off_peak_mw")
    return COLUMNS.exhibit(
        f"Rights held for {month_name(run.inputs.month)}",
        "holdings",
        sort_by_name(table, "holder", "right"),
        table,
        section="6.0, 9.1",
        redefine={"holder": "Primary Holder", "right": "Kind", "count": "Holdings"},
        totals="count peak_mw off_peak_mw",
        top=30,
        holder=holder,
        empty="No right is valid in the month.",
    )


def interface_loading(run: Run) -> Exhibit:
    rows, parts = run.table("interface_loading"), ["grandfathered_mw", "unsold_mw", "purchased_mw"]
    peak = rows[rows["hours"] == PEAK].set_index("interface").head(20)
    room_mw = (peak["limit_mw"] - peak["flow_mw"]).round(4)
    drawn = COLUMNS.headed(peak[parts].assign(room_left=room_mw))
    drawn = drawn.loc[:, drawn.abs().max() > 0.005]
    return COLUMNS.exhibit(
        f"Interface loading by the rights held for {month_name(run.inputs.month)}",
        "interface_loading",
        rows,
        rows,
        section="9.7",
        redefine={"flow_mw": Column("Flow", formula=sum_of(parts))},
        chart=None if drawn.empty else charts.bars(drawn, "Peak MW"),
        note="A flow in the reverse direction is negative, and so is its limit.",
        empty="The network has no interfaces.",
    )


def trades(run: Run, holder: str | None = None) -> Exhibit:
    rows = run.table("trades")
    rows = rows if holder is None else rows[(rows["seller"] == holder) | (rows["buyer"] == holder)]
    markets = rows["type"].map({"direct_sale": ", Direct Sale", "secondary": ", secondary"})
    terms = [f", {term_name(Term(*ends))}" for ends in rows[["start", "end"]].values]
    table = rows.assign(
        name=rows["trade"] + markets.astype(object),
        parties=rows["seller"] + " to " + rows["buyer"],
        tccs=paths(rows) + terms + suffixes(rows),
    )
    refused = list(rows[rows["primary_holder"] != rows["buyer"]].itertuples())
    notes = ["The buyer pays the seller directly, and is Primary Holder unless noted."]
    notes += [f"{t.trade}: {t.reason}, so {t.primary_holder} remains so." for t in refused[:10]]
    notes += ["The trades table has the other exceptions."] * (len(refused) > 10)
    amount = Column(formula="ROUND({mw}*{price},2)")
    return COLUMNS.exhibit(
        f"{holder}: trades" if holder else "Direct Sales and secondary trades",
        "trades",
        table,
        "name parties tccs mw price amount_usd",
        section="6.0, 7.0",
        units="MW, $/MW and $ for the whole term",
        redefine={"name": "Trade", "parties": "Seller and buyer", "amount_usd": amount},
        note=" ".join(notes),
        empty="There are no trades.",
    )


def credit(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "submissions", types, auction)
    used = rows["exposure_usd"] / rows["credit_limit_usd"].replace(0, np.nan)
    rows = rows.assign(used_share=used, name=rows["auction"] + ", " + rows["round"])
    rows = rows.sort_values(["status", "used_share"], ascending=False, kind="stable")
    title = "Submissions nearest to their credit limits"
    shown = "name bidder bids_usd earlier_usd exposure_usd credit_limit_usd status"
    return _private(
        title, "submissions", rows, shown, section="9.2, 9.4", top=10, empty="Nobody bid."
    )


def audit(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "audit", types, auction).assign(count=1)
    table = sums(rows, ["side", "status", "reason"], "count", "mw")
    table = table.sort_values(["side", "status"], kind="stable")
    title, empty = "The audit record, by outcome", "There are no bids or offers."
    return COLUMNS.exhibit(title, "audit", table, table, section="9.3", totals="count", empty=empty)


def rejections(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    return _private(
        "Bids and offers rejected",
        "audit",
        rows_of(run, "audit", types, auction).query("status == 'rejected'"),
        "auction round bid bidder mw reason",
        section="9.3",
        redefine={"bid": "Bid or offer", "bidder": "From"},
        top=15,
        empty="Every bid and offer is accepted.",
    )


skipped_contingencies = COLUMNS.listing(
    "Contingencies that are not tested",
    "skipped_contingencies",
    "period contingency reason",
    section="9.7",
    top=10,
    empty="Every contingency is tested.",
)
kept_closed = COLUMNS.listing(
    "Contingencies that are tested with a branch left closed",
    "kept_closed",
    "period contingency branch",
    section="9.7",
    redefine={"branch": "Left closed"},
    note="Opening these branches too would cut off buses.",
    top=10,
    empty="Every contingency that is tested opens all of its branches.",
)
