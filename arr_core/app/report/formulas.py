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
    """A formula as a picture, with what is needed to set it in a line of text."""

    picture: bytes
    height_pt: float
    # How far it reaches below the line of text.
    depth_pt: float


@lru_cache(maxsize=512)
def formula(tex: str, display: bool, kind: str = "svg") -> Formula | None:
    """Return a formula as an "svg" or a "png", for a line of its own if `display`.

    Return None for TeX that matplotlib cannot set, which a document then prints as typed.
    """
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    text = f"${_in_matplotlibs_spelling(tex, display)}$"
    with house_style():
        font = FontProperties(size=11.5 if display else 10.5, math_fontfamily="cm")
        try:
            size = text_to_path.get_text_width_height_descent(text, font, ismath=True)
        except ValueError:
            return None
        width_pt = float(size[0]) + 2 * _MARGIN_PT
        height_pt = float(size[1]) + 2 * _MARGIN_PT
        depth_pt = float(size[2]) + _MARGIN_PT
        figure = Figure((width_pt / 72, height_pt / 72), facecolor="none")
        figure.text(_MARGIN_PT / width_pt, depth_pt / height_pt, text, font=font, parse_math=True)
        return Formula(saved(figure, kind, dpi=400), round(height_pt, 2), round(depth_pt, 2))


def _in_matplotlibs_spelling(tex: str, display: bool) -> str:
    spellings = dict(_SPELLINGS)
    if display:
        spellings["frac"] = r"\dfrac"
    one_line = " ".join(tex.split())
    return re.sub(r"\\([a-zA-Z]+)", lambda found: spellings.get(found[1], found[0]), one_line)
