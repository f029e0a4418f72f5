"""The last month settled, and the auctions that had been held by its end."""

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
    """The last whole month of prices or, with none, the month before the latest auction's first.
    It is empty if there is no auction either."""
    last_periods = averages.groupby(["hours", averages["period"].str[:7]])["period"].max()
    whole = [_last_whole_month(period, own, iso) for (own, _), period in last_periods.items()]
    if len(hours):
        whole.append(add_months(f"{hours[-1] + pd.Timedelta(hours=1):%Y-%m}", -1))
    if whole:
        return max(whole)
    if auctions.empty:
        return ""
    first_open = auctions.loc[auctions["held"] == auctions["held"].max(), "start"].min()
    return max(add_months(first_open, -1), auctions["held_in"].max())


def _last_whole_month(period: str, hours: str, iso: str) -> str:
    """On-peak averages need not go beyond the month's last working day."""
    month = period[:7]
    counts = hours_by_day(month, hours, iso)
    return (
        month
        if period == month or not counts[counts.index > period].any()
        else add_months(month, -1)
    )


def held_by(
    reader: Reader,
    month: str,
    iso: str,
    rights: Table,
    awards: pd.DataFrame,
    auctions: pd.DataFrame,
) -> Table:
    """Without the awards of auctions held after `month`, and other rights that name one of them."""
    later = auctions[auctions["held_in"] > month].sort_values(["held_in", "auction"])
    when = f"held after {month_name(month)}, the last month settled"
    if len(later):
        reader.warnings.append(f"Left out, being {when}: {name_a_few(later['auction'].unique())}.")

    rows = rights.rows
    held_in = auctions.groupby("auction")["held_in"].min().to_dict()
    for name in rows["auction"].unique() if iso == "isone" else ():
        if timing := timing_of(name):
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
