"""How results show in a notebook."""

from html import escape

import pandas as pd


def card(title: str, table: pd.DataFrame, *remarks: str) -> str:
    """A table between a title and some remarks, as HTML in which all of them stay text."""
    notes = "".join(f"<p>{escape(remark)}</p>" for remark in remarks if remark)
    body = f"<p><b>{escape(title)}</b></p>{table.to_html(border=0)}{notes}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
