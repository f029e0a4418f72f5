"""Exhibits and explanations of an estimate, which has no network."""

from dataclasses import replace

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, PRICE, SHARE
from arr_core.app.run.results import Run
from arr_core.engine.money import round_usd
from arr_core.isone.exhibits import settlement
from arr_core.isone.exhibits.columns import COLUMNS as ISONE_COLUMNS
from arr_core.isone.exhibits.columns import NO_AUCTION
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.terms import hours_in

CAVEAT = (
    "This is an estimate, not a settlement. With no network model, each Load Zone is one sink and "
    "no ARR is cut to fit the grid. The revenue is that of the auctions given, but its split "
    "among zones will differ from ISO-NE's."
)
COLUMNS = ISONE_COLUMNS.extend(
    amount_usd="Estimated dollars",
    area="Load Zone",
    arr_value_usd="All zones' ARR value",
    auctions=Column("Auctions that price it", COUNT),
    capacity_mw="Capacity",
    eliminated_usd="Negative values removed",
    holders=Column("Holders listed", COUNT),
    location="Location ID",
    month_share="Month's share",
    node="ISO-NE's name",
    peak_mw="Peak load",
    per_mw_usd=Column("Per MW of peak load", formula="ROUND({amount_usd}/{peak_mw},2)"),
    pool_usd=Column("Zone's ARR value", formula=sum_of(["stage1_usd", "eliminated_usd"])),
    priced_by="Prices taken from",
    priced_mw="Capacity priced",
    stage1_usd="Value of all Stage 1 ARRs",
    unlinked_zones="Zones not linked",
    unpriced_mw="Capacity left out",
    zone_share=Column("Zone's share", SHARE),
)
# What is shown as the source of an auction's prices, unless it borrows one other auction's.
_PRICED_BY = {
    "own_prices": "The auction itself",
    "pooled": "All the other auctions",
    "no_prices": "No auction",
}


def auction_results(run: Run) -> Exhibit:
    """Show each auction's revenue, and the month's share of it."""
    for_the_month = run.table("monthly_revenue")[["auction", "month_share", "month_revenue_usd"]]
    return COLUMNS.exhibit(
        title="The auctions that sold the month",
        source="auctions, monthly_revenue",
        table=run.table("auctions").merge(for_the_month, on="auction"),
        columns=[
            "auction",
            "start",
            "end",
            "bought_mw",
            "sold_mw",
            "revenue_usd",
            "month_share",
            "month_revenue_usd",
        ],
        section="III.7, III.C.7",
        totals=["month_revenue_usd"],
        top=None,
        note="Revenue is MW × price over the awards, less what sellers are paid.",
        empty=NO_AUCTION,
    )


def zone_prices(run: Run) -> Exhibit:
    """Show each zone's price against the load-weighted mean, since awards fix only differences."""
    inputs: Inputs = run.inputs
    load_mw = inputs.zone_load_mw
    rows = run.table("prices")
    rows = rows[rows["location"].isin(load_mw.index)]
    prices = rows.pivot(index="auction", columns="location", values="price")
    auctions = [auction for auction in inputs.settled if auction.name in prices.index]
    prices = prices.reindex(index=[auction.name for auction in auctions], columns=load_mw.index)
    prices = prices.sub(prices @ (load_mw / load_mw.sum()), axis=0)
    per_mwh = prices.div([hours_in(auction.term, auction.hours) for auction in auctions], axis=0)
    headings = {f"price_{zone}": Column(zone, PRICE) for zone in load_mw.index}
    return COLUMNS.exhibit(
        title="Each zone's price, above or below the mean",
        source="prices",
        table=per_mwh.round(4)
        .set_axis(list(headings), axis=1)
        .rename_axis("auction")
        .reset_index(),
        columns=["auction", *headings],
        section="III.7",
        units="$/MWh over the auction's hours",
        redefine=headings,
        top=None,
        note="The mean is weighted by peak load. A dearer zone gets more for each MW of load.",
        empty="No auction links all the zones.",
    )


def pricing(run: Run) -> Exhibit:
    """Show whose prices share each auction's revenue, and how much capacity they cover."""
    return COLUMNS.exhibit(
        title="The prices that share each auction's revenue",
        source="pricing",
        table=_pricing_in_words(run),
        columns=[
            "auction",
            "month_revenue_usd",
            "unlinked_zones",
            "priced_by",
            "priced_mw",
            "unpriced_mw",
        ],
        section="III.C.6",
        totals=["month_revenue_usd"],
        top=None,
        note="A generator is left out where no chain of awards links its node to the zones.",
        empty=NO_AUCTION,
    )


