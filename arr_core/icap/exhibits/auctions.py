"""Exhibits of the Capability Period Auction and the Monthly Auctions.

Each takes the `kind` of auction: `capability_period` or `monthly`.
"""

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.results import Run
from arr_core.icap.exhibits.columns import (
    COLUMNS,
    MOST_BARS,
    MW_AND_PRICES,
    most_bars_note,
    sentences,
    this_month,
    titled,
)
from arr_core.icap.inputs.model import Inputs
from arr_core.icap.inputs.settings import AUCTION_SECTIONS
from arr_core.icap.rules.book import DERATING, EXTERNAL_LIMIT, GATE, OWN_REQUIREMENT

_AUCTION_NAMES = {"capability_period": "Capability Period Auction", "monthly": "Monthly Auctions"}
_BARRED_OUTCOMES = {
    GATE: "Kept for the City",
    EXTERNAL_LIMIT: "Cut by import limit",
    DERATING: "Cut by derating",
    OWN_REQUIREMENT: "Kept by the seller",
}
OFFER_COLUMNS = [
    "offer",
    "resource",
    "submitted_mw",
    "offered_mw",
    "offer_price",
    "awarded_mw",
    "paid_price",
    "outcome",
]
SUBMITTED_NOTE = (
    "Submitted is the whole offer, shown on its first row. Offered is less if the seller had less "
    "left to sell."
)


def _auction_name(kind: str) -> str:
    if kind not in _AUCTION_NAMES:
        choices = ", ".join(_AUCTION_NAMES)
        raise KeyError(f"no kind of auction is named '{kind}'; choose from {choices}")
    return _AUCTION_NAMES[kind]


def _of_kind(run: Run, table: pd.DataFrame, kind: str) -> pd.DataFrame:
    names = [auction.name for auction in run.inputs.auctions_of_type(kind)]
    return table[table["auction"].isin(names)]


def _through_the_period(run: Run, name: str, kind: str) -> tuple[pd.DataFrame, list[str]]:
    """Return a table's rows for this kind of auction, and the columns that tell them apart."""
    if kind == "monthly":
        return _of_kind(run, run.table(name), kind), ["auction", "month"]
    # A Capability Period Auction has the same rows in every month, so one month shows it.
    return _of_kind(run, this_month(run, name), kind), ["auction"]


def _auction_and_phase(table: pd.DataFrame) -> list[str]:
    """Return the leading columns. The auction is named only if the table has several."""
    return ["auction", "phase"] if table["auction"].nunique() > 1 else ["phase"]


def auction_results(run: Run, kind: str = "capability_period") -> Exhibit:
    """Show the MW traded and the price in each phase and area (5.13.2, 5.13.3)."""
    name = _auction_name(kind)
    table, keys = _through_the_period(run, "forward_prices", kind)
    is_monthly = kind == "monthly"
    return COLUMNS.exhibit(
        title=f"{name}: what cleared for each month" if is_monthly else f"{name}: what cleared",
        source="forward_prices",
        table=table[(table["sold_mw"] > 0) | (table["bought_mw"] > 0)],
        columns=[*keys, "phase", "area", "sold_mw", "bought_mw", "price", "unique"],
        redefine={
            "month": "For month",
            "sold_mw": "Sold from the area",
            "bought_mw": "Bought for the area",
        },
        # MW for different months do not add up to anything.
        totals=[] if is_monthly else ["sold_mw", "bought_mw"],
        section=AUCTION_SECTIONS[kind],
        units=MW_AND_PRICES,
        note="Phase 1 trades In-City capacity alone. Where a range of prices fits the awards, the "
        "auction's price rule picks one end of it.",
        top=40,
        size="bought_mw",
        empty="Nothing was traded.",
    )


def phases(run: Run, kind: str = "capability_period") -> Exhibit:
    """Show what the City's LSEs lacked before each phase, and what followed (5.13.2, 5.13.3)."""
    name = _auction_name(kind)
    table, keys = _through_the_period(run, "phases", kind)
    return COLUMNS.exhibit(
        title=f"{name}: phases and the gate for mitigated capacity",
        source="phases",
        table=table,
        columns=[*keys, "short_before_mw", "phased", "short_after_mw", "gate_open"],
        redefine={"month": "For month"},
        section=AUCTION_SECTIONS[kind],
        units="MW of UCAP",
        note="The shortfall is what the City's LSEs lack of their In-City requirements. Mitigated "
        "capacity may join phase 2 only if there is none by then.",
        top=40,
        empty="The study has no such auction.",
        sentence=_phases_sentence(table),
    )


def _phases_sentence(table: pd.DataFrame) -> str:
    """Return what a page says in place of the `phases` of a single auction and month."""
    sentence = "Before {auction}, the shortfall is {short_before_mw} MW. "
    if table["phased"].all():
        sentence += "After its In-City phase, it is {short_after_mw} MW. "
    else:
        sentence += "The auction has no In-City phase. "
    gate = "open" if table["gate_open"].all() else "closed"
    return sentence + f"Phase 2 is {gate} to mitigated capacity."


