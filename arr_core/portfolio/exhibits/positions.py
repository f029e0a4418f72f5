"""Who holds what."""

import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.steps import Results, holder_named
from arr_core.engine.periods import month_name
from arr_core.portfolio.exhibits.common import (
    COLUMNS,
    EVERY_MONTH,
    NO_AUCTION,
    PER_MONTH,
    bars,
    largest_first,
    sums,
    with_rights,
)
from arr_core.portfolio.rules.book import todays_month
from arr_core.portfolio.rules.hours import CLASSES

_PATHS_SHOWN = 3
# A position is closed if its purchases and sales cancel to within this.
_NOISE_MW = 1e-9


def _todays_positions(run: Results) -> tuple[pd.DataFrame, str]:
    """Return each holder's net MW and cost on each path of today's book, and its month's name."""
    rows = with_rights(run, *EVERY_MONTH)
    month = todays_month(rows, run.inputs.month)
    net = sums(rows[rows["month"] == month], ["holder", "path", "hours"], ["mw", "cost_usd"])
    return net, month_name(month)


def positions(run: Results) -> Exhibit:
    """Return each holder's net MW by class, in the month of today's book."""
    held, month = _todays_positions(run)
    held["paths"] = held["mw"].abs() > _NOISE_MW
    held["counterflow_mw"] = held["mw"].where((held["mw"] > 0) & (held["cost_usd"] < 0), 0.0)
    by_class = []
    for hours in CLASSES:
        in_class = held["hours"] == hours
        if in_class.any():
            held[f"{hours}_mw"] = held["mw"].where(in_class, 0.0)
            by_class.append(f"{hours}_mw")
    table = sums(held, ["holder"], ["paths", *by_class, "mw", "counterflow_mw", "cost_usd"])
    table = largest_first(table.astype({"paths": int}), "mw")
    table["book_share"] = table["mw"].abs() / table["mw"].abs().sum()
    return COLUMNS.exhibit(
        title=f"Positions in {month}",
        source="rights",
        table=table,
        columns=["holder", "paths", *by_class, "book_share", "counterflow_mw", "cost_usd"],
        section="Cost",
        totals=[*by_class, "counterflow_mw", "cost_usd"],
        redefine={
            "book_share": "Share of MW",
            "cost_usd": "Cost for the month",
        },
        chart=bars(table, "holder", by_class, "Net MW held"),
        note="MW are net of sales. Counterflow is MW held at a negative net cost.",
        top=60,
        size="mw",
    )


def competitors(run: Results, holder: str | None = None) -> Exhibit:
    """Return each holder's largest paths, or all of one holder's, and who else holds them."""
    held, month = _todays_positions(run)
    held = largest_first(_with_rivals(held[held["mw"].abs() > _NOISE_MW]), "cost_usd")
    columns = ["path", "hours", "mw", "price", "others_mw", "others_price", "rival"]
    if holder is None:
        title = f"Each holder's {_PATHS_SHOWN} largest paths in {month}, and who else holds them"
        columns.insert(0, "holder")
        gross_cost_usd = held["cost_usd"].abs().groupby(held["holder"]).sum()
        table = held.groupby("holder").head(_PATHS_SHOWN)
        table = table.sort_values(
            "holder", key=lambda names: -names.map(gross_cost_usd).astype(float), kind="stable"
        )
    else:
        title = f"{holder}: largest paths in {month}, and who else holds them"
        table = held[held["holder"] == holder_named(run, holder)]
    return COLUMNS.exhibit(
        title=title,
        source="rights",
        table=table,
        columns=columns,
        section="Cost",
        redefine={
            "price": Column("Price paid", unit=PER_MONTH),
            "others_mw": "Others' MW",
            "others_price": Column("Others' price", unit=PER_MONTH),
            "rival": "Largest other holder",
        },
        note="Paths are ranked by net cost. A price is the month's net cost over the net MW.",
        top=120 if holder is None else 10,
        size="cost_usd",
        holder=holder,
    )


def _with_rivals(held: pd.DataFrame) -> pd.DataFrame:
    """Add to each position the others' MW and price on its path, and the largest other holder."""
    held = held.sort_values("mw", ascending=False, kind="stable")
    on_path = held.groupby(["path", "hours"])
    others_mw = on_path["mw"].transform("sum") - held["mw"]
    others_usd = on_path["cost_usd"].transform("sum") - held["cost_usd"]
    largest = on_path["holder"].transform("first")
    next_largest = on_path["holder"].shift(-1)
    return held.assign(
        price=held["cost_usd"] / held["mw"],
        others_mw=others_mw,
        others_price=others_usd / others_mw.where(others_mw.abs() > 1e-6),
        rival=largest.where(largest != held["holder"], next_largest),
    )


def auctions(run: Results) -> Exhibit:
    """Return the rights bought and sold in each auction."""
    rights = run.table("rights")
    rows = rights.assign(
        auction=rights["auction"].replace("", NO_AUCTION),
        rights=1,
        bought_mw=rights["mw"].clip(lower=0),
        sold_mw=-rights["mw"].clip(upper=0),
    )
    figures = ["rights", "bought_mw", "sold_mw", "cost_usd"]
    table = sums(rows, ["auction"], figures).astype({"rights": int})
    terms = rows.groupby("auction").agg({"start": "min", "end": "max"})
    return COLUMNS.exhibit(
        title="Where the rights were bought and sold",
        source="rights",
        table=largest_first(table.join(terms, "auction"), "cost_usd"),
        columns=["auction", "start", "end", *figures],
        section="Cost",
        totals=figures,
        redefine={"cost_usd": "Cost for the whole term"},
        top=15,
    )