def _pricing_in_words(run: Run) -> pd.DataFrame:
    rows = run.table("pricing")
    return rows.assign(
        priced_by=[_PRICED_BY.get(row.status, row.priced_by) for row in rows.itertuples()]
    )


def unpriced_capacity(run: Run) -> Exhibit:
    """Show the generators that have no ARRs, because no auction prices their nodes."""
    rows = run.table("capacity")
    rows = rows[rows["auctions"] == 0]
    return COLUMNS.exhibit(
        title="Capacity that no auction priced",
        source="capacity",
        table=rows.sort_values("capacity_mw", ascending=False, kind="stable"),
        columns=["generator", "location", "node", "capacity_mw"],
        section="III.C.2.2",
        totals=["capacity_mw"],
        top=15,
        note="These have no ARRs. A node with no name is in none of the files. If a priced node "
        "is at the same station, give that one.",
        empty="Every generator is priced in at least one auction.",
    )


def zone_dollars(run: Run) -> Exhibit:
    """Show each Load Zone's estimated dollars, in all and per MW of peak load."""
    inputs: Inputs = run.inputs
    payments = run.table("distribution")
    payments = payments[payments["kind"] == "load_share"]
    table = inputs.zone_load_mw.rename("peak_mw").rename_axis("area").to_frame()
    paid_usd = payments.groupby("area")["amount_usd"].sum().reindex(table.index, fill_value=0.0)
    table = table.assign(
        holders=inputs.peaks[inputs.peaks["peak_mw"] > 0].groupby("zone").size(),
        amount_usd=round_usd(paid_usd),
        per_mw_usd=round_usd(paid_usd / table["peak_mw"]),
    )
    table = table.sort_values("amount_usd", ascending=False, kind="stable")
    return COLUMNS.exhibit(
        title="Estimated ARR dollars by Load Zone",
        source="distribution",
        table=table.reset_index(),
        columns=["area", "peak_mw", "holders", "amount_usd", "per_mw_usd"],
        section="III.C.6, Step 2",
        totals=["peak_mw", "amount_usd"],
        chart=charts.bars(
            COLUMNS.headed(table[["per_mw_usd"]]), "$ for the month, per MW of peak load"
        ),
        note="The holders listed share all of a zone's dollars, so the peak load must be the "
        "whole zone's.",
        empty=NO_AUCTION,
    )


def holder_totals(run: Run) -> Exhibit:
    """Show each holder's estimated dollars, by kind of payment if there is more than one kind."""
    table, kind_columns = settlement.dollars_by_holder(run)
    if kind_columns == ["load_share_usd"]:
        kind_columns = []
    dollar_columns = [*kind_columns, "total_usd"]
    return COLUMNS.exhibit(
        title="Who gets what, as estimated",
        source="settlement",
        table=table.reset_index(),
        columns=["holder", *dollar_columns],
        section="III.C.6, III.C.7",
        units="$ for the month",
        redefine={"total_usd": Column("Estimated dollars", formula=sum_of(kind_columns))},
        totals=dollar_columns,
        top=40,
        empty=settlement.NOTHING_TO_SETTLE,
    )


def largest_sources(run: Run) -> Exhibit:
    """Show what the ARRs from each source are paid for the month."""
    inputs: Inputs = run.inputs
    arrs = run.table("arrs").merge(run.table("monthly_revenue"), on="auction")
    # This is `adjustment_factor`, with more digits than the stored table keeps.
    paid_per_usd = (arrs["arr_revenue_usd"] / arrs["arr_value_usd"]).where(
        arrs["arr_value_usd"] > 0, 0.0
    )
    paid_usd = arrs["final_mw"] * arrs["price"] * paid_per_usd
    table = (
        run.table("capacity")
        .groupby("location")
        .agg({"generator": ", ".join, "capacity_mw": "sum"})
    )
    table = table.join(paid_usd.groupby(arrs["source"]).sum().rename("amount_usd"), how="inner")
    table = table.sort_values("amount_usd", ascending=False, kind="stable")
    table = table.assign(
        node=[inputs.node_names.get(node, "") for node in table.index],
        share=table["amount_usd"] / (table["amount_usd"].sum() or 1),
        amount_usd=round_usd(table["amount_usd"]),
    )
    return COLUMNS.exhibit(
        title="The sources whose ARRs earn the most",
        source="arrs, capacity, monthly_revenue",
        table=table.rename_axis("location").reset_index(),
        columns=["generator", "location", "node", "capacity_mw", "amount_usd", "share"],
        section="III.C.6, Step 1",
        totals=["capacity_mw", "share"],
        top=10,
        size="amount_usd",
        note="Check these capacities first. A full allocation tends to cut the same ARRs, since a "
        "high price marks a full line.",
        empty="The month has no ARRs.",
    )


