"""Simulated studies of each kind: how often nothing is taken for something, and what is found."""

import mne
import numpy as np
import pandas as pd
from mne.preprocessing import nirs
from mne_nirs.channels import get_long_channels, get_short_channels
from mne_nirs.experimental_design import make_first_level_design_matrix
from mne_nirs.statistics import run_glm
from nilearn.glm import first_level as nilearn_glm
from nilearn.maskers import NiftiLabelsMasker

from nipype_optdesign import compare_conditions, simulate_space_study, summarize_run
from nipype_optdesign.io.spaces.nirs.haemoglobin import decimated
from nipype_optdesign.simulate.optical import OpticalSimulation

SUBJECTS = 12

#: A name, the kind of study, and whether its meshes are withheld.
CASES = [
    ("Parcels", "parcels", False),
    ("GIFTI", "gifti", False),
    ("CIFTI", "cifti", False),
    ("CIFTI, no mesh", "cifti", True),
    ("fNIRS", "nirs", False),
]


def summaries(study, bare):
    runs = zip(study.bold_files, study.events_files, strict=True)
    return [summarize_run(*run, **({} if bare else study.options)) for run in runs]


def selected(runs, study, **options):
    """Over all of the study's locations."""
    result = compare_conditions(summary_files=runs, compare=("A", "B"), nprocs=1, **options)
    return result.mask.spread(result.comparison.selected)[study.space.inside]


def errors(folder, count, kinds, pool=60):
    """Each study is a draw from one pool of subjects in whom the conditions do not differ."""
    print("| Data | Locations | Studies that select anything |\n| --- | --- | --- |")
    made = {}
    for name, kind, bare in (case for case in CASES if case[1] in kinds):
        if kind not in made:
            made[kind] = simulate_space_study(folder / kind, kind, subjects=pool, effect=0, seed=1)
        study, rng = made[kind], np.random.default_rng(0)
        runs, false = summaries(study, bare), 0
        swaps = 1024 if study.space.listed else 100
        for seed in range(count):
            drawn = [runs[index] for index in rng.choice(pool, SUBJECTS, replace=False)]
            false += selected(drawn, study, seed=seed, n_permutations=swaps).any()
        print(f"| {name} | {study.space.size:,} | {false} of {count} |", flush=True)


def max_t(effects, rng):
    """Sign flips of a one-sample t, family-wise at 5%. NaN marks a subject's missing channel."""
    count, values = np.isfinite(effects).sum(axis=0), np.nan_to_num(effects)
    signs = np.vstack([np.ones(len(values)), rng.choice([-1, 1], (1023, len(values)))])
    mean = signs @ values / count
    t = abs(mean) / np.sqrt(((values**2).sum(axis=0) / count - mean**2) / (count - 1))
    return (t.max(axis=1)[:, None] >= t[0]).mean(axis=0) <= 0.05


def nilearn_parcels(study, bold, events):
    series = NiftiLabelsMasker(str(study.options["atlas"]), standardize=None).fit_transform(bold)
    design = nilearn_glm.make_first_level_design_matrix(
        2.0 * np.arange(len(series)), pd.read_table(events), "spm", high_pass=1 / 128
    )
    labels, fits = nilearn_glm.run_glm(100 * series / series.mean(axis=0), design.to_numpy())
    effects = np.zeros(series.shape[1])
    for label, fit in fits.items():
        effects[labels == label] = fit.theta[0] - fit.theta[1]
    return effects


def mne_nirs_channels(study, path, events):
    """MNE's steps, bad channels by their coupling, and the short channels as regressors."""
    density = nirs.optical_density(mne.io.read_raw_snirf(path))
    loose = np.array(density.ch_names)[nirs.scalp_coupling_index(density) < 0.5]
    raw = nirs.beer_lambert_law(nirs.tddr(density)).resample(0.6)
    design = make_first_level_design_matrix(raw, 5.0, "spm", "cosine", high_pass=1 / 128)
    for kind in ("hbo", "hbr"):
        design[kind] = 1e6 * get_short_channels(raw).get_data(kind).mean(axis=0)
    fits = run_glm(get_long_channels(raw), design, noise_model="auto").data
    bad = {name.split()[0] for name in loose}
    return [
        np.nan if name.split()[0] in bad else (fits[name].theta[0] - fits[name].theta[1]).item()
        for name in study.space.names
    ]


def power(folder, seeds, kinds):
    effects = {"parcels": 0.6, "nirs": 0.35, "gifti": 1.0, "cifti": 1.0}
    rivals = {"parcels": nilearn_parcels, "nirs": mne_nirs_channels}
    print("| Data | Found | Far selected | Rival found | Rival far |\n" + "| --- " * 5 + "|")
    made = {}
    for name, kind, bare in (case for case in CASES if case[1] in kinds):
        rows = []
        for seed in range(seeds):
            if (kind, seed) not in made:
                made[kind, seed] = simulate_space_study(
                    folder / f"{kind}{seed}", kind, effect=effects[kind], seed=seed
                )
            study = made[kind, seed]
            runs = summaries(study, bare)
            if kind in rivals:
                files = zip(study.bold_files, study.events_files, strict=True)
                each = np.array([rivals[kind](study, *run) for run in files])
                rival = max_t(each, np.random.default_rng(seed))
            else:
                rival = selected(runs, study, pooling="none")
            maps = (selected(runs, study), rival)
            rows.append([one[where].mean() for one in maps for where in (study.truth, study.far)])
        print("| {} | {:.2f} | {:.2%} | {:.2f} | {:.2%} |".format(name, *np.mean(rows, axis=0)))


def shrinkage(folder):
    """The share of a known response that is left after the steps from light to haemoglobin."""
    from nipype_optdesign.io.runs import inspect_run, load_run
    from nipype_optdesign.model import drift_basis

    study, simulation = simulate_space_study(folder / "shrink", "nirs"), OpticalSimulation()
    shares = {"hbo": [], "hbr": []}
    for subject, path in enumerate(study.bold_files):
        run = load_run(inspect_run(path, None))
        true = decimated(simulation.responses(subject).reshape(len(simulation.times), -1), 8)
        others = np.hstack([drift_basis("cosine:128", run.frame_times), run.confounds.values])
        for name, series, own in zip(
            run.space.names, run.data.T, true.T[run.space.inside], strict=True
        ):
            shares[name[-3:]].append(np.linalg.lstsq(np.c_[own, others], series)[0][0])
    print({kind: f"{np.mean(values):.2f}" for kind, values in shares.items()})
