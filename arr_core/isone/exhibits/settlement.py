"""Exhibits of upgrade awards, the distribution and each holder's statement."""

from functools import partial

import numpy as np
import pandas as pd

from arr_core.app.report import charts
from arr_core.app.report.columns import Column, sum_of
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.flows import money_flows
from arr_core.app.run.results import Run
from arr_core.app.run.steps import holder_named
from arr_core.engine.money import round_usd
from arr_core.isone.exhibits.columns import COLUMNS, KINDS
from arr_core.isone.exhibits.stored import awarded_contracts

_exhibit = partial(
    COLUMNS.exhibit,
    section="III.C.6, III.C.7",
    units="$ for the month",
    empty="There is nothing to settle in the month.",
)
# The headings of ISO-NE's ARR Award Summary.
_DOLLARS = {
    "excepted_usd": "Excepted Transaction Dollars",
    "nema_contract_usd": "NEMA Contract Dollars",
    "load_share_usd": "Load Share Dollars",
    "through_or_out_usd": "Long-Term Firm Service Dollars",
}
_AWARD_SUMMARY: dict[str, str | Column] = {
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
    **_DOLLARS,
}


def _by_kind(
    lines: pd.DataFrame, keys: list[str], always: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """A column of dollars for each kind of payment and for their total; and the kinds' columns."""
    present = set(lines["kind"])
    kinds = [kind for kind in KINDS if kind in present or (always and kind != "undistributed")]
    usd, of_kind = lines["amount_usd"].to_numpy(float), lines["kind"].to_numpy()
    amounts = {f"{kind}_usd": usd * (of_kind == kind) for kind in kinds}
    table = pd.DataFrame({key: lines[key] for key in keys} | amounts | {"total_usd": usd})
    return table.groupby(keys, sort=False).sum().round(2), list(amounts)


def _total_of(names: list[str]) -> dict[str, str | Column]:
    return {"total_usd": Column(formula=sum_of(names))}


def upgrade_awards(run: Run) -> Exhibit:
    rows = run.table("upgrade_awards")
    rises = rows.assign(rise_usd=rows["rise_usd"] * rows["support_share"])
    rises = rises.pivot_table("rise_usd", "upgrade", "auction", "sum", sort=False)
    shared = rows.duplicated(["auction", "upgrade"]).any() or (rows["support_share"] < 1).any()
    note = "A rise that earns no award stays with the ARRs."
    if run.inputs.settings.upgrade_value == "shadow_price":
        note += " Here a rise is the MW added to each limit offered × that limit's shadow price."
    elif (rows["rise_usd"] < 0).any():
        note += (
            " A negative rise means that the auction raises less with the upgrade: the added "
            "capacity lowers prices by more than it adds sales, or an earlier auction has sold "
            "it. The sponsor then gets nothing, and is not charged."
        )
    support = "support_share" if shared else ""
    return _exhibit(
        "Qualified Upgrade Awards", "upgrade_awards", rows,
        f"auction priority upgrade holder {support} status revenue_without_usd rise_usd award_usd",
        section="III.C.8", units="$ for each auction's whole term", totals="award_usd", note=note,
        chart=charts.bars(rises.head(15), "Rise in revenue over the term, $"),
        redefine={"holder": "Sponsor"}, top=30, empty="There are no upgrades.",
    )  # fmt: skip


def revenue(run: Run) -> Exhibit:
    rows = run.table("monthly_revenue")
    value_usd = rows["arr_value_usd"] * rows["month_share"]
    rate = (rows["arr_revenue_usd"] / value_usd).where(value_usd > 0, 0.0)
    pooled = bool(rows["pooled_usd"].any())
    paid = f"month_revenue_usd upgrade_awards_usd {'pooled_usd' * pooled} arr_revenue_usd"
    formula = "{month_revenue_usd}-{upgrade_awards_usd}" + "+{pooled_usd}" * pooled
    return _exhibit(
        "The month's revenue, and the proportional adjustment", "monthly_revenue",
        rows.assign(month_value_usd=value_usd, paid_ratio=rate),
        f"auction term_revenue_usd {paid} month_value_usd paid_ratio",
        units="$", totals=paid, redefine={"arr_revenue_usd": Column("To ARR Holders", formula=formula)},
        note="ARR value is MW × price. The month has the same share of it as of the revenue.",
    )  # fmt: skip


def holder_totals(run: Run) -> Exhibit:
    table, kinds = _by_kind(run.table("settlement"), ["holder"])
    table = table.sort_values("total_usd", ascending=False, kind="stable")
    drawn = COLUMNS.headed(table[kinds]).head(15)
    return _exhibit(
        "Who gets what", "settlement", table.reset_index(), ["holder", *table],
        totals=True, redefine=_total_of(kinds), top=40,
        chart=charts.bars(drawn, "$ for the month" + " (15 largest holders)" * (len(table) > 15)),
    )  # fmt: skip


def money_flow(run: Run) -> Exhibit:
    rows = run.table("settlement").query("amount_usd != 0")
    rows = rows.assign(kind=rows["kind"].map(KINDS))
    return _exhibit(
        "Revenue from auction to holder", "settlement", rows, rows,
        totals=True, top=0, private=True, chart=money_flows(rows, ["auction", "kind", "holder"]),
        note="Charges, which are negative, are not drawn." * bool((rows["amount_usd"] < 0).any()),
    )  # fmt: skip


def zone_dollars(run: Run) -> Exhibit:
    lines = run.table("distribution").query("kind != 'upgrade_award'")
    table, kinds = _by_kind(lines.assign(area=lines["area"].replace("", "(none)")), ["area"])
    table = table.sort_values("total_usd", ascending=False, kind="stable").reset_index()
    return _exhibit(
        "ARR dollars by Load Zone and External Node", "distribution", table, table,
        section="III.C.6, Step 2", totals=True, redefine=_total_of(kinds),
    )  # fmt: skip


def statement(run: Run, holder: str | None = None) -> Exhibit:
    """The main columns of ISO-NE's ARR Award Summary; by default for the largest holder."""
    lines, keys = run.table("distribution"), ["auction", "area"]
    if holder is None and len(lines):
        holder = lines.groupby("holder")["amount_usd"].sum().idxmax()
    elif holder is not None:
        holder_named(run, holder)
    table, kinds = _by_kind(lines[lines["holder"] == holder], keys, always=True)
    shares = run.table("load_shares")
    shares = shares[shares["holder"] == holder].drop_duplicates(keys)
    table = table.reset_index().merge(shares, "left", keys)
    pooled = lines[lines["kind"].isin(["load_share", "through_or_out"])]
    pools_usd = pooled.groupby(keys)["amount_usd"].sum().to_dict()
    zonal_usd = [
        pools_usd.get(key, 0.0) for key in zip(table["auction"], table["area"], strict=True)
    ]
    table["zonal_usd"] = np.where(table["share"].notna(), round_usd(zonal_usd), np.nan)
    table["hours"] = table["auction"].map({a.name: a.hours for a in run.inputs.settled})
    dollars = [*_DOLLARS, *(name for name in kinds if name not in _DOLLARS and table[name].any())]

    headings, claims = _AWARD_SUMMARY | _total_of(dollars), ""
    contracts = awarded_contracts(run)
    contracts = contracts[(contracts["holder"] == holder) | (contracts["lse"] == holder)]
    if len(contracts):
        in_nema = contracts.assign(area=run.inputs.settings.nema).groupby(keys)
        table = table.join(in_nema[["capped_mw", "awarded_mw"]].sum(), keys)
        claims = "capped_mw awarded_mw"
        # The MW taken off the load are those claimed, unless the study or a transfer differs.
        if np.allclose(table["capped_mw"].fillna(0), table["contract_mw"].fillna(0)):
            headings["contract_mw"], claims = headings["capped_mw"], "awarded_mw"
    names = f"auction hours area peak_mw excepted_mw contract_mw {claims} adjusted_mw share"
    reserved = (table["kind"] == "through_or_out").any()
    return _exhibit(
        f"Statement for {holder}" if holder else "Statement",
        "distribution, load_shares" + ", contracts, arrs" * bool(claims),
        table, [*names.split(), "zonal_usd", *dollars, "total_usd"],
        units="MW, and $ for the month", totals=[*dollars, "total_usd"], redefine=headings,
        note="At an External Node the load is Reserved Capacity." if reserved else "",
        top=None, holder=holder,
    )  # fmt: skip
