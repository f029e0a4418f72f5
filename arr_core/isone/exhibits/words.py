"""The tariff's names for the kinds of payment."""

import pandas as pd

KINDS = {
    "load_share": "Load share",
    "excepted": "Excepted Transactions",
    "nema_contract": "NEMA Contracts",
    "through_or_out": "Through or out",
    "upgrade_award": "Upgrade awards",
    "undistributed": "Undistributed",
}


def kind_names(kinds: pd.Series) -> pd.Series:
    return kinds.map(KINDS).astype(object)
