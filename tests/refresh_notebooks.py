"""Store fresh outputs in the notebooks, for nbval. Arguments keep those whose paths start so."""

import sys
from itertools import groupby

from arr_core.app.bundled import NOTEBOOKS
from arr_core.app.run.kernel import kernel, milled, save

if __name__ == "__main__":
    paths = [path.relative_to(NOTEBOOKS) for path in NOTEBOOKS.rglob("[!.]*.ipynb")]
    wanted = sorted(
        (path.parent, path.as_posix())
        for path in paths
        if ".ipynb_checkpoints" not in path.parts
        and path.as_posix().startswith(tuple(sys.argv[1:]) or "")
    )
    for folder, group in groupby(wanted, key=lambda pair: pair[0]):
        with kernel(NOTEBOOKS / folder) as connection:
            for _, name in group:
                notebook = milled(NOTEBOOKS / name, {}, "arr", kernel=connection)
                save(notebook, name, NOTEBOOKS / folder)
