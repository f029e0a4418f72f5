"""Recompute each figure of a statement that its other columns fix or limit (III.C.6, Step 3)."""

from dataclasses import dataclass

import pandas as pd

from arr_core.app.report.formats import count, usd
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.review.statement import tables
from arr_core.review.statement.loading import HEADINGS
from arr_core.review.statement.model import KINDS, LINE_KEY, Inputs, Statement

# A column's unit, by the ending of its name.
_UNITS = {"mw": "MW", "percent": "%", "usd": "$"}
# The gap that rounding explains, in each unit.
TOLERANCES = {"MW": 0.002, "%": 0.0001, "$": 0.01}
# The columns in which subaccounts must add up to the customer's line.
_SUMMED = ["peak_mw", "contract_mw", "demand_mw", "contract_usd", "load_share_usd", "demand_usd"]


@dataclass(frozen=True)
class Recomputed:
    """The statement's lines, every figure that was tested, and those that failed."""

    lines: pd.DataFrame
    subaccounts: pd.DataFrame
    figures: pd.DataFrame
    disagreements: pd.DataFrame
    warnings: pd.DataFrame


def recompute(inputs: Inputs) -> Recomputed:
    """Test each figure of a statement against its other columns (III.C.6)."""
    statement = inputs.statement
    due = due_figures(statement.lines)
    tested = [_tested(statement.lines, name, due[name]) for name in due]
    figures = tables.FIGURES.from_frames(*tested, *_subaccount_figures(statement))
    figures = figures.dropna(subset="stated", ignore_index=True).sort_values("row", kind="stable")
    disagreements = tables.DISAGREEMENTS.from_frames(figures[~figures["agrees"]])

    stated_usd, due_usd = statement.lines[list(KINDS)], due[list(KINDS)]
    # A difference of one cent is rounding, so the stated amount stands.
    differs = (due_usd - stated_usd).abs().round(2) > TOLERANCES["$"]
    owed_usd = due_usd.where(differs, stated_usd)
    lines = statement.lines.assign(
        recomputed_percent=due["share_percent"],
        recomputed_load_share_usd=due["load_share_usd"],
        stated_usd=round_usd(stated_usd.sum(axis=1)),
        recomputed_usd=round_usd(owed_usd.sum(axis=1)),
        difference_usd=round_usd((stated_usd - owed_usd).sum(axis=1)),
        agrees=~statement.lines["row"].isin(disagreements["row"]),
    )
    return Recomputed(
        lines=tables.LINES.from_frames(lines),
        subaccounts=tables.SUBACCOUNTS.from_frames(statement.subaccounts),
        figures=figures,
        disagreements=disagreements,
        warnings=warning_table(_warnings(lines, disagreements)),
    )


def _warnings(lines: pd.DataFrame, disagreements: pd.DataFrame) -> list[RunWarning]:
    if disagreements.empty:
        return []
    text = (
        f"The statement does not agree with itself in {count(len(disagreements), 'figure')}, on "
        f"{count(disagreements['row'].nunique(), 'row')}."
    )
    difference_usd = total_usd(lines["difference_usd"])
    if not difference_usd:
        # The shares are recomputed from the zone's stated load and dollars, right or wrong.
        text += (
            " The customer's total follows from the zonal figures as stated, but it may change if "
            "one of those is wrong."
        )
        return [RunWarning(text)]
    way = "more" if difference_usd > 0 else "less"
    text += (
        f" It pays the customer {usd(abs(difference_usd))} {way} than its own columns give. Ask "
        "ISO-NE about the difference."
    )
    return [RunWarning(text, amount_usd=abs(difference_usd))]


