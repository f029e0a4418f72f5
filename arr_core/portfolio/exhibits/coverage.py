"""How much of the book has a value, and each holder's result on that part."""

import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.steps import Results
from arr_core.engine.arrays import stack
from arr_core.engine.money import total_usd
from arr_core.portfolio.exhibits.common import (
    COLUMNS,
    EVERY_MONTH,
    MOST_BARS,
    RANKED_FROM,
    UNRANKED,
    bars,
    sums,
)

_PARTS = {
    "valuation": ("Settled, and valued", "congestion_usd", "profit_usd"),
    "unvalued": ("Settled, with no prices", None, None),
    "marks": ("Open, and marked", "marked_usd", "gain_usd"),
    "unmarked": ("Open, with no mark", None, None),
}
_AT_SIZE = "Shares count each cost at its size, so that sales do not hide purchases."


def _costs(run: Results) -> pd.DataFrame:
    """Every month of every right. Rights that cost nothing are weighed alike, if all do."""
    tables = (run.table(n)[["holder", "month", "cost_usd"]].assign(table=n) for n in EVERY_MONTH)
    rows = stack(tables).astype({"cost_usd": float})
    size = rows["cost_usd"].abs()
    rows["size"] = size.where(size.groupby(rows["holder"]).transform("sum") > 0, 0.01)
    rows["covered"] = rows["size"].where(rows["table"].isin(("valuation", "marks")), 0.0)
    return rows


def covered_share(run: Results, months: pd.Series | None = None) -> float:
    """The share of the cost that is valued or marked, in these months or in all."""
    rows = _costs(run)
    if months is not None:
        rows = rows[rows["month"].isin(months)]
    return float(rows["covered"].sum() / rows["size"].sum()) if len(rows) else 0.0


def coverage(run: Results) -> Exhibit:
    costs, lines = _costs(run), []
    for name, (part, worth, result) in _PARTS.items():
        rows, own = run.table(name), costs[costs["table"] == name]
        if rows.empty:
            continue
        first, last = rows["month"].min(), rows["month"].max()
        lines.append(
            {
                "part": part,
                "months": first if first == last else f"{first} to {last}",
                "cost_share": own["size"].sum() / costs["size"].sum(),
                "cost_usd": total_usd(rows["cost_usd"]),
                "worth_usd": total_usd(rows[worth]) if worth else float("nan"),
                "result_usd": total_usd(rows[result]) if result else float("nan"),
            }
        )
    names = ["part", "months", "cost_share", "cost_usd", "worth_usd", "result_usd"]
    return COLUMNS.exhibit(
        "What is covered",
        "valuation, unvalued, marks and unmarked",
        pd.DataFrame(lines, columns=names),
        names,
        redefine={
            "part": "Months of rights",
            "months": "In",
            "cost_share": "Share of cost",
            "cost_usd": "Net cost",
            "worth_usd": "Earned or marked",
            "result_usd": "Less cost",
        },
        note=f"An empty figure is unknown, not zero. {_AT_SIZE}",
        empty="The study has no rights.",
    )


def holder_totals(run: Results) -> Exhibit:
    """A figure that could not be found is empty, and a column with none is left out."""
    parts = {
        "valued_cost_usd": ("valuation", "cost_usd"),
        "profit_usd": ("valuation", "profit_usd"),
        "marked_cost_usd": ("marks", "cost_usd"),
        "gain_usd": ("marks", "gain_usd"),
        "unvalued_usd": ("unvalued", "cost_usd"),
        "unmarked_usd": ("unmarked", "cost_usd"),
    }
    table = sums(run.table("rights"), "holder", "cost_usd").set_index("holder")
    sizes = _costs(run).groupby("holder")[["covered", "size"]].sum()
    table["covered_share"] = sizes["covered"] / sizes["size"]
    for name, (source, column) in parts.items():
        if len(rows := run.table(source)):
            table[name] = sums(rows, "holder", column).set_index("holder")[column]
    if left := [name for name in ("unvalued_usd", "unmarked_usd") if name in table]:
        table["left_usd"] = table[left].sum(axis=1, min_count=1).round(2)

    results = [name for name in ("profit_usd", "gain_usd") if name in table]
    ranked = (table["covered_share"] >= RANKED_FROM) & (covered_share(run) >= RANKED_FROM)
    order = table.loc[ranked, results].sum(axis=1).sort_values(ascending=False, kind="stable")
    table = table.loc[[*order.index, *table.index[~ranked]]].reset_index()
    drawn = table[table["holder"].isin(order.abs().astype(float).nlargest(MOST_BARS).index)]
    if ranked.all():
        note = "Holders are in the order of their results."
    elif ranked.any():
        note = "Holders with under half of their cost covered are not ranked, and come last."
    else:
        note = UNRANKED
    if "gain_usd" in table:
        note += " A right that is marked at the auction in which it was bought has no gain yet."
    columns = COLUMNS.extend(
        covered_share="Cost covered",
        profit_usd=Column("Settled profit"),
        gain_usd=Column("Marks less their cost"),
    )
    axis = f"{columns[results[0]].heading}, $" if len(results) == 1 else "$"
    return columns.exhibit(
        "Each holder's result, on the months that are covered",
        "rights, valuation, unvalued, marks and unmarked",
        table,
        [name for name in table if name not in ("cost_usd", *left)],
        totals=True,
        chart=bars(drawn, "holder", " ".join(results), f"{axis} (largest either way)"),
        note=f"{note} A sale, or a purchase at a negative price, has a negative cost.",
        top=60,
        empty="The study has no rights.",
    )
