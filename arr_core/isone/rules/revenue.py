"""The month's share of each auction's revenue and upgrade awards (III.C.7)."""

import pandas as pd

from arr_core.engine.money import split_usd, total_usd
from arr_core.engine.periods import Term, days_in
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.tables import result_table
from arr_core.isone.rules.terms import hours_in


def month_weights(inputs: Inputs, auction: Auction) -> pd.Series:
    """What each month of the term counts for."""
    months = auction.term.months
    if inputs.settings.month_share == "hours":
        return pd.Series([hours_in(Term(m, m), auction.hours) for m in months], months)
    return pd.Series(map(days_in, months) if inputs.settings.month_share == "days" else 1, months)


def months_part(term_usd: float, weights: pd.Series, month: str) -> float:
    """One month's share of an amount for the term. The months add up exactly."""
    return float(split_usd(term_usd, weights)[weights.index.get_loc(month)])


def month_revenue(inputs: Inputs, term_usd: pd.Series) -> pd.DataFrame:
    """By auction, the columns of `monthly_revenue` that do not depend on the ARRs."""
    rows = []
    for auction in inputs.settled:
        weights = month_weights(inputs, auction)
        rows.append(
            {
                "auction": auction.name,
                "hours": auction.hours,
                "term_revenue_usd": term_usd[auction.name],
                "days": days_in(inputs.month),
                "term_days": sum(map(days_in, auction.term.months)),
                "month_share": weights[inputs.month] / weights.sum(),
                "month_revenue_usd": months_part(term_usd[auction.name], weights, inputs.month),
            }
        )
    return result_table("monthly_revenue", pd.DataFrame(rows)).set_index("auction")


def upgrade_lines(inputs: Inputs, awards: pd.DataFrame, revenue: pd.DataFrame) -> pd.DataFrame:
    """III.C.6: each sponsor's share for the month, as rows of `distribution`."""
    earned, lines = awards[awards["award_usd"] > 0], []
    for auction in inputs.settled:
        term_usd = earned[earned["auction"] == auction.name].groupby("holder")["award_usd"].sum()
        weights = month_weights(inputs, auction)
        month_usd = term_usd.apply(months_part, args=(weights, inputs.month)).rename("amount_usd")
        available_usd = max(revenue.loc[auction.name, "month_revenue_usd"], 0)
        if total_usd(month_usd) > available_usd:  # each may have been rounded up
            month_usd[:] = split_usd(available_usd, month_usd)
        paid = month_usd.reset_index()
        lines.append(paid.assign(auction=auction.name, kind="upgrade_award", area=""))
    return result_table("distribution", *lines)