def with_outcomes(run: Run, kind: str) -> pd.DataFrame:
    """Return the month's offers in one kind of auction, each with its `outcome` in words."""
    sales = _of_kind(run, this_month(run, "sales"), kind)
    sales = _with_empty_resales(run.inputs, sales, kind)
    is_first_row = ~sales.duplicated(["auction", "offer"])
    sales = sales.assign(submitted_mw=run.inputs.submitted_mw(sales).where(is_first_row))
    sales = sales[(sales["offered_mw"] > 0) | (sales["submitted_mw"] > 0)]

    has_sold = sales["awarded_mw"] > 0
    has_some_left = sales["offered_mw"] - sales["awarded_mw"] > 1e-6
    is_capped = sales["paid_price"] < sales["clearing_price"]
    # Each offer gets the first outcome that fits it.
    outcomes = [
        (sales["barred_mw"] > 0, sales["barred_by"].map(_BARRED_OUTCOMES).to_numpy(object)),
        (sales["offered_mw"] == 0, "Nothing left"),
        (~has_sold, "Not sold"),
        (has_some_left & is_capped, "Part sold, capped"),
        (has_some_left, "Part sold"),
        (is_capped, "Sold, capped"),
    ]
    outcome = np.select([fits for fits, _ in outcomes], [text for _, text in outcomes], "Sold")
    return sales.assign(outcome=outcome, paid_price=sales["paid_price"].where(has_sold))


def _with_empty_resales(inputs: Inputs, sales: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Add a row for each resale by a seller who holds nothing, since `sales` has none for it."""
    listed = set(zip(sales["auction"], sales["offer"], strict=True))
    rows = []
    for auction in inputs.auctions_of_type(kind):
        for offer in inputs.offers[auction.name].rows.itertuples():
            is_for_month = offer.month == inputs.month or kind == "capability_period"
            if is_for_month and (auction.name, offer.offer) not in listed:
                rows.append(
                    {
                        "auction": auction.name,
                        "phase": 2,
                        "market": offer.area,
                        "offer": offer.offer,
                        "resource": "",
                        "offered_mw": 0.0,
                        "barred_mw": 0.0,
                        "barred_by": "",
                        "offer_price": offer.price,
                        "awarded_mw": 0.0,
                    }
                )
    if not rows:
        return sales
    return pd.concat([sales, pd.DataFrame(rows)], ignore_index=True)


def auction_offers(run: Run, kind: str = "capability_period") -> Exhibit:
    """Show each offer for the month, what it sold and what it was paid (5.13.2, 5.13.3)."""
    name = _auction_name(kind)
    table = with_outcomes(run, kind)
    return COLUMNS.exhibit(
        title=titled(run, f"{name}: offers"),
        source="sales",
        table=table,
        columns=[*_auction_and_phase(table), *OFFER_COLUMNS],
        totals=["awarded_mw"],
        section=AUCTION_SECTIONS[kind],
        units=MW_AND_PRICES,
        note="What phase 1 leaves unsold is offered again in phase 2. A resale has a row for "
        f"each resource behind it. {SUBMITTED_NOTE}",
        empty="There were no offers for the month.",
    )


def auction_bids(run: Run, kind: str = "capability_period") -> Exhibit:
    """Show each bid for the month, and how much of what it bought is mitigated (5.13, 5.11.4)."""
    name = _auction_name(kind)
    table = _of_kind(run, this_month(run, "purchases"), kind)
    # A public edition has the chart too, so it names only winners.
    won = table[table["awarded_mw"] > 0]
    by_buyer = won.groupby("buyer")[["awarded_mw", "mitigated_mw"]].sum()
    chart = None
    if len(won):
        largest = by_buyer.sort_values("awarded_mw", ascending=False, kind="stable")[:MOST_BARS]
        other_mw = largest["awarded_mw"] - largest["mitigated_mw"]
        bars = pd.DataFrame({"Mitigated": largest["mitigated_mw"], "Other": other_mw})
        chart = charts.bars(bars, "MW of UCAP bought")
    return COLUMNS.exhibit(
        title=titled(run, f"{name}: bids"),
        source="purchases",
        table=table,
        columns=[
            *_auction_and_phase(table),
            "buyer",
            "area",
            "bid_mw",
            "bid_price",
            "awarded_mw",
            "mitigated_mw",
            "clearing_price",
        ],
        redefine={"area": "For capacity in", "awarded_mw": "Bought"},
        totals=["awarded_mw", "mitigated_mw"],
        section=f"{AUCTION_SECTIONS[kind]}, 5.11.4",
        units=MW_AND_PRICES,
        chart=chart,
        note=sentences(
            "Mitigated capacity keeps its price cap if it is sold again.",
            most_bars_note(len(by_buyer)),
        ),
        size="awarded_mw",
        empty="There were no bids for the month.",
    )
