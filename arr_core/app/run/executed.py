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
        """Return the blocks that its tags let into a report, private or public as they say."""
        if self.tags & {"remove-cell", "remove-output", LESSON}:
            return []
        if self.tags & PRIVATE:
            return [replace(block, private=True) for block in self.blocks]
        if "public" in self.tags:
            return [replace(block, private=False) for block in self.blocks]
        return self.blocks


def packaged_cells(name: str, notebook: Json, shown: Sequence[Shown]) -> list[Cell]:
    """Return the cells of one of the package's notebooks, whose outputs point into `shown`.

    The pointers are taken out of the notebook, since they mean nothing once it is stored.
    """
    cells = []
    for cell in given_cells(notebook):
        source = source_of(cell)
        tags = tags_of(cell)
        outputs = cell.get("outputs", [])
        blocks: list[Block] = []
        if LESSON not in tags:
            if cell["cell_type"] == "markdown":
                blocks += paragraphs(source)
            blocks += stored_blocks(outputs, shown)
        pointers = [output.get("data", {}).pop(MIME, {}) for output in outputs]
        own = tuple(shown[pointer["shown"]] for pointer in pointers if "shown" in pointer)
        cells.append(Cell(name, source, tags, outputs, blocks, own))
    return cells


def given_cells(notebook: Json) -> list[Json]:
    """Return the cells that the notebook's author wrote, without the one that papermill added."""
    return [cell for cell in notebook["cells"] if INJECTED not in tags_of(cell)]


def read_cells(path: Path) -> list[Json]:
    """Return a notebook's cells as plain JSON, without waiting for nbformat to be imported."""
    return json.loads(path.read_bytes())["cells"]


def source_of(cell: Json) -> str:
    """Return a cell's source, which a file may hold as a list of lines."""
    return "".join(cell["source"])


def tags_of(cell: Json) -> frozenset[str]:
    """Return a cell's tags. `remove_cell` and `remove-cell` are the same tag."""
    return frozenset(tag.replace("_", "-") for tag in cell["metadata"].get("tags", ()))
