"""Qualified Upgrade Awards (III.C.8): what each upgrade adds to an auction's revenue."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Floats, name_a_few
from arr_core.engine.money import round_usd, split_usd, total_usd
from arr_core.engine.network.limits import BASE_CASE
from arr_core.engine.network.model import Network
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.auctions import clear_once
from arr_core.isone.rules.tables import WITHOUT_UPGRADES, Result, result_table
from arr_core.isone.rules.terms import rights_held

_EARNING = ["qualified", "as_published"]


def award_upgrades(inputs: Inputs, auctions: Result) -> Result:
    """An award is the rise in revenue, at least 0. Together they never exceed the revenue.

    There is a row for each auction, upgrade and sponsor, with amounts for the whole term. The
    auctions without the upgrades are kept too, so that the checks can prove their revenues.
    """
    tables, warnings = [], []
    if inputs.settings.upgrade_value == "shadow_price":
        rises, cleared = added_mw_values(inputs, auctions.constraints), {}
    else:
        cleared = cleared_without(inputs, auctions)
        rises = revenue_rises(cleared, auctions.revenue_usd)
    for auction in inputs.settled:
        sponsors = statuses(inputs, auction)
        if auction.bids:
            table = sponsors.merge(rises[rises["auction"] == auction.name], on="upgrade")
            due_usd = _by_support(table)
        else:
            table = _as_published(inputs, auction, sponsors)
            due_usd = table["rise_usd"]
            warnings += _published_warnings(auction, table, sponsors)
        award_usd = np.where(table["status"].isin(_EARNING), due_usd, 0.0)
        available_usd = max(auctions.revenue_usd[auction.name], 0)
        if total_usd(award_usd) > available_usd:
            award_usd = split_usd(available_usd, award_usd)
            warnings.append(f"{auction.name}: upgrade awards were scaled down to the revenue.")
        tables.append(table.assign(award_usd=award_usd))
    kept = {
        name: result_table(
            name, *(own.tables[like].assign(upgrade=u) for (u, _), own in cleared.items())
        )
        for name, like in WITHOUT_UPGRADES.items()
    }
    return Result(warnings, upgrade_awards=result_table("upgrade_awards", *tables), **kept)


def statuses(inputs: Inputs, auction: Auction) -> pd.DataFrame:
    """Each upgrade's sponsors, in priority order, and whether they earn in the settled month."""
    upgrades = inputs.upgrades.drop_duplicates("upgrade").sort_values("priority")
    listed = inputs.upgrade_sponsors.rename(columns={"holder": "sponsor", "support_end": "own_end"})
    rows = upgrades.merge(listed, how="left", on="upgrade")
    rows["holder"] = rows["sponsor"].where(rows["sponsor"].notna(), rows["holder"])
    rows["support_share"] = rows["support_share"].astype(float).fillna(1.0)
    reasons = {
        "pool_funded": rows["funding"] == "pool",
        "built_too_early": rows["in_service"] < str(inputs.settings.earliest_qualified_upgrade),
        "not_yet_in_service": rows["upgrade"].isin(inputs.unbuilt(auction.start)),
        "support_ended": (rows["support_end"] < inputs.month) | (rows["own_end"] < inputs.month),
        "life_ended": rows["life_end"] < inputs.month,
    }
    rows["status"] = np.select(list(reasons.values()), list(reasons), "qualified").astype(object)
    return rows[["priority", "upgrade", "holder", "support_share", "status"]]


def taken_away(inputs: Inputs) -> Iterator[tuple[str, frozenset[str]]]:
    """Each upgrade from the last in priority to the first, with itself and all those after it."""
    absent: frozenset[str] = frozenset()
    for upgrade in inputs.upgrades.sort_values("priority", ascending=False)["upgrade"].unique():
        absent |= {upgrade}
        yield upgrade, absent


def cleared_without(inputs: Inputs, real: Result) -> dict[tuple[str, str], Result]:
    """By upgrade and auction with bids: its result had the upgrade, and those after it in
    priority, never been built. The last upgrade comes first."""
    whole_sequence = inputs.settings.without_upgrade == "whole_sequence"
    results = {}
    for upgrade, absent in taken_away(inputs):
        won = dict(real.rights)
        for auction in (a for a in (inputs.needed if whole_sequence else inputs.settled) if a.bids):
            held = rights_held(inputs, auction, won)
            cleared = clear_once(inputs, auction, absent | inputs.unbuilt(auction.start), held)
            results[upgrade, auction.name] = cleared
            if whole_sequence:
                won[auction.name] = cleared.rights
    return results


