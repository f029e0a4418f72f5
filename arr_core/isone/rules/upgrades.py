"""Qualified Upgrade Awards (III.C.8): what each upgrade adds to an auction's revenue."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few
from arr_core.engine.money import round_usd, split_usd, total_usd
from arr_core.engine.network.limits import BASE_CASE
from arr_core.engine.network.model import Network
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.isone import tables
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.auctions import AuctionResults, ClearedAuction, clear_or_reuse
from arr_core.isone.rules.terms import rights_held

_EARNING_STATUSES = ["qualified", "as_published"]
# By upgrade and auction: the auction's result without that upgrade and all those after it.
ClearedWithout = dict[tuple[str, str], ClearedAuction]


@dataclass(frozen=True, eq=False)
class UpgradeAwards:
    """The awards, and the auctions without the upgrades, from which the checks prove them."""

    upgrade_awards: pd.DataFrame
    awards_without: pd.DataFrame
    prices_without: pd.DataFrame
    constraints_without: pd.DataFrame
    warnings: pd.DataFrame


def award_upgrades(inputs: Inputs, auctions: AuctionResults) -> UpgradeAwards:
    """Return each sponsor's award for each auction's whole term (III.C.8).

    An award is the rise in revenue, and at least 0. Together they never exceed the revenue.
    """
    cleared: ClearedWithout = {}
    if inputs.upgrades.empty and inputs.upgrade_awards.empty:
        return _as_tables([], cleared, [])
    revenue_usd = auctions.revenue_usd
    if inputs.settings.upgrade_value == "shadow_price":
        rises = added_mw_values(inputs, auctions.constraints)
    else:
        cleared = cleared_without(inputs, auctions)
        rises = revenue_rises(cleared, revenue_usd)

    awards = []
    warnings: list[str | RunWarning] = []
    for auction in inputs.settled:
        sponsors = sponsor_statuses(inputs, auction)
        if auction.bids:
            rows = sponsors.merge(rises[rises["auction"] == auction.name], on="upgrade")
            due_usd = _split_by_support(rows)
        else:
            rows = _published_awards(inputs, auction, sponsors)
            due_usd = rows["rise_usd"]
            warnings += _published_award_warnings(auction, rows, sponsors)
        award_usd = np.where(rows["status"].isin(_EARNING_STATUSES), due_usd, 0.0)
        available_usd = max(revenue_usd[auction.name], 0)
        if total_usd(award_usd) > available_usd:
            warnings.append(_scaled_down_warning(auction, total_usd(award_usd), available_usd))
            award_usd = split_usd(available_usd, award_usd)
        awards.append(rows.assign(award_usd=award_usd))
    return _as_tables(awards, cleared, warnings)


def _as_tables(
    awards: list[pd.DataFrame], cleared: ClearedWithout, warnings: list[str | RunWarning]
) -> UpgradeAwards:
    awards_without, prices_without, constraints_without = [], [], []
    for (upgrade, _), result in cleared.items():
        awards_without.append(result.awards.assign(upgrade=upgrade))
        prices_without.append(result.prices.assign(upgrade=upgrade))
        constraints_without.append(result.constraints.assign(upgrade=upgrade))
    return UpgradeAwards(
        upgrade_awards=tables.UPGRADE_AWARDS.from_frames(*awards),
        awards_without=tables.AWARDS_WITHOUT.from_rows(*awards_without),
        prices_without=tables.PRICES_WITHOUT.from_rows(*prices_without),
        constraints_without=tables.CONSTRAINTS_WITHOUT.from_rows(*constraints_without),
        warnings=warning_table(warnings),
    )


def sponsor_statuses(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Return each upgrade's sponsors in priority order, and whether they earn in the month."""
    upgrades = inputs.upgrades.drop_duplicates("upgrade").sort_values("priority")
    sponsors = inputs.upgrade_sponsors.rename(
        columns={"holder": "sponsor", "support_end": "sponsor_end"}
    )
    rows = upgrades.merge(sponsors, how="left", on="upgrade")
    rows["holder"] = rows["sponsor"].where(rows["sponsor"].notna(), rows["holder"])
    rows["support_share"] = rows["support_share"].astype(float).fillna(1.0)
    month = inputs.month
    # The first reason that applies is the status.
    reasons = {
        "pool_funded": rows["funding"] == "pool",
        "built_too_early": rows["in_service"] < str(inputs.settings.earliest_qualified_upgrade),
        "not_yet_in_service": rows["upgrade"].isin(inputs.unbuilt(auction.start)),
        "support_ended": (rows["support_end"] < month) | (rows["sponsor_end"] < month),
        "life_ended": rows["life_end"] < month,
    }
    rows["status"] = np.select(list(reasons.values()), list(reasons), "qualified").astype(object)
    return rows[["priority", "upgrade", "holder", "support_share", "status"]]


