"""The exhibits that end every run's report: what it relied on and what it read."""

import pandas as pd

from arr_core.app.report.columns import COMMON
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.run.loading import checksum
from arr_core.app.run.steps import Results, study_of

_COLUMNS = COMMON.extend(checksum="SHA-256, first 16 digits")


def appendix(run: Results) -> list[Exhibit]:
    """The readings that a run relied on, a scenario's changes, and the input files."""
    study = study_of(run)
    relied_on = (reading for reading in study.market.readings if reading.applies(run))
    followed = [(r.section, r.point, r.as_followed(study.settings)) for r in relied_on]
    readings = pd.DataFrame(followed, columns=["section", "point", "reading"])
    changes = pd.DataFrame({"change": list(map(str, study.settings.changes))})
    sums = [(name, len(data), checksum(data)[:16]) for name, data in study.files.items()]
    files = pd.DataFrame(sums, columns=["file", "size", "checksum"])
    changed = _COLUMNS.exhibit(
        "The scenario's changes to the input files", "study.yaml", changes, changes,
        name="changes", top=None, private=True,  # a change can state a bid's price
    )  # fmt: skip
    return [
        _COLUMNS.exhibit(
            "Readings relied on", "the project's method pages", readings, readings,
            name="readings", section="as listed", top=None,
        ),
        *[changed] * (len(changes) > 0),
        _COLUMNS.exhibit(
            "Input files", "the run's inputs folder", files, files,
            name="inputs", units="bytes", top=None,
            note="study.yaml has every parameter as resolved. manifest.json has whole checksums.",
        ),
    ]  # fmt: skip
