"""Cells that stand for a missing value, and must not become a number or a group."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...model.arrays import BoolArray, FloatArray

_BLANK = frozenset({"", "n/a", "na", "nan", "#n/a", "null", "<na>"})
_WORDS = re.compile(
    r"[\W_]+|n[.\\]? ?[ad]\.?|#[\w/]+[!?]?|missing( data| value)?|unknown|refused|declined"
    r"|(not|no) (available|applicable|known|recorded|reported|measured|collected|answer|data)"
    r"|do(n't| not) know|prefer not to (say|answer)"
)
#: As surveys and databases code it: -9999, 999, 998, 888, 777.
_CODE = re.compile(r"-?(9+[789]|8{2,}|7{2,})([.,]0+|\.9+)?")
#: These are as often ordinary values.
_SMALL_CODES = (-9, -8, -7, -1, 9)
#: A value stands alone if it is this many times the others' range beyond them.
_ALONE = 3.0
_MIN_OTHERS = 4


def is_blank(text: str) -> bool:
    """Whether it can mean nothing but that there is no value."""
    return text.casefold() in _BLANK


def means_missing(text: str) -> bool:
    """Whether a cell, or a sidecar's description of a code, says that there is no value."""
    return is_blank(text) or bool(_WORDS.fullmatch(text.strip().casefold()))


def is_code(text: str) -> bool:
    return bool(_CODE.fullmatch(text.replace("\u2212", "-")))


def marks(texts: Sequence[str], levels: Mapping[str, str]) -> BoolArray:
    """The cells that are words or signs for no value, or codes that ``levels`` explain so."""
    signs = ("+", "-") if "+" in texts else ()
    meant = {**dict.fromkeys(signs, ""), **levels}
    return np.array([meant.get(t) != "" and means_missing(meant.get(t, t)) for t in texts])


def codes(texts: Sequence[str], values: FloatArray) -> BoolArray:
    """The usual codes for no value, where they lie far from the column's other numbers."""
    suspect = np.array([is_code(text) for text in texts])
    found = np.zeros(len(values), dtype=bool)
    others = values[~suspect]
    # The nearest first: an IQ of 99 is no code, and joins the numbers that 999 is far from.
    for value in sorted(set(values[suspect]), key=lambda v: _gap(v, others)):
        far = len(others) and _gap(value, others) > np.ptp(others)
        below = len(others) and value < 0 <= others.min()
        # An age or a score can well be 77, 88 or 98.
        if (far and (abs(value) >= 99 or value > 2 * others.max())) or below:
            found |= values == value
        else:
            others = np.append(others, value)
    return found


def outliers(values: FloatArray) -> BoolArray:
    """The lowest or the highest value, if it stands alone or may be a small code."""
    found = np.zeros(len(values), dtype=bool)
    for value in (values.min(), values.max()):
        others = values[values != value]
        if len(others) >= _MIN_OTHERS and np.ptp(others) > 0:
            gap = _gap(value, others) / np.ptp(others)
            small = value in _SMALL_CODES and (gap > 1 or value < 0 <= others.min())
            found |= (values == value) & (gap > _ALONE or small)
    return found


def _gap(value: float, others: FloatArray) -> float:
    return float(max(others.min() - value, value - others.max())) if len(others) else abs(value)
