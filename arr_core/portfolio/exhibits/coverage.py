"""How much of the book has a value, and each holder's result on that part."""

import math
from typing import NamedTuple

import pandas as pd

from arr_core.app.report.charts import Chart
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.steps import Results
from arr_core.engine.arrays import stack
from arr_core.engine.money import total_usd
from arr_core.engine.periods import Term
from arr_core.portfolio.exhibits.common import (
    COLUMNS,
    EVERY_MONTH,
    MOST_BARS,
    RANKED_FROM,
    UNRANKED,
    bars,
    sums,
)


class _Part(NamedTuple):
    """A part of the book: its table, its label, and its columns of worth and result, if any."""

    table: str
    label: str
    worth: str | None = None
    result: str | None = None


_PARTS = (
    _Part("valuation", "Settled, and valued", "congestion_usd", "profit_usd"),
    _Part("unvalued", "Settled, with prices missing"),
    _Part("marks", "Open, and marked", "marked_usd", "gain_usd"),
    _Part("unmarked", "Open, with no mark"),
)
# Each of a holder's totals, and the result table and column that it adds up.
_HOLDER_TOTALS = {
    "valued_cost_usd": ("valuation", "cost_usd"),
    "profit_usd": ("valuation", "profit_usd"),
    "marked_cost_usd": ("marks", "cost_usd"),
    "gain_usd": ("marks", "gain_usd"),
    "unvalued_usd": ("unvalued", "cost_usd"),
    "unmarked_usd": ("unmarked", "cost_usd"),
}
_SOURCE = "valuation, unvalued, marks and unmarked"


def _gross_costs(run: Results) -> pd.DataFrame:
    """Return every month of every right, with its cost as a positive `gross_usd`.

    `covered_usd` is the same for a month that is valued or marked, and otherwise 0.
    """
    rows = stack(
        run.table(name)[["holder", "month", "cost_usd"]].assign(table=name) for name in EVERY_MONTH
    )
    gross_usd = rows["cost_usd"].astype(float).abs()
    # If all of a holder's rights cost nothing, each of their months counts as a cent.
    holder_has_costs = gross_usd.groupby(rows["holder"]).transform("sum") > 0
    rows["gross_usd"] = gross_usd.where(holder_has_costs, 0.01)
    rows["covered_usd"] = rows["gross_usd"].where(rows["table"].isin(("valuation", "marks")), 0.0)
    return rows


def covered_share(run: Results, months: pd.Series | None = None) -> float:
    """Return the share of the cost that is valued or marked, in these months or in all."""
    rows = _gross_costs(run)
    if months is not None:
        rows = rows[rows["month"].isin(months)]
    return float(rows["covered_usd"].sum() / rows["gross_usd"].sum()) if len(rows) else 0.0


def coverage(run: Results) -> Exhibit:
    """Return the book in four parts: valued, unvalued, marked and unmarked."""
    gross_usd = _gross_costs(run).groupby("table")["gross_usd"].sum()
    records = []
    for part in _PARTS:
        rows = run.table(part.table)
        if rows.empty:
            continue
        records.append(
            {
                "part": part.label,
                "months": str(Term(rows["month"].min(), rows["month"].max())),
                "cost_share": gross_usd[part.table] / gross_usd.sum(),
                "cost_usd": total_usd(rows["cost_usd"]),
                "worth_usd": total_usd(rows[part.worth]) if part.worth else math.nan,
                "result_usd": total_usd(rows[part.result]) if part.result else math.nan,
            }
        )
    columns = ["part", "months", "cost_share", "cost_usd", "worth_usd", "result_usd"]
    return COLUMNS.exhibit(
        title="How much of the book is valued or marked",
        source=_SOURCE,
        table=pd.DataFrame(records, columns=columns),
        columns=columns,
        redefine={
            "part": "Part of the book",
            "cost_share": "Share of cost",
            "worth_usd": "Congestion earned, or mark",
            "result_usd": "Settled profit, or marked gain",
        },
        note="A blank figure is unknown, not zero. Cost is net of sales. The shares count every "
        "cost as positive, so that sales do not hide purchases.",
        empty="The study has no rights.",
    )


def holder_totals(run: Results) -> Exhibit:
    """Return each holder's result. An unknown figure is blank, and a blank column is left out."""
    table = _totals_by_holder(run)
    results = [name for name in ("profit_usd", "gain_usd") if name in table]
    table["result_usd"] = table[results].sum(axis=1).astype(float)
    is_ranked = (table["covered_share"] >= RANKED_FROM) & (covered_share(run) >= RANKED_FROM)
    result_usd = table.loc[is_ranked, "result_usd"].sort_values(ascending=False, kind="stable")
    table = table.loc[[*result_usd.index, *table.index[~is_ranked]]].reset_index()

    if is_ranked.all():
        notes = ["Holders are in the order of their results."]
    elif is_ranked.any():
        notes = ["Holders with under half of their cost valued or marked come last, unranked."]
    else:
        notes = [UNRANKED]
    if "gain_usd" in table:
        notes.append(
            "A right that is marked at the auction in which it was bought has no gain yet."
        )
    notes.append("A sale, or a purchase at a negative price, has a negative cost.")

    possible = ["valued_cost_usd", "profit_usd", "marked_cost_usd", "gain_usd", "left_usd"]
    dollars = [name for name in possible if name in table]
    return COLUMNS.exhibit(
        title="Each holder's result to date, on the months that are valued or marked",
        source=f"rights, {_SOURCE}",
        table=table,
        columns=["holder", "covered_share", *dollars],
        redefine={"covered_share": "Share of cost valued or marked"},
        totals=dollars,
        chart=_results_chart(table, results, result_usd),
        note=" ".join(notes),
        top=60,
        size="result_usd" if is_ranked.any() else "cost_usd",
        empty="The study has no rights.",
    )


def _totals_by_holder(run: Results) -> pd.DataFrame:
    table = sums(run.table("rights"), ["holder"], ["cost_usd"]).set_index("holder")
    costs = _gross_costs(run).groupby("holder")[["covered_usd", "gross_usd"]].sum()
    table["covered_share"] = costs["covered_usd"] / costs["gross_usd"]
    for name, (source, column) in _HOLDER_TOTALS.items():
        rows = run.table(source)
        if len(rows):
            table[name] = sums(rows, ["holder"], [column]).set_index("holder")[column]
    unknown = [name for name in ("unvalued_usd", "unmarked_usd") if name in table]
    if unknown:
        table["left_usd"] = table[unknown].sum(axis=1, min_count=1).round(2)
    return table


def _results_chart(table: pd.DataFrame, results: list[str], ranked_usd: pd.Series) -> Chart | None:
    """Return a chart of the ranked holders that have the largest gains and losses."""
    largest = ranked_usd.abs().nlargest(MOST_BARS).index
    axis = f"{COLUMNS[results[0]].heading}, $" if len(results) == 1 else "$"
    if len(largest) < len(ranked_usd):
        axis += f" (the {len(largest)} largest gains and losses)"
    return bars(table[table["holder"].isin(largest)], "holder", results, axis)
