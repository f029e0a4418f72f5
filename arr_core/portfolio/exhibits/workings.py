"""The hourly prices and the loads behind a figure, so that it can be worked by hand."""

import pandas as pd

from arr_core.app.report.columns import Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.steps import Results, holder_named, known_name
from arr_core.portfolio.exhibits.common import COLUMNS, PER_MWH
from arr_core.portfolio.rules.hours import hour_name, hours_of, in_class


def hourly(run: Results, right: str | None = None, month: str | None = None) -> Exhibit:
    """A right's hours in a valued month. By default, the one with the most congestion."""
    valued, inputs = run.table("valuation"), run.inputs
    if right is not None:
        valued = valued[valued["right"] == known_name(right, set(valued["right"]), "valued right")]
    if month is not None:
        valued = valued[valued["month"] == known_name(month, set(valued["month"]), "valued month")]
    title = "Congestion hour by hour"
    table = pd.DataFrame(columns=["hour", "source_price", "sink_price"])
    if len(valued) and len(inputs.congestion):
        row = valued.loc[valued["congestion_usd"].abs().idxmax()]
        held = run.table("rights").set_index("right").loc[row["right"]]
        starts = hours_of(row["month"])[in_class(row["month"], held["hours"], inputs.iso)]
        table = pd.DataFrame({"hour": [hour_name(start, inputs.iso) for start in starts]})
        for end in ("source", "sink"):
            table[f"{end}_price"] = inputs.congestion[held[end]].reindex(starts).to_numpy()
        # A month that is valued from averages may have a few of its hours too.
        table = table if table.notna().all(axis=None) else table.head(0)
        title += f": {row['right']} in {row['month']}"
    return COLUMNS.exhibit(
        title,
        "the day-ahead prices",
        table,
        table,
        section="Congestion",
        redefine={
            f"{end}_price": Column(f"At the {end}", PER_MWH, "$/MWh") for end in ("source", "sink")
        },
        empty="No month is valued from hourly prices.",
    )


def loads(run: Results, holder: str | None = None) -> Exhibit:
    """Each LSE's load, given or estimated, beside the congestion at its zone."""
    rows = run.inputs.lse_loads
    if holder is not None:
        rows = rows[rows["holder"] == holder_named(run, holder)]
    nodes = run.table("node_congestion").rename(columns={"node": "zone"})
    return COLUMNS.exhibit(
        "Loads and the congestion at their zones",
        "the loads and node_congestion",
        rows.merge(nodes, on=["month", "hours", "zone"]),
        "holder month zone hours hour_count load_mw congestion_price",
        redefine={"congestion_price": Column("Congestion", unit="$/MW for the month")},
        empty="No load is given for a month that has prices.",
        private=True,
        holder=holder,
    )
