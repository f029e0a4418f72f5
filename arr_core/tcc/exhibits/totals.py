"""The headline figures, and how the totals of dollars and of MW fit together.

A month's own dollars are those of the auctions whose terms begin in it, each counted whole. The
comparison with last month counts them in the same way.
"""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import count, mw, usd
from arr_core.app.run.results import Run
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.money import total_usd
from arr_core.engine.periods import covering, month_name
from arr_core.tcc.exhibits.columns import COLUMNS, NO_AUCTION, TERM_USD
from arr_core.tcc.exhibits.common import (
    Types,
    chosen_auctions,
    in_words,
    owners,
    rows_of,
    sentences,
    sums,
    title_for,
)
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.tables import UNALLOCATED


@dataclass(frozen=True)
class _Revenue:
    """What buyers pay in some auctions, and where it goes."""

    positive_bills_usd: float
    negative_bills_usd: float
    # These two are for ETCNL and Residual TCCs, at a positive price and at a negative one.
    positive_releases_usd: float
    negative_releases_usd: float
    owners_offers_usd: float
    owners_shares_usd: float
    other_sellers_usd: float
    unallocated_usd: float

    @property
    def buyers_usd(self) -> float:
        return total_usd([self.positive_bills_usd, self.negative_bills_usd])

    @property
    def owners_usd(self) -> float:
        """The owners get this in all, net of what they pay for releases at a negative price."""
        releases_usd = [self.positive_releases_usd, self.negative_releases_usd]
        return total_usd([*releases_usd, self.owners_offers_usd, self.owners_shares_usd])

    @property
    def remaining_usd(self) -> float:
        return total_usd([self.owners_shares_usd, self.unallocated_usd])


def _revenue(
    run: Run, types: Types = None, auction: str | None = None, month: str | None = None
) -> _Revenue:
    bills_usd = rows_of(run, "awards", types, auction, month)["amount_usd"].to_numpy()
    sales = rows_of(run, "sales", types, auction, month)
    shares = rows_of(run, "owner_revenue", types, auction, month)
    paid_usd, shares_usd = sales["amount_usd"].to_numpy(), shares["amount_usd"].to_numpy()
    is_offer = sales["kind"].to_numpy() == "offer"
    by_owner = sales["holder"].isin(owners(run)).to_numpy()
    is_unallocated = shares["holder"].to_numpy() == UNALLOCATED
    return _Revenue(
        positive_bills_usd=total_usd(bills_usd[bills_usd > 0]),
        negative_bills_usd=total_usd(bills_usd[bills_usd < 0]),
        positive_releases_usd=total_usd(paid_usd[~is_offer & (paid_usd > 0)]),
        negative_releases_usd=total_usd(paid_usd[~is_offer & (paid_usd < 0)]),
        owners_offers_usd=total_usd(paid_usd[is_offer & by_owner]),
        owners_shares_usd=total_usd(shares_usd[~is_unallocated]),
        other_sellers_usd=total_usd(paid_usd[~by_owner]),
        unallocated_usd=total_usd(shares_usd[is_unallocated]),
    )


class _Figure(NamedTuple):
    """A row of the summary. A headline goes on the report's first page."""

    figure: str
    amount_usd: float
    headline: bool


def _figures(run: Run) -> list[_Figure]:
    """Return the month's own dollars, and then the whole study's if it has other auctions."""
    month, name = run.inputs.month, month_name(run.inputs.month)
    auctions, own = run.inputs.settings.auctions, chosen_auctions(run, month=month)
    own_revenue = _revenue(run, month=month)
    if len(own) == len(auctions):
        return _breakdown(own_revenue, name, whole_on_first_page=True)

    figures = []
    monthly, longer = _monthly_and_longer(own)
    if monthly and longer:
        monthly_usd = _revenue(run, "reconfiguration", month=month).buyers_usd
        figures.append(_Figure(f"Paid by buyers, monthly auction for {name}", monthly_usd, True))
    scope = f"monthly auction for {name}" if monthly and not longer else f"auctions starting {name}"
    figures += _breakdown(own_revenue, scope)
    # As headlines, the whole study's far larger dollars would be taken for the month's.
    whole_study = _breakdown(_revenue(run), f"whole study ({count(len(auctions), 'auction')})")
    return figures + [each._replace(headline=False) for each in whole_study]


