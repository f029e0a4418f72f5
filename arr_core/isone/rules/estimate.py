"""The estimate for a study with no network: Stage 1 into whole Load Zones, with no cuts."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import name_a_few, sort_by_name
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.isone import tables
from arr_core.isone.inputs.iso_nodes import HUB, LOAD_ZONES
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.auctions import AuctionResults, published_summary
from arr_core.isone.rules.left_out import names_with_mw
from arr_core.isone.rules.prices import implied_prices
from arr_core.isone.rules.revenue import month_revenue
from arr_core.isone.rules.settlement import Settlement, distribute
from arr_core.isone.rules.stage3 import CONTRACT_LOAD
from arr_core.isone.rules.upgrades import UpgradeAwards

_LOCATION_KINDS = {HUB: "hub"} | dict.fromkeys(LOAD_ZONES, "zone")


@dataclass(frozen=True, eq=False)
class PublishedAuctions(AuctionResults):
    """The month's auctions as published."""

    # For each auction, the zones that its awards do not link to most of the others.
    unlinked_zones: dict[str, list[str]]


@dataclass(frozen=True, eq=False)
class EstimatedArrs:
    """The estimated ARRs, and the tables that show which prices and capacity they rest on."""

    arrs: pd.DataFrame
    pricing: pd.DataFrame
    capacity: pd.DataFrame
    warnings: pd.DataFrame


def price_auctions(inputs: Inputs) -> PublishedAuctions:
    """Return the month's auctions as published (III.7).

    `prices` has only the nodes that are linked to all the zones. So an auction that does not link
    the zones to one another has no prices.
    """
    zones = inputs.zone_load_mw.index
    prices, unlinked_zones, warnings = [], {}, []
    for auction in inputs.settled:
        if auction.awarded:
            nodes, price_warnings = implied_prices(inputs, auction)
            warnings += price_warnings
        else:
            given = inputs.prices[auction.name].set_index("location")["price"]
            nodes = pd.DataFrame({"price": round_usd(given), "group": 1}, given.index)
        zone_groups = nodes["group"].reindex(zones)
        main_group = zone_groups.mode().iloc[0] if zone_groups.notna().any() else 0
        unlinked_zones[auction.name] = list(zones[zone_groups != main_group])
        if not unlinked_zones[auction.name]:
            linked = nodes[nodes["group"] == main_group].rename_axis("location").reset_index()
            kinds = [_LOCATION_KINDS.get(node, "node") for node in linked["location"]]
            linked = linked.assign(auction=auction.name, kind=kinds, unique=True)
            prices.append(sort_by_name(linked, "location"))
    summaries = [published_summary(inputs, auction) for auction in inputs.settled]
    return PublishedAuctions(
        auctions=tables.AUCTIONS.from_frames(pd.DataFrame(summaries)),
        awards=tables.AWARDS.empty(),
        prices=tables.PRICES.from_frames(*prices),
        constraints=tables.CONSTRAINTS.empty(),
        raised_limits=tables.RAISED_LIMITS.empty(),
        warnings=warning_table(warnings),
        cleared={},
        unbacked=(),
        unlinked_zones=unlinked_zones,
    )


def estimate_arrs(inputs: Inputs, auctions: PublishedAuctions) -> EstimatedArrs:
    """Return each auction's ARRs that have value, uncut (III.C.2.2; III.C.3.2, Step 3(a)).

    An auction that borrows another's prices takes that one's ARRs too.
    """
    revenue = month_revenue(inputs, auctions.revenue_usd)
    units = inputs.units[inputs.units["capacity_mw"] > 0]
    prices = {
        name: rows.set_index("location")["price"]
        for name, rows in auctions.prices.groupby("auction")
    }
    arrs_by_auction = {
        name: load_share_arrs(inputs, units, price) for name, price in prices.items()
    }

    arrs, pricing_rows = [], []
    for auction in inputs.settled:
        status, priced_by = whose_prices(inputs, auction.name, revenue, list(prices))
        priced_mw = 0.0
        if priced_by:
            arrs.append(arrs_by_auction[priced_by].assign(auction=auction.name))
            is_priced = units["location"].isin(prices[priced_by].index)
            priced_mw = units.loc[is_priced, "capacity_mw"].sum()
        pricing_rows.append(
            {
                "auction": auction.name,
                "status": status,
                "priced_by": priced_by,
                "unlinked_zones": ", ".join(auctions.unlinked_zones[auction.name]),
                "priced_mw": priced_mw,
                "unpriced_mw": units["capacity_mw"].sum() - priced_mw,
                "month_revenue_usd": revenue.at[auction.name, "month_revenue_usd"],
            }
        )
    pricing = tables.PRICING.from_records(pricing_rows)

    auction_counts = auctions.prices["location"].value_counts()
    capacity = tables.CAPACITY.from_frames(
        units.assign(
            node=[inputs.node_names.get(node, "") for node in units["location"]],
            auctions=auction_counts.reindex(units["location"], fill_value=0).to_numpy(int),
        )
    )
    warnings = []
    if inputs.settled:
        warnings = [*_capacity_warnings(capacity), *_pricing_warnings(pricing)]
    return EstimatedArrs(
        arrs=tables.ARRS.from_frames(*arrs),
        pricing=pricing,
        capacity=capacity,
        warnings=warning_table(warnings),
    )


