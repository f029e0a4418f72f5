"""For the checks: what is in force in a month, worked row by row and apart from the rules."""

from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Bools
from arr_core.engine.rows import Rows
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.tables import CONTRACTS

# A row of a table, by column.
Row = dict[str, Any]


def _first(reasons: dict[str, object], otherwise: str) -> str:
    return next((reason for reason, holds in reasons.items() if holds), otherwise)


def nema_peak_mw(inputs: Inputs, lse: str) -> float:
    peaks, nema = inputs.peaks, inputs.settings.nema
    return peaks["peak_mw"][(peaks["holder"] == lse) & (peaks["zone"] == nema)].sum()


def reached(inputs: Inputs, resolver: Resolver) -> Bools:
    """III.C.2.2: the buses that no outage cuts off in the month, and that wait for no upgrade."""
    if not resolver.wiring.island.any():
        return np.ones(len(resolver.wiring.island), dtype=bool)
    return ~Resolver(inputs.network, inputs.month).wiring.stranded & ~inputs.awaiting_upgrade


def _cut_off(inputs: Inputs, resolver: Resolver) -> Callable[[str, str], bool]:
    """Tells whether a path lies between islands, or among buses that are not `reached`."""
    locations = resolver.locations(inputs.month)
    connected = reached(inputs, resolver) @ locations.weights

    def is_cut_off(source: str, sink: str) -> bool:
        path = Rows({"source": np.array([source]), "sink": np.array([sink])})
        apart = resolver.between_islands(path, inputs.month)[0]
        return bool(apart or not connected[locations.index([sink])[0]])

    return is_cut_off


def stranded(
    inputs: Inputs, auction: Auction, resolvers: dict[str, Resolver], bids: pd.DataFrame
) -> Bools:
    """III.7: the bids from a place that an outage cuts off in some month of the term."""
    found = np.zeros(len(bids), dtype=bool)
    for resolver, month in {resolver: month for month, resolver in resolvers.items()}.items():
        if resolver.wiring.island.any():
            with_upgrades = Resolver(inputs.network, auction.term, month)
            locations = with_upgrades.locations(auction.start)
            lost = with_upgrades.wiring.stranded @ locations.weights
            found |= lost[locations.index(bids["source"])] > 0
    return found


def backed(bids: pd.DataFrame, held: pd.DataFrame, auction: Auction) -> pd.DataFrame:
    """III.7: the bids, with each offer limited to what its seller's cheaper ones leave of the least
    that it holds in any month. Offers at one price share that pro rata."""
    selling = np.flatnonzero(bids["side"] == "sell")
    if not len(selling):
        return bids
    months, mw = np.array(auction.term.months), bids["mw"].to_numpy(float, copy=True)
    offers: dict[tuple[str, ...], dict[float, list[int]]] = {}
    paths = bids[["bidder", "source", "sink", "price"]].to_numpy()
    for at in selling.tolist():
        *path, price = paths[at]
        offers.setdefault(tuple(path), {}).setdefault(price, []).append(at)
    held_mw = {path: np.zeros(len(months)) for path in offers}
    for right in Rows.of(held).records():
        path_mw = held_mw.get((right.holder, right.source, right.sink))
        if path_mw is not None:
            path_mw[(right.start <= months) & (months <= right.end)] += right.mw
    for key, by_price in offers.items():
        left_mw = max(held_mw[key].min(), 0)
        for _, alike in sorted(by_price.items()):
            if mw[alike].sum() > left_mw + 1e-6:
                mw[alike] *= left_mw / mw[alike].sum()
            left_mw = max(left_mw - mw[alike].sum(), 0)
    return bids.assign(mw=mw)


