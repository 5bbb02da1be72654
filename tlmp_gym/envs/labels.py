"""Makes users' text, such as the names of units, safe to draw with Matplotlib."""

from functools import cache

import matplotlib
from matplotlib import font_manager

# These fonts have Chinese, Japanese and Korean, which Matplotlib's own lacks.
_FALLBACK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "WenQuanYi Zen Hei",
    "WenQuanYi Micro Hei",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Hiragino Sans GB",
    "Arial Unicode MS",
)


@cache
def drawable() -> frozenset[int]:
    """Return the codes of the characters that can be drawn.

    It also adds the installed fallback fonts to Matplotlib's, so call it before making a figure.
    """
    installed = set(font_manager.get_font_names())
    fallbacks = [family for family in _FALLBACK_FONTS if family in installed]
    families = list(dict.fromkeys([*matplotlib.rcParams["font.family"], *fallbacks]))
    matplotlib.rcParams["font.family"] = families
    codes = {ord("\n")}
    for family in families:
        file = font_manager.findfont(font_manager.FontProperties(family=[family]))
        codes.update(font_manager.get_font(file).get_charmap())
    return frozenset(codes)


def plain(text: str) -> str:
    """Return `text` in a form that Matplotlib draws as it stands.

    Matplotlib reads $ as mathematics, and hides a label that begins with _. A character that no
    font has is spelt by its code, since empty boxes all look alike.
    """
    text = "".join(_spelt(character) for character in text)
    if text.startswith("_"):
        text = " " + text
    return text.replace("$", r"\$")


def _spelt(character: str) -> str:
    code = ord(character)
    return character if code in drawable() else f"<U+{code:04X}>"
