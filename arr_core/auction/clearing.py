"""Clear one auction: bids and offers in; awards, prices, constraints and revenue out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arr_core.arrays import Bools, Floats, some
from arr_core.auction.prices import PriceRule, Prices, set_prices
from arr_core.auction.program import Period, Program, solve
from arr_core.auction.ties import share_ties
from arr_core.errors import ComputationError
from arr_core.money import round_usd, total_usd
from arr_core.rows import Rows


@dataclass(frozen=True)
class Clearing:
    """An auction's result. Prices are $/MW, sink less source, from location prices in whole cents.

    awards: the bids as given, with `bid_mw`, `bid_price`, `awarded_mw`, `price`, and `amount_usd`
        paid to the auction (negative when a seller is paid).
    prices: period, location, kind, price, unique.
    constraints: period, the constraint's names, limit_mw, held_mw, flow_mw, shadow_price and
        rent_usd, for each constraint with a shadow price.
    raised_limits: the worst case of each limit that rose to the flow of the rights held.
    overloads: limits exceeded after awards were rounded; otherwise empty.
    """

    awards: Rows
    prices: Rows
    constraints: Rows
    raised_limits: Rows
    overloads: Rows
    revenue_usd: float

    def warnings(self, auction: str) -> list[str]:
        """What a report must say about this result."""
        loose = pd.unique(self.prices["location"][~self.prices["unique"]])
        found = [
            (self.raised_limits["constraint"], "rights already held exceed the capacity offered, "
             "so these limits rose to their flow"),
            (loose, "other prices would support the same awards, so the price rule chose them at"),
            (self.overloads["constraint"], "the rounded awards exceed these limits"),
        ]  # fmt: skip
        return [f"{auction}: {text}: {some(names, 3)}." for names, text in found if len(names)]


def clear(
    bids: Rows,
    periods: Sequence[Period],
    covers: Bools | None = None,
    price_rule: PriceRule = "most_revenue",
    award_step_mw: float | None = None,
) -> Clearing:
    """Maximise the value of bids less the reservation value of what is sold.

    `bids` has `side` (buy or sell), `source`, `sink`, `mw` and `price`; other columns pass
    through. `covers` (periods × bids) says which periods each bid spans, by default all. A bid
    gets the same MW in each, and its price is the sum of theirs. A path between islands wins
    nothing, so callers refuse such bids by name first. `award_step_mw` rounds awards down.
    """
    program, awards_mw, prices = _solve(bids, periods, covers, price_rule, award_step_mw)
    flows_mw = program.flows_mw(awards_mw)
    overloads = Rows.stack(
        p.limits.overloads(flows, p.share, held_mw=p.held_flows_mw).assign(period=p.name)
        for p, flows in zip(periods, flows_mw, strict=True)
    )
    if len(overloads) and not award_step_mw:
        raise ComputationError(f"the solver's awards overload {some(overloads['constraint'])}")

    location_prices, path_prices, amounts_usd = _bills(program, awards_mw, prices)
    return Clearing(
        awards=bids.rename(mw="bid_mw", price="bid_price").assign(
            awarded_mw=awards_mw, price=path_prices, amount_usd=amounts_usd
        ),
        prices=Rows.stack(
            Rows({"location": p.locations.names, "kind": p.locations.kinds}).assign(period=p.name)
            for p in periods
        ).assign(price=location_prices, unique=np.linalg.norm(prices.freedom, axis=1) < 1e-6),
        constraints=_priced_constraints(periods, prices, flows_mw),
        raised_limits=Rows.stack(
            p.limits.overloads(p.held_flows_mw, p.share).assign(period=p.name) for p in periods
        ),
        overloads=overloads,
        revenue_usd=total_usd(amounts_usd),
    )


def revenue_usd(
    bids: Rows, period: Period, price_rule: PriceRule, award_step_mw: float | None
) -> float:
    """What `clear` would raise, without its tables."""
    return total_usd(_bills(*_solve(bids, [period], None, price_rule, award_step_mw))[2])


def _solve(
    bids: Rows,
    periods: Sequence[Period],
    covers: Bools | None,
    price_rule: PriceRule,
    award_step_mw: float | None,
) -> tuple[Program, Floats, Prices]:
    spans = np.ones((len(periods), len(bids)), dtype=bool) if covers is None else covers
    stranded = np.zeros(len(bids), dtype=bool)
    for period, covered in zip(periods, spans, strict=True):
        stranded |= covered & period.locations.between_islands(bids, period.limits.grid)
    program = Program(bids.assign(mw=np.where(stranded, 0.0, bids["mw"])), periods, spans)
    vertex = solve(program)
    awards_mw = np.round(share_ties(program, vertex), 8) + 0.0
    prices = set_prices(program, vertex, price_rule)
    if award_step_mw:
        awards_mw = np.round(np.floor(awards_mw / award_step_mw + 1e-6) * award_step_mw, 8)
    return program, awards_mw, prices


def _bills(program: Program, awards_mw: Floats, prices: Prices) -> tuple[Floats, Floats, Floats]:
    """Location prices in whole cents; then each bid's price and amount from those."""
    location_prices = round_usd(prices.location_prices)
    path_prices = round_usd((program.charges @ location_prices) * program.sign)
    return location_prices, path_prices, round_usd(program.sign * awards_mw * path_prices)


def _priced_constraints(periods: Sequence[Period], prices: Prices, flows_mw: list[Floats]) -> Rows:
    by_period = np.split(prices.shadow_prices, np.cumsum([len(c) for c in prices.constraints])[:-1])
    tables = []
    for period, binding, shadow, flows in zip(
        periods, prices.constraints, by_period, flows_mw, strict=True
    ):
        priced = shadow > 1e-6
        held_mw, flow_mw = (
            period.limits.flow_mw(binding[priced], mw) for mw in (period.held_flows_mw, flows)
        )
        tables.append(
            period.limits.describe(binding[priced]).assign(
                period=period.name,
                limit_mw=np.maximum(period.limits.limit_mw(binding[priced], period.share), held_mw),
                held_mw=held_mw,
                flow_mw=flow_mw,
                shadow_price=shadow[priced],
                rent_usd=round_usd(shadow[priced] * (flow_mw - held_mw)),
            )
        )
    return Rows.stack(tables)