def revenue_rises(cleared: dict[tuple[str, str], Result], real_usd: pd.Series) -> pd.DataFrame:
    """Each auction's revenue with the upgrades of higher priority, without and with each one."""
    rises, with_usd = [], real_usd.to_dict()
    for (upgrade, name), without in cleared.items():
        rises.append((name, upgrade, without.revenue_usd, with_usd[name]))
        with_usd[name] = without.revenue_usd
    columns = ["auction", "upgrade", "revenue_without_usd", "revenue_with_usd"]
    rows = pd.DataFrame(rises, columns=columns)
    return rows.assign(rise_usd=round_usd(rows["revenue_with_usd"] - rows["revenue_without_usd"]))


def added_mw_values(inputs: Inputs, constraints: pd.DataFrame) -> pd.DataFrame:
    """The other reading of a rise: the MW added to each binding limit × its shadow price."""
    rises = []
    for auction in (a for a in inputs.settled if a.bids):
        binding = constraints[constraints["auction"] == auction.name]
        unbuilt = inputs.unbuilt(auction.start)
        with_mw = _limits_mw(inputs.network_without(unbuilt), auction, binding)
        for upgrade, absent in taken_away(inputs):
            without_mw = _limits_mw(inputs.network_without(absent | unbuilt), auction, binding)
            added_mw = auction.capacity_share * (with_mw - without_mw)
            rises.append((auction.name, upgrade, added_mw @ binding["shadow_price"].to_numpy()))
            with_mw = without_mw
    rows = pd.DataFrame(rises, columns=["auction", "upgrade", "rise_usd"])
    return rows.assign(rise_usd=round_usd(rows["rise_usd"]))


def _limits_mw(network: Network, auction: Auction, binding: pd.DataFrame) -> Floats:
    """Each constraint's full limit on a network. A branch that is not there has none to sell."""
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


def _by_support(table: pd.DataFrame) -> pd.Series:
    """Each sponsor's part of a positive rise. The part that nobody supports stays with the ARRs."""
    due_usd = pd.Series(0.0, table.index)
    for _, sponsors in table.groupby("upgrade"):
        shares = sponsors["support_share"]
        weights = [*shares, max(round(1 - shares.sum(), 9), 0)]
        due_usd[sponsors.index] = split_usd(max(sponsors["rise_usd"].iloc[0], 0), weights)[:-1]
    return due_usd


def _as_published(inputs: Inputs, auction: Auction, sponsors: pd.DataFrame) -> pd.DataFrame:
    """The amounts are given. The status is the sponsor's own, or else the best of the upgrade's."""
    given = inputs.upgrade_awards[inputs.upgrade_awards["auction"] == auction.name]
    own = given.merge(sponsors, how="left", on=["upgrade", "holder"])
    best = sponsors.sort_values("status", key=lambda status: status != "qualified", kind="stable")
    best = best.drop_duplicates("upgrade").set_index("upgrade")
    status = own["status"].where(own["status"].notna(), own["upgrade"].map(best["status"]))
    return own.assign(
        priority=own["upgrade"].map(best["priority"]).astype(float),
        status=status.where(status.notna() & (status != "qualified"), "as_published"),
        rise_usd=round_usd(own["amount_usd"]),
        support_share=1.0,
    )


def _published_warnings(auction: Auction, table: pd.DataFrame, sponsors: pd.DataFrame) -> list[str]:
    earning = sponsors.loc[sponsors["status"] == "qualified", "upgrade"]
    barred = table[~table["status"].isin(_EARNING)]
    unlisted = table.loc[~table["upgrade"].isin(sponsors["upgrade"]), "upgrade"]
    found = [
        (
            earning[~earning.isin(table["upgrade"])].unique(),
            "published prices cannot show what an upgrade added, and upgrade_awards has no row "
            "for these, so none is paid",
        ),
        (
            [f"{row.upgrade} ({row.status.replace('_', ' ')})" for row in barred.itertuples()],
            "these upgrades do not qualify, so the awards given for them stay with the ARRs",
        ),
        (
            unlisted.unique() if len(sponsors) else [],
            "these awards are paid with no test of their dates, since upgrades does not list them",
        ),
    ]
    return [
        f"{auction.name}: {text}: {name_a_few(who)} (III.C.8)." for who, text in found if len(who)
    ]
