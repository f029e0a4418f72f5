"""Set a statement beside a run, by matching its customer, auctions and zones to the run's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.schema import NO_NUMBER, Column, Schema
from arr_core.app.published.isone import timing_of
from arr_core.app.report.formats import usd, worded
from arr_core.app.run.manifest import changed_files
from arr_core.app.run.opening import load_study, open_run
from arr_core.app.run.results import Run
from arr_core.engine.arrays import name_a_few
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.periods import month_name
from arr_core.engine.run_warnings import RunWarning, warning_table
from arr_core.review.statement.model import KINDS, Statement
from arr_core.review.statement.tables import BESIDE

SETTLED = Schema(
    "settled",
    "One holder's lines of an ISO-NE run, in the order of its auctions.",
    (
        Column("auction", "text", "The auction"),
        Column("hours", "choice", "Its hours", choices=("on_peak", "off_peak", "all")),
        Column("months", "integer", "The months in its term"),
        Column("area", "text", "The Load Zone or External Node", ""),
        Column("kind", "text", "What is paid for; empty if the auction pays nothing", ""),
        Column("share", "number", "The holder's share of the area's load", NO_NUMBER),
        Column("amount_usd", "number", "For the month", 0.0),
    ),
)
# ISO-NE's Load Zones by Location ID, with the names that studies give them.
_ZONE_NAMES = {
    "4001": ("ME", "Maine"),
    "4002": ("NH", "NewHampshire"),
    "4003": ("VT", "Vermont"),
    "4004": ("CT", "Connecticut"),
    "4005": ("RI", "RhodeIsland"),
    "4006": ("SEMA", "SEMASS"),
    "4007": ("WCMA", "WCMASS"),
    "4008": ("NEMA", "NEMASSBOST", "NEMABoston"),
}
ESTIMATED = (
    "The run beside this statement is an estimate, made with no network model. A difference in "
    "dollars need not be an error in the statement."
)
_KEY = ["auction", "hours", "location", "kind"]


@dataclass(frozen=True)
class Beside:
    """The statement's amounts beside the run's."""

    beside: pd.DataFrame
    warnings: pd.DataFrame


def settled_lines(run: Run, statement: Statement, holder: str | None) -> tuple[str, bytes]:
    """Return a description of the run, and the holder's lines as a file for the review to keep."""
    if (run.study.market, run.study.month) != ("isone", statement.month):
        found = f"{run.study.market} for {month_name(run.study.month)}"
        cause = f"needs an isone run for {month_name(statement.month)}, and this is {found}"
        raise InputError(Problem("--against", cause))
    holder = _holder_in(run, holder or statement.customer)
    auctions = pd.DataFrame(
        [(auction.name, auction.hours, len(auction.term.months)) for auction in run.inputs.settled],
        columns=["auction", "hours", "months"],
    )
    key = ["auction", "area", "holder", "kind"]
    paid = run.table("distribution").merge(run.table("load_shares"), how="left", on=key)
    lines = auctions.merge(paid[paid["holder"] == holder], how="left", on="auction")
    text = lines[SETTLED.names].round(8).to_csv(index=False, lineterminator="\n")
    description = f"{holder} in {run.study.title}"
    if "estimate" in run.steps:
        description += " (an estimate)"
    return description, text.encode()


def _holder_in(run: Run, name: str) -> str:
    """Return the run's holder of this name, ignoring case and punctuation if need be."""
    if name in run.holders:
        return name
    alike = [holder for holder in run.holders if squash(holder) == squash(name)]
    if len(alike) != 1:
        cause = f"the run has no holder named '{name}'{did_you_mean(name, run.holders)}"
        raise InputError(Problem("--holder", f"{cause}; say which one the customer is"))
    return alike[0]


def run_at(path: Path, month: str) -> Run:
    """Return the run in a folder, or the run of a study file for the month."""
    if not path.is_dir():
        return load_study(path, month=month).run()
    altered = [name for name in changed_files(path) if name.startswith(("inputs/", "tables"))]
    if altered:
        raise InputError(Problem(str(path), f"was changed after the run: {name_a_few(altered)}"))
    return open_run(path)


