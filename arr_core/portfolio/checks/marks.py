"""Check auction prices and marks, with no linear algebra."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.portfolio.checks.compare import (
    Key,
    labels,
    rows_of,
    same_keys,
    same_rows,
    sums_of,
    verdict,
)
from arr_core.portfolio.checks.hourly import Hourly, Right

_REFERENCE = "(reference)"


class _Auction(NamedTuple):
    """One term and class, as sold in one auction. Those of a term and class sort by date."""

    start: str
    end: str
    hours: str
    held: str
    auction: str


class _Node(NamedTuple):
    group: int
    price: float


class _Quote(NamedTuple):
    source: str
    sink: str
    price: float


@dataclass(frozen=True)
class _Expected:
    """Which nodes an auction should have, which are linked, and which have posted prices.

    An auction of all hours has `parts`: the on-peak and off-peak auctions that it adds up.
    """

    groups: dict[str, Hashable]
    posted: set[str]
    parts: tuple[_Auction, ...] = ()


@dataclass
class _HistoryRow:
    marked_mw: float = 0.0
    marked_usd: float = 0.0
    compared_mw: float = 0.0
    change_usd: float = 0.0
    compared_usd: float = 0.0


def _stored_prices(run: Results) -> dict[_Auction, dict[str, _Node]]:
    prices: dict[_Auction, dict[str, _Node]] = defaultdict(dict)
    rows = rows_of(run.table("auction_prices"), *_Auction._fields, "node", "group", "term_price")
    for *auction, node, group, price in rows:
        prices[_Auction(*auction)][node] = _Node(group, price)
    return dict(prices)


def check_auction_prices(run: Results, hourly: Hourly) -> Check:
    """Check that posted nodal prices are kept, and that the others best fit the awards.

    Prices are the best fit exactly when the awards' misses cancel at every node that is not posted.
    """
    claim = "posted nodal prices are kept, the rest best fit the awards, and only those link nodes"
    finding = Finding("Auction prices", "Marks", claim)
    stored, quotes = _stored_prices(run), _quotes(run, hourly)
    expected = {auction: _expected_nodes(paths) for auction, paths in quotes.items()}
    if any(right.hours == "all" for right in hourly.rights.values()):
        expected |= _all_hours_auctions(expected)
    found = [(*auction, node) for auction, nodes in stored.items() for node in nodes]
    wanted = [(*auction, node) for auction in expected for node in expected[auction].groups]
    if not same_keys(finding, "auction_prices", found, wanted):
        return finding.check()

    rows = {}
    for auction, nodes in stored.items():
        due = expected[auction]
        finding.require(
            [_grouped_alike(nodes, due.groups)], " ".join(auction), "nodes are grouped otherwise"
        )
        if due.parts:
            misses = {
                name: node.price - sum(stored[part][name].price for part in due.parts)
                for name, node in nodes.items()
            }
        else:
            misses = _misses(nodes, quotes[auction], due.posted)
        names = labels((*auction, name) for name in misses)
        finding.equal(list(misses.values()), 0, 1e-3, names, "the price does not fit")
        for month, share in hourly.month_shares(auction.start, auction.end, auction.hours).items():
            for name, (group, price) in nodes.items():
                rows[*auction, name, month] = group, price, price * share, name in due.posted
    same_rows(
        finding,
        "auction_prices",
        run.table("auction_prices"),
        keys=[*_Auction._fields, "node", "month"],
        figures=["group", "term_price", "price", "posted"],
        expected=rows,
        tolerance=1e-6,
    )
    return verdict(finding, stored, "no auction prices an open month")


def _quotes(run: Results, hourly: Hourly) -> dict[_Auction, list[_Quote]]:
    """Return the paths' prices in each auction that could mark a right."""
    first_open = hourly.first_open
    open_terms = {(max(right.start, first_open), right.end) for right in hourly.rights.values()}
    quotes = defaultdict(list)
    for *key, source, sink, price in rows_of(run.inputs.quotes, *_Auction._fields, *_Quote._fields):
        auction = _Auction(*key)
        can_mark = auction.start == auction.end or (auction.start, auction.end) in open_terms
        if auction.start >= first_open and can_mark:
            quotes[auction].append(_Quote(source, sink, price))
    return dict(quotes)


