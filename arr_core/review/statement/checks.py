"""A statement's review, checked line by line and without the code that made it."""

from arr_core.app.run.results import Run
from arr_core.app.verify.check import Check, Finding, not_checked

_PAID = ["load_share_usd", "excepted_usd", "contract_usd", "service_usd", "demand_usd"]


def checks(run: Run) -> list[Check]:
    found = [_lines(run), _shares(run), _listed(run)]
    return found if run.inputs.settled is None else [*found, _sides(run)]


def _lines(run: Run) -> Check:
    finding = Finding("Lines", "", "each line of the file is there, with its own dollars")
    given, stored = run.inputs.statement.lines, run.table("lines").set_index("row")
    finding.require(list(stored.index) == list(given["row"]), "lines", "the rows differ")
    stated_usd = stored["stated_usd"].reindex(given["row"])
    finding.equal(stated_usd, given[_PAID].sum(axis=1), 0.00501, given["row"], "another amount")
    gap_usd = stored["stated_usd"] - stored["recomputed_usd"]
    finding.equal(stored["difference_usd"], gap_usd, 0.0101, stored.index, "another difference")
    return finding.check()


def _shares(run: Run) -> Check:
    claim = "each recomputed share, times the zone's load and dollars, gives the line's"
    finding = Finding("Load shares", "III.C.6", claim)
    given = run.inputs.statement.lines.set_index("row")
    figures = run.table("figures").query("figure == 'Adjusted Peak Hour Load'").set_index("row")
    for line in run.table("lines").itertuples():
        own, share, row = given.loc[line.row], line.recomputed_percent / 100, f"row {line.row}"
        adjusted_mw = figures.at[line.row, "recomputed"]
        taken_mw = abs(own.peak_mw - own.demand_mw - adjusted_mw)
        served = abs(taken_mw - abs(own.excepted_mw + own.contract_mw)) < 1e-6
        finding.require(served or adjusted_mw == own.adjusted_mw == 0, row, "another load")
        part_mw = adjusted_mw if own.zonal_adjusted_mw else 0
        finding.equal(share * own.zonal_adjusted_mw, part_mw, 0.0021, row, "another share")
        due_usd = share * own.zonal_load_share_usd
        slack_usd = 0.00501 + 1e-9 * abs(own.zonal_load_share_usd)
        finding.equal(line.recomputed_load_share_usd, due_usd, slack_usd, row, "other dollars")
    check = finding.check()
    if check.passed and not given[["peak_mw", "adjusted_mw"]].to_numpy().any():
        return not_checked(check.name, check.section, "the customer has no load in any line")
    return check


def _listed(run: Run) -> Check:
    claim = "each one listed is a difference, and no share or its dollars is off unlisted"
    finding = Finding("Disagreements", "", claim)
    wrong, lines = run.table("disagreements"), run.table("lines")
    gaps = (wrong["stated"] - wrong["recomputed"]).abs()
    finding.require(gaps > 0.00009, wrong["row"], "listed without cause")
    for figure, gap, most in (
        ("Load Share", lines["share_percent"] - lines["recomputed_percent"], 0.00010001),
        (
            "Load Share Dollars",
            lines["load_share_usd"] - lines["recomputed_load_share_usd"],
            0.0101,
        ),
    ):
        listed = lines["row"].isin(wrong.loc[wrong["figure"] == figure, "row"])
        finding.require(listed | (gap.abs() <= most), lines["row"], f"{figure} is not listed")
    return finding.check()


def _sides(run: Run) -> Check:
    finding = Finding("Beside the run", "", "each side has all of its dollars, and no others")
    table, settled = run.table("beside"), run.inputs.settled
    stated_usd = run.inputs.statement.lines[_PAID].to_numpy().sum()
    run_usd = settled.loc[settled["kind"] != "upgrade_award", "amount_usd"].sum()
    found = table["stated_usd"].sum(), table["run_usd"].sum()
    slack_usd = 0.005 * (1 + len(table))
    finding.equal(found, (stated_usd, run_usd), slack_usd, ("statement", "run"), "another total")
    gap_usd = table["stated_usd"] - table["run_usd"]
    finding.equal(table["difference_usd"], gap_usd, 0.00501, table["auction"], "another difference")
    check = finding.check()
    if check.passed and table.empty:
        return not_checked(check.name, "", "neither the statement nor the run pays the holder")
    return check
