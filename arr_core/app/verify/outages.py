"""Whether a run's lists of skipped contingencies and kept-closed branches are the true ones."""

from collections.abc import Iterable

import pandas as pd

from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.network.outages import ALREADY_OUT, SPLITS


def outage_check(
    section: str,
    uses: Iterable[tuple[str, Resolver]],
    skipped: pd.DataFrame,
    kept_closed: pd.DataFrame,
) -> Check:
    """`uses` has each network under the label that is in both tables' first column."""
    finding = Finding(
        "Contingencies",
        section,
        "an outage is skipped, or a branch kept closed, only where it must be, and each is listed",
    )
    untested, kept = set(), set()
    outage_count = 0
    for label, resolver in uses:
        outage_count += len(resolver.wiring.outages)
        for name, (opened, needed) in resolver.wiring.outages.items():
            if opened:
                kept |= {(label, name, resolver.wiring.names[branch]) for branch in needed}
            else:
                untested.add((label, name, SPLITS if needed else ALREADY_OUT))
    for what, table, last, true in (
        ("skipped", skipped, "reason", untested),
        ("kept closed", kept_closed, "branch", kept),
    ):
        listed = set(zip(table.iloc[:, 0], table["contingency"], table[last], strict=True))
        rows = sorted(listed | true)
        labels = [f"{name} ({label}: {detail})" for label, name, detail in rows]
        finding.require([row in true for row in rows], labels, f"{what} without cause")
        finding.require([row in listed for row in rows], labels, f"{what} but not listed")
    check = finding.check()
    if check.passed and not outage_count:
        return not_checked(check.name, section, "no contingency is tested")
    return check
