"""neurodesign-plus on one jittered run. benchmarks/experiments.py runs this in the peer's Python.

Usage: jittered.py RUN_SECONDS SEARCH_SECONDS MEAN_GAP_TOLERANCE
"""

import json
import sys
import time

from neurodesign import Experiment, Optimisation

run_seconds, seconds, tolerance = map(float, sys.argv[1:])


class Search(Optimisation):
    """The peer can't fix the mean gap, so this rejects designs as it does for its other rules."""

    def check_develop(self, design, weights=None):
        mean_gap = (design.event_onsets[-1] - design.event_onsets[0]) / 119 - 1
        return super().check_develop(design, weights) if abs(mean_gap - 5) <= tolerance else False


# Its exact counts come by rejection, which at this size rejects nearly all; so they are left free.
experiment = Experiment(
    TR=0.8,
    P=[0.25] * 4,
    C=[[int(row == column) for column in range(4)] for row in range(4)],
    rho=0.3,
    n_stimuli=4,
    n_trials=120,
    event_durations=1.0,
    inter_trial_interval={"model": "uniform", "min": 2, "max": 8},
    duration=run_seconds,
    resolution=0.4,  # several times faster than its default of 0.1
    seed=1,
)
genetic = Search(experiment, [0, 1, 0, 0], preruncycles=0, cycles=0, seed=1)
deadline = time.process_time() + seconds
genetic.add_new_designs()
while genetic.bestdesign is None or time.process_time() < deadline:
    genetic.to_next_generation(seed=genetic.seed)
result = {
    "onsets": list(map(float, genetic.bestdesign.event_onsets)),
    "labels": list(map(int, genetic.bestdesign.order)),
    "seconds": seconds + time.process_time() - deadline,
}
print(json.dumps(result))
