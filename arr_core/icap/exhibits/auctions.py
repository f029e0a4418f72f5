"""Exhibits of the Capability Period Auction and the Monthly Auctions.

`kind` is `capability_period` or `monthly`.
"""

import pandas as pd

from arr_core.icap.exhibits.common import PRICES, this_month, titled
from arr_core.icap.rules.billing import SECTIONS
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import worded
from arr_core.run.results import Run

_NAMES = {"capability_period": "Capability Period Auction", "monthly": "Monthly Auctions"}
OFFER_COLUMNS = {
    "offer": "Offer",
    "resource": "Resource",
    "submitted_mw": "Submitted",
    "offered_mw": "Offered",
    "offer_price": "Offer price",
    "awarded_mw": "Sold",
    "paid_price": "Price paid",
    "outcome": "Outcome",
}
SHRUNK = (
    "Submitted is the whole offer, on its first row. Less is offered if the seller had less left."
)


def _rows(run: Run, name: str, kind: str, every_month: bool = False) -> pd.DataFrame:
    """A Capability Period Auction has the same rows in every month, so one month shows it."""
    if kind not in _NAMES:
        raise KeyError(f"no kind of auction is named '{kind}'; choose from {', '.join(_NAMES)}")
    table = run.table(name)
    table = table[table["auction"].isin([auction.name for auction in run.inputs.of_type(kind)])]
    if every_month and kind == "monthly":
        return table
    return table[table["month"] == run.inputs.month]


def _spot_rows(run: Run) -> pd.DataFrame:
    return this_month(run, "sales").query("phase == 0")


def _month(kind: str) -> dict[str, str]:
    return {"month": "For month"} if kind == "monthly" else {}


def auction_results(run: Run, kind: str = "capability_period") -> Exhibit:
    table = _rows(run, "forward_prices", kind, every_month=True)
    return Exhibit(
        title=f"{_NAMES[kind]}: what cleared",
        section=SECTIONS[kind],
        units=PRICES,
        source="forward_prices",
        table=table[(table["sold_mw"] > 0) | (table["bought_mw"] > 0)],
        columns={
            "auction": "Auction",
            **_month(kind),
            "phase": "Phase",
            "area": "Area",
            "sold_mw": "Sold from the area",
            "bought_mw": "Bought for the area",
            "price": "Price",
            "unique": "Only possible price",
        },
        totals=("sold_mw", "bought_mw"),
        note="Phase 1 is for In-City capacity alone. Where other prices would support the same "
        "awards, the price rule chose.",
        top=40,
        empty="Nothing was traded.",
    )


def phases(run: Run, kind: str = "capability_period") -> Exhibit:
    return Exhibit(
        title=f"{_NAMES[kind]}: phases and the gate for mitigated capacity",
        section=SECTIONS[kind],
        units="MW of UCAP",
        source="phases",
        table=_rows(run, "phases", kind, every_month=True),
        columns={
            "auction": "Auction",
            **_month(kind),
            "short_before_mw": "City LSEs lack, before",
            "phased": "Two phases",
            "short_after_mw": "City LSEs lack, at phase 2",
            "gate_open": "Mitigated capacity in phase 2",
        },
        top=40,
        empty="The study has no such auction.",
    )


def with_outcomes(run: Run, kind: str) -> pd.DataFrame:
    """The month's offers in one kind of auction, each with what became of it in words."""
    inputs, sales = run.inputs, _rows(run, "sales", kind) if kind != "spot" else _spot_rows(run)
    # A resale by a seller who holds nothing has no row in `sales`.
    listed = set(zip(sales["auction"], sales["offer"], strict=True))
    empty = [
        {"auction": auction.name, "offer": row.offer, "resource": "", "offer_price": row.price}
        | {"phase": 2, "market": row.area, "offered_mw": 0.0, "awarded_mw": 0.0, "barred_mw": 0.0}
        for auction in inputs.of_type(kind)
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
    status = status.mask(
        (sales["awarded_mw"] > 0) & (sales["paid_price"] < sales["clearing_price"]),
        status + ", capped",
    )
    return sales.assign(
        outcome=status.mask(sales["barred_mw"] > 0, sales["barred_by"].map(worded)),
        paid_price=sales["paid_price"].where(sales["awarded_mw"] > 0),
    )


def auction_offers(run: Run, kind: str = "capability_period") -> Exhibit:
    table = with_outcomes(run, kind)
    several = {"auction": "Auction"} if table["auction"].nunique() > 1 else {}
    return Exhibit(
        title=titled(run, f"{_NAMES[kind]}: offers"),
        section=SECTIONS[kind],
        units=PRICES,
        source="sales",
        table=table,
        columns={**several, "phase": "Phase", **OFFER_COLUMNS},
        totals=("awarded_mw",),
        note="What phase 1 leaves unsold is offered again in phase 2. A resale has a row for "
        f"each resource behind it. {SHRUNK}",
        private_columns=("offer_price",),
        empty="There were no offers for the month.",
    )


def auction_bids(run: Run, kind: str = "capability_period") -> Exhibit:
    table = _rows(run, "purchases", kind)
    several = {"auction": "Auction"} if table["auction"].nunique() > 1 else {}
    bought = table.groupby("buyer")[["awarded_mw", "mitigated_mw"]].sum()
    bought = bought.sort_values("awarded_mw", ascending=False, kind="stable").head(15)
    drawn = pd.DataFrame(
        {
            "Mitigated": bought["mitigated_mw"],
            "Other": bought["awarded_mw"] - bought["mitigated_mw"],
        }
    )
    return Exhibit(
        title=titled(run, f"{_NAMES[kind]}: bids"),
        section=f"{SECTIONS[kind]}, 5.11.4",
        units=PRICES,
        source="purchases",
        table=table,
        columns={
            **several,
            "phase": "Phase",
            "buyer": "Bidder",
            "area": "Within",
            "bid_mw": "Bid",
            "bid_price": "Bid price",
            "awarded_mw": "Bought",
            "mitigated_mw": "Of which mitigated",
            "clearing_price": "Clearing price",
        },
        totals=("awarded_mw", "mitigated_mw"),
        chart=charts.bars(drawn, "MW of UCAP bought") if table["awarded_mw"].any() else None,
        note="Mitigated capacity keeps its price cap if it is sold again.",
        private_columns=("bid_price",),
        empty="There were no bids for the month.",
    )