def load_share_arrs(inputs: Inputs, units: pd.DataFrame, price: pd.Series) -> pd.DataFrame:
    """Return N(i, j) = G(i) × L(j) ÷ L from each priced node to each zone (III.C.2.2).

    An ARR keeps its MW only if its price is above zero.
    """
    priced_units = units[units["location"].isin(price.index)]
    capacity_mw = priced_units.groupby("location")["capacity_mw"].sum()
    sources = sort_by_name(capacity_mw.rename_axis("source").reset_index(), "source")
    load_mw = inputs.zone_load_mw
    sinks = pd.DataFrame({"sink": load_mw.index, "share": (load_mw / load_mw.sum()).to_numpy()})
    arrs = sources.merge(sinks, how="cross")
    stage1_mw = arrs["capacity_mw"] * arrs["share"]
    path_price = round_usd(arrs["sink"].map(price) - arrs["source"].map(price))
    kept_mw = stage1_mw.where(path_price > 0, 0.0)
    return arrs.assign(
        kind="load_share",
        right="",
        holder="",
        area=arrs["sink"],
        stage1_mw=stage1_mw,
        stage2_mw=kept_mw,
        final_mw=kept_mw,
        price=path_price,
        nema_lse=arrs["sink"] == "NEMA",
    )


def whose_prices(
    inputs: Inputs, name: str, revenue: pd.DataFrame, linking: list[str]
) -> tuple[str, str]:
    """Return an auction's status, and the auction whose prices share its revenue, if any.

    `linking` names the auctions that link all the zones. Any other auction borrows from the one of
    its class that has most revenue for the month. If the whole month is shared at one rate, it
    adds its revenue to the pool instead.
    """
    if name in linking:
        return "own_prices", name
    if inputs.settings.adjustment == "whole_month" and linking:
        return "pooled", ""
    same_class = revenue["hours"] == revenue.at[name, "hours"]
    lenders = revenue[revenue.index.isin(linking) & same_class]
    if lenders.empty:
        return "no_prices", ""
    return "borrowed_prices", lenders["month_revenue_usd"].idxmax()


def settle_estimate(
    inputs: Inputs, auctions: PublishedAuctions, estimate: EstimatedArrs, upgrades: UpgradeAwards
) -> Settlement:
    """Settle as in a full allocation, with no transaction, contract or cut (III.C.6, III.C.7)."""
    return distribute(
        inputs,
        term_revenue_usd=auctions.revenue_usd,
        upgrade_awards=upgrades.upgrade_awards,
        arrs=estimate.arrs,
        excepted=tables.EXCEPTED.empty(),
        contract_load=CONTRACT_LOAD.empty(),
        nema_cuts=tables.CUTS.empty(),
    )


def _capacity_warnings(capacity: pd.DataFrame) -> Iterator[RunWarning]:
    unpriced_mw = capacity[capacity["auctions"] == 0].set_index("generator")["capacity_mw"]
    if len(unpriced_mw):
        yield RunWarning(
            f"No auction prices {unpriced_mw.sum():,.1f} MW of the "
            f"{capacity['capacity_mw'].sum():,.1f} MW of capacity, so these generators have no "
            f"ARRs: {names_with_mw(unpriced_mw)}. Add ISO-NE's nodal prices to the result files to "
            "price them.",
            mw=unpriced_mw.sum(),
        )


def _pricing_warnings(pricing: pd.DataFrame) -> Iterator[RunWarning]:
    borrowing = pricing[pricing["status"].isin(["borrowed_prices", "pooled"])]
    if len(borrowing):
        borrowing_usd = total_usd(borrowing["month_revenue_usd"])
        sign = "−" if borrowing_usd < 0 else ""
        yield RunWarning(
            f"{sign}${abs(borrowing_usd):,.2f} of the month's revenue is shared by another "
            "auction's prices, because the awards of these auctions do not link all the zones: "
            f"{name_a_few(borrowing['auction'])}.",
            amount_usd=borrowing_usd,
        )
    unpriced = pricing[pricing["status"] == "no_prices"]
    if len(unpriced):
        unlinked = ", ".join(unpriced["unlinked_zones"]).split(", ")
        zones = [zone for zone in LOAD_ZONES if zone in unlinked]
        yield RunWarning(
            "The revenue of these auctions is undistributed, because no auction of their class "
            f"links all the zones: {name_a_few(unpriced['auction'])}. The zones that are not "
            f"linked to the rest are {name_a_few(zones, 8)}.",
            amount_usd=total_usd(unpriced["month_revenue_usd"]),
        )
