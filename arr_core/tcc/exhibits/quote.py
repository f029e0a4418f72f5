"""What one more bid would win in a TCC auction."""

from arr_core.app.run.quote import QUOTE, AddedBid, Change, Quote, note_if_cut_off, quote_exhibit
from arr_core.app.run.results import Run
from arr_core.app.verify.orders import as_rows
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import Term
from arr_core.tcc.checks.replay import Replay
from arr_core.tcc.inputs.settings import Auction


def quote(run: Run, auction: str, **terms: str | float) -> Quote:
    """Clear the study as far as one auction with a bid added, and return that bid's result.

    `terms` has source, sink, mw and price, and may have the bidder, round, term and hours. By
    default a new bidder with no credit limit bids for the whole term, in the first round.
    """
    names = list(run.inputs.auctions)
    if auction not in names:
        cause = f"'{auction}' is not among the auctions held: {', '.join(names)}"
        raise InputError(Problem("quote", cause))
    bid = AddedBid(run, auction, _changes_that_add(run, run.inputs.auctions[auction], terms))
    later = names[names.index(auction) + 1 :]
    without_later_orders = [
        *bid.removing("bids", "auction", later),
        *bid.removing("offers", "auction", later),
        *bid.removing("trades", "after", [auction, *later]),
    ]
    replay = Replay(bid.cleared(without_later_orders))

    awards = replay.frame("awards")
    own = awards[(awards["bid"] == QUOTE) & awards["sequence"].isin(list(replay.held_rounds))]
    if own.empty:
        cause = f"round {terms.get('round', '1a')} is not held (section 9.1)"
        raise InputError(Problem("quote, round", cause))
    (award,) = own.itertuples()

    round_ = replay.round(award.sequence)
    place = (round_.orders["bid"] == QUOTE).argmax()
    periods = []
    for period, covered in zip(round_.periods, round_.covers, strict=True):
        if covered[place]:
            priced = as_rows(period.constraints).frame()
            priced = priced.assign(constraint=priced["constraint"] + ", " + priced["period"])
            periods.append((priced, period.resolver, period.locations))

    hours = award.hours.replace("_", "-")
    note = f"The bid is for {award.start} to {award.end}, {hours} hours, in round {award.round}."
    audit = replay.table("audit")
    for reason in audit["reason"][(audit["bid"] == QUOTE) & (audit["status"] != "accepted")]:
        note += f" It is not accepted. {reason}."
    note += note_if_cut_off(award, run.inputs.network, Term(award.start, award.end))
    return quote_exhibit(bid, award, periods, "9.5", note)


def _changes_that_add(run: Run, auction: Auction, terms: dict[str, str | float]) -> list[Change]:
    """Return the changes that add the bid and, if the study lists participants, its new bidder."""
    defaults = {
        "bidder": QUOTE,
        "round": "1a",
        "end": auction.term.end,
        "hours": auction.classes[0],
    }
    row = defaults | terms | {"auction": auction.name, "bid": QUOTE}
    changes: list[Change] = [{"table": "bids", "add": [row]}]
    if row["bidder"] == QUOTE and len(run.inputs.participants):
        bidder = {"participant": QUOTE, "credit_limit_usd": None}
        changes.append({"table": "participants", "add": [bidder]})
    return changes
