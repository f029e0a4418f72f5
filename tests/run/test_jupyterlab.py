"""What an analyst sees in JupyterLab."""

import os
import shutil
import socket
import subprocess
import sys
import time

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from arr_core import load_study
from arr_core.app.report.columns import COMMON
from arr_core.notebook import text
from tests.support import copy_case

EXPLORER_CELL = """\
from arr_core import load_study
from arr_core.notebook import explorer
explorer(load_study("isone_five_bus/study.yaml"))"""
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    chromium = next(filter(None, map(shutil.which, names)), None)
    if chromium is None:
        pytest.skip("no Chromium is on the PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium)
        yield launched.new_context(viewport={"width": 1500, "height": 1500})


@pytest.fixture
def page(browser):
    with browser.new_page() as page:
        page.set_default_timeout(120_000)
        yield page


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="module")
def lab(browser, folder):
    """The address of a JupyterLab of these tests' own, which serves `folder`."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = [
        f"--port={port}",
        "--ip=127.0.0.1",
        "--port-retries=0",
        "--allow-root",
        "--no-browser",
    ]
    options += [
        "--IdentityProvider.token=test",
        "--LabApp.news_url=",
        "--LabApp.extension_manager=readonly",
    ]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    homes = {f"JUPYTER_{name}_DIR": str(folder / ".home") for name in ("CONFIG", "DATA", "RUNTIME")}
    server = subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options], cwd=folder, env=os.environ | homes
    )
    try:
        while server.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()  # its kernel, if it started one, ends with it
        server.wait()


def test_dollars_are_not_typeset_and_totals_stay_in_view(page, lab, folder):
    amounts = {f"part_{n}_usd": [1234567.0] for n in range(20)}
    table = pd.DataFrame({"holder": ["A $x$ B"], **amounts, "total_usd": [24691340.0]})
    exhibit = COMMON.exhibit("From $1 to $2", "x", table, table, totals=True, note="$3 or $4")
    sentence = text("It rose from {a} to {b}.", a="$5.00", b="$6.00")
    outputs = [
        new_output("display_data", b) for shown in (exhibit, sentence) for b in shown.bundles()
    ]
    # The one real formula comes last: once it is typeset, all before it have had their turn.
    cells = [new_code_cell("", outputs=outputs), new_markdown_cell(r"From \\$7 to \\$8 is $x_1$.")]
    nbformat.write(new_notebook(cells=cells), folder / "dollars.ipynb")
    page.goto(f"{lab}/lab/workspaces/dollars/tree/dollars.ipynb?token=test")
    page.wait_for_selector(".jp-MarkdownCell mjx-container", state="attached")
    typeset = page.locator("mjx-container").count()
    shown = page.inner_text(".jp-OutputArea")
    words = page.inner_text(".jp-MarkdownCell .jp-RenderedMarkdown")
    total = page.locator("tfoot th", has_text="$24,691,340.00").bounding_box()
    area = page.locator(".jp-OutputArea").bounding_box()
    assert typeset == 1
    assert "From $7 to $8 is" in words
    assert all(part in shown for part in ("$1 to $2", "$3 or $4", "A $x$ B", "$5.00 to $6.00"))
    assert total["x"] + total["width"] <= area["x"] + area["width"]


def test_the_explorers_changes_are_added_refused_removed_and_saved(page, lab, folder):
    from playwright.sync_api import expect

    study = load_study(copy_case("isone_five_bus", folder))
    notebook = new_notebook(cells=[new_code_cell(EXPLORER_CELL)], metadata=KERNEL)
    nbformat.write(notebook, folder / "explorer.ipynb")

    def east_lse_usd(study):
        return study.run().table("settlement").query("holder == 'East LSE 1'")["amount_usd"].sum()

    expected_usd = east_lse_usd(study.change([{"scale_load": 1.04, "where": {"zone": "EAST"}}]))
    expect.set_options(timeout=120_000)
    page.goto(f"{lab}/lab/workspaces/explorer/tree/explorer.ipynb?token=test")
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

    remove.first.click()
    expect(output.locator("tr", has_text="East LSE 1")).to_contain_text(f"${expected_usd:,.2f}")
    for outcome in ("Saved.", "already exists"):
        page.get_by_role("button", name="Save as scenario").click()
        expect(message).to_contain_text(outcome)
    assert east_lse_usd(load_study(folder / "scenario.yaml")) == expected_usd
