"""Exhibits of upgrade awards, the distribution and each holder's statement."""

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.flows import money_flows
from arr_core.app.run.results import Run
from arr_core.app.run.steps import holder_named
from arr_core.engine.money import round_usd, split_usd
from arr_core.isone.exhibits.columns import COLUMNS, KINDS
from arr_core.isone.exhibits.lookups import awarded_contracts, revenue_for_the_month

NOTHING_TO_SETTLE = "There is nothing to settle in the month."
_SECTIONS = "III.C.6, III.C.7"
_FOR_THE_MONTH = "$ for the month"
_MOST_BARS = 15
# The headings of ISO-NE's ARR Award Summary.
_ARR_DOLLAR_HEADINGS = {
    "excepted_usd": "Excepted Transaction Dollars",
    "nema_contract_usd": "NEMA Contract Dollars",
    "load_share_usd": "Load Share Dollars",
    "through_or_out_usd": "Long-Term Firm Service Dollars",
}
AWARD_SUMMARY_HEADINGS: dict[str, str | Column] = {
    "auction": "Market Name",
    "hours": "Class Type",
    "area": "Location",
    "peak_mw": "Peak Hour Load",
    "excepted_mw": "Excepted Transaction MW",
    "contract_mw": "NEMA Contract MW",
    "capped_mw": "Contract MW Claimed",
    "awarded_mw": "Contract MW Awarded",
    "adjusted_mw": Column(
        "Adjusted Peak Hour Load", formula="MAX(0,{peak_mw}-{excepted_mw}-{contract_mw})"
    ),
    "share": "Load Share",
    "zonal_usd": "Zonal Load Share Dollars",
    **_ARR_DOLLAR_HEADINGS,
}


def _dollars_by_kind(payments: pd.DataFrame, keys: list[str], kinds: list[str]) -> pd.DataFrame:
    """Return the payments summed by `keys`, with a column for each kind and one for the total."""
    amount_usd = payments["amount_usd"].to_numpy(float)
    kind_of_payment = payments["kind"].to_numpy()
    columns = {key: payments[key] for key in keys}
    for kind in kinds:
        columns[f"{kind}_usd"] = np.where(kind_of_payment == kind, amount_usd, 0.0)
    columns["total_usd"] = amount_usd
    return pd.DataFrame(columns).groupby(keys, sort=False).sum().round(2)


def _largest_totals_first(payments: pd.DataFrame, key: str) -> tuple[pd.DataFrame, list[str]]:
    """Return the dollars by `key` and kind of payment, and the names of the kinds' columns."""
    kinds_paid = set(payments["kind"])
    kinds = [kind for kind in KINDS if kind in kinds_paid]
    table = _dollars_by_kind(payments, [key], kinds)
    table = table.sort_values("total_usd", ascending=False, kind="stable")
    return table, [f"{kind}_usd" for kind in kinds]


def dollars_by_holder(run: Run) -> tuple[pd.DataFrame, list[str]]:
    """Return each holder's dollars by kind of payment, and the names of the kinds' columns."""
    return _largest_totals_first(run.table("settlement"), "holder")


def upgrade_awards(run: Run) -> Exhibit:
    """Show each upgrade's award. Only the month's are added up, since the terms differ."""
    rows = run.table("upgrade_awards")
    rows["month_award_usd"] = _month_awards_usd(run, rows)
    columns = ["auction", "upgrade", "holder"]
    if rows.duplicated(["auction", "upgrade"]).any() or (rows["support_share"] < 1).any():
        columns.append("support_share")
    columns += ["status", "revenue_without_usd", "rise_usd", "award_usd", "month_award_usd"]

    paid = rows[rows["month_award_usd"] > 0]
    drawn = paid.pivot_table(
        values="month_award_usd", index="upgrade", columns="auction", aggfunc="sum", sort=False
    )
    chart = None
    if len(drawn) > 1:
        largest = drawn.sum(axis=1).nlargest(_MOST_BARS)
        chart = charts.bars(drawn.loc[largest.index], "Award for the month, $")

    note = "Upgrades are in priority order. A rise that earns no award stays with the ARRs."
    if rows["revenue_without_usd"].notna().any() and rows["upgrade"].nunique() > 1:
        note += " The revenue without an upgrade is also without all those after it."
    if run.inputs.settings.upgrade_value == "shadow_price":
        note += " Here a rise is the MW added to each limit offered × that limit's shadow price."
    elif (rows["rise_usd"] < 0).any():
        note += (
            " A negative rise means that the auction raises less with the upgrade: the added "
            "capacity lowers prices by more than it adds sales, or an earlier auction has sold "
            "it. The sponsor then gets nothing, and is not charged."
        )
    return COLUMNS.exhibit(
        title="Qualified Upgrade Awards",
        source="upgrade_awards, distribution",
        table=rows,
        columns=columns,
        section="III.C.7, III.C.8",
        units="$ for each auction's whole term, except the award for the month",
        redefine={
            "holder": "Sponsor",
            "rise_usd": "Rise in revenue",
            "award_usd": "Award for the term",
        },
        totals=["month_award_usd"],
        top=30,
        chart=chart,
        note=note,
        empty="There are no upgrades.",
    )


