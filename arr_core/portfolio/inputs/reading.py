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
from arr_core.app.published.members import Member, members
from arr_core.app.published.nodes import ZONES, Nodes
from arr_core.engine.arrays import some, stack
from arr_core.engine.errors import InputError, Problem, did_you_mean
from arr_core.engine.periods import add_months
from arr_core.portfolio.inputs.awards import Awards, once_each, read_awards
from arr_core.portfolio.inputs.day_ahead import (
    EXTRACT,
    FILE_COLUMNS,
    DayAhead,
    extract,
    is_extract,
    read_day_ahead,
)
from arr_core.portfolio.inputs.model import Inputs
from arr_core.portfolio.inputs.own_runs import OwnRun, read_run, run_folders
from arr_core.portfolio.inputs.schemas import QUOTE_COLUMNS, REFERENCE, RIGHTS, TABLES
from arr_core.portfolio.inputs.settings import PortfolioSettings
from arr_core.portfolio.rules.hours import ALL

_MOST_YEARS = 50
_MOST_COST_USD = 1e12
# The whole of the prices that each study in memory has read, by their files' checksums.
_READ: WeakValueDictionary[object, DayAhead] = WeakValueDictionary()


def read_inputs(reader: Reader, settings: PortfolioSettings) -> Inputs:
    iso, tables = settings.iso, settings.tables
    if not (tables.rights or settings.results or settings.runs or tables.arr_payments):
        reader.refuse(("tables",), "a portfolio needs a rights table, results or runs")
    reader.from_grid.add(RIGHTS.name)  # so that changes wait until all the rights are together
    award_files, price_files, left_out = _find_files(reader, settings)
    with ThreadPoolExecutor(1) as meanwhile:
        reading = meanwhile.submit(read_day_ahead, price_files, iso)
        own, renamed, paid, loads = (reader.table(getattr(tables, s.name), s) for s in TABLES)
        published, runs = _read_awards(reader, settings, award_files)
        with _gathering(reader):
            prices = reading.result()
    sources = once_each(reader, [*published, *(run.awards for run in runs)])
    reader.stop_on_problems()

    awarded = {node for source in published for node in source.nodes}
    nodes = Nodes(iso, prices.nodes, awarded, dict(renamed.rows[["location", "node"]].to_numpy()))
    sources = [_by_name(reader, source, nodes) for source in sources]
    rights = _rights(reader, own, sources, nodes)
    quotes = stack((source.quotes for source in sources), QUOTE_COLUMNS).astype({"price": float})
    # NYISO may post a round's awards and its nodal prices on different days.
    quotes["held"] = quotes.groupby(["auction", "month"])["held"].transform("max").astype(object)
    loads = _loads(loads, runs, settings, nodes)
    payments = _first_given([paid.rows, stack(source.arr_payments for source in sources)])
    reader.stop_on_problems()

    used = sorted({*rights["source"], *rights["sink"], *loads["zone"]})
    ids = [nodes.ids.get(name, "") for name in used]
    prices, kept_prices = _keep_prices(reader, settings, price_files, prices, ids)
    unknown = [name for name in used if name not in nodes.ids]
    if unknown and (prices.files or (awarded and not runs)):
        hinted = [f"'{name}'{did_you_mean(name, nodes.ids)}" for name in unknown[:10]]
        reader.warnings.append(f"No file knows these nodes: {some(hinted + unknown[10:], 10)}.")
    if left_out:
        reader.warnings.append(f"Not read, being neither awards nor prices: {some(left_out, 10)}.")
    kept = {
        "month": settings.month or _last_settled(prices, quotes, rights, payments),
        "results": tuple(InputFile(member.path) for member in award_files),
        "runs": tuple(_hold(reader, f"runs/{n}.zip", r.packed) for n, r in enumerate(runs, 1)),
        "day_ahead": kept_prices,
        "left_out": left_out,
    }
    congestion = prices.congestion.reindex(columns=ids)
    congestion.columns = pd.Index(used, dtype=object)
    return Inputs(
        settings=settings.model_copy(update=kept),
        rights=rights,
        quotes=quotes,
        congestion=congestion,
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


def _find_files(
    reader: Reader, settings: PortfolioSettings
) -> tuple[list[Member], list[Member], tuple[str, ...]]:
    """The award files, the price files, and the names of the rest in their folders."""
    chosen: dict[str, dict[str, Member]] = {AWARDS: {}, PRICES: {}}
    seen: dict[str, str] = {}
    for key, kind in (("results", AWARDS), ("day_ahead", PRICES)):
        for position, path in enumerate(getattr(settings, key)):
            with _gathering(reader):
                found = members(reader.files, path)
                wanted = {m.path: m for m in found if m.named or m.kind[0] == kind}
                if not wanted:
                    reader.refuse((key, position), f"'{path}' holds no file of {kind}")
                chosen[kind] |= wanted
                seen |= {member.path: member.name for member in found}
    rest = {name for path, name in seen.items() if not any(path in c for c in chosen.values())}
    left_out = tuple(sorted(rest.union(settings.left_out)))
    return list(chosen[AWARDS].values()), list(chosen[PRICES].values()), left_out


def _read_awards(
    reader: Reader, settings: PortfolioSettings, files: list[Member]
) -> tuple[list[Awards], list[OwnRun]]:
    published, runs = [], []
    for member in files:
        with _gathering(reader):
            reader.files.held[member.path] = member.read()
            published.append(read_awards(reader, member.path, settings.iso))
    for path in (folder for given in settings.runs for folder in run_folders(reader.files, given)):
        with _gathering(reader):
            runs.append(read_run(reader, path, settings.iso))
    return published, runs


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
) -> tuple[DayAhead, tuple[InputFile, ...]]:
    """The folder keeps the nodes in use and the zones. A scenario reads that extract too."""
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
    return prices, (_hold(reader, EXTRACT, extract(prices, [*ids, *more], settings.iso)),)


def _hold(reader: Reader, name: str, content: bytes) -> InputFile:
    reader.files.held[name] = content
    return InputFile(name)


def _last_settled(
    prices: DayAhead, quotes: pd.DataFrame, rights: pd.DataFrame, payments: pd.DataFrame
) -> str:
    if len(hours := prices.congestion.index):
        first_open = f"{hours[-1] + pd.Timedelta(hours=1):%Y-%m}"
    elif len(quotes):
        first_open = quotes.loc[quotes["held"] == quotes["held"].max(), "month"].min()
    elif not (first_open := min([*rights["start"], *payments["month"]], default="")):
        raise InputError(Problem("month", "this key is required, since no file shows a month"))
    return add_months(first_open, -1)
