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


def read_notebooks(
    given: Path | None, study: Loaded, path: Path, overrides: Mapping[str, object]
) -> dict[str, bytes]:
    """The analyst's files for a run of `path` with `overrides`, warning of each such parameter."""
    if given is None:
        return {}
    notebooks = given_files(given, study.settings.market, study.market.notebooks)
    for warning in _overridden(given, notebooks, study, path, overrides):
        logging.getLogger(__name__).warning("warning: %s", warning)
    return notebooks


def _overridden(
    given: Path,
    notebooks: Mapping[str, bytes],
    study: Loaded,
    path: Path,
    overrides: Mapping[str, object],
) -> Iterator[str]:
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
    """Each name that the parameters cell sets, its code, and its value if that is a literal."""
    cells = [cell for cell in json.loads(notebook)["cells"] if "parameters" in tags_of(cell)]
    # IPython's own commands are not Python.
    source = re.sub(r"(?m)^[%!].*", "", source_of(cells[0])) if cells else ""
    try:
        statements = ast.parse(source).body
    except SyntaxError:
        return  # running the cell reports it
    last: dict[str, ast.AST] = {}
    for node in (node for statement in statements for node in ast.walk(statement)):
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            last |= {target.id: node.value for target in targets if isinstance(target, ast.Name)}
        # Lines such as `overrides["key"] = 1` and `overrides.update(...)` are edits too.
        changed = re.match(r"(overrides)(\[.*\] = |\.update\(| \|= )", ast.unparse(node))
        if changed and isinstance(node, ast.stmt):
            last[changed[1]] = node
    for name, node in last.items():
        code = ast.unparse(node)
        try:
            yield name, code, ast.literal_eval(code)
        except (ValueError, SyntaxError, TypeError):
            yield name, code, code


def _is_usual_study(value: object, folder: Path, path: Path) -> bool:
    """Whether it is the study being run, or an example as the notebook was copied with."""
    if not isinstance(value, str):
        return value is None
    return bool(_EXAMPLE.fullmatch(value)) or (folder / value).resolve() == path.resolve()


def _is_in_force(value: object, overrides: Mapping[str, object]) -> bool:
    """`--set` gives its values as text."""
    if not isinstance(value, dict):
        return value is None
    return all(
        key in overrides and str(overrides[key]).lower() == str(wanted).lower()
        for key, wanted in value.items()
    )
