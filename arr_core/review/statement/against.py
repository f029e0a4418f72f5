"""A statement beside a run's settlement: which holder, auction and zone each line is."""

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
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.money import round_usd, total_usd
from arr_core.engine.periods import month_name
from arr_core.engine.run_warnings import warning_table
from arr_core.review.statement.loading import KINDS, Statement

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
_ZONES = {
    "4001": "ME Maine",
    "4002": "NH NewHampshire",
    "4003": "VT Vermont",
    "4004": "CT Connecticut",
    "4005": "RI RhodeIsland",
    "4006": "SEMA SEMASS",
    "4007": "WCMA WCMASS",
    "4008": "NEMA NEMASSBOST NEMABoston",
}
ESTIMATED = (
    "The run beside this statement is an estimate, made with no network model. A difference in "
    "dollars need not be an error in the statement."
)
_KEY = ["auction", "hours", "location", "kind"]


@dataclass(frozen=True)
class Beside:
    beside: pd.DataFrame
    warnings: pd.DataFrame


def settled_lines(run: Run, statement: Statement, holder: str | None) -> tuple[str, bytes]:
    """A description of the run, and the holder's lines as a file that the review keeps."""
    if (run.study.market, run.study.month) != ("isone", statement.month):
        found = f"{run.study.market} for {month_name(run.study.month)}"
        cause = f"needs an isone run for {month_name(statement.month)}, and this is {found}"
        raise InputError(Problem("--against", cause))
    name = holder or statement.customer
    named = [known for known in run.holders if squash(known) == squash(name)]
    if name not in named and len(named) != 1:
        cause = f"the run has no holder named '{name}'{did_you_mean(name, run.holders)}"
        raise InputError(Problem("--holder", f"{cause}; say which one the customer is"))
    holder = name if name in named else named[0]
    auctions = pd.DataFrame(
        [(a.name, a.hours, len(a.term.months)) for a in run.inputs.settled],
        columns=["auction", "hours", "months"],
    )
    key = ["auction", "area", "holder", "kind"]
    paid = run.table("distribution").merge(run.table("load_shares"), how="left", on=key)
    lines = auctions.merge(paid[paid["holder"] == holder], how="left", on="auction")
    text = lines[SETTLED.names].round(8).to_csv(index=False, lineterminator="\n")
    estimate = " (an estimate)" if "estimate" in run.steps else ""
    return f"{holder} in {run.study.title}{estimate}", text.encode()


def opened(path: Path, month: str) -> Run:
    """A run's folder, or a study to run for the month."""
    if not path.is_dir():
        return load_study(path, month=month).run()
    if altered := [name for name in changed_files(path) if name.startswith(("inputs/", "tables"))]:
        raise InputError(Problem(str(path), f"was changed after the run: {name_a_few(altered)}"))
    return open_run(path)


def set_beside(
    statement: Statement, settled: pd.DataFrame | None, match: Mapping[str, str]
) -> Beside:
    """A line that only one side has is kept, with $0 on the other."""
    columns = [*_KEY, "rows", "stated_share", "run_share", "stated_usd", "run_usd"]
    if settled is None:
        return Beside(pd.DataFrame(columns=[*columns, "difference_usd"]), warning_table([]))
    lines = statement.lines
    auctions, areas = _auctions(lines, settled, match), _areas(lines, settled, match)
    classes = dict(zip(settled["auction"], settled["hours"], strict=True))
    stated = lines.melt(
        ["row", "auction", "hours", "location", "share_percent"], list(KINDS), "kind", "stated_usd"
    )
    ours = stated[["auction", "hours"]].apply(tuple, axis=1).map(auctions.get)
    stated = stated.assign(
        auction=ours.where(ours.notna(), stated["auction"]),
        hours=[classes.get(*pair) for pair in zip(ours, stated["hours"], strict=True)],
        location=stated["location"].replace(areas),
        kind=stated["kind"].map(KINDS),
        stated_share=(stated["share_percent"] / 100).where(stated["kind"] == "load_share_usd"),
    )
    stated = stated.groupby(_KEY, as_index=False).agg(
        rows=("row", lambda rows: ", ".join(map(str, rows))),
        stated_share=("stated_share", "mean"),
        stated_usd=("stated_usd", "sum"),
    )
    names = {"area": "location", "share": "run_share", "amount_usd": "run_usd"}
    paid = settled[settled["kind"].isin(list(KINDS.values()))].rename(columns=names)
    table = stated.merge(paid, how="outer", on=_KEY)[columns]
    table = table.fillna({"rows": "", "stated_usd": 0.0, "run_usd": 0.0})
    table = table[(table["stated_usd"] != 0) | (table["run_usd"] != 0)]
    table = table.assign(
        stated_usd=round_usd(table["stated_usd"]),
        difference_usd=round_usd(table["stated_usd"] - table["run_usd"]),
    )
    return Beside(stack([table]), warning_table(_unmatched(lines, settled, auctions, areas)))


