"""Exhibits and explanations of an estimate, which has no network."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import COUNT, PRICE, SHARE
from arr_core.app.run.results import Run
from arr_core.app.run.steps import holder_named
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd
from arr_core.isone.exhibits import settlement
from arr_core.isone.exhibits.columns import COLUMNS as ISONE_COLUMNS
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.terms import hours_in

CAVEAT = (
    "This is an estimate, not a settlement. With no network model, each Load Zone is one sink and "
    "no ARR is cut to fit the grid. The revenue is that of the auctions given, but its split "
    "among zones will differ from ISO-NE's."
)
COLUMNS = ISONE_COLUMNS.extend(
    auctions=Column("Auctions that price it", COUNT),
    area="Load Zone",
    location="Location ID",
    node="ISO-NE's name",
    peak_mw="Peak load",
    priced_by="Prices taken from",
    priced_mw="Capacity priced",
    unlinked_zones="Zones not linked",
    unpriced_mw="Capacity left out",
)
_NO_AUCTION = "The month has no auction."


def auction_results(run: Run) -> Exhibit:
    month_usd = run.table("monthly_revenue")[["auction", "month_share", "month_revenue_usd"]]
    return COLUMNS.exhibit(
        "The auctions that sold the month", "auctions, monthly_revenue",
        run.table("auctions").merge(month_usd),
        "auction start end bought_mw sold_mw revenue_usd month_share month_revenue_usd",
        section="III.7, III.C.7", totals="month_revenue_usd", top=None, empty=_NO_AUCTION,
        redefine={"revenue_usd": "Net revenue for the term", "month_share": "Month's share"},
        note="Net revenue is MW × price over the awards, less what sellers are paid.",
    )  # fmt: skip


def zone_prices(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    zones, rows = inputs.zone_load_mw, run.table("prices")
    prices = rows[rows["location"].isin(zones.index)].pivot(
        index="auction", columns="location", values="price"
    )
    auctions = [auction for auction in inputs.settled if auction.name in prices.index]
    prices = prices.reindex(index=[auction.name for auction in auctions], columns=zones.index)
    # Against the load-weighted mean, since an auction's awards fix only differences.
    prices = prices.sub(prices @ (zones / zones.sum()), axis=0)
    per_mwh = prices.div([hours_in(auction.term, auction.hours) for auction in auctions], axis=0)
    names = {f"price_{zone}": Column(zone, PRICE) for zone in zones.index}
    table = per_mwh.round(4).set_axis(list(names), axis=1).rename_axis("auction").reset_index()
    return COLUMNS.exhibit(
        "Each zone's price, above or below the mean", "prices", table, table,
        section="III.7", units="$/MWh over the auction's hours", redefine=names, top=None,
        note="The mean is weighted by peak load. A dearer zone gets more for each MW of load.",
        empty="No auction links all the zones.",
    )  # fmt: skip


def pricing(run: Run) -> Exhibit:
    rows = run.table("pricing")
    whose = rows["priced_by"].mask(rows["status"] == "own_prices", "Its own")
    whose = whose.mask(rows["status"] == "pooled", "All the others")
    return COLUMNS.exhibit(
        "The prices that share each auction's revenue", "pricing",
        rows.assign(priced_by=whose.mask(rows["status"] == "no_prices", "None")),
        "auction month_revenue_usd unlinked_zones priced_by priced_mw unpriced_mw",
        section="III.C.6", totals="month_revenue_usd", top=None, empty=_NO_AUCTION,
        redefine={"month_revenue_usd": "Revenue for the month"},
        note="A generator is left out where no chain of awards links its node to the zones.",
    )  # fmt: skip


def unpriced_capacity(run: Run) -> Exhibit:
    rows = run.table("capacity").query("auctions == 0")
    return COLUMNS.exhibit(
        "Capacity that no auction priced", "capacity",
        rows.sort_values("capacity_mw", ascending=False, kind="stable"),
        "generator location node capacity_mw",
        section="III.C.2.2", totals=True, top=15,
        redefine={"capacity_mw": "Capacity"},
        note="These have no ARRs. A node with no name is in none of the files. If a priced node "
        "is at the same station, give that one.",
        empty="Every generator is priced in at least one auction.",
    )  # fmt: skip


def zone_dollars(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    lines = run.table("distribution").query("kind == 'load_share'")
    table = inputs.zone_load_mw.rename("peak_mw").rename_axis("area").to_frame()
    paid_usd = lines.groupby("area")["amount_usd"].sum().reindex(table.index, fill_value=0.0)
    table = table.assign(
        holders=inputs.peaks.query("peak_mw > 0").groupby("zone").size(),
        amount_usd=round_usd(paid_usd),
        per_mw_usd=round_usd(paid_usd / table["peak_mw"]),
    ).sort_values("amount_usd", ascending=False, kind="stable")
    headings: dict[str, str | Column] = {
        "holders": Column("Holders listed", COUNT),
        "amount_usd": "Estimated ARR dollars",
        "per_mw_usd": Column("Per MW of peak load", formula="ROUND({amount_usd}/{peak_mw},2)"),
    }
    drawn = table[["per_mw_usd"]].rename(columns={"per_mw_usd": "Per MW of peak load"})
    return COLUMNS.exhibit(
        "Estimated ARR dollars by Load Zone", "distribution", table.reset_index(), ["area", *table],
        section="III.C.6, Step 2", totals="peak_mw amount_usd", redefine=headings, empty=_NO_AUCTION,
        chart=charts.bars(drawn, "$ for the month, per MW of peak load"),
        note="The holders listed share all of a zone's dollars, so the peak load must be the "
        "whole zone's.",
    )  # fmt: skip


def holder_totals(run: Run) -> Exhibit:
    totals = replace(settlement.holder_totals(run), title="Who gets what, as estimated", chart=None)
    if (run.table("settlement")["kind"] != "load_share").any():
        return totals
    columns = {"holder": "Holder", "total_usd": "Estimated ARR dollars"}
    return replace(totals, columns=columns, formulas={}, totals=("total_usd",))


def largest_sources(run: Run) -> Exhibit:
    """Each ARR's value, at the rate that its auction pays, summed by source."""
    inputs: Inputs = run.inputs
    arrs = run.table("arrs").merge(run.table("monthly_revenue"), on="auction")
    paid_usd = arrs["final_mw"] * arrs["price"] * arrs["adjustment_factor"]
    units = run.table("capacity").groupby("location")
    table = units.agg({"generator": ", ".join, "capacity_mw": "sum"})
    table = table.join(paid_usd.groupby(arrs["source"]).sum().rename("amount_usd"), how="inner")
    table = table.sort_values("amount_usd", ascending=False, kind="stable")
    table = table.assign(
        node=[inputs.node_names.get(node, "") for node in table.index],
        share=table["amount_usd"] / (table["amount_usd"].sum() or 1),
        amount_usd=round_usd(table["amount_usd"]),
    )
    return COLUMNS.exhibit(
        "The sources whose ARRs earn the most", "arrs, capacity, monthly_revenue",
        table.rename_axis("location").reset_index(),
        "generator location node capacity_mw amount_usd share",
        section="III.C.6, Step 1", top=10, empty="The month has no ARRs.",
        redefine={"capacity_mw": "Capacity", "amount_usd": "Paid for the month"},
        note="Check these capacities first. A full allocation tends to cut the same ARRs, since a "
        "high price marks a full line.",
    )  # fmt: skip


