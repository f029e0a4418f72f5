"""What each reading is worth: the study, run again under every other choice."""

import math
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.progress import track

from arr_core.app.explore.comparison import Runnable, as_run, holder_changes
from arr_core.app.explore.side_report import write_side_report
from arr_core.app.report import charts
from arr_core.app.report.columns import COMMON, Column
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.loading import STUDY_FILE
from arr_core.app.run.manifest import write_manifest
from arr_core.app.run.results import Run
from arr_core.app.run.session import unless_provided
from arr_core.app.run.staging import staged
from arr_core.app.run.steps import Tables, known_name, study_of
from arr_core.app.run.writing import write_inputs
from arr_core.engine.errors import ComputationError, InputError, Problem, did_you_mean
from arr_core.engine.money import total_usd
from arr_core.engine.readings import Choice, Reading, written
from arr_core.engine.result_tables import ResultTable

# A row is one holder's change under one other choice.
READINGS = ResultTable("readings", key=str, section=str, choice=str, holder=str, change_usd=float)
# A row is one other choice, with what it moves or the `cause` that keeps it from running.
CHOICES = ResultTable(
    "choices",
    key=str,
    section=str,
    point=str,
    followed=str,
    choice=str,
    gained_usd=float,
    lost_usd=float,
    moved_usd=float,
    cause=str,
)

COLUMNS = COMMON.extend(
    point="Open point",
    setting="To run it, set",
    cause="Why the study cannot run",
    moved_usd=Column(formula="MAX({gained_usd},{lost_usd})"),
)
_SOURCE = "settlement, under each choice"


class Stakes:
    """What each other choice of a reading would move. Get one from `price_readings`.

    `tables` has `choices`, with a row for each, and `readings`, with a row for each holder that a
    choice moves. A change is the other choice's amount less the study's.
    """

    def __init__(self, run: Run, holder: str | None, tables: Tables) -> None:
        self.run = run
        self.holder = holder
        self.tables = tables

    @property
    def exhibits(self) -> list[str]:
        """Return the names that `exhibit` takes."""
        return list(EXHIBITS)

    def exhibit(self, name: str, **options: str) -> Exhibit:
        """Return one table or chart. The one named `holders` needs a `key` and a `choice`."""
        return EXHIBITS[known_name(name, EXHIBITS, "exhibit")](self, **options)

    def __repr__(self) -> str:
        return f"<Stakes of {len(self.tables.choices)} other choices in {self.run.study.title!r}>"


@unless_provided
def price_readings(study: Runnable, *, holder: str | None = None, progress: bool = False) -> Stakes:
    """Run a study, or a study file, under each other choice of each reading, one at a time.

    With a `holder`, the `readings` table has that party's row for every choice.
    """
    run = as_run(study).study.run()  # computed afresh, since a stored run may be another version's
    others = _other_choices(run)
    holder_names = {*run.holders, *run.table("settlement")["holder"]}
    choice_rows, change_rows = [], []
    console = Console(stderr=True)
    for reading, choice in track(others, "Readings", console=console, disable=not progress):
        about = _describe(run, reading, choice)
        try:
            change_usd = _changes_usd(run, reading, choice)
        except (InputError, ComputationError) as error:
            unknown = {"gained_usd": math.nan, "lost_usd": math.nan, "moved_usd": math.nan}
            choice_rows.append({**about, **unknown, "cause": in_one_line(error)})
            continue
        choice_rows.append({**about, **_dollars_moved(change_usd), "cause": ""})
        holder_names.update(change_usd.index)
        if holder:
            listed = {holder: change_usd.get(holder, 0.0)}
        else:
            listed = change_usd.to_dict() or {"": 0.0}  # a choice that moves nothing has one row
        for name, amount_usd in listed.items():
            change_rows.append({**about, "holder": name, "change_usd": amount_usd})
    if holder and holder not in holder_names:
        cause = f"no holder is named '{holder}'{did_you_mean(holder, holder_names)}"
        raise InputError(Problem("holder", cause))

    choices = CHOICES.from_records(choice_rows)
    choices = choices.sort_values("moved_usd", ascending=False, kind="stable", ignore_index=True)
    in_ranked_order = choices[["key", "choice"]].merge(READINGS.from_records(change_rows))
    tables = Tables({"readings": in_ranked_order[READINGS.columns], "choices": choices})
    return Stakes(run, holder, tables)


def in_one_line(error: Exception) -> str:
    """Return the first three lines of an error as one, to fit a table's cell."""
    return " ".join(str(error).splitlines()[:3])


def _keyed_readings(run: Run) -> dict[str, Reading]:
    return {reading.key: reading for reading in study_of(run).market.readings if reading.key}


def _other_choices(run: Run) -> list[tuple[Reading, Choice]]:
    """Return each choice that would change the study: one that it does not make everywhere."""
    settings, readings = study_of(run).settings, _keyed_readings(run)
    if not readings:
        raise InputError(Problem("readings", f"a {settings.market} study has no choices to price"))
    others = []
    for reading in readings.values():
        followed = reading.chosen(settings)
        for choice in reading.choices:
            if any(made != choice for made in followed):
                others.append((reading, choice))
    return others


