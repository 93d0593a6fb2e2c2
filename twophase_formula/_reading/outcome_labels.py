"""Which label of an outcome or an event says that it happened, where the words leave no doubt."""

import re
from collections.abc import Mapping, Sequence

from .._columns.values import Column, Labels, Level, fold, listing
from .._errors import warn

_ABSENT = re.compile(
    r"(?:no|non|not|never|without)(?: .+)?|.+ (?:free|negative|controls?)|none|false|negative|neg|absent"
    r"|controls?|ctrl|ctl|noncases?|nonevent|unaffected|healthy|normal|well|benign"
    r"|alive|living|survived|survivor|censor(?:ed)?|lost(?: .+)?|ruled out|refuted|unconfirmed"
)
_PRESENT = re.compile(
    r"yes|true|cases?|positive|pos|present|dead|died|death|deceased|event|relapsed?|confirmed"
)
_UNKNOWN = re.compile(
    r"unclear|unknown|uncertain|indeterminate|inconclusive|missing|unavailable|failed"
    r"|not (?:found|available|done|tested|measured|reviewed|assessed|known)"
)
_PAIRS = {("n", "y"), ("f", "t"), ("-", "+"), ("low", "high")}
_CENSORING_FLAG = re.compile(r"(?:\w+[._])?(?:cnsr|(?:is)?censored)(?:[._]\w+|\d*)|(?:is[._]?)?alive", re.I)


def _words(level: Level) -> str:
    """Without a leading code, as in "1:DECEASED"."""
    text = re.sub(r"^\d+ ?[:=.)-] ?(?=\D)", "", fold(str(level)))
    return re.sub(r"(?<=\w)[-_.](?=\w)", " ", text)


def happened(levels: Sequence[Level]) -> Level | None:
    words = [_words(level) for level in levels]
    left = [i for i, word in enumerate(words) if not _ABSENT.fullmatch(word)]
    if len(left) > 1:
        left = [i for i in left if _PRESENT.fullmatch(words[i]) or _is_opposite(words[i], words)]
    return levels[left[0]] if len(left) == 1 and len(levels) > 1 else None


def _is_opposite(word: str, words: Sequence[str]) -> bool:
    return any((other, word) in _PAIRS or other == f"non{word}" for other in words)


def means_unknown(level: Level) -> bool:
    return bool(_UNKNOWN.fullmatch(_words(level)))


def warn_of_unknown_levels(expensive: Mapping[str, Column]) -> None:
    """For phase II's columns. A subject whose measurement gave no answer was not measured."""
    for name, column in expensive.items():
        levels = column.used() if isinstance(column, Labels) else ()
        if unknown := [level for level in levels if means_unknown(level)]:
            warn(
                f"The expensive variable {name!r} has the level {listing(unknown)}, which counts as a "
                "measured value. If it means that the value is unknown, make it NaN."
            )


def marks_censoring(name: str) -> bool:
    """Whether a column of this name is 1 for those who had no event, as CDISC's CNSR is."""
    return bool(_CENSORING_FLAG.fullmatch(name))
