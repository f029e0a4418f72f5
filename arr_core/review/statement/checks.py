"""Check a statement's review line by line, without the code that made it."""

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check, Finding, not_checked

_PAID = ["load_share_usd", "excepted_usd", "contract_usd", "service_usd", "demand_usd"]
# These tolerances have a little room for binary noise.
_HALF_CENT = 0.00501
_CENT = 0.0101


def checks(run: Run) -> list[Check]:
    """Return the outcome of each check."""
    found = [_check_lines(run), _check_shares(run), _check_disagreements(run)]
    if run.inputs.settled is not None:
        found.append(_check_beside(run))
    return found


def _check_lines(run: Run) -> Check:
    finding = Finding("Lines", "", "each line of the file is there, with its own dollars")
    given = run.inputs.statement.lines
    stored = run.table("lines").set_index("row")
    finding.require(list(stored.index) == list(given["row"]), "lines", "the rows differ")
    stated_usd = stored["stated_usd"].reindex(given["row"])
    finding.equal(stated_usd, given[_PAID].sum(axis=1), _HALF_CENT, given["row"], "another amount")
    gap_usd = stored["stated_usd"] - stored["recomputed_usd"]
    finding.equal(stored["difference_usd"], gap_usd, _CENT, stored.index, "another difference")
    return finding.check()


def _check_shares(run: Run) -> Check:
    claim = "each recomputed share of the zone's load and dollars is the line's load and dollars"
    finding = Finding("Load shares", "III.C.6", claim)
    given = run.inputs.statement.lines.set_index("row")
    loads = run.table("figures").query("figure == 'Adjusted Peak Hour Load'").set_index("row")
    for line in run.table("lines").itertuples():
        stated = given.loc[line.row]
        label = f"row {line.row}"
        adjusted_mw = loads.at[line.row, "recomputed"]
        taken_off_mw = abs(stated.peak_mw - stated.demand_mw - adjusted_mw)
        adds_up = abs(taken_off_mw - abs(stated.excepted_mw + stated.contract_mw)) < 1e-6
        held_at_zero = adjusted_mw == stated.adjusted_mw == 0
        finding.require(adds_up or held_at_zero, label, "another load")

        share = line.recomputed_percent / 100
        due_mw = adjusted_mw if stated.zonal_adjusted_mw else 0
        finding.equal(share * stated.zonal_adjusted_mw, due_mw, 0.0021, label, "another share")
        due_usd = share * stated.zonal_load_share_usd
        slack_usd = _HALF_CENT + 1e-9 * abs(stated.zonal_load_share_usd)
        finding.equal(line.recomputed_load_share_usd, due_usd, slack_usd, label, "other dollars")
    check = finding.check()
    if check.passed and not given[["peak_mw", "adjusted_mw"]].to_numpy().any():
        return not_checked(check.name, check.section, "the customer has no load in any line")
    return check


def _check_disagreements(run: Run) -> Check:
    claim = "each one listed is a real difference, and every wrong share or its dollars is listed"
    finding = Finding("Disagreements", "", claim)
    listed, lines = run.table("disagreements"), run.table("lines")
    gaps = (listed["stated"] - listed["recomputed"]).abs()
    finding.require(gaps > 0.00009, listed["row"], "listed without cause")
    for figure, stated, recomputed, tolerance in (
        ("Load Share", "share_percent", "recomputed_percent", 0.00010001),
        ("Load Share Dollars", "load_share_usd", "recomputed_load_share_usd", _CENT),
    ):
        agrees = (lines[stated] - lines[recomputed]).abs() <= tolerance
        is_listed = lines["row"].isin(listed.loc[listed["figure"] == figure, "row"])
        finding.require(agrees | is_listed, lines["row"], f"{figure} is not listed")
    return finding.check()


def _check_beside(run: Run) -> Check:
    finding = Finding("Beside the run", "", "each side has all of its dollars, and no others")
    table, settled = run.table("beside"), run.inputs.settled
    stated_usd = run.inputs.statement.lines[_PAID].to_numpy().sum()
    run_usd = settled.loc[settled["kind"] != "upgrade_award", "amount_usd"].sum()
    found_usd = table["stated_usd"].sum(), table["run_usd"].sum()
    slack_usd = 0.005 * (1 + len(table))
    finding.equal(
        found_usd, (stated_usd, run_usd), slack_usd, ("statement", "run"), "another total"
    )
    gap_usd = table["stated_usd"] - table["run_usd"]
    finding.equal(
        table["difference_usd"], gap_usd, _HALF_CENT, table["auction"], "another difference"
    )
    check = finding.check()
    if check.passed and table.empty:
        return not_checked(check.name, "", "neither the statement nor the run pays the holder")
    return check
