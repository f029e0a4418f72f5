"""Each round as it went to the solver, rebuilt from a run's inputs and result tables alone."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from types import SimpleNamespace as Row
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from arr_core.app.verify.auctions import StoredPeriod
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Bools, Floats, Ints, stack
from arr_core.engine.network.locations import Locations
from arr_core.engine.periods import Term
from arr_core.engine.readings import Results
from arr_core.tcc.inputs.model import Inputs
from arr_core.tcc.inputs.schemas import BIDS, RELEASED_KINDS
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

    def carries(self, rights: pd.DataFrame, month: str, hours: str) -> Bools:
        """Return which rights are valid at that time and are not cut off."""
        valid = in_force(rights, month, hours)
        stranded = self.resolver.wiring.stranded
        if stranded.any():
            connected = stranded @ self.locations.weights < 0.5
            valid = valid & connected[self.locations.index(rights["sink"])]
        return valid & ~self.resolver.between_islands(rights, self.load_month)

    def injection_mw(self, rights: pd.DataFrame, month: str, hours: str) -> Floats:
        """Return the net MW that the rights put into each bus at that time."""
        mw = rights["mw"].to_numpy(float) * self.carries(rights, month, hours)
        sources, sinks = (
            self.locations.index(rights["source"]),
            self.locations.index(rights["sink"]),
        )
        return self.locations.net_mw(sources, mw, sinks, mw)

    def on_paths(self, by_bus: Floats, rights: pd.DataFrame) -> Floats:
        """Turn shift factors or prices by bus into those of each right's path."""
        return by_bus @ self.locations.weights @ self.locations.paths(rights)


def base_flows_mw(resolver: Resolver, injections_mw: Floats) -> Floats:
    """Return the forward flows with nothing out of service, as elements × sets of injections."""
    _, (forward_mw, _), _ = next(resolver.cases(injections_mw))
    return forward_mw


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
    orders: pd.DataFrame
    periods: list[StoredPeriod]
    # Which orders are valid in each Power Flow.
    covers: Bools
    kept: list[KeptInjections]


