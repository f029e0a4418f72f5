"""Small portfolios whose arithmetic can be written out."""

from arr_core import load_study
from tests.portfolio.published import days, isone_awards, isone_day, nyiso_day
from tests.support import write_study

NODES = {1: "UN.A  115", 2: "LD.B 13.8", 3: "C", 4: "D"}
RIGHTS = "right,holder,source,sink,hours,start,end,mw,price\n"


def by_node(day, hour, node):
    """$1, $2, $3 and $4 in every hour."""
    return node


def write_prices(folder, first, last, congestion=by_node, iso="isone", nodes=NODES):
    folder.mkdir(parents=True, exist_ok=True)
    for day in days(first, last):
        text = (isone_day if iso == "isone" else nyiso_day)(day, nodes, congestion)
        (folder / f"{day:%Y%m%d}.csv").write_text(text, "utf-8")


def write_awards(folder, name, *awards, nodes=NODES):
    (folder / "results").mkdir(parents=True, exist_ok=True)
    (folder / "results" / f"{name}.csv").write_text(isone_awards(nodes, awards))


def study_file(folder, rights="", month="2024-02", iso="isone", more="", **tables):
    """It reads the folders `prices` and `results`, if they are there."""
    tables |= {"rights": RIGHTS + rights} if rights else {}
    text = (
        f"format: 1\nmarket: portfolio\ntitle: Illustrative\niso: {iso}\nmonth: {month}\n{more}\n"
    )
    text += f"tables: {{{', '.join(f'{name}: {name}.csv' for name in tables)}}}\n"
    for key, name in (("day_ahead", "prices"), ("results", "results")):
        text += f"{key}: [{name}]\n" * (folder / name).exists()
    return write_study(folder, text, **tables)


def checked(folder, *arguments, **options):
    run = load_study(study_file(folder, *arguments, **options)).run()
    assert run.checks().query("not passed")["detail"].tolist() == []
    return run


def figures(run, table, column, key="right"):
    return run.table(table).groupby(key)[column].sum().to_dict()


def warnings(run):
    return "\n".join(run.table("warnings")["warning"])
