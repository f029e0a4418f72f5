"""The estimate of a study with no network: Stage 1 into whole Load Zones, and no cuts."""

from collections.abc import Iterator

import pandas as pd

from arr_core.engine.arrays import name_a_few, sort_by_name, stack
from arr_core.engine.money import round_usd, total_usd
from arr_core.isone.inputs.iso_nodes import HUB, LOAD_ZONES
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.rules.auctions import published_summary
from arr_core.isone.rules.implied_prices import implied_prices
from arr_core.isone.rules.left_out import with_mw
from arr_core.isone.rules.revenue import month_revenue
from arr_core.isone.rules.settlement import settle
from arr_core.isone.rules.tables import Result, result_table

_KINDS = {HUB: "hub"} | dict.fromkeys(LOAD_ZONES, "zone")


def price_auctions(inputs: Inputs) -> Result:
    """III.7: the month's auctions as published.

    `prices` has the nodes that are linked to all the zones, so an auction that does not link the
    zones has none. `unlinked` lists by auction the zones that stand apart from most of the others.
    """
    zones = inputs.zone_load_mw.index
    prices, unlinked, warnings = [], {}, []
    for auction in inputs.settled:
        if auction.awarded:
            nodes, said = implied_prices(inputs, auction)
            warnings += said
        else:
            given = inputs.prices[auction.name].set_index("location")["price"]
            nodes = pd.DataFrame({"price": round_usd(given), "group": 1}, given.index)
        groups = nodes["group"].reindex(zones)
        commonest = groups.mode().iloc[0] if groups.notna().any() else 0
        unlinked[auction.name] = list(zones[groups != commonest])
        if not unlinked[auction.name]:
            linked = nodes[nodes["group"] == commonest].rename_axis("location").reset_index()
            kinds = [_KINDS.get(node, "node") for node in linked["location"]]
            linked = linked.assign(auction=auction.name, kind=kinds, unique=True)
            prices.append(sort_by_name(linked, "location"))
    summaries = [published_summary(inputs, auction) for auction in inputs.settled]
    auctions = result_table("auctions", pd.DataFrame(summaries))
    return Result(
        warnings,
        auctions=auctions,
        awards=result_table("awards"),
        prices=result_table("prices", *prices),
        revenue_usd=auctions.set_index("auction")["revenue_usd"],
        unlinked=unlinked,
    )


def estimate_arrs(inputs: Inputs, auctions: Result) -> Result:
    """III.C.2.2 and III.C.3.2, Step 3(a). Nothing is cut.

    `pricing` says whose prices share each auction's revenue. An auction that borrows another's
    has that one's ARRs too. `capacity` says how many auctions price each generator.
    """
    revenue = month_revenue(inputs, auctions.revenue_usd)
    units = inputs.units[inputs.units["capacity_mw"] > 0]
    prices = {
        name: rows.set_index("location")["price"]
        for name, rows in auctions.prices.groupby("auction")
    }
    own_arrs = {name: load_share_arrs(inputs, units, price) for name, price in prices.items()}
    arrs, rows = [], []
    for auction in inputs.settled:
        status, priced_by = whose_prices(inputs, auction.name, revenue, list(prices))
        priced_mw = 0.0
        if priced_by:
            arrs.append(own_arrs[priced_by].assign(auction=auction.name))
            priced_mw = units["capacity_mw"][units["location"].isin(prices[priced_by].index)].sum()
        rows.append(
            (auction.name, status, priced_by, ", ".join(auctions.unlinked[auction.name]), priced_mw)
        )
    pricing = pd.DataFrame(
        rows, columns=["auction", "status", "priced_by", "unlinked_zones", "priced_mw"]
    ).astype({"priced_mw": float})
    pricing["unpriced_mw"] = units["capacity_mw"].sum() - pricing["priced_mw"]
    pricing["month_revenue_usd"] = revenue["month_revenue_usd"].to_numpy()

    counts = auctions.prices["location"].value_counts()
    capacity = units[["generator", "location", "capacity_mw"]].assign(
        node=[inputs.node_names.get(node, "") for node in units["location"]],
        auctions=counts.reindex(units["location"], fill_value=0).to_numpy(int),
    )
    return Result(
        _warnings(inputs, pricing, capacity) if inputs.settled else (),
        arrs=result_table("arrs", *arrs),
        pricing=pricing,
        capacity=capacity.reset_index(drop=True),
    )


def load_share_arrs(inputs: Inputs, units: pd.DataFrame, price: pd.Series) -> pd.DataFrame:
    """N(i, j) = G(i) × L(j) ÷ L from each priced node to each zone. It stays if its price is
    above zero."""
    capacity_mw = units[units["location"].isin(price.index)].groupby("location")["capacity_mw"]
    sources = sort_by_name(capacity_mw.sum().rename_axis("source").reset_index(), "source")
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
    """An auction's status, and the auction whose prices share its revenue, if one does.

    One that is not among those `linking` all the zones borrows from the one of its class that has
    most revenue for the month. Where the month is shared at one rate, it just adds to the pool.
    """
    if name in linking:
        return "own_prices", name
    if inputs.settings.adjustment == "whole_month" and linking:
        return "pooled", ""
    lenders = revenue[revenue.index.isin(linking) & (revenue["hours"] == revenue.at[name, "hours"])]
    if lenders.empty:
        return "no_prices", ""
    return "borrowed_prices", lenders["month_revenue_usd"].idxmax()


def settle_estimate(inputs: Inputs, auctions: Result, arrs: Result, upgrades: Result) -> Result:
    """III.C.6 and III.C.7 as in a full allocation, with no transaction, contract or cut."""
    no_cuts = result_table("cuts")
    no_contracts = stack([], ["auction", "lse", "sink", "mw"]).astype({"mw": float})
    first = Result(excepted=result_table("excepted"))
    third = Result(contract_load=no_contracts, cuts=no_cuts)
    return settle(inputs, auctions, first, third, Result(arrs=arrs.arrs, cuts=no_cuts), upgrades)


def _warnings(inputs: Inputs, pricing: pd.DataFrame, capacity: pd.DataFrame) -> Iterator[str]:
    unpriced_mw = capacity[capacity["auctions"] == 0].set_index("generator")["capacity_mw"]
    if len(unpriced_mw):
        yield (
            f"No auction prices {unpriced_mw.sum():,.1f} MW of the "
            f"{capacity['capacity_mw'].sum():,.1f} MW of capacity, so these generators have no "
            f"ARRs: {with_mw(unpriced_mw)}."
        )
    shared = pricing[pricing["status"].isin(["borrowed_prices", "pooled"])]
    if len(shared):
        shared_usd = total_usd(shared["month_revenue_usd"])
        sign = "−" if shared_usd < 0 else ""
        yield (
            f"{sign}${abs(shared_usd):,.2f} of the month's revenue is shared by "
            "another auction's prices, since the awards of these do not link all the zones: "
            f"{name_a_few(shared['auction'])}."
        )
    unshared = pricing[pricing["status"] == "no_prices"]
    if len(unshared):
        apart = {zone for zones in unshared["unlinked_zones"] for zone in zones.split(", ")}
        yield (
            f"No auction of their class links all the zones, so the revenue of these is "
            f"undistributed: {name_a_few(unshared['auction'])}. The zones that stand apart are "
            f"{name_a_few((zone for zone in LOAD_ZONES if zone in apart), 8)}."
        )
