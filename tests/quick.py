"""A pytest plugin that keeps the suite quick: few garbage collections, and one kernel for nbval."""

import gc
import os
import sys
from pathlib import Path

# Both as in the `arr` command, which gives the reasons.
COLLECTION_THRESHOLD = 100_000
gc.set_threshold(COLLECTION_THRESHOLD)
sys.modules.setdefault("rfc3987_syntax", None)

_kernels = {}


def shared_kernel(name, cwd, startup_timeout):
    """Each notebook starts in its own folder with no names defined, as in `arr refresh`."""
    from nbval.kernel import RunningKernel

    if name not in _kernels or not _kernels[name].is_alive():
        _kernels[name] = RunningKernel(name, cwd, startup_timeout)
    kernel = _kernels[name]
    request = kernel.execute_cell_input(
        f"import gc, os; gc.set_threshold({COLLECTION_THRESHOLD}); gc.freeze(); os.chdir({cwd!r})"
        "\n%reset -f"
    )
    kernel.await_reply(request, startup_timeout)
    kernel.await_idle(request, startup_timeout)
    return kernel


def pytest_configure():
    from nbval import plugin

    paths = str(Path(__file__).with_name("absent")), os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    plugin.RunningKernel = shared_kernel
    plugin.IPyNbFile.teardown = lambda notebook: None


def pytest_collection_finish():
    gc.freeze()


def pytest_unconfigure():
    for kernel in _kernels.values():
        if kernel.is_alive():
            kernel.stop()
    gc.freeze()  # or Python looks through every object once more as it exits
