"""Exhibits of the FTR auctions. The option `kind` keeps the `annual` or the `monthly` ones."""

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import PRICE
from arr_core.app.report.maps import network_map
from arr_core.app.run.results import Run
from arr_core.engine.money import round_usd
from arr_core.isone.exhibits.columns import COLUMNS, WORST_CASE
from arr_core.isone.exhibits.lookups import month_shares, network_used
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.terms import hours_in

_FOR_THE_TERM = "MW, and $ for the whole term"
_NO_SUCH_AUCTION = "The month has no such auction."
_NOTHING_BINDS = "No constraint binds in an auction that is cleared from bids."
# How much a chart can show and still be read. Its table has the rest.
_MOST_LOCATIONS_DRAWN = 25
_MOST_AUCTIONS_DRAWN = 8
_MOST_CONSTRAINTS_DRAWN = 10


def _auctions(run: Run, kind: str | None) -> list[Auction]:
    if kind not in (None, "annual", "monthly"):
        raise ValueError(f"kind is 'annual' or 'monthly', not {kind!r}")
    return [auction for auction in run.inputs.needed if kind in (None, auction.kind)]


def _rows(run: Run, table: str, kind: str | None) -> pd.DataFrame:
    rows = run.table(table)
    return rows[rows["auction"].isin([auction.name for auction in _auctions(run, kind)])]


def _title(subject: str, kind: str | None) -> str:
    return f"{subject}: {kind} auctions" if kind else subject


def _constraint_labels(run: Run, rows: pd.DataFrame) -> list[str]:
    """Return the columns that name a limit, with its month if that is not the term's first."""
    starts = {auction.name: auction.start for auction in run.inputs.needed}
    labels = ["auction", "constraint"]
    months = zip(rows["auction"], rows["month"], strict=True)
    if any(month not in ("", starts[auction]) for auction, month in months):
        labels.append("month")
    return labels


def auction_results(run: Run, kind: str | None = None) -> Exhibit:
    """Show each auction's term, MW and revenue."""
    rows = _rows(run, "auctions", kind)
    note = "Revenue is net of payments to sellers."
    published = rows.loc[rows["basis"] != "bids", "auction"]
    if len(published):
        note += f" These are as published, with no bids: {', '.join(published)}."
    return COLUMNS.exhibit(
        title=_title("FTR auction results", kind),
        source="auctions",
        table=rows,
        columns=[
            "auction",
            "hours",
            "start",
            "end",
            "capacity_share",
            "bids",
            "bought_mw",
            "sold_mw",
            "revenue_usd",
        ],
        section="III.7",
        units=_FOR_THE_TERM,
        totals=["revenue_usd"],
        note=note,
        empty=_NO_SUCH_AUCTION,
    )


def zone_prices(run: Run, kind: str | None = None) -> Exhibit:
    """Show the prices of the Load Zones, hubs and External Nodes in each auction."""
    inputs: Inputs = run.inputs
    auctions = _auctions(run, kind)
    rows = _rows(run, "prices", kind)
    buses = inputs.network.buses
    is_zone = rows["location"].isin(buses["zone"][~buses["external"]])
    is_external = rows["location"].isin(inputs.external_nodes) & ~is_zone
    rows = pd.concat([rows[is_zone], rows[rows["kind"] == "hub"], rows[is_external]])
    prices = rows.pivot(index="location", columns="auction", values="price")
    prices = prices.reindex(
        index=rows["location"].unique(), columns=[auction.name for auction in auctions]
    )

    per_mwh = prices / [hours_in(auction.term, auction.hours) for auction in auctions]
    drawn = per_mwh.iloc[:_MOST_LOCATIONS_DRAWN, -_MOST_AUCTIONS_DRAWN:]
    headings = {
        f"price_{number}": Column(auction.name, PRICE) for number, auction in enumerate(auctions)
    }
    return COLUMNS.exhibit(
        title=_title("Clearing prices by Load Zone, hub and External Node", kind),
        source="prices",
        table=prices.set_axis(list(headings), axis=1).rename_axis("location").reset_index(),
        columns=["location", *headings],
        section="III.7",
        units="$/MW for the term in the table; $/MWh in the chart",
        redefine=headings,
        chart=charts.dots(drawn, "$/MWh over the auction's hours"),
        note="An FTR's price is its sink's price less its source's.",
        empty=_NO_SUCH_AUCTION,
    )


