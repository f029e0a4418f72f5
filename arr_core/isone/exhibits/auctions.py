"""Exhibits of the FTR auctions. `kind` keeps the `annual` or the `monthly` ones."""

from functools import partial

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import PRICE
from arr_core.app.report.maps import network_map
from arr_core.app.run.results import Run
from arr_core.engine.money import round_usd
from arr_core.isone.exhibits.columns import COLUMNS, WORST_CASE
from arr_core.isone.exhibits.stored import network_used
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.terms import hours_in

_exhibit = partial(COLUMNS.exhibit, section="III.7", empty="The month has no such auction.")
_FOR_THE_TERM = "MW, and $ for the whole term"
_NOTHING_BINDS = "No constraint binds in an auction that is cleared from bids."


def _auctions(run: Run, kind: str | None) -> list[Auction]:
    if kind not in (None, "annual", "monthly"):
        raise ValueError(f"kind is 'annual' or 'monthly', not {kind!r}")
    return [auction for auction in run.inputs.needed if kind in (None, auction.kind)]


def _rows(run: Run, table: str, kind: str | None) -> pd.DataFrame:
    rows = run.table(table)
    return rows[rows["auction"].isin([auction.name for auction in _auctions(run, kind)])]


def _month_column(run: Run, rows: pd.DataFrame) -> str:
    """Shown where a limit is not that of the term's first month."""
    starts = rows["auction"].map({auction.name: auction.start for auction in run.inputs.needed})
    return "month" if ((rows["month"] != "") & (rows["month"] != starts)).any() else ""


def auction_results(run: Run, kind: str | None = None) -> Exhibit:
    rows = _rows(run, "auctions", kind)
    published = rows.loc[rows["basis"] != "bids", "auction"]
    return _exhibit(
        "FTR auction results", "auctions", rows,
        "auction hours start end capacity_share bids bought_mw sold_mw revenue_usd",
        units=_FOR_THE_TERM, totals="revenue_usd",
        note=f"As published, with no bids: {', '.join(published)}." if len(published) else "",
    )  # fmt: skip


def zone_prices(run: Run, kind: str | None = None) -> Exhibit:
    inputs: Inputs = run.inputs
    auctions, rows = _auctions(run, kind), _rows(run, "prices", kind)
    external = rows["location"].isin(inputs.external_nodes)
    zoned = rows["location"].isin(inputs.network.buses.query("not external")["zone"])
    rows = pd.concat([rows[zoned], rows[rows["kind"] == "hub"], rows[external & ~zoned]])
    prices = rows.pivot(index="location", columns="auction", values="price")
    prices = prices.reindex(index=rows["location"].unique(), columns=[a.name for a in auctions])
    per_mwh = prices / [hours_in(auction.term, auction.hours) for auction in auctions]
    names = {f"price_{i}": Column(auction.name, PRICE) for i, auction in enumerate(auctions)}
    table = prices.set_axis(list(names), axis=1).rename_axis("location").reset_index()
    return _exhibit(
        "Clearing prices by Load Zone, hub and External Node", "prices", table, table,
        units="$/MW for the term in the table; $/MWh in the chart", redefine=names,
        chart=charts.dots(per_mwh.iloc[:25, -8:], "$/MWh over the auction's hours"),
        note="An FTR's price is its sink's price less its source's.",
    )  # fmt: skip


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
    return _exhibit(
        "Prices on the network" + (f": {name}" if name else ""), "prices, constraints", rows,
        "location price unique", redefine={"location": "Bus", "unique": "Only supporting price"},
        units="$/MW for the term", top=0,
        chart=network_map(network, rows.set_index("location")["price"], binding, "$/MW"),
        note="" if placed else "The buses have no coordinates, so the layout is schematic.",
    )  # fmt: skip


