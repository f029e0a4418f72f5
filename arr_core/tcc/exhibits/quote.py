"""One more bid in a TCC auction."""

from itertools import compress

from arr_core.app.run.quote import QUOTE, AddedBid, Change, Quote, note_if_cut_off, quote_exhibit
from arr_core.app.run.results import Run
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import Term
from arr_core.tcc.checks.replay import Replay


def quote(run: Run, auction: str, **terms: str | float) -> Quote:
    """`terms` has source, sink, mw and price, and may have the bidder, round, term and hours.

    By default a new bidder with no credit limit bids for the whole term, in the first round.
    """
    names = list(run.inputs.auctions)
    if auction not in names:
        cause = f"'{auction}' is not among the auctions held: {', '.join(names)}"
        raise InputError(Problem("quote", cause))
    chosen = run.inputs.auctions[auction]
    defaults = {"bidder": QUOTE, "round": "1a", "end": chosen.term.end, "hours": chosen.classes[0]}
    row = defaults | terms | {"auction": auction, "bid": QUOTE}
    changes: list[Change] = [{"table": "bids", "add": [row]}]
    if row["bidder"] == QUOTE and len(run.inputs.participants):
        buyer = {"participant": QUOTE, "credit_limit_usd": None}
        changes.append({"table": "participants", "add": [buyer]})
    bid, later = AddedBid(run, auction, changes), names[names.index(auction) + 1 :]
    replay = Replay(
        bid.cleared(
            bid.removing("bids", "auction", later)
            + bid.removing("offers", "auction", later)
            + bid.removing("trades", "after", [auction, *later])
        )
    )
    awards, audit = replay.table("awards"), replay.table("audit")
    award = next(awards[awards["bid"] == QUOTE].itertuples(), None)
    if award is None or award.sequence not in replay.held_rounds:
        raise InputError(Problem("quote, round", f"round {row['round']} is not held (section 9.1)"))
    posed = replay.posed(award.sequence)
    covered = posed.covers[:, (posed.orders["bid"] == QUOTE).argmax()]
    periods = []
    for period in compress(posed.periods, covered):
        rows = period.constraints
        rows = rows.assign(constraint=rows["constraint"] + ", " + rows["period"])
        periods.append((rows, period.resolver, period.locations))
    hours = award.hours.replace("_", "-")
    note = f"The bid is for {award.start} to {award.end}, {hours} hours, in round {award.round}."
    for reason in audit.loc[(audit["bid"] == QUOTE) & (audit["status"] != "accepted"), "reason"]:
        note += f" It is not accepted. {reason}."
    note += note_if_cut_off(award, run.inputs.network, Term(award.start, award.end))
    return quote_exhibit(bid, award, periods, "9.5", note)
