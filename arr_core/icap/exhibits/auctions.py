"""Exhibits of the Capability Period Auction and the Monthly Auctions.

`kind` is `capability_period` or `monthly`.
"""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import worded
from arr_core.app.run.results import Run
from arr_core.icap.exhibits.columns import COLUMNS, PRICES, this_month, titled
from arr_core.icap.inputs.settings import AUCTION_SECTIONS

_NAMES = {"capability_period": "Capability Period Auction", "monthly": "Monthly Auctions"}
_TRADED = {"sold_mw": "Sold from the area", "bought_mw": "Bought for the area"}
OFFER_COLUMNS = "offer resource submitted_mw offered_mw offer_price awarded_mw paid_price outcome"
SHRUNK = (
    "Submitted is the whole offer, on its first row. Less is offered if the seller had less left."
)


def _named(kind: str) -> str:
    if kind not in _NAMES:
        raise KeyError(f"no kind of auction is named '{kind}'; choose from {', '.join(_NAMES)}")
    return _NAMES[kind]


def _rows(run: Run, name: str, kind: str, every_month: bool = False) -> pd.DataFrame:
    """A Capability Period Auction has the same rows in every month, so one month shows it."""
    table = run.table(name) if every_month and kind == "monthly" else this_month(run, name)
    return table[
        table["auction"].isin([auction.name for auction in run.inputs.auctions_of_type(kind)])
    ]


def _month(kind: str) -> str:
    return "month" if kind == "monthly" else ""


def _several(table: pd.DataFrame) -> str:
    return "auction" if table["auction"].nunique() > 1 else ""


def auction_results(run: Run, kind: str = "capability_period") -> Exhibit:
    table = _rows(run, "forward_prices", kind, every_month=True)
    return COLUMNS.exhibit(
        f"{_named(kind)}: what cleared",
        "forward_prices",
        table[(table["sold_mw"] > 0) | (table["bought_mw"] > 0)],
        f"auction {_month(kind)} phase area sold_mw bought_mw price unique",
        redefine={"month": "For month", **_TRADED},
        totals=True,
        section=AUCTION_SECTIONS[kind],
        units=PRICES,
        note="Phase 1 is for In-City capacity alone. Where other prices would support the same "
        "awards, the price rule chose.",
        top=40,
        empty="Nothing was traded.",
    )


def phases(run: Run, kind: str = "capability_period") -> Exhibit:
    return COLUMNS.exhibit(
        f"{_named(kind)}: phases and the gate for mitigated capacity",
        "phases",
        _rows(run, "phases", kind, every_month=True),
        f"auction {_month(kind)} short_before_mw phased short_after_mw gate_open",
        redefine={"month": "For month"},
        section=AUCTION_SECTIONS[kind],
        units="MW of UCAP",
        top=40,
        empty="The study has no such auction.",
    )


def with_outcomes(run: Run, kind: str) -> pd.DataFrame:
    """The month's offers in one kind of auction, each with what became of it in words."""
    inputs, sales = run.inputs, _rows(run, "sales", kind)
    # A resale by a seller who holds nothing has no row in `sales`.
    listed = set(zip(sales["auction"], sales["offer"], strict=True))
    empty = [
        {"auction": auction.name, "offer": row.offer, "resource": "", "offer_price": row.price}
        | {"phase": 2, "market": row.area, "offered_mw": 0.0, "awarded_mw": 0.0, "barred_mw": 0.0}
        for auction in inputs.auctions_of_type(kind)
        for row in inputs.offers[auction.name].rows.itertuples()
        if (row.month == inputs.month or kind == "capability_period")
        and (auction.name, row.offer) not in listed
    ]
    if empty:
        sales = pd.concat([sales, pd.DataFrame(empty)], ignore_index=True).fillna({"barred_by": ""})
    first = ~sales.duplicated(["auction", "offer"])
    sales = sales.assign(submitted_mw=inputs.submitted_mw(sales).where(first))
    sales = sales[(sales["offered_mw"] > 0) | (sales["submitted_mw"] > 0)]
    unsold = sales["offered_mw"] - sales["awarded_mw"] > 1e-6
    status = pd.Series("Sold", sales.index).mask(unsold, "Part sold")
    status = status.mask(sales["awarded_mw"] == 0, "Not sold")
    status = status.mask(sales["offered_mw"] == 0, "Nothing left")
    capped = (sales["awarded_mw"] > 0) & (sales["paid_price"] < sales["clearing_price"])
    status = status.mask(capped, status + ", capped")
    return sales.assign(
        outcome=status.mask(sales["barred_mw"] > 0, sales["barred_by"].map(worded)),
        paid_price=sales["paid_price"].where(sales["awarded_mw"] > 0),
    )


def auction_offers(run: Run, kind: str = "capability_period") -> Exhibit:
    table = with_outcomes(run, kind)
    return COLUMNS.exhibit(
        titled(run, f"{_named(kind)}: offers"),
        "sales",
        table,
        f"{_several(table)} phase {OFFER_COLUMNS}",
        totals="awarded_mw",
        section=AUCTION_SECTIONS[kind],
        units=PRICES,
        note="What phase 1 leaves unsold is offered again in phase 2. A resale has a row for "
        f"each resource behind it. {SHRUNK}",
        empty="There were no offers for the month.",
    )


def auction_bids(run: Run, kind: str = "capability_period") -> Exhibit:
    table = _rows(run, "purchases", kind)
    bought = table.groupby("buyer")[["awarded_mw", "mitigated_mw"]].sum()
    bought = bought.sort_values("awarded_mw", ascending=False, kind="stable").head(15)
    other_mw = bought["awarded_mw"] - bought["mitigated_mw"]
    drawn = pd.DataFrame({"Mitigated": bought["mitigated_mw"], "Other": other_mw})
    return COLUMNS.exhibit(
        titled(run, f"{_named(kind)}: bids"),
        "purchases",
        table,
        f"{_several(table)} phase buyer area bid_mw bid_price awarded_mw mitigated_mw "
        "clearing_price",
        redefine={"area": "Within", "awarded_mw": "Bought"},
        totals="awarded_mw mitigated_mw",
        section=f"{AUCTION_SECTIONS[kind]}, 5.11.4",
        units=PRICES,
        chart=charts.bars(drawn, "MW of UCAP bought") if table["awarded_mw"].any() else None,
        note="Mitigated capacity keeps its price cap if it is sold again.",
        empty="There were no bids for the month.",
    )
