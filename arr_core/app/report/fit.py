"""Text that a document cannot show as it is."""

from collections.abc import Iterator
from functools import cache
from unicodedata import category

from arr_core.app.report.contents import Report
from arr_core.app.report.exhibit import Exhibit
from arr_core.app.report.workbook import MOST_CHARACTERS
from arr_core.engine.arrays import name_a_few


def misfits(report: Report) -> Iterator[str]:
    """A warning for letters that the PDF's fonts lack, and for a text too long for a cell."""
    texts = [report.title, report.subtitle, *report.labels, *map(" ".join, report.headlines)]
    long = []
    for chapter, blocks in report.numbered():
        texts.append(chapter.title)
        for number, block in blocks:
            if not isinstance(block, Exhibit):
                texts.append(block.text)
                continue
            texts += [block.title, block.note, *block.columns.values()]
            worded = [name for name, style in block.styles.items() if style is None]
            texts += (cells := list({str(v) for n in worded for v in block.table[n].tolist()}))
            long += [number] * any(len(cell) > MOST_CHARACTERS for cell in cells)
    letters = {letter for text in texts if not text.isascii() for letter in text}
    seen = sorted(letter for letter in letters if category(letter) not in ("Cc", "Cf"))
    if lacking := [f"U+{ord(letter):04X}" for letter in seen if ord(letter) not in _drawable()]:
        yield (
            f"The PDF and the charts cannot draw some characters ({name_a_few(lacking, 5)}), and may "
            "show boxes. The HTML's tables and the workbook have them."
        )
    if long:
        yield (
            f"A workbook's cell holds {MOST_CHARACTERS:,} characters, so a text is cut short in "
            f"exhibits.xlsx, sheet {name_a_few(long)}."
        )


@cache
def _drawable() -> frozenset[int]:
    """What DejaVu Sans has: it sets the charts, and whatever the PDF's own font lacks."""
    import matplotlib
    from matplotlib.ft2font import FT2Font

    font = FT2Font(f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSans.ttf")
    return frozenset(font.get_charmap())
