"""Each round as it went to the solver, rebuilt from a run's inputs and result tables alone.

The checks hold their tables as `Rows`, since they ask many small questions of each.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from types import SimpleNamespace as Row
from typing import NamedTuple, get_type_hints

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.app.files.schema import Schema
from arr_core.app.verify.auctions import StoredPeriod
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Bools, Floats, sums_by
from arr_core.engine.network.locations import Locations
from arr_core.engine.periods import Term
from arr_core.engine.readings import Results
from arr_core.engine.rows import Rows, among
from arr_core.tcc.checks.common import given_rights, has_key_in, joined, stack_columns
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.schemas import BIDS, OFFERS, RELEASED_KINDS
from arr_core.tcc.inputs.settings import STAGE_1
from arr_core.tcc.inputs.terms import ALL, by_period, in_force, stretches, term_name

_ORDER_NAMES = [
    "sequence",
    "bid",
    "holder",
    "kind",
    "side",
    "source",
    "sink",
    "hours",
    "start",
    "end",
]
_ORDER_FIGURES = ["mw", "price", "offered_mw", "true_mw", "cleared_price", "amount_usd", "pace"]
_ORDER = [*_ORDER_NAMES, *_ORDER_FIGURES]
_HOLDERS_PATH = ["holder", "source", "sink"]


class _Plan(NamedTuple):
    """What the study file plans for one round."""

    start: str
    end: str
    in_stage_1: bool
    in_last_sub_auction: bool
    planned_share: float = 0.0
    # The scaling factor.
    factor: float = 1.0
    # What remains of an offer ÷ what the round sells of it.
    offer_factor: float = 1.0
    # The share that Stage 2 leaves to later sub-auctions.
    kept_share: float = 0.0


@dataclass(frozen=True, eq=False)
class Grid:
    """The network at one time, as the checks solve it. Zones have the loads of `load_month`."""

    resolver: Resolver
    load_month: str

    @property
    def locations(self) -> Locations:
        return self.resolver.locations(self.load_month)

    def carries(self, rights: Rows, month: str, hours: str) -> Bools:
        """Return which rights are valid at that time and are not cut off."""
        valid = in_force(rights, month, hours)
        stranded = self.resolver.wiring.stranded
        if stranded.any():
            connected = stranded @ self.locations.weights < 0.5
            valid = valid & connected[self.locations.index(rights["sink"])]
        return valid & ~self.resolver.between_islands(rights, self.load_month)

    def injection_mw(self, rights: Rows, month: str, hours: str) -> Floats:
        """Return the net MW that the rights put into each bus at that time."""
        mw = rights["mw"].astype(float) * self.carries(rights, month, hours)
        sources, sinks = (
            self.locations.index(rights["source"]),
            self.locations.index(rights["sink"]),
        )
        return self.locations.net_mw(sources, mw, sinks, mw)

    def on_paths(self, by_bus: Floats, rights: Rows) -> Floats:
        """Turn shift factors or prices by bus into those of each right's path."""
        return by_bus @ self.locations.weights @ self.locations.paths(rights)


def base_flows_mw(resolver: Resolver, injections_mw: Floats) -> Floats:
    """Return the forward flows with nothing out of service, as elements × sets of injections."""
    _, (forward_mw, _), _ = next(resolver.cases(injections_mw))
    return forward_mw


def rows_at(table: Rows, sequence: int) -> Rows:
    """Return the rows that have one sequence number."""
    return table[np.flatnonzero(table["sequence"] == sequence)]


class KeptInjections(NamedTuple):
    """The share of the auction's opening rights that Stage 2 leaves to later sub-auctions."""

    all_rights_mw: Floats
    without_releases_mw: Floats


@dataclass(frozen=True)
class ReplayedRound:
    """A round that was held. `periods`, `covers` and `kept` have an item for each Power Flow."""

    # Its row of `Replay.rounds`.
    row: Row
    # Its rows of `Replay.orders`, with `cut_off` for those that an outage strands.
    orders: Rows
    periods: list[StoredPeriod]
    # Which orders are valid in each Power Flow.
    covers: Bools
    kept: list[KeptInjections]


