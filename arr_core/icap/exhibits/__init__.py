"""Every ICAP exhibit, by the name that `Run.exhibit` takes."""

from collections.abc import Callable
from inspect import isfunction
from types import ModuleType

from arr_core.app.report.exhibit import Exhibit
from arr_core.icap.exhibits import auctions, bills, deficiencies, outlook, requirements, spot


def _exhibits(*modules: ModuleType) -> dict[str, Callable[..., Exhibit]]:
    """The modules' functions that return an exhibit, in order."""
    named = (item for module in modules for item in vars(module).items())
    return {n: f for n, f in named if isfunction(f) and f.__annotations__.get("return") is Exhibit}


EXHIBITS = _exhibits(requirements, auctions, spot, deficiencies, bills)
OUTLOOK_EXHIBITS = _exhibits(outlook)
