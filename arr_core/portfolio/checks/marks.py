"""Auction prices and marks, with no linear algebra."""

from collections import defaultdict
from functools import cache, partial

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.portfolio.checks.compare import Key, labels, rows_of, same_keys, same_rows, verdict
from arr_core.portfolio.checks.costs import month_shares
from arr_core.portfolio.checks.hourly import Hourly

_SALE = "start end hours held auction"
_REFERENCE = "(reference)"

# For each term and class as sold in one auction: each node's group and price.
Sales = dict[Key, dict[str, tuple[int, float]]]


def _stored(run: Results) -> Sales:
    sales: Sales = defaultdict(dict)
    names = f"{_SALE} node group term_price"
    for *sale, node, group, price in rows_of(run.table("auction_prices"), names):
        sales[tuple(sale)][node] = group, price
    return dict(sales)


def _first_open(run: Results) -> str:
    year, month = map(int, run.inputs.month.split("-"))
    return f"{year + month // 12}-{month % 12 + 1:02d}"


def _groups(paths: list[tuple[str, str, float]]) -> dict[str, object]:
    """Each node's group, named by one of its nodes."""
    parent: dict[str, str] = {}

    def root(node: str) -> str:
        while parent.setdefault(node, node) != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for source, sink, _ in paths:
        parent[root(source)] = root(sink)
    return {node: root(node) for node in list(parent)}


def _quotes(run: Results) -> dict[Key, list[tuple[str, str, float]]]:
    """The paths' prices in each auction that could mark a right."""
    first = _first_open(run)
    terms = {(max(start, first), end) for start, end in rows_of(run.inputs.rights, "start end")}
    quotes = defaultdict(list)
    for *sale, source, sink, price in rows_of(run.inputs.quotes, f"{_SALE} source sink price"):
        start, end = sale[:2]
        if start >= first and (start == end or (start, end) in terms):
            quotes[tuple(sale)].append((source, sink, price))
    return dict(quotes)


def check_auction_prices(run: Results, hourly: Hourly) -> Check:
    """Prices are the best fit exactly when the awards' misses cancel at every node not posted."""
    claim = "posted nodal prices are kept, the rest best fit the awards, and only those link nodes"
    finding, stored, quotes = Finding("Auction prices", "Marks", claim), _stored(run), _quotes(run)
    groups = {sale: _groups(paths) for sale, paths in quotes.items()}
    posted = {
        sale: {node for path in paths if path[0] == _REFERENCE for node in path[:2]}
        for sale, paths in quotes.items()
    }
    parts: dict[Key, tuple[Key, Key]] = {}
    for on in quotes if "all" in set(run.inputs.rights["hours"]) else ():
        for off in quotes if on[2] == "on_peak" else ():
            if off[:4] == (*on[:2], "off_peak", on[3]):
                both = *on[:2], "all", on[3], " + ".join(dict.fromkeys([on[4], off[4]]))
                parts[both], posted[both] = (on, off), posted[on] & posted[off]
                shared = groups[on].keys() & groups[off].keys()
                groups[both] = {node: (groups[on][node], groups[off][node]) for node in shared}
    found = [(*sale, node) for sale, nodes in stored.items() for node in nodes]
    if not same_keys(
        finding, "auction_prices", found, [(*s, n) for s in groups for n in groups[s]]
    ):
        return finding.check()

    by_month = {}
    for sale, nodes in stored.items():
        pairs = {(group, groups[sale][node]) for node, (group, _) in nodes.items()}
        alike = len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})
        finding.require([alike], " ".join(sale), "nodes are grouped otherwise")
        prices = {node: price for node, (_, price) in nodes.items()}
        if sale in parts:
            misses = {n: prices[n] - sum(stored[part][n][1] for part in parts[sale]) for n in nodes}
        else:
            misses = _misses(prices, quotes[sale], posted[sale])
        names = labels((*sale, node) for node in misses)
        finding.equal(list(misses.values()), 0, 1e-3, names, "the price does not fit")
        for month, share in month_shares(run, hourly, *sale[:3]).items():
            for node, (group, price) in nodes.items():
                by_month[*sale, node, month] = group, price, price * share, node in posted[sale]
    table, keys = run.table("auction_prices"), f"{_SALE} node month"
    same_rows(
        finding, "auction_prices", table, keys, "group term_price price posted", by_month, 1e-6
    )
    return verdict(finding, stored, "no auction prices an open month")