def _breakdown(revenue: _Revenue, scope: str, whole_on_first_page: bool = False) -> list[_Figure]:
    """Return what buyers pay and who gets it. Only the first two are always headlines."""
    figures = [
        _Figure(f"Paid by buyers, {scope}", revenue.buyers_usd, True),
        _Figure(f"To Transmission Owners, {scope}", revenue.owners_usd, True),
        _Figure(
            f"Already deducted: their negative-price releases, {scope}",
            0 - revenue.negative_releases_usd,
            whole_on_first_page,
        ),
        _Figure(f"To other sellers, {scope}", revenue.other_sellers_usd, whole_on_first_page),
    ]
    if revenue.unallocated_usd:
        figures.append(
            _Figure(f"Unallocated, {scope}", revenue.unallocated_usd, whole_on_first_page)
        )
    return figures


def _monthly_and_longer(auctions: list[Auction]) -> tuple[list[str], list[str]]:
    """Return the names of the Reconfiguration Auctions, and those of the others."""
    monthly = [each.name for each in auctions if each.type == "reconfiguration"]
    return monthly, [each.name for each in auctions if each.name not in monthly]


def summary(run: Run) -> Exhibit:
    """Show the month's dollars, and then the whole study's. The note opens the report.

    The table's column `headline` marks the figures of the report's first page.
    """
    return COLUMNS.exhibit(
        title="The study in brief",
        source="awards, sales, owner_revenue",
        table=pd.DataFrame(_figures(run)),
        columns=["figure", "amount_usd"],
        section="8.1, 9.2",
        units=TERM_USD,
        note=findings(run),
    )


def headlines(run: Run) -> dict[str, str]:
    """Return the first page's figures as text. The notebooks of release 0.2.0 import this."""
    return {each.figure: usd(each.amount_usd) for each in _figures(run) if each.headline}


def findings(run: Run) -> str:
    """Return the report's opening: a line on the month, and one on the whole study if it has more.

    The notebooks of release 0.2.0 import this.
    """
    auctions = run.inputs.settings.auctions
    if not auctions:
        return sentences("The study holds no auction.", _reduction_sentence(run))
    own = chosen_auctions(run, month=run.inputs.month)
    dollars = _month_sentences(run, own) if own else _no_auction_sentences(run)
    paragraphs = [sentences(dollars, _reduction_sentence(run))]
    if len(own) < len(auctions):
        paragraphs.append(_study_sentence(run))
    return "\n".join(paragraphs)


def _month_sentences(run: Run, own: list[Auction]) -> str:
    month, name = run.inputs.month, month_name(run.inputs.month)
    revenue = _revenue(run, month=month)
    monthly, longer = _monthly_and_longer(own)
    monthly_usd = _revenue(run, "reconfiguration", month=month).buyers_usd
    raised = f"Buyers pay {usd(monthly_usd)} in the monthly Reconfiguration Auction for {name}."
    if monthly and longer:
        longer_usd = total_usd([revenue.buyers_usd, -monthly_usd])
        raised += (
            f" They also pay {usd(longer_usd)} in {in_words(longer)}, for longer TCCs that start "
            f"in the same month, which makes {usd(revenue.buyers_usd)}."
        )
    elif longer:
        raised = (
            f"Buyers pay {usd(revenue.buyers_usd)} in {in_words(longer)}, for a term that starts "
            f"in {name}."
        )

    constraints = rows_of(run, "constraints", month=month)
    rents = sums(constraints, ["constraint"], ["rent_usd"]).set_index("constraint")["rent_usd"]
    costliest = ""
    if len(rents):
        costliest = (
            f"The costliest constraint is {rents.idxmax()}, with {usd(rents.max())} of rent."
        )
    return sentences(raised, f"Of that, {_who_gets(revenue)}.", costliest)


def _no_auction_sentences(run: Run) -> str:
    month, name = run.inputs.month, month_name(run.inputs.month)
    selling = [each.name for each in run.inputs.settings.auctions if month in each.term]
    if not selling:
        return f"No auction of the study sells TCCs for {name}."
    return (
        f"No auction starts in {name}, so the month has no dollars of its own. Its TCCs were sold "
        f"earlier, in {name_a_few(selling)}."
    )


def _study_sentence(run: Run) -> str:
    auctions, revenue = run.inputs.settings.auctions, _revenue(run)
    first = month_name(min(each.term.start for each in auctions))
    last = month_name(max(each.term.end for each in auctions))
    span = first if first == last else f"{first} to {last}"
    return (
        f"The whole study has {count(len(auctions), 'auction')} of TCCs for {span}, in which "
        f"buyers pay {usd(revenue.buyers_usd)}. Of that, {_who_gets(revenue)}."
    )


