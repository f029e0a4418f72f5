"""Settled months: what each right earned, less what it cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.engine.arrays import name_a_few
from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import warning_table
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.book import Book
from arr_core.portfolio.rules.congestion import Congestion
from arr_core.portfolio.rules.gaps import find_gaps, gap_warnings
from arr_core.portfolio.rules.hours import ALL

_KEYS = ["right", "holder", "month", "cost_usd"]


@dataclass(frozen=True)
class Valuation:
    valuation: pd.DataFrame
    unvalued: pd.DataFrame
    gaps: pd.DataFrame
    warnings: pd.DataFrame


def value(inputs: Inputs, book: Book, congestion: Congestion) -> Valuation:
    """Congestion is MW × (sink less source) over the class's hours, rounded once for the month."""
    settled = book.positions[book.positions["month"] <= inputs.month]
    per_mw = congestion.per_mw(book.rights).reindex(columns=settled["month"].unique())
    earned = (
        settled["mw"]
        * per_mw.to_numpy()[settled.index, per_mw.columns.get_indexer(settled["month"])]
    )
    known = earned.notna().to_numpy()

    valuation = settled.loc[known, _KEYS].assign(congestion_usd=round_usd(earned[known]))
    valuation["profit_usd"] = round_usd(valuation["congestion_usd"] - valuation["cost_usd"])

    rest = settled[~known]
    priced = rest["month"].isin(inputs.priced_months)
    reason = np.where(priced, "A node lacks prices in some hours", "The month has no price files")
    gaps = find_gaps(inputs, rest[priced])
    warnings = gap_warnings(gaps)
    if months := sorted(rest.loc[~priced, "month"].unique()):
        warnings.insert(0, f"No day-ahead prices are given for {name_a_few(months, 24)}.")
    if inputs.months_with_prices != inputs.priced_months:
        hourly = inputs.congestion.index[-1:].strftime("%Y-%m-%d")
        warnings.append(
            f"Prices run to {max([*hourly, *inputs.averages['period']])}, but those after "
            f"{inputs.month}, the last month settled, are in no settled total."
        )
    averaged = inputs.averages.loc[inputs.averages["hours"] == ALL, "period"].unique()
    of_one_class = rest.loc[rest["hours"] != ALL, "month"].unique()
    if {period[:7] for period in averaged}.intersection(of_one_class):
        warnings.append("An average over all hours cannot value an on-peak or off-peak right.")
    if len(rest):
        warnings.append(
            f"For want of prices, {len(rest):,} of the {len(settled):,} settled months of rights "
            "are not valued, and are in no total. The table unvalued lists them."
        )
    return Valuation(valuation, rest[_KEYS].assign(reason=reason), gaps, warning_table(warnings))
