"""The keys of the study that stands for one ARR statement, and its checked inputs."""

from dataclasses import dataclass

import pandas as pd

from arr_core.app.files.key_types import File, Name
from arr_core.app.files.settings import Settings

# The columns that identify a line of a statement.
LINE_KEY = ["auction", "hours", "location_id"]
# Each column of the customer's dollars, and the kind of amount that a run calls it.
KINDS = {
    "load_share_usd": "load_share",
    "excepted_usd": "excepted",
    "contract_usd": "nema_contract",
    "service_usd": "through_or_out",
    "demand_usd": "asset_related_demand",
}


class StatementSettings(Settings):
    """`arr review` writes these keys. All but `statement` are about the run that it is beside."""

    statement: File
    # The holder's lines of that run.
    settled: File | None = None
    # The holder's name and the run's title, for the report.
    settled_by: str = ""
    # Whether the run had no network.
    estimated: bool | None = None
    # The run's names for the statement's markets and locations.
    match: dict[Name, Name] | None = None


@dataclass(frozen=True, eq=False)
class Statement:
    """An ARR Award Summary for one `month`. Both tables have each line's `row` in the file."""

    file: str
    customer: str
    month: str
    titles: tuple[str, ...]
    lines: pd.DataFrame
    subaccounts: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Inputs:
    """A statement, and the holder's `settled` lines of a run if it is set beside one."""

    statement: Statement
    settled: pd.DataFrame | None
    settings: StatementSettings
