"""Auction prices and marks, with no linear algebra."""

from collections import defaultdict

from arr_core.app.run.steps import Results
from arr_core.app.verify.check import Check, Finding
from arr_core.portfolio.checks.compare import Key, labels, rows_of, same_keys, same_rows

_SALE = "month hours held auction"

# For each month and class as sold in one auction: each node's group and price.
Sales = dict[Key, dict[str, tuple[int, float]]]


def _stored(run: Results) -> Sales:
    sales: Sales = defaultdict(dict)
    for *sale, node, group, price in rows_of(
        run.table("auction_prices"), f"{_SALE} node group price"
    ):
        sales[tuple(sale)][node] = group, price
    return dict(sales)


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


def check_auction_prices(run: Results) -> Check:
    """Prices are the best fit exactly when the awards' misses cancel at every node."""
    claim = "the nodal prices are the best fit to the awards, and only awards link nodes"
    finding, stored = Finding("Auction prices", "Marks", claim), _stored(run)
    awards = defaultdict(list)
    for *key, source, sink, price in rows_of(run.inputs.quotes, f"{_SALE} source sink price"):
        if key[0] > run.inputs.month:
            awards[tuple(key)].append((source, sink, price))
    groups = {sale: _groups(paths) for sale, paths in awards.items()}
    parts: dict[Key, tuple[Key, Key]] = {}
    for on in awards if "all" in set(run.inputs.rights["hours"]) else ():
        for off in awards if on[1] == "on_peak" else ():
            if off[:3] == (on[0], "off_peak", on[2]):
                both = on[0], "all", on[2], " + ".join(dict.fromkeys([on[3], off[3]]))
                parts[both] = on, off
                shared = groups[on].keys() & groups[off].keys()
                groups[both] = {node: (groups[on][node], groups[off][node]) for node in shared}
    found = rows_of(run.table("auction_prices"), f"{_SALE} node")
    if not same_keys(
        finding, "auction_prices", found, [(*s, n) for s in groups for n in groups[s]]
    ):
        return finding.check()
    for sale, nodes in stored.items():
        pairs = {(group, groups[sale][node]) for node, (group, _) in nodes.items()}
        alike = len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})
        finding.require([alike], " ".join(sale), "nodes are grouped otherwise")
        misses = dict.fromkeys(nodes, 0.0)
        for source, sink, price in awards.get(sale, ()):
            miss = nodes[sink][1] - nodes[source][1] - price
            misses[sink] += miss
            misses[source] -= miss
        for node in nodes if sale in parts else ():
            misses[node] = nodes[node][1] - sum(stored[part][node][1] for part in parts[sale])
        names = labels((*sale, node) for node in misses)
        finding.equal(list(misses.values()), 0, 1e-3, names, "the price does not fit")
    return finding.check()


def _cents(usd: float) -> float:
    return int(abs(usd) * 100 + 0.50005) / (100 if usd >= 0 else -100)


def check_marks(run: Results) -> Check:
    claim = "each mark is MW × its path's price in the right auction, and none is left out"
    finding, stored = Finding("Marks", "Marks", claim), _stored(run)
    auctions = defaultdict(list)
    for sale in sorted(stored):
        auctions[sale[:2]].append(sale)
    paths = {r: rest for r, *rest in rows_of(run.inputs.rights, "right source sink hours mw")}
    marks = {}
    history: dict[Key, list[float]] = defaultdict(lambda: [0.0] * 4)
    for name in ("marks", "unmarked"):
        for right, holder, month, cost in rows_of(run.table(name), "right holder month cost_usd"):
            source, sink, hours, mw = paths[right]
            before = last = None
            for sale in auctions[month, hours]:
                ends, sums = (
                    (stored[sale].get(source), stored[sale].get(sink)),
                    history[holder, *sale],
                )
                if ends[0] and ends[1] and ends[0][0] == ends[1][0]:
                    price = _cents(ends[1][1] - ends[0][1])
                    usd = _cents(mw * price)
                    moved = (0.0, 0.0) if before is None else (abs(mw), usd - before)
                    sums[:] = [a + b for a, b in zip(sums, (abs(mw), usd, *moved), strict=True)]
                    before, last = usd, (sale[3], price, usd)
                else:
                    before, last = None, last if run.inputs.settings.mark_at != "latest" else None
            if last:
                marks[right, month, last[0]] = last[1], last[2], last[2] - cost
    figures = "price marked_usd gain_usd"
    same_rows(finding, "marks", run.table("marks"), "right month auction", figures, marks)
    table, figures = run.table("mark_history"), "marked_mw marked_usd compared_mw change_usd"
    same_rows(finding, "mark_history", table, f"holder {_SALE}", figures, history)
    return finding.check()
