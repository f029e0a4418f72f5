"""Independent checks of an ISO-NE run, from its inputs and result tables."""

from arr_core.app.run.results import Run
from arr_core.app.run.steps import uncopied
from arr_core.app.verify.check import Check
from arr_core.app.verify.outages import outage_check
from arr_core.isone.checks.allocation import allocation_checks
from arr_core.isone.checks.auctions import auction_checks
from arr_core.isone.checks.money import money_checks
from arr_core.isone.checks.networks import Networks
from arr_core.isone.checks.stored import Stored
from arr_core.isone.checks.upgrades import without_upgrades_check


def checks(run: Run) -> list[Check]:
    """Return every check of a full allocation, in the order of the steps."""
    inputs, stored = run.inputs, Stored(run)
    networks = Networks(inputs)
    by_auction = {auction.name: networks.of(auction) for auction in inputs.needed}
    uses = [(inputs.arr_test, networks.for_arrs)]
    for auction in inputs.needed:
        if auction.bids:
            distinct_networks = dict.fromkeys(by_auction[auction.name].values())
            uses += [(auction.name, resolver) for resolver in distinct_networks]
    skipped, kept_closed = uncopied(run, "skipped_contingencies"), uncopied(run, "kept_closed")
    return [
        outage_check("III.7", uses, skipped, kept_closed),
        *auction_checks(stored, by_auction),
        *allocation_checks(stored, networks.for_arrs, by_auction),
        without_upgrades_check(stored, networks),
        *money_checks(stored, networks),
    ]
