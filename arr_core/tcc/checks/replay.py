"""Each round as it was posed, rebuilt from a run's inputs and result tables alone."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import Bools, Floats
from arr_core.network.locations import Locations
from arr_core.periods import Term, overlapping
from arr_core.rows import Column, Rows
from arr_core.run.results import Run
from arr_core.tcc.inputs.model import Inputs, Model
from arr_core.tcc.inputs.settings import Auction
from arr_core.tcc.inputs.terms import by_period, in_force, stretches, term_name
from arr_core.verify.auctions import StoredPeriod
from arr_core.verify.resolve import Resolver

_TCC = ["source", "sink", "hours", "start", "end"]


@dataclass(frozen=True, eq=False)
class Grid:
    """The network at one time, by the checks' own route. Zones have the loads of `load_month`."""

    resolver: Resolver
    load_month: str

    @property
    def locations(self) -> Locations:
        return self.resolver.locations(self.load_month)

    def carries(self, rights: pd.DataFrame | Rows, month: str, hours: str) -> Bools:
        valid = in_force(rights, month, hours)
        return valid & ~self.resolver.between_islands(rights, self.load_month)

    def injection_mw(self, rights: Rows, month: str, hours: str) -> Floats:
        return self.locations.injection(rights[self.carries(rights, month, hours)])


@dataclass(frozen=True)
class Posed:
    """A round that was held. `orders` has its bids, then its lines of `sales`.

    In `orders`, `mw` and `price` are what the program saw, scaled; an offer that takes the price
    has none. `true_mw` is the award or sale and `cleared_price` its stored price.
    `covers` is Power Flows × orders.
    """

    row: Any
    auction: Auction
    term: Term
    scaling_factor: float
    kept_share: float
    orders: pd.DataFrame
    models: list[Model]
    periods: list[StoredPeriod]
    covers: Bools

    @property
    def name(self) -> str:
        return round_name(self.row)


def round_name(row: Any) -> str:
    return f"{row.auction}, {row.term}, round {row.round}" + f" {row.hours}" * (row.hours != "all")