def _misses(
    prices: dict[str, float], paths: list[tuple[str, str, float]], posted: set[str]
) -> dict[str, float]:
    misses = dict.fromkeys(prices, 0.0)
    for source, sink, price in paths:
        miss = prices[sink] - prices[source] - price
        if sink not in posted or source == _REFERENCE:
            misses[sink] += miss
        if source not in posted:
            misses[source] -= miss
    return misses


def _cents(usd: float) -> float:
    return int(abs(usd) * 100 + 0.50005) / (100 if usd >= 0 else -100)


def _path_price(nodes: dict[str, tuple[int, float]], source: str, sink: str) -> float | None:
    if source in nodes and sink in nodes and nodes[source][0] == nodes[sink][0]:
        return _cents(nodes[sink][1] - nodes[source][1])
    return None


def check_marks(run: Results, hourly: Hourly) -> Check:
    claim = "each mark is MW × its path's price in the right auction, and none is left out"
    finding, stored = Finding("Marks", "Marks", claim), _stored(run)
    auctions = defaultdict(list)
    for sale in sorted(stored):
        auctions[sale[:3]].append(sale)
    names = "right source sink hours mw"
    paths = {right: rest for right, *rest in rows_of(run.inputs.rights, names)}

    def priced(right: str, start: str, end: str) -> list[tuple[Key, float | None]]:
        source, sink, hours, _ = paths[right]
        return [(s, _path_price(stored[s], source, sink)) for s in auctions[start, end, hours]]

    def latest(prices: list[tuple[Key, float | None]]) -> list[tuple[str, float]]:
        usable = prices[-1:] if run.inputs.settings.mark_at == "latest" else prices
        return [(sale[4], price) for sale, price in usable if price is not None][-1:]

    marks = {}
    costs: dict[str, dict[str, float]] = defaultdict(dict)
    history: dict[Key, list[float]] = defaultdict(lambda: [0.0] * 5)
    for name in ("marks", "unmarked"):
        for right, holder, month, cost in rows_of(run.table(name), "right holder month cost_usd"):
            costs[right][month] = cost
            prices, mw, before = priced(right, month, month), paths[right][3], None
            for sale, price in prices:
                sums = history[holder, month, *sale[2:]]
                usd = None if price is None else _cents(mw * price)
                if usd is not None:
                    moved = (0.0, 0.0, 0.0) if before is None else (abs(mw), usd - before, usd)
                    sums[:] = [a + b for a, b in zip(sums, (abs(mw), usd, *moved), strict=True)]
                before = usd
            for auction, price in latest(prices):
                marks[right, month, auction] = price, _cents(mw * price), _cents(mw * price) - cost
    figures = "marked_mw marked_usd compared_mw change_usd compared_usd"
    keys = "holder month hours held auction"
    same_rows(finding, "mark_history", run.table("mark_history"), keys, figures, history)

    table, marked_monthly = run.table("marks"), {right for right, _, _ in marks}
    monthly = table["right"].isin(marked_monthly)
    keys = "right month auction"
    same_rows(finding, "marks", table[monthly], keys, "price marked_usd gain_usd", marks)

    shares, rest = cache(partial(month_shares, run, hourly)), table[~monthly]
    parts, totals = {}, {}
    for right in costs.keys() - marked_monthly:
        start, end, (_, _, hours, mw) = min(costs[right]), max(costs[right]), paths[right]
        for auction, price in latest(priced(right, start, end)):
            totals[right,] = [usd := _cents(mw * price)]
            for month, share in shares(start, end, hours).items():
                parts[right, month, auction] = usd * share, usd * share - costs[right][month]
    same_rows(finding, "marks", rest, keys, "marked_usd gain_usd", parts, 0.01)
    by_right = rest.groupby("right", as_index=False)["marked_usd"].sum()
    same_rows(finding, "marks", by_right, "right", "marked_usd", totals)
    at_price = [paths[right][3] * price for right, price in rows_of(rest, "right price")]
    finding.equal(at_price, rest["marked_usd"], 0.002, rest["right"], "marks has another price")
    return verdict(finding, marks or parts, "no open month is marked")
