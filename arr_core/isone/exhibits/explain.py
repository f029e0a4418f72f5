"""From a holder's dollars back to the ARRs, cuts, awards and constraints behind them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import FACTOR, SHARE, usd
from arr_core.app.run.results import Run
from arr_core.app.verify.price_parts import price_parts_exhibit, stretch_parts
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import name_order, stack
from arr_core.engine.money import round_usd, total_usd
from arr_core.isone.checks.replay import Replay, Stage, of_auction
from arr_core.isone.exhibits.allocation import SECTIONS
from arr_core.isone.exhibits.columns import COLUMNS
from arr_core.isone.exhibits.settlement import statement
from arr_core.isone.exhibits.stored import network_used, priced_stretches
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.settlement import UNDISTRIBUTED

# What a step is called, its section, and the dollars that it adds.
Line = tuple[str, str, float]


def holders(run: Run) -> list[str]:
    names = {*run.table("settlement")["holder"], *run.table("awards")["bidder"]}
    return sorted(names, key=name_order)


def explain(run: Run, holder: str) -> list[Exhibit]:
    inputs: Inputs = run.inputs
    exhibits = []
    if holder in set(run.table("settlement")["holder"]):
        resolver = Resolver(network_used(run, inputs.arr_test), inputs.month)
        exhibits += [statement(run, holder), _shares(run, holder)]
        exhibits += [_steps(run, auction, holder, resolver) for auction in inputs.settled]
    if holder in set(run.table("awards")["bidder"]):
        parts = (_award_parts(run, auction, holder) for auction in inputs.needed if auction.bids)
        exhibits.append(price_parts_exhibit(stack(parts), holder, "III.7"))
    return exhibits


def _shares(run: Run, holder: str) -> Exhibit:
    lines = run.table("distribution")
    pooled = lines[lines["kind"].isin(["load_share", "through_or_out"])]
    pools = pooled.groupby(["auction", "area"])["value_usd"].sum().rename("pool_usd")
    shares = run.table("load_shares").query("holder == @holder").join(pools, ["auction", "area"])
    headings = {
        "adjusted_mw": "Holder's adjusted MW",
        "area_adjusted_mw": "All holders' MW",
        "pool_usd": "Value of the area's ARRs",
        "value_usd": "Holder's value",
    }
    return COLUMNS.exhibit(
        f"{holder}: share of each zone's or External Node's ARR value", "load_shares, distribution",
        shares.assign(value_usd=shares["pool_usd"] * shares["share"]),
        "auction area adjusted_mw area_adjusted_mw share pool_usd value_usd",
        section="III.C.6, Steps 2 and 3", units="MW and $", redefine=headings, top=None,
        note="Values are MW × price for the auction's whole term, before the adjustment.",
        empty="The holder has no load share.",
    )  # fmt: skip


def _steps(run: Run, auction: Auction, holder: str, resolver: Resolver) -> Exhibit:
    lines = of_auction(run, "distribution", auction.name).query("holder == @holder")
    month = of_auction(run, "monthly_revenue", auction.name).iloc[0]
    steps = list(_value_steps(run, auction, holder, resolver))
    value_usd, factor = sum(step[2] for step in steps), month["adjustment_factor"]
    if steps:
        ratio = f"{usd(month['arr_revenue_usd'])} for the month ÷ {usd(month['arr_value_usd'])}"
        text = f"Proportional adjustment: {ratio} of ARR value for the term = {FACTOR.text(factor)}"
        steps.append((text, "III.C.6, III.C.7", value_usd * (factor - 1)))
    upgrades = of_auction(run, "upgrade_awards", auction.name).query("holder == @holder")
    for row in upgrades[upgrades["award_usd"] > 0].itertuples():
        share = f"{SHARE.text(row.support_share)} of the support, " * (row.support_share < 1)
        text = (
            f"Upgrade {row.upgrade}: {usd(row.award_usd)} of added revenue for {share}the term, "
            f"× the month's {SHARE.text(month['month_share'])}"
        )
        steps.append((text, "III.C.8", row.award_usd * month["month_share"]))
    if stranded_usd := total_usd(
        lines["amount_usd"][lines["area"].eq("") & lines["kind"].eq("undistributed")]
    ):
        steps.append(("Revenue of an auction in which no ARR has value", "III.C.6", stranded_usd))
    table = pd.DataFrame(steps, columns=["step", "section", "amount_usd"])
    table["amount_usd"] = round_usd(table["amount_usd"])
    if rounding_usd := total_usd([*lines["amount_usd"], *-table["amount_usd"]]):
        table.loc[len(table)] = ["Rounding to whole cents", "III.C.7", rounding_usd]
    table["running_usd"] = round_usd(table["amount_usd"].cumsum())
    return COLUMNS.exhibit(
        f"{holder}: each step to its amount from {auction.name}",
        "arrs, cuts, load_shares, monthly_revenue, upgrade_awards", table, table,
        section="as listed", totals="amount_usd", top=None,
        redefine={"amount_usd": "Change", "running_usd": "So far"},
        empty="Nothing is due from this auction.",
    )  # fmt: skip


def _value_steps(run: Run, auction: Auction, holder: str, resolver: Resolver) -> Iterator[Line]:
    """The change that each event makes to the holder's part of the ARRs' value."""
    replay = Replay(run, auction, resolver)
    arrs, shares = replay.arrs, of_auction(run, "load_shares", auction.name)
    own = shares[shares["holder"] == holder].groupby("area")["share"].sum()
    part = arrs["area"].map(own).astype(float).fillna(0.0)
    if holder == UNDISTRIBUTED:
        part = 1 - arrs["area"].map(shares.groupby("area")["share"].sum()).astype(float).fillna(0.0)
    part = np.where(arrs["kind"] == "load_share", part, arrs["holder"] == holder)
    worth = part * replay.column("price")
    if not worth.any():
        return
    mw, stage2_mw = replay.column("stage1_mw"), replay.column("stage2_mw")
    yield "Stage 1 ARRs at the auction's prices", "III.C.2", worth @ mw
    # Stage 3 sets the other NEMA ARRs aside only until Stage 4, so they keep their value here.
    aside = (arrs["nema_lse"] & (arrs["kind"] != "nema_contract")).to_numpy(bool)
    for stage in replay.stages():
        states = [stage.valued_mw, *(after_mw for after_mw, _ in replay.steps(stage))]
        for (text, section), state in zip(_step_names(run, stage), states, strict=True):
            after_mw = np.where(aside, stage2_mw, state) if stage.number == 3 else state
            if abs(change_usd := worth @ (after_mw - mw)) >= 0.005:
                yield f"Stage {stage.number}{text}", section, change_usd
            mw = after_mw


def _step_names(run: Run, stage: Stage) -> Iterator[tuple[str, str]]:
    """The stage's start and each of its cuts in words, with the section."""
    section = SECTIONS[stage.number]
    yield {
        2: (": ARRs with no positive price are eliminated", section),
        3: (": NEMA Contract ARRs with a positive price", "III.C.4.2"),
        4: (": load served by NEMA Contracts is taken out", "III.C.5.2"),
    }[stage.number]
    how = " of the flow, by shift factor," * (run.inputs.settings.cut_rule == "by_impact")
    for cut in stage.cuts.to_dict("records"):
        if cut["kind"] == "cut":
            fraction = SHARE.text(min(cut["fraction"], 1))
            yield f", cut {cut['order']}: {fraction}{how} for {cut['constraint']}", section
        else:
            yield f": scale-up by {FACTOR.text(cut['factor'])}", section


def _award_parts(run: Run, auction: Auction, holder: str) -> pd.DataFrame:
    won = of_auction(run, "awards", auction.name).query("bidder == @holder and awarded_mw > 0")
    return stretch_parts(won, priced_stretches(run, auction))
