"""Make the README's pictures and a short sample PDF of each market, from the shipped studies.

The same figures give the same bytes, so git shows a file only when something in it has changed.
"""

import io
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from PIL.PngImagePlugin import PngInfo

from arr_core import load_study
from tests.support import ROOT

SAMPLES = ROOT / "reports" / "samples"
IMAGES = ROOT / "docs" / "images"
# The exhibits of each market's sample, as `filing.exhibits` names them.
EXHIBITS = {
    "isone": ["holder_totals", "money_flow", "revenue", "statement:Reading"],
    "nyiso_tcc": ["owner_revenue", "money_flow", "interface_loading"],
    "nyiso_icap": ["supply_stacks", "lse_summary", "bills"],
    "portfolio": ["coverage", "holder_totals", "marks"],
}
# Each picture is the chart of the exhibit of its name, in this market.
PICTURES = {"money_flow": "isone", "price_map": "isone", "supply_stacks": "nyiso_icap"}


def sample_run(market):
    study = ROOT / "parameters" / market / "study.yaml"
    return load_study(study, overrides={"filing.exhibits": EXHIBITS[market]}).run()


def write_picture(picture, path):
    """The file carries the digest of the data drawn, by which a test finds it stale."""
    notes = PngInfo()
    notes.add_text("Description", picture.text)
    Image.open(io.BytesIO(picture.png)).save(path, pnginfo=notes, optimize=True)


if __name__ == "__main__":
    SAMPLES.mkdir(exist_ok=True)
    runs = {market: sample_run(market) for market in EXHIBITS}
    for market, run in runs.items():
        with TemporaryDirectory() as scratch:
            run.write(Path(scratch, "run"))
            shutil.copyfile(Path(scratch, "run", "report.pdf"), SAMPLES / f"{market}.pdf")
    for name, market in PICTURES.items():
        write_picture(runs[market].exhibit(name).picture, IMAGES / f"{name}.png")