def _month_awards_usd(run: Run, awards: pd.DataFrame) -> pd.Series:
    """Split what each sponsor is paid for the month among its upgrades, by their awards."""
    payments = run.table("distribution")
    payments = payments[payments["kind"] == "upgrade_award"]
    paid_usd = payments.groupby(["auction", "holder"])["amount_usd"].sum()
    month_usd = pd.Series(0.0, awards.index)
    earned = awards[awards["award_usd"] > 0]
    for sponsor, term_usd in earned.groupby(["auction", "holder"])["award_usd"]:
        month_usd[term_usd.index] = split_usd(paid_usd.get(sponsor, 0.0), term_usd)
    return month_usd


def revenue(run: Run) -> Exhibit:
    """Show each auction's revenue for the month, and the rate at which it pays ARR value."""
    table = revenue_for_the_month(run)
    dollars = ["month_revenue_usd", "upgrade_awards_usd"]
    formula = "{month_revenue_usd}-{upgrade_awards_usd}"
    if table["pooled_usd"].any():
        dollars.append("pooled_usd")
        formula += "+{pooled_usd}"
    dollars.append("arr_revenue_usd")
    note = (
        "ARR value is MW × price, and the month has the same share of it as of the revenue. The "
        "proportional adjustment is the dollars that ARR Holders get for each dollar of that value."
    )
    heading = "To ARR Holders"
    settlement = run.table("settlement")
    if settlement.loc[settlement["kind"] == "undistributed", "amount_usd"].any():
        heading = "To ARR Holders, or undistributed"
    return COLUMNS.exhibit(
        title="The month's revenue, and the proportional adjustment",
        source="monthly_revenue",
        table=table,
        columns=["auction", "term_revenue_usd", *dollars, "month_value_usd", "paid_ratio"],
        section=_SECTIONS,
        units="$",
        redefine={"arr_revenue_usd": Column(heading, formula=formula)},
        totals=dollars,
        size="month_revenue_usd",
        note=note,
        empty=NOTHING_TO_SETTLE,
    )


def holder_totals(run: Run) -> Exhibit:
    """Show each holder's dollars for the month, by kind of payment."""
    table, kind_columns = dollars_by_holder(run)
    largest = table["total_usd"].abs().nlargest(_MOST_BARS)
    drawn = COLUMNS.headed(table.loc[table.index.isin(largest.index), kind_columns])
    axis = _FOR_THE_MONTH
    if len(table) > _MOST_BARS:
        axis += f" ({_MOST_BARS} largest holders)"
    return COLUMNS.exhibit(
        title="Who gets what",
        source="settlement",
        table=table.reset_index(),
        columns=["holder", *kind_columns, "total_usd"],
        section=_SECTIONS,
        units=_FOR_THE_MONTH,
        redefine={"total_usd": Column(formula=sum_of(kind_columns))},
        totals=[*kind_columns, "total_usd"],
        top=40,
        chart=charts.bars(drawn, axis),
        empty=NOTHING_TO_SETTLE,
    )


def money_flow(run: Run) -> Exhibit:
    """Draw the month's revenue from each auction, through the kinds of payment, to the holders."""
    rows = run.table("settlement")
    rows = rows.assign(kind=rows["kind"].map(KINDS))[rows["amount_usd"] != 0]
    has_charges = (rows["amount_usd"] < 0).any()
    return COLUMNS.exhibit(
        title="Revenue from auction to holder",
        source="settlement",
        table=rows,
        columns=["auction", "holder", "kind", "amount_usd"],
        section=_SECTIONS,
        units=_FOR_THE_MONTH,
        totals=["amount_usd"],
        top=0,
        private=True,
        chart=money_flows(rows, ["auction", "kind", "holder"]),
        note="Charges, which are negative, are not drawn." if has_charges else "",
        empty=NOTHING_TO_SETTLE,
    )


