"""The headline figures, and how the totals of dollars and of MW fit together."""

import pandas as pd

from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import count, mw, usd
from arr_core.app.run.results import Run
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.money import total_usd
from arr_core.engine.periods import covering, month_name
from arr_core.tcc.exhibits.columns import COLUMNS, NO_AUCTION, TERM_USD
from arr_core.tcc.exhibits.common import Types, chosen, owners, rows_of, sums
from arr_core.tcc.inputs.results import UNALLOCATED


def _totals_usd(run: Run, types: Types = None, auction: str | None = None) -> dict[str, float]:
    bills = rows_of(run, "awards", types, auction)["amount_usd"]
    sales, shares = (rows_of(run, name, types, auction) for name in ("sales", "owner_revenue"))
    paid, offer = sales["amount_usd"], sales["kind"] == "offer"
    owned = sales["holder"].isin(owners(run))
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


def _headlines_usd(run: Run) -> dict[str, float]:
    """The buyers' total is the sum of the others, of which the owners' is net of what they pay."""
    totals = _totals_usd(run)
    shown = {
        "Paid by buyers, all auctions": totals["buyers"],
        "To Transmission Owners, in all": totals["owners"],
        "Already deducted: their negative-price releases": 0 - totals["negative_releases"],
        "To other sellers": totals["other_sellers"],
    }
    if totals["unallocated"]:
        shown["Unallocated"] = totals["unallocated"]
    return shown


def summary(run: Run) -> Exhibit:
    """The figures of the report's cover. Its note is the summary's opening sentences."""
    table = pd.DataFrame(_headlines_usd(run).items(), columns=["figure", "amount_usd"])
    return COLUMNS.exhibit(
        "The study in brief",
        "awards, sales, owner_revenue",
        table,
        table,
        section="8.1, 9.2",
        units=TERM_USD,
        note=findings(run),
    )


def headlines(run: Run) -> dict[str, str]:
    """The figures of `summary` as text. The notebooks of release 0.2.0 import this."""
    return {label: usd(amount) for label, amount in _headlines_usd(run).items()}


def findings(run: Run) -> str:
    """The summary's opening sentences. The notebooks of release 0.2.0 import this."""
    auctions, month = run.inputs.settings.auctions, run.inputs.month
    name, current = month_name(month), [one.name for one in auctions if month in one.term]
    said = ["The study holds no auction."]
    if auctions:
        rounds = count(len(run.table("round_revenue")), "round")
        said = [
            f"The study holds {count(len(auctions), 'auction')} and settles {rounds}, counting "
            "peak and off-peak apart.",
            f"TCCs for {name} are sold in {name_a_few(current)}."
            if current
            else f"None sells {name}.",
        ]
    for worst in run.exhibit("binding_constraints").table.head(1).itertuples():
        said.append(f"The most value, {usd(worst.rent_usd)}, is sold across {worst.constraint}.")
    if len(cuts := covering(run.table("reduction"), month).query("reduced_mw > 0.005")):
        most_mw = cuts.groupby("hours")["reduced_mw"].sum().max()
        cut = count(cuts["holding"].nunique(), "Table 1 reservation")
        said.append(f"For {name}, the reduction takes {mw(most_mw)} from {cut}.")
    return " ".join(said)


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
    table = pd.DataFrame(rows, columns=["party", "item", "amount_usd", "total_usd"])
    return COLUMNS.exhibit(
        "How the revenue totals fit together",
        "awards, sales, owner_revenue",
        table if chosen(run, types, auction) else table.head(0),
        table,
        section="8.1, 9.2",
        units=TERM_USD,
        redefine={"item": "For", "total_usd": "Party's total"},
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
    new_mw, freed_mw = (rows[size] - resold_mw for size in sizes)
    rows = rows.assign(new_mw=new_mw, resold_mw=resold_mw, freed_mw=freed_mw)
    columns: dict[str, str | Column] = {
        "awarded_mw": Column("MW awarded", formula=sum_of("new_mw resold_mw")),
        "new_mw": "Awarded only",
        "resold_mw": "Sold and awarded",
        "freed_mw": "Sold only",
        "sold_mw": Column("MW sold", formula=sum_of("resold_mw freed_mw")),
    }
    return COLUMNS.exhibit(
        "MW awarded beside MW sold",
        "awards, sales",
        sums(rows, "auction", *columns),
        ["auction", *columns],
        section="8.1, 9.1, 9.7",
        units="MW, summed over rounds and classes of hours",
        redefine=columns,
        totals=True,
        note="The two need not be equal, because a sale frees room on the network and buyers may "
        "use it on any path. The middle column changed hands with the same path and term in one "
        "round. What was only awarded uses spare room, counterflow, or room that other sales "
        "freed.",
        empty="Nothing is bid or offered.",
    )
