"""The report: one page that needs no other file and no network."""

import base64
import dataclasses
import hashlib
from collections.abc import Callable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fishweb import __version__
from fishweb._core.errors import FishwebError
from fishweb._plot import markup
from fishweb._plot.style import as_image

_MOST_ROWS, _MOST_COLUMNS = 200, 60
_DOTS_PER_INCH, _PIXELS_PER_INCH = 160, 110


@dataclasses.dataclass(frozen=True, kw_only=True)
class Report:
    title: str
    summary: str
    failed: bool
    warnings: Sequence[str]
    figures: Mapping[str, Callable[[], Figure]]
    tables: Mapping[str, pd.DataFrame]
    settings: Mapping[str, Any]
    command: str | None  # The command line that made it, if any.
    explorer: tuple[str, Sequence[str]]  # An interactive section's markup and scripts, which may be empty.


def page(report: Report) -> str:
    controls, scripts = report.explorer
    sections = {
        "Finding": _finding(report),
        "Warnings": markup.bullets(report.warnings) if report.warnings else "",
        "Explore": controls,
        "Figures": "\n".join(_figure(name, draw) for name, draw in report.figures.items()),
        "Tables": _tables(report.tables),
        "Settings": markup.settings(report.settings) if report.settings else "",
        "Reproduce": _reproduction(report.command),
    }
    sections = {name: content for name, content in sections.items() if content}
    links = "".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections)
    body = "\n".join(
        f'<section id="{name.lower()}"><h2>{name}</h2>\n{content}</section>'
        for name, content in sections.items()
    )
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_policy(scripts)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{escape(report.title)}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{escape(report.title)}</h1><nav>{links}</nav></header>
<main>
{body}
</main>
{"".join(f"<script>{script}</script>" for script in scripts)}
</body>
</html>
"""


def _policy(scripts: Sequence[str]) -> str:
    """The browser itself refuses any request, and any script but the page's own."""
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    return f"default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src {allowed}"


def _finding(report: Report) -> str:
    failure = '<p class="failure">Part of this computation failed. Read the warnings before quoting it.</p>'
    return f"{failure if report.failed else ''}<pre>{escape(report.summary)}</pre>"


def _figure(name: str, draw: Callable[[], Figure]) -> str:
    title = markup.heading(name)
    try:
        figure = draw()
    except FishwebError as error:
        return f'<h3>{title}</h3><p class="note">Not drawn: {escape(str(error))}</p>'
    image = as_image(figure, ".png", _DOTS_PER_INCH)
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return (
        f'<figure><h3>{title}</h3><img alt="Figure: {title}" width="{width}" '
        f'src="data:image/png;base64,{base64.b64encode(image).decode()}"></figure>'
    )


def _tables(tables: Mapping[str, pd.DataFrame]) -> str:
    parts = []
    for position, (name, frame) in enumerate(tables.items()):
        rest = f"A {'.nc or .json' if position else '.csv'} output holds them all."
        table = markup.table(frame, most_rows=_MOST_ROWS, most_columns=_MOST_COLUMNS, rest=rest)
        parts.append(f"<h3>{'Main table' if name == 'table' else markup.heading(name)}</h3>{table}")
    return "\n".join(parts) + '<p class="note">Numbers are rounded here, and a dash is a missing value.</p>'


def _reproduction(command: str | None) -> str:
    if command is None:
        return f"<p>Made in Python by fishweb {__version__}, with the settings above.</p>"
    return (
        f"<p>Made by fishweb {__version__}, with this command:</p><pre><code>{escape(command)}</code></pre>"
    )
