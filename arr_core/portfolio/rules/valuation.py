"""What each right earned in the settled months, and each holder's result so far."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.book import Book
from arr_core.portfolio.rules.congestion import Congestion
from arr_core.portfolio.rules.gaps import find_gaps, gap_warnings, unknown_worth_warning
from arr_core.portfolio.rules.hours import ALL
from arr_core.portfolio.rules.marks import Marks
from arr_core.portfolio.tables import SETTLEMENT, UNVALUED, VALUATION

_RIGHT_MONTH = ["right", "holder", "month", "cost_usd"]


@dataclass(frozen=True)
class Valuation:
    """The settled months of rights. Each is in either `valuation` or `unvalued`."""

    valuation: pd.DataFrame
    unvalued: pd.DataFrame
    gaps: pd.DataFrame
    warnings: pd.DataFrame


@dataclass(frozen=True)
class Settlement:
    """Each holder's result so far, which comparisons and sweeps follow."""

    settlement: pd.DataFrame


def value_settled_months(inputs: Inputs, book: Book, congestion: Congestion) -> Valuation:
    """Return what each right earned in each settled month, and its profit (Congestion).

    A right earns MW × (congestion at the sink less that at the source) over the hours of its
    class. That is rounded to the cent once for the month.
    """
    settled = book.positions[book.positions["month"] <= inputs.month]
    per_mw = congestion.per_mw(book.rights).reindex(columns=settled["month"].unique())
    month_columns = per_mw.columns.get_indexer(settled["month"])
    earned_usd = settled["mw"] * per_mw.to_numpy()[settled.index, month_columns]
    is_valued = earned_usd.notna().to_numpy()

    valued = settled.loc[is_valued, _RIGHT_MONTH]
    valued = valued.assign(congestion_usd=round_usd(earned_usd[is_valued]))
    valued["profit_usd"] = round_usd(valued["congestion_usd"] - valued["cost_usd"])

    unvalued = settled[~is_valued]
    month_has_prices = unvalued["month"].isin(inputs.priced_months)
    reason = np.where(
        month_has_prices, "A node lacks prices in some hours", "The month has no price files"
    )
    gaps = find_gaps(inputs, unvalued[month_has_prices])
    return Valuation(
        valuation=VALUATION.from_frames(valued),
        unvalued=UNVALUED.from_frames(unvalued[_RIGHT_MONTH].assign(reason=reason)),
        gaps=gaps,
        warnings=warning_table(_price_warnings(inputs, settled, unvalued, gaps)),
    )


def _price_warnings(
    inputs: Inputs, settled: pd.DataFrame, unvalued: pd.DataFrame, gaps: pd.DataFrame
) -> list[str | RunWarning]:
    """Return warnings about prices that are missing or unused, and what is therefore unknown."""
    warnings: list[str | RunWarning] = []
    months_without_prices = sorted(set(unvalued["month"].unique()) - set(inputs.priced_months))
    if months_without_prices:
        months = name_a_few(months_without_prices, 24)
        warnings.append(f"No day-ahead prices are given for {months}.")
    warnings += gap_warnings(gaps)

    if inputs.months_with_prices != inputs.priced_months:
        last_hourly_day = inputs.congestion.index[-1:].strftime("%Y-%m-%d")
        last_period = max([*last_hourly_day, *inputs.averages["period"]])
        warnings.append(
            f"Prices run to {last_period}, but those after {inputs.month}, the last month "
            "settled, are in no settled total."
        )

    if unvalued.empty:
        return warnings
    all_hours_periods = inputs.averages.loc[inputs.averages["hours"] == ALL, "period"].unique()
    one_class_months = unvalued.loc[unvalued["hours"] != ALL, "month"].unique()
    if {period[:7] for period in all_hours_periods}.intersection(one_class_months):
        warnings.append(
            "An average over all hours cannot value an on-peak or off-peak right. Give averages "
            "for each class."
        )

    problem = (
        f"{len(unvalued):,} of the {len(settled):,} settled months of rights are not valued, "
        "because they lack prices."
    )
    advice = "Add the missing day-ahead prices to value them."
    return [*warnings, unknown_worth_warning(problem, unvalued, advice)]


def total_by_holder(inputs: Inputs, valued: Valuation, marked: Marks) -> Settlement:
    """Return each holder's profit on the settled months, and its gain on the marked ones."""
    totals = {
        "settled_profit": valued.valuation.groupby("holder")["profit_usd"].sum(),
        "marked_gain": marked.marks.groupby("holder")["gain_usd"].sum(),
    }
    parts = [
        pd.DataFrame({"holder": sums.index, "kind": kind, "amount_usd": round_usd(sums)})
        for kind, sums in totals.items()
        if len(sums)
    ]
    return Settlement(SETTLEMENT.from_frames(*parts).sort_values("holder", kind="stable"))