def price_map(run: Run, kind: str | None = None, auction: str | None = None) -> Exhibit:
    """Draw one auction's prices on the network: by default, the one with most revenue per month."""
    revenue_usd = run.table("auctions").set_index("auction")["revenue_usd"]
    candidates = [each for each in _auctions(run, kind) if auction in (None, each.name)]
    if candidates:
        chosen = max(candidates, key=lambda each: revenue_usd[each.name] / len(each.term.months))
        name = chosen.name
        network = network_used(run, name).during(chosen.term, chosen.start)
    else:
        name = ""
        network = run.inputs.network
    prices, constraints = run.table("prices"), run.table("constraints")
    rows = prices[(prices["auction"] == name) & (prices["kind"] == "bus")]
    binding = set(constraints.loc[constraints["auction"] == name, "element"])
    has_coordinates = network.buses["latitude"].notna().mean() >= 0.5
    return COLUMNS.exhibit(
        title=f"Prices on the network: {name}" if name else _title("Prices on the network", kind),
        source="prices, constraints",
        table=rows,
        columns=["location", "price", "unique"],
        section="III.7",
        units="$/MW for the term",
        redefine={"location": "Bus", "unique": "The only price that supports the awards"},
        top=0,
        chart=network_map(network, rows.set_index("location")["price"], binding, "$/MW"),
        note=""
        if has_coordinates
        else "The buses have no coordinates, so the layout is schematic.",
        empty=_NO_SUCH_AUCTION,
    )


def costliest_constraints(run: Run) -> Exhibit:
    """Show the month's share of the revenue that each constraint raised, over all auctions."""
    shares = month_shares(run)
    rows = run.table("constraints")
    rows = rows[rows["auction"].isin(shares)]
    rows = rows.assign(rent_usd=rows["rent_usd"] * rows["auction"].map(shares).astype(float))
    table = rows.groupby("constraint", as_index=False).agg(
        auctions=("auction", "nunique"), rent_usd=("rent_usd", "sum")
    )
    table = table.sort_values("rent_usd", ascending=False, kind="stable")
    table["share"] = table["rent_usd"] / (table["rent_usd"].sum() or 1)
    table["rent_usd"] = round_usd(table["rent_usd"])
    return COLUMNS.exhibit(
        title="The constraints that raised the most revenue",
        source="constraints",
        table=table,
        columns=["constraint", "auctions", "rent_usd", "share"],
        section="III.7",
        units="$ for the month",
        redefine={"auctions": "Auctions in which it binds", "rent_usd": "Revenue raised"},
        totals=["rent_usd", "share"],
        top=5,
        size="rent_usd",
        note="A constraint raises its shadow price × the MW sold across it. The total can differ "
        "a little from these auctions' revenue for the month, which uses rounded prices.",
        empty=_NOTHING_BINDS,
    )


