"""Independent checks of what each upgrade adds to an auction, and of its award (III.C.8)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.app.run.steps import study_of
from arr_core.app.verify.auctions import AuctionChecks
from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.app.verify.orders import awards_by_bid
from arr_core.app.verify.resolve import constraint_keys
from arr_core.engine.arrays import row_dicts
from arr_core.engine.rows import Rows
from arr_core.isone.checks import in_force
from arr_core.isone.checks.auctions import check_auction, with_awards
from arr_core.isone.checks.networks import Networks
from arr_core.isone.checks.same_rows import checked_if
from arr_core.isone.checks.stored import Row, Stored
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

_NAME = "Auctions without the upgrades"
_SECTION = "III.C.8"
_TABLES = ["awards_without", "prices_without", "constraints_without"]


def without_upgrades_check(stored: Stored, networks: Networks) -> Check:
    """Put each auction without an upgrade to the same tests as the real one."""
    inputs = stored.inputs
    tables = [stored.table(name) for name in _TABLES]
    cleared_again = _auctions_cleared_again(inputs)
    due = {(upgrade, auction.name) for upgrade, _ in _absences(inputs) for auction in cleared_again}
    if due and study_of(stored.run).other_version and not any(map(len, tables)):
        why = "the release that wrote this folder kept only their revenues"
        return not_checked(_NAME, _SECTION, why)
    finding = Finding(
        _NAME,
        _SECTION,
        "each is feasible, optimal and rightly priced, and raises the revenue on record",
    )
    for name, table in zip(_TABLES, tables, strict=True):
        strays = set(table.keys("upgrade", "auction")) - due
        finding.require(not strays, name, "a row belongs to no upgrade and auction")
    if due:
        for upgrade, absent in _absences(inputs):
            of_upgrade = [table[table["upgrade"] == upgrade] for table in tables]
            _check_sequence(stored, networks, upgrade, absent, of_upgrade, finding)
    return checked_if(due, finding, "no auction is cleared without an upgrade")


def _check_sequence(
    stored: Stored,
    networks: Networks,
    upgrade: str,
    absent: frozenset[str],
    tables: list[Rows],
    finding: Finding,
) -> None:
    """Check the auctions in turn, as they clear without one upgrade and those after it."""
    inputs = stored.inputs
    checks = AuctionChecks(_SECTION)
    checks.feasible = checks.priced = checks.optimal = finding
    cleared_again = _auctions_cleared_again(inputs)
    recorded = stored.table("upgrade_awards")
    recorded = recorded[recorded["upgrade"] == upgrade]
    rights = stored.holdings
    for auction in inputs.needed:
        if not auction.bids:
            continue
        bids = stored.bids[auction.name]
        if auction in cleared_again:
            label = f"{auction.name} without {upgrade}"
            rows = [table[table["auction"] == auction.name] for table in tables]
            resolvers = networks.of(auction, absent)
            awards = check_auction(checks, label, stored, auction, rights, resolvers, *rows)
            recorded_usd = recorded["revenue_without_usd"][recorded["auction"] == auction.name]
            fault = "the revenue on record is not that of the awards"
            finding.equal(recorded_usd, np.nansum(awards["amount_usd"]), 0.005, label, fault)
        if inputs.settings.without_upgrade == "same_rights":
            awards = awards_by_bid(bids, stored.of_auction("awards", auction.name))
        rights = with_awards(rights, auction, bids, awards)


def due_awards(
    stored: Stored, networks: Networks | None, auction: Auction, term_usd: float
) -> list[Row]:
    """Return the rows that are due in `upgrade_awards` for an auction that raised `term_usd`."""
    inputs = stored.inputs
    sponsors = in_force.sponsors(inputs, auction)
    if auction.prices:
        rows = _published_rises(inputs, auction, sponsors)
    elif networks and inputs.settings.upgrade_value == "shadow_price":
        rows = _shadow_price_rises(stored, networks, auction, sponsors)
    else:
        rows = _revenue_rises(stored, auction, sponsors, term_usd)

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
    awards = [row for row in row_dicts(inputs.upgrade_awards) if row["auction"] == auction.name]
    rows = []
    for given in awards:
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


def _revenue_rises(
    stored: Stored, auction: Auction, sponsors: list[Row], term_usd: float
) -> list[Row]:
    """Return the sponsors with their upgrades' rises, from the revenues on record.

    `without_upgrades_check` proves those revenues. The revenue with an upgrade is the revenue
    without the next one, and with the last it is the real revenue.
    """
    recorded = stored.of_auction("upgrade_awards", auction.name)
    order = list(dict.fromkeys(row["upgrade"] for row in sponsors))
    without_usd: dict[str, float] = {}
    for upgrade, revenue_usd in recorded.keys("upgrade", "revenue_without_usd"):
        if not pd.isna(revenue_usd):
            without_usd.setdefault(upgrade, revenue_usd)
    revenues_usd = [*(without_usd.get(upgrade, np.nan) for upgrade in order), term_usd]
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
    stored: Stored, networks: Networks, auction: Auction, sponsors: list[Row]
) -> list[Row]:
    """Return the sponsors with the MW that each upgrade added to limits × shadow prices."""
    binding = stored.of_auction("constraints", auction.name)

    def limits_worth_usd(absent: frozenset[str]) -> float:
        resolvers = networks.of(auction, absent)
        total_usd = 0.0
        rows = zip(constraint_keys(binding), binding["month"], binding["shadow_price"], strict=True)
        for constraint, month, shadow_price in rows:
            if not resolvers[month].is_open(constraint[0]):
                total_usd += resolvers[month].limits_mw([constraint])[0] * shadow_price
        return auction.capacity_share * total_usd

    recorded = stored.of_auction("upgrade_awards", auction.name)
    recorded_usd = dict(zip(recorded["upgrade"], recorded["rise_usd"], strict=True))
    rise_usd = {}
    for upgrade, absent in _absences(stored.inputs):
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
