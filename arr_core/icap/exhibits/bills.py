"""Exhibits of everyone's dollars. An amount is positive when it is paid to the holder."""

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
    MOST_BARS,
    SIGN_NOTE,
    WHOLE_USD,
    deficient_mw_note,
    most_bars_note,
    sentences,
    short_month,
    this_month,
    titled,
)

_GROUP_HEADINGS = {
    "forward": "Period and monthly auctions",
    "contract": "Contracts",
    "spot": "Spot auction",
    "deficiency": "Deficiencies",
    "rebates": "Rebates and interest",
    "load_shift": "Load shifts",
}
_MOST_HOLDERS_DRAWN = 24


def _in_columns(lines: pd.DataFrame, by: str, across: pd.Series, names: list[str]) -> pd.DataFrame:
    """Return the lines' dollars summed `by` a column, in a column for each value of `across`.

    The columns are `names` with "_usd" after each, then `total_usd`.
    """
    table = lines[[by]].copy()
    for name in names:
        table[f"{name}_usd"] = lines["amount_usd"].where(across == name, 0.0)
    table["total_usd"] = lines["amount_usd"]
    # Adding 0.0 turns a negative zero into a plain one.
    return table.groupby(by, sort=False).sum().astype(float).round(2) + 0.0


def _total_of(columns: list[str], style: Format | None = None) -> Column:
    return Column(format=style, formula=sum_of(columns) or "0")


def holders_by_month(
    lines: pd.DataFrame, months: list[str]
) -> tuple[pd.DataFrame, dict[str, Column]]:
    """Return each holder's dollars in a column for each month, and those columns' definitions."""
    table = _in_columns(lines, "holder", lines["month"], months)
    # Whole dollars let a Capability Period fit across the page. The workbook keeps the cents.
    columns = {f"{month}_usd": Column(short_month(month), WHOLE_USD) for month in months}
    columns["total_usd"] = _total_of(list(columns), WHOLE_USD)
    return sort_by_name(table.reset_index(), "holder"), columns


def lse_summary(run: Run) -> Exhibit:
    """Show how each LSE met its statewide requirement, and its net bill (5.11, 5.14.1)."""
    requirements = this_month(run, "lse_requirements")
    statewide = requirements[requirements["area"] == run.inputs.tree.state].set_index("lse")
    mw_columns = ["held_mw", "bought_mw", "surplus_mw", "deficient_mw"]
    table = this_month(run, "positions").groupby("holder")[mw_columns].sum()
    table = table.reindex(statewide.index, fill_value=0.0).join(statewide["requirement_mw"])
    paid_usd = run.table("settlement").groupby("holder")["amount_usd"].sum()
    table["bill_usd"] = (0.0 - paid_usd.reindex(table.index, fill_value=0.0)).round(2)
    table = table.sort_values("requirement_mw", ascending=False, kind="stable")
    bars = pd.DataFrame(
        {
            "Held and kept": table["held_mw"] - table["surplus_mw"],
            "Bought in the spot auction": table["bought_mw"],
            "Deficient": table["deficient_mw"],
        }
    )
    return COLUMNS.exhibit(
        title=titled(run, "Each LSE's position and bill"),
        source="lse_requirements, positions, settlement",
        table=table.reset_index(),
        columns=["lse", "requirement_mw", *mw_columns, "bill_usd"],
        redefine={
            "requirement_mw": "Statewide requirement",
            "held_mw": "Held before spot",
            "bought_mw": "Bought in spot",
        },
        totals=True,
        section="5.11, 5.14.1",
        units="MW of UCAP, and $",
        chart=charts.bars(bars[:MOST_BARS], "MW of UCAP"),
        note=sentences(
            "The net bill is what the LSE pays, after its sales and rebates. It leaves out the "
            "price of bilaterals. An LSE that meets its statewide requirement can still lack local "
            "capacity.",
            deficient_mw_note(run),
            most_bars_note(len(bars)),
        ),
        private=True,
    )


def bills(run: Run) -> Exhibit:
    """Show each holder's dollars for the month, by where they arise (5.11.3, 5.13 to 5.15)."""
    lines = run.table("settlement")
    group = lines["kind"].map(lambda kind: KINDS[kind].group)
    groups = [name for name in _GROUP_HEADINGS if (group == name).any()]
    table = _in_columns(lines, "holder", group, groups).sort_values("total_usd", kind="stable")
    headings = {f"{name}_usd": _GROUP_HEADINGS[name] for name in groups}
    rank = table["total_usd"].abs().rank(ascending=False, method="first")
    bars = table.loc[rank <= _MOST_HOLDERS_DRAWN, list(headings)].rename(columns=headings) / 1e6
    return COLUMNS.exhibit(
        title=titled(run, "What each holder is paid or pays"),
        source="settlement",
        table=table.reset_index(),
        columns=["holder", *headings, "total_usd"],
        redefine={**headings, "total_usd": _total_of(list(headings))},
        totals=True,
        section="5.11.3, 5.13 to 5.15",
        chart=charts.bars(bars, "$ million paid to the holder"),
        note=sentences(
            SIGN_NOTE,
            "An LSE's total is its net bill, with the sign reversed.",
            most_bars_note(len(table), _MOST_HOLDERS_DRAWN),
        ),
        top=40,
        private=True,
        empty="No money changes hands.",
    )


