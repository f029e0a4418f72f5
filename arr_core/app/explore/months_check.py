"""`arr verify` for a range: each month, the inputs that they share, and the range's own files."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from arr_core.app.explore.months import leftover_folders, write_range
from arr_core.app.explore.months_report import MonthResult, Months, month_result
from arr_core.app.files import cell_values
from arr_core.app.files.tariff import tariff_values
from arr_core.app.report import reading_back
from arr_core.app.report.formats import count
from arr_core.app.run.document_check import compared
from arr_core.app.run.kernel import spare_kernel
from arr_core.app.run.loading import STUDY_FILE
from arr_core.app.run.manifest import (
    MANIFEST,
    PRODUCT,
    files_in,
    read_manifest,
    versions,
    written_by,
)
from arr_core.app.run.opening import open_run
from arr_core.app.run.results import Run
from arr_core.app.run.staging import DOCUMENTS
from arr_core.app.run.stored_tables import read_tables
from arr_core.app.run.verification import verified, verify_run
from arr_core.app.verify.check import Check, not_checked
from arr_core.engine.arrays import name_a_few

_DOCUMENTS = "The range's documents"


def verify_months(folder: Path, most: int | None) -> list[Check]:
    """Verify each month's folder, and then make the range's files again from those folders.

    A failed check lists at `most` so many of the cells that differ, or all of them for None.
    """
    with spare_kernel(keep=True):
        return verified(folder, _range_checks(folder, most))


def _range_checks(folder: Path, most: int | None) -> Iterator[Check]:
    listed = read_tables(folder, "months")["months"]
    results = {}
    runs = []
    for written_month, cause in zip(listed["month"], listed["cause"], strict=True):
        month = cell_values.month(written_month)
        if cause:
            results[month] = MonthResult(month, cause=cause)
            yield not_checked(month, "", "it failed to run, and is in no total")
        else:
            yield from _summarise(month, verify_run(folder / month, most))
            runs.append(open_run(folder / month))
            results[month] = month_result(runs[-1])
    whole = Months(runs[0], results)
    for month in leftover_folders(folder, whole.done):
        yield not_checked(month, "", "this folder is no part of the range")
    yield _check_shared_inputs(folder, whole.done)
    yield from _check_own_files(folder, whole, runs[0])


def _summarise(month: str, checks: Sequence[Check]) -> Iterator[Check]:
    """Yield one line for the month's checks that were made, and a line for each that was not."""
    faults = [str(check) for check in checks if not check.passed]
    made = count(sum(check.checked for check in checks), "check")
    yield Check(month, "", not faults, "\n      ".join(faults) or f"{made} passed")
    for check in checks:
        if check.passed and not check.checked:
            yield not_checked(f"{month}, {check.name}", check.section, check.detail)


def _check_shared_inputs(folder: Path, months: Sequence[str]) -> Check:
    """Check that all months have the same files and parameters.

    Their manifests are enough for that, since each month's own checks hold them to its files.
    """
    name = "The months' inputs"
    manifests = {month: read_manifest(folder / month) for month in months}
    faults = [
        f"{month} holds a run of {manifest.get('month')}"
        for month, manifest in manifests.items()
        if manifest.get("month") != month
    ]
    dated_keys = _dated_keys(manifests[months[0]]["market"], months)
    first = _inputs_of(manifests[months[0]], dated_keys)
    for month in months[1:]:
        own = _inputs_of(manifests[month], dated_keys)
        differing = sorted(file for file in first | own if first.get(file) != own.get(file))
        if differing:
            faults.append(f"{month} has another {name_a_few(differing)} than {months[0]}")
    if len(months) == 1 and not faults:
        return not_checked(name, "", "there is only one month")
    claim = f"all {len(months)} months have the same files and parameters"
    return Check(name, "", not faults, "; ".join(faults) or claim)


