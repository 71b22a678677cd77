"""The report: one page that needs no other file and no network."""

import base64
import hashlib
import io
from html import escape
from pathlib import Path

import matplotlib

from fishweb import __version__
from fishweb._core.errors import FishwebError
from fishweb._result import Result
from fishweb.report._figures import draw, figure_names
from fishweb.report._page import _markup
from fishweb.report._page._explorer import explorer
from fishweb.report._style import STYLE

_MOST_ROWS, _MOST_COLUMNS = 200, 60
_DOTS_PER_INCH, _PIXELS_PER_INCH = 160, 110


def page(result: Result, *, command: str | None = None) -> str:
    """The finding, warnings, figures, tables and settings of a result, as HTML.

    Args:
        result: Any result.
        command: The command line that produced it, which the page quotes.
    """
    controls, scripts = explorer(result) if result.kind == "foodweb.sweep" else ("", [])
    sections = {
        "Finding": _finding(result),
        "Warnings": _markup.bullets(result.warnings) if result.warnings else "",
        "Explore": controls,
        "Figures": "\n".join(_figure(result, name) for name in figure_names(result)),
        "Tables": _tables(result),
        "Settings": _markup.settings(result.settings) if result.settings else "",
        "Reproduce": _reproduction(command),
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
<title>{escape(result.title)}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{escape(result.title)}</h1><nav>{links}</nav></header>
<main>
{body}
</main>
{"".join(f"<script>{script}</script>" for script in scripts)}
</body>
</html>
"""


def _policy(scripts: list[str]) -> str:
    """The browser itself refuses any request, and any script but the page's own."""
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    return f"default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src {allowed}"


def _finding(result: Result) -> str:
    failure = '<p class="failure">Part of this computation failed. Read the warnings before quoting it.</p>'
    return f"{failure if result.failed else ''}<pre>{escape(result.summary())}</pre>"


def _figure(result: Result, name: str) -> str:
    title = _markup.heading(name)
    try:
        figure = draw(result, name)
    except FishwebError as error:
        return f'<h3>{title}</h3><p class="note">Not drawn: {escape(str(error))}</p>'
    image = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return (
        f'<figure><h3>{title}</h3><img alt="Figure: {title}" width="{width}" '
        f'src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"></figure>'
    )


def _tables(result: Result) -> str:
    parts = []
    for position, (name, frame) in enumerate(result.tables().items()):
        rest = f"A {'.nc or .json' if position else '.csv'} output holds them all."
        table = _markup.table(frame, most_rows=_MOST_ROWS, most_columns=_MOST_COLUMNS, rest=rest)
        parts.append(f"<h3>{'Main table' if name == 'table' else _markup.heading(name)}</h3>{table}")
    return "\n".join(parts) + '<p class="note">Numbers are rounded here, and a dash is a missing value.</p>'


def _reproduction(command: str | None) -> str:
    if command is None:
        return f"<p>Made in Python by fishweb {__version__}, with the settings above.</p>"
    return (
        f"<p>Made by fishweb {__version__}, with this command:</p><pre><code>{escape(command)}</code></pre>"
    )
