"""Adds what a run folder of release 0.1.0 lacks. No stored figure changes."""

import pandas as pd

from arr_core.engine.periods import add_months
from arr_core.icap.inputs.model import Inputs


def from_0_1_0(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the stored tables with the two columns and the table that release 0.2.0 added."""
    awards = tables["awards"]
    areas = tables["area_requirements"]
    return {
        "shift_dates": _shift_dates(inputs),
        **tables,
        "awards": awards.assign(submitted_mw=inputs.submitted_mw(awards)),
        "area_requirements": areas.assign(price_derating=areas["derating"]),
    }


def _shift_dates(inputs: Inputs) -> pd.DataFrame:
    """Return the load shifts with the months that 0.1.0 gave them, to match its requirements.

    That release went by the month that an auction was for, and made a shift wait until the losing
    LSE's earlier gains had taken effect.
    """
    shifts = inputs.load_shifts.sort_values("date", kind="stable")
    months = []
    latest_gain: dict[tuple[str, str, str], str] = {}
    for row in shifts.itertuples():
        month = add_months(row.date[:7], 1)
        auction_days = _monthly_auction_days(inputs, month)
        if row.to_lse and auction_days and max(auction_days) < row.date:
            month = add_months(month, 1)
        loser = (row.from_lse, row.area, row.district)
        gainer = (row.to_lse, row.area, row.district)
        month = max(month, latest_gain.get(loser, ""))
        latest_gain[gainer] = max(month, latest_gain.get(gainer, ""))
        months.append(month)
    effective = pd.Series(months, shifts.index, dtype=object)
    return shifts.assign(effective=effective).reset_index(drop=True)


def _monthly_auction_days(inputs: Inputs, month: str) -> list[str]:
    """Return the days that the study file gives the Monthly Auctions for a month."""
    return [
        str(auction.held)
        for auction in inputs.settings.auctions
        if auction.type == "monthly" and auction.held and (auction.month or inputs.month) == month
    ]