def costliest_constraints(run: Run) -> Exhibit:
    part = run.table("monthly_revenue").set_index("auction")["month_share"].to_dict()
    rows = run.table("constraints")
    rows = rows[rows["auction"].isin(part)]
    table = (
        rows.assign(rent_usd=(rows["rent_usd"] * rows["auction"].map(part)))
        .groupby("constraint", as_index=False)
        .agg(auctions=("auction", "nunique"), rent_usd=("rent_usd", "sum"))
        .sort_values("rent_usd", ascending=False, kind="stable")
    )
    table = table.assign(
        rent_usd=round_usd(table["rent_usd"]),
        share=table["rent_usd"] / (table["rent_usd"].sum() or 1),
    )
    return _exhibit(
        "The constraints that cost the most", "constraints", table, table,
        units="$ for the month", top=5, empty=_NOTHING_BINDS,
        redefine={"auctions": "Auctions in which it binds", "rent_usd": "Revenue it raised"},
        note="Shadow price × the MW sold across the constraint, before prices are rounded.",
    )  # fmt: skip


def binding_constraints(run: Run, kind: str | None = None) -> Exhibit:
    rows = _rows(run, "constraints", kind).sort_values("rent_usd", ascending=False, kind="stable")
    rents = rows.pivot_table("rent_usd", "constraint", "auction", "sum", sort=False)
    rents = rents.loc[rents.sum(axis=1).nlargest(10).index] if len(rows) else rents
    rents = rents[[a.name for a in run.inputs.needed if a.name in rents]]
    whole = not any(auction.award_step_mw for auction in run.inputs.needed)
    rent = Column(
        "Revenue raised", formula="ROUND(({limit_mw}-{held_mw})*{shadow_price},2)" * whole
    )
    return _exhibit(
        "Binding constraints", "constraints", rows,
        f"auction constraint {_month_column(run, rows)} limit_mw held_mw shadow_price rent_usd",
        units="MW, $/MW and $ for the whole term", totals="rent_usd", top=15,
        redefine={"limit_mw": "Limit offered", "rent_usd": rent}, empty=_NOTHING_BINDS,
        chart=charts.bars(rents, "Revenue raised over the term, $ (largest constraints)"),
        note="The total differs a little from net revenue, which uses prices rounded to the cent.",
    )  # fmt: skip


def raised_limits(run: Run, kind: str | None = None) -> Exhibit:
    rows = _rows(run, "raised_limits", kind)
    return _exhibit(
        "Limits raised to the flow of rights already held", "raised_limits", rows,
        f"auction constraint {_month_column(run, rows)} limit_mw flow_mw",
        redefine={"constraint": WORST_CASE, "limit_mw": "Limit offered", "flow_mw": "Raised to"},
        top=10, empty="The rights already held fit within every limit offered.",
    )  # fmt: skip


def bidders(run: Run, kind: str | None = None) -> Exhibit:
    rows = _rows(run, "awards", kind)
    sold = rows["side"] == "sell"
    rows = rows.assign(
        bids=1, bought_mw=rows["awarded_mw"] * ~sold, sold_mw=rows["awarded_mw"] * sold
    )
    sums = ["bids", "bought_mw", "sold_mw", "amount_usd"]
    table = rows.groupby("bidder", as_index=False)[sums].sum()
    table = table.sort_values("amount_usd", ascending=False, kind="stable")
    return _exhibit(
        "FTR awards by bidder", "awards", table, table,
        units=_FOR_THE_TERM, totals=sums, top=15, redefine={"amount_usd": "Net payment"},
        empty="No such auction is cleared from bids.",
    )  # fmt: skip


def awards(run: Run, kind: str | None = None) -> Exhibit:
    rows = _rows(run, "awards", kind).query("awarded_mw > 0")
    rows = rows.assign(net_mw=rows["awarded_mw"].where(rows["side"] == "buy", -rows["awarded_mw"]))
    rows = rows.sort_values("amount_usd", key=abs, ascending=False, kind="stable")
    payment = Column("Payment", formula="ROUND({net_mw}*{price},2)")
    return _exhibit(
        "FTR awards, largest first", "awards", rows,
        "auction bidder source sink bid_price net_mw price amount_usd",
        units="MW (negative for a sale), $/MW and $ for the whole term", totals="amount_usd",
        redefine={"net_mw": "MW", "price": "Clearing price", "amount_usd": payment},
        top=10, empty="No FTR is awarded from bids.",
    )  # fmt: skip
