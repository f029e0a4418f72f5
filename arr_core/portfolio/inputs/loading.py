"""A portfolio study's files, read into checked inputs."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from weakref import WeakValueDictionary

import pandas as pd

from arr_core.app.files.key_types import InputFile
from arr_core.app.files.tables import Reader, Table
from arr_core.app.published.kinds import AWARDS, PRICES
from arr_core.app.published.members import Member, find_files
from arr_core.app.published.nodes import ZONES, Nodes
from arr_core.app.published.results import read_results
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import LATEST, add_months
from arr_core.portfolio.inputs.as_of import AUCTION, held_by, last_settled
from arr_core.portfolio.inputs.averages import with_periods
from arr_core.portfolio.inputs.awards import DATED_QUOTES, from_files, without_repeats
from arr_core.portfolio.inputs.day_ahead import (
    EXTRACT,
    FILE_COLUMNS,
    DayAhead,
    extract,
    is_extract,
    read_day_ahead,
)
from arr_core.portfolio.inputs.holders import find_holders
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.inputs.node_names import by_name, find_nodes, named, warn_of_unknown
from arr_core.portfolio.inputs.own_runs import OwnRun, read_run, run_folders
from arr_core.portfolio.inputs.rights import all_awards, all_rights, warn_of_doubles
from arr_core.portfolio.inputs.schemas import QUOTE_COLUMNS, RIGHTS, TABLES
from arr_core.portfolio.inputs.settings import PortfolioSettings
from arr_core.portfolio.rules.hours import ALL

# The whole of the prices that each study in memory has read, by their files' checksums.
_READ: WeakValueDictionary[object, DayAhead] = WeakValueDictionary()


def read_inputs(reader: Reader, settings: PortfolioSettings) -> Inputs:
    iso, tables = settings.iso, settings.tables
    reader.from_grid.add(RIGHTS.name)  # so that changes wait until all the rights are together
    if not (tables.rights or settings.results or settings.runs or tables.arr_payments):
        reader.refuse(("tables",), "a portfolio needs a rights table, results or runs")
    keys = {"results": (AWARDS, settings.results), "day_ahead": (PRICES, settings.day_ahead)}
    files, unread = find_files(reader, keys)
    with ThreadPoolExecutor(1) as meanwhile:
        reading = meanwhile.submit(read_day_ahead, files["day_ahead"], iso)
        given = [reader.table(getattr(tables, schema.name), schema) for schema in TABLES]
        own, renamed, paid, own_loads, averages = given
        averages = with_periods(reader, averages, iso)
        published = read_results(reader, files["results"], iso)
        runs, leftovers = _read_runs(reader, settings)
        with _gathering(reader):
            prices = reading.result()
            reader.years.update(prices.congestion.index.year.unique())
    from_runs = without_repeats(reader, [run.awards for run in runs])
    dated = published.awards, published.prices, *(run.quotes for run in from_runs)
    auctions = stack((rows[AUCTION] for rows in dated), AUCTION).drop_duplicates()
    reader.years.update(int(start[:4]) for start in auctions["start"])
    reader.years.update(int(day[:4]) for day in averages.rows["period"].unique() if day[7:])
    reader.stop_on_problems()

    month = settings.month or last_settled(iso, prices.congestion.index, averages.rows, auctions)
    published, holders = find_holders(reader, published, month or LATEST)
    nodes = find_nodes(iso, prices, published.nodes, renamed, averages)
    sources = [by_name(reader, source, nodes) for source in (from_files(published), *from_runs)]
    awards = all_awards(sources)
    every_right = all_rights(reader, own, awards, nodes, holders)
    held = held_by(reader, month or LATEST, iso, every_right, awards, auctions)
    warn_of_doubles(reader, held, awards)
    rights = held.rows
    quotes = stack((source.quotes for source in sources), DATED_QUOTES)
    quotes = quotes.loc[quotes["held_in"] <= (month or LATEST), QUOTE_COLUMNS]
    quotes = quotes.astype({"price": float}).reset_index(drop=True)
    # NYISO may post a round's awards and its nodal prices on different days.
    quotes["held"] = quotes.groupby(["auction", "start"])["held"].transform("max").astype(object)
    loads = _loads(own_loads, runs, settings, nodes)
    payments = _first_given([paid.rows, stack(source.arr_payments for source in sources)])
    by_node = _averages(averages, nodes)
    reader.stop_on_problems()

    used = sorted({*rights["source"], *rights["sink"], *loads["zone"]})
    ids = [nodes.ids.get(name, "") for name in used]
    # The folder keeps the prices for later auctions too, so that it can be run for a later month.
    paths = own.rows, awards, every_right.rows
    ends = {text for rows in paths for end in ("source", "sink") for text in rows[end].unique()}
    spare = [nodes.ids.get(nodes.candidates(text)[0], "") for text in ends]
    prices, kept_prices = _keep_prices(reader, settings, files["day_ahead"], prices, ids, spare)
    reader.warnings += prices.warnings
    if prices.files or len(by_node) or (sources[0].nodes and not runs):
        warn_of_unknown(reader, used, nodes)
    left_out = tuple(sorted({*unread, *settings.left_out}))
    if left_out:
        reader.warnings.append(
            f"Not read, being neither awards nor prices: {name_a_few(left_out, 10)}."
        )
    if leftovers:
        reader.warnings.append(
            f"Not read, being months that their range does not list: {name_a_few(leftovers, 12)}."
        )
    kept = {
        "month": month or _before_the_first(rights, payments),
        "results": tuple(InputFile(member.path) for member in files["results"]),
        "runs": tuple(_hold(reader, f"runs/{n}.zip", r.packed) for n, r in enumerate(runs, 1)),
        "day_ahead": kept_prices,
        "left_out": left_out,
        "left_out_months": leftovers or None,
    }
    congestion = prices.congestion.reindex(columns=ids)
    congestion.columns = pd.Index(used, dtype=object)
    return Inputs(
        settings=settings.model_copy(update=kept),
        rights=rights,
        quotes=quotes,
        congestion=congestion,
        averages=by_node[by_node["node"].isin(used)].reset_index(drop=True),
        price_files=pd.DataFrame(list(prices.files), columns=FILE_COLUMNS).astype({"prices": int}),
        arr_payments=payments,
        lse_loads=loads,
        every_node=_READ.get(prices.files),
    )


@contextmanager
def _gathering(reader: Reader) -> Iterator[None]:
    """One bad file must not hide the faults of the next."""
    try:
        yield
    except InputError as error:
        reader.problems.extend(error.problems)


def _read_runs(reader: Reader, settings: PortfolioSettings) -> tuple[list[OwnRun], tuple[str, ...]]:
    """The runs, and the months' folders that were passed over."""
    runs, leftovers = [], set(settings.left_out_months or ())
    for given in settings.runs:
        with _gathering(reader):
            folders, rest = run_folders(reader.files, given)
            leftovers.update(rest)
            for path in folders:
                with _gathering(reader):
                    runs.append(read_run(reader, path, settings.iso))
    return runs, tuple(sorted(leftovers))


