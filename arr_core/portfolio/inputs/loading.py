"""Read a portfolio study's files into checked inputs."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from weakref import WeakValueDictionary

import pandas as pd

from arr_core.app.files.key_types import InputFile
from arr_core.app.files.tables import Reader, Table
from arr_core.app.published.kinds import AWARDS, PRICES
from arr_core.app.published.members import Member, find_files
from arr_core.app.published.nodes import ZONES, Nodes
from arr_core.app.published.results import Published, read_results
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.errors import InputError, Problem
from arr_core.engine.periods import LATEST, add_months
from arr_core.portfolio.inputs import schemas
from arr_core.portfolio.inputs.as_of import AUCTION, last_settled, without_later_auctions
from arr_core.portfolio.inputs.averages import with_periods
from arr_core.portfolio.inputs.awards import (
    DATED_QUOTES,
    Awards,
    find_holders,
    from_files,
    without_repeats,
)
from arr_core.portfolio.inputs.day_ahead import (
    EXTRACT,
    DayAhead,
    extract,
    is_extract,
    read_day_ahead,
)
from arr_core.portfolio.inputs.model import Inputs, PortfolioSettings
from arr_core.portfolio.inputs.node_names import (
    find_nodes,
    node_names,
    warn_of_unknown_nodes,
    with_node_names,
)
from arr_core.portfolio.inputs.own_runs import OwnRun, read_run, run_folders
from arr_core.portfolio.inputs.rights import all_awards, all_rights, warn_of_doubles
from arr_core.portfolio.rules.hours import ALL
from arr_core.portfolio.tables import PRICE_FILES

# The prices at every node that each study in memory has read, by their files' checksums. A scenario
# reads its base's extract, and finds here any node that the extract lacks.
_PRICES_IN_MEMORY: WeakValueDictionary[object, DayAhead] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class _Given:
    """A study's files as they were read, before their nodes and holders have been matched."""

    rights: Table
    other_node_names: Table
    arr_payments: Table
    lse_loads: Table
    averages: Table
    published: Published
    runs: list[OwnRun]
    # The runs' awards, without the auctions that an earlier run has.
    run_awards: list[Awards]
    # Every auction in the award files and runs, with the columns `AUCTION`.
    auctions: pd.DataFrame
    prices: DayAhead
    award_files: list[Member]
    price_files: list[Member]
    files_left_out: tuple[str, ...]
    months_left_out: tuple[str, ...]


def read_inputs(reader: Reader, settings: PortfolioSettings) -> Inputs:
    """Return the checked inputs, without auctions held after the last month settled."""
    iso = settings.iso
    given = _read_files(reader, settings)
    month = settings.month or last_settled(
        iso, given.prices.congestion.index, given.averages.rows, given.auctions
    )
    held_by = month or LATEST

    published, holders = find_holders(reader, given.published, held_by)
    nodes = find_nodes(iso, given.prices, published.nodes, given.other_node_names, given.averages)
    sources = [
        with_node_names(reader, source, nodes)
        for source in (from_files(published), *given.run_awards)
    ]
    awards = all_awards(sources)
    every_right = all_rights(reader, given.rights, awards, nodes, holders)
    rights = without_later_auctions(reader, held_by, iso, every_right, awards, given.auctions)
    warn_of_doubles(reader, rights, awards)
    loads = _loads(given.lse_loads, given.runs, settings, nodes)
    run_payments = stack(source.arr_payments for source in sources)
    payments = _first_given([given.arr_payments.rows, run_payments])
    averages = _averages(given.averages, nodes)
    reader.stop_on_problems()

    used = sorted({*rights.rows["source"].unique(), *rights.rows["sink"].unique(), *loads["zone"]})
    used_ids = [nodes.ids.get(name, "") for name in used]
    # The folder keeps the prices for later auctions too, so that it can be run for a later month.
    spare_ids = _ids_of_ends([given.rights.rows, awards, every_right.rows], nodes)
    prices, kept_prices = _keep_prices(reader, settings, given, used_ids, spare_ids)
    reader.warnings += prices.warnings
    files_list_nodes = prices.files or len(averages) or (sources[0].nodes and not given.runs)
    if files_list_nodes:
        warn_of_unknown_nodes(reader, used, nodes)
    _warn_of_files_left_out(reader, given)

    month = month or _month_before_the_first(rights.rows, payments)
    congestion = prices.congestion.reindex(columns=used_ids)
    congestion.columns = pd.Index(used, dtype=object)
    return Inputs(
        settings=_settings_as_kept(reader, settings, given, month, kept_prices),
        rights=rights.rows,
        quotes=_quotes(sources, held_by),
        congestion=congestion,
        averages=averages[averages["node"].isin(used)].reset_index(drop=True),
        price_files=PRICE_FILES.from_records(file._asdict() for file in prices.files),
        arr_payments=payments,
        lse_loads=loads,
        every_node=_PRICES_IN_MEMORY.get(prices.files),
    )