class Replay:
    def __init__(self, run: Run) -> None:
        self.inputs: Inputs = run.inputs
        self._run = run
        self._tables: dict[str, pd.DataFrame] = {}
        self._groups: dict[str, dict[int, np.ndarray]] = {}
        self._grids: dict[object, Grid] = {}
        self._valid: dict[tuple[Grid, str, str], Bools] = {}
        self.standing = cache(self.inputs.standing)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self._run.table(name)
        return self._tables[name]

    def rows(self, name: str, sequence: int) -> pd.DataFrame:
        """A table's rows for one round."""
        if name not in self._groups:
            self._groups[name] = self.table(name).groupby("sequence").indices
        return self.table(name).iloc[self._groups[name].get(sequence, [])]

    def grid(self, period: Term, month: str, opening: bool = False) -> Grid:
        """A period's network in one month. The `opening` tests see no shorter outage."""
        network = self.inputs.network
        opening &= network.part_term_outages == "counted"
        if (key := (period, month, opening)) not in self._grids:
            network = replace(network, part_term_outages="left_out") if opening else network
            grid = Grid(Resolver(network, period, month), period.start)
            state = grid.resolver.state, network.load_mw(period.start).tobytes()
            self._grids[key] = self._grids.setdefault(state, grid)
        return self._grids[key]

    def times(
        self, term: Term, *rights: pd.DataFrame | Rows, opening: bool = False
    ) -> list[tuple[Term, Grid]]:
        """Each stretch of each Capability Period in which no right, limit or outage changes."""
        network = self.inputs.network
        dated = (network.ratings, network.interface_limits, network.planned_outages, *rights)
        return [
            (stretch, self.grid(period, stretch.start, opening))
            for period in by_period(term)
            for stretch in stretches(period, *dated)
        ]

    @cached_property
    def _entries(self) -> Rows:
        return Rows.of(self.table("ledger"))

    def held(self, before: int, term: Term) -> Rows:
        """The ledger's entries before a sequence number that reach into a term."""
        return overlapping(self._entries[self._entries["sequence"] < before], term)

    @cached_property
    def _ledger(self) -> tuple[Any, Floats, Floats]:
        ledger = self.table("ledger")
        paths = self.inputs.network.locations(self.inputs.month).paths(ledger)
        return paths, ledger["mw"].to_numpy(float), ledger["sequence"].to_numpy(float)

    def held_mw(
        self, grid: Grid, before: int, month: str, hours: str, only: Bools | bool = True
    ) -> Floats:
        """Net MW into each bus from the ledger's entries before a sequence number."""
        if (key := (grid, month, hours)) not in self._valid:
            self._valid[key] = grid.carries(self._entries, month, hours)
        paths, mw, sequence = self._ledger
        counted = self._valid[key] & only & (sequence < before)
        return grid.locations.weights @ (paths @ (mw * counted))

    @cached_property
    def opened(self) -> dict[str, int]:
        """The sequence number of each auction's first round."""
        return self.table("rounds").groupby("auction")["sequence"].min().to_dict()

    def shares(self, row: Any) -> tuple[Term, float, float, float]:
        """A round's term, its share, the share unsold before it, and that of later sub-auctions."""
        parts = self.inputs.auctions[row.auction].parts
        at = [term_name(part.term) for part in parts].index(row.term)
        part, later = parts[at], sum(p.share * sum(p.round_shares) for p in parts[at + 1 :])
        if row.round.startswith("2"):
            return part.term, 0.0, later, later
        rest = part.round_shares[ord(row.round[1]) - ord("a") :]
        return part.term, part.share * rest[0], later + part.share * sum(rest), later

    def divisors(self, row: Any, kinds: Column) -> Floats:
        """For lines of these kinds, what remains of each ÷ what the round is deemed to sell."""
        _, share, unsold, later = self.shares(row)
        own = (kinds == "offer") & (self.inputs.settings.stage_1_offers == "own_sub_auction")
        return (unsold - later * own) / share if share else np.ones(len(kinds))

    def bids(self, row: Any, term: Term) -> pd.DataFrame:
        """The input bids that name a round."""
        bids = self.inputs.bids[row.auction]
        own = (bids["round"] == row.round) & (bids["hours"] == row.hours)
        initial = self.inputs.auctions[row.auction].type == "initial"
        return bids[own & (bids["end"] == term.end)] if initial else bids[own]

    def held_rounds(self) -> list[Any]:
        rounds = self.table("rounds")
        return list(rounds[rounds["status"] == "held"].itertuples())

    @cached_property
    def all_posed(self) -> list[Posed]:
        return [self.posed(row) for row in self.held_rounds()]

    def posed(self, row: Any) -> Posed:
        auction, sequence = self.inputs.auctions[row.auction], row.sequence
        term, share, unsold, later = self.shares(row)
        factor, kept = (unsold / share, 0.0) if share else (1.0, later)
        orders = self._orders(row, term, factor)
        prices, constraints = self.rows("prices", sequence), self.rows("constraints", sequence)
        models, periods, covers = [], [], []
        unsold = self.table("ledger")["kind"].isin(["etcnl", "residual"]).to_numpy() & (not share)
        for flow in self.rows("power_flows", sequence).itertuples():
            period = Term(flow.period_start, flow.period_end)
            grid, when = self.grid(period, flow.start), (flow.start, flow.modelled_hours)
            covered = in_force(orders, *when)
            held_mw, idle_mw = (
                self.held_mw(grid, sequence, *when, only)
                - kept * self.held_mw(grid, self.opened[row.auction], *when, only)
                for only in (True, unsold)
            )
            cut_off = covered & ~grid.carries(orders, *when)
            orders.loc[cut_off, ["mw", "offered_mw"]] = 0.0
            own = [rows[rows["period"] == flow.period] for rows in (prices, constraints)]
            about = grid.resolver, grid.locations, held_mw, auction.capacity_share * (1 - kept)
            periods.append(StoredPeriod(*about, own[0], own[1], idle_mw))
            models.append(self.inputs.model(period, flow.start))
            covers.append(covered)
        spans = np.array(covers, dtype=bool).reshape(len(periods), len(orders))
        return Posed(row, auction, term, factor, kept, orders, models, periods, spans)

    def _orders(self, row: Any, term: Term, factor: float) -> pd.DataFrame:
        bids, sales = self.bids(row, term), self.rows("sales", row.sequence)
        awards = self.rows("awards", row.sequence).set_index("bid").reindex(bids["bid"])
        audit = self.rows("audit", row.sequence)
        accepted = audit["bid"][(audit["side"] == "buy") & (audit["status"] == "accepted")]
        pace = factor / self.divisors(row, sales["kind"].to_numpy())
        columns = {
            "bid": (bids["bid"], sales["offer"]),
            "holder": (bids["bidder"], sales["holder"]),
            "kind": (["bid"] * len(bids), sales["kind"]),
            "side": (["buy"] * len(bids), ["sell"] * len(sales)),
            **{name: (bids[name], sales[name]) for name in _TCC},
        }
        settings, stated = self.inputs.settings, sales["reserve_price"].astype(float)
        own = sales["kind"] == "offer"
        reserves = stated.mask(stated.isna() & own & (settings.unbought_offers == "kept"), 0.0)
        # Sold at a price of 0, and at nothing lower.
        reserves = reserves.mask(stated.isna() & ~own & (settings.negative_etcnl == "kept"), -1e-4)
        # Release 0.1.0 cleared needed counterflow as an offer with a reserve below its price.
        taken_over = sales["basis"] == "taken_over"
        reserves = reserves.mask(taken_over, sales["price"].astype(float) - 1)
        entered_mw = sales["entered_mw"] * pace
        numbers = {
            "mw": (bids["mw"] * factor * bids["bid"].isin(accepted), entered_mw),
            "price": (bids["price"], reserves),
            "offered_mw": (bids["mw"] * np.nan, sales["offered_mw"].where(~taken_over) * pace),
            "true_mw": (awards["awarded_mw"], sales["sold_mw"]),
            "cleared_price": (awards["price"], sales["price"]),
            "amount_usd": (awards["amount_usd"], sales["amount_usd"]),
        }
        return pd.DataFrame(
            {
                name: np.concatenate([np.asarray(part, dtype=kind) for part in parts])
                for kind, group in ((object, columns), (float, numbers))
                for name, parts in group.items()
            }
        )
