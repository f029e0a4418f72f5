"""The arguments of the core's calls, checked by the reader that checks a study's files."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from arr_core.app.files.frames import as_csv, flat_frame
from arr_core.app.files.key_types import Section, Share
from arr_core.app.files.schema import SINK, SOURCE, Column, Schema, mw
from arr_core.app.files.tables import Reader, Table
from arr_core.app.files.validation import validate
from arr_core.app.files.yaml_file import Document
from arr_core.engine.arrays import Bools, name_a_few
from arr_core.engine.auction.prices import PriceRule
from arr_core.engine.cut_search import CutRule, FixedOverload
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.network.model import Network

RIGHTS = Schema("rights", "Rights between locations.", (SOURCE, SINK, mw("mw", "MW of the right")))
HELD = Schema(
    "holdings",
    "Rights held before an auction.",
    (Column("holder", "text", "Who holds it", ""), *RIGHTS.columns),
)
BIDS = Schema(
    "bids",
    "Bids to buy rights, and offers to sell those held.",
    (
        Column("auction", "text", "The auction, which is the same in every row", ""),
        Column("bid", "text", "Name of the bid", ""),
        Column("bidder", "text", "Who bids", ""),
        Column("side", "choice", "Buy or sell", "buy", choices=("buy", "sell")),
        SOURCE,
        SINK,
        mw("mw", "The most to buy or sell"),
        Column("price", "number", "$/MW for the whole term: the most to pay, or least to take"),
    ),
    ("bid", "auction"),
)
# A table's headings are its row 1, as in a file.
FIRST_ROW = 2


class Options(Section):
    """The keyword options of the core's calls, checked as a study's keys are."""

    capacity_share: Share = 1.0
    price_rule: PriceRule = "most_revenue"
    cut_rule: CutRule = "one_fraction"
    fixed_overload: FixedOverload = "cut_to_zero"


def options(**given: object) -> Options:
    return validate(Document("", given), Options)


class Frames:
    """The DataFrames of one call. Each is read as a CSV file that has its argument's name."""

    def __init__(self) -> None:
        self.reader = Reader(Path(), Document("", {}))
        self._labels: dict[str, pd.Index] = {}

    def hold(self, name: str, frame: pd.DataFrame) -> str | None:
        """Give the reader a frame and return the name of its file, or None if it has no rows."""
        try:
            flat = flat_frame(frame)
        except ValueError as error:
            raise InputError(Problem(name, str(error))) from None
        if len(flat) == 0:
            return None
        self._labels[name] = frame.index
        self.reader.files.held[name] = as_csv(flat)
        return name

    def table(self, name: str, frame: object, schema: Schema) -> Table:
        """Return a frame as a checked table. Its problems wait for `stop_on_problems`."""
        return self.reader.table(self.hold(name, frame), schema)

    def stop_on_problems(self) -> None:
        try:
            self.reader.stop_on_problems()
        except InputError as error:
            raise self.located(error) from None

    def located(self, error: InputError) -> InputError:
        """Return the error in the caller's terms: an argument's name, and a row's label."""
        problems = []
        for problem in error.problems:
            cause = problem.cause.replace(" or say so under `headings`", "")
            labels = self._labels.get(problem.file, ())
            position = (problem.row or 0) - FIRST_ROW
            if 0 <= position < len(labels):
                cause += f" (at index {labels[position]})"
            file = problem.file if problem.row else problem.file.removeprefix("network.")
            problems.append(replace(problem, file=file, cause=cause))
        return InputError(problems)

    @property
    def warnings(self) -> list[str]:
        texts = dict.fromkeys(str(warning) for warning in self.reader.warnings)
        return [text.replace(" or say so under `headings`", "") for text in texts]


def read_rights(frames: Frames, name: str, rights: object, locations: pd.Index) -> Table:
    """Return a frame of rights as a checked table.

    It may have any other columns, and a right may begin and end at one location, as an ARR can.
    """
    if isinstance(rights, pd.DataFrame) and set(RIGHTS.names) <= set(rights.columns):
        rights = rights[RIGHTS.names].rename_axis(index=[None] * rights.index.nlevels)
    table = frames.table(name, rights, RIGHTS)
    table.known("source", locations, "location")
    table.known("sink", locations, "location")
    return table


def not_connected(source: str, sink: str) -> str:
    return f"'{source}' and '{sink}' are not in one island"


def left_out(table: Table, network: Network, month: str, outcome: str) -> tuple[Bools, list[str]]:
    """Return which rows have paths that a study's outage cuts, and a warning of their MW.

    A path between islands of the network as given is refused, as it is in a study.
    """
    rows = table.rows
    apart = network.locations(month).between_islands(rows, network.grid())
    if not apart.any():
        return apart, []
    with_mw = rows["mw"].to_numpy() > 0
    never = network.between_given_islands(rows, month) & with_mw
    table.refuse(never, "sink", lambda row: not_connected(row.source, row.sink))
    cut = rows[apart & with_mw]
    if cut.empty:
        return apart, []
    paths = name_a_few((cut["source"] + " to " + cut["sink"]).unique())
    return apart, [
        f"{cut['mw'].sum():,.1f} MW {outcome}, since an outage cuts their paths: {paths}."
    ]
