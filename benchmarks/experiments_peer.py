"""neurodesign-plus on one jittered run. benchmarks/experiments.py runs this in the peer's Python.

Usage: experiments_peer.py RUN_SECONDS GRID_SECONDS SEARCH_SECONDS
"""

import json
import sys
import time

from neurodesign import Experiment, Optimisation

run_seconds, grid, seconds = map(float, sys.argv[1:])
# Its exact counts come by rejection, which at this size finds no design; so they are left free.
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
    resolution=grid,
    seed=1,
)
genetic = Optimisation(experiment, [0, 1, 0, 0], preruncycles=0, cycles=0, seed=1)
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
