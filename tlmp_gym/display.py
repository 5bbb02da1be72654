"""How results show themselves in a notebook."""

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 60
_CELL_STYLE = "<style>.tlmp :is(td, th) {padding: .1em .5em; text-align: right}</style>"


def view_name(price_taker: bool) -> str:
    """The words by which results tell a price taker from a price maker."""
    return "price taker" if price_taker else "price maker"


def html_of(tables: Mapping[str, "pd.DataFrame"], lead: str = "") -> str:
    """The HTML for a `lead` paragraph and for `tables`, each under its key as a caption.

    All of it is shown as plain text, and the notebook does not take dollar signs for mathematics.
    """
    parts = [f"<p>{escape(lead)}</p>"] if lead else []
    for caption, table in tables.items():
        table_html = table.to_html(
            max_rows=MOST_ROWS, float_format=_number, na_rep="", border=0, classes="tlmp"
        )
        parts += [f"<p><b>{escape(caption)}</b></p>", table_html]
    attributes = 'class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto"'
    return f"<div {attributes}>{_CELL_STYLE}{''.join(parts)}</div>"


def _number(value: float) -> str:
    """Two decimals, or two significant digits for a number that would otherwise look like zero."""
    value = round(value, 9) + 0.0  # Adding zero turns -0.0 into 0.0.
    if value == 0 or abs(value) >= 0.01:
        return f"{value:,.2f}"
    return f"{value:.2g}"


class Labelled(np.ndarray):
    """An array that says what it holds when it is shown. Arithmetic on it gives plain arrays."""

    label = ""

    def __array_finalize__(self, source: Any) -> None:
        self.label = getattr(source, "label", "") if self.dtype == float else ""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle as a plain array."""
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        plain = repr(np.asarray(self))
        return f"{plain}  # {self.label}" if self.label else plain


def labelled(values: np.ndarray, label: str) -> Labelled:
    """A view of `values` that has `label` as a comment after it when it is shown."""
    shown = values.view(Labelled)
    shown.label = label
    return shown