def statement(run: Run, holder: str | None = None) -> Exhibit:
    """Under the headings of ISO-NE's ARR Award Summary; by default for the largest holder."""
    lines, keys = run.table("distribution"), ["auction", "area"]
    if holder is not None:
        holder_named(run, holder)
    elif len(lines):
        holder = lines.groupby("holder")["amount_usd"].sum().idxmax()
    zonal_usd = lines[lines["kind"] == "load_share"].groupby(keys)["amount_usd"].sum().round(2)
    table = lines[lines["holder"] == holder].join(zonal_usd.rename("zonal_usd"), keys)
    table = table.merge(run.table("load_shares"), "left", [*keys, "holder", "kind"])
    kind = "" if (table["kind"] == "load_share").all() else "kind"
    headings = {
        "auction": "Market Name",
        "area": "Location",
        "peak_mw": "Peak Hour Load",
        "share": "Load Share",
        "zonal_usd": "Zonal Load Share Dollars",
        "amount_usd": "Estimated dollars",
    }
    return COLUMNS.exhibit(
        f"Estimated statement for {holder}" if holder else "Estimated statement",
        "distribution, load_shares", table,
        f"auction {kind} area peak_mw share zonal_usd amount_usd",
        section="III.C.6, III.C.7", units="MW, and $ for the month", totals="amount_usd",
        redefine=headings, top=None, holder=holder, empty=_NO_AUCTION,
    )  # fmt: skip


