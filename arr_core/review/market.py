"""A review's steps, and the study that stands for one published file."""

import os
from collections.abc import Mapping
from pathlib import Path

from arr_core.app.files.key_types import File
from arr_core.app.files.settings import FORMAT, Settings
from arr_core.app.files.tables import Reader
from arr_core.app.published.nyiso import NYISO_AWARDS, NYISO_PRICES
from arr_core.app.published.postings import LAYOUTS, Posting, read_posting
from arr_core.app.run.loading import checked_study
from arr_core.app.run.market import Market, Step
from arr_core.app.run.results import Run, Study
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.readings import Reading
from arr_core.engine.run_warnings import WARNINGS
from arr_core.review import tables
from arr_core.review.analysis import analyse
from arr_core.review.checks import checks
from arr_core.review.exhibits import EXHIBITS
from arr_core.review.price_fit import fit_prices
from arr_core.review.statement.loading import is_statement
from arr_core.review.statement.market import review_statement


class ReviewSettings(Settings):
    """The keys of the study that stands for one published file."""

    month: str = ""
    file: File


def review_file(
    path: str | os.PathLike[str],
    *,
    against: Run | str | os.PathLike[str] | None = None,
    holder: str | None = None,
    match: Mapping[str, str] | None = None,
) -> Run:
    """Return the revenue, concentration, counterflow and price fit of an ISO's result file.

    An ARR Award Summary is recomputed instead, and set beside `against`: a run, its folder or a
    study file. `holder` is the customer's name in that run. `match` gives the run's names for any
    of the statement's markets and locations that are not matched by themselves.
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
    titles = [title for title in posting.titles if title]
    settings = ReviewSettings(
        format=FORMAT,
        market="review",
        title=titles[0] if titles else file.name,
        illustrative=any("illustrative" in title.lower() for title in posting.titles),
        file=file.name,
    )
    return Study(checked_study(MARKET, settings, reader, posting)).run()


READINGS = (
    Reading(
        section="Zones",
        point="A zone's price",
        text="A zone's mean price is the plain mean of its locations, with no weights.",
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

STEPS = (
    Step(
        name="analysis",
        compute=analyse,
        needs=(),
        tables=(
            tables.AWARDS,
            tables.REVENUE,
            tables.PARTICIPANTS,
            tables.PATHS,
            tables.CONCENTRATION,
            tables.COUNTERFLOW,
            tables.POSTED_PRICES,
            tables.ZONE_PRICES,
        ),
    ),
    Step(
        name="price_fit",
        compute=fit_prices,
        needs=(),
        tables=(tables.PRICE_FIT, tables.NODAL_PRICES, tables.MISFITS, WARNINGS),
    ),
)

MARKET = Market[Run, Posting](
    settings=ReviewSettings,
    schemas=LAYOUTS,
    read=lambda reader, settings: read_posting(reader, settings.file),
    steps=STEPS,
    notebooks=("review.ipynb",),
    exhibits=EXHIBITS,
    readings=READINGS,
    checks=checks,
    holders=lambda run: [],
    explain=lambda run, holder: [],
)
