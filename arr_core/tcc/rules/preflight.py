"""What would stop a run, as far as the inputs show it without clearing an auction."""

from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import overlapping
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.rules.ledger import entries, netted, opening_rights
from arr_core.tcc.rules.offers import bind
from arr_core.tcc.rules.reduction import refuse_hopeless_overloads
from arr_core.tcc.rules.schedule import schedule
from arr_core.tcc.rules.trades import sold_lots, trades_after


def preflight(inputs: Inputs) -> None:
    rehearsal = _Rehearsal(inputs)
    try:
        refuse_hopeless_overloads(inputs.at_opening)
    except InputError as error:
        rehearsal.problems += error.problems
    rehearsal.trade("")
    for auction in inputs.settings.auctions:
        rehearsal.hold(auction)
        rehearsal.trade(auction.name)
    if rehearsal.problems:
        raise InputError(rehearsal.problems)


class _Rehearsal:
    """The most that each party could hold: nothing is reduced, every bid wins, and no offer sells.

    An owner's computed Residual TCCs are not known yet, so its sales of them are let through.
    """

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.held = entries(Rows.of(opening_rights(inputs)), "opening")
        self.allocated = inputs.owners if len(inputs.operating_study) else []
        self.problems: list[Problem] = []

    def trade(self, after: str) -> None:
        for row in trades_after(self.inputs, after):
            row = row.assign(holding="")
            if row["type"][0] != "direct_sale" or row["seller"][0] not in self.allocated:
                sold, shortfall = sold_lots(self.inputs, self.held, row)
                if shortfall:
                    self.problems.append(shortfall.problem)
                else:
                    self.held = netted(self.held, sold.assign(mw=-sold["mw"]))
            self._buy(row.rename(buyer="holder"))

    def hold(self, auction: Auction) -> None:
        """Stage 2 may end before its second round, whose offers are then never looked at."""
        bids = Rows.of(self.inputs.bids[auction.name])
        offers = Rows.numbered(self.inputs.offers[auction.name]).assign(holding="")
        firm = offers[~offers["up_to"].astype(bool) & ~among(offers["holder"], self.allocated)]
        certain = ("1a",) if auction.most_stage_2_rounds == 0 else ("1a", "2a")
        for round_ in schedule(auction, bids, offers):
            own, held = round_.own(firm), overlapping(self.held, round_.term)
            for hours in sorted(set(own["hours"])) if round_.name in certain else ():
                in_class = own[own["hours"] == hours]
                found = bind(self.inputs, round_, held, held, in_class)
                self.problems += [shortfall.problem for shortfall in found.shortfalls]
            self._buy(round_.own(bids).rename(bidder="holder"))

    def _buy(self, rows: Rows) -> None:
        self.held = netted(self.held, entries(rows.assign(holding="", kind="purchased"), "award"))