def explain(run: Run, holder: str) -> list[Exhibit]:
    """The holder's statement, and how each of its lines follows from the ARRs."""
    lines = run.table("distribution").query("holder == @holder")
    exhibits = [replace(statement(run, holder), note=CAVEAT)]
    if (lines["kind"] == "load_share").any():
        exhibits += _from_arrs_to_dollars(run, holder, lines[lines["kind"] == "load_share"])
    if (lines["kind"] == "upgrade_award").any():
        exhibits.append(settlement.upgrade_awards(run))
    if (lines["kind"] == "undistributed").any():
        exhibits.append(pricing(run))
    return exhibits


def _from_arrs_to_dollars(run: Run, holder: str, lines: pd.DataFrame) -> list[Exhibit]:
    keys, arrs = ["auction", "area"], run.table("arrs")
    arrs = arrs.assign(
        stage1_usd=arrs["stage1_mw"] * arrs["price"],
        eliminated_usd=(arrs["final_mw"] - arrs["stage1_mw"]) * arrs["price"],
        pool_usd=arrs["final_mw"] * arrs["price"],
    )
    figures = ["stage1_mw", "final_mw", "stage1_usd", "eliminated_usd", "pool_usd"]
    table = lines.join(arrs.groupby(keys)[figures].sum(), keys).fillna(0.0)
    table = table.merge(run.table("load_shares")[[*keys, "holder", "share"]])
    table = table.merge(run.table("monthly_revenue")).merge(run.table("pricing"))
    table["zone_share"] = (table["pool_usd"] / table["arr_value_usd"]).fillna(0.0)
    table["priced_by"] = table["priced_by"].mask(table["status"] == "own_prices", "Its own")
    headings: dict[str, str | Column] = {
        "stage1_mw": "Stage 1 MW",
        "final_mw": "MW with a positive price",
        "stage1_usd": "Value of all",
        "eliminated_usd": "Negative values removed",
        "pool_usd": Column("Zone's ARR value", formula=sum_of("stage1_usd eliminated_usd")),
        "arr_value_usd": "All zones' ARR value",
        "zone_share": Column("Zone's share", SHARE),
        "share": "Holder's share of the zone",
        "amount_usd": "Estimated dollars",
    }
    values = COLUMNS.exhibit(
        f"{holder}: the value of the ARRs into its zones", "arrs, pricing", table,
        "auction area priced_by stage1_mw final_mw stage1_usd eliminated_usd pool_usd",
        section="III.C.2.2; III.C.3.2, 3(a); III.C.6, Step 1", redefine=headings, top=None,
        note="A zone's Stage 1 MW are the capacity priced × its share of all peak load. Value is "
        "MW × price, for the term of the auction whose prices are used.",
    )  # fmt: skip
    dollars = COLUMNS.exhibit(
        f"{holder}: from that value to its dollars", "monthly_revenue, load_shares", table,
        "auction area arr_revenue_usd pool_usd arr_value_usd zone_share share amount_usd",
        section="III.C.6, Steps 2 and 3; III.C.7", redefine=headings, totals="amount_usd", top=None,
        note="Each amount is the month's revenue to ARR Holders × the zone's share × the holder's.",
    )  # fmt: skip
    return [values, dollars]


def no_quote(run: Run, auction: str, **terms: str | float) -> Exhibit:
    raise InputError(Problem("quote", "clearing a bid needs a network, and this study has none"))


_FUNCTIONS: tuple[Callable[..., Exhibit], ...] = (
    auction_results, zone_prices, pricing, unpriced_capacity, zone_dollars, holder_totals,
    largest_sources, statement, settlement.revenue, settlement.upgrade_awards,
)  # fmt: skip
EXHIBITS = {function.__name__: function for function in _FUNCTIONS}