def removal_order(inputs: Inputs) -> Iterator[tuple[str, frozenset[str]]]:
    """Yield each upgrade from the last in priority, with the set of it and all those after it."""
    absent: frozenset[str] = frozenset()
    for upgrade in inputs.upgrades.sort_values("priority", ascending=False)["upgrade"].unique():
        absent |= {upgrade}
        yield upgrade, absent


def cleared_without(inputs: Inputs, real: AuctionResults) -> ClearedWithout:
    """Clear the auctions with bids again as each upgrade is removed, the last in priority first."""
    whole_sequence = inputs.settings.without_upgrade == "whole_sequence"
    auctions = [each for each in (inputs.needed if whole_sequence else inputs.settled) if each.bids]
    results = {}
    latest = dict(real.cleared)
    for upgrade, absent in removal_order(inputs):
        # Removing an upgrade that none of the auctions has yet leaves them all as they were.
        is_built = any(upgrade not in inputs.unbuilt(auction.start) for auction in auctions)
        won = {name: result.rights_won for name, result in real.cleared.items()}
        for auction in auctions:
            if is_built:
                held = rights_held(inputs, auction, won)
                left_out = absent | inputs.unbuilt(auction.start)
                latest[auction.name] = clear_or_reuse(inputs, auction, left_out, held)
            results[upgrade, auction.name] = latest[auction.name]
            if whole_sequence:
                won[auction.name] = latest[auction.name].rights_won
    return results


def revenue_rises(cleared: ClearedWithout, real_usd: pd.Series) -> pd.DataFrame:
    """Return each auction's revenue without and with each upgrade, given those ahead of it."""
    rises = []
    with_usd = real_usd.to_dict()
    for (upgrade, auction), without in cleared.items():
        rises.append((auction, upgrade, without.revenue_usd, with_usd[auction]))
        with_usd[auction] = without.revenue_usd
    columns = ["auction", "upgrade", "revenue_without_usd", "revenue_with_usd"]
    rows = pd.DataFrame(rises, columns=columns)
    return rows.assign(rise_usd=round_usd(rows["revenue_with_usd"] - rows["revenue_without_usd"]))


def added_mw_values(inputs: Inputs, constraints: pd.DataFrame) -> pd.DataFrame:
    """Return each rise under the other reading: the MW added to each limit × its shadow price."""
    rises = []
    for auction in inputs.settled:
        if not auction.bids:
            continue
        binding = constraints[constraints["auction"] == auction.name]
        unbuilt = inputs.unbuilt(auction.start)
        with_mw = _limits_mw(inputs.network_without(unbuilt), auction, binding)
        for upgrade, absent in removal_order(inputs):
            without_mw = _limits_mw(inputs.network_without(absent | unbuilt), auction, binding)
            added_mw = auction.capacity_share * (with_mw - without_mw)
            rises.append((auction.name, upgrade, added_mw @ binding["shadow_price"].to_numpy()))
            with_mw = without_mw
    rows = pd.DataFrame(rises, columns=["auction", "upgrade", "rise_usd"])
    return rows.assign(rise_usd=round_usd(rows["rise_usd"]))


