"""One more bid in an FTR auction."""

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.app.verify.quote import QUOTE, quote_exhibit
from arr_core.engine.errors import InputError, Problem
from arr_core.isone.checks.replay import of_auction
from arr_core.isone.exhibits.stored import priced_stretches


def quote(run: Run, auction: str, **bid: str | float) -> Exhibit:
    """`bid` has source, sink, mw and price."""
    chosen = {a.name: a for a in run.inputs.needed if a.bids}
    if auction not in chosen:
        cause = f"'{auction}' is not among the month's auctions with bids: {', '.join(chosen)}"
        raise InputError(Problem("quote", cause))
    row = bid | {"auction": auction, "bid": QUOTE, "bidder": QUOTE}
    again = run.study.change([{"table": "bids", "add": [row]}]).run()
    award = next(of_auction(again, "awards", auction).query("bid == @QUOTE").itertuples())
    return quote_exhibit(award, priced_stretches(again, chosen[auction]), "III.7")
