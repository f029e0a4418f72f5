"""The analyst's notebooks: keeping them with a run, and telling their cells from the package's.

Nothing here runs a cell. What a report shows as the package's always comes from the package's
own notebooks, which run before any of the analyst's code.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from arr_core.app.bundled import NOTEBOOKS
from arr_core.app.report.contents import Block
from arr_core.app.report.display import Json
from arr_core.app.report.shown import packed, stored_blocks
from arr_core.app.report.text import paragraphs, plain
from arr_core.app.run.executed import INJECTED, LESSON, Cell, read_cells, source_of, tags_of
from arr_core.engine.errors import InputError, Problem

# Where a run's folder keeps them, as they were given but for their outputs.
KEPT = Path("inputs/notebooks")
# In a stored notebook's metadata, that it is the analyst's. In a cell's, which cell of the
# package's it turned out to be.
MARK = "arr"
# What `notebook.start` shows where it gives an analyst's notebook another study than the run's.
ANOTHER_STUDY = (
    "This chapter's notebook starts a study that differs from the one in the rest of the report, "
    "so its figures may not agree with the other chapters."
)


def folder_of(given: Path, market: str, packaged: Sequence[str]) -> Path:
    """Where the market's notebooks are, in the folder that `--notebooks` names."""
    ours = PurePosixPath(packaged[0]).parent
    return next((path for path in (given / ours, given / market) if path.is_dir()), given)


def given_files(given: Path, market: str, packaged: Sequence[str]) -> dict[str, bytes]:
    """The market's notebooks below `given`, with the files beside them, by path below `KEPT`."""
    ours, folder = PurePosixPath(packaged[0]).parent, folder_of(given, market, packaged)
    # The package's other notebooks, such as a tariff's worked example, are no part of a report.
    others = {path.name for path in (*NOTEBOOKS.glob("*.ipynb"), *(NOTEBOOKS / ours).glob("*"))}
    others -= {PurePosixPath(name).name for name in packaged}
    paths = [p for p in sorted(folder.glob("[!.]*")) if p.is_file() and p.name not in others]
    if not any(path.suffix == ".ipynb" for path in paths):
        raise InputError(Problem("--notebooks", f"{given / ours} has no notebook"))
    return {
        str(ours / path.name): _bare(path) if path.suffix == ".ipynb" else path.read_bytes()
        for path in paths
    }


def in_order(folder: Path, packaged: Sequence[str]) -> list[str]:
    """The notebooks of a run, by name. The summary is first, whether or not it was copied."""
    ours = PurePosixPath(packaged[0]).parent
    kept = sorted(str(ours / path.name) for path in (folder / KEPT / ours).glob("*.ipynb"))
    return list(dict.fromkeys([packaged[0], *kept])) if kept else list(packaged)


def differs(folder: Path, name: str) -> bool:
    """Whether the run has a notebook of this name that is not just a copy of the package's."""
    kept, ours = folder / KEPT / name, NOTEBOOKS / name
    return kept.exists() and (not ours.exists() or _content(kept) != _content(ours))


def recognise(notebook: Json, name: str, own: Sequence[Cell]) -> None:
    """Marks each cell that has the package's code and showed just what the package's does."""
    notebook["metadata"][MARK] = "analyst"
    nearest_first = sorted(enumerate(own), key=lambda pair: pair[1].notebook != name)
    for cell in (cell for cell in notebook["cells"] if cell["cell_type"] == "code"):
        if LESSON in tags_of(cell):
            continue
        showed = _figures(list(stored_blocks(cell["outputs"])))
        for position, ours in nearest_first:
            if _same_code(cell, ours) and showed == _figures(ours.blocks):
                cell["metadata"][MARK], cell["outputs"] = position, ours.outputs
                break


def starts_another_study(notebook: Json) -> bool:
    return any(map(_says_another_study, notebook["cells"]))


def _says_another_study(cell: Json) -> bool:
    texts = (output.get("data", {}).get("text/plain", "") for output in cell.get("outputs", []))
    return any("".join(text) == ANOTHER_STUDY for text in texts)


def own_cell(cell: Json, own: Sequence[Cell]) -> Cell | None:
    """The package's cell that a stored one was recognised as."""
    position = cell["metadata"].get(MARK)
    if not isinstance(position, int):
        return None
    # Another version may have put the same cell elsewhere.
    return next((c for c in (*own[position : position + 1], *own) if _same_code(cell, c)), None)


def as_arranged(own: Sequence[Cell], folder: Path, packaged: Sequence[str]) -> list[Cell]:
    """A run's cells in order: the package's `own`, and the analyst's as the folder stores them."""
    if not (folder / KEPT).is_dir():
        return list(own)
    cells: list[Cell] = []
    for name in in_order(folder, packaged):
        path = folder / "notebooks" / PurePosixPath(name).name
        try:
            if MARK in (notebook := json.loads(path.read_bytes()))["metadata"]:
                cells += _stored_cells(notebook, name, own)
            else:
                cells += [cell for cell in own if cell.notebook == name]
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                Problem(str(path), f"cannot be read as arr stored it: {error}")
            ) from None
    return cells + [cell for cell in own if cell.notebook not in packaged]


def _stored_cells(notebook: Json, name: str, own: Sequence[Cell]) -> Iterator[Cell]:
    our_text = [block for cell in own if not cell.outputs for block in cell.blocks]
    any_public = any("public" in tags_of(cell) for cell in notebook["cells"])
    for cell in notebook["cells"]:
        tags, source = tags_of(cell), source_of(cell)
        if _says_another_study(cell):  # no tag of the cell's may hide it
            notice = replace(plain(ANOTHER_STUDY), analyst=True, private=not any_public)
            yield Cell(name, "", frozenset(), [], [notice])
        if LESSON in tags:
            continue
        if ours := own_cell(cell, own):
            yield replace(ours, notebook=name, tags=ours.tags | (tags - {"public"}))
            continue
        text = cell["cell_type"] == "markdown"
        found = paragraphs(source) if text else stored_blocks(cell.get("outputs", []))
        blocks = [b if text and b in our_text else _theirs(b) for b in found]
        yield Cell(name, source, tags, [], blocks)


def _theirs(block: Block) -> Block:
    return replace(block, analyst=True, private=True)


def _same_code(cell: Json, ours: Cell) -> bool:
    return source_of(cell) == ours.source and ours.tags <= tags_of(cell)


def _figures(blocks: Sequence[Block]) -> str:
    return json.dumps([packed(replace(block, private=True), pictures=False) for block in blocks])


def _content(path: Path) -> list[tuple[str, str, frozenset[str]]]:
    cells = (cell for cell in read_cells(path) if source_of(cell).strip())
    return [(cell["cell_type"], source_of(cell), tags_of(cell)) for cell in cells]


def _bare(path: Path) -> bytes:
    """A notebook's cells and tags alone, so that running it in Jupyter changes no run."""
    try:
        given = [cell for cell in read_cells(path) if INJECTED not in tags_of(cell)]
        cells = [
            {
                "cell_type": cell["cell_type"],
                "id": f"cell-{position}",
                "metadata": {"tags": cell["metadata"].get("tags", [])},
                "source": source_of(cell),
            }
            | ({"execution_count": None, "outputs": []} if cell["cell_type"] == "code" else {})
            for position, cell in enumerate(given)
        ]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(Problem(str(path), "is not a Jupyter notebook of format 4")) from None
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4}
    return json.dumps(notebook | {"nbformat_minor": 5}, indent=1).encode() + b"\n"
