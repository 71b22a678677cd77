"""How a result shows itself in Jupyter. It sets no colours of its own, so that any theme suits it."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from fishweb._plot import markup


def fragment(title: str, summary: str, warnings: Sequence[str], main: pd.DataFrame) -> str:
    """The finding and warnings, with the start of the main table folded away below them."""
    parts = [
        f"<strong>{escape(title)}</strong>",
        f'<pre style="white-space:pre-wrap;margin:.5em 0">{escape(summary)}</pre>',
    ]
    if warnings:
        parts.append(
            '<div style="border-left:4px solid #E69F00;padding-left:.7em;margin:.5em 0">'
            f"<strong>Warnings</strong>{markup.bullets(warnings)}</div>"
        )
    table = markup.table(main, most_rows=10, most_columns=20, rest="The result's .table holds them all.")
    rows = "1 row" if len(main) == 1 else f"{len(main):,} rows"
    parts.append(f'<details style="overflow-x:auto"><summary>Table, {rows}</summary>{table}</details>')
    # The classes keep MathJax from reading a label with two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
