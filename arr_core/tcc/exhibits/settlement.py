"""Exhibits of the settlement and of each holder's statement."""

import pandas as pd

from arr_core.money import total_usd
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.flows import money_flows
from arr_core.report.formats import usd
from arr_core.run.results import Run
from arr_core.tcc.exhibits.common import NO_AUCTION, Types, owners, round_labels, rows_of, sums
from arr_core.tcc.rules.schedule import ROUND_KEY
from arr_core.tcc.rules.settlement import UNALLOCATED

_NOTHING = "There is nothing to settle."
_UNITS = "$ for each TCC's whole term"
_PARTS = {"purchase_usd": "Purchases", "sale_usd": "Sales", "owner_usd": "Owner's share"}
_NET = {"net_usd": "+".join(f"{{{name}}}" for name in _PARTS)}


def _by_kind(lines: pd.DataFrame, key: str | list[str]) -> pd.DataFrame:
    amount, kind = lines["amount_usd"], lines["kind"]
    parts = (kind == "purchase", kind == "sale", ~kind.isin(["purchase", "sale"]))
    columns = {name: amount.where(part, 0.0) for name, part in zip(_PARTS, parts, strict=True)}
    return sums(lines.assign(**columns, net_usd=amount), key, *_PARTS, "net_usd")


def round_revenue(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "round_revenue", types, auction)
    money = {
        "bills_usd": "Buyers pay",
        "seller_payments_usd": "To sellers",
        "remaining_usd": "Remains",
    }
    return Exhibit(
        title="Settlement of each round",
        section="9.2, 9.6",
        units=_UNITS,
        source="round_revenue",
        table=rows.assign(label=round_labels(rows)),
        columns={"auction": "Auction", "label": "Round", **money},
        totals=tuple(money),
        formulas={"remaining_usd": "{bills_usd}-{seller_payments_usd}"},
        note="Prices are rounded to the cent, so what remains can be slightly negative.",
        top=60,
        empty=NO_AUCTION,
    )


