"""The exhibits of a statement's review. All are the customer's own, so none is public."""

from collections.abc import Callable

from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import Format, worded
from arr_core.app.run.results import Run
from arr_core.review.statement.model import KINDS

_PERCENT = Format(4)
_SHARE = Format(4, percent=True)
COLUMNS = COMMON.extend(
    adjusted_mw="Adjusted load",
    auction="Market",
    contract_usd="NEMA Contracts",
    demand_usd="Asset Related Demand",
    difference_usd=Column("Stated less recomputed", formula="{stated_usd}-{recomputed_usd}"),
    excepted_usd="Excepted Transactions",
    hours="Class",
    load_share_usd="Load share dollars",
    recomputed_load_share_usd="Recomputed load share dollars",
    recomputed_percent=Column("Recomputed share", _PERCENT, "percent"),
    run_share=Column("Run's share", _SHARE),
    run_usd="Paid by the run",
    service_usd="Firm service",
    share_percent=Column("Stated share", _PERCENT, "percent"),
    stated_share=Column("Stated share", _SHARE),
    zonal_adjusted_mw="Zone's adjusted load",
    zonal_load_share_usd="Zone's dollars",
)
_LINE = ["row", "auction", "hours", "location"]
_RECOMPUTED = ["stated_usd", "recomputed_usd", "difference_usd"]
_BESIDE = ["stated_usd", "run_usd", "difference_usd"]
_STATED_LESS_RUN = Column("Stated less the run", formula="{stated_usd}-{run_usd}")
_NO_RUN = "The statement was not set beside a run."


def totals(run: Run) -> Exhibit:
    """Return the customer's dollars in each market and class, as stated and as recomputed."""
    table = run.table("lines").groupby(["auction", "hours"], sort=False)[_RECOMPUTED].sum()
    return COLUMNS.exhibit(
        title="The customer's dollars, as stated and recomputed",
        source="lines",
        table=table.round(2).reset_index(),
        columns=["auction", "hours", *_RECOMPUTED],
        section="III.C.6",
        totals=_RECOMPUTED,
        note="The recomputed dollars are those that the statement's own columns give.",
        top=None,
        holder=run.holders[0],
    )


def disagreements(run: Run) -> Exhibit:
    """Return each figure that the statement's other columns do not bear out."""
    table = run.table("disagreements")
    figures = ["stated", "recomputed", "difference"]
    if table["unit"].eq("$").all():
        style, columns = Format(2, "$"), [*_LINE, "figure", *figures]
    else:
        style, columns = Format(4), [*_LINE, "figure", "unit", *figures]
    return COLUMNS.exhibit(
        title="Figures that disagree",
        source="disagreements",
        table=table,
        columns=columns,
        section="III.C.6",
        redefine={name: Column(format=style) for name in figures},
        top=100,
        size="difference",
        empty="Every figure that can be tested agrees.",
        holder=run.holders[0],
    )


def load_shares(run: Run) -> Exhibit:
    """Return each line's share of its zone's load and dollars, as stated and as recomputed."""
    lines = run.table("lines")
    shares = ["share_percent", "recomputed_percent"]
    dollars = ["load_share_usd", "recomputed_load_share_usd"]
    has_share = lines[[*shares, "load_share_usd"]].ne(0).any(axis=1)
    return COLUMNS.exhibit(
        title="Each line's load share",
        source="lines",
        table=lines[has_share],
        columns=[
            *_LINE,
            "adjusted_mw",
            "zonal_adjusted_mw",
            *shares,
            "zonal_load_share_usd",
            *dollars,
        ],
        section="III.C.6",
        totals=dollars,
        note="Loads have the statement's signs. Lines with no share are left out.",
        top=100,
        empty="The customer has no load share.",
        holder=run.holders[0],
    )


def statement(run: Run, holder: str | None = None) -> Exhibit:
    """Return each line's dollars by kind. A statement has one holder, so `holder` is not used."""
    lines = run.table("lines")
    dollars = [*(name for name in KINDS if lines[name].any()), *_RECOMPUTED]
    pays = lines[[*KINDS, "recomputed_usd"]].ne(0).any(axis=1)
    return COLUMNS.exhibit(
        title="Each line's dollars",
        source="lines",
        table=lines[pays],
        columns=[*_LINE, *dollars],
        section="III.C.6",
        totals=dollars,
        note="Stated is the sum of the line's amounts. Lines that pay nothing are left out.",
        top=100,
        size="stated_usd",
        empty="The statement pays nothing.",
        holder=run.holders[0],
    )


def beside_totals(run: Run) -> Exhibit:
    """Return the statement's dollars beside the run's, by location and kind."""
    table = run.table("beside").groupby(["location", "kind"])[_BESIDE].sum().astype(float).round(2)
    chart = None
    if len(table) > 1 and table["difference_usd"].any():
        labels = [f"{location}, {worded(kind).lower()}" for location, kind in table.index]
        chart = charts.bars(table[["difference_usd"]].set_axis(labels), "Stated less the run, $")
    return COLUMNS.exhibit(
        title="The statement beside the run",
        source="beside",
        table=table.reset_index(),
        columns=["location", "kind", *_BESIDE],
        section="III.C.6",
        redefine={"difference_usd": _STATED_LESS_RUN},
        totals=_BESIDE,
        chart=chart,
        empty=_NO_RUN,
        holder=run.holders[0],
    )


def beside(run: Run) -> Exhibit:
    """Return each of the statement's amounts beside the run's."""
    table = run.table("beside")
    return COLUMNS.exhibit(
        title="The statement beside the run, line by line",
        source="beside",
        table=table.sort_values("difference_usd", key=abs, ascending=False, kind="stable"),
        columns=[
            "rows",
            "auction",
            "hours",
            "location",
            "kind",
            "stated_share",
            "run_share",
            *_BESIDE,
        ],
        section="III.C.6",
        redefine={
            "rows": "Statement's rows",
            "auction": "The run's auction",
            "difference_usd": _STATED_LESS_RUN,
        },
        totals=_BESIDE,
        note="The largest differences come first. Where the shares agree and the dollars do not, "
        "it is the zone's dollars that differ.",
        top=100,
        empty=_NO_RUN,
        holder=run.holders[0],
    )


EXHIBITS: dict[str, Callable[..., Exhibit]] = {
    "totals": totals,
    "disagreements": disagreements,
    "load_shares": load_shares,
    "statement": statement,
    "beside_totals": beside_totals,
    "beside": beside,
}


def explain(run: Run, holder: str) -> list[Exhibit]:
    """Return the steps from the customer's load to its dollars, and then to the run's."""
    steps = [load_shares(run), statement(run), disagreements(run)]
    if run.inputs.settled is not None:
        steps.append(beside(run))
    return steps
