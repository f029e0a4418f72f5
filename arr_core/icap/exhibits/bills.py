"""Exhibits of everyone's dollars. An amount is positive when it is paid to the holder."""

import pandas as pd

from arr_core.arrays import sort_by_name
from arr_core.icap.exhibits.common import (
    deficient_mw_note,
    short_month,
    sum_formula,
    this_month,
    titled,
)
from arr_core.icap.inputs.study import Inputs
from arr_core.icap.rules.ledger import KINDS
from arr_core.report import charts
from arr_core.report.exhibit import Exhibit
from arr_core.report.formats import FACTOR, Format, usd
from arr_core.run.results import Run

_GROUPS = {
    "forward": "Period and monthly auctions",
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


def lse_summary(run: Run) -> Exhibit:
    inputs: Inputs = run.inputs
    rows, needs = this_month(run, "positions"), this_month(run, "lse_requirements")
    needs = needs[needs["area"] == inputs.tree.state].set_index("lse")
    table = rows.groupby("holder")[["held_mw", "bought_mw", "surplus_mw", "deficient_mw"]].sum()
    table = table.reindex(needs.index, fill_value=0.0).assign(
        requirement_mw=needs["requirement_mw"]
    )
    paid = run.table("settlement").groupby("holder")["amount_usd"].sum()
    table["bill_usd"] = (0.0 - paid.reindex(table.index, fill_value=0.0)).round(2)
    table = table.sort_values("requirement_mw", ascending=False, kind="stable")
    drawn = pd.DataFrame(
        {
            "Held and kept": table["held_mw"] - table["surplus_mw"],
            "Bought in the spot auction": table["bought_mw"],
            "Deficient": table["deficient_mw"],
        }
    )
    columns = {
        "requirement_mw": "Statewide requirement",
        "held_mw": "Held before spot",
        "bought_mw": "Bought in spot",
        "surplus_mw": "Surplus sold",
        "deficient_mw": "Deficient",
        "bill_usd": "Net bill",
    }
    return Exhibit(
        title=titled(run, "Each LSE's position and bill"),
        section="5.11, 5.14.1",
        units="MW of UCAP, and $",
        source="lse_requirements, positions, settlement",
        table=table.reset_index(),
        columns={"lse": "LSE", **columns},
        totals=tuple(columns),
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
    return Exhibit(
        title=titled(run, "Everyone's bill"),
        section="5.11.3, 5.13 to 5.15",
        units="$",
        source="settlement",
        table=table.reset_index(),
        columns={"holder": "Holder", **headings, "total_usd": "Total"},
        formulas={"total_usd": sum_formula(headings)},
        totals=(*headings, "total_usd"),
        chart=charts.bars(drawn, "$ million paid to the holder"),
        note=_SIGN,
        top=40,
        private=True,
        empty="No money changes hands.",
    )


def bills_by_month(run: Run) -> Exhibit:
    lines, months = run.table("ledger"), list(run.inputs.spots)
    table = _spread(lines, "holder", lines["month"], months)
    headings = {f"{month}_usd": short_month(month) for month in months}
    # Whole dollars let a Capability Period fit across the page. The workbook keeps the cents.
    return Exhibit(
        title="Everyone's bill through the Capability Period",
        section="5.11.3, 5.13 to 5.15",
        units="$, shown to the dollar",
        source="ledger",
        table=sort_by_name(table.reset_index(), "holder"),
        columns={"holder": "Holder", **headings, "total_usd": "Total"},
        formats=dict.fromkeys([*headings, "total_usd"], Format(0, "$")),
        formulas={"total_usd": sum_formula(headings)},
        totals=(*headings, "total_usd"),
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
    sections = lines.groupby("kind")["section"].agg(lambda names: ", ".join(sorted(set(names))))
    return Exhibit(
        title=titled(run, "Where the money comes from and goes"),
        section="as listed",
        units="$",
        source="ledger",
        table=table.assign(
            name=[KINDS[kind][0] for kind in table.index],
            section=sections,
            in_usd=0.0 - table["in_usd"],
        ),
        columns={
            "name": "Kind",
            "section": "Section",
            "in_usd": "Paid in",
            "out_usd": "Paid out",
            "total_usd": "Net paid out",
        },
        formulas={"total_usd": "{out_usd}-{in_usd}"},
        totals=("in_usd", "out_usd", "total_usd"),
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
    return Exhibit(
        title=titled(run, "Payments by Load-gaining LSEs"),
        section="5.11.3",
        units="MW of forecast load, and $",
        source="shifted_loads, ledger",
        table=shifts.join(_spread(lines, "item", lines["kind"], kinds), "shift").fillna(0.0),
        columns={
            "shift": "Shift",
            "load_mw": "Load",
            "days": "Days",
            **headings,
            "total_usd": "Total",
        },
        formulas={"total_usd": sum_formula(headings)},
        totals=(*headings, "total_usd"),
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
        run._holder(holder)
    table = lines[lines["holder"] == holder]
    return Exhibit(
        title=titled(run, f"Statement for {holder}" if holder else "Statement"),
        section="as listed",
        units="MW of UCAP, $/kW-month and $",
        source="ledger",
        table=table.assign(
            line=[describe(row) for _, row in table.iterrows()],
            share=table["part"] / table["whole"],
        ),
        columns={
            "line": "Line",
            "section": "Section",
            "mw": "MW",
            "price": "Price",
            "base_usd": "Sum shared",
            "share": "Share",
            "rounding_usd": "Rounding",
            "amount_usd": "Amount",
        },
        formulas={"amount_usd": _LINE},
        formats={"share": FACTOR},
        totals=("amount_usd",),
        top=None,
        holder=holder,
        empty="Nothing is due for the month.",
    )
