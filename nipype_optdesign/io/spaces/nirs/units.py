"""Units as SNIRF and BIDS files spell them. Each function gives 0 for one that it does not know."""

import re
import unicodedata

_PREFIXES = {"": 1.0, "d": 0.1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_WORDS = {"deci": "d", "centi": "c", "milli": "m", "micro": "u", "nano": "n", "μ": "u"}
_TIMES_LENGTH = re.compile(r"(.+?) ?[*.x·× ] ?([cm]m)")


def _scale(unit: str, base: str) -> float:
    plain = unicodedata.normalize("NFKC", unit).strip(" []().")
    for word, letter in _WORDS.items():
        plain = re.sub(rf"(?i)^{word}[- ]?", letter, plain)
    found = re.fullmatch(rf"([dcmun]??)(?:{base})", plain)
    return _PREFIXES[found[1]] if found else 0.0


def seconds(unit: str) -> float:
    return _scale(unit.lower(), "s|secs?|seconds?")


def millimetres(unit: str) -> float:
    return 1e3 * _scale(unit.lower(), "m|meters?|metres?")


def micromolar(unit: str) -> float:
    """Case matters in the short forms: mM is a concentration, and mm a length."""
    return 1e6 * _scale(unit, r"M|(?i:molar|mol(es?)?( ?/ ?(l|lit(er|re)|dm\^?3)|[ .*]?l\^?-1)?)")


def micromolar_mm(unit: str) -> float:
    """Of a concentration times a path's length, which programs without a pathlength factor give."""
    found = _TIMES_LENGTH.fullmatch(unit.strip())
    return micromolar(found[1]) * millimetres(found[2]) if found else 0.0
