"""Each node's day-ahead congestion, added up by month and class of hours."""

from dataclasses import dataclass

import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.rules.hours import CLASSES, hours_of, in_class

_COLUMNS = ["month", "hours", "node", "hour_count", "congestion_price"]


@dataclass(frozen=True)
class Congestion:
    """`congestion_price` is $/MW for the month. It is empty if any of the hours has no price."""

    node_congestion: pd.DataFrame
    price_files: pd.DataFrame

    def per_mw(self, paths: pd.DataFrame) -> pd.DataFrame:
        """What a MW earned on each path, sink less source: a column for each month."""
        wide = self.node_congestion.pivot(
            index=["hours", "node"], columns="month", values="congestion_price"
        )
        sink, source = (
            wide.reindex(pd.MultiIndex.from_frame(paths[["hours", end]])).to_numpy(float)
            for end in ("sink", "source")
        )
        return pd.DataFrame(sink - source, paths.index, wide.columns)


def add_up_congestion(inputs: Inputs) -> Congestion:
    parts = []
    for month in inputs.priced_months:
        hourly = inputs.congestion.reindex(hours_of(month))
        for hours in CLASSES:
            chosen = hourly[in_class(month, hours, inputs.iso)]
            values = month, hours, hourly.columns, len(chosen), chosen.sum(skipna=False).round(8)
            parts.append(pd.DataFrame(dict(zip(_COLUMNS, values, strict=True))))
    table = stack(parts, _COLUMNS).astype({"hour_count": int, "congestion_price": float})
    return Congestion(table, inputs.price_files)
