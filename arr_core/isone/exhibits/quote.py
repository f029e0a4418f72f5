"""One more bid in an FTR auction."""

from arr_core.app.run.quote import QUOTE, AddedBid, Quote, note_if_cut_off, quote_exhibit
from arr_core.app.run.results import Run
from arr_core.engine.errors import InputError, Problem
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.exhibits.stored import priced_stretches


def quote(run: Run, auction: str, **terms: str | float) -> Quote:
    """`terms` has source, sink, mw and price, and may have the bidder."""
    with_bids = {a.name: a for a in run.inputs.needed if a.bids}
    if auction not in with_bids:
        cause = f"'{auction}' is not among the month's auctions with bids: {', '.join(with_bids)}"
        raise InputError(Problem("quote", cause))
    chosen, names = with_bids[auction], [a.name for a in run.inputs.settings.auctions]
    # An FTR auction sells one term and class, so a bid can only repeat them.
    for name, own in (("start", chosen.start), ("end", chosen.end), ("hours", chosen.hours)):
        if terms.pop(name, own) != own:
            raise InputError(Problem(f"quote, {name}", f"can only be {own} in '{auction}'"))
    row = {"bidder": QUOTE} | terms | {"auction": auction, "bid": QUOTE}
    bid = AddedBid(run, auction, [{"table": "bids", "add": [row]}])
    again = bid.cleared(bid.removing("bids", "auction", names[names.index(auction) + 1 :]))
    awards = of_auction(again, "awards", auction)
    award = next(awards[awards["bid"] == QUOTE].itertuples())
    note = f"The bid is for {chosen.term}."
    note += note_if_cut_off(award, run.inputs.network, chosen.term)
    return quote_exhibit(bid, award, priced_stretches(again, chosen), "III.7", note)
