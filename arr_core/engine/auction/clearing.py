"""Clear one auction: bids and offers in; awards, prices, constraints and revenue out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from arr_core.engine.arrays import Bools, Floats, name_a_few
from arr_core.engine.auction.bills import bills_usd, rounded_prices
from arr_core.engine.auction.optimum import optimum
from arr_core.engine.auction.prices import PriceRule, Prices
from arr_core.engine.auction.program import Period, Program
from arr_core.engine.errors import ComputationError
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.rows import Rows


@dataclass(frozen=True)
class Clearing:
    """An auction's result. Prices are $/MW, sink less source, from location prices in whole cents.

    awards: the bids as given, with `bid_mw`, `bid_price`, `awarded_mw`, `price`, and `amount_usd`
        paid to the auction (negative when a seller is paid).
    prices: period, location, kind, price, unique. Without `covers`, one row for each location.
    constraints: period, the constraint's names, limit_mw, held_mw, flow_mw, shadow_price and
        rent_usd, for each constraint with a shadow price. `held_mw` is after the offers that take
        the price have left.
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
        """Return what a report must say about this result."""
        not_unique = pd.unique(self.prices["location"][~self.prices["unique"]])
        names_by_text = {
            "rights already held exceed the capacity offered, so these limits rose to their "
            "flow": self.raised_limits["constraint"],
            "other prices would support the same awards, so the price rule chose them "
            "at": not_unique,
            "the rounded awards exceed these limits": self.overloads["constraint"],
        }
        return [
            f"{auction}: {text}: {name_a_few(names, 3)}."
            for text, names in names_by_text.items()
            if len(names)
        ]


def clear(
    bids: Rows,
    periods: Sequence[Period],
    covers: Bools | None = None,
    price_rule: PriceRule = "most_revenue",
    award_step_mw: float | None = None,
) -> Clearing:
    """Maximise the value of bids less the reservation value of what is sold.

    `bids` has `side` (buy or sell), `source`, `sink`, `mw` and `price`; other columns pass
    through. An offer whose price is missing takes the price. `covers` (periods × bids) says which
    periods each bid spans. A bid gets the same MW in each, and its price is the sum of theirs.
    Without `covers`, the periods are stretches of one term, which has one price at each location.
    A path between islands wins nothing, so callers refuse such bids by name first.
    `award_step_mw` rounds awards down.
    """
    program, awards_mw, prices = _solve(bids, periods, covers, price_rule, award_step_mw)
    flows_mw = program.flows_mw(awards_mw)
    overloads = Rows.stack(
        p.limits.overloads(flows, p.share, held_mw=p.held_flows_mw).assign(period=p.name)
        for p, flows in zip(periods, flows_mw, strict=True)
    )
    if len(overloads) and not award_step_mw:
        raise ComputationError(
            f"the solver's awards overload {name_a_few(overloads['constraint'])}"
        )

    location_prices, path_prices = rounded_prices(program, awards_mw, prices.location_prices)
    amounts_usd = bills_usd(program.sign * awards_mw, path_prices)
    freedom, posted = prices.freedom, periods
    if covers is None and len(periods) > 1:
        location_prices = round_usd(location_prices.reshape(len(periods), -1).sum(axis=0))
        freedom = np.sum(np.split(freedom, len(periods)), axis=0)
        posted = [replace(periods[0], name="")]
    released_mw = program.flows_mw(awards_mw * program.takes_price)
    return Clearing(
        awards=bids.rename(mw="bid_mw", price="bid_price").assign(
            awarded_mw=awards_mw, price=path_prices, amount_usd=amounts_usd
        ),
        prices=Rows.stack(
            Rows({"location": p.locations.names, "kind": p.locations.kinds}).assign(period=p.name)
            for p in posted
        ).assign(price=location_prices, unique=np.linalg.norm(freedom, axis=1) < 1e-6),
        constraints=_priced_constraints(periods, prices, released_mw, flows_mw),
        raised_limits=Rows.stack(
            p.limits.overloads(p.held_flows_mw, p.share).assign(period=p.name) for p in periods
        ),
        overloads=overloads,
        revenue_usd=total_usd(amounts_usd),
    )


def _solve(
    bids: Rows,
    periods: Sequence[Period],
    covers: Bools | None,
    price_rule: PriceRule,
    award_step_mw: float | None,
) -> tuple[Program, Floats, Prices]:
    """Return the auction's program, its awards and its exact prices."""
    spans = np.ones((len(periods), len(bids)), dtype=bool) if covers is None else covers
    stranded = np.zeros(len(bids), dtype=bool)
    for period, covered in zip(periods, spans, strict=True):
        stranded |= covered & period.locations.between_islands(bids, period.limits.grid)
    program = Program(bids.assign(mw=np.where(stranded, 0.0, bids["mw"])), periods, spans)
    awards_mw, prices = optimum(program, price_rule)
    if award_step_mw:
        awards_mw = _in_steps(program, awards_mw, prices, award_step_mw)
    return program, np.round(awards_mw, 8) + 0.0, prices


def _in_steps(program: Program, awards_mw: Floats, prices: Prices, step_mw: float) -> Floats:
    """Return the awards rounded down to whole steps.

    If too little would then be paid in, those who are paid are cut pro rata.
    """

    def down(mw: Floats) -> Floats:
        return np.where(program.takes_price, mw, np.floor(mw / step_mw + 1e-6) * step_mw)

    awards_mw = down(awards_mw)
    due_usd = awards_mw * (program.charges @ prices.location_prices)
    if due_usd.sum() > -0.005:
        return awards_mw
    paid = due_usd < -1e-6
    share = due_usd[~paid].sum().clip(min=0) / -due_usd[paid].sum()
    return down(np.where(paid, share * awards_mw, awards_mw))


def _priced_constraints(
    periods: Sequence[Period], prices: Prices, released_mw: list[Floats], flows_mw: list[Floats]
) -> Rows:
    """Return the table of the constraints that have a shadow price, for all periods."""
    by_period = np.split(prices.shadow_prices, np.cumsum([len(c) for c in prices.constraints])[:-1])
    tables = []
    for period, binding, shadow, released, flows in zip(
        periods, prices.constraints, by_period, released_mw, flows_mw, strict=True
    ):
        priced = shadow > 1e-6
        before_mw = period.limits.flow_mw(binding[priced], period.held_flows_mw)
        held_mw = period.limits.flow_mw(binding[priced], released)
        flow_mw = period.limits.flow_mw(binding[priced], flows)
        scaled_mw = period.limits.limit_mw(binding[priced], period.share)
        tables.append(
            period.limits.describe(binding[priced]).assign(
                period=period.name,
                limit_mw=np.maximum(scaled_mw, before_mw),
                held_mw=held_mw,
                flow_mw=flow_mw,
                shadow_price=shadow[priced],
                rent_usd=round_usd(shadow[priced] * (flow_mw - held_mw)),
            )
        )
    return Rows.stack(tables)
