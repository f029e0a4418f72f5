"""Exhibits of the FTR auctions. `kind` keeps the `annual` or the `monthly` ones."""

import pandas as pd

from arr_core.isone.checks.replay import network_used
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.hours import hours_in
from arr_core.money import round_usd
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import COUNT, PRICE, Format
from arr_core.report.maps import network_map
from arr_core.run.results import Run

_NO_BIDS = "No such auction is cleared from bids."
_NOTHING_BINDS = "No constraint binds in an auction that is cleared from bids."


def _auctions(run: Run, kind: str | None) -> list[Auction]:
    if kind not in (None, "annual", "monthly"):
        raise ValueError(f"kind is 'annual' or 'monthly', not {kind!r}")
    return [auction for auction in run.inputs.needed if kind in (None, auction.kind)]


def _rows(run: Run, table: str, kind: str | None) -> pd.DataFrame:
    rows = run.table(table)
    return rows[rows["auction"].isin([auction.name for auction in _auctions(run, kind)])]


def _month_column(run: Run, rows: pd.DataFrame) -> dict[str, str]:
    """Shown where a limit is not that of the term's first month."""
    starts = rows["auction"].map({auction.name: auction.start for auction in run.inputs.needed})
    later = (rows["month"] != "") & (rows["month"] != starts)
    return {"month": "Limit as in"} if later.any() else {}


def auction_results(run: Run, kind: str | None = None) -> Exhibit:
    rows = _rows(run, "auctions", kind)
    published = rows.loc[rows["basis"] != "bids", "auction"]
    return Exhibit(
        title="FTR auction results",
        section="III.7",
        units="MW, and $ for the whole term",
        source="auctions",
        table=rows,
        columns={
            "auction": "Auction",
            "hours": "Class",
            "start": "From",
            "end": "To",
            "capacity_share": "Capacity offered",
            "bids": "Bids",
            "bought_mw": "MW bought",
            "sold_mw": "MW sold",
            "revenue_usd": "Net revenue",
        },
        formats={"bids": COUNT, "capacity_share": Format(1, percent=True)},
        totals=("revenue_usd",),
        note=f"As published, with no bids: {', '.join(published)}." if len(published) else "",
        empty="The month has no such auction.",
    )


def zone_prices(run: Run, kind: str | None = None) -> Exhibit:
    inputs: Inputs = run.inputs
    auctions, rows = _auctions(run, kind), _rows(run, "prices", kind)
    external = rows["location"].isin(inputs.external_nodes)
    zoned = rows["location"].isin(inputs.network.buses.query("not external")["zone"])
    rows = pd.concat([rows[zoned], rows[rows["kind"] == "hub"], rows[external & ~zoned]])
    prices = rows.pivot(index="location", columns="auction", values="price")
    prices = prices.reindex(index=rows["location"].unique(), columns=[a.name for a in auctions])
    per_mwh = prices / [hours_in(auction.term, auction.hours) for auction in auctions]
    names = {f"price_{i}": auction.name for i, auction in enumerate(auctions)}
    return Exhibit(
        title="Clearing prices by Load Zone, hub and External Node",
        section="III.7",
        units="$/MW for the term in the table; $/MWh in the chart",
        source="prices",
        table=prices.set_axis(list(names), axis=1).rename_axis("location").reset_index(),
        columns={"location": "Location", **names},
        formats=dict.fromkeys(names, PRICE),
        chart=charts.dots(per_mwh.iloc[:25, -8:], "$/MWh over the auction's hours"),
        note="An FTR's price is its sink's price less its source's.",
        empty="The month has no such auction.",
    )


def price_map(run: Run, kind: str | None = None, auction: str | None = None) -> Exhibit:
    """By default, of the auction with the most revenue per month."""
    revenue = run.table("auctions").set_index("auction")["revenue_usd"]
    chosen = max(
        (a for a in _auctions(run, kind) if auction in (None, a.name)),
        key=lambda a: revenue[a.name] / len(a.term.months),
        default=None,
    )
    name = chosen.name if chosen else ""
    rows = run.table("prices").query("auction == @name and kind == 'bus'")
    binding = set(run.table("constraints").query("auction == @name")["element"])
    network = network_used(run, name)
    network = network.during(chosen.term, chosen.start) if chosen else network
    placed = network.buses["latitude"].notna().mean() >= 0.5
    return Exhibit(
        title="Prices on the network" + (f": {name}" if name else ""),
        section="III.7",
        units="$/MW for the term",
        source="prices, constraints",
        table=rows,
        columns={"location": "Bus", "price": "Price", "unique": "Only supporting price"},
        chart=network_map(network, rows.set_index("location")["price"], binding, "$/MW"),
        note="" if placed else "The buses have no coordinates, so the layout is schematic.",
        top=0,
        empty="The month has no such auction.",
    )


