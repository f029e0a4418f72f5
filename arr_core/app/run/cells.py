"""The package's notebooks, run in this process, and what each cell adds to a report."""

import ast
import io
import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from arr_core.app.bundled import NOTEBOOKS
from arr_core.app.report.contents import Block
from arr_core.app.report.display import Json
from arr_core.app.report.shown import Printed, as_exhibit, blocks_of, each, outputs_of
from arr_core.app.report.text import paragraphs
from arr_core.engine.arrays import text_as_objects
from arr_core.engine.errors import ComputationError, InputError

# Tags of cells that a public edition neither runs nor shows.
PRIVATE = frozenset({"teaching", "private", "lesson"})


@dataclass(frozen=True)
class Cell:
    """A cell that has run. `notebook` is a path below notebooks/."""

    notebook: str
    source: str
    tags: frozenset[str]
    shown: list[object]
    # All that it could add to a report, before its tags leave anything out.
    blocks: list[Block]

    @property
    def outputs(self) -> list[Json]:
        return [output for thing in self.shown for output in outputs_of(thing)]

    @property
    def reported(self) -> list[Block]:
        if self.tags & {"remove-cell", "remove-output", "lesson"}:
            return []
        if self.tags & {*PRIVATE, "public"}:
            return [replace(block, private=bool(self.tags & PRIVATE)) for block in self.blocks]
        return self.blocks


def read_cells(path: Path) -> list[Json]:
    return json.loads(path.read_bytes())["cells"]


def source_of(cell: Json) -> str:
    return "".join(cell["source"])


def tags_of(cell: Json) -> frozenset[str]:
    return frozenset(tag.replace("_", "-") for tag in cell["metadata"].get("tags", ()))


def run_packaged(
    names: Iterable[str], given: Mapping[str, object], public: bool = False
) -> list[Cell]:
    return [
        cell
        for name in names
        for cell in run_cells(name, read_cells(NOTEBOOKS / name), given, PRIVATE if public else ())
    ]


@text_as_objects()
def run_cells(
    name: str, cells: Iterable[Json], given: Mapping[str, object], skip: Collection[str] = ()
) -> list[Cell]:
    """A statement that would set a name in `given`, such as `run = start(study)`, is left out."""
    shown: list[object] = []

    def show(*things: object) -> None:
        shown.extend(as_exhibit(thing) or thing for thing in each(things))

    def print_(*values: object, **options: Any) -> None:
        print(*values, **options | {"file": (stream := io.StringIO())})
        before = shown.pop() if shown and isinstance(shown[-1], Printed) else ""
        shown.append(Printed(f"{before}{stream.getvalue()}"))

    fixed = {**given, "show": show, "display": show, "print": print_}
    names, done = dict(fixed), []
    for position, cell in enumerate(cells):
        source, tags, shown = source_of(cell), tags_of(cell), []
        if cell["cell_type"] == "code" and tags.isdisjoint(skip):
            try:
                if (last := _execute(source, names, fixed, f"{name}, cell {position}")) is not None:
                    shown.append(as_exhibit(last) or last)
            except (InputError, ComputationError, OSError):
                raise
            except Exception as error:
                raise ComputationError(f"{name} failed: {type(error).__name__}: {error}") from error
        blocks: list[Block] = [block for thing in shown for block in blocks_of(thing)]
        if cell["cell_type"] == "markdown":
            blocks = list(paragraphs(source))
        if "injected-parameters" not in tags:
            done.append(Cell(name, source, tags, shown, blocks))
    return done


def _execute(source: str, names: dict[str, object], fixed: Collection[str], label: str) -> object:
    """Gives the value of the last line, if that is an expression."""
    for statement in (body := ast.parse(source, label).body):
        if isinstance(statement, ast.ImportFrom):
            statement.names = [alias for alias in statement.names if alias.name not in fixed]
            if not statement.names:
                continue
        if isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) in fixed:
            continue
        if statement is body[-1] and isinstance(statement, ast.Expr):
            return eval(compile(ast.Expression(statement.value), label, "eval"), names)
        exec(compile(ast.Module([statement], []), label, "exec"), names)
    return None