def statement(run: Run, holder: str | None = None) -> Exhibit:
    """Show a holder's dollars as ISO-NE's ARR Award Summary does.

    By default it is the holder that is paid most.
    """
    holder = settlement.statement_holder(run, holder)
    payments = run.table("distribution")
    keys = ["auction", "area"]
    load_share_payments = payments[payments["kind"] == "load_share"]
    zonal_usd = load_share_payments.groupby(keys)["amount_usd"].sum().round(2).rename("zonal_usd")
    table = payments[payments["holder"] == holder].join(zonal_usd, on=keys)
    table = table.merge(run.table("load_shares"), how="left", on=[*keys, "holder", "kind"])
    labels = ["auction"]
    if (table["kind"] != "load_share").any():
        labels.append("kind")
    return COLUMNS.exhibit(
        title=f"Estimated statement for {holder}" if holder else "Estimated statement",
        source="distribution, load_shares",
        table=table,
        columns=[*labels, "area", "peak_mw", "share", "zonal_usd", "amount_usd"],
        section="III.C.6, III.C.7",
        units="MW, and $ for the month",
        redefine=settlement.AWARD_SUMMARY_HEADINGS,
        totals=["amount_usd"],
        top=None,
        holder=holder,
        empty=NO_AUCTION,
    )


def explain(run: Run, holder: str) -> list[Exhibit]:
    """Return the holder's statement, and how each of its lines follows from the ARRs."""
    payments = run.table("distribution")
    payments = payments[payments["holder"] == holder]
    kinds = set(payments["kind"])
    exhibits = [replace(statement(run, holder), note=CAVEAT)]
    if "load_share" in kinds:
        workings = _workings(run, payments[payments["kind"] == "load_share"])
        exhibits += [_zone_values(holder, workings), _value_to_dollars(holder, workings)]
    if "upgrade_award" in kinds:
        exhibits.append(settlement.upgrade_awards(run))
    if "undistributed" in kinds:
        exhibits.append(pricing(run))
    return exhibits


def _workings(run: Run, payments: pd.DataFrame) -> pd.DataFrame:
    """Return a holder's load-share payments, each with the figures of its zone and auction."""
    keys = ["auction", "area"]
    arrs = run.table("arrs")
    arrs = arrs.assign(
        stage1_usd=arrs["stage1_mw"] * arrs["price"],
        eliminated_usd=(arrs["final_mw"] - arrs["stage1_mw"]) * arrs["price"],
        pool_usd=arrs["final_mw"] * arrs["price"],
    )
    figures = ["stage1_mw", "final_mw", "stage1_usd", "eliminated_usd", "pool_usd"]
    table = payments.join(arrs.groupby(keys)[figures].sum(), on=keys)
    table[figures] = table[figures].fillna(0.0)
    table = table.merge(run.table("load_shares")[[*keys, "holder", "share"]])
    table = table.merge(run.table("monthly_revenue")).merge(_pricing_in_words(run))
    table["zone_share"] = (table["pool_usd"] / table["arr_value_usd"]).fillna(0.0)
    return table


def _zone_values(holder: str, workings: pd.DataFrame) -> Exhibit:
    return COLUMNS.exhibit(
        title=f"{holder}: the value of the ARRs into its zones",
        source="arrs, pricing",
        table=workings,
        columns=[
            "auction",
            "area",
            "priced_by",
            "stage1_mw",
            "final_mw",
            "stage1_usd",
            "eliminated_usd",
            "pool_usd",
        ],
        section="III.C.2.2; III.C.3.2, 3(a); III.C.6, Step 1",
        redefine={"stage1_mw": "Stage 1 MW", "final_mw": "MW with a positive price"},
        top=None,
        note="A zone's Stage 1 MW are the capacity priced × its share of all peak load. Value is "
        "MW × price, for the term of the auction whose prices are used.",
    )


def _value_to_dollars(holder: str, workings: pd.DataFrame) -> Exhibit:
    return COLUMNS.exhibit(
        title=f"{holder}: from that value to its dollars",
        source="monthly_revenue, load_shares",
        table=workings,
        columns=[
            "auction",
            "area",
            "arr_revenue_usd",
            "pool_usd",
            "arr_value_usd",
            "zone_share",
            "share",
            "amount_usd",
        ],
        section="III.C.6, Steps 2 and 3; III.C.7",
        redefine={"share": "Holder's share of the zone"},
        totals=["amount_usd"],
        top=None,
        note="Each amount is the month's revenue to ARR Holders × the zone's share × the holder's.",
    )
