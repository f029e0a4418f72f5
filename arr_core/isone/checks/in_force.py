"""What is in force in a month, worked out for the checks row by row and without the rules."""

from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Bools, row_dicts
from arr_core.engine.rows import Rows
from arr_core.isone.checks.stored import Row
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.tables import CONTRACTS


def _first_that_holds(reasons: dict[str, object], otherwise: str) -> str:
    for reason, holds in reasons.items():
        if holds:
            return reason
    return otherwise


def description(auction: Auction) -> Row:
    """Return the columns of `auctions` that repeat the study file."""
    return {
        "auction": auction.name,
        "kind": auction.kind,
        "hours": auction.hours,
        "start": auction.start,
        "end": auction.end,
    }


def nema_peak_mw(inputs: Inputs, lse: str) -> float:
    """Return an LSE's peak load in NEMA, or 0 if it has none."""
    peaks, nema = inputs.peaks, inputs.settings.nema
    is_its_own = (peaks["holder"].to_numpy() == lse) & (peaks["zone"].to_numpy() == nema)
    return peaks["peak_mw"].to_numpy(float)[is_its_own].sum()


def connected_buses(inputs: Inputs, resolver: Resolver) -> Bools:
    """Mark the buses that no outage cuts off, and that wait for no upgrade (III.C.2.2)."""
    if not resolver.wiring.island.any():
        return np.ones(len(resolver.wiring.island), dtype=bool)
    return ~Resolver(inputs.network, inputs.month).wiring.stranded & ~inputs.awaiting_upgrade


def _cut_off_test(inputs: Inputs, resolver: Resolver) -> Callable[[str, str], bool]:
    """Return a test of whether a path lies between islands, or among buses that are cut off."""
    locations = resolver.locations(inputs.month)
    connected = locations.average(connected_buses(inputs, resolver).astype(float))

    def is_cut_off(source: str, sink: str) -> bool:
        path = Rows({"source": np.array([source]), "sink": np.array([sink])})
        apart = resolver.between_islands(path, inputs.month)[0]
        return bool(apart or not connected[locations.index([sink])[0]])

    return is_cut_off


def stranded_bids(
    inputs: Inputs, auction: Auction, resolvers: dict[str, Resolver], bids: Rows
) -> Bools:
    """Mark the bids from a place that an outage cuts off in some month of the term (III.7)."""
    found = np.zeros(len(bids), dtype=bool)
    a_month_of_each = {resolver: month for month, resolver in resolvers.items()}
    for resolver, month in a_month_of_each.items():
        if resolver.wiring.island.any():
            with_upgrades = Resolver(inputs.network, auction.term, month)
            locations = with_upgrades.locations(auction.start)
            lost = with_upgrades.wiring.stranded @ locations.weights
            found |= lost[locations.index(bids["source"])] > 0
    return found


def backed_bids(bids: Rows, held: Rows, auction: Auction) -> Rows:
    """Return the bids, with each offer limited to what its seller has left to sell (III.7).

    A seller may sell the least that it holds of a path in any month. Its cheaper offers use that
    first, and offers at one price share what is left pro rata.
    """
    offer_rows = np.flatnonzero(bids["side"] == "sell")
    if not len(offer_rows):
        return bids
    # The rows of the offers, by seller and path and then by price.
    offers: dict[tuple[str, str, str], dict[float, list[int]]] = {}
    terms = bids[offer_rows].keys("bidder", "source", "sink", "price")
    for row, (seller, source, sink, price) in zip(offer_rows.tolist(), terms, strict=True):
        offers.setdefault((seller, source, sink), {}).setdefault(price, []).append(row)

    months = np.array(auction.term.months)
    held_mw = {path: np.zeros(len(months)) for path in offers}
    for right in held.records():
        by_month_mw = held_mw.get((right.holder, right.source, right.sink))
        if by_month_mw is not None:
            by_month_mw[(right.start <= months) & (months <= right.end)] += right.mw

    mw = bids["mw"].astype(float)
    for path, by_price in offers.items():
        left_mw = max(held_mw[path].min(), 0)
        for _, rows in sorted(by_price.items()):
            if mw[rows].sum() > left_mw + 1e-6:
                mw[rows] *= left_mw / mw[rows].sum()
            left_mw = max(left_mw - mw[rows].sum(), 0)
    return bids.assign(mw=mw)