def bills_by_month(run: Run) -> Exhibit:
    """Show each holder's dollars in every month that is settled (5.11.3, 5.13 to 5.15)."""
    table, columns = holders_by_month(run.table("ledger"), list(run.inputs.spot_auctions))
    return COLUMNS.exhibit(
        title="What each holder is paid or pays through the Capability Period",
        source="ledger",
        table=table,
        columns=["holder", *columns],
        redefine=columns,
        totals=True,
        section="5.11.3, 5.13 to 5.15",
        units="$, shown to the dollar",
        note=SIGN_NOTE,
        top=40,
        private=True,
        empty="No money changes hands.",
    )


def _load_shift_note(run: Run) -> str:
    """Return why load shifts come to more in the balance than the gaining LSEs pay, if they do."""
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
    """Show the month's dollars paid in and paid out, by kind. The two totals are equal."""
    lines = this_month(run, "ledger")
    direction = (lines["amount_usd"] > 0).map({True: "out", False: "in"})
    table = _in_columns(lines, "kind", direction, ["in", "out"])
    table = table.reindex([kind for kind in KINDS if kind in table.index])
    table["name"] = [KINDS[kind].name for kind in table.index]
    table["section"] = lines.groupby("kind")["section"].agg(lambda own: ", ".join(sorted(set(own))))
    table["in_usd"] = 0.0 - table["in_usd"]
    return COLUMNS.exhibit(
        title=titled(run, "Where the money comes from and goes"),
        source="ledger",
        table=table,
        columns=["name", "section", "in_usd", "out_usd", "total_usd"],
        redefine={
            "name": "Kind",
            "in_usd": "Paid in",
            "out_usd": "Paid out",
            "total_usd": Column("Net paid out", formula="{out_usd}-{in_usd}"),
        },
        totals=True,
        section="as listed",
        note=_load_shift_note(run),
        top=None,
        empty="No money changes hands.",
    )


def load_shift_payments(run: Run) -> Exhibit:
    """Show what each Load-gaining LSE pays the losing one for the month (5.11.3)."""
    shifts = this_month(run, "shifted_loads")
    lines = this_month(run, "ledger")
    kinds = ["load_shift", "load_shift_excess", "load_shift_rebate"]
    headings = {
        "load_shift_usd": "For the requirement",
        "load_shift_excess_usd": "For excess capacity",
        "load_shift_rebate_usd": "Share of rebates",
    }
    # Each payment is in the ledger twice. The losing LSE's lines have it as a positive amount.
    losing_lse = lines["item"].map(shifts.set_index("shift")["from_lse"])
    lines = lines[lines["kind"].isin(kinds) & (lines["holder"] == losing_lse)]
    payments = _in_columns(lines, "item", lines["kind"], kinds)
    return COLUMNS.exhibit(
        title=titled(run, "Payments by Load-gaining LSEs"),
        source="shifted_loads, ledger",
        table=shifts.join(payments, "shift").fillna(dict.fromkeys(payments, 0.0)),
        columns=["shift", "load_mw", "days", *headings, "total_usd"],
        redefine={**headings, "total_usd": _total_of(list(headings))},
        totals=[*headings, "total_usd"],
        section="5.11.3",
        units="MW of forecast load, and $",
        note=_load_shift_note(run),
        private=True,
        empty="No load is between LSEs in the month.",
    )


def line_names(lines: pd.DataFrame) -> list[str]:
    """Return each ledger line's name, such as "Auction sale: Summer strip, S1, phase 1 (NYC)"."""
    names = []
    for line in lines.itertuples():
        name = KINDS[line.kind].name
        details = [detail for detail in (line.auction, line.item) if detail]
        if details:
            name += f": {', '.join(details)}"
        if line.area:
            name += f" ({line.area})"
        names.append(name)
    return names


def statement(run: Run, holder: str | None = None) -> Exhibit:
    """Show every line of one holder's month. By default it is the holder with the largest bill."""
    lines = this_month(run, "ledger")
    if holder is not None:
        holder_named(run, holder)  # Raises an error if the run has no such holder.
    elif len(lines):
        holder = lines.groupby("holder")["amount_usd"].sum().idxmin()
    lines = lines[lines["holder"] == holder]
    share = lines["part"] / lines["whole"]

    columns = ["line", "section", "mw", "price", "base_usd"]
    exact = "IF(ISNUMBER({mw}),{mw}*1000*{price},{base_usd})"
    if (share != 1).any():
        columns.append("share")
        exact += "*{share}"
    return COLUMNS.exhibit(
        title=titled(run, f"Statement for {holder}" if holder else "Statement"),
        source="ledger",
        table=lines.assign(line=line_names(lines), share=share),
        columns=[*columns, "rounding_usd", "amount_usd"],
        redefine={
            "share": Column(format=FACTOR),
            "amount_usd": Column(formula=f"ROUND({exact},2)+{{rounding_usd}}"),
        },
        totals=["amount_usd"],
        section="as listed",
        units="MW of UCAP, $/kW-month and $",
        top=None,
        holder=holder,
        empty="Nothing is due for the month.",
    )