class Replay:
    """A run's inputs and result tables, and what the checks derive from them once."""

    def __init__(self, run: Results) -> None:
        self.inputs: Inputs = run.inputs
        self.table = cache(run.table)
        self.standing = cache(self.inputs.standing)
        self.grids: dict[object, Grid] = {}
        self._places_by_sequence: dict[str, dict[int, Ints]] = {}
        self._carried_entries: dict[tuple[Grid, str, str], Bools] = {}

    def rows(self, name: str, sequence: int) -> pd.DataFrame:
        """Return one round's or trade's rows of a result table, or of `orders`."""
        table = self.orders if name == "orders" else self.table(name)
        if name not in self._places_by_sequence:
            self._places_by_sequence[name] = table.groupby("sequence").indices
        return table.take(self._places_by_sequence[name].get(sequence, []))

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

    def times(
        self, term: Term, *rights: pd.DataFrame, opening: bool = False
    ) -> list[tuple[Term, Grid]]:
        """Return each stretch in which no right, limit or outage changes, with its grid."""
        network = self.inputs.network
        dated = (network.ratings, network.interface_limits, network.planned_outages, *rights)
        return [
            (stretch, self.grid(period, stretch.start, opening))
            for period in by_period(term)
            for stretch in stretches(period, *dated)
        ]

    @cached_property
    def released(self) -> Bools:
        """These entries of the ledger are for ETCNL and Residual TCCs."""
        return self.table("ledger")["kind"].isin(RELEASED_KINDS).to_numpy()

    @cached_property
    def _ledger_arrays(self) -> tuple[sparse.csc_array, Floats, Floats]:
        ledger = self.table("ledger")
        paths = self.inputs.network.locations(self.inputs.month).paths(ledger)
        return paths, ledger["mw"].to_numpy(float), ledger["sequence"].to_numpy(float)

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
        return self.table("rounds").groupby("auction")["sequence"].min().to_dict()

    @cached_property
    def rounds(self) -> pd.DataFrame:
        """These are the stored rounds, each with a `name` and the columns of its `_Plan`."""
        rounds = self.table("rounds")
        plans, names = [], []
        for auction, term, round_name, hours in rounds[
            ["auction", "term", "round", "hours"]
        ].values:
            plans.append(self._plan(auction, term, round_name))
            name = f"{auction}, {term}, round {round_name}"
            names.append(name if hours == ALL else f"{name} {hours}")
        planned = pd.DataFrame(plans, rounds.index, _Plan._fields).assign(name=names)
        return rounds.join(planned.astype({"in_stage_1": bool, "in_last_sub_auction": bool}))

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
        return {row.sequence: row for row in held.itertuples()}

    def in_rounds(self, orders: pd.DataFrame) -> pd.DataFrame:
        """Return input bids or offers with the `sequence` and `factor` of the round they name."""
        key = ["auction", "round", "hours"]
        rounds = self.rounds[[*key, "sequence", "factor", "type", "end"]]
        orders = orders.assign(round=orders["round"].mask(orders["round"] == "1", "1a"))
        rows = orders.merge(rounds.rename(columns={"end": "round_end"}), on=key)
        return rows[(rows["end"] == rows["round_end"]) | (rows["type"] != "initial")]

    @cached_property
    def bids(self) -> pd.DataFrame:
        """These are the input bids of every auction, each with its round."""
        bids = stack(self.inputs.bids.values(), [column.name for column in BIDS.columns])
        return self.in_rounds(bids)

    @cached_property
    def lines(self) -> pd.DataFrame:
        """These are the stored sales. A round is deemed to sell `offered_mw` ÷ `line_factor`."""
        rounds = self.rounds[["sequence", "factor", "offer_factor"]]
        rows = self.table("sales").merge(rounds, how="left", on="sequence")
        is_offer = rows["kind"] == "offer"
        return rows.assign(line_factor=rows["offer_factor"].where(is_offer, rows["factor"]))

    @cached_property
    def orders(self) -> pd.DataFrame:
        """These are all the bids, and then all the lines on sale.

        `mw` and `price` are what the solver saw, scaled. An offer that takes the price has none.
        `true_mw` is the award or sale, and `cleared_price` its price.
        """
        orders = stack([self._bids_as_orders(), self._lines_as_orders()], _ORDER)
        return orders.astype(dict.fromkeys(_ORDER_FIGURES, float))

    def _bids_as_orders(self) -> pd.DataFrame:
        key, audit = ["sequence", "bid"], self.table("audit")
        awards = self.table("awards")[[*key, "awarded_mw", "price", "amount_usd"]]
        awards = awards.rename(columns={"awarded_mw": "true_mw", "price": "cleared_price"})
        statuses = audit.loc[audit["side"] == "buy", [*key, "status"]]
        bids = self.bids.merge(awards, how="left", on=key).merge(statuses, how="left", on=key)
        return bids.assign(
            holder=bids["bidder"],
            kind="bid",
            side="buy",
            mw=bids["mw"] * bids["factor"] * (bids["status"] == "accepted"),
            offered_mw=np.nan,
            pace=1.0,
        )[_ORDER]

    def _lines_as_orders(self) -> pd.DataFrame:
        settings = self.inputs.settings
        lines = self.lines.rename(
            columns={"offer": "bid", "sold_mw": "true_mw", "price": "cleared_price"}
        )
        price = lines["reserve_price"]
        has_no_reserve, is_offer = price.isna(), lines["kind"] == "offer"
        if settings.unbought_offers == "kept":
            price = price.mask(has_no_reserve & is_offer, 0.0)
        if settings.negative_etcnl == "kept":
            # This sells at a price of 0, and at nothing lower.
            price = price.mask(has_no_reserve & ~is_offer, -1e-4)
        # Release 0.1.0 cleared needed counterflow as an offer with a reserve below its price.
        taken_over = lines["basis"] == "taken_over"
        pace = lines["factor"] / lines["line_factor"]
        return lines.assign(
            side="sell",
            pace=pace,
            mw=lines["entered_mw"] * pace,
            price=price.mask(taken_over, lines["cleared_price"] - 1),
            offered_mw=lines["offered_mw"].mask(taken_over) * pace,
        )[_ORDER]

    @cached_property
    def all_rounds(self) -> list[ReplayedRound]:
        """These are all the rounds that were held."""
        return [self.round(sequence) for sequence in self.held_rounds]

    def round(self, sequence: int) -> ReplayedRound:
        """Rebuild one round that was held."""
        row = self.held_rounds[sequence]
        orders = self.rows("orders", sequence).reset_index(drop=True)
        prices, constraints = self.rows("prices", sequence), self.rows("constraints", sequence)
        limit_share = self.inputs.auctions[row.auction].capacity_share * (1 - row.kept_share)
        periods, covers, all_kept = [], [], []
        cut_off = np.zeros(len(orders), dtype=bool)
        for flow in self.rows("power_flows", sequence).itertuples():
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

        if cut_off.any():
            orders.loc[cut_off, ["mw", "offered_mw"]] = 0.0
        covers_array = np.array(covers, dtype=bool).reshape(len(periods), len(orders))
        return ReplayedRound(row, orders.assign(cut_off=cut_off), periods, covers_array, all_kept)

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
        return set(zip(rows["holder"], rows["source"], rows["sink"], strict=True))

    def _offered_again_mw(self, row: Row, grid: Grid, month: str, hours: str) -> Floats | float:
        """Return the injections of the ETCNL and Residual TCCs behind a Stage 2 round's offers.

        Those are the MW that the offers name, or all that their holders' other TCCs do not cover.
        """
        ledger, lines = self.table("ledger"), self.rows("sales", row.sequence)
        offered_paths = zip(lines["holder"], lines["source"], lines["sink"], strict=True)
        if not row.in_last_sub_auction or self._released_paths.isdisjoint(offered_paths):
            return 0.0

        sellable = (ledger["sequence"] < row.sequence) & (ledger["holder"] == ledger["beneficiary"])
        sellable &= in_force(ledger, month, hours) & (ledger["kind"] != "grandfathered_right")
        lines = lines[in_force(lines, month, hours)]
        lines = lines.merge(self.inputs.offers[row.auction][["offer", "holding"]], on="offer")
        path = ["holder", "source", "sink"]
        released_holdings = ledger.loc[
            sellable & self.released, [*path, "holding"]
        ].drop_duplicates()

        offered_mw = lines.groupby(path)["offered_mw"].sum()
        named_mw = lines.merge(released_holdings).groupby(path)["offered_mw"].sum()
        other_tccs_mw = ledger[sellable & ~self.released].groupby(path)["mw"].sum()
        uncovered_mw = offered_mw - other_tccs_mw.reindex(offered_mw.index, fill_value=0.0)
        mw = np.maximum(uncovered_mw, named_mw.reindex(offered_mw.index, fill_value=0.0))
        rights = mw.reset_index(name="mw").assign(start=month, end=month, hours=ALL)
        return grid.injection_mw(rights, month, hours)