def _dated_keys(market: str, months: Sequence[str]) -> set[str]:
    """Return the keys whose tariff value is not the same in all of these months."""
    first = tariff_values(market, months[0])
    dated_keys = set()
    for month in months[1:]:
        for key, value in tariff_values(market, month).items():
            if value != first[key]:
                dated_keys.add(key)
    return dated_keys


def _inputs_of(manifest: Mapping[str, Any], dated_keys: set[str]) -> dict[str, object]:
    """Return each input's checksum or, for the study file, its keys that hold in any month."""
    inputs = {name.removeprefix("inputs/"): sha for name, sha in manifest["inputs"].items()}
    inputs[STUDY_FILE] = _undated(manifest["parameters"], dated_keys)
    return inputs


def _undated(keys: Mapping[str, Any], dated_keys: set[str]) -> dict[str, object]:
    """Return a study's keys without its month, and without the dated values from the tariff."""
    left_out = {"month", "from_tariff", *dated_keys.intersection(keys.get("from_tariff", ()))}
    kept = {key: value for key, value in keys.items() if key not in left_out}
    if "base" in kept:
        kept["base"] = _undated(kept["base"], dated_keys)
    return kept


def _check_own_files(folder: Path, whole: Months, first: Run) -> Iterator[Check]:
    """Make the range's tables and documents again, and compare them with those in the folder."""
    manifest = read_manifest(folder)
    release = written_by(manifest)
    stored = set(manifest["outputs"])
    stored.update(name for name in (*DOCUMENTS, "report.docx") if (folder / name).exists())
    has_documents = not all(_is_table(name) for name in stored)
    can_compare_documents = has_documents and release == versions()[PRODUCT]
    with TemporaryDirectory() as scratch:
        again = Path(scratch)
        write_range(
            whole, first, again, tables_only=not can_compare_documents, word="report.docx" in stored
        )
        due = {name: (again / name).read_bytes() for name in files_in(again) if name != MANIFEST}
    names = sorted(stored.union(due))
    tables = [name for name in names if _is_table(name)]
    documents = [name for name in names if not _is_table(name)]

    faults = _file_faults(folder, tables, due, layout=True)
    claim = f"{len(tables)} files follow from the months' tables"
    yield Check("The range's tables", "", not faults, name_a_few(faults, 8) or claim)

    if can_compare_documents:
        document_faults = partial(_file_faults, folder, documents, due)
        yield compared(_DOCUMENTS, manifest, document_faults, len(documents))
    elif not has_documents:
        yield not_checked(_DOCUMENTS, "", "the folder has none")
    elif any(written_by(read_manifest(folder / month)) != release for month in whole.done):
        # Claiming another version would spare forged documents, so the months must bear it out.
        cause = f"manifest.json names a version that did not write the months: {release}"
        yield Check(_DOCUMENTS, "", False, cause)
    else:
        yield not_checked(_DOCUMENTS, "", f"version {release} wrote them, and had other words")


def _file_faults(
    folder: Path, names: Sequence[str], due: Mapping[str, bytes], layout: bool
) -> list[str]:
    """Return a line for each of these files that is not as due. `layout` compares that too."""
    faults = []
    for name in names:
        if name not in due or not (folder / name).exists():
            faults.append(f"{name} is missing, or is no part of this report")
            continue
        difference = _difference(name, (folder / name).read_bytes(), due[name], layout)
        if difference:
            faults.append(f"{name}, {difference}")
    return faults


def _difference(name: str, content: bytes, due: bytes, layout: bool) -> str | None:
    if _is_table(name):
        return "differs" if content != due else None
    extension = name.rpartition(".")[2]
    try:
        return reading_back.difference(content, due, extension, layout)
    except Exception as error:  # each reader has its own errors for a damaged file
        return f"cannot be read ({error})"


def _is_table(name: str) -> bool:
    """Return whether the file is in `tables/`, or is `tables.json`."""
    return name.startswith("tables")
