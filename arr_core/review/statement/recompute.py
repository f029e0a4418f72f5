"""Each figure of a statement that its other columns determine, or bound (III.C.6, Step 3)."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from arr_core.app.report.formats import count
from arr_core.engine.arrays import stack
from arr_core.engine.money import round_usd
from arr_core.engine.run_warnings import warning_table
from arr_core.review.statement.loading import HEADINGS, KINDS, LINE, Statement

# By the ending of a column's name: its unit, and the gap that rounding explains.
_UNITS = {"mw": "MW", "percent": "%", "usd": "$"}
TOLERANCES = {"MW": 0.002, "%": 0.0001, "$": 0.01}
_SUMMED = ("peak_mw", "contract_mw", "demand_mw", "contract_usd", "load_share_usd", "demand_usd")


@dataclass(frozen=True)
class Recomputed:
    """`figures` has every figure that was tested, and `disagreements` those that failed."""

    lines: pd.DataFrame
    subaccounts: pd.DataFrame
    figures: pd.DataFrame
    disagreements: pd.DataFrame
    warnings: pd.DataFrame


def recompute(statement: Statement) -> Recomputed:
    lines, due = statement.lines, due_figures(statement.lines)
    tested = [_tested(lines, name, due[name]) for name in due]
    figures = stack([*tested, *_subaccount_figures(statement)]).sort_values("row", kind="stable")
    wrong = figures[~figures["agrees"]].drop(columns="agrees")
    paid = list(KINDS)
    # A cent of rounding is no claim.
    owed = due[paid].where((due[paid] - lines[paid]).abs().round(2) > TOLERANCES["$"], lines[paid])
    lines = lines.assign(
        recomputed_percent=due["share_percent"],
        recomputed_load_share_usd=due["load_share_usd"],
        stated_usd=round_usd(lines[paid].sum(axis=1)),
        recomputed_usd=round_usd(owed.sum(axis=1)),
        difference_usd=round_usd((lines[paid] - owed).sum(axis=1)),
        agrees=~lines["row"].isin(wrong["row"]),
    )
    said = (
        f"The statement does not agree with itself in {count(len(wrong), 'figure')}, on "
        f"{count(wrong['row'].nunique(), 'row')}."
    )
    warnings = warning_table([said] if len(wrong) else [])
    return Recomputed(lines, statement.subaccounts, figures, wrong, warnings)


def due_figures(lines: pd.DataFrame) -> pd.DataFrame:
    """Where the other columns allow a range, the value in it that is nearest to the stated one."""
    sign = _load_sign(lines)
    served_mw = lines["excepted_mw"] + lines["contract_mw"]
    adjusted_mw = lines["peak_mw"] - lines["demand_mw"] - sign * served_mw
    # An LSE whose contracts exceed its load may be held at 0, which leaves its zone more load.
    held_at_zero = (sign * adjusted_mw < 0) & (lines["adjusted_mw"] == 0)
    adjusted_mw = adjusted_mw.mask(held_at_zero, 0.0)
    zonal_mw = lines["zonal_peak_mw"] - lines["zonal_demand_mw"]
    zonal_served_mw = lines["zonal_excepted_mw"] + lines["zonal_contract_mw"]
    zonal_mw = _within(lines["zonal_adjusted_mw"], zonal_mw - sign * zonal_served_mw, zonal_mw)

    rounded = (adjusted_mw - lines["adjusted_mw"]).abs() <= TOLERANCES["MW"]
    share = _share(adjusted_mw.mask(rounded, lines["adjusted_mw"]), lines["zonal_adjusted_mw"])
    demand_share = _share(lines["demand_mw"], lines["zonal_demand_mw"])
    due = {
        "adjusted_mw": adjusted_mw,
        "share_percent": 100 * share,
        "load_share_usd": round_usd(share * lines["zonal_load_share_usd"]),
        "demand_usd": round_usd(demand_share * lines["zonal_demand_usd"]),
        "zonal_adjusted_mw": zonal_mw,
        "zonal_usd": round_usd(lines[[f"zonal_{name}" for name in KINDS]].sum(axis=1)),
    }
    # These follow the prices of their own paths, which the statement does not show.
    for name in ("excepted_usd", "contract_usd", "service_usd"):
        due[name] = _within(lines[name], 0 * lines[name], lines[f"zonal_{name}"])
    return pd.DataFrame(due, lines.index)


def _load_sign(lines: pd.DataFrame) -> int:
    """ISO-NE writes load as negative MW."""
    return 1 if lines["zonal_peak_mw"].sum() > 0 else -1


def _share(part: pd.Series, whole: pd.Series) -> pd.Series:
    return (part / whole).where(whole != 0, 0.0) + 0.0


def _within(stated: pd.Series, one: pd.Series, other: pd.Series) -> pd.Series:
    return stated.clip(one.where(one < other, other), one.where(one > other, other))


def _subaccount_figures(statement: Statement) -> Iterator[pd.DataFrame]:
    """Subaccounts divide the customer's line by their adjusted load, and add up to it."""
    lines, parts = statement.lines, statement.subaccounts
    if parts.empty:
        return
    sums = lines[LINE].join(parts.groupby(LINE)[list(_SUMMED)].sum(), on=LINE).fillna(0.0)
    many = parts.groupby(LINE).size().max()
    for name in _SUMMED:
        yield _tested(lines, name, sums[name], ", against its subaccounts", many)
    whole = parts[LINE].join(lines.set_index(LINE).select_dtypes("number"), on=LINE).fillna(0.0)
    # The section has no Excepted Transaction MW, so any part of the customer's may be this one's.
    sign, stated_mw = _load_sign(lines), parts["subaccount_adjusted_mw"]
    most_mw = parts["peak_mw"] - parts["demand_mw"] - sign * parts["contract_mw"]
    least_mw = most_mw - sign * whole["excepted_mw"]
    held_at_zero = (sign * least_mw < 0) & (stated_mw == 0)
    due_mw = _within(stated_mw, least_mw, most_mw).mask(held_at_zero, 0.0)
    yield _tested(parts, "subaccount_adjusted_mw", due_mw)
    share = _share(parts["subaccount_adjusted_mw"], parts["customer_adjusted_mw"])
    yield _tested(parts, "customer_adjusted_mw", whole["adjusted_mw"])
    due_usd = round_usd(share * whole["load_share_usd"])
    yield _tested(parts, "load_share_usd", due_usd, ", of a subaccount")


def _tested(
    rows: pd.DataFrame, name: str, due: pd.Series, how: str = "", roundings: int = 1
) -> pd.DataFrame:
    unit = _UNITS[name.rpartition("_")[2]]
    table = rows[["row", *LINE, "location"]].assign(
        figure=HEADINGS[name] + how, unit=unit, stated=rows[name], recomputed=due
    )
    gap = (table["stated"] - table["recomputed"]).round(8)
    table = table.assign(difference=gap, agrees=gap.abs() <= roundings * TOLERANCES[unit])
    return table.dropna(subset="stated")
