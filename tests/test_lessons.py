"""Each stage and auction notebook is a lesson, and every notebook keeps to the public API."""

import ast
import re
from functools import cache

import nbformat
import pandas as pd
import pytest

import arr_core
from arr_core import load_study, notebook
from tests.support import ROOT

FOLDER = ROOT / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb")) + sorted(FOLDER.glob("[!.]*/*.ipynb"))
STAGES_AND_AUCTIONS = ("isone/0[2-9]_*", "tcc/0[1-6]_*", "icap/0[2-4]_*")
PUBLIC = {"arr_core": [*arr_core.__all__, "notebook"], "arr_core.notebook": notebook.__all__}


@cache
def cells_of(path):
    return nbformat.read(path, 4).cells


def sources(path, kind, tag=None):
    cells = [cell for cell in cells_of(path) if cell.cell_type == kind]
    return [cell.source for cell in cells if tag in (None, *cell.metadata.get("tags", []))]


def nodes_of(code_cells):
    """Every node of the cells' code, without IPython's magics."""
    for source in code_cells:
        yield from ast.walk(ast.parse(re.sub(r"(?m)^%.*", "", source)))


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=[f"{p.parent.name}/{p.stem}" for p in paths])


LESSONS = [
    path
    for path in NOTEBOOKS
    if any(map(path.match, STAGES_AND_AUCTIONS)) or sources(path, "code", "lesson")
]


@cache
def lesson_names(path):
    """What a notebook's lesson defines when its cells run alone, with no study."""
    names = {}
    for source in sources(path, "code", "lesson"):
        exec(compile(source, path.name, "exec"), names)
    return names


def figures(result):
    """The numbers in a DataFrame, a Series, a dictionary or a number, to four decimals."""
    table = result if isinstance(result, pd.DataFrame) else pd.Series(result).to_frame()
    numbers = table.select_dtypes("number").astype(float)
    return numbers.round(4).fillna(0).to_numpy().ravel().tolist()


def steps_called(path):
    return re.findall(r'run\.step\("(\w+)"\)', "\n".join(sources(path, "code")))


@cache
def shipped_run(study, month):
    return load_study(study, month=month).run()


@each(LESSONS)
def test_a_stage_or_auction_has_its_step_an_example_and_a_try_it(path):
    assert steps_called(path)
    try_its = sources(path, "code", "try-it")
    assert len(try_its) == 1
    assert try_its[0] in sources(path, "code", "lesson")[1:], "the example comes first"
    assert any(text.startswith("## Try it") for text in sources(path, "markdown", "lesson"))


@each(LESSONS)
def test_try_it_moves_a_figure_and_needs_no_study(path):
    names = lesson_names(path)
    assert {"before", "after"} <= names.keys()
    assert not {"run", "start", "load_study"} & names.keys()
    assert figures(names["before"]) != figures(names["after"])


@each(LESSONS)
def test_a_lesson_shares_no_variable_with_the_other_cells(path):
    """A public edition skips the lesson, and Try it must still find the example's own values."""
    lesson = sources(path, "code", "lesson")
    others = list(nodes_of(code for code in sources(path, "code") if code not in lesson))
    used = {node.id for node in others if isinstance(node, ast.Name)}
    imported = {node.asname or node.name for node in others if isinstance(node, ast.alias)}
    assert (used - imported) & lesson_names(path).keys() == set()


@each(LESSONS)
def test_the_line_in_the_text_moves_a_figure_of_the_shipped_study(path):
    text = "\n".join(sources(path, "markdown", "lesson"))
    blocks = re.findall(r"```python\n(.*?)```", text, re.S)
    lines = [block for block in blocks if "run = start(" in block]
    assert lines
    parameters = {}
    exec(sources(path, "code", "parameters")[0], parameters)
    parameters["study"] = (path.parent / parameters["study"]).resolve()
    base = shipped_run(parameters["study"], parameters["month"])

    def start(study, month, overrides, changes=()):
        """As `notebook.start`, but it reuses what the base has read and computed."""
        return base.study.change(changes, month=month, overrides=overrides).run()

    for line in lines:
        names = {**parameters, "start": start}
        exec(line, names)
        steps = [(base.step(step), names["run"].step(step)) for step in steps_called(path)]
        assert any(figures(old[name]) != figures(new[name]) for old, new in steps for name in old)


@each(NOTEBOOKS)
def test_a_notebook_uses_the_public_api_alone(path):
    outside = []
    for node in nodes_of(sources(path, "code")):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("arr_core"):
            allowed = PUBLIC.get(node.module, [])
            outside += [f"{node.module}.{a.name}" for a in node.names if a.name not in allowed]
        elif isinstance(node, ast.Import):
            ours = [alias.name for alias in node.names if alias.name.startswith("arr_core")]
            outside += [name for name in ours if name not in PUBLIC]
        elif isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            # A named tuple's methods begin with an underscore, and are public.
            private = re.match("_(?!_|asdict|replace)", node.attr) or node.attr == "inputs"
            if private or (owner in PUBLIC and node.attr not in PUBLIC[owner]):
                outside.append(ast.unparse(node))
    assert outside == []
