"""Store fresh outputs in the notebooks, for nbval. Arguments keep those whose paths start so."""

import sys
from itertools import groupby

from arr_core.app.bundled import NOTEBOOKS
from arr_core.app.run.notebooks import store_outputs

if __name__ == "__main__":
    wanted = [
        path
        for path in NOTEBOOKS.rglob("[!.]*.ipynb")
        if ".ipynb_checkpoints" not in path.parts
        and path.relative_to(NOTEBOOKS).as_posix().startswith(tuple(sys.argv[1:]) or "")
    ]
    wanted.sort(key=lambda path: (path.parent, path.name))
    for folder, paths in groupby(wanted, key=lambda path: path.parent):
        store_outputs(folder, list(paths))