def _expected_nodes(quotes: list[_Quote]) -> _Expected:
    """Return an auction's nodes. Each group of linked nodes is named by one of them."""
    parent: dict[str, str] = {}

    def root(node: str) -> str:
        while parent.setdefault(node, node) != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    posted = set()
    for source, sink, _ in quotes:
        parent[root(source)] = root(sink)
        if source == _REFERENCE:
            posted |= {source, sink}
    return _Expected({node: root(node) for node in list(parent)}, posted)


def _all_hours_auctions(auctions: dict[_Auction, _Expected]) -> dict[_Auction, _Expected]:
    """Return an auction of all hours for each on-peak and off-peak pair of one term and date."""
    on_peak = [auction for auction in auctions if auction.hours == "on_peak"]
    off_peak = [auction for auction in auctions if auction.hours == "off_peak"]
    combined = {}
    for on in on_peak:
        for off in off_peak:
            if (on.start, on.end, on.held) != (off.start, off.end, off.held):
                continue
            name = on.auction if on.auction == off.auction else f"{on.auction} + {off.auction}"
            on_groups, off_groups = auctions[on].groups, auctions[off].groups
            in_both = on_groups.keys() & off_groups.keys()
            combined[on._replace(hours="all", auction=name)] = _Expected(
                groups={node: (on_groups[node], off_groups[node]) for node in in_both},
                posted=auctions[on].posted & auctions[off].posted,
                parts=(on, off),
            )
    return combined


def _grouped_alike(nodes: dict[str, _Node], groups: dict[str, Hashable]) -> bool:
    """Return whether the stored groups match the expected ones, whatever each is called."""
    pairs = {(node.group, groups[name]) for name, node in nodes.items()}
    return len(pairs) == len({stored for stored, _ in pairs}) == len({due for _, due in pairs})


def _misses(nodes: dict[str, _Node], quotes: list[_Quote], posted: set[str]) -> dict[str, float]:
    """Return the sum of the awards' misses at each node, or a posted node's miss of its posting."""
    misses = dict.fromkeys(nodes, 0.0)
    for source, sink, price in quotes:
        miss = nodes[sink].price - nodes[source].price - price
        if sink not in posted or source == _REFERENCE:
            misses[sink] += miss
        if source not in posted:
            misses[source] -= miss
    return misses


def _to_the_cent(usd: float) -> float:
    """Round to the cent, with halves away from zero."""
    return int(abs(usd) * 100 + 0.50005) / (100 if usd >= 0 else -100)


class _PathPrices:
    """Paths' prices in each auction, from the stored nodal prices."""

    def __init__(self, run: Results) -> None:
        self._mark_at = run.inputs.settings.mark_at
        self._nodes = _stored_prices(run)
        self._auctions = defaultdict(list)
        for auction in sorted(self._nodes):
            self._auctions[auction.start, auction.end, auction.hours].append(auction)

    def in_each_auction(
        self, right: Right, start: str, end: str
    ) -> list[tuple[_Auction, float | None]]:
        """Return each auction of a term in order, and the price there if it links the path."""
        prices = []
        for auction in self._auctions[start, end, right.hours]:
            source, sink = (
                self._nodes[auction].get(right.source),
                self._nodes[auction].get(right.sink),
            )
            price = None
            if source and sink and source.group == sink.group:
                price = _to_the_cent(sink.price - source.price)
            prices.append((auction, price))
        return prices

    def latest(self, prices: list[tuple[_Auction, float | None]]) -> tuple[str, float] | None:
        """Return the auction that should mark the path and its price, if there is one."""
        candidates = prices[-1:] if self._mark_at == "latest" else prices
        for auction, price in reversed(candidates):
            if price is not None:
                return auction.auction, price
        return None


