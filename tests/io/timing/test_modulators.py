"""A modulator that can't be modelled is said to be missing, and why."""

import pytest

from nipype_optdesign.errors import collect_notes
from nipype_optdesign.io.timing.events import as_events
from nipype_optdesign.matrix.effects import with_modulators
from nipype_optdesign.options.common import EventsOptions


@pytest.mark.parametrize(
    ("ratings", "made", "said"),
    [
        ([3, 3, 1, 2], ["B_x_rating"], "'rating' does not vary within 'A': it is always 3"),
        (["n/a"] * 4, [], "'rating' is empty"),
    ],
)
def test_a_constant_or_empty_modulator_is_named(ratings, made, said):
    table = {"onset": [0, 9, 18, 27], "duration": 1, "trial_type": [*"AABB"], "rating": ratings}
    with collect_notes() as notes:
        events = with_modulators(as_events(table, "events", EventsOptions()), ["rating"], "sub-03")
    assert sorted(events.conditions) == ["A", "B", *made]
    assert len(notes) == 1 and notes[0].startswith(f"sub-03: {said}")