def costliest_constraints(run: Run) -> Exhibit:
    months = run.table("monthly_revenue").set_index("auction")
    part = months["month_share"].to_dict()
    rows = run.table("constraints")
    rows = rows[rows["auction"].isin(part)]
    table = (
        rows.assign(rent_usd=(rows["rent_usd"] * rows["auction"].map(part)).astype(float))
        .groupby("constraint", as_index=False)
        .agg(auctions=("auction", "nunique"), rent_usd=("rent_usd", "sum"))
        .sort_values("rent_usd", ascending=False, kind="stable")
    )
    table = table.assign(
        rent_usd=round_usd(table["rent_usd"]),
        share=table["rent_usd"] / (table["rent_usd"].sum() or 1),
    )
    return Exhibit(
        title="The constraints that cost the most",
        section="III.7",
        units="$ for the month",
        source="constraints",
        table=table,
        columns={
            "constraint": "Constraint",
            "auctions": "Auctions in which it binds",
            "rent_usd": "Revenue it raised",
            "share": "Share",
        },
        note="Shadow price × the MW sold across the constraint, before prices are rounded.",
        top=5,
        empty=_NOTHING_BINDS,
    )


def binding_constraints(run: Run, kind: str | None = None) -> Exhibit:
    rows = _rows(run, "constraints", kind).sort_values("rent_usd", ascending=False, kind="stable")
    rents = rows.pivot_table("rent_usd", "constraint", "auction", "sum", sort=False)
    rents = rents.loc[rents.sum(axis=1).nlargest(10).index] if len(rows) else rents
    return Exhibit(
        title="Binding constraints",
        section="III.7",
        units="MW, $/MW and $ for the whole term",
        source="constraints",
        table=rows,
        columns={
            "auction": "Auction",
            "constraint": "Constraint",
            **_month_column(run, rows),
            "limit_mw": "Limit offered",
            "held_mw": "Already held",
            "shadow_price": "Shadow price",
            "rent_usd": "Revenue raised",
        },
        totals=("rent_usd",),
        formulas={"rent_usd": "ROUND(({limit_mw}-{held_mw})*{shadow_price},2)"}
        if not any(auction.award_step_mw for auction in run.inputs.needed)
        else {},
        chart=charts.bars(rents, "Revenue raised over the term, $ (ten largest constraints)"),
        top=15,
        empty=_NOTHING_BINDS,
    )


def raised_limits(run: Run, kind: str | None = None) -> Exhibit:
    rows = _rows(run, "raised_limits", kind)
    return Exhibit(
        title="Limits raised to the flow of rights already held",
        section="III.7",
        units="MW",
        source="raised_limits",
        table=rows,
        columns={
            "auction": "Auction",
            "constraint": "Constraint, in its worst case",
            **_month_column(run, rows),
            "limit_mw": "Limit offered",
            "flow_mw": "Raised to",
        },
        top=10,
        empty="The rights already held fit within every limit offered.",
    )


def bidders(run: Run, kind: str | None = None) -> Exhibit:
    rows = _rows(run, "awards", kind)
    sold = rows["side"] == "sell"
    rows = rows.assign(
        bids=1, bought_mw=rows["awarded_mw"] * ~sold, sold_mw=rows["awarded_mw"] * sold
    )
    sums = ["bids", "bought_mw", "sold_mw", "amount_usd"]
    table = rows.groupby("bidder", as_index=False)[sums].sum()
    return Exhibit(
        title="FTR awards by bidder",
        section="III.7",
        units="MW, and $ for the whole term",
        source="awards",
        table=table.sort_values("amount_usd", ascending=False, kind="stable"),
        columns={
            "bidder": "Bidder",
            "bids": "Bids",
            "bought_mw": "MW bought",
            "sold_mw": "MW sold",
            "amount_usd": "Net payment",
        },
        totals=tuple(sums),
        top=15,
        empty=_NO_BIDS,
    )


def awards(run: Run, kind: str | None = None) -> Exhibit:
    rows = _rows(run, "awards", kind).query("awarded_mw > 0")
    rows = rows.assign(net_mw=rows["awarded_mw"].where(rows["side"] == "buy", -rows["awarded_mw"]))
    return Exhibit(
        title="FTR awards, largest first",
        section="III.7",
        units="MW (negative for a sale), $/MW and $ for the whole term",
        source="awards",
        table=rows.sort_values("amount_usd", key=abs, ascending=False, kind="stable"),
        columns={
            "auction": "Auction",
            "bidder": "Bidder",
            "source": "Source",
            "sink": "Sink",
            "bid_price": "Bid price",
            "net_mw": "MW",
            "price": "Clearing price",
            "amount_usd": "Payment",
        },
        totals=("amount_usd",),
        formulas={"amount_usd": "ROUND({net_mw}*{price},2)"},
        private_columns=("bid_price",),
        top=10,
        empty="No FTR is awarded from bids.",
    )
