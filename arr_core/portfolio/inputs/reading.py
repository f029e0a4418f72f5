"""A portfolio study's files, read into checked inputs."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from weakref import WeakValueDictionary

import pandas as pd

from arr_core.app.files.settings import InputFile
from arr_core.app.files.tables import Reader, Table
from arr_core.app.published.kinds import AWARDS, PRICES
from arr_core.app.published.members import Member, find_files
from arr_core.app.published.nodal_prices import REFERENCE
from arr_core.app.published.nodes import ZONES, Nodes, zone_nodes
from arr_core.app.published.results import read_results
from arr_core.engine.arrays import some, stack
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.periods import LATEST, add_months
from arr_core.portfolio.inputs.as_of import held_by, last_settled
from arr_core.portfolio.inputs.averages import with_periods
from arr_core.portfolio.inputs.awards import Awards, from_files, without_repeats
from arr_core.portfolio.inputs.day_ahead import (
    EXTRACT,
    FILE_COLUMNS,
    DayAhead,
    extract,
    is_extract,
    read_day_ahead,
)
from arr_core.portfolio.inputs.holders import under_latest_names, warn_of_doubles
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.inputs.own_runs import OwnRun, read_run, run_folders
from arr_core.portfolio.inputs.schemas import QUOTE_COLUMNS, RIGHTS, TABLES
from arr_core.portfolio.inputs.settings import PortfolioSettings
from arr_core.portfolio.rules.hours import ALL

_MOST_YEARS = 50
_MOST_COST_USD = 1e12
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
    sources = [from_files(published), *without_repeats(reader, [run.awards for run in runs])]
    reader.years.update(int(start[:4]) for s in sources for start in s.quotes["start"].unique())
    reader.years.update(int(day[:4]) for day in averages.rows["period"].unique() if day[7:])
    reader.stop_on_problems()

    month = settings.month or last_settled(prices.congestion.index, averages.rows, sources)
    published, own = under_latest_names(reader, published, month or LATEST, own)
    sources[0] = replace(
        sources[0], rights=sources[0].rights.assign(**published.awards[["holder"]])
    )
    nodes = _nodes(iso, prices, sources[0].nodes, renamed, averages)
    sources = [_by_name(reader, source, nodes) for source in sources]
    # The folder keeps the prices for later auctions too, so that it can be run for a later month.
    awarded = {
        name for s in sources for end in ("source", "sink") for name in s.rights[end].unique()
    }
    awarded.update(nodes.candidates(text)[0] for text in {*own.rows["source"], *own.rows["sink"]})
    own, sources = held_by(reader, month or LATEST, iso, own, sources)
    rights = _rights(reader, own, sources, nodes)
    quotes = stack((s.quotes for s in sources), QUOTE_COLUMNS).astype({"price": float})
    # NYISO may post a round's awards and its nodal prices on different days.
    quotes["held"] = quotes.groupby(["auction", "start"])["held"].transform("max").astype(object)
    loads = _loads(own_loads, runs, settings, nodes)
    payments = _first_given([paid.rows, stack(source.arr_payments for source in sources)])
    by_node = _averages(averages, nodes)
    reader.stop_on_problems()

    used = sorted({*rights["source"], *rights["sink"], *loads["zone"]})
    ids = [nodes.ids.get(name, "") for name in used]
    spare = [nodes.ids.get(name, "") for name in awarded]
    prices, kept_prices = _keep_prices(reader, settings, files["day_ahead"], prices, ids, spare)
    reader.warnings += prices.warnings
    if prices.files or len(by_node) or (sources[0].nodes and not runs):
        _warn_of_unknown(reader, used, nodes)
    left_out = tuple(sorted({*unread, *settings.left_out}))
    if left_out:
        reader.warnings.append(f"Not read, being neither awards nor prices: {some(left_out, 10)}.")
    if leftovers:
        reader.warnings.append(
            f"Not read, being months that their range does not list: {some(leftovers, 12)}."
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


def _nodes(
    iso: str, prices: DayAhead, awarded: set[tuple[str, str]], renamed: Table, averages: Table
) -> Nodes:
    """A table of averages may be the only file that knows a node, or that a name is a zone's."""
    names = dict(renamed.rows[["location", "node"]].to_numpy())
    if averages.rows.empty:
        return Nodes(iso, prices.nodes, awarded, names)
    ids = {number for number, _ in (*prices.nodes, *awarded)}
    known = awarded | {zone for zone in zone_nodes(iso) if zone[0] not in ids}
    nodes = Nodes(iso, prices.nodes, known, names)
    others = {nodes.candidates(text)[0] for text in averages.rows["node"].unique()} - set(nodes.ids)
    return Nodes(iso, prices.nodes, known | {(name, name) for name in others}, names)


