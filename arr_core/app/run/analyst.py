"""The analyst's notebooks: keeping them with a run, and telling their cells from the package's.

Nothing here runs a cell. What a report shows as the package's always comes from the package's
own notebooks, which run before any of the analyst's code.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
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
# A key of metadata. On a stored notebook, it says that the notebook is the analyst's. On a cell, it
# gives the position of the package's cell that this one turned out to be.
MARK = "arr"
# What `notebook.start` shows where it gives an analyst's notebook another study than the run's.
ANOTHER_STUDY = (
    "This chapter's notebook starts a study that differs from the one in the rest of the report, "
    "so its figures may not agree with the other chapters."
)


def folder_of(given: Path, market: str, packaged: Sequence[str]) -> Path:
    """Return where the market's notebooks are, in the folder that `--notebooks` names."""
    for folder in (given / _subfolder(packaged), given / market):
        if folder.is_dir():
            return folder
    return given


def given_files(given: Path, market: str, packaged: Sequence[str]) -> dict[str, bytes]:
    """Return the market's notebooks below `given` and the files beside them, as a run keeps them.

    Each is named by its path below `KEPT`.
    """
    subfolder = _subfolder(packaged)
    # The package's other notebooks, such as a tariff's worked example, are no part of a report.
    left_out = {path.name for path in NOTEBOOKS.glob("*.ipynb")}
    left_out |= {path.name for path in (NOTEBOOKS / subfolder).glob("*")}
    left_out -= {PurePosixPath(name).name for name in packaged}
    found = sorted(folder_of(given, market, packaged).glob("[!.]*"))
    paths = [path for path in found if path.is_file() and path.name not in left_out]
    if not any(path.suffix == ".ipynb" for path in paths):
        raise InputError(Problem("--notebooks", f"{given / subfolder} has no notebook"))
    files = {}
    for path in paths:
        content = _without_outputs(path) if path.suffix == ".ipynb" else path.read_bytes()
        files[str(subfolder / path.name)] = content
    return files


def in_order(folder: Path, packaged: Sequence[str]) -> list[str]:
    """Return the names of a run's notebooks. The summary is first, whether or not it was copied."""
    subfolder = _subfolder(packaged)
    paths = (folder / KEPT / subfolder).glob("*.ipynb")
    kept = sorted(str(subfolder / path.name) for path in paths)
    if not kept:
        return list(packaged)
    summary = packaged[0]
    return [summary, *(name for name in kept if name != summary)]


def differs(folder: Path, name: str) -> bool:
    """Return whether the run keeps a notebook of this name that is not a copy of the package's."""
    kept = folder / KEPT / name
    ours = NOTEBOOKS / name
    if not kept.exists():
        return False
    return not ours.exists() or _content(kept) != _content(ours)


def recognise(notebook: Json, name: str, own: Sequence[Cell]) -> None:
    """Mark each cell that has the package's code and showed just what the package's cell does.

    `own` are the package's cells. A marked cell is given that cell's outputs.
    """
    notebook["metadata"][MARK] = "analyst"
    same_notebook_first = sorted(range(len(own)), key=lambda at: own[at].notebook != name)
    for cell in notebook["cells"]:
        if cell["cell_type"] != "code" or LESSON in tags_of(cell):
            continue
        showed = _words_and_figures(stored_blocks(cell["outputs"]))
        for position in same_notebook_first:
            ours = own[position]
            if _has_same_code(cell, ours) and showed == _words_and_figures(ours.blocks):
                cell["metadata"][MARK] = position
                cell["outputs"] = ours.outputs
                break


def starts_another_study(notebook: Json) -> bool:
    """Return whether an executed notebook called `start` for another study than the run's."""
    return any(_says_another_study(cell) for cell in notebook["cells"])


def own_cell(cell: Json, own: Sequence[Cell]) -> Cell | None:
    """Return the package's cell that a stored one was recognised as, if any."""
    position = cell["metadata"].get(MARK)
    if not isinstance(position, int):
        return None
    # Another version may have put the same cell elsewhere, so all are tried after the marked one.
    marked = own[position : position + 1]
    for ours in (*marked, *own):
        if _has_same_code(cell, ours):
            return ours
    return None


