"""A notebook that has been executed, and what each of its cells adds to a report."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from arr_core.app.report.contents import Block
from arr_core.app.report.display import Json
from arr_core.app.report.shown import MIME, Shown, stored_blocks
from arr_core.app.report.text import paragraphs

# The tag of the cells that teach a rule on a tiny example. No document has them.
LESSON = "lesson"
# Tags of cells that a public edition neither runs nor shows.
PRIVATE = frozenset({"teaching", "private", LESSON})
# The tag of the cell in which papermill sets the parameters.
INJECTED = "injected-parameters"


@dataclass(frozen=True)
class Cell:
    """A cell that has run. `notebook` is a path below notebooks/."""

    notebook: str
    source: str
    tags: frozenset[str]
    # As the notebook stores them.
    outputs: list[Json]
    # All that it could add to a report, before its tags leave anything out.
    blocks: list[Block]
    # The text and exhibits among its outputs, if it is one of the package's cells.
    shown: tuple[Shown, ...] = ()

    @property
    def reported(self) -> list[Block]:
        if self.tags & {"remove-cell", "remove-output", LESSON}:
            return []
        if self.tags & {*PRIVATE, "public"}:
            return [replace(block, private=bool(self.tags & PRIVATE)) for block in self.blocks]
        return self.blocks


def packaged_cells(name: str, notebook: Json, shown: Sequence[Shown]) -> list[Cell]:
    """The cells of one of the package's notebooks, whose outputs point into `shown`.

    The pointers are taken out of the notebook, since they mean nothing once it is stored.
    """
    cells = []
    for cell in given_cells(notebook):
        source, tags, outputs = source_of(cell), tags_of(cell), cell.get("outputs", [])
        blocks: list[Block] = []
        if LESSON not in tags:
            blocks += paragraphs(source) if cell["cell_type"] == "markdown" else []
            blocks += stored_blocks(outputs, shown)
        pointers = [output.get("data", {}).pop(MIME, {}) for output in outputs]
        own = tuple(shown[pointer["shown"]] for pointer in pointers if "shown" in pointer)
        cells.append(Cell(name, source, tags, outputs, blocks, own))
    return cells


def given_cells(notebook: Json) -> list[Json]:
    """The cells that the notebook's author wrote."""
    return [cell for cell in notebook["cells"] if INJECTED not in tags_of(cell)]


def read_cells(path: Path) -> list[Json]:
    return json.loads(path.read_bytes())["cells"]


def source_of(cell: Json) -> str:
    return "".join(cell["source"])


def tags_of(cell: Json) -> frozenset[str]:
    return frozenset(tag.replace("_", "-") for tag in cell["metadata"].get("tags", ()))