def due_figures(lines: pd.DataFrame) -> pd.DataFrame:
    """Return what each testable figure should be, given the line's other columns (III.C.6).

    Where those allow a range, the result is the value in it that is nearest to the stated one.
    """
    sign = _load_sign(lines)
    served_mw = lines["excepted_mw"] + lines["contract_mw"]
    adjusted_mw = lines["peak_mw"] - lines["demand_mw"] - sign * served_mw
    # An LSE whose contracts exceed its load may be held at 0, which leaves its zone more load.
    held_at_zero = (sign * adjusted_mw < 0) & (lines["adjusted_mw"] == 0)
    adjusted_mw = adjusted_mw.mask(held_at_zero, 0.0)
    zonal_most_mw = lines["zonal_peak_mw"] - lines["zonal_demand_mw"]
    zonal_served_mw = lines["zonal_excepted_mw"] + lines["zonal_contract_mw"]
    zonal_least_mw = zonal_most_mw - sign * zonal_served_mw

    # The share is of the stated load wherever that differs only by rounding.
    load_agrees = (adjusted_mw - lines["adjusted_mw"]).abs() <= TOLERANCES["MW"]
    share = _share(adjusted_mw.mask(load_agrees, lines["adjusted_mw"]), lines["zonal_adjusted_mw"])
    demand_share = _share(lines["demand_mw"], lines["zonal_demand_mw"])
    due = {
        "adjusted_mw": adjusted_mw,
        "share_percent": 100 * share,
        "load_share_usd": round_usd(share * lines["zonal_load_share_usd"]),
        "demand_usd": round_usd(demand_share * lines["zonal_demand_usd"]),
        "zonal_adjusted_mw": _within(lines["zonal_adjusted_mw"], zonal_least_mw, zonal_most_mw),
        "zonal_usd": round_usd(lines[[f"zonal_{name}" for name in KINDS]].sum(axis=1)),
    }
    # These follow the prices of their own paths, which the statement does not show.
    zero = pd.Series(0.0, lines.index)
    for name in ("excepted_usd", "contract_usd", "service_usd"):
        due[name] = _within(lines[name], zero, lines[f"zonal_{name}"])
    return pd.DataFrame(due, lines.index)


def _load_sign(lines: pd.DataFrame) -> int:
    """Return −1 if the statement writes load as negative MW, as ISO-NE does, and otherwise 1."""
    return 1 if lines["zonal_peak_mw"].sum() > 0 else -1


def _share(part: pd.Series, whole: pd.Series) -> pd.Series:
    return (part / whole).where(whole != 0, 0.0) + 0.0  # adding 0 turns −0 into 0


def _within(stated: pd.Series, one: pd.Series, other: pd.Series) -> pd.Series:
    """Return the value nearest to the stated one between two limits, given in either order."""
    lower = one.where(one < other, other)
    upper = one.where(one > other, other)
    return stated.clip(lower, upper)


def _subaccount_figures(statement: Statement) -> list[pd.DataFrame]:
    """Test that subaccounts add up to the customer's line, and share it by their adjusted load."""
    lines, subaccounts = statement.lines, statement.subaccounts
    if subaccounts.empty:
        return []
    by_line = subaccounts.groupby(LINE_KEY)
    sums = lines[LINE_KEY].join(by_line[_SUMMED].sum(), on=LINE_KEY).fillna(0.0)
    most_parts = by_line.size().max()
    tested = [
        _tested(lines, name, sums[name], ", against its subaccounts", roundings=most_parts)
        for name in _SUMMED
    ]

    figures_by_line = lines.set_index(LINE_KEY).select_dtypes("number")
    customer = subaccounts[LINE_KEY].join(figures_by_line, on=LINE_KEY).fillna(0.0)
    sign = _load_sign(lines)
    stated_mw = subaccounts["subaccount_adjusted_mw"]
    most_mw = subaccounts["peak_mw"] - subaccounts["demand_mw"] - sign * subaccounts["contract_mw"]
    # The section has no Excepted Transaction MW, so any part of the customer's may be this one's.
    least_mw = most_mw - sign * customer["excepted_mw"]
    held_at_zero = (sign * least_mw < 0) & (stated_mw == 0)
    due_mw = _within(stated_mw, least_mw, most_mw).mask(held_at_zero, 0.0)
    share = _share(stated_mw, subaccounts["customer_adjusted_mw"])
    due_usd = round_usd(share * customer["load_share_usd"])
    return [
        *tested,
        _tested(subaccounts, "subaccount_adjusted_mw", due_mw),
        _tested(subaccounts, "customer_adjusted_mw", customer["adjusted_mw"]),
        _tested(subaccounts, "load_share_usd", due_usd, ", of a subaccount"),
    ]


def _tested(
    rows: pd.DataFrame, name: str, due: pd.Series, qualifier: str = "", roundings: int = 1
) -> pd.DataFrame:
    """Return one column's rows of `figures`. A sum may be off by each of its parts' `roundings`."""
    unit = _UNITS[name.rpartition("_")[2]]
    gap = (rows[name] - due).round(8)
    columns = {key: rows[key] for key in ("row", *LINE_KEY, "location")} | {
        "figure": HEADINGS[name] + qualifier,
        "unit": unit,
        "stated": rows[name],
        "recomputed": due,
        "difference": gap,
        "agrees": gap.abs() <= roundings * TOLERANCES[unit],
    }
    return pd.DataFrame(columns)
