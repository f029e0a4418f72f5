"""Each round as it was posed, rebuilt from a run's inputs and result tables alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from arr_core.arrays import Bools, Floats
from arr_core.periods import Term
from arr_core.run.results import Run
from arr_core.tcc.inputs import Inputs, Model
from arr_core.tcc.ledger import RELEASED_KINDS
from arr_core.tcc.power_flows import stranded
from arr_core.tcc.settings import Auction
from arr_core.tcc.terms import in_force, term_name
from arr_core.verify.auctions import StoredPeriod
from arr_core.verify.resolve import Resolver

_TCC = ["source", "sink", "hours", "start", "end"]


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
        self._resolvers: dict[Model, Resolver] = {}
        self._valid: dict[tuple[Model, str, str], Bools] = {}

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self._run.table(name)
        return self._tables[name]

    def rows(self, name: str, sequence: int) -> pd.DataFrame:
        """A table's rows for one round."""
        if name not in self._groups:
            self._groups[name] = self.table(name).groupby("sequence").indices
        return self.table(name).iloc[self._groups[name].get(sequence, [])]

    def resolver(self, model: Model) -> Resolver:
        if model not in self._resolvers:
            self._resolvers[model] = Resolver(model.network)
        return self._resolvers[model]

    @cached_property
    def _ledger(self) -> tuple[Any, Floats, Floats]:
        ledger = self.table("ledger")
        paths = self.inputs.network.locations(self.inputs.month).paths(ledger)
        return paths, ledger["mw"].to_numpy(float), ledger["sequence"].to_numpy(float)

    def held_mw(
        self, model: Model, before: int, month: str, hours: str, only: Bools | bool = True
    ) -> Floats:
        """Net MW into each bus from the ledger's entries before a sequence number."""
        if (key := (model, month, hours)) not in self._valid:
            ledger = self.table("ledger")
            self._valid[key] = in_force(ledger, month, hours) & ~stranded(model, ledger)
        paths, mw, sequence = self._ledger
        return model.locations.weights @ (
            paths @ (mw * (self._valid[key] & only & (sequence < before)))
        )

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

    def bids(self, row: Any, term: Term) -> pd.DataFrame:
        """The input bids that name a round."""
        bids = self.inputs.bids[row.auction]
        own = (bids["round"] == row.round) & (bids["hours"] == row.hours)
        initial = self.inputs.auctions[row.auction].type == "initial"
        return bids[own & (bids["end"] == term.end)] if initial else bids[own]

    def held_rounds(self) -> list[Any]:
        rounds = self.table("rounds")
        return list(rounds[rounds["status"] == "held"].itertuples())

    def posed(self, row: Any) -> Posed:
        auction, sequence = self.inputs.auctions[row.auction], row.sequence
        term, share, unsold, later = self.shares(row)
        factor, kept = (unsold / share, 0.0) if share else (1.0, later)
        orders = self._orders(row, term, factor)
        prices, constraints = self.rows("prices", sequence), self.rows("constraints", sequence)
        models, periods, covers = [], [], []
        unsold = self.table("ledger")["kind"].isin(RELEASED_KINDS).to_numpy() & (not share)
        for flow in self.rows("power_flows", sequence).itertuples():
            model = self.inputs.model(Term(flow.period_start, flow.period_end), flow.start)
            when = flow.start, flow.modelled_hours
            covered = in_force(orders, *when)
            held_mw, idle_mw = (
                self.held_mw(model, sequence, *when, only)
                - kept * self.held_mw(model, self.opened[row.auction], *when, only)
                for only in (True, unsold)
            )
            cut_off = covered & stranded(model, orders)
            orders.loc[cut_off, ["mw", "offered_mw"]] = 0.0
            own = (rows[rows["period"] == flow.period] for rows in (prices, constraints))
            about = self.resolver(model), model.locations, held_mw
            periods.append(StoredPeriod(*about, auction.capacity_share * (1 - kept), *own, idle_mw))
            models.append(model)
            covers.append(covered)
        spans = np.array(covers, dtype=bool).reshape(len(periods), len(orders))
        return Posed(row, auction, term, factor, kept, orders, models, periods, spans)

    def _orders(self, row: Any, term: Term, factor: float) -> pd.DataFrame:
        bids, sales = self.bids(row, term), self.rows("sales", row.sequence)
        awards = self.rows("awards", row.sequence).set_index("bid").reindex(bids["bid"])
        audit = self.rows("audit", row.sequence)
        accepted = audit["bid"][(audit["side"] == "buy") & (audit["status"] == "accepted")]
        entered_mw = sales["entered_mw"].to_numpy(float)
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
        numbers = {
            "mw": (bids["mw"] * factor * bids["bid"].isin(accepted), entered_mw),
            "price": (bids["price"], reserves),
            "offered_mw": (
                bids["mw"] * np.nan,
                sales["offered_mw"].where(stated.isna() & ~taken_over),
            ),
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
