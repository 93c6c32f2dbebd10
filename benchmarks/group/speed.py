"""Wall time of a run's summary, of the test, and of the fit, from arrays in memory."""

import time

import studies

from nipype_optdesign import LowRankGLM


def _timed(function, *args, **keywords):
    start = time.perf_counter()
    return function(*args, **keywords), time.perf_counter() - start


def steps(pool, quick):
    made = studies.simulation(
        variant="height", effect=2, subjects=10, n_scans=200, voxel_size=10 if quick else 2.32
    )
    runs = (studies.simulated_run(made, subject) for subject in range(10))
    summaries, seconds = zip(*(_timed(studies.summary_of, run) for run in runs), strict=True)
    size = f"10 × {made.space.size:,} × 200"
    rows = [[size, "One run's summary, one core", f"{sorted(seconds)[5]:.2f} s"]]
    box = studies.simulation(layout="box", subjects=12 if quick else 106, shape=(20, 25, 14))
    small = [studies.summary_of(studies.simulated_run(box, i)) for i in range(box.options.subjects)]
    # Numba compiles once for an installation, so that is not timed.
    for pooling in ("multiscale", "neighbours"):
        LowRankGLM(compare=studies.COMPARE, pooling=pooling).fit_summaries(small[:6])
    for name, options in (
        ("Scores and the default test, two cores", {"nprocs": 2}),
        ("The same on one core", {}),
        ("Scores and the `neighbours` test, one core", {"pooling": "neighbours"}),
    ):
        rows.append([size, name, f"{_timed(studies.tested, summaries, **options)[1]:.1f} s"])
    for label, own, rule in (
        (size, summaries, "permutation"),
        (f"{len(small)} × 7,000 × 205", small, "permutation"),
        (f"{len(small)} × 7,000 × 205", small, "paper"),
    ):
        model = LowRankGLM(compare=studies.COMPARE, penalty_rule=rule)
        name = "The paper's rule and its fits" if rule == "paper" else "Test and fit"
        rows.append([label, name, f"{_timed(model.fit_summaries, own)[1]:.1f} s"])
    yield "Wall time", ["Subjects × voxels × scans", "Step", "Time"], rows
