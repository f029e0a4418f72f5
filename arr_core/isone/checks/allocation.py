"""Independent checks of the four stages: each ARR is due, each cut has a cause, and all fit."""

import numpy as np
import pandas as pd

from arr_core.app.run.results import Run
from arr_core.app.run.steps import uncopied
from arr_core.app.verify.check import Check, Finding
from arr_core.app.verify.resolve import Resolver, constraint_name
from arr_core.engine.arrays import Bools, Floats
from arr_core.isone.checks import in_force
from arr_core.isone.checks.award_files import model_prices
from arr_core.isone.checks.feasibility import StageEnd, feasibility_check
from arr_core.isone.checks.replay import CONSTRAINT, Replay, Stage, of_auction
from arr_core.isone.checks.same_rows import EXACT_MW, if_any, same_rows
from arr_core.isone.inputs.model import Inputs

_CUTS = "each cut has an overload behind it, and repeating the cuts gives the stored MW"
# Sums over millions of stored ARRs carry their rounding.
_SUMS = {
    f"{name}_mw": 0.01
    for name in ("flow", "adding", "change", "entering", "no_value", "cut", "restored", "kept")
}


def allocation_checks(
    run: Run, resolver: Resolver, of_auctions: dict[str, dict[str, Resolver]]
) -> list[Check]:
    inputs: Inputs = run.inputs
    stages = {
        1: Finding("Stage 1 formula", "III.C.2", "each ARR is G × L ÷ total L, or its transaction"),
        2: Finding("Stage 2 cuts", "III.C.3.2", _CUTS),
        3: Finding("Stage 3 contracts and cuts", "III.C.4", f"each contract is in force, {_CUTS}"),
        4: Finding("Stage 4 formula and cuts", "III.C.5", f"each ARR enters at A × X, {_CUTS}"),
    }
    contracts = in_force.contracts(inputs, resolver)
    same_rows(stages[3], run.table("contracts"), contracts, ["right"])
    nema_stages = inputs.settings.nema_constrained and len(contracts) > 0
    live = contracts[contracts["status"] == "in_effect"]
    ends, totals, excepted, nodes = [], [], [], {}
    for auction in inputs.settled:
        replay, name = Replay(run, auction, resolver), auction.name
        transactions = in_force.transactions(inputs, auction, resolver)
        excepted += transactions
        _check_first_stage(run, name, replay, transactions, stages[1])
        arrs, prices = replay.arrs, of_auction(run, "prices", name).set_index("location")["price"]
        price = replay.by_location(prices)
        due = price[replay.sink] - price[replay.source]
        for sold_on in set(of_auctions[name].values()) if auction.bids else ():
            if np.ptp(sold_on.wiring.island):
                due[sold_on.between_islands(arrs, auction.start)] = 0
        if auction.awarded:
            group = replay.by_location(model_prices(inputs, auction, replay.locations)["group"])
            due[group[replay.sink] != group[replay.source]] = 0
        stages[2].equal(replay.column("price"), due, 1e-6, name, "an ARR's price is wrong")
        own = arrs[replay.named("kind", "nema_contract")]
        named = live[["right", "holder", "source", "sink"]].assign(stage1_mw=0.0, stage2_mw=0.0)
        same_rows(stages[3], own, named, ["right"])
        if nema_stages:
            awarded = inputs.settings.contract_load == "as_awarded"
            served = (
                (own["sink"], own["final_mw"]) if awarded else (live["sink"], live["capped_mw"])
            )
            nodes[name * awarded] = replay.locations.spread(*served)

        replayed, final_mw = [], replay.column("stage2_mw")
        for stage in replay.stages():
            about = {"auction": name, "stage": stage.number}
            totals.append(about | _check_stage(name, replay, stage, stages[stage.number]))
            final_mw = stage.stored_mw
            fixed_mw, all_mw = map(replay.injection_mw, (final_mw * ~stage.adjustable, final_mw))
            ends.append(StageEnd(auction, stage.number, replay.share, fixed_mw, all_mw))
            replayed.append(stage.number)
        stages[3].require(
            replayed == [2, 3, 4][: 1 + 2 * nema_stages], name, "stages are missing or not due"
        )
        stages[4].equal(replay.column("final_mw"), final_mw, EXACT_MW, name, "final MW differ")

    same_rows(stages[1], run.table("excepted"), excepted, ["auction", "transaction"])
    same_rows(stages[2], run.table("stage_totals"), totals, ["auction", "stage"], **_SUMS)
    same_rows(stages[4], run.table("nema_nodes"), _nema_nodes(inputs, nodes), ["auction", "node"])
    for table in ("arrs", "arr_sources", "arr_sinks"):
        known = uncopied(run, table)["auction"].isin([auction.name for auction in inputs.settled])
        stages[1].require(known, table, "a row belongs to no auction of the month")
    staged = {(row["auction"], row["stage"]) for row in totals}
    cuts = run.table("cuts")[["auction", "stage"]].itertuples(index=False)
    stages[2].require([tuple(cut) in staged for cut in cuts], "cuts", "a row belongs to no stage")
    entering = {row["stage"] for row in totals if row["entering_mw"]}
    return [
        if_any(2 in entering, stages[1], "the month has no ARRs"),
        if_any(2 in entering, stages[2], "the month has no ARRs"),
        if_any(nema_stages and inputs.settled, stages[3], "Stage 3 does not run"),
        if_any(4 in entering, stages[4], "no ARR enters Stage 4"),
        feasibility_check(run, resolver, ends),
    ]