def transactions(inputs: Inputs, auction: Auction, resolver: Resolver) -> list[Row]:
    """III.C.2.1, as rows of the `excepted` table."""
    settings, month, rows = inputs.settings, inputs.month, []
    began = settings.smd_effective_date
    expiry = f"{began.year + settings.excepted_transaction_years:04d}-{began.month:02d}"
    asked = {(e.transaction, e.auction): e.elected for e in inputs.elections.itertuples()}
    is_cut_off = _cut_off(inputs, resolver)
    for row in inputs.excepted_transactions.to_dict("records"):
        origin, area = inputs.areas[row["source"]], inputs.areas[row["sink"]]
        sale, purchase = area in inputs.external_nodes, origin in inputs.external_nodes
        bars = {
            "not_begun": month < row["start"],
            "terminated": month > row["end"],
            "right_expired": month >= expiry,
            "physical_scheduling": month < row["irrevocable_from"],
            "not_elected": not asked.get((row["transaction"], auction.name), row["elected"]),
            "stranded": is_cut_off(row["source"], row["sink"]),
        }
        rows.append(
            {key: row[key] for key in ("transaction", "holder", "source", "sink", "mw")}
            | {
                "auction": auction.name,
                "kind": _first({"external_sale": sale, "external_purchase": purchase}, "internal"),
                "buyer": row["buyer"] or row["holder"],
                "area": area,
                "status": _first(bars, "elected"),
                "arr_mw": 0.0 if any(bars.values()) else row["mw"],
            }
        )
    return rows


def contracts(inputs: Inputs, resolver: Resolver) -> pd.DataFrame:
    """III.C.4.2, as the `contracts` table."""
    settings, month, rows = inputs.settings, inputs.month, []
    season = "summer" if int(month[5:]) in settings.summer_months else "winter"
    listed = inputs.generators.to_dict("records")
    units = {unit["generator"]: (unit["location"], 0.0) for unit in reversed(listed)}
    for unit in listed:
        if unit["start"] <= month <= unit["end"]:
            units[unit["generator"]] = unit["location"], unit[f"{season}_mw"]
    is_cut_off = _cut_off(inputs, resolver)
    for row in inputs.nema_contracts.to_dict("records"):
        location, capacity_mw = units.get(row["resource"], ("", 0.0))
        bars = {
            "not_begun": month < row["start"],
            "expired": month > row["end"],
            "unconstrained": not settings.nema_constrained,
            "out_of_season": row["season"] not in ("all", season),
            "stranded": is_cut_off(row["source"] or location, row["sink"]),
        }
        fixed = pd.isna(row["percent"])
        mw = row["mw"] if fixed else capacity_mw * row["percent"] / 100
        moved = row["transferred_to"] and month >= row["transferred_from"]
        due = {
            "right": f"{row['holder']}: {row['resource']}",
            "lse": row["holder"],
            "holder": row["transferred_to" if moved else "holder"],
            "source": row["source"] or location,
            "capacity_mw": np.nan if fixed else capacity_mw,
            "status": _first(bars, "in_effect"),
            "entitled_mw": 0.0 if any(bars.values()) else mw,
            "peak_mw": nema_peak_mw(inputs, row["holder"]),
        }
        rows.append(row | due)
    for row in rows:
        all_mw = sum(other["entitled_mw"] for other in rows if other["lse"] == row["lse"])
        row["capped_mw"] = row["entitled_mw"] * min(1, row["peak_mw"] / (all_mw or 1))
    return CONTRACTS.from_frames(pd.DataFrame(rows))


def sponsors(inputs: Inputs, auction: Auction) -> list[Row]:
    """III.C.8: each upgrade's sponsors and their status, in priority order."""
    rows, listed = [], inputs.upgrade_sponsors.to_dict("records")
    upgrades = {row["priority"]: row for row in inputs.upgrades.to_dict("records")}
    for priority, upgrade in sorted(upgrades.items()):
        built = date.fromisoformat(upgrade["in_service"])
        for sponsor in [s for s in listed if s["upgrade"] == upgrade["upgrade"]] or [upgrade]:
            bars = {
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
                    "status": _first(bars, "qualified"),
                }
            )
    return rows


def is_built(in_service: str, month: str) -> bool:
    return (in_service[:7], int(in_service[8:])) <= (month, 1)
