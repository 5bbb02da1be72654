"""Users' text in pictures."""

from functools import cache

import matplotlib
from matplotlib import font_manager

# Fonts for Chinese, Japanese and Korean, which Matplotlib's own lacks.
_FALLBACKS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "WenQuanYi Micro Hei"),
    *("Microsoft YaHei", "Malgun Gothic", "Hiragino Sans GB", "Arial Unicode MS"),
)


@cache
def drawable() -> frozenset[int]:
    """The characters that can be drawn. Call it before making a figure, to add the fallbacks."""
    installed = set(font_manager.get_font_names())
    families = [*matplotlib.rcParams["font.family"], *(f for f in _FALLBACKS if f in installed)]
    matplotlib.rcParams["font.family"] = families = list(dict.fromkeys(families))
    files = (font_manager.findfont(font_manager.FontProperties(family=[f])) for f in families)
    return frozenset({ord("\n")}.union(*(font_manager.get_font(f).get_charmap() for f in files)))


def plain(text: str) -> str:
    """Text for Matplotlib, which reads $ as mathematics and hides labels led by _.

    A character that no font has is spelt by its code, since empty boxes all look alike.
    """
    text = "".join(c if ord(c) in drawable() else f"<U+{ord(c):04X}>" for c in text)
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