def _check_first_stage(
    run: Run, name: str, replay: Replay, transactions: list[in_force.Row], finding: Finding
) -> None:
    inputs: Inputs = run.inputs
    arrs = replay.arrs
    columns = ["transaction", "holder", "source", "sink", "mw", "status"]
    elected = pd.DataFrame([t for t in transactions if t["status"] == "elected"], columns=columns)
    due = elected.rename(columns={"transaction": "right", "mw": "stage1_mw"}).drop(columns="status")
    excepted = replay.named("kind", "excepted")
    same_rows(finding, arrs[excepted], due, ["right"])

    sources, sinks = _sources_and_sinks(run, name, replay, elected)
    same_rows(finding, of_auction(run, "arr_sources", name), sources, ["source"])
    same_rows(finding, of_auction(run, "arr_sinks", name), sinks, ["sink"])

    capacity, load = sources.set_index("source")["net_mw"], sinks.set_index("sink")["net_mw"]
    shared = ~excepted & ~replay.named("kind", "nema_contract")
    source, sink = replay.source[shared], replay.sink[shared]
    formula = replay.by_location(capacity)[source] * replay.by_location(load / load.sum())[sink]
    stored_mw = replay.column("stage1_mw")[shared]
    finding.equal(stored_mw, formula, EXACT_MW, name, "an ARR differs from the formula")
    pairs = np.sort(source * len(replay.locations.names) + sink)
    complete = len(pairs) == (capacity > 1e-9).sum() * (load > 1e-9).sum() and np.diff(pairs).all()
    finding.require(complete, name, "the ARRs are not one from each source to each load")
    pooled = replay.named("kind", "load_share") & replay.named("holder", "")
    pooled &= replay.named("right", "")
    finding.require(pooled[shared], name, "a load-share ARR is given to one holder")
    area = replay.by_location(inputs.areas)
    finding.require(arrs["area"].to_numpy() == area[replay.sink], name, "an ARR is in another zone")
    outsiders = [who for who in elected["holder"] if not in_force.nema_peak_mw(inputs, who)]
    of_an_lse = (area == inputs.settings.nema)[replay.sink]
    of_an_lse[excepted] &= ~arrs["holder"][excepted].isin(outsiders).to_numpy()
    finding.require(arrs["nema_lse"] == of_an_lse, name, "an ARR is on the wrong side of Step 4")


