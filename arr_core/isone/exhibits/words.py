"""The tariff's names for the kinds of payment, and its abbreviations."""

import pandas as pd

KINDS = {
    "load_share": "Load share",
    "excepted": "Excepted Transactions",
    "nema_contract": "NEMA Contracts",
    "through_or_out": "Through or out",
    "upgrade_award": "Upgrade awards",
    "undistributed": "Undistributed",
}
ABBREVIATIONS = {
    "ARR": "Auction Revenue Right",
    "DC": "direct current, the linear model of power flow",
    "FTR": "Financial Transmission Right",
    "ISO-NE": "ISO New England",
    "LSE": "Load-Serving Entity",
    "MW": "megawatt",
    "MWh": "megawatt-hour",
    "NEMA": "Northeast Massachusetts",
    "NEPOOL": "New England Power Pool",
    "NERC": "North American Electric Reliability Corporation",
    "SMD": "Standard Market Design",
}


def kind_names(kinds: pd.Series) -> pd.Series:
    return kinds.map(KINDS).astype(object)
