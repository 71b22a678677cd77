"""From bytes to text. A file does not say which code page it uses, so a guess is always reported."""

import codecs
import itertools
import re

from fishweb._core.errors import InputError
from fishweb.io._source import TableFile

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "àáâãäåæçèéêëíîïñóôõöøúûüýþðß"
_LATIN_ALPHABETS = {
    "cp1252": _WESTERN,
    "mac_roman": _WESTERN,
    "cp1250": "ąćęłńóśźżáčďéěíňřšťúůýžőűöüăşţ",
    "cp1257": "āčēģīķļņšūžąęėįųäõöü",
    "cp850": _WESTERN,
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_SYMBOLS = "°µ±²³€£\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u00d7"
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1b]")


def decode(content: bytes, file: TableFile, notices: list[str]) -> str:
    declared = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = declared or file.encoding or _unmarked_utf16(content)
    guessed = None if encoding or _is_utf8(content) else _code_page(content)
    encoding = encoding or guessed or "utf-8"
    try:
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\0\x1a")
    except UnicodeDecodeError as error:
        raise _undecodable(content, error.start, encoding, file) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{file._option('encoding')} is {encoding!r}; use a name such as utf-8, cp1252 or mac_roman."
        ) from None
    if control := _CONTROLS.search(text):
        raise InputError(
            f"{file.path}, row {text.count(chr(10), 0, control.start()) + 1} has bytes that are not text. "
            "Save the table as .csv or .xlsx."
        )
    if guessed and (word := re.search(r"[\w.]{0,20}[^\x00-\x7f\xa0][\w.]{0,20}", text)):
        notices.append(
            f"{file.path} is not UTF-8 and was read as {guessed}. If {word[0]!r} is misspelled, "
            f"name the code page with {file._option('encoding', 'NAME')}."
        )
    return text


def _undecodable(content: bytes, position: int, encoding: str, file: TableFile) -> InputError:
    row = content.count(b"\n", 0, position) + 1
    return InputError(
        f"{file.path}, row {row} is not {encoding} text. Save the table as UTF-8, "
        f"or name its code page with {file._option('encoding', 'NAME')}."
    )


def _is_utf8(content: bytes) -> bool:
    """True also for UTF-8 with a few stray bytes, which no code page would read rightly."""
    text = content.decode("utf-8", errors="replace")
    stray = text.count("\ufffd")
    return stray <= len(text) - len(text.encode("ascii", errors="ignore")) - stray


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[:4096:2], content[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.3 * len(high) and low.count(0) < 0.05 * len(low):
            return name
    return None


def _code_page(content: bytes) -> str:
    found = itertools.islice(re.finditer(rb"[\x80-\xff]+", content), 2000)
    samples = (content[max(match.start() - 20, 0) : match.end() + 20][:200] for match in found)
    sample = b"\n".join(dict.fromkeys(samples))
    words = b" ".join(word for word in re.findall(rb"[\x40-\xff]{5,}", sample) if not word.isascii())
    if sum(byte >= 0x80 for byte in words) > 0.55 * len(words):
        # The library tells scripts apart well, but not the few accents of a table in Latin letters.
        import charset_normalizer

        whole = re.findall(rb"[\x80-\xff][\x40-\xff]*", content[:1_000_000].rpartition(b"\n")[0] or content)
        if best := charset_normalizer.from_bytes(b" ".join(whole), cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding
    return max(_LATIN_ALPHABETS, key=lambda name: _plausibility(sample.decode(name, "replace"), name))


def _plausibility(text: str, encoding: str) -> float:
    text = f" {text}  "
    alphabet = _LATIN_ALPHABETS[encoding]
    score = 0.0
    for match in re.finditer(r"[^\x00-\x7f]", text):
        before, character, after, later = text[match.start() - 1 : match.end() + 2]
        if character == "\ufffd":
            score -= 100
        elif character.lower() in alphabet:
            odd_case = (before.islower() and character.isupper()) or (character.islower() and after.isupper())
            if odd_case:
                score -= 1
            elif before.isalpha() or after.isalpha():
                score += 2 if before.isalpha() or character.isupper() else 1.5
        elif character in _SYMBOLS:
            possessive = character == "\u2019" and after == "s" and not later.isalpha()
            in_word = before.isalpha() and after.islower() and character != "\xa0"
            score += 2 if possessive or not in_word else 0
    return score
