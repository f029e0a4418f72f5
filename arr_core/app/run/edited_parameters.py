"""Warnings for the parameters that an analyst edited in a notebook, and that a run overrides."""

import ast
import json
import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

from arr_core.app.run.analyst import folder_of, given_files
from arr_core.app.run.executed import source_of, tags_of
from arr_core.app.run.loading import Loaded

# The `study` that the package's notebooks name.
_EXAMPLE = re.compile(r"[./]*parameters/(\w+/study|nyiso_icap/outlook)\.yaml")
_SCENARIO = "a scenario file that has `extends: {study}` and {keys}, and run that"
# A statement such as `overrides["key"] = 1` or `overrides.update(...)`.
_EDIT_OF_OVERRIDES = re.compile(r"overrides(\[.*\] = |\.update\(| \|= )")


def read_notebooks(
    given: Path | None, study: Loaded, path: Path, overrides: Mapping[str, object]
) -> dict[str, bytes]:
    """Return the analyst's files, and warn of each edited parameter that the run overrides.

    `given` is the folder that `--notebooks` names. The run is of the file `path`, with `overrides`.
    """
    if given is None:
        return {}
    notebooks = given_files(given, study.settings.market, study.market.notebooks)
    for warning in _warnings(given, notebooks, study, path, overrides):
        logging.getLogger(__name__).warning("warning: %s", warning)
    return notebooks


def _warnings(
    given: Path,
    notebooks: Mapping[str, bytes],
    study: Loaded,
    path: Path,
    overrides: Mapping[str, object],
) -> Iterator[str]:
    """Yield a warning for each overridden parameter, which says how to get what it asks for."""
    folder = folder_of(given, study.settings.market, study.market.notebooks)
    for name, content in notebooks.items():
        if not name.endswith(".ipynb"):
            continue
        for parameter, code, value in _parameters(content):
            if parameter == "study" and not _is_usual_study(value, folder, path):
                advice = "To report on that study or scenario, give its file to `arr run`"
            elif parameter == "month" and value not in (None, study.settings.month):
                scenario = _SCENARIO.format(study=path.name, keys=f"`month: {code}`")
                advice = f"To report on that month, give --month, or write {scenario}"
            elif parameter == "overrides" and not _is_in_force(value, overrides):
                scenario = _SCENARIO.format(study=path.name, keys="those keys under `set:`")
                advice = f"To change the report, give each key with --set, or write {scenario}"
            else:
                continue
            file = PurePosixPath(name).name
            yield f"{file} has {parameter} = {code}, which this run overrides. {advice}."


def _parameters(notebook: bytes) -> Iterator[tuple[str, str, object]]:
    """Yield each name that the parameters cell sets, with its code and its value.

    The cell is not run, so where the code is not a literal it stands for the value too.
    """
    cells = [cell for cell in json.loads(notebook)["cells"] if "parameters" in tags_of(cell)]
    if not cells:
        return
    # IPython's own commands are not Python.
    source = re.sub(r"(?m)^[%!].*", "", source_of(cells[0]))
    try:
        module = ast.parse(source)
    except SyntaxError:
        return  # running the cell reports it
    for name, code in _last_assignments(module).items():
        try:
            value = ast.literal_eval(code)
        except (ValueError, SyntaxError, TypeError):
            value = code
        yield name, code, value


def _last_assignments(module: ast.Module) -> dict[str, str]:
    """Return the code that last sets or edits each name."""
    code_of = {}
    for statement in module.body:
        for node in ast.walk(statement):
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                targets = node.targets if isinstance(node, ast.Assign) else [node.target]
                for target in targets:
                    if isinstance(target, ast.Name):
                        code_of[target.id] = ast.unparse(node.value)
            if isinstance(node, ast.stmt) and _EDIT_OF_OVERRIDES.match(ast.unparse(node)):
                code_of["overrides"] = ast.unparse(node)
    return code_of


def _is_usual_study(value: object, folder: Path, path: Path) -> bool:
    """Return whether a notebook names the study being run, or the example that it came with."""
    if not isinstance(value, str):
        return value is None
    return bool(_EXAMPLE.fullmatch(value)) or (folder / value).resolve() == path.resolve()


def _is_in_force(value: object, overrides: Mapping[str, object]) -> bool:
    """Return whether the run has all of a notebook's overrides. `--set` gives values as text."""
    if not isinstance(value, dict):
        return value is None
    return all(
        key in overrides and str(overrides[key]).lower() == str(wanted).lower()
        for key, wanted in value.items()
    )
