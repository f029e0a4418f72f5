"""Each round as it was posed, rebuilt from a run's inputs and result tables alone."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from types import SimpleNamespace as Row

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
from arr_core.tcc.inputs.terms import by_period, in_force, stretches, term_name

# `start` and `end` are the round's term, and `last` says that no sub-auction follows. `factor` is
# the scaling factor, and `offer_factor` what remains of an offer ÷ what the round sells of it.
# `kept` is the share that Stage 2 leaves to later sub-auctions.
_PLAN = ["start", "end", "first_stage", "last", "due_share", "factor", "offer_factor", "kept"]
_ORDER = ["sequence", "bid", "holder", "kind", "side", "source", "sink", "hours", "start", "end",
          "mw", "price", "offered_mw", "true_mw", "cleared_price", "amount_usd",
          "pace"]  # fmt: skip


@dataclass(frozen=True, eq=False)
class Grid:
    """The network at one time, by the checks' own route. Zones have the loads of `load_month`."""

    resolver: Resolver
    load_month: str

    @property
    def locations(self) -> Locations:
        return self.resolver.locations(self.load_month)

    def carries(self, rights: pd.DataFrame, month: str, hours: str) -> Bools:
        valid = in_force(rights, month, hours)
        stranded = self.resolver.wiring.stranded
        if stranded.any():
            connected = stranded @ self.locations.weights < 0.5
            valid = valid & connected[self.locations.index(rights["sink"])]
        return valid & ~self.resolver.between_islands(rights, self.load_month)

    def injection_mw(self, rights: pd.DataFrame, month: str, hours: str) -> Floats:
        mw = rights["mw"].to_numpy(float) * self.carries(rights, month, hours)
        sources, sinks = (self.locations.index(rights[end]) for end in ("source", "sink"))
        return self.locations.net_mw(sources, mw, sinks, mw)

    def on_paths(self, factors: Floats, rights: pd.DataFrame) -> Floats:
        """Shift factors by bus, as those of each right's path."""
        return factors @ self.locations.weights @ self.locations.paths(rights)


@dataclass(frozen=True)
class Posed:
    """A round that was held: its row of `Replay.rounds`, and its `Replay.orders`.

    `covers` is Power Flows × orders, and the orders' `cut_off` says which an outage strands. For
    each Power Flow, `kept_mw` has two injections that Stage 2 leaves to later sub-auctions: its
    share of all the opening rights, and of those that are not ETCNL or Residual TCCs.
    """

    row: Row
    orders: pd.DataFrame
    periods: list[StoredPeriod]
    covers: Bools
    kept_mw: list[tuple[Floats, Floats]]


