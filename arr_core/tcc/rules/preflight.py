"""What would stop a run, as far as the inputs show it without clearing an auction."""

from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import overlapping
from arr_core.engine.rows import Rows, among
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.rules.ledger import ledger_entries, negated, net_positions, opening_rights
from arr_core.tcc.rules.offers import bind_offers
from arr_core.tcc.rules.reduction import refuse_hopeless_overloads
from arr_core.tcc.rules.schedule import Round, schedule
from arr_core.tcc.rules.trades import as_record, sold_positions, trades_after


def preflight(inputs: Inputs) -> None:
    """Raise an InputError for overloads, offers and trades that no auction result could mend."""
    problems: list[Problem] = []
    rights = opening_rights(inputs)
    try:
        refuse_hopeless_overloads(inputs.at_opening, rights)
    except InputError as error:
        problems += error.problems

    best_case = _BestCaseLedger(inputs, Rows.of(rights))
    best_case.make_trades(after="")
    for auction in inputs.settings.auctions:
        best_case.hold(auction)
        best_case.make_trades(after=auction.name)
    problems += best_case.problems
    if problems:
        raise InputError(problems)


class _BestCaseLedger:
    """The most that each party could hold: nothing is reduced, every bid wins, and no offer sells.

    An owner's computed Residual TCCs are not known yet, so its sales of them are let through.
    """

    def __init__(self, inputs: Inputs, rights: Rows) -> None:
        self.inputs = inputs
        self.held = ledger_entries(rights, "opening")
        self.problems: list[Problem] = []

    def make_trades(self, after: str) -> None:
        for row in trades_after(self.inputs, after):
            row = row.assign(holding="")
            trade = as_record(row)
            may_sell_allocation = trade.seller in self.inputs.allocated_owners
            if not (trade.type == "direct_sale" and may_sell_allocation):
                sold, shortfall = sold_positions(self.inputs, self.held, row)
                if shortfall:
                    self.problems.append(shortfall.problem)
                else:
                    self.held = net_positions(self.held, negated(sold))
            self._buy(row.rename(buyer="holder"))

    def hold(self, auction: Auction) -> None:
        bids = Rows.of(self.inputs.bids[auction.name])
        offers = Rows.numbered(self.inputs.offers[auction.name]).assign(holding="")
        is_firm = ~offers["up_to"].astype(bool)
        to_check = offers[is_firm & ~among(offers["holder"], self.inputs.allocated_owners)]
        # Stage 2 may end before its second round, whose offers are then never looked at.
        sure_rounds = ["1a"] if auction.most_stage_2_rounds == 0 else ["1a", "2a"]
        for round_ in schedule(auction, bids, offers):
            if round_.name in sure_rounds:
                self._check_offers(round_, round_.own(to_check))
            self._buy(round_.own(bids).rename(bidder="holder"))

    def _check_offers(self, round_: Round, offers: Rows) -> None:
        held = overlapping(self.held, round_.term)
        for hours in sorted(set(offers["hours"])):
            in_class = offers[offers["hours"] == hours]
            bound = bind_offers(self.inputs, round_, held=held, opening=held, offers=in_class)
            self.problems += [shortfall.problem for shortfall in bound.shortfalls]

    def _buy(self, rows: Rows) -> None:
        bought = ledger_entries(rows.assign(holding="", kind="purchased"), "award")
        self.held = net_positions(self.held, bought)
