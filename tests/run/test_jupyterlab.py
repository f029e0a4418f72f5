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

from arr_core.app.report.columns import COMMON
from arr_core.notebook import text


@pytest.fixture
def lab(tmp_path):
    """The address of a JupyterLab of this test's own, which serves `tmp_path`."""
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
    homes = {
        f"JUPYTER_{name}_DIR": str(tmp_path / ".home") for name in ("CONFIG", "DATA", "RUNTIME")
    }
    server = subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options], cwd=tmp_path, env=os.environ | homes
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


def test_dollars_are_not_typeset_and_totals_stay_in_view(request, tmp_path):
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    if not (chromium := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium is on the PATH")
    amounts = {f"part_{n}_usd": [1234567.0] for n in range(20)}
    table = pd.DataFrame({"holder": ["A $x$ B"], **amounts, "total_usd": [24691340.0]})
    exhibit = COMMON.exhibit("From $1 to $2", "x", table, table, totals=True, note="$3 or $4")
    sentence = text("It rose from {a} to {b}.", a="$5.00", b="$6.00")
    outputs = [
        new_output("display_data", b) for shown in (exhibit, sentence) for b in shown.bundles()
    ]
    # The one real formula comes last: once it is typeset, all before it have had their turn.
    cells = [new_code_cell("", outputs=outputs), new_markdown_cell(r"From \\$7 to \\$8 is $x_1$.")]
    nbformat.write(new_notebook(cells=cells), tmp_path / "page.ipynb")
    address = request.getfixturevalue("lab")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(60_000)
        page.goto(f"{address}/lab/tree/page.ipynb?token=test")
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
