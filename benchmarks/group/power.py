"""How much of a known difference is found, beside the rivals."""

from functools import partial

import numpy as np
import rivals
import studies

from nipype_optdesign import LowRankGLM

#: An axial slab through the whole brain: about 25,000 voxels of 3 mm.
SLAB = (52, 62, 11)

#: Each effect is one at which the best rival found about half, on other seeds.
CASES = {
    "Height": {"variant": "height", "effect": 0.76},
    "Latency": {"variant": "latency", "effect": 0.38},
    "Height, late HRF": {"variant": "noncanonical", "effect": 0.8},
    "Width": {"variant": "width", "effect": 0.84},
    "One voxel wide": {"effect": 1.8, "blobs": {"blob_widths": [2] * 20, "jitter": 0}},
    "Height and latency": {"effect": 0.39, "blobs": {"delays": 0.39}},
    "Height, 10 subjects": {"effect": 1.7, "subjects": 10},
    "Only one condition responds": {"effect": 0.62, "blobs": {"shared": 0}},
    "One faint blob, 50 mm wide": {"effect": 0.39, "blobs": {"blob_widths": [50]}},
}


def rates_of(found, made):
    inside = made.space.inside
    return found[made.truth[inside]].mean(), found[made.far[inside]].mean()


def _one_seed(seed, quick):
    """Return, for each case and method, the shares of true and of far voxels that it selects."""
    common = {"seed": seed, "variant": "height", "shape": (12, 12, 6) if quick else SLAB}
    common["subjects"] = 10 if quick else 24
    base = studies.simulation(**common)
    noise, rates = [base.noise(subject) for subject in range(common["subjects"])], {}
    for name, case in CASES.items():
        made, summaries, values = studies.simulation(**common | case), [], []
        for subject in range(made.options.n_subjects):
            run = studies.simulated_run(made, subject, noise[subject])
            summaries.append(studies.summary_of(run))
            values.append(rivals.differences(run, summaries[-1].ar))
        found = {
            "multiscale": studies.selection(summaries),
            "neighbours": studies.selection(summaries, pooling="neighbours"),
            **rivals.selections(np.array(values), made.space, 64 if quick else 200),
        }
        rates[name] = {method: rates_of(mask, made) for method, mask in found.items()}
    return rates


def blobs(pool, quick, seeds=range(8)):
    results = list(pool.map(partial(_one_seed, quick=quick), seeds[:2] if quick else seeds))
    rows, details = [], []
    for case in CASES:
        rates = {m: np.array([result[case][m] for result in results]) for m in results[0][case]}
        ours, released = rates.pop("multiscale"), rates.pop("neighbours")
        best = max(rates, key=lambda method: rates[method][:, 0].mean())
        gain = ours[:, 0] - rates[best][:, 0]
        rows.append(
            [
                *(case, f"{ours[:, 0].mean():.2f}", f"{rates[best][:, 0].mean():.2f}", best),
                f"{gain.mean():+.2f} ± {gain.std(ddof=1) / np.sqrt(len(gain)):.2f}",
                *(f"{x[:, 1].mean():.2%}" for x in (ours, rates[best])),
                f"{released[:, 0].mean():.2f}",
            ]
        )
        details.append([case, *(f"{x[:, 0].mean():.2f}" for x in rates.values())])
    header = ["Difference", "Default", "Best rival", "Which", "Gain ± SE"]
    header += ["Far voxels, default", "Far voxels, rival", "`neighbours`"]
    yield f"Share of the blobs' cores found, {len(results)} seeds", header, rows
    yield "Every rival", ["Difference", *rates], details


def _one_paper(options):
    made, summaries, values = studies.simulation(**options), [], []
    for subject in range(made.options.n_subjects):
        run = studies.simulated_run(made, subject)
        summaries.append(studies.summary_of(run))
        values.append(rivals.differences(run, summaries[-1].ar))
    ours = LowRankGLM(compare=studies.COMPARE).fit_summaries(summaries).selected_.ravel()
    theirs = [rivals.selection(np.array(values), made.space, "T²", fwhm) for fwhm in (0, 6)]
    return [rates_of(found, made) for found in (ours, *theirs)]


def paper(pool, quick):
    rows, seeds = [], 1 if quick else 5
    for layout in ("box", "two-clusters"):
        common = {"layout": layout, "subjects": 12 if quick else 106}
        rates = np.array(list(pool.map(_one_paper, [{**common, "seed": s} for s in range(seeds)])))
        for name, own in zip(
            ("Default", "T², 0 mm", "T², 6 mm"), rates.swapaxes(0, 1), strict=True
        ):
            true, false = own.T
            rows.append(
                [layout, name, f"{true.min():.1%}", f"{false.mean():.2%}", f"{false.max():.2%}"]
            )
    header = ["Layout", "Method", "True, worst seed", "False, mean", "False, worst seed"]
    yield f"The paper's simulations, {seeds} seeds", header, rows
