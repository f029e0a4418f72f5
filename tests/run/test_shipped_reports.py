"""What holds for the report of every shipped study."""

import re
from collections import Counter

import pytest

from arr_core import load_study
from arr_core.app.report.pages import laid_out
from arr_core.app.run.documents import full_report
from tests.support import ROOT

STUDIES = [
    "isone/study.yaml",
    "isone/estimate/study.yaml",
    "nyiso_icap/study.yaml",
    "nyiso_icap/outlook.yaml",
    "nyiso_tcc/study.yaml",
    "portfolio/study.yaml",
]


@pytest.fixture(scope="module", params=STUDIES)
def run_and_pages(request):
    run = load_study(ROOT / "parameters" / request.param).run()
    return run, laid_out(full_report(run))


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
