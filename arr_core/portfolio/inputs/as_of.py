"""Find the last month settled, and leave out the auctions held after it."""

from dataclasses import replace

import pandas as pd

from arr_core.app.files.tables import Reader, Table
from arr_core.app.published.isone import timing_of
from arr_core.engine.arrays import name_a_few
from arr_core.engine.periods import add_months, month_name
from arr_core.portfolio.rules.hours import hours_by_day

# The columns of a table of auctions. `held_in` is empty for one with no date.
AUCTION = ["auction", "start", "held", "held_in"]


def last_settled(
    iso: str, hours: pd.DatetimeIndex, averages: pd.DataFrame, auctions: pd.DataFrame
) -> str:
    """Return the last month settled, for a study that does not give one.

    It is the last whole month of prices. With no prices, it is the month before the first that the
    latest auction sold. With no auction either, it is blank.
    """
    whole_months = []
    last_periods = averages.groupby(["hours", averages["period"].str[:7]])["period"].max()
    for (class_of_hours, _), period in last_periods.items():
        whole_months.append(_last_whole_month(period, class_of_hours, iso))
    if len(hours):
        first_hour_lacking = hours[-1] + pd.Timedelta(hours=1)
        whole_months.append(add_months(f"{first_hour_lacking:%Y-%m}", -1))
    if whole_months:
        return max(whole_months)
    if auctions.empty:
        return ""
    first_open = auctions.loc[auctions["held"] == auctions["held"].max(), "start"].min()
    return max(add_months(first_open, -1), auctions["held_in"].max())


def _last_whole_month(last_period: str, hours: str, iso: str) -> str:
    """Return the last month that averages complete, given the last day or month that has one.

    On-peak averages need not go beyond the month's last working day.
    """
    month = last_period[:7]
    hour_counts = hours_by_day(month, hours, iso)
    if last_period == month or not hour_counts[hour_counts.index > last_period].any():
        return month
    return add_months(month, -1)


def without_later_auctions(
    reader: Reader,
    month: str,
    iso: str,
    rights: Table,
    awards: pd.DataFrame,
    auctions: pd.DataFrame,
) -> Table:
    """Return the rights without those from auctions held after `month`, and warn of them.

    A typed right is left out too if it names such an auction.
    """
    if auctions.empty and awards.empty and not any(rights.rows["auction"]):
        return rights
    later = auctions[auctions["held_in"] > month].sort_values(["held_in", "auction"])
    when = f"held after {month_name(month)}, the last month settled"
    if len(later):
        reader.warnings.append(f"Left out, being {when}: {name_a_few(later['auction'].unique())}.")

    rows = rights.rows
    held_in = auctions.groupby("auction")["held_in"].min().to_dict()
    if iso == "isone":
        # ISO-NE's names show the date, even of an auction whose file is not given.
        for name in rows["auction"].unique():
            timing = timing_of(name)
            if timing:
                held_in[name] = timing.held_in
    typed_later = rows["auction"].isin([name for name in held_in if held_in[name] > month])
    typed_later &= ~rows["right"].isin(awards["right"])
    if typed_later.any():
        names = name_a_few(rows.loc[typed_later, "right"])
        reader.warn(
            rights.file, f"these rights are left out, as their auctions were {when}: {names}."
        )
    awarded_later = rows["right"].isin(awards.loc[awards["held_in"] > month, "right"])
    return replace(rights, rows=rows[~typed_later & ~awarded_later].reset_index(drop=True))
