"""The folder of a report that is about several runs: a comparison, readings, a range or a sweep."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from arr_core.app.report.files import write_documents
from arr_core.app.run.documents import report_of
from arr_core.app.run.notebooks import report_in_notebook
from arr_core.app.run.results import Study, loaded
from arr_core.app.run.stored_tables import write_tables


def write_side_report(
    folder: Path,
    *,
    notebook: str,
    parameters: Mapping[str, object],
    function: Callable[..., object],
    result: object,
    tables: Mapping[str, pd.DataFrame],
    studies: Sequence[Study],
    title: str,
    warnings: Sequence[str] = (),
    about_other_months: Sequence[str] = (),
    word: bool = False,
) -> None:
    """Write the tables, the executed notebook and the documents, but not the manifest.

    The notebook calls `function`, and is handed the `result` that it has already given here. The
    last of the `studies` supplies the docket, the tariff text and the abbreviations. The first
    page has the first of the `warnings` that are not `about_other_months`.
    """
    write_tables(tables, folder)
    cells = report_in_notebook(notebook, parameters, function, result, folder)
    last = loaded(studies[-1])
    report = replace(
        report_of(cells, title),
        warnings=tuple(warnings),
        about_other_months=frozenset(about_other_months),
        illustrative=any(loaded(study).settings.illustrative for study in studies),
        docket=last.settings.filing.docket,
        tariff=last.market.tariff,
        caveat=last.market.caveat(last.inputs),
        abbreviations=tuple(sorted(last.market.abbreviations.items())),
    )
    write_documents(report, folder, word)
