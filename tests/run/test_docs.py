"""The manual's commands run, and what it names exists."""

import re
import shlex
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

from arr_core.app.explore import months, sweep
from tests import refresh_dictionary, refresh_readings
from tests.support import ROOT, arr_here, computed_and_checked_once, computed_once, without_pictures

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    """Each `arr` and `cd` line's words, and the exit status that the page gives for it."""
    found = []
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] in (["arr"], ["cd"]):
            found.append((words, 1 if line.endswith("# exits 1") else 0))
    return found


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    assert arr_here("init", folder).returncode == 0
    return folder


@pytest.fixture(scope="module")
def ran():
    """Each command that has run, with its folder: two pages may give the same one."""
    return set()


@pytest.mark.parametrize(
    "page", [p for p in PAGES if commands(p) or blocks(p, "python")], ids=lambda p: p.name
)
@computed_and_checked_once()
def test_the_examples_run(page, started, ran, monkeypatch):
    """Each command is run as printed. Other tests draw charts, start clusters and run `ci.sh`."""

    def settle_here(files, scenarios, scheduler, workers, settle_all=sweep.settle_all):
        return settle_all(files, scenarios, scheduler, workers or 0)

    def one_by_one(work, lanes):
        return ((month, work(month)) for lane in lanes for month in lane)

    monkeypatch.setattr(sweep, "settle_all", settle_here)
    if page.name != "months.md":  # its range alone has real workers, each with a kernel to start
        monkeypatch.setattr(months, "side_by_side", one_by_one)
    monkeypatch.chdir(started)
    with without_pictures():
        for (program, *arguments), status in commands(page):
            if program == "cd":  # into a new folder, whose study the reader then writes
                monkeypatch.chdir(*arguments)
                Path("isone.yaml").write_text(*blocks(page, "yaml"), encoding="utf-8")
                continue
            if (command := (Path.cwd(), *arguments)) in ran:
                continue
            result = arr_here(*arguments)
            assert result.returncode == status, f"{arguments}\n{result.stderr}"
            ran.add(command)
        for code in blocks(page, "python"):
            exec(code, {})


@computed_once()
def test_the_readmes_python_works_where_it_starts_jupyter(monkeypatch):
    readme = ROOT / "README.md"
    (folder,) = re.findall(r"jupyter lab ?([^`]*)`", readme.read_text(encoding="utf-8"))
    monkeypatch.chdir(ROOT / folder)
    (code,) = blocks(readme, "python")
    names = {}
    exec(code, names)
    assert names["run"].table("settlement")["amount_usd"].sum() > 0


@cache
def source_of_all_tests():
    paths = (ROOT / "tests").rglob("test_*.py")
    return "".join(path.read_text(encoding="utf-8") for path in paths)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    text = page.read_text(encoding="utf-8")
    for picture in re.findall(r'<img src="([^"]*)"', text):
        assert (page.parent / picture).exists(), picture
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
    tests = source_of_all_tests()
    assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []


def test_the_iso_ne_tariff_table_names_real_functions():
    text = (ROOT / "docs/isone.md").read_text(encoding="utf-8").split("## Tariff table")[1]
    named = re.findall(r"`(\w+)\.(\w+)`", text)
    assert len(named) > 10
    assert all(callable(getattr(import_module(f"arr_core.isone.rules.{m}"), f)) for m, f in named)


def test_the_excerpts_on_the_page_about_the_code_are_real():
    excerpts = blocks(ROOT / "docs/code.md", "py")
    assert len(excerpts) >= 3
    for excerpt in excerpts:
        file, code = excerpt.removeprefix("# ").split("\n", 1)
        parts = [re.escape(part) for part in re.split(r"(?m)^ *\.\.\.\n", code)]
        assert re.search(".*?".join(parts), (ROOT / file).read_text(encoding="utf-8"), re.S), file


def test_the_data_dictionary_is_current():
    assert refresh_dictionary.PATH.read_text(encoding="utf-8") == refresh_dictionary.dictionary()


def test_the_method_pages_have_the_readings_as_declared():
    for path, text in refresh_readings.pages():
        assert path.read_text(encoding="utf-8") == text