def transactions(inputs: Inputs, auction: Auction, resolver: Resolver) -> list[Row]:
    """Return the rows that are due in `excepted` for one auction (III.C.2.1)."""
    if inputs.excepted_transactions.empty:
        return []
    settings, month = inputs.settings, inputs.month
    began = settings.smd_effective_date
    expiry = f"{began.year + settings.excepted_transaction_years:04d}-{began.month:02d}"
    elections = {
        (row["transaction"], row["auction"]): row["elected"] for row in row_dicts(inputs.elections)
    }
    rows = []
    is_cut_off = _cut_off_test(inputs, resolver)
    for row in row_dicts(inputs.excepted_transactions):
        area = inputs.areas[row["sink"]]
        kinds: dict[str, object] = {
            "external_sale": area in inputs.external_nodes,
            "external_purchase": inputs.areas[row["source"]] in inputs.external_nodes,
        }
        reasons = {
            "not_begun": month < row["start"],
            "terminated": month > row["end"],
            "right_expired": month >= expiry,
            "physical_scheduling": month < row["irrevocable_from"],
            "not_elected": not elections.get((row["transaction"], auction.name), row["elected"]),
            "stranded": is_cut_off(row["source"], row["sink"]),
        }
        rows.append(
            {
                "auction": auction.name,
                "transaction": row["transaction"],
                "holder": row["holder"],
                "source": row["source"],
                "sink": row["sink"],
                "mw": row["mw"],
                "kind": _first_that_holds(kinds, "internal"),
                "buyer": row["buyer"] or row["holder"],
                "area": area,
                "status": _first_that_holds(reasons, "elected"),
                "arr_mw": 0.0 if any(reasons.values()) else row["mw"],
            }
        )
    return rows


def contracts(inputs: Inputs, resolver: Resolver) -> list[Row]:
    """Return the rows that are due in `contracts` (III.C.4.2)."""
    if inputs.nema_contracts.empty:
        return []
    settings, month = inputs.settings, inputs.month
    season = "summer" if int(month[5:]) in settings.summer_months else "winter"
    listed = row_dicts(inputs.generators)
    # Each unit's location and capacity. One that is not in service in the month has no capacity.
    units = {unit["generator"]: (unit["location"], 0.0) for unit in reversed(listed)}
    for unit in listed:
        if unit["start"] <= month <= unit["end"]:
            units[unit["generator"]] = unit["location"], unit[f"{season}_mw"]
    is_cut_off = _cut_off_test(inputs, resolver)
    rows = []
    for row in row_dicts(inputs.nema_contracts):
        location, capacity_mw = units.get(row["resource"], ("", 0.0))
        reasons = {
            "not_begun": month < row["start"],
            "expired": month > row["end"],
            "unconstrained": not settings.nema_constrained,
            "out_of_season": row["season"] not in ("all", season),
            "stranded": is_cut_off(row["source"] or location, row["sink"]),
        }
        fixed = pd.isna(row["percent"])
        mw = row["mw"] if fixed else capacity_mw * row["percent"] / 100
        transferred = row["transferred_to"] and month >= row["transferred_from"]
        due = {
            "right": f"{row['holder']}: {row['resource']}",
            "lse": row["holder"],
            "holder": row["transferred_to"] if transferred else row["holder"],
            "source": row["source"] or location,
            "capacity_mw": np.nan if fixed else capacity_mw,
            "status": _first_that_holds(reasons, "in_effect"),
            "entitled_mw": 0.0 if any(reasons.values()) else mw,
            "peak_mw": nema_peak_mw(inputs, row["holder"]),
        }
        rows.append(row | due)
    for row in rows:
        all_mw = sum(other["entitled_mw"] for other in rows if other["lse"] == row["lse"])
        row["capped_mw"] = row["entitled_mw"] * min(1, row["peak_mw"] / (all_mw or 1))
    return [{column: row[column] for column in CONTRACTS.columns} for row in rows]


def sponsors(inputs: Inputs, auction: Auction) -> list[Row]:
    """Return each upgrade's sponsors and their status, in priority order (III.C.8)."""
    rows = []
    all_sponsors = row_dicts(inputs.upgrade_sponsors)
    upgrades = {row["priority"]: row for row in row_dicts(inputs.upgrades)}
    for priority, upgrade in sorted(upgrades.items()):
        built = date.fromisoformat(upgrade["in_service"])
        listed = [row for row in all_sponsors if row["upgrade"] == upgrade["upgrade"]]
        # An upgrade with no sponsors listed has its own holder as the only one.
        for sponsor in listed or [upgrade]:
            reasons = {
                "pool_funded": upgrade["funding"] == "pool",
                "built_too_early": built < inputs.settings.earliest_qualified_upgrade,
                "not_yet_in_service": not is_built(upgrade["in_service"], auction.start),
                "support_ended": inputs.month > min(upgrade["support_end"], sponsor["support_end"]),
                "life_ended": inputs.month > upgrade["life_end"],
            }
            rows.append(
                {
                    "upgrade": upgrade["upgrade"],
                    "holder": sponsor["holder"],
                    "priority": priority,
                    "support_share": sponsor.get("support_share", 1.0),
                    "status": _first_that_holds(reasons, "qualified"),
                }
            )
    return rows


def is_built(in_service: str, month: str) -> bool:
    """Return whether a date is on or before the first day of a month."""
    return (in_service[:7], int(in_service[8:])) <= (month, 1)
