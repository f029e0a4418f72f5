"""Exhibits of everyone's dollars. An amount is positive when it is paid to the holder."""

from collections.abc import Iterable

import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import FACTOR, Format, usd
from arr_core.app.run.results import Run
from arr_core.app.run.steps import holder_named
from arr_core.engine.arrays import sort_by_name
from arr_core.icap.exhibits.columns import (
    COLUMNS,
    KINDS,
    deficient_mw_note,
    short_month,
    this_month,
    titled,
)
from arr_core.icap.inputs.model import Inputs

_GROUPS = {
    "forward": "Period and monthly auctions",
    "contract": "Contracts",
    "spot": "Spot auction",
    "deficiency": "Deficiencies",
    "rebates": "Rebates and interest",
    "load_shift": "Load shifts",
}
_SIGN = "Positive amounts are paid to the holder."
_LINE = "ROUND(IF(ISNUMBER({mw}),{mw}*1000*{price},{base_usd})*{share},2)+{rounding_usd}"


def _spread(lines: pd.DataFrame, rows: str, across: pd.Series, names: list[str]) -> pd.DataFrame:
    """Dollars in a column for each of `names`, and their total."""
    amounts = {f"{name}_usd": lines["amount_usd"] * (across == name) for name in names}
    table = lines[[rows]].assign(**amounts, total_usd=lines["amount_usd"])
    return table.groupby(rows, sort=False).sum().astype(float).round(2) + 0.0


def _total(parts: Iterable[str], style: Format | None = None) -> Column:
    return Column(format=style, formula=sum_of(parts) or "0")