def _averages(table: Table, nodes: Nodes) -> pd.DataFrame:
    rows = table.rows.assign(node=named(table, "node", nodes))
    again = rows.duplicated(["node", "period", "hours"])
    table.refuse(again, "node", "another row gives this node, period and class in other words")
    return rows


def _loads(
    own: Table, runs: list[OwnRun], settings: PortfolioSettings, nodes: Nodes
) -> pd.DataFrame:
    classes = own.rows.groupby(["holder", "month", "zone"])["hours"].transform("size")
    cause = "load in all hours is given beside load in one class, so it would count twice"
    own.refuse((own.rows["hours"] == ALL) & (classes > 1), "hours", cause)
    given = own.rows.assign(zone=named(own, "zone", nodes), estimated=False)
    peaks = [
        peak.assign(
            zone=[nodes.candidates(zone)[0] for zone in peak["zone"]],
            load_mw=peak["load_mw"] * settings.load_factor,
            estimated=True,
        )
        for peak in (run.peak_loads for run in runs)
        if len(peak)
    ]
    return _first_given([given, *peaks])


def _first_given(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Each LSE's month, from the first of the tables that has it."""
    rows = stack(table.assign(origin=origin) for origin, table in enumerate(tables))
    first = rows.groupby(["holder", "month"])["origin"].transform("min")
    return rows[rows["origin"] == first].drop(columns="origin")


def _keep_prices(
    reader: Reader,
    settings: PortfolioSettings,
    files: list[Member],
    prices: DayAhead,
    ids: list[str],
    spare: list[str],
) -> tuple[DayAhead, tuple[InputFile, ...]]:
    """The folder keeps the nodes in use, the `spare` ones and the zones. A scenario reads that
    extract too."""
    if not files:
        return prices, ()
    if len(files) == 1 and is_extract(files[0]):
        names = dict(prices.nodes)
        dropped = [names[n] for n in ids if n in names and n not in prices.congestion]
        if not dropped:
            return prices, (_hold(reader, EXTRACT, files[0].read()),)
        if (whole := _READ.get(prices.files)) is None:
            cause = f"has no prices at {name_a_few(dropped)}, which its run did not use"
            advice = "run the study from the price files with keep_every_node: true"
            raise InputError(Problem(files[0].path, f"{cause}; {advice}"))
        prices = whole
    elif not any(map(is_extract, files)):
        prices = _READ.setdefault(prices.files, prices)
    more = prices.congestion.columns if settings.keep_every_node else ZONES[settings.iso].values()
    return prices, (_hold(reader, EXTRACT, extract(prices, [*ids, *spare, *more], settings.iso)),)


def _hold(reader: Reader, name: str, content: bytes) -> InputFile:
    reader.files.held[name] = content
    return InputFile(name)


def _before_the_first(rights: pd.DataFrame, payments: pd.DataFrame) -> str:
    first_open = min([*rights["start"], *payments["month"]], default="")
    if not first_open:
        raise InputError(Problem("month", "this key is required, since no file shows a month"))
    return add_months(first_open, -1)