class Replay:
    """A run's inputs and result tables, and what the checks derive from them once."""

    def __init__(self, run: Results) -> None:
        self.inputs: Inputs = run.inputs
        # These two return a result table by name, as a DataFrame and as `Rows`.
        self.frame = run.table
        self.table = cache(lambda name: Rows.of(run.table(name)))
        self.standing = cache(self.inputs.standing)
        self.grids: dict[object, Grid] = {}
        self._carried_entries: dict[tuple[Grid, str, str], Bools] = {}

    def rows(self, name: str, sequence: int) -> Rows:
        """Return one round's or trade's rows of a result table."""
        return rows_at(self.table(name), sequence)

    def grid(self, period: Term, month: str, opening: bool = False) -> Grid:
        """Return a period's network in one month. The `opening` tests see no shorter outage."""
        network = self.inputs.network
        omit_short_outages = opening and network.part_term_outages == "counted"
        key = (period, month, omit_short_outages)
        if key not in self.grids:
            if omit_short_outages:
                network = replace(network, part_term_outages="left_out")
            grid = Grid(Resolver(network, period, month), period.start)
            # Times in the same state share one grid, and so what has been solved on it.
            state = (grid.resolver.state, network.load_mw(period.start).tobytes())
            self.grids[key] = self.grids.setdefault(state, grid)
        return self.grids[key]

    def times(self, term: Term, *rights: Rows, opening: bool = False) -> list[tuple[Term, Grid]]:
        """Return each stretch in which no right, limit or outage changes, with its grid."""
        return [
            (stretch, self.grid(period, stretch.start, opening))
            for period in by_period(term)
            for stretch in stretches(period, *self._network_changes, *rights)
        ]

    @cached_property
    def _network_changes(self) -> list[Rows]:
        network = self.inputs.network
        tables = (network.ratings, network.interface_limits, network.planned_outages)
        return [Rows.of(table) for table in tables]

    @cached_property
    def given_rights(self) -> Rows:
        """These are the input holdings, with a row for each Capability Period."""
        return given_rights(self.inputs)

    @cached_property
    def given_trades(self) -> Rows:
        return Rows.of(self.inputs.trades)

    @cached_property
    def given_bids(self) -> Rows:
        """These are the input bids of every auction."""
        return _all_auctions(self.inputs.bids, BIDS)

    @cached_property
    def given_offers(self) -> Rows:
        """These are the input offers of every auction."""
        return _all_auctions(self.inputs.offers, OFFERS)

    @cached_property
    def released(self) -> Bools:
        """These entries of the ledger are for ETCNL and Residual TCCs."""
        return among(self.table("ledger")["kind"], RELEASED_KINDS)

    @cached_property
    def _ledger_arrays(self) -> tuple[sparse.csc_array, Floats, Floats]:
        ledger = self.table("ledger")
        paths = self.inputs.network.locations(self.inputs.month).paths(ledger)
        return paths, ledger["mw"], ledger["sequence"]

    def held_mw(
        self, grid: Grid, before: int, month: str, hours: str, only: Bools | bool = True
    ) -> Floats:
        """Return the net MW into each bus from the ledger's entries before a sequence number."""
        time = (grid, month, hours)
        if time not in self._carried_entries:
            self._carried_entries[time] = grid.carries(self.table("ledger"), month, hours)
        paths, mw, sequence = self._ledger_arrays
        counted = self._carried_entries[time] & only & (sequence < before)
        return grid.locations.weights @ (paths @ (mw * counted))

    @cached_property
    def first_sequences(self) -> dict[str, int]:
        """Each auction's first round has this sequence number."""
        first: dict[str, int] = {}
        for sequence, auction in sorted(self.table("rounds").keys("sequence", "auction")):
            first.setdefault(auction, sequence)
        return first

    @cached_property
    def rounds(self) -> Rows:
        """These are the stored rounds, each with a `name` and the columns of its `_Plan`."""
        rounds = self.table("rounds")
        plans, names = [], []
        for auction, term, round_name, hours in rounds.keys("auction", "term", "round", "hours"):
            plans.append(self._plan(auction, term, round_name))
            name = f"{auction}, {term}, round {round_name}"
            names.append(name if hours == ALL else f"{name} {hours}")
        planned = {
            column: np.array([getattr(plan, column) for plan in plans], kind)
            for column, kind in get_type_hints(_Plan).items()
        }
        return rounds.assign(name=names, **planned)

    def _plan(self, auction: str, term: str, round_name: str) -> _Plan:
        parts = self.inputs.auctions[auction].parts
        position = [term_name(part.term) for part in parts].index(term)
        part = parts[position]
        later_share = sum(later.share * sum(later.round_shares) for later in parts[position + 1 :])
        is_last = not later_share
        if round_name.startswith("2"):
            return _Plan(part.start, part.end, False, is_last, kept_share=float(later_share))

        remaining_shares = part.round_shares[STAGE_1.index(round_name) :]
        share = part.share * remaining_shares[0]
        unsold_share = part.share * sum(remaining_shares)
        carried_share = later_share if self.inputs.settings.stage_1_offers == "carried" else 0.0
        return _Plan(
            part.start,
            part.end,
            in_stage_1=True,
            in_last_sub_auction=is_last,
            planned_share=share,
            factor=(unsold_share + later_share) / share,
            offer_factor=(unsold_share + carried_share) / share,
        )

    @cached_property
    def held_rounds(self) -> dict[int, Row]:
        """These are the rows of `rounds` that were held, by sequence number."""
        held = self.rounds[self.rounds["status"] == "held"]
        return {row.sequence: row for row in held.records()}

    def in_rounds(self, orders: Rows) -> Rows:
        """Return input bids or offers with the `sequence` and `factor` of the round they name."""
        rounds = self.rounds.rename(end="round_end")
        orders = orders.assign(round=np.where(orders["round"] == "1", "1a", orders["round"]))
        key = ["auction", "round", "hours"]
        rows = joined(orders, rounds, key, ["sequence", "factor", "type", "round_end"])
        return rows[(rows["end"] == rows["round_end"]) | (rows["type"] != "initial")]

    @cached_property
    def bids(self) -> Rows:
        """These are the input bids of every auction, each with its round."""
        return self.in_rounds(self.given_bids)

    @cached_property
    def lines(self) -> Rows:
        """These are the stored sales. A round is deemed to sell `offered_mw` ÷ `line_factor`."""
        factors = ["factor", "offer_factor"]
        rows = joined(self.table("sales"), self.rounds, ["sequence"], factors, keep_unmatched=True)
        is_offer = rows["kind"] == "offer"
        return rows.assign(line_factor=np.where(is_offer, rows["offer_factor"], rows["factor"]))

    @cached_property
    def orders(self) -> Rows:
        """These are all the bids, and then all the lines on sale.

        `mw` and `price` are what the solver saw, scaled. An offer that takes the price has none.
        `true_mw` is the award or sale, and `cleared_price` its price.
        """
        orders = Rows.stack([self._bids_as_orders(), self._lines_as_orders()], _ORDER)
        return orders.assign(**{name: orders[name].astype(float) for name in _ORDER_FIGURES})

    def _bids_as_orders(self) -> Rows:
        key, audit = ["sequence", "bid"], self.table("audit")
        awards = self.table("awards").rename(awarded_mw="true_mw", price="cleared_price")
        outcome = ["true_mw", "cleared_price", "amount_usd"]
        bids = joined(self.bids, awards, key, outcome, keep_unmatched=True)
        bids = joined(bids, audit[audit["side"] == "buy"], key, ["status"], keep_unmatched=True)
        return bids.assign(
            holder=bids["bidder"],
            kind="bid",
            side="buy",
            mw=bids["mw"] * bids["factor"] * (bids["status"] == "accepted"),
            offered_mw=np.nan,
            pace=1.0,
        )

    def _lines_as_orders(self) -> Rows:
        settings = self.inputs.settings
        lines = self.lines.rename(offer="bid", sold_mw="true_mw", price="cleared_price")
        price = lines["reserve_price"]
        has_no_reserve, is_offer = pd.isna(price), lines["kind"] == "offer"
        if settings.unbought_offers == "kept":
            price = np.where(has_no_reserve & is_offer, 0.0, price)
        if settings.negative_etcnl == "kept":
            # This sells at a price of 0, and at nothing lower.
            price = np.where(has_no_reserve & ~is_offer, -1e-4, price)
        # Release 0.1.0 cleared needed counterflow as an offer with a reserve below its price.
        taken_over = lines["basis"] == "taken_over"
        pace = lines["factor"] / lines["line_factor"]
        return lines.assign(
            side="sell",
            pace=pace,
            mw=lines["entered_mw"] * pace,
            price=np.where(taken_over, lines["cleared_price"] - 1, price),
            offered_mw=np.where(taken_over, np.nan, lines["offered_mw"] * pace),
        )

    @cached_property
    def all_rounds(self) -> list[ReplayedRound]:
        """These are all the rounds that were held."""
        return [self.round(sequence) for sequence in self.held_rounds]

    def round(self, sequence: int) -> ReplayedRound:
        """Rebuild one round that was held."""
        row = self.held_rounds[sequence]
        orders = rows_at(self.orders, sequence)
        prices, constraints = self.rows("prices", sequence), self.rows("constraints", sequence)
        limit_share = self.inputs.auctions[row.auction].capacity_share * (1 - row.kept_share)
        periods, covers, all_kept = [], [], []
        cut_off = np.zeros(len(orders), dtype=bool)
        for flow in self.rows("power_flows", sequence).records():
            grid = self.grid(Term(flow.period_start, flow.period_end), flow.start)
            month, hours = flow.start, flow.modelled_hours
            held_mw, idle_mw, kept = self._rights_held(row, grid, month, hours)
            period = StoredPeriod(
                resolver=grid.resolver,
                locations=grid.locations,
                held_mw=held_mw,
                share=limit_share,
                prices=prices[prices["period"] == flow.period],
                constraints=constraints[constraints["period"] == flow.period],
                idle_mw=idle_mw,
            )
            valid = in_force(orders, month, hours)
            cut_off |= valid & ~grid.carries(orders, month, hours)
            periods.append(period)
            covers.append(valid)
            all_kept.append(kept)

        orders = orders.assign(
            cut_off=cut_off,
            mw=np.where(cut_off, 0.0, orders["mw"]),
            offered_mw=np.where(cut_off, 0.0, orders["offered_mw"]),
        )
        covers_array = np.array(covers, dtype=bool).reshape(len(periods), len(orders))
        return ReplayedRound(row, orders, periods, covers_array, all_kept)

    def _rights_held(
        self, row: Row, grid: Grid, month: str, hours: str
    ) -> tuple[Floats, Floats, KeptInjections]:
        """Return the injections held, those of them that lie idle, and those kept for later.

        The first two are net of what is kept. In Stage 2, ETCNL and Residual TCCs lie idle unless
        their owner offers them.
        """
        held_mw = self.held_mw(grid, row.sequence, month, hours)
        kept_mw = kept_releases_mw = idle_mw = np.zeros(len(held_mw))
        if row.kept_share:
            first = self.first_sequences[row.auction]
            kept_mw = row.kept_share * self.held_mw(grid, first, month, hours)
            kept_releases_mw = row.kept_share * self.held_mw(
                grid, first, month, hours, self.released
            )
        if not row.in_stage_1:
            releases_mw = self.held_mw(grid, row.sequence, month, hours, self.released)
            idle_mw = (
                releases_mw - kept_releases_mw - self._offered_again_mw(row, grid, month, hours)
            )
        return held_mw - kept_mw, idle_mw, KeptInjections(kept_mw, kept_mw - kept_releases_mw)

    @cached_property
    def _released_paths(self) -> set[tuple[str, ...]]:
        rows = self.table("ledger")[self.released]
        return set(rows.keys(*_HOLDERS_PATH))

    def _offered_again_mw(self, row: Row, grid: Grid, month: str, hours: str) -> Floats | float:
        """Return the injections of the ETCNL and Residual TCCs behind a Stage 2 round's offers.

        Those are the MW that the offers name, or all that their holders' other TCCs do not cover.
        """
        ledger, lines = self.table("ledger"), self.rows("sales", row.sequence)
        offered_paths = lines.keys(*_HOLDERS_PATH)
        if not row.in_last_sub_auction or self._released_paths.isdisjoint(offered_paths):
            return 0.0

        sellable = (ledger["sequence"] < row.sequence) & (ledger["holder"] == ledger["beneficiary"])
        sellable &= in_force(ledger, month, hours) & (ledger["kind"] != "grandfathered_right")
        lines = lines[in_force(lines, month, hours)]
        lines = joined(lines, self.given_offers, ["auction", "offer"], ["holding"])
        is_named = has_key_in(lines, ledger[sellable & self.released], [*_HOLDERS_PATH, "holding"])
        other_tccs = ledger[sellable & ~self.released].totals("mw", *_HOLDERS_PATH)
        other_tccs_mw = other_tccs.lookup("mw", *_HOLDERS_PATH)

        paths, path_of_line = lines.groups(*_HOLDERS_PATH)
        offered_mw = sums_by(path_of_line, lines["offered_mw"])
        named_mw = sums_by(path_of_line, lines["offered_mw"] * is_named)
        covered_mw = [other_tccs_mw.get(path, 0.0) for path in paths.keys(*_HOLDERS_PATH)]
        mw = np.maximum(offered_mw - covered_mw, named_mw)
        rights = paths.assign(mw=mw, start=month, end=month, hours=ALL)
        return grid.injection_mw(rights, month, hours)


def _all_auctions(tables: dict[str, pd.DataFrame], schema: Schema) -> Rows:
    """Return the auctions' bids, or their offers, as one table."""
    columns = [column.name for column in schema.columns if not column.same_as]
    return stack_columns([Rows.of(table) for table in tables.values() if len(table)], columns)
