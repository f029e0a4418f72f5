"""What the TCC exhibits share: the choice of auctions to show, labels for rows, and sums.

Most exhibits take `types` (one type of auction or several) and `auction` (a name), and show every
auction by default. Some also take `month`, which picks the auctions whose terms start in it.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from arr_core.app.run.results import Run
from arr_core.engine.errors import did_you_mean
from arr_core.engine.periods import Term, month_name
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.schemas import RELEASED_KINDS
from arr_core.tcc.inputs.settings import TYPES, Auction
from arr_core.tcc.inputs.terms import class_suffix, term_name

Types = str | Iterable[str] | None
# An axis has room to label this many locations.
_MOST_LOCATIONS_DRAWN = 12


def chosen_auctions(
    run: Run, types: Types = None, auction: str | None = None, month: str | None = None
) -> list[Auction]:
    """Return the auctions that an exhibit's options pick, in the order in which they are held."""
    inputs: Inputs = run.inputs
    wanted_types = _type_list(types) or list(TYPES)
    if auction is not None and auction not in inputs.auctions:
        raise ValueError(f"no auction is named '{auction}'{did_you_mean(auction, inputs.auctions)}")
    return [
        each
        for each in inputs.settings.auctions
        if each.type in wanted_types
        and auction in (None, each.name)
        and month in (None, each.term.start)
    ]


def _type_list(types: Types) -> list[str]:
    listed = [types] if isinstance(types, str) else list(types or [])
    for name in listed:
        if name not in TYPES:
            raise ValueError(f"'{name}' is not one of {', '.join(TYPES)}")
    return listed


def title_for(
    title: str, types: Types = None, auction: str | None = None, month: str | None = None
) -> str:
    """Return a title that says which auctions the options pick, so that no two are alike."""
    if auction is not None:
        return f"{title}: {auction}"
    type_names = [TYPES[name].name for name in _type_list(types)]
    which = f"{in_words(type_names)} Auctions" if type_names else "auctions"
    if type_names == ["Transitional"]:
        which = "Transitional Auction"
    if month is not None:
        return f"{title}: {which} starting {month_name(month)}"
    return f"{title}: {which}" if type_names else title


def in_words(names: Sequence[str]) -> str:
    """Return one or more names as a phrase, such as "A, B and C"."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"


def rows_of(
    run: Run, table: str, types: Types = None, auction: str | None = None, month: str | None = None
) -> pd.DataFrame:
    """Return a result table's rows for the auctions that an exhibit's options pick."""
    rows = run.table(table)
    names = [each.name for each in chosen_auctions(run, types, auction, month)]
    if len(names) == len(run.inputs.auctions):
        return rows
    return rows[rows["auction"].isin(names)]


def featured_auction(run: Run, types: Types = None, auction: str | None = None) -> Auction | None:
    """Return the last chosen auction that sells the month reported, or else the last of all."""
    auctions = chosen_auctions(run, types, auction)
    if not auctions:
        return None
    selling_the_month = [each for each in auctions if run.inputs.month in each.term]
    return selling_the_month[-1] if selling_the_month else auctions[-1]


def featured_rounds(
    run: Run,
    types: Types = None,
    auction: str | None = None,
    term: str | None = None,
    round: str | None = None,
    hours: str | None = None,
) -> pd.DataFrame:
    """Return the featured auction's rounds that were held and have this term, round and hours."""
    featured = featured_auction(run, types, auction)
    rounds = run.table("rounds")
    if featured is None:
        return rounds[:0]
    matches = (rounds["auction"] == featured.name) & (rounds["status"] == "held")
    for column, value in {"term": term, "round": round, "hours": hours}.items():
        if value is not None:
            matches &= rounds[column] == value
    return rounds[matches]


def owners(run: Run) -> list[str]:
    """Return the Transmission Owners: those that share revenue, or hold ETCNL or Residual TCCs."""
    holdings = run.inputs.holdings
    return [*run.inputs.owners, *holdings["holder"][holdings["kind"].isin(RELEASED_KINDS)]]


def _values(rows: pd.DataFrame, *columns: str) -> Iterable[tuple[str, ...]]:
    """Return each row's text in some columns."""
    return zip(*(rows[name].tolist() for name in columns), strict=True)


def round_labels(rows: pd.DataFrame) -> list[str]:
    """Return a name for each row's round within its auction, such as "1a, Summer 2000, peak"."""
    labels = []
    for auction, term, name, hours in _values(rows, "auction", "term", "round", "hours"):
        # An auction that is named after its term need not repeat it.
        label = name if term == auction else f"{name}, {term}"
        labels.append(label + class_suffix(hours))
    return labels


def auction_and_round(rows: pd.DataFrame) -> list[str]:
    """Return a name for each row's auction and round, such as "Initial 2000, 1a"."""
    return [f"{auction}, {name}" for auction, name in _values(rows, "auction", "round")]


def path_names(rows: pd.DataFrame) -> list[str]:
    """Return a name for each row's path, such as "G to J"."""
    return [f"{source} to {sink}" for source, sink in _values(rows, "source", "sink")]


def time_names(rows: pd.DataFrame) -> list[str]:
    """Return a name for each row's months and hours, such as "Summer 2000, peak"."""
    times = _values(rows, "start", "end", "hours")
    return [term_name(Term(start, end)) + class_suffix(hours) for start, end, hours in times]


def with_hours(rows: pd.DataFrame, column: str) -> list[str]:
    """Return each row's text in a column, followed by its class of hours if it has only one."""
    return [name + class_suffix(hours) for name, hours in _values(rows, column, "hours")]


def sums(rows: pd.DataFrame, by: list[str], columns: list[str]) -> pd.DataFrame:
    """Return the sums of some columns by group, in order of first appearance, in whole cents."""
    retyped = {name: rows[name].astype(float) for name in columns if rows[name].dtype != float}
    numbers = rows.assign(**retyped) if retyped else rows
    table = numbers.groupby(by, sort=False, as_index=False)[columns].sum()
    for name in columns:
        if name.endswith("_usd"):
            table[name] = table[name].round(2)
    return table


def largest_for_chart(drawn: pd.DataFrame, most: int) -> tuple[pd.DataFrame, str]:
    """Return the rows with the longest bars, in their own order, and a note if any is left out."""
    if len(drawn) <= most + 2:
        return drawn, ""
    rank = drawn.abs().sum(axis=1).rank(method="first", ascending=False)
    return drawn[rank <= most], f"The chart shows the largest {most} of {len(drawn):,}."


def locations_for_chart(inputs: Inputs, by_location: pd.DataFrame) -> pd.DataFrame:
    """Return the rows to draw: the Load Zones if there are any, and no more than fit an axis."""
    zones = by_location[by_location.index.isin(inputs.zones)]
    drawn, _ = largest_for_chart(zones if len(zones) else by_location, _MOST_LOCATIONS_DRAWN)
    return drawn


def sentences(*parts: str) -> str:
    """Join the sentences of a note, leaving out those that are empty."""
    return " ".join(part for part in parts if part)
