"""The words that name a row's round, path and hours."""

import pandas as pd

from arr_core.tcc.inputs.terms import class_suffix


def round_labels(rows: pd.DataFrame) -> pd.Series:
    """`1a, Summer 2000, peak`: short enough for one column."""
    labels = [
        name + f", {term}" * (term != auction) + class_suffix(hours)
        for auction, term, name, hours in rows[["auction", "term", "round", "hours"]].values
    ]
    return pd.Series(labels, rows.index, dtype=object)


def in_round(rows: pd.DataFrame) -> pd.DataFrame:
    """With the columns `name`, for the auction and round, and `path`."""
    return rows.assign(name=rows["auction"] + ", " + rows["round"], path=paths(rows))


def suffixes(rows: pd.DataFrame) -> pd.Series:
    return rows["hours"].map(class_suffix).astype(object)


def paths(rows: pd.DataFrame) -> pd.Series:
    return rows["source"].astype(object) + " to " + rows["sink"].astype(object)
