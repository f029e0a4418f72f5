"""What holds for the report of every shipped study."""

import re
from collections import Counter
from functools import cache

import pytest
from PIL import Image
from pypdf import PdfReader

from arr_core import load_study
from arr_core.app.report.pages import laid_out
from arr_core.app.report.text import Paragraph
from arr_core.app.run.documents import full_report
from tests.refresh_samples import EXHIBITS, IMAGES, PICTURES, SAMPLES
from tests.support import ROOT, computed_and_checked_once

STUDIES = [
    "isone/study.yaml",
    "isone/estimate/study.yaml",
    "nyiso_icap/study.yaml",
    "nyiso_icap/outlook.yaml",
    "nyiso_tcc/study.yaml",
    "portfolio/study.yaml",
]


@cache
@computed_and_checked_once()
def reported(study):
    run = load_study(ROOT / "parameters" / study).run()
    return run, laid_out(full_report(run))


@pytest.fixture(params=STUDIES)
def run_and_pages(request):
    return reported(request.param)


def figures_in(*texts):
    """Every number with decimals: the dollars, MW and prices."""
    return set(re.findall(r"\d[\d,]*\.\d{2,}", " ".join(texts)))


@pytest.mark.parametrize("market", EXHIBITS)
def test_the_sample_report_has_todays_figures(market):
    """If this fails, run `make snapshots`."""
    report = reported(f"{market}/study.yaml")[1].report
    exhibits = [exhibit for name in EXHIBITS[market] for exhibit in report.picked(name)]
    assert len(exhibits) >= len(EXHIBITS[market])
    sample = PdfReader(SAMPLES / f"{market}.pdf")
    printed = figures_in(*(page.extract_text() for page in sample.pages))
    tables = [exhibit.shown for exhibit in exhibits if exhibit.shown]
    cells = [cell for table in tables for row in table.all_rows for cell in row]
    due = figures_in(*cells, *(figure for _, figure in report.headlines)) - {"0.00"}
    assert due - printed == set()

    paragraphs = [block for block in report.chapters[0].blocks if isinstance(block, Paragraph)]
    texts = [paragraph.text for paragraph in [*paragraphs, *report.change]]
    texts += [f"{exhibit.note} {exhibit.caption}" for exhibit in exhibits]
    texts += [report.tariff, *reported(f"{market}/study.yaml")[0].table("warnings")["warning"]]
    assert printed - due - figures_in(*texts) - {"0.00"} == set()
    assert len(sample.pages) <= 5


@pytest.mark.parametrize(("name", "market"), PICTURES.items())
def test_the_readmes_picture_has_todays_figures(name, market):
    """If this fails, run `make snapshots`."""
    run, _ = reported(f"{market}/study.yaml")
    with Image.open(IMAGES / f"{name}.png") as stored:
        assert stored.text["Description"] == run.exhibit(name).picture.text


def test_no_two_exhibits_share_a_title(run_and_pages):
    _, pages = run_and_pages
    uses = Counter(numbered.exhibit.title for numbered in pages.exhibits)
    assert [title for title, count in uses.items() if count > 1] == []


def test_the_public_change_from_last_month_names_no_holder(run_and_pages):
    run, pages = run_and_pages
    (change,) = pages.report.public().change
    assert re.search("Change from last month|no figures for the month before", change.text)
    assert [holder for holder in run.holders if holder in change.text] == []


def test_a_public_comparison_has_each_holders_total_but_not_icaps_bills(run_and_pages):
    run, pages = run_and_pages
    public = pages.report.public().picked("last_month")
    by_holder = [exhibit.title for exhibit in public if "holder" in exhibit.columns]
    has_totals = run.study.market != "nyiso_icap" and bool(pages.report.picked("last_month"))
    assert by_holder == (["Dollars by holder, against last month"] if has_totals else [])


def test_last_month_names_each_kind_as_the_months_own_exhibits_do():
    _, pages = reported("nyiso_icap/study.yaml")
    by_kind = [each for each in pages.report.picked("last_month") if "kind" in each.table]
    assert len(by_kind) == 2
    for exhibit in by_kind:
        assert "Sale after the spot auction" in repr(exhibit)
        assert "Post spot sale" not in repr(exhibit)


def test_a_month_after_one_with_no_dollars_does_not_repeat_its_own_exhibits():
    _, pages = reported("nyiso_tcc/study.yaml")
    (change,) = pages.report.change
    assert "Buyers paid nothing for TCCs that start in October 2001" in change.text
    assert [each.title for each in pages.report.picked("last_month") if "kind" in each.table] == []


def test_icaps_first_page_has_one_figure_for_the_capacity_sold():
    report = reported("nyiso_icap/study.yaml")[1].report
    (change,) = report.change
    assert f"comes to {dict(report.headlines)['Capacity sold']}," in change.text
