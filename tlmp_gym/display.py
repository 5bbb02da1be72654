"""How results show themselves in a notebook."""

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 60
_CELLS = "<style>.tlmp :is(td, th) {padding: .1em .5em; text-align: right}</style>"


def view_name(price_taker: bool) -> str:
    return "price taker" if price_taker else "price maker"


def html_of(tables: Mapping[str, "pd.DataFrame"], lead: str = "") -> str:
    """Each table under its caption. All of it is text, and dollar signs are not mathematics."""
    parts = [f"<p>{escape(lead)}</p>"] if lead else []
    for caption, table in tables.items():
        rows = table.to_html(
            max_rows=MOST_ROWS, float_format=_number, na_rep="", border=0, classes="tlmp"
        )
        parts += [f"<p><b>{escape(caption)}</b></p>", rows]
    style = 'class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto"'
    return f"<div {style}>{_CELLS}{''.join(parts)}</div>"


def _number(value: float) -> str:
    value = round(value, 9) + 0.0
    return f"{value:,.2f}" if abs(value) >= 0.01 or not value else f"{value:.2g}"


class Labelled(np.ndarray):
    """An array that says what it holds when it is shown. Arithmetic on it gives plain arrays."""

    label = ""

    def __array_finalize__(self, source: Any) -> None:
        self.label = getattr(source, "label", "") if self.dtype == float else ""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self)) + f"  # {self.label}" * bool(self.label)


def labelled(values: np.ndarray, label: str) -> Labelled:
    shown = values.view(Labelled)
    shown.label = label
    return shown