def _describe(run: Run, reading: Reading, choice: Choice) -> dict[str, object]:
    followed = reading.chosen(study_of(run).settings)
    return {
        "key": reading.key,
        "section": reading.section,
        "point": reading.point,
        "followed": ", ".join(written(made) for made in followed),
        "choice": written(choice),
    }


def _changes_usd(run: Run, reading: Reading, choice: Choice) -> pd.Series:
    """Return the change for each holder whose settlement the choice moves."""
    other = run.study.change(overrides={str(reading.key): written(choice)}).run()
    change_usd = holder_changes(run, other).set_index("holder")["change_usd"]
    return change_usd[change_usd != 0]


def _dollars_moved(change_usd: pd.Series) -> dict[str, float]:
    gained_usd = total_usd(change_usd[change_usd > 0])
    lost_usd = total_usd(-change_usd[change_usd < 0])
    return {"gained_usd": gained_usd, "lost_usd": lost_usd, "moved_usd": max(gained_usd, lost_usd)}


def ranking(stakes: Stakes) -> Exhibit:
    """Rank the other choices by the dollars that they move, in all or for one holder."""
    table = _with_setting(stakes.tables.choices.query("cause == ''"))
    redefine = {}
    if stakes.holder:
        title = f"What is at stake for {stakes.holder}"
        figures = ["change_usd", "moved_usd"]
        ranked_by, axis_label = "change_usd", "Change, $"
        redefine["moved_usd"] = "Moved, all holders"
        table = table.merge(stakes.tables.readings[["key", "choice", "change_usd"]])
        table = table.sort_values("change_usd", key=abs, ascending=False, kind="stable")
    else:
        title = "Readings by dollars moved"
        figures = ["gained_usd", "lost_usd", "moved_usd"]
        ranked_by, axis_label = "moved_usd", "Moved, $"

    moving = table[table[ranked_by] != 0]
    readings = _keyed_readings(stakes.run)
    labels = [_choice_label(readings[row.key], row.choice) for row in moving.itertuples()]
    drawn = moving[[ranked_by]].set_axis(labels)
    return COLUMNS.exhibit(
        title=title,
        source=_SOURCE,
        table=table,
        columns=["section", "point", "setting", *figures],
        redefine=redefine,
        chart=charts.bars(drawn, axis_label) if len(drawn) else None,
        note="The dollars moved are all holders' gains or all their losses, whichever is larger. "
        "Each choice is made alone, so the rows do not add up.",
        top=None,
    )


def holders(stakes: Stakes, key: str, choice: str) -> Exhibit:
    """Show who gains and who loses under one other choice."""
    readings = _keyed_readings(stakes.run)
    reading = readings[known_name(key, readings, "key")]
    meanings = choice_meanings(reading)
    other = meanings[known_name(choice, meanings, "choice")]
    followed = reading.as_followed(study_of(stakes.run).settings)
    table = stakes.tables.readings.query("key == @key and choice == @choice and change_usd != 0")
    return COLUMNS.exhibit(
        title=f"{_choice_label(reading, choice)}: who gains and who loses",
        source=_SOURCE,
        table=table.sort_values("change_usd", key=abs, ascending=False, kind="stable"),
        columns=["holder", "change_usd"],
        section=reading.section,
        units="$ paid to the holder",
        note=f"This study: {followed} The other choice: {other}",
        totals=[] if stakes.holder else ["change_usd"],
        top=12,
        empty="No amount changes.",
    )


def refused(stakes: Stakes) -> Exhibit:
    """List the choices under which the study cannot run, each with the cause."""
    return COLUMNS.exhibit(
        title="Choices that the study cannot run under",
        source=_SOURCE,
        table=_with_setting(stakes.tables.choices.query("cause != ''")),
        columns=["section", "point", "setting", "cause"],
        top=None,
    )


EXHIBITS: dict[str, Callable[..., Exhibit]] = {
    "ranking": ranking,
    "holders": holders,
    "refused": refused,
}


def choice_meanings(reading: Reading) -> dict[str, str]:
    """Return the sentence that states each choice, by the choice as a study file spells it."""
    return {written(choice): text.replace("`", "") for choice, text in reading.choices.items()}


def _with_setting(choices: pd.DataFrame) -> pd.DataFrame:
    """Add the column that gives each choice as `--set` takes it."""
    return choices.assign(setting=choices["key"] + "=" + choices["choice"])


def _choice_label(reading: Reading, choice: str) -> str:
    """Return the open point in words, and the choice too where it has several others."""
    if len(reading.choices) <= 2:
        return reading.point
    return f"{reading.point} ({choice.replace('_', ' ')})"


def write_stakes(stakes: Stakes, out: Path, force: bool = False) -> None:
    """Write the folder of `arr readings`."""
    study = stakes.run.study
    with staged(out, "readings", force) as folder:
        write_inputs(study_of(stakes.run), folder)
        write_side_report(
            folder,
            notebook="explore/readings.ipynb",
            parameters={"study": f"../inputs/{STUDY_FILE}", "holder": stakes.holder},
            function=price_readings,
            result=stakes,
            tables=stakes.tables,
            studies=[study],
            title=study.title,
        )
        title = f"{study.title}: what each reading is worth"
        write_manifest(
            folder,
            {"kind": "readings", "market": study.market, "title": title, "month": study.month},
        )
