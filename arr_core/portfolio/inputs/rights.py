"""Join typed rights and awards into one table, and apply the study's changes to it."""

from dataclasses import replace

import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.tables import Reader, Table
from arr_core.app.published.nodes import Nodes
from arr_core.app.published.results import UNNAMED
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.money import to_cents
from arr_core.portfolio.inputs.awards import DATED_RIGHTS, Awards, Holders
from arr_core.portfolio.inputs.node_names import node_names
from arr_core.portfolio.inputs.schemas import RIGHTS

_MOST_YEARS = 50
_MOST_COST_USD = 1e12


def all_awards(sources: list[Awards]) -> pd.DataFrame:
    """Return the rights of the award files and runs. A name that repeats gets a number."""
    awards = stack((source.rights for source in sources), DATED_RIGHTS)
    if awards["right"].is_unique:
        return awards
    earlier_uses = awards.groupby("right").cumcount()
    is_repeat = earlier_uses > 0
    awards.loc[is_repeat, "right"] += [f" ({uses + 1})" for uses in earlier_uses[is_repeat]]
    return awards


def all_rights(
    reader: Reader, typed: Table, awards: pd.DataFrame, nodes: Nodes, holders: Holders
) -> Table:
    """Return the typed rights and the awards as one table, after the study's changes.

    Awards of later auctions are still here, so that one scenario serves for every month.
    """
    typed.refuse(typed.rows["right"].isin(awards["right"]), "right", "an award has this name too")
    # Typed rights keep their row numbers for error messages, and the awards follow them.
    first_award_row = max(typed.rows.index, default=1) + 1
    awards = awards[RIGHTS.names].set_axis(awards.index + first_award_row)
    filled = [part for part in (typed.rows, awards) if len(part)]
    rows = pd.concat(filled or [typed.rows])
    sought = reader.editor.sought(RIGHTS, "holder") if reader.editor else set()
    rows["holder"] = holders.under_names_sought(rows["holder"], sought)
    table = reader.changed(replace(typed, rows=rows), RIGHTS)

    rows = table.rows.assign(holder=holders.under_latest_names(table.rows["holder"]))
    for end in ("source", "sink"):
        rows[end] = node_names(table, end, nodes)
        ids = {name: nodes.ids.get(name, "") for name in rows[end].unique()}
        rows[f"{end}_id"] = rows[end].map(ids).astype(object)
    _check_terms_and_costs(table)
    return replace(table, rows=rows.reset_index(drop=True))


def _check_terms_and_costs(rights: Table) -> None:
    rows = rights.rows
    for start, end in dict.fromkeys(zip(rows["start"].tolist(), rows["end"].tolist(), strict=True)):
        if not "1990" < start < "2200" or int(end[:4]) - int(start[:4]) > _MOST_YEARS:
            cause = f"a term must start in 1990 to 2199 and last at most {_MOST_YEARS} years"
            rights.refuse((rows["start"] == start) & (rows["end"] == end), "start", cause)
    cost_usd = rows["mw"] * rows["price"]
    rights.refuse(cost_usd.abs() > _MOST_COST_USD, "price", "the cost is too large")


def warn_of_doubles(reader: Reader, rights: Table, awards: pd.DataFrame) -> None:
    """Warn of typed rights that look like awards, and so may be counted twice.

    The two must have the same path, class and term, and agree in two of holder, MW and price. The
    holders may differ only if the typed right's holder has no awards at all.
    """
    if awards.empty:
        return
    is_award = rights.rows["right"].isin(awards["right"])
    if is_award.all():
        return
    awarded = rights.rows[is_award]
    path = ["source", "sink", "hours", "start", "end"]
    pairs = rights.rows[~is_award].merge(awarded, on=path, suffixes=("", "_awarded"))
    if pairs.empty:
        return
    holder = pairs["holder"].map(squash)
    holder_has_no_awards = ~holder.isin(
        {squash(name) for name in set(awarded["holder"]) - {UNNAMED}}
    )
    same_holder = holder == pairs["holder_awarded"].map(squash)
    same_side = pairs["mw"] * pairs["mw_awarded"] > 0
    same_mw = (pairs["mw"] - pairs["mw_awarded"]).abs() < 0.001
    same_price = to_cents(pairs["price"]) == to_cents(pairs["price_awarded"])
    # At another price, it may be from an auction whose file is not given.
    could_be_same_auction = (pairs["auction"] == "") | (
        pairs["auction"] == pairs["auction_awarded"]
    )
    doubles = pairs[
        (same_holder & same_price & same_side)
        | (same_holder & same_mw & could_be_same_auction)
        | (holder_has_no_awards & same_mw & same_price)
    ].drop_duplicates("right")
    if len(doubles):
        listed = name_a_few(doubles["right"] + " and " + doubles["right_awarded"], 20)
        reader.warn(
            rights.file,
            f"these look like the same right, typed and also awarded: {listed}. Both are counted. "
            "If they are one, take the typed one out.",
        )