def _averages(table: Table, nodes: Nodes) -> pd.DataFrame:
    rows = table.rows.assign(node=_named(table, "node", nodes))
    again = rows.duplicated(["node", "period", "hours"])
    table.refuse(again, "node", "another row gives this node, period and class in other words")
    return rows


def _warn_of_unknown(reader: Reader, used: list[str], nodes: Nodes) -> None:
    if unknown := [name for name in used if name not in nodes.ids]:
        hinted = [f"'{name}'{did_you_mean(name, nodes.ids)}" for name in unknown[:10]]
        reader.warnings.append(f"No file knows these nodes: {some(hinted + unknown[10:], 10)}.")


def _by_name(reader: Reader, source: Awards, nodes: Nodes) -> Awards:
    names = {number: nodes.of_id(number) for number, _ in source.nodes} | {REFERENCE: REFERENCE}

    ends = {*source.rights["source"], *source.rights["sink"]}.difference(names)
    if numbers := sorted(filter(nodes.is_id, ends)):
        matches = some(f"{number} as {nodes.of_id(number)}" for number in numbers)
        reader.warnings.append(
            f"A run's buses are read as the ISO's ids: {matches}. If its network numbers them "
            "otherwise, give a nodes table."
        )

    def renamed(rows: pd.DataFrame) -> pd.DataFrame:
        for text in {*rows["source"], *rows["sink"]}.difference(names):
            names[text], *others = nodes.candidates(text)
            if others:
                raise InputError(Problem(source.file, _ambiguous(text, nodes)))
        return rows.assign(source=rows["source"].map(names), sink=rows["sink"].map(names))

    return replace(source, rights=renamed(source.rights), quotes=renamed(source.quotes))


def _named(table: Table, column: str, nodes: Nodes) -> pd.Series:
    found = {text: nodes.candidates(text) for text in table.rows[column].unique()}
    several = table.rows[column].isin([text for text, names in found.items() if names[1:]])
    table.refuse(several, column, lambda row: _ambiguous(getattr(row, column), nodes))
    return table.rows[column].map({text: names[0] for text, names in found.items()}).astype(object)


def _ambiguous(text: str, nodes: Nodes) -> str:
    return f"'{text}' could be {' or '.join(nodes.candidates(text))}; give its id"


def _rights(reader: Reader, own: Table, sources: list[Awards], nodes: Nodes) -> pd.DataFrame:
    """The table's rights keep their row numbers, and the awards follow them."""
    awards = stack((source.rights for source in sources), RIGHTS.names)
    repeat = awards.groupby("right").cumcount()
    awards.loc[repeat > 0, "right"] += [f" ({number + 1})" for number in repeat[repeat > 0]]
    awards.index += max(own.rows.index, default=1) + 1
    own.refuse(own.rows["right"].isin(awards["right"]), "right", "an award has this name too")
    warn_of_doubles(reader, own, awards, nodes)
    rows = pd.concat([part for part in (own.rows, awards) if len(part)] or [own.rows])
    table = reader.changed(replace(own, rows=rows), RIGHTS)
    rows = table.rows.assign(**{end: _named(table, end, nodes) for end in ("source", "sink")})
    for start, end in set(zip(rows["start"], rows["end"], strict=True)):
        if not "1990" < start < "2200" or int(end[:4]) - int(start[:4]) > _MOST_YEARS:
            cause = f"a term must start in 1990 to 2199 and last at most {_MOST_YEARS} years"
            table.refuse((rows["start"] == start) & (rows["end"] == end), "start", cause)
    table.refuse(
        (rows["mw"] * rows["price"]).abs() > _MOST_COST_USD, "price", "the cost is too large"
    )
    ids = {f"{end}_id": rows[end].map(nodes.ids).astype(object) for end in ("source", "sink")}
    rows = rows.assign(**{name: found.where(found.notna(), "") for name, found in ids.items()})
    return rows.reset_index(drop=True)


def _loads(
    own: Table, runs: list[OwnRun], settings: PortfolioSettings, nodes: Nodes
) -> pd.DataFrame:
    classes = own.rows.groupby(["holder", "month", "zone"])["hours"].transform("size")
    cause = "load in all hours is given beside load in one class, so it would count twice"
    own.refuse((own.rows["hours"] == ALL) & (classes > 1), "hours", cause)
    given = own.rows.assign(zone=_named(own, "zone", nodes), estimated=False)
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
            cause = f"has no prices at {some(dropped)}, which its run did not use"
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
