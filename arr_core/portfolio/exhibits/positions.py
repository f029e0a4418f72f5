"""Who holds what."""

import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.steps import Results, holder_named
from arr_core.engine.periods import month_name
from arr_core.portfolio.exhibits.common import (
    COLUMNS,
    EVERY_MONTH,
    bars,
    largest_first,
    sums,
    with_rights,
)
from arr_core.portfolio.rules.book import todays_month

_PATHS_SHOWN = 3


def _today(run: Results) -> tuple[pd.DataFrame, str]:
    """Net positions in the month of today's book."""
    rows = with_rights(run, *EVERY_MONTH)
    month = todays_month(rows, run.inputs.month)
    return sums(rows[rows["month"] == month], "holder path hours", "mw cost_usd"), month_name(month)


def positions(run: Results) -> Exhibit:
    held, month = _today(run)
    held = held.assign(
        paths=held["mw"].abs() > 1e-9,
        **{f"{c}_mw": held["mw"] * (held["hours"] == c) for c in sorted(set(held["hours"]))[::-1]},
        counterflow_mw=held["mw"] * ((held["mw"] > 0) & (held["cost_usd"] < 0)),
    )
    classes = [name for name in held if name.endswith("_mw") and name != "counterflow_mw"]
    table = sums(held, "holder", " ".join(["paths", *classes, "mw counterflow_mw cost_usd"]))
    table = largest_first(table.astype({"paths": int}), "mw")
    table["book_share"] = table["mw"].abs() / table["mw"].abs().sum()
    return COLUMNS.exhibit(
        f"Positions in {month}",
        "rights",
        table,
        ["holder", "paths", *classes, "book_share", "counterflow_mw", "cost_usd"],
        section="Cost",
        totals=True,
        redefine={
            "on_peak_mw": "On-peak MW",
            "off_peak_mw": "Off-peak MW",
            "all_mw": "All-hours MW",
            "book_share": "Share of MW",
            "cost_usd": "Cost for the month",
        },
        chart=bars(table, "holder", " ".join(classes), "Net MW held"),
        note="MW are net of sales. Counterflow is MW held at a negative net cost.",
        top=60,
    )


def competitors(run: Results, holder: str | None = None) -> Exhibit:
    """With a `holder`, all of its paths."""
    held, month = _today(run)
    held = held[held["mw"].abs() > 1e-9].sort_values("mw", ascending=False, kind="stable")
    path = held.groupby(["path", "hours"])
    others_mw = path["mw"].transform("sum") - held["mw"]
    others_usd = path["cost_usd"].transform("sum") - held["cost_usd"]
    first, second = path["holder"].transform("first"), path["holder"].shift(-1)
    held = held.assign(
        price=held["cost_usd"] / held["mw"],
        others_mw=others_mw,
        others_price=others_usd / others_mw.where(others_mw.abs() > 1e-6),
        rival=first.where(first != held["holder"], second),
    )
    held = largest_first(held, "cost_usd")
    if holder is None:
        table = held.groupby("holder").head(_PATHS_SHOWN)
        size = held["cost_usd"].abs().groupby(held["holder"]).sum()
        table = table.sort_values("holder", key=lambda names: -names.map(size), kind="stable")
    else:
        table = held[held["holder"] == holder_named(run, holder)]
    per_month = "$/MW for the month"
    return COLUMNS.exhibit(
        f"{holder or 'Each holder'}: largest paths in {month}, and who else holds them",
        "rights",
        table,
        "holder " * (holder is None) + "path hours mw price others_mw others_price rival",
        section="Cost",
        redefine={
            "price": Column("Price paid", unit=per_month),
            "others_mw": "Others' MW",
            "others_price": Column("Others' price", unit=per_month),
            "rival": "Largest other holder",
        },
        note="Paths are ranked by net cost. A price is the month's net cost over the net MW.",
        top=120 if holder is None else 10,
        holder=holder,
    )


def auctions(run: Results) -> Exhibit:
    rights = run.table("rights")
    rows = rights.assign(
        auction=rights["auction"].replace("", "(not given)"),
        rights=1,
        bought_mw=rights["mw"].clip(lower=0),
        sold_mw=-rights["mw"].clip(upper=0),
    )
    table = sums(rows, "auction", "rights bought_mw sold_mw cost_usd").astype({"rights": int})
    terms = rows.groupby("auction").agg({"start": "min", "end": "max"})
    return COLUMNS.exhibit(
        "Where the rights were bought and sold",
        "rights",
        largest_first(table.join(terms, "auction"), "cost_usd"),
        "auction start end rights bought_mw sold_mw cost_usd",
        section="Cost",
        totals="rights bought_mw sold_mw cost_usd",
        redefine={"cost_usd": "Net cost"},
        top=15,
    )