def check_marks(run: Results, hourly: Hourly) -> Check:
    """Check every mark and the history of marks, and that no month that has a mark lacks it."""
    claim = "each mark is MW × its path's price in the right auction, and none is left out"
    finding = Finding("Marks", "Marks", claim)
    path_prices = _PathPrices(run)
    expected = {}
    costs_usd: dict[str, dict[str, float]] = defaultdict(dict)
    history: dict[Key, _HistoryRow] = defaultdict(_HistoryRow)
    for table in ("marks", "unmarked"):
        for name, month, cost_usd in rows_of(run.table(table), "right", "month", "cost_usd"):
            right = hourly.rights[name]
            costs_usd[name][month] = cost_usd
            prices = path_prices.in_each_auction(right, month, month)
            _add_to_history(history, right, prices)
            latest = path_prices.latest(prices)
            if latest:
                auction, price = latest
                marked_usd = _to_the_cent(right.mw * price)
                expected[name, month, auction] = price, marked_usd, marked_usd - cost_usd
    same_rows(
        finding,
        "mark_history",
        run.table("mark_history"),
        keys=["holder", "month", "hours", "held", "auction"],
        figures=["marked_mw", "marked_usd", "compared_mw", "change_usd", "compared_usd"],
        expected={key: tuple(vars(row).values()) for key, row in history.items()},
    )

    marks = run.table("marks")
    marked_monthly = {name for name, _, _ in expected}
    is_monthly = marks["right"].isin(marked_monthly)
    same_rows(
        finding,
        "marks",
        marks[is_monthly],
        keys=["right", "month", "auction"],
        figures=["price", "marked_usd", "gain_usd"],
        expected=expected,
    )
    others = {name: costs for name, costs in costs_usd.items() if name not in marked_monthly}
    term_marks = _check_term_marks(finding, hourly, path_prices, marks[~is_monthly], others)
    return verdict(finding, expected or term_marks, "no open month is marked")


def _add_to_history(
    history: dict[Key, _HistoryRow], right: Right, prices: list[tuple[_Auction, float | None]]
) -> None:
    """Add one month of one right to its holder's row for each auction of that month."""
    before_usd = None
    for auction, price in prices:
        row = history[right.holder, auction.start, auction.hours, auction.held, auction.auction]
        if price is None:
            before_usd = None
            continue
        marked_usd = _to_the_cent(right.mw * price)
        row.marked_mw += abs(right.mw)
        row.marked_usd += marked_usd
        if before_usd is not None:
            row.compared_mw += abs(right.mw)
            row.change_usd += marked_usd - before_usd
            row.compared_usd += marked_usd
        before_usd = marked_usd


def _check_term_marks(
    finding: Finding,
    hourly: Hourly,
    path_prices: _PathPrices,
    marks: pd.DataFrame,
    costs_usd: dict[str, dict[str, float]],
) -> int:
    """Check the rights that have no monthly mark, and return how many a whole term marks.

    `costs_usd` has the cost of each open month of each such right.
    """
    months, totals = {}, {}
    for name, month_costs in costs_usd.items():
        right = hourly.rights[name]
        start, end = min(month_costs), max(month_costs)
        latest = path_prices.latest(path_prices.in_each_auction(right, start, end))
        if latest is None:
            continue
        auction, price = latest
        marked_usd = _to_the_cent(right.mw * price)
        totals[(name,)] = [marked_usd]
        for month, share in hourly.month_shares(start, end, right.hours).items():
            part_usd = marked_usd * share
            months[name, month, auction] = part_usd, part_usd - month_costs[month]
    same_rows(
        finding,
        "marks",
        marks,
        keys=["right", "month", "auction"],
        figures=["marked_usd", "gain_usd"],
        expected=months,
        tolerance=0.01,
    )
    by_right = sums_of(marks, ["right"], "marked_usd")
    same_rows(finding, "marks", by_right, keys=["right"], figures=["marked_usd"], expected=totals)
    at_price = [hourly.rights[name].mw * price for name, price in rows_of(marks, "right", "price")]
    finding.equal(at_price, marks["marked_usd"], 0.002, marks["right"], "marks has another price")
    return len(totals)