def _sources_and_sinks(
    run: Run, name: str, replay: Replay, elected: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """III.C.2.2, as the rows of `arr_sources` and `arr_sinks`.

    A named node has a row of its own where its published price is not that of its bus.
    """
    inputs: Inputs = run.inputs
    buses, units, reserved = inputs.network.buses, inputs.units, inputs.reservations
    apart = inputs.network.named_locations.drop_duplicates("location", keep=False)
    price = of_auction(run, "prices", name).set_index("location")["price"]
    gap = apart["location"].map(price).astype(float).fillna(np.inf) - apart["bus"].map(price)
    for auction in (a for a in inputs.awarded if a.name == name):
        group = model_prices(inputs, auction, replay.locations)["group"]
        unlinked = (apart["location"].map(group) - apart["bus"].map(group)).abs() > 0
        gap = gap.mask(unlinked, 1.0)  # equal prices in two groups are not one price
    apart = apart[(name in inputs.prices) & gap.abs().between(0.005, np.inf, inclusive="neither")]
    names = [*buses["bus"], *apart["location"]]
    bus = replay.locations.index([*buses["bus"], *apart["bus"]])
    reached, none = in_force.reached(inputs, replay.resolver)[bus], np.zeros(len(apart))

    def spread(locations: pd.Series, mw: pd.Series) -> Floats:
        own = locations.isin(apart["location"])
        at_nodes = mw[own].groupby(locations[own]).sum().reindex(apart["location"], fill_value=0)
        return np.r_[replay.locations.spread(locations[~own], mw[~own]), at_nodes.to_numpy(float)]

    capacity_mw = spread(units["location"], units["capacity_mw"]) * reached
    sent_mw = spread(elected["source"], elected["mw"])
    left_mw = (capacity_mw - sent_mw).clip(min=0)
    unmet_mw = np.bincount(bus, (sent_mw - capacity_mw).clip(min=0))
    lost = (unmet_mw / np.bincount(bus, left_mw).clip(min=1e-12)).clip(max=1)
    nodes = pd.DataFrame({"auction": name, "area": inputs.areas_at(names)})
    sources = nodes.assign(
        source=names,
        kind=np.where(buses["external"].to_numpy()[bus], "tie_line", "generator"),
        capacity_mw=capacity_mw,
        excepted_mw=sent_mw,
        net_mw=left_mw * (1 - lost[bus]),
    )
    sinks = nodes.assign(
        sink=names,
        load_mw=np.r_[inputs.load_mw, none] * reached,
        through_or_out_mw=spread(reserved["location"], reserved["mw"]) * reached,
        excepted_mw=np.r_[replay.locations.spread(elected["sink"], elected["mw"]), none],
        net_mw=lambda t: (t["load_mw"] - t["excepted_mw"]).clip(lower=0) + t["through_or_out_mw"],
    )
    return sources[capacity_mw > 0], sinks[sinks["load_mw"] + sinks["through_or_out_mw"] > 0]


def _nema_nodes(inputs: Inputs, served_mw: dict[str, Floats]) -> list[in_force.Row]:
    buses = inputs.network.buses["bus"]
    return [
        {"auction": auction, "node": bus, "load_mw": load, "contract_mw": mw}
        | {"ratio": max(load - mw, 0) / (load or 1)}
        for auction, at_bus in served_mw.items()
        for bus, area, load, mw in zip(
            buses, inputs.areas_at(buses), inputs.load_mw, at_bus, strict=True
        )
        if area == inputs.settings.nema and load + mw > 0
    ]


def _check_stage(name: str, replay: Replay, stage: Stage, finding: Finding) -> dict[str, float]:
    """Repeats the stage, and returns its row of `stage_totals`."""
    settings, cuts = replay.inputs.settings, stage.cuts
    cut_mw = stage.valued_mw
    rows: list[in_force.Row] = []
    for (mw, found), record in zip(replay.steps(stage), cuts.to_dict("records"), strict=True):
        label, tolerance_mw = f"{name}, step {record['order']}", settings.overload_tolerance_mw
        over_mw = found["flow_mw"] - found["limit_mw"]
        if record["kind"] == "cut":
            relieves = over_mw <= found["adding_mw"] + tolerance_mw + EXACT_MW or stage.number == 2
            caused = over_mw > tolerance_mw - EXACT_MW and found["change_mw"] < 0
            caused &= relieves or settings.fixed_overload == "cut_to_zero"
            finding.require(caused, label, "a cut has no cause")
            near = 1e-6 + 1e-3 * max(found["fraction"], 1) / found["adding_mw"]
            for column in ("fraction", "factor"):
                finding.equal(record[column], found[column], near, label, f"{column} is wrong")
            rival = _next_cut_needed(replay, stage, cut_mw, len(rows) + 1)
            finding.require(rival <= found["fraction"] + near, label, "a larger cut was due first")
            cut_mw = mw
        else:
            last = record["kind"] == "scale_up" and len(rows) + 1 == len(cuts)
            finding.require(last and not abs(over_mw) > 2e-3, label, "a scale-up stops short")
        named = constraint_name(*(record[column] for column in CONSTRAINT))
        figures = {k: v for k, v in found.items() if k not in ("fraction", "factor")}
        rows.append({"order": len(rows) + 1, "constraint": named, **figures})
    # Release 0.1.0 did not value its cuts.
    valued_usd = cuts["change_usd"].fillna(pd.Series([r["change_usd"] for r in rows], dtype=float))
    near_usd = 1 + 1e-6 * valued_usd.abs().max()
    valued = cuts.assign(change_usd=valued_usd)
    same_rows(finding, valued, rows, ["order"], **_SUMS, change_usd=near_usd)
    _check_scale_up(name, replay, stage, cut_mw, finding)
    entering, with_value, after_cuts, kept = (
        mw[stage.adjustable].sum()
        for mw in (stage.entering_mw, stage.valued_mw, cut_mw, stage.stored_mw)
    )
    return {
        "entering_mw": entering,
        "no_value_mw": entering - with_value,
        "cut_mw": with_value - after_cuts,
        "restored_mw": kept - after_cuts,
        "kept_mw": kept,
    }


def _next_cut_needed(replay: Replay, stage: Stage, mw: Floats, position: int) -> float:
    """The least that the constraint of the cut at `position` needed already at `mw`, up to 1."""
    kind, *constraint = stage.cuts[["kind", *CONSTRAINT]].reindex([position]).to_numpy()[0]
    if kind != "cut":
        return 0.0
    found = replay.cut_needed(stage, mw, *constraint)
    tolerance_mw = replay.inputs.settings.overload_tolerance_mw
    over_mw = found["flow_mw"] - found["limit_mw"] - tolerance_mw - EXACT_MW
    return min(over_mw / found["adding_mw"], 1.0)


def _check_scale_up(name: str, replay: Replay, stage: Stage, mw: Floats, finding: Finding) -> None:
    """Step (j), from `mw` after the cuts: it happens only if it is due, and passes no ARR over."""
    settings, cuts = replay.inputs.settings, stage.cuts
    used = cuts.loc[cuts["kind"] == "cut", CONSTRAINT].drop_duplicates()
    slack_mw, blocked = 0.0, np.zeros(len(mw), dtype=bool)
    for constraint in used.to_numpy():
        factors, limit_mw = replay.constraint(*constraint)
        slack_mw = max(slack_mw, limit_mw - float(factors @ mw))
        if limit_mw - factors @ mw <= settings.overload_tolerance_mw + EXACT_MW:
            blocked |= factors > settings.shift_factor_threshold
    growth = cuts[cuts["kind"] != "cut"]
    factor = growth["factor"].max() if len(growth) else 1.0
    grown_mw = np.minimum(mw * factor, stage.valued_mw)
    stayed = np.abs(stage.stored_mw - mw) <= EXACT_MW
    grew = np.abs(stage.stored_mw - grown_mw) <= EXACT_MW
    finding.require(stayed | grew, name, "the MW do not follow from the cuts")
    if slack_mw > settings.overload_tolerance_mw + EXACT_MW:
        due_mw = grown_mw if (growth["element"] != "").any() else stage.valued_mw
        short = (mw > EXACT_MW) & (due_mw - stage.stored_mw > EXACT_MW) & ~blocked
        finding.require(_all_blocked(replay, mw, short), name, "an ARR was not scaled up")
    elif slack_mw < settings.overload_tolerance_mw - EXACT_MW:
        finding.require(growth.empty, name, "a scale-up has no cause")


def _all_blocked(replay: Replay, mw: Floats, arrs: Bools) -> bool:
    """Whether each of these ARRs adds to some constraint that binds under `mw`."""
    settings, resolver = replay.inputs.settings, replay.resolver
    for case, flows, limits in (
        resolver.cases(replay.injection_mw(mw)[:, None]) if arrs.any() else ()
    ):
        binds = flows >= replay.share * limits - settings.overload_tolerance_mw - EXACT_MW
        for reverse, element, _ in np.argwhere(binds):
            direction = "reverse" if reverse else "forward"
            factors = replay.constraint(resolver.elements[element], case, direction)[0]
            arrs = arrs & (factors <= settings.shift_factor_threshold)
            if not arrs.any():
                return True
    return not arrs.any()
