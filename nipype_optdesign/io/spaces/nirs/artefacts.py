"""Which of a run's marks and events are stretches to censor, and which are conditions."""

import re
from collections.abc import Collection

#: In an events table a condition may well be called bad_outcome, so a name must say more there.
_IN_A_TABLE = re.compile(
    r"BAD.*|(?i:edge boundary|bad[-_ ]*(motion|move|head|blink|eye|muscle|jaw|cough|segment|span"
    r"|arte?i?fact|boundary|acq|break|data|signal|noise|spike|peak|flat|sci|nan|coupl).*)"
)


def is_marked_bad(name: str, conditions: Collection[str] = ()) -> bool:
    """MNE's rule for a recording's own marks, unless the run's table has such a condition."""
    return name.casefold().startswith(("bad", "edge boundary")) and name not in conditions


def is_listed_bad(name: str) -> bool:
    """Whether a row of an events table is an annotation, as MNE-BIDS writes them there."""
    return _IN_A_TABLE.fullmatch(name) is not None
