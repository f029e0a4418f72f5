"""Every ICAP exhibit, by the name that `Run.exhibit` takes."""

from collections.abc import Callable
from inspect import isfunction, signature
from types import ModuleType

from arr_core.app.report.exhibit import Exhibit
from arr_core.icap.exhibits import (
    auctions,
    bills,
    deficiencies,
    outlook,
    outlook_bills,
    requirements,
    spot,
)


def _exhibits(*modules: ModuleType) -> dict[str, Callable[..., Exhibit]]:
    """The modules' own functions that make an exhibit from a run, in order."""
    return {
        name: function
        for module in modules
        for name, function in vars(module).items()
        if isfunction(function)
        and function.__module__ == module.__name__
        and function.__annotations__.get("return") is Exhibit
        and not name.startswith("_")
        and "run" in signature(function).parameters
    }


EXHIBITS = _exhibits(requirements, auctions, spot, deficiencies, bills)
OUTLOOK_EXHIBITS = _exhibits(outlook, outlook_bills)
