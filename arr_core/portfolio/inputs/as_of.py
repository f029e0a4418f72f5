"""The last month settled, and the auctions that had been held by its end."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import pandas as pd

from arr_core.app.files.tables import Reader, Table
from arr_core.app.published.isone import timing_of
from arr_core.engine.arrays import some, stack
from arr_core.engine.periods import add_months, month_name, month_of
from arr_core.portfolio.inputs.awards import Awards


def last_settled(hours: pd.DatetimeIndex, averages: pd.DataFrame, sources: Sequence[Awards]) -> str:
    """The last whole month of prices or, with none, the month before the latest auction's first.
    It is empty if there is no auction either."""
    whole = [_last_whole_month(period) for period in averages["period"].unique()]
    if len(hours):
        whole.append(add_months(f"{hours[-1] + pd.Timedelta(hours=1):%Y-%m}", -1))
    if whole:
        return max(whole)
    quotes = stack(source.quotes for source in sources)
    if quotes.empty:
        return ""
    first_open = quotes.loc[quotes["held"] == quotes["held"].max(), "start"].min()
    return max(add_months(first_open, -1), quotes["held_in"].max())


def _last_whole_month(period: str) -> str:
    if len(period) == len("2022-03"):
        return period
    return add_months(month_of(date.fromisoformat(period) + timedelta(days=1)), -1)


def held_by(
    reader: Reader, month: str, iso: str, own: Table, sources: Sequence[Awards]
) -> tuple[Table, list[Awards]]:
    """Without the auctions held after `month`, and the typed rights that name one of them."""
    columns = ["held_in", "auction"]
    dated = stack((rows[columns] for s in sources for rows in (s.rights, s.quotes)), columns)
    dated = dated.drop_duplicates()
    later = dated.loc[dated["held_in"] > month].sort_values(columns)["auction"].unique()
    when = f"held after {month_name(month)}, the last month settled"
    if len(later):
        reader.warnings.append(f"Left out, being {when}: {some(later)}.")

    held_in = dated.groupby("auction")["held_in"].min().to_dict()
    for name in own.rows["auction"].unique() if iso == "isone" else ():
        if timing := timing_of(name):
            held_in[name] = timing.held_in
    typed_later = own.rows["auction"].isin([name for name in held_in if held_in[name] > month])
    if typed_later.any():
        names = some(own.rows.loc[typed_later, "right"])
        reader.warn(own.file, f"these rights are left out, as their auctions were {when}: {names}.")
    return replace(own, rows=own.rows[~typed_later]), [source.held_by(month) for source in sources]
