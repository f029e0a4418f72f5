"""The headline figures, and how the totals of dollars and of MW fit together."""

import pandas as pd

from arr_core.arrays import stack
from arr_core.money import total_usd
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import usd
from arr_core.run.results import Run
from arr_core.tcc.exhibits.common import NO_AUCTION, Types, owners, rows_of, sums
from arr_core.tcc.rules.settlement import UNALLOCATED


def _totals_usd(run: Run, types: Types = None, auction: str | None = None) -> dict[str, float]:
    bills = rows_of(run, "awards", types, auction)["amount_usd"]
    sales, shares = (rows_of(run, name, types, auction) for name in ("sales", "owner_revenue"))
    paid, offer, owned = (
        sales["amount_usd"],
        sales["kind"] == "offer",
        sales["holder"].isin(owners(run)),
    )
    unallocated = shares["holder"] == UNALLOCATED
    parts = {
        "bills": bills[bills > 0],
        "negative_bills": bills[bills < 0],
        "releases": paid[~offer & (paid > 0)],
        "negative_releases": paid[~offer & (paid < 0)],
        "own_offers": paid[offer & owned],
        "shares": shares["amount_usd"][~unallocated],
        "other_sellers": paid[~owned],
        "unallocated": shares["amount_usd"][unallocated],
    }
    totals = {name: total_usd(amounts) for name, amounts in parts.items()}
    to_owners = ("releases", "negative_releases", "own_offers", "shares")
    return totals | {
        "buyers": total_usd(bills),
        "owners": total_usd([totals[name] for name in to_owners]),
        "sellers": total_usd(paid),
        "remains": total_usd(shares["amount_usd"]),
    }


def headlines(run: Run) -> tuple[tuple[str, str], ...]:
    """The buyers' total is the sum of the others, of which the owners' is net of what they pay."""
    totals = _totals_usd(run)
    shown = {
        "Paid by buyers, all auctions": totals["buyers"],
        "To Transmission Owners, in all": totals["owners"],
        "After they pay, on negative-price releases": 0 - totals["negative_releases"],
        "To other sellers": totals["other_sellers"],
    }
    shown |= {"Unallocated": totals["unallocated"]} if totals["unallocated"] else {}
    return tuple((label, usd(amount)) for label, amount in shown.items())


def revenue_totals(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    totals = _totals_usd(run, types, auction)
    lines = [
        ("Buyers", "Awards at a positive price", "bills", ""),
        ("Buyers", "Awards at a negative price", "negative_bills", "buyers"),
        ("Owners", "ETCNL and Residual TCCs at a positive price", "releases", ""),
        ("Owners", "ETCNL and Residual TCCs at a negative price", "negative_releases", ""),
        ("Owners", "Their own offers", "own_offers", ""),
        ("Owners", "Their share of what remains", "shares", "owners"),
        ("Other sellers", "Their offers", "other_sellers", "other_sellers"),
        ("Unallocated", "What remains and has no owner", "unallocated", "unallocated"),
    ]
    rows = [(party, item, totals[part], totals.get(whole)) for party, item, part, whole in lines]
    columns = {
        "party": "Party",
        "item": "For",
        "amount_usd": "Amount",
        "total_usd": "Party's total",
    }
    table = pd.DataFrame(rows, columns=list(columns)).astype({"total_usd": float})
    return Exhibit(
        title="How the revenue totals fit together",
        section="8.1, 9.2",
        units="$ for each TCC's whole term",
        source="awards, sales, owner_revenue",
        table=table if len(rows_of(run, "rounds", types, auction)) else table.head(0),
        columns=columns,
        note="What buyers pay equals the other three totals. Other exhibits divide it into "
        f"{usd(totals['sellers'])} to sellers, who include the Transmission Owners, and "
        f"{usd(totals['remains'])} that remains.",
        empty=NO_AUCTION,
    )


def mw_totals(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    awards, sales = (rows_of(run, name, types, auction) for name in ("awards", "sales"))
    tcc = ["auction", "sequence", "source", "sink", "start", "end"]
    sizes = ["awarded_mw", "sold_mw"]
    both = stack([awards.assign(sold_mw=0.0), sales.assign(awarded_mw=0.0)], [*tcc, *sizes])
    rows = sums(both.sort_values("sequence", kind="stable"), tcc, *sizes)
    resold_mw = rows[sizes].min(axis=1)
    rows = rows.assign(
        new_mw=rows["awarded_mw"] - resold_mw,
        resold_mw=resold_mw,
        freed_mw=rows["sold_mw"] - resold_mw,
    )
    columns = {
        "awarded_mw": "MW awarded",
        "new_mw": "Awarded only",
        "resold_mw": "Sold and awarded",
        "freed_mw": "Sold only",
        "sold_mw": "MW sold",
    }
    return Exhibit(
        title="MW awarded beside MW sold",
        section="8.1, 9.1, 9.7",
        units="MW, summed over rounds and classes of hours",
        source="awards, sales",
        table=sums(rows, "auction", *columns),
        columns={"auction": "Auction", **columns},
        totals=tuple(columns),
        formulas={"awarded_mw": "{new_mw}+{resold_mw}", "sold_mw": "{resold_mw}+{freed_mw}"},
        note="The two need not be equal, because a sale frees room on the network and buyers may "
        "use it on any path. The middle column changed hands with the same path and term in one "
        "round. What was only awarded uses spare room, counterflow, or room that other sales "
        "freed.",
        empty="Nothing is bid or offered.",
    )
