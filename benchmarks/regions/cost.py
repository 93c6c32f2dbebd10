"""What it costs to measure every parcel of an atlas."""

from time import process_time

import numpy as np
import rivals
import simulation

from nipype_optdesign.model.space import Space


def parcels(pool, quick):
    rng, size, rows = np.random.default_rng(0), 20 if quick else 400, []
    space, truths = Space(np.ones(size, dtype=bool)), [simulation.Truth(lag=0.6)] * size
    data = []
    for label in simulation.labels(12 if quick else 30):
        events = simulation.events_of("events", rng)
        series = simulation.signal("events", events, np.arange(size) % 20, truths, rng)
        data.append((series + simulation.noise(series.shape, rng), events, space, label))

    def ours():
        simulation.measured([simulation.summary(*run) for run in data], [run[3] for run in data])

    def theirs():
        curves = np.array([rivals.curves(*run[:2], "events") for run in data])
        rivals.jackknife_latency(curves, "events")

    for name, step in (("Ours, with the summaries", ours), ("Jackknife, latency alone", theirs)):
        start = process_time()
        step()
        rows.append([name, f"{process_time() - start:.1f}"])
    yield f"{size} parcels, {len(data)} subjects", ["Method", "CPU (s)"], rows
