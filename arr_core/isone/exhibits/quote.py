"""One more bid in an FTR auction."""

from arr_core.app.run.quote import QUOTE, AddedBid, Quote, note_if_cut_off, quote_exhibit
from arr_core.app.run.results import Run
from arr_core.engine.errors import InputError, Problem
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.exhibits.lookups import priced_stretches


def quote(run: Run, auction: str, **terms: str | float) -> Quote:
    """Clear an auction again with one more bid, and return its award and price.

    `terms` has the bid's source, sink, mw and price, and may have its bidder.
    """
    with_bids = {each.name: each for each in run.inputs.needed if each.bids}
    if auction not in with_bids:
        cause = f"'{auction}' is not among the month's auctions with bids: {', '.join(with_bids)}"
        raise InputError(Problem("quote", cause))
    chosen = with_bids[auction]
    # An FTR auction sells one term and class, so a bid can only repeat them.
    for name, sold in (("start", chosen.start), ("end", chosen.end), ("hours", chosen.hours)):
        if terms.pop(name, sold) != sold:
            raise InputError(Problem(f"quote, {name}", f"can only be {sold} in '{auction}'"))

    row = {"bidder": QUOTE, **terms, "auction": auction, "bid": QUOTE}
    bid = AddedBid(run, auction, [{"table": "bids", "add": [row]}])
    names = [each.name for each in run.inputs.settings.auctions]
    later_auctions = names[names.index(auction) + 1 :]
    with_bid = bid.cleared(bid.removing("bids", "auction", later_auctions))
    awards = of_auction(with_bid, "awards", auction)
    (award,) = awards[awards["bid"] == QUOTE].itertuples()
    note = f"The bid is for {chosen.term}." + note_if_cut_off(
        award, run.inputs.network, chosen.term
    )
    return quote_exhibit(bid, award, priced_stretches(with_bid, chosen), "III.7", note)


def refuse_quote(run: Run, auction: str, **terms: str | float) -> Quote:
    """Refuse a quote in an estimate."""
    raise InputError(Problem("quote", "clearing a bid needs a network, and this study has none"))
