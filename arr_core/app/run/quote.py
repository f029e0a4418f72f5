"""What one more bid would get: the MW, the path's price, and the constraints behind that price."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Protocol

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import PRICE, mw
from arr_core.app.run.results import Run
from arr_core.app.verify.price_parts import by_constraint
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import stack
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.money import round_usd
from arr_core.engine.network.locations import Locations
from arr_core.engine.network.model import Network
from arr_core.engine.periods import Term

# The name of the added bid, and of its bidder if none is given.
QUOTE = "(quote)"
Change = Mapping[str, object]

_COLUMNS = COMMON.extend(
    change_mw="Change in MW bought",
    cost_change_usd="Change in their cost",
    change_usd="Change in settlement",
    shift_factor="Shift factor",
    shadow_price="Shadow price",
    price="Part of the price",
)
_MOST_BARS = 15


class Award(Protocol):
    """A row of the `awards` table."""

    auction: str
    source: str
    sink: str
    bid_mw: float
    awarded_mw: float
    price: float


@dataclass(frozen=True)
class AddedBid:
    """A bid that is not in the study of `run`, and the `changes` that add it to an auction."""

    run: Run
    auction: str
    changes: Sequence[Change]

    def cleared(self, later: Sequence[Change] = ()) -> Run:
        """Return the run with the bid in it. The changes in `later` empty the later auctions."""
        try:
            return self.run.study.change([*self.changes, *later]).run()
        except InputError as error:
            raise InputError(map(_named_by_argument, error.problems)) from None

    def removing(self, table: str, column: str, auctions: Iterable[str]) -> list[Change]:
        """Return the change that removes a table's rows for some auctions, if it has any."""
        names = sorted(set(self.run.study.table(table)[column]).intersection(auctions))
        if not names:
            return []
        return [{"table": table, "remove": {column: names}}]


def _named_by_argument(problem: Problem) -> Problem:
    """Return a problem under the name of an argument of `quote`: the analyst wrote no change."""
    if not problem.file.startswith("changes."):
        return problem
    argument = problem.file.rpartition(".")[2]
    return replace(problem, file="quote" if argument.isdecimal() else f"quote, {argument}")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Quote(Exhibit):
    """An exhibit that also has the MW that the bid wins, and its price in $/MW for its term."""

    awarded_mw: float
    price: float
    _bid: AddedBid = field(repr=False)

    def others(self) -> Exhibit:
        """Return who gains and who loses when the whole study is run with the bid added."""
        before = _by_holder(self._bid.run, self._bid.auction)
        after = _by_holder(self._bid.cleared(), self._bid.auction)
        change = after.sub(before, fill_value=0)
        table = pd.DataFrame(
            {
                "change_mw": change["bought_mw"].round(6),
                "cost_change_usd": round_usd(change["cost_usd"]),
                "change_usd": round_usd(change["settlement_usd"]),
            },
            index=change.index,
        )
        table = table[table.any(axis=1)].sort_values("change_usd", ascending=False, kind="stable")
        largest = table["change_usd"].abs().nlargest(_MOST_BARS).index
        charted = table.loc[table.index.isin(largest), ["change_usd"]]
        return _COLUMNS.exhibit(
            title=f"Who gains and who loses by the bid in {self._bid.auction}",
            source="the study, run again with the bid added",
            table=table.rename_axis("holder").reset_index(),
            columns=["holder", "change_mw", "cost_change_usd", "change_usd"],
            section=self.section,
            units="MW and $",
            totals=["change_mw", "cost_change_usd", "change_usd"],
            chart=charts.bars(charted, "Change in settlement, $"),
            note="MW and cost are for this auction and its whole term, net of sell bids. The "
            "settlement is what the study's own settlement pays each holder.",
            empty="The bid changes nothing.",
        )


def _by_holder(run: Run, auction: str) -> pd.DataFrame:
    """Return the MW that each holder buys in an auction, their cost, and its whole settlement."""
    awards = run.table("awards")
    awards = awards[awards["auction"] == auction]
    bought_mw = awards["awarded_mw"]
    if "side" in awards:
        bought_mw = bought_mw.mask(awards["side"] == "sell", -bought_mw)
    columns = {
        "bought_mw": bought_mw.groupby(awards["bidder"]).sum(),
        "cost_usd": (bought_mw * awards["price"]).groupby(awards["bidder"]).sum(),
        "settlement_usd": run.table("settlement").groupby("holder")["amount_usd"].sum(),
    }
    return pd.DataFrame(columns, dtype=float).fillna(0.0)


def note_if_cut_off(award: Award, network: Network, term: Term) -> str:
    """Return a sentence on why the bid wins nothing, if an outage cuts off its path."""
    if award.awarded_mw != 0:
        return ""
    for month in term.months:
        network_then = network.during(month)
        if network_then.cuts_off(_path_of(award), network_then.locations(month)).any():
            return f" An outage cuts the path in {month}, so it cannot be bought at any price."
    return ""


def _path_of(award: Award) -> pd.DataFrame:
    return pd.DataFrame({"source": [award.source], "sink": [award.sink]})


def quote_exhibit(
    bid: AddedBid,
    award: Award,
    periods: Iterable[tuple[pd.DataFrame, Resolver, Locations]],
    section: str,
    note: str,
) -> Quote:
    """Return the quote, with its price split among the constraints that set it.

    `award` is the added bid's row. `periods` has the priced constraints of each period that it
    spans, with that period's network and locations.
    """
    parts = []
    for constraints, resolver, locations in periods:
        by_bus = resolver.constraints(constraints)[0]
        on_path = by_bus @ locations.weights @ locations.paths(_path_of(award))
        parts.append(constraints.assign(shift_factor=on_path[:, 0]))
    priced = stack(parts, ["constraint", "shift_factor", "shadow_price"])
    rows = by_constraint(priced, priced["shift_factor"].to_numpy(float), 1, award.price)
    columns = ["constraint", "shift_factor", "shadow_price", "price"]
    exhibit = _COLUMNS.exhibit(
        title=f"{award.source} to {award.sink} in {award.auction}: {mw(award.awarded_mw)} of "
        f"{mw(award.bid_mw)} would clear, at {PRICE.text(award.price)} $/MW",
        source="the auction, cleared again with the bid added",
        table=pd.DataFrame(rows, columns=columns).assign(awarded_mw=award.awarded_mw),
        columns=columns,
        section=section,
        units="$/MW for the term",
        totals=["price"],
        top=12,
        note=note,
        empty="No binding constraint bears on the path.",
    )
    return Quote(
        **{part.name: getattr(exhibit, part.name) for part in fields(Exhibit)},
        awarded_mw=float(award.awarded_mw),
        price=float(award.price),
        _bid=bid,
    )
