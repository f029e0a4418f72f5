"""What each reading is worth: the study, run again under every other choice."""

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
from arr_core.app.run.results import Run
from arr_core.app.run.session import unless_provided
from arr_core.app.run.staging import staged
from arr_core.app.run.steps import Tables, known_name, study_of
from arr_core.app.run.writing import write_inputs
from arr_core.engine.errors import ComputationError, InputError, Problem, did_you_mean
from arr_core.engine.money import total_usd
from arr_core.engine.readings import Choice, Reading, written

_CHANGES = ["key", "section", "choice", "holder", "change_usd"]
_CHOICES = [
    "key", "section", "point", "followed", "choice", "gained_usd", "lost_usd", "moved_usd",
    "cause",
]  # fmt: skip
_COLUMNS = COMMON.extend(
    choice="Other choice",
    setting="To run it, set",
    cause="Why the study cannot run so",
    moved_usd=Column(formula="MAX({gained_usd},{lost_usd})"),
)
_SOURCE = "settlement, under each choice"


class Stakes:
    """Get one from `price_readings`. A change is the other choice's amount less the study's.

    `tables` has `choices`, a row for each, and `readings`, a row for each holder that it moves.
    """

    def __init__(self, run: Run, holder: str | None, tables: Tables) -> None:
        self.run, self.holder, self.tables = run, holder, tables

    @property
    def exhibits(self) -> list[str]:
        """The names that `exhibit` takes. `holders` needs a `key` and a `choice`."""
        return ["ranking", "holders", "refused"]

    def exhibit(self, name: str, **options: str) -> Exhibit:
        makers = {"ranking": self._ranking, "holders": self._holders, "refused": self._refused}
        return makers[known_name(name, makers, "exhibit")](**options)  # type: ignore[operator]

    def __repr__(self) -> str:
        return f"<Stakes of {len(self.tables.choices)} other choices in {self.run.study.title!r}>"

    def _ranking(self) -> Exhibit:
        table = self.tables.choices.query("cause == ''")
        table = table.assign(setting=table["key"] + "=" + table["choice"])
        figures, title = ["gained_usd", "lost_usd", "moved_usd"], "Readings by dollars moved"
        if self.holder:
            table = table.merge(self.tables.readings[["key", "choice", "change_usd"]])
            table = table.sort_values("change_usd", key=abs, ascending=False, kind="stable")
            figures, title = ["change_usd", "moved_usd"], f"What is at stake for {self.holder}"
        drawn = figures[0] if self.holder else "moved_usd"
        moving = table[table[drawn] != 0].set_index("setting")[[drawn]]
        return _COLUMNS.exhibit(
            title,
            _SOURCE,
            table,
            ["section", "point", "setting", *figures],
            redefine={"moved_usd": "Moved, in all"} if self.holder else {},
            chart=charts.bars(moving, f"{_COLUMNS[drawn].heading}, $") if len(moving) else None,
            note="Moved is the larger of all holders' gains and all their losses. Each choice is "
            "made alone, so the rows do not add up.",
            top=None,
        )

    def _holders(self, key: str, choice: str) -> Exhibit:
        study = study_of(self.run)
        keyed = {r.key: r for r in study.market.readings if r.key}
        reading = keyed[known_name(key, keyed, "key")]
        texts = {written(each): text for each, text in reading.choices.items()}
        other = texts[known_name(choice, texts, "choice")].replace("`", "")
        table = self.tables.readings.query("key == @key and choice == @choice and change_usd != 0")
        return _COLUMNS.exhibit(
            f"{reading.point}: {key}={choice}",
            _SOURCE,
            table.sort_values("change_usd", key=abs, ascending=False, kind="stable"),
            "holder change_usd",
            section=reading.section,
            units="$ paid to the holder",
            note=f"This study: {reading.as_followed(study.settings)} The other choice: {other}",
            totals=not self.holder,
            top=12,
            empty="No amount changes.",
        )

    def _refused(self) -> Exhibit:
        return _COLUMNS.exhibit(
            "Choices that the study cannot run under",
            _SOURCE,
            self.tables.choices.query("cause != ''"),
            "section key choice cause",
            top=None,
        )


@unless_provided
def price_readings(study: Runnable, *, holder: str | None = None, progress: bool = False) -> Stakes:
    """Run a study, or a study file, under each other choice of each reading, one at a time.

    With a `holder`, the `readings` table has that party's row for every choice.
    """
    run = as_run(study).study.run()  # computed here, since a stored run may be another version's
    market, settings = study_of(run).market, study_of(run).settings
    others = [
        (reading, choice)
        for reading in market.readings
        for choice in reading.choices
        if set(reading.chosen(settings)) - {choice}
    ]
    if not any(reading.key for reading in market.readings):
        raise InputError(Problem("readings", f"a {settings.market} study has no choices to price"))
    names = {*run.holders, *run.table("settlement")["holder"]}
    choices, changes = [], []
    bar = track(others, "Readings", console=Console(stderr=True), disable=not progress)
    for reading, choice in bar:
        row, moved = _under(run, reading, choice)
        choices.append(row)
        if moved is not None:
            names |= set(moved.index)
            shown = (
                moved.reindex([holder or ""], fill_value=0.0) if holder or moved.empty else moved
            )
            about = reading.key, reading.section, written(choice)
            changes += [(*about, name, change_usd) for name, change_usd in shown.items()]
    if holder and holder not in names:
        cause = f"no holder is named '{holder}'{did_you_mean(holder, names)}"
        raise InputError(Problem("--holder", cause))
    ranked = pd.DataFrame(choices, columns=_CHOICES).sort_values(
        "moved_usd", ascending=False, kind="stable", ignore_index=True
    )
    readings = ranked[["key", "choice"]].merge(pd.DataFrame(changes, columns=_CHANGES))[_CHANGES]
    return Stakes(run, holder, Tables({"readings": readings, "choices": ranked}))


def _under(
    run: Run, reading: Reading, choice: Choice
) -> tuple[dict[str, object], pd.Series | None]:
    """The choice's row, and each holder's change if the study can run under it."""
    row: dict[str, object] = {
        "key": reading.key,
        "section": reading.section,
        "point": reading.point,
        "followed": ", ".join(map(written, reading.chosen(study_of(run).settings))),
        "choice": written(choice),
    }
    try:
        other = run.study.change(overrides={str(reading.key): written(choice)}).run()
        change_usd = holder_changes(run, other).set_index("holder")["change_usd"]
    except (InputError, ComputationError) as error:
        return row | {"cause": " ".join(str(error).splitlines()[:3])}, None
    gained_usd, lost_usd = (total_usd((sign * change_usd).clip(lower=0)) for sign in (1, -1))
    row |= {"gained_usd": gained_usd, "lost_usd": lost_usd, "moved_usd": max(gained_usd, lost_usd)}
    return row | {"cause": ""}, change_usd[change_usd != 0]


def write_stakes(stakes: Stakes, out: Path, force: bool = False) -> None:
    study = stakes.run.study
    with staged(out, "readings", force) as folder:
        write_inputs(study_of(stakes.run), folder)
        write_side_report(
            folder,
            "explore/readings.ipynb",
            {"study": f"../inputs/{STUDY_FILE}", "holder": stakes.holder},
            (price_readings, stakes),
            stakes.tables,
            [stakes.run],
            kind="readings",
            title=f"{study.title}: what each reading is worth",
        )
