"""A review's steps, and the study that stands for one published file."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

from arr_core.app.files.key_types import File
from arr_core.app.files.settings import FORMAT, Settings
from arr_core.app.files.tables import Reader
from arr_core.app.published.nyiso import NYISO_AWARDS, NYISO_PRICES
from arr_core.app.published.postings import LAYOUTS, Posting, read_posting
from arr_core.app.run.loading import checked_study
from arr_core.app.run.market import Market, Step
from arr_core.app.run.results import Run, Study
from arr_core.app.verify.check import Check, Finding, not_checked
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.readings import Reading
from arr_core.review.analysis import Analysis, analyse
from arr_core.review.exhibits import EXHIBITS
from arr_core.review.price_fit import fit_prices
from arr_core.review.statement.loading import is_statement
from arr_core.review.statement.market import review_statement


class ReviewSettings(Settings):
    month: str = ""
    file: File


def review_file(
    path: str | os.PathLike[str],
    *,
    against: Run | str | os.PathLike[str] | None = None,
    holder: str | None = None,
    match: Mapping[str, str] | None = None,
) -> Run:
    """Revenue, concentration, counterflow and price fit of a file as its ISO published it.

    An ARR Award Summary is recomputed instead, and set beside `against`: a run, its folder or a
    study file. `holder` is the customer's name there, and `match` has its names for the
    statement's markets and locations, where those are not found.
    """
    file = Path(path)
    reader = Reader(file.parent)
    if against is None and (holder or match):
        raise InputError(Problem("--holder" if holder else "--match", "goes with --against"))
    if is_statement(reader.files.read(file.name), file.name):
        run = against if against is None or isinstance(against, Run) else Path(against)
        return review_statement(reader, file.name, run, holder, match or {})
    if against is not None:
        raise InputError(Problem("--against", f"is for an ARR Award Summary, not {file.name}"))
    posting = read_posting(reader, file.name)
    settings = ReviewSettings(
        format=FORMAT,
        market="review",
        title=next(filter(None, posting.titles), file.name),
        illustrative=any("illustrative" in title.lower() for title in posting.titles),
        file=file.name,
    )
    return Study(checked_study(MARKET, settings, reader, posting)).run()


def _revenue_checks(run: Run) -> list[Check]:
    posting: Posting = run.inputs
    finding = Finding("Revenue", "", "each class's revenue is the sum of the file's MW × price")
    sums: dict[tuple[str, str], float] = {}
    for row in posting.awards.itertuples():
        amount = row.mw * row.price * (-1 if row.side == "sell" else 1)
        sums[row.auction, row.hours] = sums.get((row.auction, row.hours), 0.0) + amount
    stored = run.table("revenue").set_index(["auction", "hours"])["net_revenue_usd"]
    found = [stored.get(key, float("nan")) for key in sums]
    finding.equal(found, list(sums.values()), 0.00501, map(" ".join, sums), "the revenue differs")
    if not sums and stored.empty:
        return [not_checked("Revenue", "", "the file has no awards")]
    finding.require([len(stored) == len(sums)], "revenue", "a class is added or missing")
    return [finding.check()]


def _price_checks(run: Run) -> list[Check]:
    finding = Finding(
        "Zone prices", "", "each zone's range and mean are those of the file's prices"
    )
    zones: dict[tuple[str, str], list[float]] = {}
    for row in run.inputs.prices.itertuples():
        zones.setdefault((row.auction, row.zone), []).append(row.price)
    stored = run.table("zone_prices").set_index(["auction", "zone"])
    for key, prices in zones.items():
        found = stored.loc[key, ["lowest_price", "mean_price", "highest_price"]]
        expected = min(prices), sum(prices) / len(prices), max(prices)
        finding.equal(found, expected, 1e-6, key[1], "the prices differ")
    if not zones and stored.empty:
        return [not_checked("Zone prices", "", "the file has no prices")]
    finding.require([len(stored) == len(zones)], "zone_prices", "a zone is added or missing")
    return [finding.check()]


READINGS = (
    Reading(
        section="Zones",
        point="A zone's price",
        text="A zone's mean is of the locations posted, without weights.",
        applies=lambda run: run.inputs.layout is NYISO_PRICES,
    ),
    Reading(
        section="Revenue",
        point="Sales and counterflow",
        text="Revenue is MW × price, with sales subtracted. A right bought at a negative price is "
        "counterflow.",
        applies=lambda run: run.inputs.layout is not NYISO_PRICES,
    ),
    Reading(
        section="Award Type",
        point="Sides",
        text="An award to a bid is a purchase, and one to an offer is a sale.",
        applies=lambda run: run.inputs.layout is NYISO_AWARDS,
    ),
)

MARKET = Market[Run, Posting](
    settings=ReviewSettings,
    schemas=LAYOUTS,
    read=lambda reader, settings: read_posting(reader, settings.file),
    steps=(
        Step(
            "analysis",
            analyse,
            (),
            tuple(field.name for field in fields(Analysis)),
        ),
        Step("price_fit", fit_prices, (), ("price_fit", "nodal_prices", "misfits", "warnings")),
    ),
    notebooks=("review.ipynb",),
    exhibits=EXHIBITS,
    readings=READINGS,
    checks=lambda run: (
        _price_checks(run) if run.inputs.layout is NYISO_PRICES else _revenue_checks(run)
    ),
    holders=lambda run: [],
    explain=lambda run, holder: [],
)
