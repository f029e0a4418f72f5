"""Independent checks of what each upgrade adds to an auction (III.C.8)."""

from collections.abc import Iterator

from arr_core.app.run.results import Run
from arr_core.app.run.steps import study_of
from arr_core.app.verify.auctions import AuctionChecks
from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.app.verify.resolve import constraint_keys
from arr_core.isone.checks.auctions import prove, with_awards
from arr_core.isone.checks.networks import Networks
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.checks.same_rows import if_any
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction

_NAME, _SECTION = "Auctions without the upgrades", "III.C.8"
_TABLES = "awards_without", "prices_without", "constraints_without"


def without_upgrades_check(run: Run, networks: Networks) -> Check:
    """Each auction without an upgrade is put to the same tests as the real one."""
    inputs: Inputs = run.inputs
    tables = [run.table(name) for name in _TABLES]
    due = {(upgrade, a.name) for upgrade, _ in _absences(inputs) for a in _cleared_again(inputs)}
    if due and study_of(run).other_version and not any(map(len, tables)):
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
    found = AuctionChecks(_SECTION)
    found.feasible = found.priced = found.optimal = finding
    recorded = run.table("upgrade_awards")
    for upgrade, absent in _absences(inputs) if due else ():
        of_upgrade = [table[table["upgrade"] == upgrade] for table in tables]
        rights = inputs.holdings
        for auction in (a for a in inputs.needed if a.bids):
            if (upgrade, auction.name) in due:
                label, resolvers = f"{auction.name} without {upgrade}", networks.of(auction, absent)
                stored = [table[table["auction"] == auction.name] for table in of_upgrade]
                awards = prove(found, label, inputs, auction, rights, resolvers, *stored)
                own = (recorded["auction"] == auction.name) & (recorded["upgrade"] == upgrade)
                stated_usd = recorded.loc[own, "revenue_without_usd"]
                fault = "the revenue on record is not that of the awards"
                finding.equal(stated_usd, awards["amount_usd"].sum(), 0.005, label, fault)
            if inputs.settings.without_upgrade == "same_rights":
                real = of_auction(run, "awards", auction.name).drop_duplicates("bid")
                awards = real.set_index("bid").reindex(inputs.bids[auction.name]["bid"])
            rights = with_awards(rights, inputs, auction, awards)
    return if_any(due, finding, "no auction is cleared without an upgrade")


def added_values_usd(run: Run, networks: Networks, auction: Auction) -> dict[str, float]:
    """By upgrade: the MW that it added to the limits offered × their shadow prices."""
    binding = of_auction(run, "constraints", auction.name)

    def worth_usd(absent: frozenset[str]) -> float:
        resolvers, total_usd = networks.of(auction, absent), 0.0
        rows = zip(constraint_keys(binding), binding["month"], binding["shadow_price"], strict=True)
        for constraint, month, shadow_price in rows:
            if not resolvers[month].is_open(constraint[0]):
                total_usd += resolvers[month].limits_mw([constraint])[0] * shadow_price
        return auction.capacity_share * total_usd

    return {
        upgrade: worth_usd(absent - {upgrade}) - worth_usd(absent)
        for upgrade, absent in _absences(run.inputs)
    }


def _absences(inputs: Inputs) -> Iterator[tuple[str, frozenset[str]]]:
    """Each upgrade, with the upgrades that do not come before it in priority."""
    priorities = dict(zip(inputs.upgrades["upgrade"], inputs.upgrades["priority"], strict=True))
    for upgrade, own in priorities.items():
        yield upgrade, frozenset(name for name, other in priorities.items() if other >= own)


def _cleared_again(inputs: Inputs) -> list[Auction]:
    settings = inputs.settings
    if settings.upgrade_value != "revenue_rise":
        return []
    auctions = inputs.settled if settings.without_upgrade == "same_rights" else inputs.needed
    return [auction for auction in auctions if auction.bids]