def zone_dollars(run: Run) -> Exhibit:
    """Show the month's ARR dollars by the Load Zone or External Node in which the ARRs end."""
    payments = run.table("distribution")
    payments = payments[payments["kind"] != "upgrade_award"]
    payments = payments.assign(area=payments["area"].replace("", "(none)"))
    table, kind_columns = _largest_totals_first(payments, "area")
    return COLUMNS.exhibit(
        title="ARR dollars by Load Zone and External Node",
        source="distribution",
        table=table.reset_index(),
        columns=["area", *kind_columns, "total_usd"],
        section="III.C.6, Step 2",
        units=_FOR_THE_MONTH,
        redefine={"total_usd": Column(formula=sum_of(kind_columns))},
        totals=[*kind_columns, "total_usd"],
        empty=NOTHING_TO_SETTLE,
    )


def statement_holder(run: Run, holder: str | None) -> str | None:
    """Return the holder that was asked for, or else the one that is paid most, if anyone is."""
    if holder is not None:
        return holder_named(run, holder)
    payments = run.table("distribution")
    if payments.empty:
        return None
    return payments.groupby("holder")["amount_usd"].sum().idxmax()


def statement(run: Run, holder: str | None = None) -> Exhibit:
    """Show a holder's dollars as ISO-NE's ARR Award Summary does.

    By default it is the holder that is paid most.
    """
    holder = statement_holder(run, holder)
    table = _statement_rows(run, holder)
    headings = dict(AWARD_SUMMARY_HEADINGS)
    source = "distribution, load_shares"

    columns = ["auction"]
    classes = zip(table["auction"], table["hours"], strict=True)
    if not all(hours.replace("_", "-") in auction.lower() for auction, hours in classes):
        columns.append("hours")
    columns += ["area", "peak_mw", "excepted_mw", "contract_mw"]
    if "awarded_mw" in table:
        source += ", contracts, arrs"
        # The MW taken off the load are those claimed, unless the study or a transfer differs.
        if np.allclose(table["capped_mw"].fillna(0), table["contract_mw"].fillna(0)):
            headings["contract_mw"] = headings["capped_mw"]
        else:
            columns.append("capped_mw")
        columns.append("awarded_mw")
    if table["excepted_mw"].any() or table["contract_mw"].any():
        columns.append("adjusted_mw")
    columns += ["share", "zonal_usd"]

    dollars = list(_ARR_DOLLAR_HEADINGS)
    for column in ("upgrade_award_usd", "undistributed_usd"):
        if column in table and table[column].any():
            dollars.append(column)
    headings["total_usd"] = Column(formula=sum_of(dollars))
    has_reservation = (table["kind"] == "through_or_out").any()
    return COLUMNS.exhibit(
        title=f"Statement for {holder}" if holder else "Statement",
        source=source,
        table=table,
        columns=[*columns, *dollars, "total_usd"],
        section=_SECTIONS,
        units="MW, and $ for the month",
        redefine=headings,
        totals=[*dollars, "total_usd"],
        top=None,
        holder=holder,
        note="At an External Node the load is Reserved Capacity." if has_reservation else "",
        empty=NOTHING_TO_SETTLE,
    )


def _statement_rows(run: Run, holder: str | None) -> pd.DataFrame:
    """Return a holder's dollars, load and contracts in each auction and area."""
    keys = ["auction", "area"]
    payments = run.table("distribution")
    holders_payments = payments[payments["holder"] == holder]
    kinds = list(KINDS)
    if not (holders_payments["kind"] == "undistributed").any():
        kinds.remove("undistributed")
    table = _dollars_by_kind(holders_payments, keys, kinds).reset_index()

    shares = run.table("load_shares")
    table = table.merge(
        shares[shares["holder"] == holder].drop_duplicates(keys), how="left", on=keys
    )
    pooled = payments[payments["kind"].isin(["load_share", "through_or_out"])]
    pool_usd = pooled.groupby(keys)["amount_usd"].sum().to_dict()
    zonal_usd = [
        pool_usd.get(key, 0.0) for key in zip(table["auction"], table["area"], strict=True)
    ]
    table["zonal_usd"] = np.where(table["share"].notna(), round_usd(zonal_usd), np.nan)
    table["hours"] = table["auction"].map(
        {auction.name: auction.hours for auction in run.inputs.settled}
    )

    given = run.inputs.nema_contracts
    if holder not in {*given["holder"], *given["transferred_to"]}:
        return table
    contracts = awarded_contracts(run)
    contracts = contracts[(contracts["holder"] == holder) | (contracts["lse"] == holder)]
    if len(contracts):
        by_auction = contracts.assign(area=run.inputs.settings.nema).groupby(keys)
        table = table.join(by_auction[["capped_mw", "awarded_mw"]].sum(), on=keys)
    return table
