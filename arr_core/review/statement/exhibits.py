"""The exhibits of a statement's review. All are the customer's own, so none is public."""

from collections.abc import Callable

from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.formats import Format, worded
from arr_core.app.run.results import Run
from arr_core.review.statement.loading import KINDS

_PERCENT, _SHARE = Format(4), Format(4, percent=True)
_COLUMNS = COMMON.extend(
    auction="Market",
    hours="Class",
    adjusted_mw="Adjusted load",
    zonal_adjusted_mw="Zone's adjusted load",
    zonal_load_share_usd="Zone's dollars",
    share_percent=Column("Stated share", _PERCENT, "percent"),
    recomputed_percent=Column("Recomputed share", _PERCENT, "percent"),
    recomputed_load_share_usd="Recomputed",
    contract_usd="NEMA Contracts",
    excepted_usd="Excepted Transactions",
    service_usd="Firm service",
    demand_usd="Asset Related Demand",
    stated_share=Column("Stated share", _SHARE),
    run_share=Column("Run's share", _SHARE),
    difference_usd=Column("Difference", formula="{stated_usd}-{recomputed_usd}"),
)
_ABOUT = "row auction hours location"
_BESIDE = Column("Difference", formula="{stated_usd}-{run_usd}")
_NO_RUN = "The statement was not set beside a run."


def totals(run: Run) -> Exhibit:
    names = ["stated_usd", "recomputed_usd", "difference_usd"]
    table = run.table("lines").groupby(["auction", "hours"], sort=False)[names].sum().reset_index()
    return _COLUMNS.exhibit(
        "The customer's dollars, as stated and recomputed", "lines", table.round(2), table,
        section="III.C.6", totals=True, holder=run.holders[0],
        note="A positive difference is more than the statement's own columns give.",
    )  # fmt: skip


def disagreements(run: Run) -> Exhibit:
    table = run.table("disagreements")
    names = ["stated", "recomputed", "difference"]
    look = Format(2 if table["unit"].eq("$").all() else 4)
    return _COLUMNS.exhibit(
        "Figures that disagree", "disagreements", table, f"{_ABOUT} figure unit {' '.join(names)}",
        section="III.C.6", redefine={name: Column(format=look) for name in names}, top=100,
        holder=run.holders[0], empty="Every figure that can be tested agrees.",
    )  # fmt: skip


def load_shares(run: Run) -> Exhibit:
    table = run.table("lines")
    figures = ["share_percent", "recomputed_percent", "load_share_usd"]
    return _COLUMNS.exhibit(
        "Each line's load share",
        "lines",
        table[table[figures].ne(0).any(axis=1)],
        f"{_ABOUT} adjusted_mw zonal_adjusted_mw share_percent recomputed_percent "
        "zonal_load_share_usd load_share_usd recomputed_load_share_usd",
        redefine={"load_share_usd": "Stated"},
        section="III.C.6",
        totals="load_share_usd recomputed_load_share_usd",
        top=100,
        holder=run.holders[0],
        note="Loads have the statement's signs. Lines with no share are left out.",
        empty="The customer has no load share.",
    )


def statement(run: Run, holder: str | None = None) -> Exhibit:
    table = run.table("lines")
    paid = [name for name in KINDS if table[name].any()]
    return _COLUMNS.exhibit(
        "Each line's dollars",
        "lines",
        table[table[[*KINDS, "recomputed_usd"]].ne(0).any(axis=1)],
        [*_ABOUT.split(), *paid, "stated_usd", "recomputed_usd", "difference_usd"],
        redefine={"stated_usd": "Stated in all"},
        section="III.C.6",
        totals=True,
        top=100,
        holder=run.holders[0],
        note="Lines that pay nothing are left out.",
        empty="The statement pays nothing.",
    )


def beside_totals(run: Run) -> Exhibit:
    names = ["stated_usd", "run_usd", "difference_usd"]
    table = run.table("beside").groupby(["location", "kind"])[names].sum().astype(float).round(2)
    drawn = table[["difference_usd"]].set_axis(
        [f"{location}, {worded(kind).lower()}" for location, kind in table.index]
    )
    chart = charts.bars(drawn, "The statement less the run, $")
    return _COLUMNS.exhibit(
        "The statement beside the run", "beside", table.reset_index(), ["location", "kind", *names],
        redefine={"difference_usd": _BESIDE}, section="III.C.6", totals=True, holder=run.holders[0],
        chart=chart if drawn.any(axis=None) else None, empty=_NO_RUN,
    )  # fmt: skip


def beside(run: Run) -> Exhibit:
    table = run.table("beside")
    return _COLUMNS.exhibit(
        "Line by line, largest difference first",
        "beside",
        table.sort_values("difference_usd", key=lambda usd: -usd.abs(), kind="stable"),
        "rows auction hours location kind stated_share run_share stated_usd run_usd difference_usd",
        redefine={"difference_usd": _BESIDE, "auction": "The run's auction", "rows": "Row"},
        section="III.C.6",
        totals=True,
        top=100,
        holder=run.holders[0],
        note="Where the shares agree and the dollars do not, it is the zone's dollars that differ.",
        empty=_NO_RUN,
    )


EXHIBITS: dict[str, Callable[..., Exhibit]] = {
    exhibit.__name__: exhibit
    for exhibit in (totals, disagreements, load_shares, statement, beside_totals, beside)
}


def explain(run: Run, holder: str) -> list[Exhibit]:
    steps = [load_shares(run), statement(run), disagreements(run)]
    return steps if run.inputs.settled is None else [*steps, beside(run)]
