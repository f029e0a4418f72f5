"""Independent checks of an estimate, from its inputs and result tables."""

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.engine.arrays import Floats, row_dicts
from arr_core.engine.rows import Rows, among
from arr_core.isone.checks.award_files import check_differences, fitted_prices, published_totals
from arr_core.isone.checks.money import money_checks
from arr_core.isone.checks.same_rows import EXACT_MW, checked_if, same_rows
from arr_core.isone.checks.stored import Row, Stored
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction


def estimate_checks(run: Run) -> list[Check]:
    """Return every check of an estimate, in the order of the steps."""
    inputs: Inputs = run.inputs
    tables = Stored(run)
    totals = Finding("Auction totals", "III.7", "each auction's MW and revenue are as published")
    priced = Finding("Nodal prices", "III.7", "they follow from the published awards and prices")
    shared = Finding(
        "Whose prices", "III.C.6", "only an auction that does not link the zones borrows prices"
    )
    formula = Finding(
        "Estimated ARRs",
        "III.C.2.2",
        "each is its source's capacity × its zone's share of load, kept if its price is above 0",
    )
    summaries = [published_totals(inputs, auction) for auction in inputs.settled]
    same_rows(totals, tables.table("auctions"), summaries, ["auction"])
    totals.require(len(tables.table("awards")) == 0, "awards", "an estimate clears no bids")

    load_mw: dict[str, float] = {}
    for zone, peak_mw in inputs.peaks[["zone", "peak_mw"]].to_numpy():
        if peak_mw:
            load_mw[zone] = load_mw.get(zone, 0.0) + peak_mw
    prices = {}
    for auction in inputs.settled:
        rows = tables.of_auction("prices", auction.name)
        stored = pd.Series(rows["price"], rows["location"])
        if _check_prices(inputs, auction, stored, list(load_mw), priced):
            prices[auction.name] = stored
    priced.require(among(tables.table("prices")["auction"], prices), "prices", "a row is not due")

    units = [unit for unit in row_dicts(inputs.units) if unit["capacity_mw"] > 0]
    pricing = [_due_pricing(tables, auction, prices, units) for auction in inputs.settled]
    same_rows(shared, tables.table("pricing"), pricing, ["auction"])
    capacity = [_due_capacity(unit, prices) for unit in units]
    same_rows(shared, tables.table("capacity"), capacity, ["generator"])

    with_arrs = {row["auction"]: row["priced_by"] for row in pricing if row["priced_by"]}
    for name, priced_by in with_arrs.items():
        arrs = tables.of_auction("arrs", name)
        _check_arrs(name, arrs, units, load_mw, prices[priced_by].to_dict(), formula)
    formula.require(among(tables.table("arrs")["auction"], with_arrs), "arrs", "a row is not due")
    return [
        checked_if(inputs.settled, totals, "the month has no auction"),
        checked_if(prices, priced, "no auction links the zones"),
        checked_if(inputs.settled, shared, "the month has no auction"),
        checked_if(len(tables.table("arrs")), formula, "the month has no ARRs"),
        not_checked("ARR feasibility", "III.C.3.2", "there is no network to test the ARRs on"),
        *money_checks(tables, None),
    ]


def _check_prices(
    inputs: Inputs, auction: Auction, stored: pd.Series, zones: list[str], finding: Finding
) -> bool:
    """Return whether the auction links all the zones, and has a price for each node so linked."""
    if auction.awarded:
        fitted, given = fitted_prices(inputs, auction), inputs.posted_of(auction)
    else:
        given = inputs.prices[auction.name].set_index("location")["price"]
        fitted = pd.DataFrame({"price": given, "group": 1})
    groups = fitted["group"].reindex(zones)
    if groups.hasnans or groups.nunique() != 1:
        return False
    due = fitted.index[fitted["group"] == groups.iloc[0]]
    complete = sorted(stored.index) == sorted(due)
    finding.require(complete, auction.name, "the nodes priced are not those linked to the zones")
    if complete:
        check_differences(finding, auction.name, stored, fitted)
        given = given[given.index.isin(due)]
        finding.equal(stored[given.index], given, 0.00501, auction.name, "a given price is changed")
    return complete


def _due_capacity(unit: Row, prices: dict[str, pd.Series]) -> Row:
    """Return a generator's row of `capacity`."""
    return {
        "generator": unit["generator"],
        "location": unit["location"],
        "capacity_mw": unit["capacity_mw"],
        "auctions": sum(unit["location"] in price.index for price in prices.values()),
    }


def _due_pricing(
    stored: Stored, auction: Auction, prices: dict[str, pd.Series], units: list[Row]
) -> Row:
    """Return an auction's row of `pricing`. Another check proves the month's revenue."""
    inputs = stored.inputs
    month_usd = dict(stored.table("monthly_revenue").keys("auction", "month_revenue_usd"))
    lenders = [
        other.name
        for other in inputs.settled
        if other.name in prices and other.hours == auction.hours
    ]
    status, priced_by = "no_prices", ""
    if auction.name in prices:
        status, priced_by = "own_prices", auction.name
    elif prices and inputs.settings.adjustment == "whole_month":
        status = "pooled"
    elif lenders:
        status = "borrowed_prices"
        priced_by = max(lenders, key=lambda name: month_usd.get(name, 0.0))
    nodes = set(prices[priced_by].index) if priced_by else set()
    priced_mw = sum(unit["capacity_mw"] for unit in units if unit["location"] in nodes)
    unpriced_mw = sum(unit["capacity_mw"] for unit in units if unit["location"] not in nodes)
    return {
        "auction": auction.name,
        "status": status,
        "priced_by": priced_by,
        "priced_mw": float(priced_mw),
        "unpriced_mw": float(unpriced_mw),
        "month_revenue_usd": month_usd.get(auction.name, np.nan),
    }


def _check_arrs(
    name: str,
    arrs: Rows,
    units: list[Row],
    load_mw: dict[str, float],
    price: dict[str, float],
    finding: Finding,
) -> None:
    """Check that there is one ARR from each priced node to each zone, with the MW that are due."""
    capacity_mw: dict[str, float] = {}
    for unit in units:
        if unit["location"] in price:
            node = unit["location"]
            capacity_mw[node] = capacity_mw.get(node, 0.0) + unit["capacity_mw"]
    due = sorted((source, zone) for source in capacity_mw for zone in load_mw)
    found = sorted(arrs.keys("source", "sink"))
    finding.require(found == due, name, "the ARRs are not one from each source to each zone")
    pooled = (arrs["kind"] == "load_share") & (arrs["holder"] == "")
    finding.require(pooled & (arrs["area"] == arrs["sink"]), name, "an ARR pays the wrong holders")

    def at(end: str, by_node: dict[str, float]) -> Floats:
        return np.array([by_node.get(node, np.nan) for node in arrs[end]], float)

    mw = at("source", capacity_mw) * at("sink", load_mw) / sum(load_mw.values())
    path_price = at("sink", price) - at("source", price)
    finding.equal(arrs["price"], path_price, 1e-6, name, "an ARR's price is wrong")
    finding.equal(arrs["stage1_mw"], mw, EXACT_MW, name, "an ARR differs from the formula")
    for column in ("stage2_mw", "final_mw"):
        kept_mw = np.where(path_price > 0.005, mw, 0.0)
        finding.equal(arrs[column], kept_mw, EXACT_MW, name, "an ARR keeps the wrong MW")
