"""The study's `results`: ISO-NE's award files, as auctions with their terms and revenue."""

from dataclasses import dataclass, replace

import pandas as pd

from arr_core.app.files.cell_values import squash
from arr_core.app.files.key_types import InputFile
from arr_core.app.files.tables import Reader, Table
from arr_core.app.published.isone import timing_of
from arr_core.app.published.kinds import AWARDS
from arr_core.app.published.members import find_files
from arr_core.app.published.results import first_spellings, read_results
from arr_core.engine.arrays import name_a_few, stack
from arr_core.engine.money import round_usd
from arr_core.isone.inputs import schemas
from arr_core.isone.inputs.iso_nodes import IsoNodes, node_of_id
from arr_core.isone.inputs.settings import HOURS, AwardedAuction, IsoneSettings

_CLASSES = {"on_peak": " on-peak", "off_peak": " off-peak"}
_NO_AWARDS = pd.DataFrame(columns=schemas.FTR_AWARDS.names)
_NO_PRICES = pd.DataFrame(columns=["auction", "location", "price"])


@dataclass(frozen=True, eq=False)
class AwardFiles:
    """What a study's award files hold.

    In `awards` and `posted_prices`, `auction` is the name with its class, as in `auctions`.
    `settings` are the study's, with each folder and zip file replaced by the files in it.
    """

    settings: IsoneSettings
    auctions: tuple[AwardedAuction, ...]
    awards: pd.DataFrame
    posted_prices: pd.DataFrame
    nodes: IsoNodes


def read_award_files(reader: Reader, settings: IsoneSettings) -> AwardFiles:
    """Read the files that the study's `results` key names, if it names any."""
    if not settings.results:
        return AwardFiles(settings, (), _NO_AWARDS, _NO_PRICES, IsoNodes(()))
    files, unread = find_files(reader, {"results": (AWARDS, settings.results)})
    published = read_results(reader, files["results"], "isone")
    reader.years.update(int(start[:4]) for start in published.awards["start"].unique())
    if not reader.problems and published.awards.empty:
        reader.refuse(("results",), "these files have no awards, and so no revenue to share")
    reader.stop_on_problems()
    published, _ = published.by_customer()
    nodes = IsoNodes(published.nodes)

    rows = published.awards.assign(
        source=published.awards["source_id"].map(node_of_id),
        sink=published.awards["sink_id"].map(node_of_id),
    )
    awards = _as_changed(reader, rows, nodes)
    auctions = _auctions(awards)
    _refuse_typed_twice(reader, settings, auctions)
    posted = published.prices.assign(
        auction=_with_class(published.prices),
        location=published.prices["location_id"].map(node_of_id),
    )
    unused = sorted(set(posted["auction"]) - {auction.name for auction in auctions})
    if unused:
        reader.warnings.append(
            "Nodal prices are not used where no award file has their auction: "
            f"{name_a_few(unused)}."
        )

    left_out = tuple(sorted({*unread, *(settings.left_out or ())}))
    if left_out:
        reader.warnings.append(
            f"Not read, being neither awards nor prices: {name_a_few(left_out, 10)}."
        )
    resolved = {
        "results": tuple(InputFile(member.path) for member in files["results"]),
        "left_out": left_out or None,
    }
    return AwardFiles(
        settings=settings.model_copy(update=resolved),
        auctions=auctions,
        awards=awards[schemas.FTR_AWARDS.names].assign(auction=_with_class(awards)),
        posted_prices=posted[["auction", "location", "price"]],
        nodes=nodes,
    )


def with_nodes(table: Table, column: str, nodes: IsoNodes) -> Table:
    """Return the table with each id or name in a column replaced by the node that it means."""
    meant = {text: nodes.meant_by(text) for text in table.rows[column].unique()}
    for text, found in meant.items():
        if len(found) > 1:
            cause = f"several nodes are named '{text}'; give one id of {name_a_few(found)}"
            table.refuse(table.rows[column] == text, column, cause)
    first = {text: found[0] for text, found in meant.items()}
    return replace(table, rows=table.rows.assign(**{column: table.rows[column].map(first)}))


def _with_class(rows: pd.DataFrame) -> pd.Series:
    """Return each row's auction name with its class, such as "JAN 2024 APR on-peak"."""
    return rows["auction"].astype(object) + rows["hours"].map(_CLASSES).astype(object)


def _as_changed(reader: Reader, rows: pd.DataFrame, nodes: IsoNodes) -> pd.DataFrame:
    """Return all the files' awards as one table, with a scenario's changes made to it."""
    schema = schemas.FTR_AWARDS
    # Rows are numbered as in a file, whose first line has the headings.
    rows = rows[schema.names].set_axis(rows.index + 2)
    table = Table(schema.name, rows, reader.problems, frozenset(schema.names))
    if not (reader.editor and reader.editor.concerns(schema)):
        # The warnings about typing errors are not for the ISO's own figures.
        reader.checked[schema.name] = schema, [table]
        return rows
    table = reader.changed(table, schema)
    no_term = [name for name in table.rows["auction"].unique() if timing_of(name) is None]
    cause = "must show its term, as 'LT1 2024' and 'JAN 2024 APR' do"
    table.refuse(table.rows["auction"].isin(no_term), "auction", cause)
    table = with_nodes(with_nodes(table, "source", nodes), "sink", nodes)
    reader.stop_on_problems()
    names = first_spellings(stack([rows, table.rows], ["auction"])["auction"].unique())
    return table.rows.assign(auction=table.rows["auction"].map(names))


def _auctions(awards: pd.DataFrame) -> tuple[AwardedAuction, ...]:
    """Return the auctions in the order in which they were held.

    Revenue is MW × price, less what sellers are paid.
    """
    paid_usd = (awards["mw"] * awards["price"]).groupby([awards["auction"], awards["hours"]]).sum()
    auctions = []
    for (name, hours), revenue_usd in paid_usd.items():
        timing = timing_of(name)
        assert timing is not None
        auctions.append(
            AwardedAuction(
                name=name + _CLASSES[hours],
                start=timing.start,
                end=timing.end,
                hours=hours,
                prices="results",
                revenue_usd=float(round_usd(revenue_usd)),
                held=timing.held,
            )
        )
    return tuple(
        sorted(auctions, key=lambda each: (each.held, each.start, HOURS.index(each.hours)))
    )


def _refuse_typed_twice(
    reader: Reader, settings: IsoneSettings, awarded: tuple[AwardedAuction, ...]
) -> None:
    """Refuse a typed auction that the award files have too.

    Two auctions are the same if they have one name. They are also the same if they have one term
    and class, and either raised the same revenue or were held at the same time.
    """
    for position, typed in enumerate(settings.auctions):
        names = {squash(typed.name), squash(typed.name + _CLASSES[typed.hours])}
        timing = timing_of(typed.name)
        for other in awarded:
            same_sale = (typed.term, typed.hours) == (other.term, other.hours)
            same_revenue = (
                typed.revenue_usd is not None
                and abs(typed.revenue_usd - (other.revenue_usd or 0)) < 1
            )
            same_date = timing is not None and timing.held == other.held
            if squash(other.name) in names or (same_sale and (same_revenue or same_date)):
                cause = f"the results have this auction already, as '{other.name}'; keep one"
                reader.refuse(("auctions", position, "name"), cause)
