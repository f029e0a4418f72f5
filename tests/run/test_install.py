"""The package away from its checkout, and the files that say how to install it."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv

import yaml
from packaging.requirements import Requirement

from tests.support import NBVAL_ALONE, ROOT, edit

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_lock_and_the_conda_file_agree_with_pyproject():
    lines = [Requirement(line) for line in (ROOT / "requirements.lock").read_text().splitlines()]
    extras = PROJECT["optional-dependencies"]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras["dev"] + extras["sweep"]):
        pins = [next(iter(line.specifier)) for line in lines if line.name == wanted.name.lower()]
        assert pins, wanted
        assert all(pin.operator == "==" and pin.version in wanted.specifier for pin in pins)
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())
    assert conda["name"] == PROJECT["name"]
    assert conda["dependencies"] == [
        "python" + PROJECT["requires-python"],
        "pip",
        {"pip": ["--requirement requirements.lock", "--editable ."]},
    ]


def test_the_wheel_works_outside_the_checkout(tmp_path):
    """The new environment has only the wheel; it borrows the locked libraries, not the project."""

    def call(*command):
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    call(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        ROOT,
    )
    venv.create(tmp_path / "env")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    python = shutil.which("python", path=scripts)
    call(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
        *tmp_path.glob("*.whl"),
    )
    packages = call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip()
    (tmp_path / packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert packages in call(python, "-c", "import arr_core; print(arr_core.__file__)")
    call(shutil.which("arr", path=scripts), "init", "work")
    call(
        shutil.which("arr", path=scripts),
        "run",
        "work/parameters/nyiso_icap/outlook.yaml",
        "--out",
        "work/report",
    )
    assert (tmp_path / "work/report/report.pdf").exists()
    assert len(list((tmp_path / "work/notebooks/isone").iterdir())) == 10


def test_changing_a_tariff_formula_turns_nbval_red(tmp_path):
    for name in ("arr_core", "notebooks", "parameters"):
        shutil.copytree(ROOT / name, tmp_path / name)
    edit(
        tmp_path / "arr_core/isone/rules/stage4.py",
        "np.maximum(1 - served, 0)",
        "np.maximum(1 - served / 2, 0)",
    )
    result = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "--nbval",
            "--nbval-current-env",
            "notebooks/isone/07_stage_4.ipynb",
        ],
        cwd=tmp_path,
        env=os.environ | NBVAL_ALONE | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert re.search(
        r"Cell outputs differ.*run\.exhibit\(\"nema_nodes\"\)", result.stdout, re.DOTALL
    )
