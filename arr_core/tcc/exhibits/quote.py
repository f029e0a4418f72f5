"""One more bid in a TCC auction."""

from itertools import compress

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.app.verify.quote import QUOTE, quote_exhibit
from arr_core.engine.errors import InputError, Problem
from arr_core.tcc.checks.replay import Replay


def quote(run: Run, auction: str, **bid: str | float) -> Exhibit:
    """`bid` has source, sink, mw and price. Its round, start, end and hours are by default those
    of the auction's first bid."""
    awards = run.table("awards")
    if auction not in set(awards["auction"]):
        names = ", ".join(awards["auction"].unique())
        raise InputError(Problem("quote", f"'{auction}' is not among the auctions held: {names}"))
    first = awards[awards["auction"] == auction].iloc[0]
    row = dict(first[["round", "start", "end", "hours"]]) | bid
    row |= {"auction": auction, "bid": QUOTE, "bidder": QUOTE}
    changes = [{"table": "bids", "add": [row]}]
    if len(run.inputs.participants):
        buyer = {"participant": QUOTE, "credit_limit_usd": 1e12}
        changes.append({"table": "participants", "add": [buyer]})
    replay = Replay(run.study.change(changes).run())
    award = next(replay.table("awards").query("bid == @QUOTE").itertuples())
    posed = replay.posed(award.sequence)
    covered = posed.covers[:, (posed.orders["bid"] == QUOTE).argmax()]
    periods = []
    for period in compress(posed.periods, covered):
        rows = period.constraints
        rows = rows.assign(constraint=rows["constraint"] + ", " + rows["period"])
        periods.append((rows, period.resolver, period.locations))
    return quote_exhibit(award, periods, "9.5")
