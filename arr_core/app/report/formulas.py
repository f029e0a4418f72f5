"""TeX as a picture, which needs no script or font from anywhere."""

import re
from dataclasses import dataclass
from functools import lru_cache

from arr_core.app.report.charts import house_style, saved

# Common commands that matplotlib knows by another name, or can do without.
_SPELLINGS = {"le": r"\leq", "ge": r"\geq", "tfrac": r"\frac", "displaystyle": "", "limits": ""}
_MARGIN_PT = 0.6


@dataclass(frozen=True)
class Formula:
    picture: bytes
    height_pt: float
    # How far it reaches below the line of text.
    depth_pt: float


@lru_cache(maxsize=512)
def formula(tex: str, display: bool, kind: str = "svg") -> Formula | None:
    """None for TeX that matplotlib cannot set, which a document then prints as typed."""
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    spellings = _SPELLINGS | ({"frac": r"\dfrac"} if display else {})
    known = re.sub(r"\\([a-zA-Z]+)", lambda m: spellings.get(m[1], m[0]), " ".join(tex.split()))
    with house_style():
        font = FontProperties(size=11.5 if display else 10.5, math_fontfamily="cm")
        try:
            size = text_to_path.get_text_width_height_descent(f"${known}$", font, ismath=True)
        except ValueError:
            return None
        width, height, depth = (float(part) for part in size)
        width, height, depth = width + 2 * _MARGIN_PT, height + 2 * _MARGIN_PT, depth + _MARGIN_PT
        figure = Figure((width / 72, height / 72), facecolor="none")
        place = _MARGIN_PT / width, depth / height
        figure.text(*place, f"${known}$", font=font, parse_math=True)
        return Formula(saved(figure, kind, dpi=400), round(height, 2), round(depth, 2))
