"""The month's share of each auction's revenue and upgrade awards (III.C.7)."""

import pandas as pd

from arr_core.engine.money import split_usd, total_usd
from arr_core.engine.periods import Term, days_in
from arr_core.isone import tables
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.terms import hours_in


def month_weights(inputs: Inputs, auction: Auction) -> pd.Series:
    """Return the weight of each month of the term: its hours, its days, or 1."""
    months = auction.term.months
    if inputs.settings.month_share == "hours":
        return pd.Series([hours_in(Term(month, month), auction.hours) for month in months], months)
    if inputs.settings.month_share == "days":
        return pd.Series([days_in(month) for month in months], months)
    return pd.Series(1, months)


def months_part(term_usd: float, weights: pd.Series, month: str) -> float:
    """Return one month's share of an amount for the term. The months add up to it exactly."""
    return float(split_usd(term_usd, weights)[weights.index.get_loc(month)])


def month_revenue(inputs: Inputs, term_usd: pd.Series) -> pd.DataFrame:
    """Return `monthly_revenue` by auction, with the columns that depend on the ARRs left blank."""
    rows = []
    for auction in inputs.settled:
        weights = month_weights(inputs, auction)
        rows.append(
            {
                "auction": auction.name,
                "hours": auction.hours,
                "term_revenue_usd": term_usd[auction.name],
                "days": days_in(inputs.month),
                "term_days": sum(days_in(month) for month in auction.term.months),
                "month_share": weights[inputs.month] / weights.sum(),
                "month_revenue_usd": months_part(term_usd[auction.name], weights, inputs.month),
            }
        )
    return tables.MONTHLY_REVENUE.from_frames(pd.DataFrame(rows)).set_index("auction")


def upgrade_payments(inputs: Inputs, awards: pd.DataFrame, revenue: pd.DataFrame) -> pd.DataFrame:
    """Return each sponsor's awards for the month, as rows of `distribution` (III.C.6)."""
    earned = awards[awards["award_usd"] > 0]
    if earned.empty:
        return tables.DISTRIBUTION.empty()
    payments = []
    for auction in inputs.settled:
        term_usd = earned[earned["auction"] == auction.name].groupby("holder")["award_usd"].sum()
        weights = month_weights(inputs, auction)
        month_usd = term_usd.apply(months_part, args=(weights, inputs.month)).rename("amount_usd")
        available_usd = max(revenue.loc[auction.name, "month_revenue_usd"], 0)
        # Each award may have been rounded up, and together they may not exceed the revenue.
        if total_usd(month_usd) > available_usd:
            month_usd[:] = split_usd(available_usd, month_usd)
        paid = month_usd.reset_index()
        payments.append(paid.assign(auction=auction.name, kind="upgrade_award", area=""))
    return tables.DISTRIBUTION.from_frames(*payments)