def set_beside(
    statement: Statement, settled: pd.DataFrame | None, match: Mapping[str, str]
) -> Beside:
    """Return each of the statement's amounts beside the run's (III.C.7).

    An amount that only one side has is kept, with $0 on the other side.
    """
    if settled is None:
        return Beside(BESIDE.empty(), warning_table([]))
    lines = statement.lines
    auctions = _match_auctions(lines, settled, match)
    areas = _match_areas(lines, settled, match)
    stated = _stated_amounts(lines, settled, auctions, areas)
    paid = settled[settled["kind"].isin(list(KINDS.values()))]
    paid = paid.rename(columns={"area": "location", "share": "run_share", "amount_usd": "run_usd"})

    table = stated.merge(paid, how="outer", on=_KEY)
    table = table.fillna({"rows": "", "stated_usd": 0.0, "run_usd": 0.0})
    table = table[(table["stated_usd"] != 0) | (table["run_usd"] != 0)]
    table = table.assign(
        stated_usd=round_usd(table["stated_usd"]),
        difference_usd=round_usd(table["stated_usd"] - table["run_usd"]),
    )
    warnings = _unmatched_warnings(lines, settled, auctions, areas)
    return Beside(BESIDE.from_frames(table), warning_table(warnings))


def _stated_amounts(
    lines: pd.DataFrame,
    settled: pd.DataFrame,
    auctions: Mapping[tuple[str, str], str],
    areas: Mapping[str, str],
) -> pd.DataFrame:
    """Return the statement's dollars by kind, under the run's auctions, classes and areas."""
    run_hours = dict(zip(settled["auction"], settled["hours"], strict=True))
    names, classes = [], []
    for market, hours in zip(lines["auction"], lines["hours"], strict=True):
        auction = auctions.get((market, hours))
        names.append(auction or market)
        classes.append(run_hours[auction] if auction else hours)
    renamed = lines.assign(auction=names, hours=classes, location=lines["location"].replace(areas))

    amounts = renamed.melt(
        id_vars=["row", "auction", "hours", "location", "share_percent"],
        value_vars=list(KINDS),
        var_name="kind",
        value_name="stated_usd",
    )
    amounts["kind"] = amounts["kind"].map(KINDS)
    amounts["stated_share"] = (amounts["share_percent"] / 100).where(
        amounts["kind"] == "load_share"
    )
    return amounts.groupby(_KEY, as_index=False).agg(
        rows=("row", lambda rows: ", ".join(map(str, rows))),
        stated_share=("stated_share", "mean"),
        stated_usd=("stated_usd", "sum"),
    )


def _match_auctions(
    lines: pd.DataFrame, settled: pd.DataFrame, match: Mapping[str, str]
) -> dict[tuple[str, str], str]:
    """Return the run's auction for each market and class of the statement that has one.

    Names decide first. A market that no name matches is matched by its place among the long-term
    or the monthly auctions of its class.
    """
    found: dict[tuple[str, str], str] = {}
    for hours, markets in lines.groupby("hours")["auction"].unique().items():
        auctions = settled[settled["hours"].isin([hours, "all"])].drop_duplicates("auction")
        by_name = {_without_class(name): name for name in auctions["auction"]}
        matched = {
            market: by_name.get(_without_class(match.get(market, market))) for market in markets
        }
        # An auction from an award file has ISO-NE's name for it, followed by its class.
        published = {name for name in auctions["auction"] if timing_of(name.rpartition(" ")[0])}
        for is_long_term in (True, False):
            theirs = [market for market in markets if _is_long_term(market) == is_long_term]
            ours = list(auctions.loc[(auctions["months"] > 1) == is_long_term, "auction"])
            for market in theirs:
                if not matched[market] and market not in match:
                    auction = _match_by_place(market, theirs, ours, published)
                    if auction not in matched.values():
                        matched[market] = auction
        found |= {(market, hours): name for market, name in matched.items() if name}
    return found