def _who_gets(revenue: _Revenue) -> str:
    parts = [
        f"Transmission Owners get {usd(revenue.owners_usd)}",
        f"other sellers get {usd(revenue.other_sellers_usd)}",
    ]
    if revenue.negative_releases_usd:
        paid = usd(-revenue.negative_releases_usd)
        parts[0] += f" (after paying {paid} to release rights at negative prices)"
    if revenue.unallocated_usd:
        parts.append(f"{usd(revenue.unallocated_usd)} is unallocated")
    return in_words(parts)


def _reduction_sentence(run: Run) -> str:
    month = run.inputs.month
    reservations = covering(run.table("reduction"), month)
    reduced = reservations[reservations["reduced_mw"] > 0.005]
    if reduced.empty:
        return ""
    reduced_mw = reduced.groupby("hours")["reduced_mw"].sum().max()
    counted = count(reduced["holding"].nunique(), "reservation")
    return (
        f"To fit the network in {month_name(month)}, the reduction takes {mw(reduced_mw)} from "
        f"{counted} in the tariff's Table 1."
    )


def revenue_totals(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show how what buyers pay divides among the owners, other sellers and what is unallocated."""
    revenue = _revenue(run, types, auction)
    releases = "ETCNL and Residual TCCs"
    # A party's total stands in its last row.
    rows = [
        ("Buyers", "Awards at a positive price", revenue.positive_bills_usd, None),
        ("Buyers", "Awards at a negative price", revenue.negative_bills_usd, revenue.buyers_usd),
        ("Owners", f"{releases} at a positive price", revenue.positive_releases_usd, None),
        ("Owners", f"{releases} at a negative price", revenue.negative_releases_usd, None),
        ("Owners", "Their own offers", revenue.owners_offers_usd, None),
        ("Owners", "Share of remaining revenue", revenue.owners_shares_usd, revenue.owners_usd),
        ("Other sellers", "Their offers", revenue.other_sellers_usd, revenue.other_sellers_usd),
        ("Unallocated", "Revenue with no owner", revenue.unallocated_usd, revenue.unallocated_usd),
    ]
    columns = ["party", "item", "amount_usd", "total_usd"]
    table = pd.DataFrame(rows, columns=columns)
    sellers_usd = total_usd(rows_of(run, "sales", types, auction)["amount_usd"])
    return COLUMNS.exhibit(
        title=title_for("How the revenue totals fit together", types, auction),
        source="awards, sales, owner_revenue",
        table=table if chosen_auctions(run, types, auction) else table[:0],
        columns=columns,
        section="8.1, 9.2",
        units=TERM_USD,
        redefine={"item": "For", "total_usd": "Party's total"},
        note="What buyers pay equals the other three totals. Other exhibits divide it into "
        f"{usd(sellers_usd)} paid to sellers, who include the Transmission Owners, and "
        f"{usd(revenue.remaining_usd)} of remaining revenue.",
        empty=NO_AUCTION,
    )


def mw_totals(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    """Show the MW awarded and the MW sold in each auction, and how many are the same TCCs."""
    awards = rows_of(run, "awards", types, auction).assign(sold_mw=0.0)
    sales = rows_of(run, "sales", types, auction).assign(awarded_mw=0.0)
    tcc = ["auction", "sequence", "source", "sink", "start", "end"]
    sizes = ["awarded_mw", "sold_mw"]
    both = stack([awards, sales], [*tcc, *sizes]).sort_values("sequence", kind="stable")
    by_tcc = sums(both, tcc, sizes)
    resold_mw = by_tcc[sizes].min(axis=1)
    by_tcc = by_tcc.assign(
        new_mw=by_tcc["awarded_mw"] - resold_mw,
        resold_mw=resold_mw,
        freed_mw=by_tcc["sold_mw"] - resold_mw,
    )
    figures = ["awarded_mw", "new_mw", "resold_mw", "freed_mw", "sold_mw"]
    return COLUMNS.exhibit(
        title=title_for("MW awarded beside MW sold", types, auction),
        source="awards, sales",
        table=sums(by_tcc, ["auction"], figures),
        columns=["auction", *figures],
        section="8.1, 9.1, 9.7",
        units="MW, summed over rounds and classes of hours",
        redefine={
            "awarded_mw": Column("MW awarded", formula=sum_of(["new_mw", "resold_mw"])),
            "new_mw": "Awarded only",
            "resold_mw": "Sold and awarded",
            "freed_mw": "Sold only",
            "sold_mw": Column("MW sold", formula=sum_of(["resold_mw", "freed_mw"])),
        },
        totals=figures,
        size="awarded_mw",
        note="The two need not be equal, because a sale frees room on the network and buyers may "
        "use it on any path. The middle column changed hands with the same path and term in one "
        "round. What was only awarded uses spare room, counterflow, or room that other sales "
        "freed.",
        empty="Nothing is bid or offered.",
    )
