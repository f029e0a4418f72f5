"""Independent checks of what each upgrade adds to an auction, and of its award (III.C.8)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.run.steps import study_of
from arr_core.app.verify.auctions import AuctionChecks
from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.app.verify.resolve import constraint_keys
from arr_core.isone.checks import in_force
from arr_core.isone.checks.auctions import check_auction, with_awards
from arr_core.isone.checks.in_force import Row
from arr_core.isone.checks.networks import Networks
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.checks.same_rows import checked_if
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

_NAME = "Auctions without the upgrades"
_SECTION = "III.C.8"
_TABLES = ["awards_without", "prices_without", "constraints_without"]


def without_upgrades_check(run: Run, networks: Networks) -> Check:
    """Put each auction without an upgrade to the same tests as the real one."""
    inputs: Inputs = run.inputs
    tables = [run.table(name) for name in _TABLES]
    cleared_again = _auctions_cleared_again(inputs)
    due = {(upgrade, auction.name) for upgrade, _ in _absences(inputs) for auction in cleared_again}
    if due and study_of(run).other_version and all(table.empty for table in tables):
        why = "the release that wrote this folder kept only their revenues"
        return not_checked(_NAME, _SECTION, why)
    finding = Finding(
        _NAME,
        _SECTION,
        "each is feasible, optimal and rightly priced, and raises the revenue on record",
    )
    for name, table in zip(_TABLES, tables, strict=True):
        strays = set(zip(table["upgrade"], table["auction"], strict=True)) - due
        finding.require(not strays, name, "a row belongs to no upgrade and auction")
    if due:
        for upgrade, absent in _absences(inputs):
            of_upgrade = [table[table["upgrade"] == upgrade] for table in tables]
            _check_sequence(run, networks, upgrade, absent, of_upgrade, finding)
    return checked_if(due, finding, "no auction is cleared without an upgrade")


def _check_sequence(
    run: Run,
    networks: Networks,
    upgrade: str,
    absent: frozenset[str],
    tables: list[pd.DataFrame],
    finding: Finding,
) -> None:
    """Check the auctions in turn, as they clear without one upgrade and those after it."""
    inputs: Inputs = run.inputs
    checks = AuctionChecks(_SECTION)
    checks.feasible = checks.priced = checks.optimal = finding
    cleared_again = _auctions_cleared_again(inputs)
    recorded = run.table("upgrade_awards")
    recorded = recorded[recorded["upgrade"] == upgrade]
    rights = inputs.holdings
    for auction in inputs.needed:
        if not auction.bids:
            continue
        if auction in cleared_again:
            label = f"{auction.name} without {upgrade}"
            stored = [table[table["auction"] == auction.name] for table in tables]
            resolvers = networks.of(auction, absent)
            awards = check_auction(checks, label, inputs, auction, rights, resolvers, *stored)
            recorded_usd = recorded.loc[recorded["auction"] == auction.name, "revenue_without_usd"]
            fault = "the revenue on record is not that of the awards"
            finding.equal(recorded_usd, awards["amount_usd"].sum(), 0.005, label, fault)
        if inputs.settings.without_upgrade == "same_rights":
            real = of_auction(run, "awards", auction.name).drop_duplicates("bid")
            awards = real.set_index("bid").reindex(inputs.bids[auction.name]["bid"])
        rights = with_awards(rights, inputs, auction, awards)


def due_awards(run: Run, networks: Networks | None, auction: Auction, term_usd: float) -> list[Row]:
    """Return the rows that are due in `upgrade_awards` for an auction that raised `term_usd`."""
    inputs: Inputs = run.inputs
    sponsors = in_force.sponsors(inputs, auction)
    if auction.prices:
        rows = _published_rises(inputs, auction, sponsors)
    elif networks and inputs.settings.upgrade_value == "shadow_price":
        rows = _shadow_price_rises(run, networks, auction, sponsors)
    else:
        rows = _revenue_rises(run, auction, sponsors, term_usd)

    for row in rows:
        earns = row["status"] in ("qualified", "as_published")
        row["auction"] = auction.name
        row["award_usd"] = max(row["rise_usd"], 0) * row["support_share"] if earns else 0.0
    all_awards_usd = sum(row["award_usd"] for row in rows)
    scale = min(1, max(term_usd, 0) / (all_awards_usd or 1))
    for row in rows:
        row["award_usd"] *= scale
    return rows


def _published_rises(inputs: Inputs, auction: Auction, sponsors: list[Row]) -> list[Row]:
    """Return the awards that the study gives, each with the status of its sponsor or upgrade."""
    awards = inputs.upgrade_awards
    rows = []
    for given in awards[awards["auction"] == auction.name].to_dict("records"):
        of_upgrade = [row for row in sponsors if row["upgrade"] == given["upgrade"]]
        of_holder = [row for row in of_upgrade if row["holder"] == given["holder"]]
        listed = of_holder or of_upgrade
        earns = not listed or any(row["status"] == "qualified" for row in listed)
        rows.append(
            {
                "upgrade": given["upgrade"],
                "holder": given["holder"],
                "support_share": 1.0,
                "status": "as_published" if earns else listed[0]["status"],
                "priority": listed[0]["priority"] if listed else np.nan,
                "revenue_without_usd": np.nan,
                "revenue_with_usd": np.nan,
                "rise_usd": given["amount_usd"],
            }
        )
    return rows


def _revenue_rises(run: Run, auction: Auction, sponsors: list[Row], term_usd: float) -> list[Row]:
    """Return the sponsors with their upgrades' rises, from the revenues on record.

    `without_upgrades_check` proves those revenues. The revenue with an upgrade is the revenue
    without the next one, and with the last it is the real revenue.
    """
    recorded = of_auction(run, "upgrade_awards", auction.name)
    order = list(dict.fromkeys(row["upgrade"] for row in sponsors))
    without_usd = recorded.groupby("upgrade")["revenue_without_usd"].first().reindex(order)
    revenues_usd = [*without_usd, term_usd]
    rows = []
    for sponsor in sponsors:
        position = order.index(sponsor["upgrade"])
        before_usd, after_usd = revenues_usd[position], revenues_usd[position + 1]
        rows.append(
            {
                **sponsor,
                "revenue_without_usd": before_usd,
                "revenue_with_usd": after_usd,
                "rise_usd": after_usd - before_usd,
            }
        )
    return rows


def _shadow_price_rises(
    run: Run, networks: Networks, auction: Auction, sponsors: list[Row]
) -> list[Row]:
    """Return the sponsors with the MW that each upgrade added to limits × shadow prices."""
    binding = of_auction(run, "constraints", auction.name)

    def limits_worth_usd(absent: frozenset[str]) -> float:
        resolvers = networks.of(auction, absent)
        total_usd = 0.0
        rows = zip(constraint_keys(binding), binding["month"], binding["shadow_price"], strict=True)
        for constraint, month, shadow_price in rows:
            if not resolvers[month].is_open(constraint[0]):
                total_usd += resolvers[month].limits_mw([constraint])[0] * shadow_price
        return auction.capacity_share * total_usd

    recorded = of_auction(run, "upgrade_awards", auction.name)
    recorded_usd = dict(zip(recorded["upgrade"], recorded["rise_usd"], strict=True))
    rise_usd = {}
    for upgrade, absent in _absences(run.inputs):
        due_usd = limits_worth_usd(absent - {upgrade}) - limits_worth_usd(absent)
        found_usd = recorded_usd.get(upgrade, np.nan)
        # Stored shadow prices have eight decimals, so the last cent may fall either way.
        rise_usd[upgrade] = found_usd if abs(found_usd - due_usd) < 0.006 else due_usd
    no_revenues = {"revenue_without_usd": np.nan, "revenue_with_usd": np.nan}
    return [{**row, **no_revenues, "rise_usd": rise_usd[row["upgrade"]]} for row in sponsors]


def _absences(inputs: Inputs) -> Iterator[tuple[str, frozenset[str]]]:
    """Yield each upgrade, with the set of it and all those after it in priority."""
    priorities = dict(zip(inputs.upgrades["upgrade"], inputs.upgrades["priority"], strict=True))
    for upgrade, priority in priorities.items():
        yield upgrade, frozenset(name for name, other in priorities.items() if other >= priority)


def _auctions_cleared_again(inputs: Inputs) -> list[Auction]:
    settings = inputs.settings
    if settings.upgrade_value != "revenue_rise":
        return []
    auctions = inputs.settled if settings.without_upgrade == "same_rights" else inputs.needed
    return [auction for auction in auctions if auction.bids]