def owner_revenue(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    sales, shares = (rows_of(run, name, types, auction) for name in ("sales", "owner_revenue"))
    owned, shares = sales["holder"].isin(owners(run)), shares[shares["holder"] != UNALLOCATED]
    parts = {
        "etcnl_usd": "ETCNL released",
        "residual_usd": "Residual TCCs released",
        "offer_usd": "Own offers",
        "share_usd": "Share of the rest",
    }
    lines = [
        (h, f"{k}_usd", a) for h, k, a in sales[owned][["holder", "kind", "amount_usd"]].values
    ]
    lines += [(h, "share_usd", a) for h, a in shares[["holder", "amount_usd"]].values]
    rows = pd.DataFrame(lines, columns=["holder", "part", "total_usd"])
    rows = rows.assign(**{name: rows["total_usd"] * (rows["part"] == name) for name in parts})
    table = sums(rows, "holder", *parts, "total_usd")
    table = table.sort_values("total_usd", ascending=False, kind="stable")
    negative = sales[(sales["kind"] != "offer") & (sales["amount_usd"] < 0)]
    paid_usd = negative.groupby("holder")["amount_usd"].agg(total_usd)
    table["negative_usd"] = table["holder"].map(paid_usd).astype(float).fillna(0.0)
    return Exhibit(
        title="Revenue by Transmission Owner",
        section="8.1, 9.2",
        units=_UNITS,
        source="sales, owner_revenue",
        table=table,
        columns={
            "holder": "Owner",
            **parts,
            "total_usd": "Total",
            "negative_usd": "Negative-price releases",
        },
        totals=(*parts, "total_usd", "negative_usd"),
        formulas={"total_usd": "+".join(f"{{{name}}}" for name in parts)},
        chart=charts.bars(
            table.set_index("holder")[list(parts)].rename(columns=parts).head(15), "$"
        ),
        note="An owner pays to release ETCNL or a Residual TCC whose price is negative. The last "
        "column is that payment, which the others already include.",
        empty="No revenue goes to a Transmission Owner.",
    )


def owner_allocation(
    run: Run, types: Types = None, auction: str | None = None, holder: str | None = None
) -> Exhibit:
    rows = rows_of(run, "owner_revenue", types, auction)
    rows = rows if holder is None else rows[rows["holder"] == holder]
    return Exhibit(
        title=f"{holder}: share of each round's remaining revenue"
        if holder
        else "Each round's remaining revenue, by interface and owner",
        section="9.2, Attachment N (outside)",
        units=_UNITS,
        source="owner_revenue",
        table=rows.assign(label=rows["auction"] + ", " + round_labels(rows)),
        columns={
            "label": "Auction and round",
            "remaining_usd": "Remains",
            "interface": "Interface",
            "interface_share": "Share of congestion",
            **({} if holder else {"holder": "Owner"}),
            "owner_share": "Owner's share",
            "amount_usd": "Amount",
        },
        totals=("amount_usd",),
        note="The amount is what remains × the two shares, split in whole cents by largest "
        "remainders.",
        top=None if holder else 10,
        empty="No revenue remains.",
    )


def seller_payments(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    rows = rows_of(run, "seller_payments", types, auction)
    return Exhibit(
        title="Payments to sellers in each round",
        section="9.2",
        units=f"MW, and {_UNITS}",
        source="seller_payments",
        table=rows.assign(label=round_labels(rows)),
        columns={
            "auction": "Auction",
            "label": "Round",
            "holder": "Seller",
            "sold_mw": "MW sold",
            "amount_usd": "Payment",
        },
        totals=("amount_usd",),
        top=12,
        empty="Nothing is sold.",
    )


def holder_totals(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    table = _by_kind(rows_of(run, "settlement", types, auction), "holder")
    return Exhibit(
        title="Who pays and who is paid",
        section="9.2, 9.6",
        units=_UNITS,
        source="settlement",
        table=table.sort_values("net_usd", ascending=False, kind="stable"),
        columns={"holder": "Holder", **_PARTS, "net_usd": "Net"},
        totals=(*_PARTS, "net_usd"),
        formulas=_NET,
        note="A positive amount is paid to the holder. The net amounts add to zero.",
        private=True,
        empty=_NOTHING,
    )


def money_flow(run: Run, types: Types = None, auction: str | None = None) -> Exhibit:
    sales, shares = (rows_of(run, name, types, auction) for name in ("sales", "owner_revenue"))
    routes = {"etcnl": "ETCNL", "residual": "Residual TCCs", "offer": "Offers"}
    lines = [
        (a, routes[k], h, x)
        for a, k, h, x in sales[["auction", "kind", "holder", "amount_usd"]].values
    ]
    lines += [
        (a, "Remaining revenue", h, x)
        for a, h, x in shares[["auction", "holder", "amount_usd"]].values
    ]
    rows = pd.DataFrame(lines, columns=["auction", "route", "holder", "amount_usd"])
    monthly = [a.name for a in run.inputs.settings.auctions if a.type == "reconfiguration"]
    if len(monthly) > 1:
        rows["auction"] = rows["auction"].mask(rows["auction"].isin(monthly), "Reconfigurations")
    levels = ["auction", "route", "holder"]
    table = sums(rows, levels, "amount_usd")
    negative_usd = total_usd(table["amount_usd"].clip(upper=0))
    return Exhibit(
        title="Where the buyers' money goes",
        section="9.2",
        units=_UNITS,
        source="sales, owner_revenue",
        table=table,
        columns={
            "auction": "Auction",
            "route": "Paid for",
            "holder": "Holder",
            "amount_usd": "Amount",
        },
        totals=("amount_usd",),
        chart=money_flows(table, levels),
        note=f"The diagram leaves out amounts below zero, {usd(negative_usd)} in all, so its "
        "totals exceed the net figures. The workbook has them."
        if negative_usd
        else "",
        top=0,
        empty=_NOTHING,
    )


def statement(run: Run, holder: str, by_round: bool = False) -> Exhibit:
    lines = run.table("settlement")
    table = _by_kind(lines[lines["holder"] == holder], ROUND_KEY if by_round else "auction")
    return Exhibit(
        title=f"Statement: {holder}",
        section="9.2, 9.6",
        units=_UNITS,
        source="settlement",
        table=table.assign(label=round_labels(table)) if by_round else table,
        columns={
            "auction": "Auction",
            **({"label": "Round"} if by_round else {}),
            **_PARTS,
            "net_usd": "Net",
        },
        totals=(*_PARTS, "net_usd"),
        formulas=_NET,
        top=None,
        holder=holder,
        empty="The ISO settles nothing with this holder.",
    )
