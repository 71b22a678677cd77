"""Other fonts for the characters that the default one lacks, such as Chinese."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def add_fallback_fonts(figure: Figure) -> None:
    """Give every text the installed fonts that it needs, and warn once of what none of them has."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        axis.get_ticklabels()  # Names on an axis have no text until asked for.
    texts = figure.findobj(Text)
    lacking = {
        character
        for text in texts
        if not text.get_text().isascii()
        for character in _lacking(text)
        if character.isprintable()
    }
    if not lacking:
        return
    families, lacking = _families_for(frozenset(lacking))
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if lacking:
        warnings.warn(
            f"No installed font has the characters {''.join(sorted(lacking)[:12])}, so figures show boxes "
            "for them. Install one that does, such as Noto Sans CJK for Chinese, Japanese and Korean.",
            stacklevel=1,
        )


@contextmanager
def quiet_fonts() -> Iterator[None]:
    """Matplotlib would report each missing character, and each weight that a fallback font lacks."""

    def wanted(record: logging.LogRecord) -> bool:
        return "font weight" not in str(record.msg)

    logger = logging.getLogger(font_manager.__name__)
    logger.addFilter(wanted)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support"
            )
            yield
    finally:
        logger.removeFilter(wanted)


def _lacking(text: Text) -> set[str]:
    lacking = set(text.get_text())
    for family in text.get_fontfamily():
        properties = text.get_fontproperties().copy()
        properties.set_family(family)
        font = font_manager.get_font(font_manager.findfont(properties))
        lacking = {character for character in lacking if not font.get_char_index(ord(character))}
    return lacking


@cache
def _families_for(characters: frozenset[str]) -> tuple[list[str], set[str]]:
    """A few families that have the characters between them, and the characters that none has."""
    manager, lacking, families = font_manager.fontManager, set(characters), []
    # Matplotlib's own list misses any font that was installed after its first run.
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}:
        with suppress(Exception):
            manager.addfont(path)
    covered: dict[str, set[str]] = {}
    for entry in manager.ttflist:
        # The Last Resort font has a box for everything.
        if entry.name not in covered and "lastresort" not in entry.name.replace(" ", "").lower():
            with suppress(OSError, RuntimeError):
                font = FT2Font(entry.fname)
                covered[entry.name] = {one for one in characters if font.get_char_index(ord(one))}
    while lacking:
        best = max(sorted(covered), key=lambda name: (len(covered[name] & lacking), "Sans" in name))
        if not covered[best] & lacking:
            break
        families.append(best)
        lacking -= covered[best]
    return families, lacking
