"""The explorer as an analyst uses it: in JupyterLab, with a live kernel."""

import shutil

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from arr_core import load_study
from tests.run.test_jupyterlab import lab  # noqa: F401
from tests.support import copy_case

CELL = """\
from arr_core import load_study
from arr_core.notebook import explorer
explorer(load_study("isone_five_bus/study.yaml"))"""
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}


def test_changes_are_added_refused_removed_and_saved(request, tmp_path):
    from playwright.sync_api import expect, sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    chromium = next(filter(None, map(shutil.which, names)), None)
    if chromium is None:
        pytest.skip("no Chromium is on the PATH")
    study = load_study(copy_case("isone_five_bus", tmp_path))
    notebook = new_notebook(cells=[new_code_cell(CELL)], metadata=KERNEL)
    nbformat.write(notebook, tmp_path / "page.ipynb")
    address = request.getfixturevalue("lab")

    def east_lse_usd(study):
        return study.run().table("settlement").query("holder == 'East LSE 1'")["amount_usd"].sum()

    expected_usd = east_lse_usd(study.change([{"scale_load": 1.04, "where": {"zone": "EAST"}}]))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1500, "height": 1500})
        page.set_default_timeout(120_000)
        expect.set_options(timeout=120_000)
        page.goto(f"{address}/lab/tree/page.ipynb?token=test")
        page.get_by_text("| Idle").wait_for()
        page.click(".jp-CodeCell .cm-content")
        page.keyboard.press("Control+Enter")
        output, message = page.locator(".jp-OutputArea"), page.locator(".arr-message")
        add, remove = (page.get_by_role("button", name=name) for name in ("Add change", "Remove"))
        kind = page.get_by_label("Change", exact=True)

        page.get_by_label("Branch", exact=True).select_option("A-D")
        add.click()
        expect(output).to_contain_text("Take out A-D")
        kind.select_option("Load")
        page.get_by_label("Zone", exact=True).select_option("EAST")
        page.get_by_label("Load, % change").fill("4")
        add.click()
        expect(remove).to_have_count(2)
        kind.select_option("New bid")
        page.get_by_label("sink", exact=True).fill("Nowhere")
        add.click()
        expect(message).to_contain_text("unknown location 'Nowhere'")
        expect(output).to_contain_text("Prices that moved")
        expect(remove).to_have_count(2)
        page.screenshot(path=tmp_path / "explorer.png")

        remove.first.click()
        expect(output.locator("tr", has_text="East LSE 1")).to_contain_text(f"${expected_usd:,.2f}")
        for outcome in ("Saved.", "already exists"):
            page.get_by_role("button", name="Save as scenario").click()
            expect(message).to_contain_text(outcome)
    assert east_lse_usd(load_study(tmp_path / "scenario.yaml")) == expected_usd
