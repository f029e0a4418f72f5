"""The folder of a report that is about runs, such as a comparison, and not a run itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from arr_core.app.report.files import write_documents
from arr_core.app.run.documents import report_of
from arr_core.app.run.manifest import write_manifest
from arr_core.app.run.notebooks import report_in_notebook
from arr_core.app.run.results import Run
from arr_core.app.run.steps import study_of
from arr_core.app.run.stored_tables import write_tables


def write_side_report(
    folder: Path,
    notebook: str,
    parameters: Mapping[str, object],
    computed: tuple[Callable[..., object], object],
    tables: Mapping[str, pd.DataFrame],
    runs: Sequence[Run],
    *,
    kind: str,
    title: str,
    word: bool = False,
) -> None:
    """`computed` is the function that the notebook calls, and what it has just given here."""
    study, market = runs[-1].study, study_of(runs[-1]).market
    write_tables(tables, folder)
    cells = report_in_notebook(notebook, parameters, *computed, folder)
    report = replace(
        report_of(cells, study.title),
        illustrative=any(study_of(run).settings.illustrative for run in runs),
        docket=study_of(runs[-1]).settings.filing.docket,
        tariff=market.tariff,
        caveat=market.caveat(runs[-1].inputs),
        abbreviations=tuple(sorted(market.abbreviations.items())),
    )
    write_documents(report, folder, word)
    about = {"market": study.market, "title": title, "month": study.month}
    write_manifest(folder, {"kind": kind, **about})