def lse_summary(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    rows, needs = this_month(run, "positions"), this_month(run, "lse_requirements")
    needs = needs[needs["area"] == inputs.tree.state].set_index("lse")
    table = rows.groupby("holder")[["held_mw", "bought_mw", "surplus_mw", "deficient_mw"]].sum()
    table = table.reindex(needs.index, fill_value=0.0).join(needs["requirement_mw"])
    paid = run.table("settlement").groupby("holder")["amount_usd"].sum()
    table["bill_usd"] = (0.0 - paid.reindex(table.index, fill_value=0.0)).round(2)
    table = table.sort_values("requirement_mw", ascending=False, kind="stable")
    drawn = (table["held_mw"] - table["surplus_mw"]).to_frame("Held and kept")
    drawn[["Bought in the spot auction", "Deficient"]] = table[["bought_mw", "deficient_mw"]]
    return COLUMNS.exhibit(
        titled(run, "Each LSE's position and bill"),
        "lse_requirements, positions, settlement",
        table.reset_index(),
        "lse requirement_mw held_mw bought_mw surplus_mw deficient_mw bill_usd",
        redefine={
            "requirement_mw": "Statewide requirement",
            "held_mw": "Held before spot",
            "bought_mw": "Bought in spot",
        },
        totals=True,
        section="5.11, 5.14.1",
        units="MW of UCAP, and $",
        chart=charts.bars(drawn.head(15), "MW of UCAP"),
        note="The bill is what the LSE pays, net of sales and rebates, and without the price of "
        "bilaterals. An LSE that meets its statewide requirement can still lack local capacity. "
        + deficient_mw_note(run),
        private=True,
    )


def bills(run: Run) -> Exhibit:
    lines = run.table("settlement")
    group = lines["kind"].map(lambda kind: KINDS[kind][1])
    names = [name for name in _GROUPS if (group == name).any()]
    table = _spread(lines, "holder", group, names).sort_values("total_usd", kind="stable")
    headings = {f"{name}_usd": _GROUPS[name] for name in names}
    largest = table["total_usd"].abs().rank(ascending=False, method="first") <= 24
    drawn = table[largest][list(headings)].rename(columns=headings) / 1e6
    return COLUMNS.exhibit(
        titled(run, "Everyone's bill"),
        "settlement",
        table.reset_index(),
        ["holder", *headings, "total_usd"],
        redefine={**headings, "total_usd": _total(headings)},
        totals=True,
        section="5.11.3, 5.13 to 5.15",
        chart=charts.bars(drawn, "$ million paid to the holder"),
        note=_SIGN,
        top=40,
        private=True,
        empty="No money changes hands.",
    )


def bills_by_month(run: Run) -> Exhibit:
    title = "Everyone's bill through the Capability Period"
    return across_months(run.table("ledger"), list(run.inputs.spot_auctions), title)


def across_months(lines: pd.DataFrame, months: list[str], title: str) -> Exhibit:
    """Each holder's lines in a column for each month."""
    table = _spread(lines, "holder", lines["month"], months)
    # Whole dollars let a Capability Period fit across the page. The workbook keeps the cents.
    whole = Format(0, "$")
    headings = {f"{month}_usd": Column(short_month(month), whole) for month in months}
    return COLUMNS.exhibit(
        title,
        "ledger",
        sort_by_name(table.reset_index(), "holder"),
        ["holder", *headings, "total_usd"],
        redefine={**headings, "total_usd": _total(headings, whole)},
        totals=True,
        section="5.11.3, 5.13 to 5.15",
        units="$, shown to the dollar",
        note=_SIGN,
        top=40,
        private=True,
        empty="No money changes hands.",
    )


def _load_shift_note(run: Run) -> str:
    """Why load shifts come to more in the balance than the gaining LSEs pay."""
    lines = this_month(run, "ledger")
    lines = lines[lines["kind"].str.startswith("load_shift")]
    gross_usd = lines["amount_usd"].clip(lower=0).sum()
    net_usd = lines.groupby(["item", "holder"])["amount_usd"].sum().clip(lower=0).sum()
    if gross_usd - net_usd < 0.005:
        return ""
    return (
        f"Load shifts are {usd(gross_usd)} gross, counting each line whichever way it runs. Net of "
        f"the lines that run back to the payer, such as the rebate, they are {usd(net_usd)}."
    )


def balance(run: Run) -> Exhibit:
    lines = this_month(run, "ledger")
    side = (lines["amount_usd"] > 0).map({True: "out", False: "in"})
    table = _spread(lines, "kind", side, ["in", "out"])
    table = table.reindex([kind for kind in KINDS if kind in table.index])
    names = [KINDS[kind][0] for kind in table.index]
    net = Column("Net paid out", formula="{out_usd}-{in_usd}")
    sections = lines.groupby("kind")["section"].agg(lambda names: ", ".join(sorted(set(names))))
    return COLUMNS.exhibit(
        titled(run, "Where the money comes from and goes"),
        "ledger",
        table.assign(name=names, section=sections, in_usd=0.0 - table["in_usd"]),
        "name section in_usd out_usd total_usd",
        redefine={"name": "Kind", "in_usd": "Paid in", "out_usd": "Paid out", "total_usd": net},
        totals=True,
        section="as listed",
        note=_load_shift_note(run),
        top=None,
        empty="No money changes hands.",
    )


def load_shift_payments(run: Run) -> Exhibit:
    shifts, lines = this_month(run, "shifted_loads"), this_month(run, "ledger")
    headings = {
        "load_shift_usd": "For the requirement",
        "load_shift_excess_usd": "For excess capacity",
        "load_shift_rebate_usd": "Less rebate",
    }
    kinds = [name.removesuffix("_usd") for name in headings]
    losers = lines["item"].map(shifts.set_index("shift")["from_lse"])
    lines = lines[lines["kind"].isin(kinds) & (lines["holder"] == losers)]
    return COLUMNS.exhibit(
        titled(run, "Payments by Load-gaining LSEs"),
        "shifted_loads, ledger",
        shifts.join(_spread(lines, "item", lines["kind"], kinds), "shift").fillna(0.0),
        ["shift", "load_mw", "days", *headings, "total_usd"],
        redefine={**headings, "total_usd": _total(headings)},
        totals=[*headings, "total_usd"],
        section="5.11.3",
        units="MW of forecast load, and $",
        note=_load_shift_note(run),
        private=True,
        empty="No load is between LSEs in the month.",
    )


def describe(line: pd.Series) -> str:
    """A ledger line's name, such as `Sale: Summer strip, S1, phase 1 (NYC)`."""
    about = ", ".join(filter(None, [line["auction"], line["item"]]))
    place = f" ({line['area']})" if line["area"] else ""
    return KINDS[line["kind"]][0] + (f": {about}" if about else "") + place


def statement(run: Run, holder: str | None = None) -> Exhibit:
    """Every line of one holder's month; by default for the holder with the largest bill."""
    lines = this_month(run, "ledger")
    if holder is None and len(lines):
        holder = lines.groupby("holder")["amount_usd"].sum().idxmin()
    elif holder is not None:
        holder_named(run, holder)
    table = lines[lines["holder"] == holder]
    names = [describe(row) for _, row in table.iterrows()]
    return COLUMNS.exhibit(
        titled(run, f"Statement for {holder}" if holder else "Statement"),
        "ledger",
        table.assign(line=names, share=table["part"] / table["whole"]),
        "line section mw price base_usd share rounding_usd amount_usd",
        redefine={"share": Column(format=FACTOR), "amount_usd": Column(formula=_LINE)},
        totals="amount_usd",
        section="as listed",
        units="MW of UCAP, $/kW-month and $",
        top=None,
        holder=holder,
        empty="Nothing is due for the month.",
    )