class Replay:
    def __init__(self, run: Results) -> None:
        self.inputs: Inputs = run.inputs
        self.table, self.standing = cache(run.table), cache(self.inputs.standing)
        self.grids: dict[object, Grid] = {}
        self._groups: dict[str, dict[int, Ints]] = {}
        self._carried: dict[tuple[Grid, str, str], Bools] = {}

    def rows(self, name: str, sequence: int) -> pd.DataFrame:
        """A table's rows for one round."""
        table = self.orders if name == "orders" else self.table(name)
        if name not in self._groups:
            self._groups[name] = table.groupby("sequence").indices
        return table.take(self._groups[name].get(sequence, []))

    def grid(self, period: Term, month: str, opening: bool = False) -> Grid:
        """A period's network in one month. The `opening` tests see no shorter outage."""
        network = self.inputs.network
        opening &= network.part_term_outages == "counted"
        if (key := (period, month, opening)) not in self.grids:
            network = replace(network, part_term_outages="left_out") if opening else network
            grid = Grid(Resolver(network, period, month), period.start)
            state = grid.resolver.state, network.load_mw(period.start).tobytes()
            self.grids[key] = self.grids.setdefault(state, grid)
        return self.grids[key]

    def times(
        self, term: Term, *rights: pd.DataFrame, opening: bool = False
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
    def _ledger(self) -> tuple[sparse.csc_array, Floats, Floats]:
        ledger = self.table("ledger")
        paths = self.inputs.network.locations(self.inputs.month).paths(ledger)
        return paths, ledger["mw"].to_numpy(float), ledger["sequence"].to_numpy(float)

    @cached_property
    def released(self) -> Bools:
        """The ledger's entries for ETCNL and Residual TCCs."""
        return self.table("ledger")["kind"].isin(RELEASED_KINDS).to_numpy()

    def held_mw(
        self, grid: Grid, before: int, month: str, hours: str, only: Bools | bool = True
    ) -> Floats:
        """Net MW into each bus from the ledger's entries before a sequence number."""
        if (key := (grid, month, hours)) not in self._carried:
            self._carried[key] = grid.carries(self.table("ledger"), month, hours)
        paths, mw, sequence = self._ledger
        counted = self._carried[key] & only & (sequence < before)
        return grid.locations.weights @ (paths @ (mw * counted))

    @cached_property
    def opened(self) -> dict[str, int]:
        """The sequence number of each auction's first round."""
        return self.table("rounds").groupby("auction")["sequence"].min().to_dict()

    @cached_property
    def rounds(self) -> pd.DataFrame:
        """The stored rounds, each with a `name` and with what the study plans for it."""
        rounds = self.table("rounds")
        keys = rounds[["auction", "term", "round", "hours"]].values
        plan = pd.DataFrame([self._plan(*key[:3]) for key in keys], rounds.index, _PLAN)
        plan["name"] = [f"{a}, {t}, round {r}" + f" {h}" * (h != "all") for a, t, r, h in keys]
        return rounds.join(plan.astype({"first_stage": bool, "last": bool}))

    def _plan(self, auction: str, term: str, name: str) -> tuple[object, ...]:
        parts = self.inputs.auctions[auction].parts
        at = [term_name(part.term) for part in parts].index(term)
        part, later = parts[at], sum(p.share * sum(p.round_shares) for p in parts[at + 1 :])
        if name.startswith("2"):
            return part.start, part.end, False, not later, 0.0, 1.0, 1.0, float(later)
        rest = part.round_shares[ord(name[1]) - ord("a") :]
        share, own = part.share * rest[0], part.share * sum(rest)
        carried = later * (self.inputs.settings.stage_1_offers == "carried")
        factors = (own + later) / share, (own + carried) / share
        return part.start, part.end, True, not later, share, *factors, 0.0

    def in_rounds(self, orders: pd.DataFrame) -> pd.DataFrame:
        """Input bids or offers, each with the `sequence` and `factor` of the round it names."""
        key = ["auction", "round", "hours"]
        rounds = self.rounds[[*key, "sequence", "factor", "type", "end"]]
        orders = orders.assign(round=orders["round"].mask(orders["round"] == "1", "1a"))
        rows = orders.merge(rounds.rename(columns={"end": "round_end"}), on=key)
        return rows[(rows["end"] == rows["round_end"]) | (rows["type"] != "initial")]

    @cached_property
    def bids(self) -> pd.DataFrame:
        bids = stack(self.inputs.bids.values(), [column.name for column in BIDS.columns])
        return self.in_rounds(bids)

    @cached_property
    def lines(self) -> pd.DataFrame:
        """The stored sales. A round is deemed to sell a line's `offered_mw` ÷ its `divisor`."""
        rounds = self.rounds[["sequence", "factor", "offer_factor"]]
        rows = self.table("sales").merge(rounds, "left", on="sequence")
        offer = rows["kind"] == "offer"
        return rows.assign(divisor=rows["offer_factor"].where(offer, rows["factor"]))

    @cached_property
    def orders(self) -> pd.DataFrame:
        """All bids, then all lines on sale. `mw` and `price` are what the program saw, scaled; an
        offer that takes the price has none. `true_mw` is the award or sale."""
        key, audit = ["sequence", "bid"], self.table("audit")
        names = {"awarded_mw": "true_mw", "sold_mw": "true_mw", "price": "cleared_price"}
        awards = self.table("awards")[[*key, "awarded_mw", "price", "amount_usd"]]
        bids = self.bids.merge(awards.rename(columns=names), "left", on=key)
        bids = bids.merge(audit.loc[audit["side"] == "buy", [*key, "status"]], "left", on=key)
        bids = bids.assign(holder=bids["bidder"], kind="bid", side="buy")
        bids = bids.assign(offered_mw=np.nan, pace=1.0)
        bids["mw"] = bids["mw"] * bids["factor"] * (bids["status"] == "accepted")

        settings = self.inputs.settings
        lines = self.lines.rename(columns=names | {"offer": "bid"})
        free, offer = lines["reserve_price"].isna(), lines["kind"] == "offer"
        kept = free & offer & (settings.unbought_offers == "kept")
        price = lines["reserve_price"].mask(kept, 0.0)
        # Sold at a price of 0, and at nothing lower.
        price = price.mask(free & ~offer & (settings.negative_etcnl == "kept"), -1e-4)
        # Release 0.1.0 cleared needed counterflow as an offer with a reserve below its price.
        taken_over, pace = lines["basis"] == "taken_over", lines["factor"] / lines["divisor"]
        lines = lines.assign(
            side="sell",
            pace=pace,
            mw=lines["entered_mw"] * pace,
            price=price.mask(taken_over, lines["cleared_price"] - 1),
            offered_mw=lines["offered_mw"].mask(taken_over) * pace,
        )
        figures = ["mw", "price", "offered_mw", "true_mw", "cleared_price", "amount_usd", "pace"]
        return stack([bids[_ORDER], lines[_ORDER]], _ORDER).astype(dict.fromkeys(figures, float))

    @cached_property
    def held_rounds(self) -> dict[int, Row]:
        held = self.rounds[self.rounds["status"] == "held"]
        return {row.sequence: row for row in held.itertuples()}

    @cached_property
    def all_posed(self) -> list[Posed]:
        return list(map(self.posed, self.held_rounds))

    def posed(self, sequence: int) -> Posed:
        row, orders = self.held_rounds[sequence], self.rows("orders", sequence)
        orders = orders.reset_index(drop=True)
        prices, constraints = self.rows("prices", sequence), self.rows("constraints", sequence)
        share = self.inputs.auctions[row.auction].capacity_share * (1 - row.kept)
        periods, covers, kept = [], [], []
        stranded = np.zeros(len(orders), dtype=bool)
        for flow in self.rows("power_flows", sequence).itertuples():
            grid = self.grid(Term(flow.period_start, flow.period_end), flow.start)
            when = flow.start, flow.modelled_hours
            held_mw = self.held_mw(grid, sequence, *when)
            kept_mw = kept_released_mw = idle_mw = np.zeros(len(held_mw))
            if row.kept:
                opened = self.opened[row.auction]
                kept_mw = row.kept * self.held_mw(grid, opened, *when)
                kept_released_mw = row.kept * self.held_mw(grid, opened, *when, self.released)
            if not row.first_stage:
                idle_mw = self.held_mw(grid, sequence, *when, self.released) - kept_released_mw
                idle_mw -= self._offered_again_mw(row, grid, *when)
            held_mw = held_mw - kept_mw
            kept.append((kept_mw, kept_mw - kept_released_mw))
            covers.append(in_force(orders, *when))
            stranded |= covers[-1] & ~grid.carries(orders, *when)
            own_prices, binding = (t[t["period"] == flow.period] for t in (prices, constraints))
            about = grid.resolver, grid.locations, held_mw, share
            periods.append(StoredPeriod(*about, own_prices, binding, idle_mw))
        spans = np.array(covers, dtype=bool).reshape(len(periods), len(orders))
        if stranded.any():
            orders.loc[stranded, ["mw", "offered_mw"]] = 0.0
        return Posed(row, orders.assign(cut_off=stranded), periods, spans, kept)

    @cached_property
    def _released_paths(self) -> set[tuple[str, ...]]:
        rows = self.table("ledger")[self.released]
        return set(zip(rows["holder"], rows["source"], rows["sink"], strict=True))

    def _offered_again_mw(self, row: Row, grid: Grid, month: str, hours: str) -> Floats | float:
        """The injection of the ETCNL and Residual TCCs behind a Stage 2 round's offers: those that
        the offers name, or all that their holders' other TCCs do not cover."""
        ledger, lines = self.table("ledger"), self.rows("sales", row.sequence)
        key = ["holder", "source", "sink"]
        offered_paths = zip(*(lines[name] for name in key), strict=True)
        if not row.last or self._released_paths.isdisjoint(offered_paths):
            return 0.0
        own = (ledger["sequence"] < row.sequence) & (ledger["holder"] == ledger["beneficiary"])
        own &= in_force(ledger, month, hours) & (ledger["kind"] != "grandfathered_right")
        lines = lines[in_force(lines, month, hours)]
        lines = lines.merge(self.inputs.offers[row.auction][["offer", "holding"]], on="offer")
        names = ledger.loc[own & self.released, [*key, "holding"]].drop_duplicates()
        offered_mw = lines.groupby(key)["offered_mw"].sum()
        named_mw = lines.merge(names).groupby(key)["offered_mw"].sum()
        others_mw = ledger[own & ~self.released].groupby(key)["mw"].sum()
        beyond_mw = offered_mw - others_mw.reindex(offered_mw.index, fill_value=0.0)
        mw = np.maximum(beyond_mw, named_mw.reindex(offered_mw.index, fill_value=0.0))
        rights = mw.reset_index(name="mw").assign(start=month, end=month, hours="all")
        return grid.injection_mw(rights, month, hours)