def _read_files(reader: Reader, settings: PortfolioSettings) -> _Given:
    """Read every file, and raise all their problems together."""
    iso, tables = settings.iso, settings.tables
    # This makes a scenario's changes wait until the typed rights and the awards are together.
    reader.from_grid.add(schemas.RIGHTS.name)
    if not (tables.rights or settings.results or settings.runs or tables.arr_payments):
        reader.refuse(("tables",), "a portfolio needs a rights table, results or runs")
    keys = {"results": (AWARDS, settings.results), "day_ahead": (PRICES, settings.day_ahead)}
    files, unwanted = find_files(reader, keys)

    # The prices take longest, so they are read while the rest is.
    with ThreadPoolExecutor(1) as background:
        coming_prices = background.submit(read_day_ahead, files["day_ahead"], iso)
        rights = reader.table(tables.rights, schemas.RIGHTS)
        other_node_names = reader.table(tables.nodes, schemas.NODES)
        arr_payments = reader.table(tables.arr_payments, schemas.ARR_PAYMENTS)
        lse_loads = reader.table(tables.lse_loads, schemas.LSE_LOADS)
        averages = with_periods(reader, reader.table(tables.congestion, schemas.AVERAGES), iso)
        published = read_results(reader, files["results"], iso)
        runs, months_left_out = _read_runs(reader, settings)
        with _collecting_problems(reader):
            prices = coming_prices.result()
            reader.years.update(prices.congestion.index.year.unique())

    run_awards = without_repeats(reader, [run.awards for run in runs])
    dated = [published.awards, published.prices, *(run.quotes for run in run_awards)]
    auctions = stack((rows[AUCTION] for rows in dated), AUCTION).drop_duplicates()
    # The years of the study's other dates decide what a month such as `Nov-20` means.
    reader.years.update(int(start[:4]) for start in auctions["start"])
    days = [period for period in averages.rows["period"].unique() if len(period) > len("2022-03")]
    reader.years.update(int(day[:4]) for day in days)
    reader.stop_on_problems()
    return _Given(
        rights=rights,
        other_node_names=other_node_names,
        arr_payments=arr_payments,
        lse_loads=lse_loads,
        averages=averages,
        published=published,
        runs=runs,
        run_awards=run_awards,
        auctions=auctions,
        prices=prices,
        award_files=files["results"],
        price_files=files["day_ahead"],
        files_left_out=tuple(sorted({*unwanted, *settings.left_out})),
        months_left_out=months_left_out,
    )


@contextmanager
def _collecting_problems(reader: Reader) -> Iterator[None]:
    """Add an error's problems to the reader's, so that one bad file does not hide the next."""
    try:
        yield
    except InputError as error:
        reader.problems.extend(error.problems)


def _read_runs(reader: Reader, settings: PortfolioSettings) -> tuple[list[OwnRun], tuple[str, ...]]:
    """Return the study's runs, and the months' folders that were left out."""
    runs = []
    months_left_out = set(settings.left_out_months or ())
    for path in settings.runs:
        with _collecting_problems(reader):
            folders, unlisted = run_folders(reader.files, path)
            months_left_out.update(unlisted)
            for folder in folders:
                with _collecting_problems(reader):
                    runs.append(read_run(reader, folder, settings.iso))
    return runs, tuple(sorted(months_left_out))


def _warn_of_files_left_out(reader: Reader, given: _Given) -> None:
    if given.files_left_out:
        names = name_a_few(given.files_left_out, 10)
        reader.warnings.append(f"Not read, being neither awards nor prices: {names}.")
    if given.months_left_out:
        names = name_a_few(given.months_left_out, 12)
        reader.warnings.append(f"Not read, being months that their range does not list: {names}.")


def _quotes(sources: list[Awards], held_by: str) -> pd.DataFrame:
    """Return the prices in the auctions that were held by the end of a month."""
    quotes = stack((source.quotes for source in sources), DATED_QUOTES)
    quotes = quotes.loc[quotes["held_in"] <= held_by, schemas.QUOTE_COLUMNS].reset_index(drop=True)
    quotes["price"] = quotes["price"].astype(float)
    if quotes.empty:
        return quotes
    # NYISO may post a round's awards and its nodal prices on different days.
    quotes["held"] = quotes.groupby(["auction", "start"])["held"].transform("max").astype(object)
    return quotes


