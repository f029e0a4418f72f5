"""A market's report, completed with its appendices, and written in every form."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from arr_core.report.exhibit import Chapter, Exhibit, Report
from arr_core.run.loading import checksum
from arr_core.run.steps import Results, study_of


def full_report(run: Results) -> Report:
    report, settings = study_of(run).market.report(run), study_of(run).settings
    tariff = study_of(run).market.tariff
    checks = Chapter(
        "Checks",
        (
            "These checks work from the inputs and the result tables, by other code than the "
            "run's. They share its file reader. The method page lists what they do not catch.",
        ),
        (run.exhibit("checks"),),
    )
    appendix = Chapter(
        "Appendix: readings and inputs",
        (
            "Where the tariff leaves a point open, this study follows the reading below. A reading "
            "marked (outside) stands in for a document that the tariff cites; it is not quoted "
            "from that document.",
        ),
        (_readings(run), *_changes(run), _inputs(run), *_abbreviations(run)),
    )
    return replace(
        report,
        chapters=(*report.chapters, checks, appendix),
        warnings=tuple(run.table("warnings")["warning"]),
        notices=(f"Tariff text followed: {tariff.rstrip('.')}.",) if tariff else (),
        illustrative=settings.illustrative,
        docket=settings.filing.docket,
        exhibit_number=settings.filing.exhibit,
    )


def write_documents(report: Report, folder: Path) -> None:
    from arr_core.report.html import write_html
    from arr_core.report.pdf import write_pdf
    from arr_core.report.workbook import write_workbook

    write_html(report, folder / "report.html")
    write_pdf(report, folder / "report.pdf")
    write_workbook(report, folder / "exhibits.xlsx")


def _readings(run: Results) -> Exhibit:
    declared, settings = study_of(run).market.readings, study_of(run).settings
    rows = (
        declared(run)
        if callable(declared)
        else [(r.section, r.as_followed(settings)) for r in declared if r.applies(run)]
    )
    return Exhibit(
        title="Readings relied on",
        section="as listed",
        units="",
        source="the project's method pages",
        table=pd.DataFrame(rows, columns=["section", "reading"]),
        columns={"section": "Section", "reading": "Reading"},
        top=None,
    )


def _changes(run: Results) -> list[Exhibit]:
    changes = pd.DataFrame({"change": [str(change) for change in study_of(run).settings.changes]})
    exhibit = Exhibit(
        title="The scenario's changes to the input files",
        section="",
        units="",
        source="study.yaml",
        table=changes,
        columns={"change": "Change"},
        top=None,
        private=True,  # a change can state a bid's price
    )
    return [exhibit] if len(changes) else []


def _abbreviations(run: Results) -> list[Exhibit]:
    rows = sorted(study_of(run).market.abbreviations.items())
    exhibit = Exhibit(
        title="Abbreviations",
        section="",
        units="",
        source="",
        table=pd.DataFrame(rows, columns=["abbreviation", "meaning"]),
        columns={"abbreviation": "Abbreviation", "meaning": "Stands for"},
        top=None,
    )
    return [exhibit] if rows else []


def _inputs(run: Results) -> Exhibit:
    rows = [(name, len(data), checksum(data)[:16]) for name, data in study_of(run).files.items()]
    return Exhibit(
        title="Input files",
        section="",
        units="bytes",
        source="the run's inputs folder",
        table=pd.DataFrame(rows, columns=["file", "size", "checksum"]),
        columns={"file": "File", "size": "Size", "checksum": "SHA-256, first 16 digits"},
        note="study.yaml has every parameter as resolved. manifest.json has the whole checksums.",
        top=None,
    )
