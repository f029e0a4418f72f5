"""Independent checks of an ISO-NE run, from its inputs and result tables."""

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check
from arr_core.app.verify.outages import outage_check
from arr_core.isone.checks import in_force
from arr_core.isone.checks.allocation import allocation_checks
from arr_core.isone.checks.auctions import auction_checks
from arr_core.isone.checks.money import money_checks


def checks(run: Run) -> list[Check]:
    inputs = run.inputs
    for_arrs, by_auction = in_force.resolvers(inputs)
    uses = [(inputs.arr_test, for_arrs)]
    for name in (auction.name for auction in inputs.needed if auction.bids):
        uses += [(name, resolver) for resolver in dict.fromkeys(by_auction[name].values())]
    return [
        outage_check("III.7", uses, run.table("skipped_contingencies"), run.table("kept_closed")),
        *auction_checks(run, by_auction),
        *allocation_checks(run, for_arrs, by_auction),
        *money_checks(run, for_arrs),
    ]