def _match_by_place(
    market: str, markets: list[str], auctions: list[str], published: set[str]
) -> str | None:
    """Return the auction of the same round, or the only auction if each side has just one.

    An auction from an award file is never taken for another round, nor for a market whose name
    shows that it is another of ISO-NE's auctions.
    """
    round_number = _round_number(market)
    if round_number and any(re.match("LT[1-9] ", name) for name in published):
        same_round = [name for name in auctions if name.startswith(f"LT{round_number} ")]
        return same_round[0] if same_round else None
    if round_number and round_number <= len(auctions):
        auction = auctions[round_number - 1]
    elif len(markets) == len(auctions) == 1:
        auction = auctions[0]
    else:
        return None
    if auction in published and timing_of(market):
        is_same_auction = timing_of(market) == timing_of(auction.rpartition(" ")[0])
        return auction if is_same_auction else None
    return auction


def _round_number(market: str) -> int | None:
    """Return the round that a long-term market's name shows, if it shows one."""
    number = re.search(r"(?i)(?:round|lt|term) ?([1-9])\b", market)
    return int(number[1]) if number and _is_long_term(market) else None


def _is_long_term(market: str) -> bool:
    return bool(re.search(r"(?i)annual|long.?term|\blt ?\d|round|^\d{4}$", market))


def _without_class(name: str) -> str:
    return re.sub("(on|off)peak", "", squash(name))


def _match_areas(
    lines: pd.DataFrame, settled: pd.DataFrame, match: Mapping[str, str]
) -> dict[str, str]:
    """Return the run's area for each location of the statement that has one."""
    areas = {squash(area): area for area in settled["area"] if area}
    found = {}
    for number, name in set(zip(lines["location_id"], lines["location"], strict=True)):
        given = [match[key] for key in (name, number) if key in match]
        usual = [name, name.removeprefix(".Z."), number, *_ZONE_NAMES.get(number, ())]
        for spelling in given or usual:
            if squash(spelling) in areas:
                found[name] = areas[squash(spelling)]
                break
    return found


def _unmatched_warnings(
    lines: pd.DataFrame,
    settled: pd.DataFrame,
    auctions: Mapping[tuple[str, str], str],
    areas: Mapping[str, str],
) -> list[RunWarning]:
    """Warn of the markets and locations that the run lacks, and of what only the run pays."""
    paying = lines[lines[list(KINDS)].ne(0).any(axis=1)]
    stated_usd = paying[list(KINDS)].sum(axis=1)
    warnings = []

    def warn(lacking: str, amount_usd: float) -> None:
        text = (
            f"The run has no {lacking}, so {usd(amount_usd)} of the statement is set against $0. "
            "If the run has another name for it, give --match THEIRS=OURS."
        )
        warnings.append(RunWarning(text, amount_usd=amount_usd))

    markets = list(zip(paying["auction"], paying["hours"], strict=True))
    lacks_auction = [market not in auctions for market in markets]
    if any(lacks_auction):
        names = name_a_few(
            f"{market} ({worded(hours).lower()})"
            for market, hours in dict.fromkeys(markets)
            if (market, hours) not in auctions
        )
        warn(f"auction for {names}", total_usd(stated_usd[lacks_auction]))

    lacks_area = ~paying["location"].isin(list(areas))
    if lacks_area.any():
        names = name_a_few(paying.loc[lacks_area, "location"].unique())
        warn(f"area that pays the holder for {names}", total_usd(stated_usd[lacks_area]))

    awards_usd = total_usd(settled.loc[settled["kind"] == "upgrade_award", "amount_usd"])
    if awards_usd:
        text = (
            f"The run also pays {usd(awards_usd)} of upgrade awards, which are left out because "
            "an ARR statement does not show them."
        )
        warnings.append(RunWarning(text, amount_usd=awards_usd))
    return warnings
