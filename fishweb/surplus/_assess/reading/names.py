"""What a header, a label or a file's name says of its series."""

import functools
import re

from fishweb.io._cells import fold_punctuation

YEAR_HEADERS = ("year", "yr", "years", "time start", "start time", "timec", "time", "date")
END_HEADERS = ("time end", "end time")
VALUE_HEADERS = ("value", "values", "obs", "observation", "observed", "data")
FLEET_HEADERS = ("fleet", "gear", "metier", "fishery", "country", "flag", "sector", "category", "season")
SERIES_HEADERS = ("type", "variable", "quantity", "series", "name", "survey", "index", "source", "id")

_INDEX = re.compile(r"index|indices|cpue|lpue|survey", re.IGNORECASE)
_NOT_AN_INDEX = re.compile(
    r"(?<![a-z])(se|sd|cv|std|stdev|stdevfac|logse|logsd|err|error|var|variance|ci|lo|hi|low|high|lower|"
    r"upper|lwr|upr|min|max|log|ln|n|time|year|month|effort|name|id|units?|[lu]c[il]|limits?|bounds?|sigma|"
    r"hauls?|tows?|stations?|sets|trips|samples?|days|hours|depth|date|nao|amo|pdo|enso|climate|sst|temp|"
    r"temperature)(?![a-z])"
)
_OTHER_QUANTITY = re.compile(r"(?<![a-z])(f|fbar|ssb|recruits?|recruitment|tac|quota|price|quarter)(?![a-z])")
_REMOVALS = re.compile(r"(?<![a-z])(catch(es)?|landings?|discards?|bycatch|removals?)(?![a-z])")
_NOT_REMOVALS = re.compile(
    r"(?<![a-z])(per|rates?|ratio|share|percent|pct|value|price|numbers?|tac|quota|advice)(?![a-z])|%"
)
_ERRORS = {
    "se": r"log se|se log|logse|selog|log sd|sd log|logsd|sdlog|std ?err(?:or)?|standard errors?|ses?",
    "cv": r"cvs?",
}
_COMPANIONS = _ERRORS | {"stdevfac": "stdevfac|sdfac", "time": "time|timing", "month": "month"}
COMPANIONS = (*_COMPANIONS, "quarter")
TIMES = ("time", "month", "quarter")
# These words count only after an index's name, since `quarter 1 survey` and `survey 1st quarter` are indices.
_DATED = re.compile(r"(?!.*(?:first|second|third|fourth|last|\d(?:st|nd|rd|th)) \w+$)(.+) (quarter|qtr|date)")
_SPICT = {
    r"obs ?c": "catch",
    r"obs ?i ?(\d*)": r"index\1",
    r"time ?i ?(\d*)": r"index\1 time",
    r"stdevfac ?c": "catch stdevfac",
    r"stdevfac ?i ?(\d*)": r"index\1 stdevfac",
}


@functools.lru_cache(maxsize=4096)
def words(name: str) -> str:
    """In lower case with single spaces, and with SPiCT's names put into words."""
    spaced = re.sub(r"([a-z])([A-Z])", r"\1 \2", name)
    text = fold_punctuation(re.sub(r"[-()\[\]]", " ", spaced))
    for pattern, meaning in _SPICT.items():
        if match := re.fullmatch(pattern, text):
            return match.expand(meaning)
    return text


def same(name: str, other: str) -> bool:
    return words(name).replace(" ", "") == words(other).replace(" ", "")


@functools.lru_cache(maxsize=4096)
def companion(name: str) -> tuple[str, str] | None:
    """For `cpue_se` or `time_index1`, whose it is and which of `COMPANIONS`. A bare `se` has no owner."""
    text = words(name)
    for kind, pattern in _COMPANIONS.items():
        if match := re.fullmatch(rf"(?:(.*?) )??(?:{pattern})", text) or re.fullmatch(
            rf"(?:{pattern}) (.*)", text
        ):
            return match[1] or "", kind
    if match := _DATED.fullmatch(text):
        return match[1], "time" if match[2] == "date" else "quarter"
    return None


def says_index(name: str) -> bool:
    return bool(_INDEX.search(words(name))) and not _NOT_AN_INDEX.search(words(name))


def may_be_index(name: str) -> bool:
    return not any(pattern.search(words(name)) for pattern in (_NOT_AN_INDEX, _OTHER_QUANTITY, _REMOVALS))


def may_be_fleet(name: str) -> bool:
    return may_be_index(name) and not says_index(name) and not re.search("biomass|abundance", words(name))


def says_removals(name: str) -> bool:
    text = words(name)
    others = (_INDEX, _NOT_AN_INDEX, _NOT_REMOVALS)
    return bool(_REMOVALS.search(text)) and not any(pattern.search(text) for pattern in others)


def says_discards(name: str) -> bool:
    return bool(re.search("discard|bycatch", words(name)))


def says_landings(name: str) -> bool:
    return bool(re.search("landing|landed", words(name)))


def says_official(name: str) -> bool:
    return bool(re.search(r"(?<![a-z])(official|nominal|reported)(?![a-z])", words(name)))


def says_unreported(name: str) -> bool:
    return bool(re.search("unallocated|unreported|misreported|iuu", words(name)))


def says_estimate(name: str) -> bool:
    """Of a working group's own figure for the whole catch."""
    own = re.search(r"(?<![a-z])(ices|wg|estimated?|estimates)(?![a-z])", words(name))
    return bool(own) and not says_discards(name) and not says_unreported(name)


def says_total(name: str) -> bool:
    return bool(re.search(r"(?<![a-z])(total|tot|all|sum)(?![a-z])", words(name)))


def purpose(file_name: str) -> str | None:
    """ "se", "cv", "catch" or "index", if the name of a file says that it holds that alone."""
    # JABBA's examples run the words together, as in catchSWO_SA.csv and seSWO_SA.csv.
    text = words(file_name)
    for kind, pattern in (_ERRORS | {"se": _ERRORS["se"] + "|errors?"}).items():
        if re.search(rf"(?<![a-z])({pattern})(?![a-z])", text):
            return kind
    found = [kind for kind, pattern in (("catch", _REMOVALS), ("index", _INDEX)) if pattern.search(text)]
    return found[0] if len(found) == 1 else None
