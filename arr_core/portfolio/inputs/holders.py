"""Typed rights beside published awards: the same holder, and the same right given twice."""

from dataclasses import replace

import pandas as pd

from arr_core.app.files.cells import squash
from arr_core.app.files.tables import Reader, Table
from arr_core.app.published.nodes import Nodes
from arr_core.app.published.results import UNNAMED, Published
from arr_core.engine.arrays import some
from arr_core.engine.money import to_cents

_PATH = ["source", "sink", "hours", "start", "end", "price_cents"]


def under_latest_names(
    reader: Reader, published: Published, month: str, own: Table
) -> tuple[Published, Table]:
    """ISO-NE's Customer ID is the holder, under its latest name in the auctions held by `month`.
    A typed holder may be given by that ID or by an earlier name."""
    if published.awards.empty:
        return published, own
    counted = published.awards["held_in"] <= month
    before = published.awards[counted]
    named, warnings = Published(before, published.prices).by_customer()
    reader.warnings += warnings
    holders = named.awards["holder"]
    latest: dict[str, str] = {}
    for column in ("holder", "customer_id"):
        names = holders.groupby(before[column]).unique()
        latest |= {given: found[0] for given, found in names.items() if given and len(found) == 1}
    typed = [latest.get(holder, holder) for holder in own.rows["holder"]]
    awards = published.awards.assign(holder=published.awards["holder"].mask(counted, holders))
    rows = own.rows.assign(holder=pd.Series(typed, own.rows.index, object))
    return Published(awards, published.prices), replace(own, rows=rows)


def warn_of_doubles(reader: Reader, own: Table, awards: pd.DataFrame, nodes: Nodes) -> None:
    """A typed right looks like an award of the same path, class, term and price, if the holder is
    the same. Where the awards do not name the typed holder at all, the MW must be the same."""
    if own.rows.empty or awards.empty:
        return
    names = {text: nodes.candidates(text)[0] for text in {*own.rows["source"], *own.rows["sink"]}}
    typed = own.rows.assign(
        source=own.rows["source"].map(names),
        sink=own.rows["sink"].map(names),
        price_cents=to_cents(own.rows["price"]),
    )
    awarded = awards.assign(price_cents=to_cents(awards["price"]))
    pairs = typed.merge(awarded, on=_PATH, suffixes=("", "_awarded"))
    holder, theirs = pairs["holder"].map(squash), pairs["holder_awarded"].map(squash)
    known = {squash(name) for name in awards["holder"].unique() if name != UNNAMED}
    same_holder = (holder == theirs) & (pairs["mw"] * pairs["mw_awarded"] > 0)
    same_mw = (pairs["mw"] - pairs["mw_awarded"]).abs() < 0.001
    doubles = pairs[same_holder | (same_mw & ~holder.isin(known))].drop_duplicates("right")
    if len(doubles):
        listed = some((f"{r.right} and {r.right_awarded}" for r in doubles.itertuples()), 20)
        reader.warn(
            own.file,
            f"these look like the same right, typed and also awarded: {listed}. Both are counted. "
            "If they are one, take the typed one out.",
        )
