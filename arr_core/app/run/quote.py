"""What one more bid would get: the MW, the path's price, and the constraints behind that price."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import pandas as pd

from arr_core.app.report import charts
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
    """`changes` add the bid to the study of `run`."""

    run: Run
    auction: str
    changes: Sequence[Change]

    def cleared(self, later: Sequence[Change] = ()) -> Run:
        """The run with the bid in it. The changes in `later` empty what follows its auction."""
        try:
            return self.run.study.change([*self.changes, *later]).run()
        except InputError as error:
            raise InputError(map(_of_the_quote, error.problems)) from None

    def removing(self, table: str, column: str, auctions: Iterable[str]) -> list[Change]:
        """The change, if one is needed, that removes a table's rows for some auctions."""
        names = sorted(set(self.run.study.table(table)[column]).intersection(auctions))
        return [{"table": table, "remove": {column: names}}] if names else []


def _of_the_quote(problem: Problem) -> Problem:
    """The analyst wrote no change, so a problem with one is told by the argument's name."""
    if not problem.file.startswith("changes."):
        return problem
    argument = problem.file.rpartition(".")[2]
    return replace(problem, file="quote" if argument.isdecimal() else f"quote, {argument}")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Quote(Exhibit):
    """The MW that the bid wins, and the path's price in $/MW for its term."""

    awarded_mw: float
    price: float
    _bid: AddedBid = field(repr=False)

    def others(self) -> Exhibit:
        """Who gains and who loses, when the whole study is run with the bid added."""
        before, after = self._bid.run, self._bid.cleared()
        table = _stakes(after, self._bid.auction).sub(
            _stakes(before, self._bid.auction), fill_value=0
        )
        table = table.assign(
            change_mw=table["change_mw"].round(6),
            cost_change_usd=round_usd(table["cost_change_usd"]),
            change_usd=round_usd(table["change_usd"]),
        )
        table = table[table.any(axis=1)].sort_values("change_usd", ascending=False, kind="stable")
        largest = table.loc[table.index.isin(table["change_usd"].abs().nlargest(15).index)]
        return Exhibit(
            title=f"Who gains and who loses by the bid in {self._bid.auction}",
            section=self.section,
            units="MW and $",
            source="the study, run again with the bid added",
            table=table.rename_axis("holder").reset_index(),
            columns={
                "holder": "Holder",
                "change_mw": "Change in MW bought",
                "cost_change_usd": "Change in their cost",
                "change_usd": "Change in settlement",
            },
            totals=("change_mw", "cost_change_usd", "change_usd"),
            chart=charts.bars(largest[["change_usd"]], "Change in settlement, $"),
            note="MW and cost are for this auction and its whole term, net of sell bids. The "
            "settlement is what the study's own settlement pays each holder.",
            empty="The bid changes nothing.",
        )


def _stakes(run: Run, auction: str) -> pd.DataFrame:
    """By holder: the MW that it buys in an auction, what they cost, and its whole settlement."""
    awards = run.table("awards")
    awards = awards[awards["auction"] == auction]
    bought_mw = awards["awarded_mw"]
    if "side" in awards:
        bought_mw = bought_mw.mask(awards["side"] == "sell", -bought_mw)
    columns = {
        "change_mw": bought_mw.groupby(awards["bidder"]).sum(),
        "cost_change_usd": (bought_mw * awards["price"]).groupby(awards["bidder"]).sum(),
        "change_usd": run.table("settlement").groupby("holder")["amount_usd"].sum(),
    }
    return pd.DataFrame(columns, dtype=float).fillna(0.0)


def note_if_cut_off(award: Award, network: Network, term: Term) -> str:
    """Why the bid wins nothing at any price, if an outage cuts off its path."""
    path = pd.DataFrame({"source": [award.source], "sink": [award.sink]})
    for month in term.months if award.awarded_mw == 0 else ():
        then = network.during(month)
        if then.cuts_off(path, then.locations(month)).any():
            return f" An outage cuts the path in {month}, so it cannot be bought at any price."
    return ""


def quote_exhibit(
    bid: AddedBid,
    award: Award,
    periods: Iterable[tuple[pd.DataFrame, Resolver, Locations]],
    section: str,
    note: str,
) -> Quote:
    """`award` is the added bid's row. Each period that it spans gives its priced constraints."""
    path, parts = pd.DataFrame({"source": [award.source], "sink": [award.sink]}), []
    for constraints, resolver, locations in periods:
        factors = resolver.constraints(constraints)[0] @ locations.weights @ locations.paths(path)
        parts.append(constraints.assign(shift_factor=factors[:, 0]))
    table = stack(parts, ["constraint", "shift_factor", "shadow_price"])
    rows = by_constraint(table, table["shift_factor"].to_numpy(float), 1, award.price)
    table = pd.DataFrame(rows, columns=[*table, "price"])
    return Quote(
        awarded_mw=float(award.awarded_mw),
        price=float(award.price),
        _bid=bid,
        note=note,
        title=f"{award.source} to {award.sink} in {award.auction}: {mw(award.awarded_mw)} of "
        f"{mw(award.bid_mw)} would clear, at {PRICE.text(award.price)} $/MW",
        section=section,
        units="$/MW for the term",
        source="the auction, cleared again with the bid added",
        table=table.assign(awarded_mw=award.awarded_mw),
        columns={
            "constraint": "Constraint",
            "shift_factor": "Shift factor",
            "shadow_price": "Shadow price",
            "price": "Part of the price",
        },
        totals=("price",),
        top=12,
        empty="No binding constraint bears on the path.",
    )
