"""Typed rights and awards as one table, after the study's changes."""

from dataclasses import replace

import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.tables import Reader, Table
from arr_core.app.published.nodes import Nodes
from arr_core.app.published.results import UNNAMED
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.money import to_cents
from arr_core.portfolio.inputs.awards import DATED_RIGHTS, Awards
from arr_core.portfolio.inputs.holders import Holders
from arr_core.portfolio.inputs.node_names import named
from arr_core.portfolio.inputs.schemas import RIGHTS

_MOST_YEARS = 50
_MOST_COST_USD = 1e12


def all_awards(sources: list[Awards]) -> pd.DataFrame:
    """The rights of the award files and runs, each under a name of its own."""
    awards = stack((source.rights for source in sources), DATED_RIGHTS)
    repeat = awards.groupby("right").cumcount()
    awards.loc[repeat > 0, "right"] += [f" ({number + 1})" for number in repeat[repeat > 0]]
    return awards


def all_rights(
    reader: Reader, own: Table, awards: pd.DataFrame, nodes: Nodes, holders: Holders
) -> Table:
    """Those of later auctions are still here, so that one scenario serves for every month.

    The table's rights keep their row numbers, and the awards follow them.
    """
    own.refuse(own.rows["right"].isin(awards["right"]), "right", "an award has this name too")
    awards = awards[RIGHTS.names].set_axis(awards.index + max(own.rows.index, default=1) + 1)
    rows = pd.concat([part for part in (own.rows, awards) if len(part)] or [own.rows])
    sought = reader.editor.sought(RIGHTS, "holder") if reader.editor else set()
    rows["holder"] = holders.as_sought(rows["holder"], sought)
    table = reader.changed(replace(own, rows=rows), RIGHTS)

    rows = table.rows.assign(holder=holders.named(table.rows["holder"]))
    for end in ("source", "sink"):
        rows[end] = named(table, end, nodes)
        ids = {name: nodes.ids.get(name, "") for name in rows[end].unique()}
        rows[f"{end}_id"] = rows[end].map(ids).astype(object)
    for start, end in set(zip(rows["start"], rows["end"], strict=True)):
        if not "1990" < start < "2200" or int(end[:4]) - int(start[:4]) > _MOST_YEARS:
            cause = f"a term must start in 1990 to 2199 and last at most {_MOST_YEARS} years"
            table.refuse((rows["start"] == start) & (rows["end"] == end), "start", cause)
    table.refuse(
        (rows["mw"] * rows["price"]).abs() > _MOST_COST_USD, "price", "the cost is too large"
    )
    return replace(table, rows=rows.reset_index(drop=True))


def warn_of_doubles(reader: Reader, rights: Table, awards: pd.DataFrame) -> None:
    """A typed right looks like an award of the same path, class and term if two of these agree:
    the holder, the MW and the price. The holder may differ only if no award is the typed one's."""
    if awards.empty:
        return
    is_award = rights.rows["right"].isin(awards["right"])
    awarded = rights.rows[is_award]
    path = ["source", "sink", "hours", "start", "end"]
    pairs = rights.rows[~is_award].merge(awarded, on=path, suffixes=("", "_awarded"))
    if pairs.empty:
        return
    holder = pairs["holder"].map(squash)
    no_awards = ~holder.isin({squash(name) for name in set(awarded["holder"]) - {UNNAMED}})
    same_holder = holder == pairs["holder_awarded"].map(squash)
    same_side = pairs["mw"] * pairs["mw_awarded"] > 0
    same_mw = (pairs["mw"] - pairs["mw_awarded"]).abs() < 0.001
    same_price = to_cents(pairs["price"]) == to_cents(pairs["price_awarded"])
    # At another price, it may be from an auction whose file is not given.
    could_be_from_it = (pairs["auction"] == "") | (pairs["auction"] == pairs["auction_awarded"])
    doubles = pairs[
        (same_holder & same_price & same_side)
        | (same_holder & same_mw & could_be_from_it)
        | (no_awards & same_mw & same_price)
    ].drop_duplicates("right")
    if len(doubles):
        listed = name_a_few((f"{r.right} and {r.right_awarded}" for r in doubles.itertuples()), 20)
        reader.warn(
            rights.file,
            f"these look like the same right, typed and also awarded: {listed}. Both are counted. "
            "If they are one, take the typed one out.",
        )
