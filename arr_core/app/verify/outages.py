"""The check of a run's lists of skipped contingencies and of branches kept closed."""

from collections.abc import Iterable

import pandas as pd

from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.network.outages import ALREADY_OUT, SPLITS
from arr_core.engine.rows import Rows

# A network's label, a contingency, and the reason for skipping it or a branch kept closed in it.
_Entry = tuple[str, str, str]


def outage_check(
    section: str,
    uses: Iterable[tuple[str, Resolver]],
    skipped: pd.DataFrame,
    kept_closed: pd.DataFrame,
) -> Check:
    """Check that the two tables list just what each network's graph calls for.

    `uses` pairs each network with the label that it has in the first column of both tables.
    """
    due_skipped: set[_Entry] = set()
    due_kept_closed: set[_Entry] = set()
    outage_count = 0
    for label, resolver in uses:
        wiring = resolver.wiring
        outage_count += len(wiring.outages)
        for contingency, (opened, needed) in wiring.outages.items():
            if not opened:
                due_skipped.add((label, contingency, SPLITS if needed else ALREADY_OUT))
                continue
            for branch in needed:
                due_kept_closed.add((label, contingency, wiring.names[branch]))

    finding = Finding(
        "Contingencies",
        section,
        "an outage is skipped, or a branch kept closed, only where it must be, and each is listed",
    )
    _compare(finding, "skipped", _entries(skipped, "reason"), due_skipped)
    _compare(finding, "kept closed", _entries(kept_closed, "branch"), due_kept_closed)
    check = finding.check()
    if check.passed and not outage_count:
        return not_checked(check.name, section, "no contingency is tested")
    return check


def _entries(table: pd.DataFrame, detail_column: str) -> set[_Entry]:
    return set(Rows.of(table).keys(table.columns[0], "contingency", detail_column))


def _compare(finding: Finding, what: str, listed: set[_Entry], due: set[_Entry]) -> None:
    entries = sorted(listed | due)
    labels = [f"{contingency} ({label}: {detail})" for label, contingency, detail in entries]
    finding.require([entry in due for entry in entries], labels, f"{what} without cause")
    finding.require([entry in listed for entry in entries], labels, f"{what} but not listed")
