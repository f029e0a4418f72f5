"""What steps return: the tables' columns, and their types whether or not there are rows."""

from collections.abc import Iterable
from functools import cache
from types import SimpleNamespace

import pandas as pd

from arr_core.engine.arrays import stack
from arr_core.engine.run_warnings import warning_table

_CONSTRAINT = "constraint element contingency direction"
ARR = "auction kind right holder source sink area"
COLUMNS = {
    "skipped_contingencies": "used_for contingency reason",
    "kept_closed": "used_for contingency branch",
    "unbuilt_upgrades": "used_for upgrade",
    "auctions": "auction kind hours start end basis capacity_share bids bid_mw bought_mw sold_mw "
    "revenue_usd",
    "awards": "auction bid bidder side source sink bid_mw bid_price awarded_mw price amount_usd",
    "prices": "auction location kind price unique",
    "constraints": f"auction {_CONSTRAINT} limit_mw held_mw flow_mw shadow_price rent_usd month",
    "raised_limits": f"auction {_CONSTRAINT} limit_mw flow_mw month",
    "excepted": "auction transaction kind holder buyer source sink area mw status arr_mw",
    "arr_sources": "auction source kind area capacity_mw excepted_mw net_mw",
    "arr_sinks": "auction sink area load_mw through_or_out_mw excepted_mw net_mw",
    "cuts": f"auction stage order kind {_CONSTRAINT} flow_mw limit_mw adding_mw fraction factor "
    "arr_count change_mw change_usd",
    "stage_totals": "auction stage entering_mw no_value_mw cut_mw restored_mw kept_mw",
    "arr_overloads": f"auction stage {_CONSTRAINT} flow_mw limit_mw",
    "contracts": "right lse holder resource source sink percent capacity_mw status entitled_mw "
    "peak_mw capped_mw",
    "arrs": f"{ARR} stage1_mw stage2_mw final_mw price nema_lse",
    "nema_nodes": "node load_mw contract_mw ratio auction",
    "upgrade_awards": "auction priority upgrade holder status revenue_without_usd revenue_with_usd "
    "rise_usd support_share award_usd",
    "awards_without": "auction upgrade bid bid_mw awarded_mw price amount_usd",
    "prices_without": "auction upgrade location price",
    "constraints_without": f"auction upgrade {_CONSTRAINT} limit_mw held_mw flow_mw shadow_price "
    "rent_usd month",
    "settlement": "auction holder kind amount_usd",
    "distribution": "auction holder kind area value_usd amount_usd",
    "load_shares": "auction area holder kind peak_mw excepted_mw contract_mw adjusted_mw "
    "area_adjusted_mw share",
    "monthly_revenue": "auction hours term_revenue_usd days term_days month_revenue_usd "
    "upgrade_awards_usd arr_revenue_usd arr_value_usd adjustment_factor month_share pooled_usd",
}
# Each auction as it clears without an `upgrade` and all those after it in priority, by the table
# of the real auctions that each resembles.
WITHOUT_UPGRADES = {
    "awards_without": "awards",
    "prices_without": "prices",
    "constraints_without": "constraints",
}
_FIGURES = ("mw", "_usd", "price", "share", "fraction", "factor", "percent", "ratio")
_COUNTS = {"bids", "stage", "order", "arr_count", "priority", "days", "term_days"}
_FLAGS = {"unique", "nema_lse"}


class Result(SimpleNamespace):
    """A step's tables, as `market.py` lists them, and what else later steps need of it."""

    def __init__(self, warnings: Iterable[str] = (), **parts: object) -> None:
        super().__init__(warnings=warning_table(warnings), **parts)


def result_table(name: str, *parts: pd.DataFrame) -> pd.DataFrame:
    """The parts one below another, with that table's columns. An absent figure is blank."""
    return _typed(name, stack(parts)) if any(map(len, parts)) else _no_rows(name).copy()


@cache
def _no_rows(name: str) -> pd.DataFrame:
    return _typed(name, stack([]))


def _typed(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    table = rows.reindex(columns=COLUMNS[name].split())
    for column, found in table.dtypes.items():
        if (due := _type_of(column, table)) and due != found:
            table[column] = table[column].astype(due)
    return table


def _type_of(name: str, table: pd.DataFrame) -> str | None:
    if name in _COUNTS:
        return "float64" if table[name].hasnans else "int64"
    if name in _FLAGS:
        return "bool"
    if name.endswith(_FIGURES):
        return "float64"
    return None if len(table) else "object"