def _auctions(
    lines: pd.DataFrame, settled: pd.DataFrame, match: Mapping[str, str]
) -> dict[tuple[str, str], str]:
    """The run's auction for each market and class: by name, or else by its place among the
    long-term or the monthly auctions of its class. An auction from an award file is never taken
    for another that has a name of ISO-NE's, or for another round."""
    found: dict[tuple[str, str], str] = {}
    for hours, markets in lines.groupby("hours")["auction"].unique().items():
        ours = settled[settled["hours"].isin([hours, "all"])].drop_duplicates("auction")
        by_name = {_without_class(name): name for name in ours["auction"]}
        named = {m: by_name.get(_without_class(match.get(m, m))) for m in markets}
        posted = {name for name in ours["auction"] if timing_of(name.rpartition(" ")[0])}
        for long in (True, False):
            theirs = [m for m in markets if _is_long_term(m) == long]
            terms = list(ours.loc[(ours["months"] > 1) == long, "auction"])
            for market in theirs:
                number = re.search(r"(?i)(?:round|lt|term) ?([1-9])\b", market)
                place = int(number[1]) - 1 if number and long else theirs.index(market)
                sure = (number and long and place < len(terms)) or len(theirs) == len(terms) == 1
                guess = terms[min(place, len(terms) - 1)] if sure else None
                if number and long and any(re.match("LT[1-9] ", name) for name in posted):
                    guess = next((n for n in terms if n.startswith(f"LT{number[1]} ")), None)
                elif guess in posted and timing_of(market):
                    guess = None
                if not named[market] and market not in match:
                    named[market] = None if guess in named.values() else guess
        found |= {(market, hours): name for market, name in named.items() if name}
    return found


def _is_long_term(market: str) -> bool:
    return bool(re.search(r"(?i)annual|long.?term|\blt ?\d|round|^\d{4}$", market))


def _without_class(name: str) -> str:
    return re.sub("(on|off)peak", "", squash(name))


def _areas(lines: pd.DataFrame, settled: pd.DataFrame, match: Mapping[str, str]) -> dict[str, str]:
    ours = {squash(area): area for area in settled["area"] if area}
    found = {}
    for number, name in set(zip(lines["location_id"], lines["location"], strict=True)):
        spellings = [name, name.removeprefix(".Z."), number, *_ZONES.get(number, "").split()]
        given = [match[key] for key in (name, number) if key in match]
        if known := [ours[key] for key in map(squash, given or spellings) if key in ours]:
            found[name] = known[0]
    return found


def _unmatched(
    lines: pd.DataFrame,
    settled: pd.DataFrame,
    auctions: Mapping[tuple[str, str], str],
    areas: Mapping[str, str],
) -> list[str]:
    paying = lines[lines[list(KINDS)].ne(0).any(axis=1)]
    markets = dict.fromkeys(zip(paying["auction"], paying["hours"], strict=True))
    lost = {
        "auction": [f"{m} ({worded(h).lower()})" for m, h in markets if (m, h) not in auctions],
        "area that pays the holder": [n for n in paying["location"].unique() if n not in areas],
    }
    said = [
        f"The run has no {what} for {name_a_few(names)}. If it has another name there, give "
        "--match THEIRS=OURS."
        for what, names in lost.items()
        if names
    ]
    if awards_usd := total_usd(settled.loc[settled["kind"] == "upgrade_award", "amount_usd"]):
        said.append(f"The run also pays {usd(awards_usd)} of upgrade awards, which are left out.")
    return said