def _limits_mw(network: Network, auction: Auction, binding: pd.DataFrame) -> Floats:
    """Return each constraint's full limit on a network. A branch that is not there has 0."""
    limits_mw = []
    for row in binding.itertuples():
        in_month = network.during(auction.term, row.month)
        branch = in_month.branches[in_month.branches["branch"] == row.element]
        if len(branch):
            rating = "normal_mw" if row.contingency == BASE_CASE else "emergency_mw"
            limits_mw.append(branch[rating].item() if branch["in_service"].item() else 0.0)
        else:
            interface = in_month.interfaces[in_month.interfaces["interface"] == row.element]
            limit = "reverse_limit_mw" if row.direction == "reverse" else "limit_mw"
            limits_mw.append(interface[limit].iloc[0])
    return np.array(limits_mw, dtype=float)


def _split_by_support(rows: pd.DataFrame) -> pd.Series:
    """Return each sponsor's part of a positive rise. Any other part stays with the ARRs."""
    due_usd = pd.Series(0.0, rows.index)
    for _, sponsors in rows.groupby("upgrade"):
        rise_usd = max(sponsors["rise_usd"].iloc[0], 0)
        shares = sponsors["support_share"]
        unsupported = max(round(1 - shares.sum(), 9), 0)
        parts_usd = split_usd(rise_usd, [*shares, unsupported])
        due_usd[sponsors.index] = parts_usd[:-1]
    return due_usd


def _published_awards(inputs: Inputs, auction: Auction, sponsors: pd.DataFrame) -> pd.DataFrame:
    """Return the awards that the study gives for an auction, each with a status.

    The status is the sponsor's own. A holder that is not a listed sponsor takes the best status of
    the upgrade's sponsors.
    """
    given = inputs.upgrade_awards[inputs.upgrade_awards["auction"] == auction.name]
    rows = given.merge(sponsors, how="left", on=["upgrade", "holder"])
    qualified_first = sponsors.sort_values(
        "status", key=lambda status: status != "qualified", kind="stable"
    )
    best = qualified_first.drop_duplicates("upgrade").set_index("upgrade")
    status = rows["status"].where(rows["status"].notna(), rows["upgrade"].map(best["status"]))
    is_barred = status.notna() & (status != "qualified")
    return rows.assign(
        priority=rows["upgrade"].map(best["priority"]).astype(float),
        status=status.where(is_barred, "as_published"),
        rise_usd=round_usd(rows["amount_usd"]),
        support_share=1.0,
    )


def _scaled_down_warning(auction: Auction, due_usd: float, revenue_usd: float) -> RunWarning:
    return RunWarning(
        f"{auction.name}: upgrade awards were scaled down to the revenue, from ${due_usd:,.2f} to "
        f"${revenue_usd:,.2f} for the term (III.C.8).",
        amount_usd=due_usd - revenue_usd,
    )


def _published_award_warnings(
    auction: Auction, awards: pd.DataFrame, sponsors: pd.DataFrame
) -> Iterator[str | RunWarning]:
    qualified = sponsors.loc[sponsors["status"] == "qualified", "upgrade"]
    unpaid = qualified[~qualified.isin(awards["upgrade"])].unique()
    if len(unpaid):
        yield (
            f"{auction.name}: published prices cannot show what an upgrade added, and the "
            f"upgrade_awards table has no row for these, so none is paid: {name_a_few(unpaid)} "
            "(III.C.8)."
        )
    barred = awards[~awards["status"].isin(_EARNING_STATUSES)]
    if len(barred):
        names = [f"{row.upgrade} ({row.status.replace('_', ' ')})" for row in barred.itertuples()]
        yield RunWarning(
            f"{auction.name}: these upgrades do not qualify, so the awards given for them stay "
            f"with the ARRs: {name_a_few(names)} (III.C.8).",
            amount_usd=total_usd(barred["rise_usd"]),
        )
    unlisted = awards[~awards["upgrade"].isin(sponsors["upgrade"])]
    if len(sponsors) and len(unlisted):
        yield RunWarning(
            f"{auction.name}: these awards are paid with no test of their dates, since the "
            f"upgrades table does not list them: {name_a_few(unlisted['upgrade'].unique())} "
            "(III.C.8).",
            amount_usd=total_usd(unlisted["rise_usd"]),
        )
