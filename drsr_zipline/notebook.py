"""How results show in a notebook."""

from html import escape

import pandas as pd

# Jupyter would typeset whatever stands between two dollar signs, as in tickers, as mathematics. These classes
# turn that off, in versions 2 and 3 of MathJax.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def card(title: str, table: pd.DataFrame, *remarks: str) -> str:
    """Return the HTML of a title, a table and the remarks that are not empty. All their text is escaped."""
    title_html = f"<p><b>{escape(title)}</b></p>"
    table_html = table.to_html(border=0)
    remarks_html = "".join(f"<p>{escape(remark)}</p>" for remark in remarks if remark)
    return f'<div class="{_NO_MATHEMATICS}">{title_html}{table_html}{remarks_html}</div>'