def as_arranged(own: Sequence[Cell], folder: Path, packaged: Sequence[str]) -> list[Cell]:
    """Return a run's cells in order: the package's `own`, and the analyst's as they are stored."""
    if not (folder / KEPT).is_dir():
        return list(own)
    cells: list[Cell] = []
    for name in in_order(folder, packaged):
        path = folder / "notebooks" / PurePosixPath(name).name
        try:
            notebook = json.loads(path.read_bytes())
            if MARK in notebook["metadata"]:
                cells += _stored_cells(notebook, name, own)
            else:
                cells += [cell for cell in own if cell.notebook == name]
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            cause = f"cannot be read as arr stored it: {error}"
            raise InputError(Problem(str(path), cause)) from None
    checks_and_appendix = [cell for cell in own if cell.notebook not in packaged]
    return cells + checks_and_appendix


def _subfolder(packaged: Sequence[str]) -> PurePosixPath:
    """Return the folder below notebooks/ that has a market's notebooks."""
    return PurePosixPath(packaged[0]).parent


def _says_another_study(cell: Json) -> bool:
    texts = (output.get("data", {}).get("text/plain", "") for output in cell.get("outputs", []))
    return any("".join(text) == ANOTHER_STUDY for text in texts)


def _stored_cells(notebook: Json, name: str, own: Sequence[Cell]) -> Iterator[Cell]:
    """Yield the cells of an analyst's stored notebook, with all that is theirs marked as theirs."""
    our_markdown = [block for cell in own if not cell.outputs for block in cell.blocks]
    has_public_cell = any("public" in tags_of(cell) for cell in notebook["cells"])
    for cell in notebook["cells"]:
        tags = tags_of(cell)
        source = source_of(cell)
        if _says_another_study(cell):
            # The notice is a cell of its own, so that no tag of this cell can hide it.
            notice = replace(plain(ANOTHER_STUDY), analyst=True, private=not has_public_cell)
            yield Cell(name, "", frozenset(), [], [notice])
        if LESSON in tags:
            continue
        ours = own_cell(cell, own)
        blocks: list[Block]
        if ours:
            # The analyst's tags may hide one of the package's cells, but never make it public.
            yield replace(ours, notebook=name, tags=ours.tags | (tags - {"public"}))
        elif cell["cell_type"] == "markdown":
            blocks = [
                block if block in our_markdown else _as_the_analysts(block)
                for block in paragraphs(source)
            ]
            yield Cell(name, source, tags, [], blocks)
        else:
            blocks = [_as_the_analysts(block) for block in stored_blocks(cell.get("outputs", []))]
            yield Cell(name, source, tags, [], blocks)


def _as_the_analysts(block: Block) -> Block:
    return replace(block, analyst=True, private=True)


def _has_same_code(cell: Json, ours: Cell) -> bool:
    return source_of(cell) == ours.source and ours.tags <= tags_of(cell)


def _words_and_figures(blocks: Iterable[Block]) -> str:
    """Return a text that is the same for two cells if they show the same, pictures aside."""
    return json.dumps([packed(replace(block, private=True), pictures=False) for block in blocks])


def _content(path: Path) -> list[tuple[str, str, frozenset[str]]]:
    """Return the type, source and tags of each cell that is not blank."""
    cells = (cell for cell in read_cells(path) if source_of(cell).strip())
    return [(cell["cell_type"], source_of(cell), tags_of(cell)) for cell in cells]


def _without_outputs(path: Path) -> bytes:
    """Return a notebook with only its cells and tags, so running it in Jupyter changes no run."""
    try:
        given = [cell for cell in read_cells(path) if INJECTED not in tags_of(cell)]
        cells = [_bare_cell(cell, position) for position, cell in enumerate(given)]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(Problem(str(path), "is not a Jupyter notebook of format 4")) from None
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook = {
        "cells": cells,
        "metadata": {"kernelspec": kernel},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return json.dumps(notebook, indent=1).encode() + b"\n"


def _bare_cell(cell: Json, position: int) -> Json:
    bare: Json = {
        "cell_type": cell["cell_type"],
        "id": f"cell-{position}",
        "metadata": {"tags": cell["metadata"].get("tags", [])},
        "source": source_of(cell),
    }
    if cell["cell_type"] == "code":
        bare["execution_count"] = None
        bare["outputs"] = []
    return bare