def _averages(table: Table, nodes: Nodes) -> pd.DataFrame:
    if table.rows.empty:
        return table.rows
    rows = table.rows.assign(node=node_names(table, "node", nodes))
    is_repeat = rows.duplicated(["node", "period", "hours"])
    table.refuse(is_repeat, "node", "another row gives this node, period and class in other words")
    return rows


def _loads(
    typed: Table, runs: list[OwnRun], settings: PortfolioSettings, nodes: Nodes
) -> pd.DataFrame:
    """Return each LSE's load as it was typed, or else as estimated from its peak in a run."""
    if typed.rows.empty and not runs:
        return typed.rows.assign(estimated=False)
    classes_given = typed.rows.groupby(["holder", "month", "zone"])["hours"].transform("size")
    cause = "load in all hours is given beside load in one class, so it would count twice"
    typed.refuse((typed.rows["hours"] == ALL) & (classes_given > 1), "hours", cause)
    tables = [typed.rows.assign(zone=node_names(typed, "zone", nodes), estimated=False)]
    for run in runs:
        peaks = run.peak_loads
        if len(peaks):
            zones = [nodes.candidates(zone)[0] for zone in peaks["zone"]]
            load_mw = peaks["load_mw"] * settings.load_factor
            tables.append(peaks.assign(zone=zones, load_mw=load_mw, estimated=True))
    return _first_given(tables)


def _first_given(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Return each LSE's rows for each month, from the first of the tables that has any."""
    if sum(len(table) > 0 for table in tables) < 2:
        return stack(tables)
    rows = stack(table.assign(origin=origin) for origin, table in enumerate(tables))
    first = rows.groupby(["holder", "month"])["origin"].transform("min")
    return rows[rows["origin"] == first].drop(columns="origin")


def _ids_of_ends(tables: list[pd.DataFrame], nodes: Nodes) -> list[str]:
    """Return the id of every source and sink in these tables."""
    ends: set[str] = set()
    for rows in tables:
        ends.update(rows["source"].unique(), rows["sink"].unique())
    return [nodes.ids.get(nodes.candidates(text)[0], "") for text in ends]


def _keep_prices(
    reader: Reader,
    settings: PortfolioSettings,
    given: _Given,
    used_ids: list[str],
    spare_ids: list[str],
) -> tuple[DayAhead, tuple[InputFile, ...]]:
    """Return the prices to use, and the extract of them that the run's folder will keep.

    The extract has the nodes in use, the spare ones and the zones. A scenario reads it too.
    """
    files, prices = given.price_files, given.prices
    if not files:
        return prices, ()
    if len(files) == 1 and is_extract(files[0]):
        names = dict(prices.nodes)
        lacking = [
            names[number]
            for number in used_ids
            if number in names and number not in prices.congestion
        ]
        if not lacking:
            return prices, (_keep(reader, EXTRACT, files[0].read()),)
        every_node = _PRICES_IN_MEMORY.get(prices.files)
        if every_node is None:
            cause = f"has no prices at {name_a_few(lacking)}, which its run did not use"
            advice = "run the study from the price files with keep_every_node: true"
            raise InputError(Problem(files[0].path, f"{cause}; {advice}"))
        prices = every_node
    elif not any(is_extract(file) for file in files):
        prices = _PRICES_IN_MEMORY.setdefault(prices.files, prices)

    ids = [*used_ids, *spare_ids, *ZONES[settings.iso].values()]
    if settings.keep_every_node:
        ids += list(prices.congestion.columns)
    return prices, (_keep(reader, EXTRACT, extract(prices, ids, settings.iso)),)


def _settings_as_kept(
    reader: Reader,
    settings: PortfolioSettings,
    given: _Given,
    month: str,
    kept_prices: tuple[InputFile, ...],
) -> PortfolioSettings:
    """Return the settings with the month filled in, and the files named as the folder has them."""
    runs = [
        _keep(reader, f"runs/{number}.zip", run.packed) for number, run in enumerate(given.runs, 1)
    ]
    kept = {
        "month": month,
        "results": tuple(InputFile(member.path) for member in given.award_files),
        "runs": tuple(runs),
        "day_ahead": kept_prices,
        "left_out": given.files_left_out,
        "left_out_months": given.months_left_out or None,
    }
    return settings.model_copy(update=kept)


def _keep(reader: Reader, name: str, content: bytes) -> InputFile:
    """Add a file to those that the run's folder will keep."""
    reader.files.held[name] = content
    return InputFile(name)


def _month_before_the_first(rights: pd.DataFrame, payments: pd.DataFrame) -> str:
    first_open = min([*rights["start"], *payments["month"]], default="")
    if not first_open:
        raise InputError(Problem("month", "this key is required, since no file shows a month"))
    return add_months(first_open, -1)
