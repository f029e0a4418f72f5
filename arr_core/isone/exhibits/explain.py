"""From a holder's dollars back to the ARRs, cuts, awards and constraints behind them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import FACTOR, SHARE, usd
from arr_core.app.run.results import Run
from arr_core.app.verify.price_parts import price_parts_exhibit, stretch_parts
from arr_core.app.verify.resolve import Resolver
from arr_core.engine.arrays import Floats, name_order, stack
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.rows import Rows
from arr_core.isone.checks.replay import Replay, Stage, of_auction
from arr_core.isone.exhibits.allocation import SECTIONS
from arr_core.isone.exhibits.columns import COLUMNS
from arr_core.isone.exhibits.lookups import network_used, priced_stretches, revenue_for_the_month
from arr_core.isone.exhibits.settlement import statement
from arr_core.isone.inputs.model import Inputs
from arr_core.isone.inputs.settings import Auction
from arr_core.isone.rules.settlement import UNDISTRIBUTED


class _Step(NamedTuple):
    """One step toward a holder's amount. Only a cut has a `constraint`."""

    step: str
    section: str
    amount_usd: float = 0.0
    constraint: str = ""


# What each stage does before its first cut.
_STAGE_OPENINGS = {
    2: _Step("Stage 2: ARRs with no positive price are eliminated", "III.C.3.2"),
    3: _Step("Stage 3: NEMA Contract ARRs with a positive price", "III.C.4.2"),
    4: _Step("Stage 4: load served by NEMA Contracts is taken out", "III.C.5.2"),
}


def holders(run: Run) -> list[str]:
    """Return everyone who is paid or who bids, in the order of their names."""
    names = {*run.table("settlement")["holder"], *run.table("awards")["bidder"]}
    return sorted(names, key=name_order)


def explain(run: Run, holder: str) -> list[Exhibit]:
    """Return the holder's statement, the steps to each auction's amount, and its FTRs' prices."""
    inputs: Inputs = run.inputs
    exhibits = []
    if holder in set(run.table("settlement")["holder"]):
        resolver = Resolver(network_used(run, inputs.arr_test), inputs.month)
        exhibits += [statement(run, holder), _load_shares(run, holder)]
        revenue = revenue_for_the_month(run).set_index("auction")
        for auction in inputs.settled:
            exhibits.append(_steps(run, auction, holder, resolver, revenue.loc[auction.name]))
    if holder in set(run.table("awards")["bidder"]):
        parts = [_price_parts(run, auction, holder) for auction in inputs.needed if auction.bids]
        exhibits.append(price_parts_exhibit(stack(parts), holder, "III.7"))
    return exhibits


def _load_shares(run: Run, holder: str) -> Exhibit:
    keys = ["auction", "area"]
    payments = run.table("distribution")
    pooled = payments[payments["kind"].isin(["load_share", "through_or_out"])]
    pool_usd = pooled.groupby(keys)["value_usd"].sum().rename("pool_usd")
    shares = run.table("load_shares")
    shares = shares[shares["holder"] == holder].join(pool_usd, on=keys)
    return COLUMNS.exhibit(
        title=f"{holder}: share of each zone's or External Node's ARR value",
        source="load_shares, distribution",
        table=shares.assign(value_usd=shares["pool_usd"] * shares["share"]),
        columns=[*keys, "adjusted_mw", "area_adjusted_mw", "share", "pool_usd", "value_usd"],
        section="III.C.6, Steps 2 and 3",
        units="MW and $",
        redefine={
            "adjusted_mw": "Holder's adjusted MW",
            "area_adjusted_mw": "All holders' MW",
            "pool_usd": "ARR value for the term",
            "value_usd": "Holder's part",
        },
        top=None,
        note="Values are MW × price for the whole term, before the proportional adjustment.",
        empty="The holder has no load share.",
    )


def _steps(
    run: Run, auction: Auction, holder: str, resolver: Resolver, revenue: pd.Series
) -> Exhibit:
    """Show each step from the holder's Stage 1 ARRs to its amount from one auction."""
    payments = of_auction(run, "distribution", auction.name)
    payments = payments[payments["holder"] == holder]

    steps = list(_value_steps(run, auction, holder, resolver))
    if steps:
        steps += _adjustment_steps(sum(step.amount_usd for step in steps), revenue)
    steps += _upgrade_steps(run, auction, holder, revenue["month_share"])
    without_arrs = payments[(payments["area"] == "") & (payments["kind"] == "undistributed")]
    unshared_usd = total_usd(without_arrs["amount_usd"])
    if unshared_usd:
        steps.append(
            _Step("Revenue of an auction in which no ARR has value", "III.C.6", unshared_usd)
        )
    explained_usd = round_usd([step.amount_usd for step in steps])
    rounding_usd = total_usd([*payments["amount_usd"], *-explained_usd])
    if rounding_usd:
        steps.append(_Step("Rounding to whole cents", "III.C.7", rounding_usd))

    table = pd.DataFrame(steps, columns=["step", "section", "amount_usd", "constraint"])
    table["amount_usd"] = round_usd(table["amount_usd"])
    table["running_usd"] = round_usd(table["amount_usd"].cumsum())
    table["auction"] = auction.name
    return COLUMNS.exhibit(
        title=f"{holder}: each step to its amount from {auction.name}",
        source="arrs, cuts, load_shares, monthly_revenue, upgrade_awards",
        table=table,
        columns=["step", "section", "amount_usd", "running_usd"],
        section="as listed",
        redefine={"amount_usd": "Change", "running_usd": "So far"},
        totals=["amount_usd"],
        top=None,
        empty="Nothing is due from this auction.",
    )


