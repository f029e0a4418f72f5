"""`arr verify` for a range: each month, the inputs that they share, and the range's own files."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from arr_core.app.explore.months import leftover_folders, write_range
from arr_core.app.explore.months_report import Months, Outcome, outcome_of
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
    """Each month's folder, and then the range's files, made again from those folders."""
    with spare_kernel(keep=True):
        return verified(folder, _range_checks(folder, most))


def _range_checks(folder: Path, most: int | None) -> Iterator[Check]:
    listed, outcomes, runs = read_tables(folder, "months")["months"], {}, []
    for month, cause in zip(map(cell_values.month, listed["month"]), listed["cause"], strict=True):
        if cause:
            outcomes[month] = Outcome(month, {}, cause)
            yield not_checked(month, "", "it failed to run, and is in no total")
        else:
            yield from _summed_up(month, verify_run(folder / month, most))
            runs.append(open_run(folder / month))
            outcomes[month] = outcome_of(runs[-1])
    whole = Months(runs[0], outcomes)
    for month in leftover_folders(folder, whole.done):
        yield not_checked(month, "", "this folder is no part of the range")
    yield _shared_inputs(folder, whole.done)
    yield from _made_again(folder, whole, runs[0])


def _summed_up(month: str, checks: Sequence[Check]) -> Iterator[Check]:
    """One line for the checks that were made, and a line for each that was not."""
    faults = [str(check) for check in checks if not check.passed]
    made = count(sum(check.checked for check in checks), "check")
    yield Check(month, "", not faults, "\n      ".join(faults) or f"{made} passed")
    for check in checks:
        if check.passed and not check.checked:
            yield not_checked(f"{month}, {check.name}", check.section, check.detail)


def _shared_inputs(folder: Path, months: Sequence[str]) -> Check:
    """Each month's own checks hold its manifest to its files."""
    name = "The months' inputs"
    manifests = {month: read_manifest(folder / month) for month in months}
    faults = [
        f"{month} holds a run of {manifest.get('month')}"
        for month, manifest in manifests.items()
        if manifest.get("month") != month
    ]
    dated = _dated_keys(manifests[months[0]]["market"], months)
    first = _inputs_of(manifests[months[0]], dated)
    for month in months[1:]:
        own = _inputs_of(manifests[month], dated)
        differing = sorted(file for file in first | own if first.get(file) != own.get(file))
        if differing:
            faults.append(f"{month} has another {name_a_few(differing)} than {months[0]}")
    if len(months) == 1 and not faults:
        return not_checked(name, "", "there is only one month")
    claim = f"all {len(months)} months have the same files and parameters"
    return Check(name, "", not faults, "; ".join(faults) or claim)


def _dated_keys(market: str, months: Sequence[str]) -> set[str]:
    """The keys for which the tariff has another value in some of these months than in the first."""
    first, *later = (tariff_values(market, month) for month in months)
    return {key for values in later for key in values if values[key] != first[key]}


def _inputs_of(manifest: Mapping[str, Any], dated: set[str]) -> dict[str, object]:
    """Each input's checksum, and for the study file its keys that do not depend on the month."""
    inputs = {name.removeprefix("inputs/"): sha for name, sha in manifest["inputs"].items()}
    return inputs | {STUDY_FILE: _in_any_month(manifest["parameters"], dated)}


def _in_any_month(keys: Mapping[str, Any], dated: set[str]) -> dict[str, object]:
    left_out = {"month", "from_tariff", *dated.intersection(keys.get("from_tariff", ()))}
    kept = {key: value for key, value in keys.items() if key not in left_out}
    if "base" in kept:
        kept["base"] = _in_any_month(kept["base"], dated)
    return kept


def _made_again(folder: Path, whole: Months, first: Run) -> Iterator[Check]:
    manifest = read_manifest(folder)
    there = {name for name in (*DOCUMENTS, "report.docx") if (folder / name).exists()}
    names, then = there.union(manifest["outputs"]), written_by(manifest)
    has_documents = not all(map(_is_table, names))
    comparable = has_documents and then == versions()[PRODUCT]
    with TemporaryDirectory() as scratch:
        again = Path(scratch)
        write_range(whole, first, again, not comparable, "report.docx" in names)
        due = {name: (again / name).read_bytes() for name in files_in(again) if name != MANIFEST}
    tables = sorted(filter(_is_table, names.union(due)))
    documents = sorted(names.union(due).difference(tables))

    def faults(files: Sequence[str], layout: bool) -> list[str]:
        found = []
        for name in files:
            if name not in due or not (folder / name).exists():
                found.append(f"{name} is missing, or is no part of this report")
                continue
            content = (folder / name).read_bytes()
            if _is_table(name):
                fault = "differs" if content != due[name] else None
            else:
                kind = name.rpartition(".")[2]
                try:
                    fault = reading_back.difference(content, due[name], kind, layout)
                except Exception as error:  # each reader has its own errors for a damaged file
                    fault = f"cannot be read ({error})"
            if fault:
                found.append(f"{name}, {fault}")
        return found

    wrong = faults(tables, True)
    claim = f"{len(tables)} files follow from the months' tables"
    yield Check("The range's tables", "", not wrong, name_a_few(wrong, 8) or claim)
    if comparable:
        yield compared(
            _DOCUMENTS, manifest, lambda layout: faults(documents, layout), len(documents)
        )
    elif not has_documents:
        yield not_checked(_DOCUMENTS, "", "the folder has none")
    elif any(written_by(read_manifest(folder / month)) != then for month in whole.done):
        # The claim of another version would spare forged documents, so the months must bear it out.
        cause = f"manifest.json names a version that did not write the months: {then}"
        yield Check(_DOCUMENTS, "", False, cause)
    else:
        yield not_checked(_DOCUMENTS, "", f"version {then} wrote them, and had other words")


def _is_table(name: str) -> bool:
    return name.startswith("tables")
