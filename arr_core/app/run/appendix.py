"""The exhibits that end every run's report: what it relied on and what it read."""

import pandas as pd

from arr_core.app.report.columns import COMMON
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.loading import checksum
from arr_core.app.run.steps import Results, study_of

_COLUMNS = COMMON.extend(checksum="SHA-256, first 16 digits")


def appendix(run: Results) -> list[Exhibit]:
    """Return the readings that a run relied on, a scenario's changes, and the input files."""
    if study_of(run).settings.changes:
        return [_readings(run), _changes(run), _input_files(run)]
    return [_readings(run), _input_files(run)]


def _readings(run: Results) -> Exhibit:
    study = study_of(run)
    rows = [
        (reading.section, reading.point, reading.as_followed(study.settings))
        for reading in study.market.readings
        if reading.applies(run)
    ]
    columns = ["section", "point", "reading"]
    return _COLUMNS.exhibit(
        title="Readings relied on",
        source="the project's method pages",
        table=pd.DataFrame(rows, columns=columns),
        columns=columns,
        name="readings",
        section="as listed",
        top=None,
    )


def _changes(run: Results) -> Exhibit:
    changes = [str(change) for change in study_of(run).settings.changes]
    return _COLUMNS.exhibit(
        title="The scenario's changes to the input files",
        source="study.yaml",
        table=pd.DataFrame({"change": changes}),
        columns=["change"],
        name="changes",
        top=None,
        private=True,  # a change can state a bid's price
    )


def _input_files(run: Results) -> Exhibit:
    files = study_of(run).files
    rows = [(name, len(content), checksum(content)[:16]) for name, content in files.items()]
    columns = ["file", "size", "checksum"]
    return _COLUMNS.exhibit(
        title="Input files",
        source="the run's inputs folder",
        table=pd.DataFrame(rows, columns=columns),
        columns=columns,
        name="inputs",
        units="bytes",
        top=None,
        note=(
            "study.yaml gives the value that the run used for every parameter. manifest.json has "
            "the whole checksums."
        ),
    )
