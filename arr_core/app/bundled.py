"""Where the notebooks and parameters are: in the checkout, or inside an installed wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_IN_A_WHEEL = _PACKAGE / "_bundled"
_ROOT = _IN_A_WHEEL if _IN_A_WHEEL.is_dir() else _PACKAGE.parent

NOTEBOOKS = _ROOT / "notebooks"
PARAMETERS = _ROOT / "parameters"