def binding_constraints(run: Run, kind: str | None = None) -> Exhibit:
    """Show each auction's binding constraints, those that raised most first."""
    needed = run.inputs.needed
    rows = _rows(run, "constraints", kind).sort_values("rent_usd", ascending=False, kind="stable")
    drawn = rows.pivot_table(
        values="rent_usd", index="constraint", columns="auction", aggfunc="sum", sort=False
    )
    if len(rows):
        drawn = drawn.loc[drawn.sum(axis=1).abs().nlargest(_MOST_CONSTRAINTS_DRAWN).index]
    drawn = drawn[[auction.name for auction in needed if auction.name in drawn]]
    if any(auction.award_step_mw for auction in needed):
        # Awards that were rounded down do not fill the limit, so no formula of these columns holds.
        formula = ""
    else:
        formula = "ROUND(({limit_mw}-{held_mw})*{shadow_price},2)"
    return COLUMNS.exhibit(
        title=_title("Binding constraints", kind),
        source="constraints",
        table=rows,
        columns=[*_constraint_labels(run, rows), "limit_mw", "held_mw", "shadow_price", "rent_usd"],
        section="III.7",
        units="MW, $/MW and $ for the whole term",
        redefine={
            "limit_mw": "Limit offered",
            "rent_usd": Column("Revenue raised", formula=formula),
        },
        totals=["rent_usd"],
        top=15,
        chart=charts.bars(drawn, "Revenue raised over the term, $ (largest constraints)"),
        note="The total differs a little from the auctions' revenue, which uses prices rounded to "
        "the cent.",
        empty=_NOTHING_BINDS,
    )


def raised_limits(run: Run, kind: str | None = None) -> Exhibit:
    """Show the limits that the rights already held exceed, and that were raised to their flow."""
    rows = _rows(run, "raised_limits", kind)
    return COLUMNS.exhibit(
        title=_title("Limits raised to the flow of rights already held", kind),
        source="raised_limits",
        table=rows.assign(added_mw=rows["flow_mw"] - rows["limit_mw"]),
        columns=[*_constraint_labels(run, rows), "limit_mw", "flow_mw"],
        section="III.7",
        redefine={"limit_mw": "Limit offered", "flow_mw": "Raised to"},
        top=10,
        size="added_mw",
        note=WORST_CASE,
        empty="The rights already held fit within every limit offered.",
    )


def bidders(run: Run, kind: str | None = None) -> Exhibit:
    """Show what each bidder bought, sold and paid."""
    rows = _rows(run, "awards", kind)
    is_sale = rows["side"] == "sell"
    rows = rows.assign(
        bids=1,
        bought_mw=rows["awarded_mw"].where(~is_sale, 0.0),
        sold_mw=rows["awarded_mw"].where(is_sale, 0.0),
    )
    figures = ["bids", "bought_mw", "sold_mw", "amount_usd"]
    table = rows.groupby("bidder", as_index=False)[figures].sum()
    return COLUMNS.exhibit(
        title=_title("FTR awards by bidder", kind),
        source="awards",
        table=table.sort_values("amount_usd", ascending=False, kind="stable"),
        columns=["bidder", *figures],
        section="III.7",
        units=_FOR_THE_TERM,
        redefine={"amount_usd": "Net payment"},
        totals=figures,
        top=15,
        size="amount_usd",
        note="A bidder with a negative payment is paid, for FTRs that it sold or for counterflow.",
        empty="No such auction is cleared from bids.",
    )


def awards(run: Run, kind: str | None = None) -> Exhibit:
    """Show the winning bids and offers, the largest payment or receipt first."""
    rows = _rows(run, "awards", kind)
    rows = rows[rows["awarded_mw"] > 0]
    rows = rows.assign(net_mw=rows["awarded_mw"].where(rows["side"] == "buy", -rows["awarded_mw"]))
    return COLUMNS.exhibit(
        title=_title("FTR awards, largest first", kind),
        source="awards",
        table=rows.sort_values("amount_usd", key=abs, ascending=False, kind="stable"),
        columns=[
            "auction",
            "bidder",
            "source",
            "sink",
            "bid_price",
            "net_mw",
            "price",
            "amount_usd",
        ],
        section="III.7",
        units="MW (negative for a sale), $/MW and $ for the whole term",
        redefine={
            "net_mw": "MW",
            "price": "Clearing price",
            "amount_usd": Column("Payment", formula="ROUND({net_mw}*{price},2)"),
        },
        totals=["amount_usd"],
        top=10,
        empty="No FTR is awarded from bids.",
    )