def _adjustment_steps(term_value_usd: float, revenue: pd.Series) -> Iterator[_Step]:
    """Yield the steps from ARR value for the term to dollars for the month."""
    month_value_usd = term_value_usd * revenue["month_share"]
    if revenue["month_share"] < 1:
        text = f"The month's share of the term: {SHARE.text(revenue['month_share'])}"
        yield _Step(text, "III.C.7", month_value_usd - term_value_usd)
    text = (
        f"Proportional adjustment: {usd(revenue['arr_revenue_usd'])} to ARR Holders ÷ "
        f"{usd(revenue['month_value_usd'])} of ARR value for the month = "
        f"{FACTOR.text(revenue['paid_ratio'])}"
    )
    yield _Step(text, "III.C.6", month_value_usd * (revenue["paid_ratio"] - 1))


def _upgrade_steps(run: Run, auction: Auction, holder: str, month_share: float) -> Iterator[_Step]:
    awards = of_auction(run, "upgrade_awards", auction.name)
    earned = awards[(awards["holder"] == holder) & (awards["award_usd"] > 0)]
    for award in Rows.of(earned).records():
        text = f"Upgrade {award.upgrade}: an award of {usd(award.award_usd)} for the term"
        if award.support_share < 1:
            text += f", for {SHARE.text(award.support_share)} of the support,"
        text += f" × the month's {SHARE.text(month_share)}"
        yield _Step(text, "III.C.8", award.award_usd * month_share)


def _value_steps(run: Run, auction: Auction, holder: str, resolver: Resolver) -> Iterator[_Step]:
    """Yield the change that each stage and cut makes to the holder's part of the ARRs' value."""
    replay = Replay(run, auction, resolver)
    arrs = replay.arrs
    usd_per_mw = _holders_part(run, auction, holder, arrs) * replay.column("price")
    if not usd_per_mw.any():
        return
    mw, stage2_mw = replay.column("stage1_mw"), replay.column("stage2_mw")
    yield _Step("Stage 1 ARRs at the auction's prices", "III.C.2", float(usd_per_mw @ mw))
    set_aside = (arrs["nema_lse"] & (arrs["kind"] != "nema_contract")).to_numpy(bool)
    for stage in replay.stages():
        mw_after_each = [stage.valued_mw, *(after_mw for after_mw, _ in replay.steps(stage))]
        for step, after_mw in zip(_stage_steps(run, stage), mw_after_each, strict=True):
            if stage.number == 3:
                # The other NEMA ARRs are set aside only until Stage 4, so they keep their value.
                after_mw = np.where(set_aside, stage2_mw, after_mw)
            change_usd = float(usd_per_mw @ (after_mw - mw))
            if abs(change_usd) >= 0.005:
                yield step._replace(amount_usd=change_usd)
            mw = after_mw


def _holders_part(run: Run, auction: Auction, holder: str, arrs: pd.DataFrame) -> Floats:
    """Return the share of each ARR's value that goes to the holder."""
    shares = of_auction(run, "load_shares", auction.name)

    def share_of_each_arr(claims: pd.DataFrame) -> pd.Series:
        return arrs["area"].map(claims.groupby("area")["share"].sum()).astype(float).fillna(0.0)

    if holder == UNDISTRIBUTED:
        load_share = 1 - share_of_each_arr(shares)
    else:
        load_share = share_of_each_arr(shares[shares["holder"] == holder])
    return np.where(arrs["kind"] == "load_share", load_share, arrs["holder"] == holder)


def _stage_steps(run: Run, stage: Stage) -> Iterator[_Step]:
    """Yield the stage's opening and each of its cuts in words, with no amounts yet."""
    yield _STAGE_OPENINGS[stage.number]
    section = SECTIONS[stage.number]
    for cut in Rows.of(stage.cuts).records():
        if cut.kind != "cut":
            yield _Step(f"Stage {stage.number}: scale-up by {FACTOR.text(cut.factor)}", section)
            continue
        size = SHARE.text(min(cut.fraction, 1))
        if run.inputs.settings.cut_rule == "by_impact":
            size += " of the flow, by shift factor,"
        text = f"Stage {stage.number}, cut {cut.order}: {size} for {cut.constraint}"
        yield _Step(text, section, constraint=cut.constraint)


def _price_parts(run: Run, auction: Auction, holder: str) -> pd.DataFrame:
    awards = of_auction(run, "awards", auction.name)
    won = awards[(awards["bidder"] == holder) & (awards["awarded_mw"] > 0)]
    return stretch_parts(won, priced_stretches(run, auction))
