"""Whole-map power from pilots of 12, beside what the corrected test finds in many studies."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import public
import studies
from support.learning import ar_noise, as_run
from support.power import TR, trials

from nipype_optdesign.io.results.pilot import model_pilot
from nipype_optdesign.lrmglm.comparison import compare_summaries
from nipype_optdesign.lrmglm.planning import PilotMaps, simulate_curve
from nipype_optdesign.lrmglm.selection.maps import permutation_test
from nipype_optdesign.model import spm_hrf
from nipype_optdesign.model.space import Grid
from nipype_optdesign.options.lrmglm import ComparisonOptions
from nipype_optdesign.sequences.assessment.power import TTest

PILOT = 12
HEADER = "Region", "Subjects", "Seen", "Predicted, mean", "SD over pilots", "Bonferroni t"
HEADER += "Share found", "Predicted share"


def _predicted(pilot, effect, subjects, seed):
    d = abs(effect) / np.sqrt(pilot.variance)
    curve = simulate_curve(pilot, 1, 0.05, d, subjects, seed)
    guess = TTest(1, 0.05 / pilot.space.size).power(d, subjects)
    return curve.power(d, subjects), guess, curve.share_found(d, subjects)


def _row(name, subjects, shares, predictions):
    chance, guess, share = np.transpose(predictions)
    figures = np.mean(np.greater(shares, 0)), chance.mean(), chance.std(), guess.mean()
    return name, subjects, *(f"{x:.0%}" for x in (*figures, np.mean(shares), share.mean()))


def _ball(space, centre, radius):
    places = np.argwhere(space.inside) * space.voxel_sizes
    return np.linalg.norm(places - np.multiply(centre, space.voxel_sizes), axis=1) <= radius


def _fitted(summaries, labels, compare):
    return compare_summaries(summaries, labels, ComparisonOptions(compare=compare), nprocs=1)


def _noise(rng, space, index):
    """The summary of smooth noise of uneven size, with a global part."""
    noise = space.smooth(ar_noise(rng, (150, space.size)).astype(np.float32), 5.0)
    size = 1 + 0.4 * np.sin(np.argwhere(space.inside).sum(axis=1) / 5)
    series = (noise / noise.std() + 0.25 * ar_noise(rng, (150, 1))) * size
    return studies.summary_of(replace(as_run(series, TR, trials(index), str(index)), space=space))


def _subject(rng, noise, responding, effect):
    """A summary is linear in its series, so a response is added to it. Heights and delays vary."""
    common, own = noise.space.smooth(rng.standard_normal((2, len(effect))), 10.0)
    own = effect + own / own.std() * (0.1 + 0.15 * responding)
    heights = responding * (0.6 + 0.2 * common / common.std()) + np.outer([0.5, -0.5], own)
    shape = noise.basis.approximate(spm_hrf().shifted(rng.normal(0.5, 0.5))).ravel()
    signal = noise.design.reshape(len(noise.design), 2, -1) @ shape @ heights
    values = rng.choice([-1, 1]) * noise.projections + signal
    return replace(noise, projections=values.astype(np.float32))


def simulated(quick):
    axes = np.indices((24, 26, 20)).T / [11.5, 12.5, 9.5] - 1
    space, rows = Grid(np.linalg.norm(axes, axis=3).T <= 1, np.diag([3.0, 3, 3, 1])), []
    responding, rng = _ball(space, (9, 10, 9), 16) * 1.0, np.random.default_rng(0)
    pool = [_noise(rng, space, index) for index in range(20 if quick else 80)]
    for radius, effect, subjects in ((6, 0.25, 16), (13, 0.125, 20)):
        region = _ball(space, (9, 10, 9), radius)

        def study(count, effects=effect * region):
            chosen = rng.choice(len(pool), count, replace=False)
            return [_subject(rng, pool[index], responding, effects) for index in chosen]

        shares = [
            studies.selection(study(subjects), n_permutations=256)[region].mean()
            for _ in range(2 if quick else 100)
        ]
        predictions = []
        for seed in range(1 if quick else 5):
            pilot = model_pilot(_fitted(study(PILOT), None, ("A", "B")), space.spread(region)).maps
            predictions.append(_predicted(pilot, effect, subjects, seed))
        rows.append(_row(f"{region.sum()} of {space.size:,} voxels", subjects, shares, predictions))
    return "Simulated studies, group-level pilots", HEADER, rows


def stressor(quick):
    """Real maps less their mean, plus a known effect in a ball; drawn with replacement."""
    image = nib.load(public.folder() / "stressor_maps.nii.gz")
    volumes = image.get_fdata(dtype=np.float32)
    space, rows = Grid((volumes != 0).all(axis=3), image.affine), []
    maps = volumes[space.inside].T
    maps -= maps.mean(axis=0)
    for place, radius, d, subjects in (((38, 20, 2), 8, 0.65, 20), ((-4, -56, 30), 16, 0.4, 20)):
        region = _ball(space, nib.affines.apply_affine(np.linalg.inv(image.affine), place), radius)
        rng, effect = np.random.default_rng(radius), d * np.sqrt(np.mean(maps[:, region] ** 2))
        shares, predictions = [], []
        for seed in range(2 if quick else 100):
            values = rng.choice(maps, subjects) + effect * region
            p = permutation_test(values, space, n_permutations=256, seed=seed, nprocs=1).p_values
            shares.append(np.mean(p[region] <= 0.05))
        for seed in range(1 if quick else 5):
            own = rng.choice(maps, PILOT, replace=False)
            mean, dof = own.mean(axis=0), np.full(space.size, PILOT - 1)
            pilot = PilotMaps((own - mean)[:, None], dof, mean, space, region)
            predictions.append(_predicted(pilot, effect, subjects, seed))
        rows.append(_row(f"{region.sum()} of {space.size:,} voxels", subjects, shares, predictions))
    return "Real maps with a known effect, participant-level pilots", HEADER, rows


def working_memory(quick, subjects=20):
    """The 40 subjects are the population, and their mean height in a parcel the stated effect."""
    by_subject, rows = {}, []
    for name, run in public.runs("working-memory").items():
        by_subject.setdefault(public.subject(name), []).append(studies.summary_of(run))
    everyone = list(by_subject.values())

    def chosen(indices):
        runs = [(run, f"{k:02}") for k, index in enumerate(indices) for run in everyone[index]]
        return [run for run, _ in runs], [label for _, label in runs]

    for name in ("2-back − 0-back", "Faces − other stimuli", "Tools − bodies"):
        rng, compare = np.random.default_rng(0), (public.expression(public.CONTRASTS[name][1]),)
        whole = studies.tested(*chosen(range(40)), compare=compare)
        samples = [rng.choice(40, subjects) for _ in range(6 if quick else 100)]
        found = np.array([studies.selection(*chosen(own), compare=compare) for own in samples])
        # Parcels are chosen by their effect's size alone, not by how well their power is predicted.
        d = np.abs(whole.effect / whole.standard_error) / np.sqrt(40)
        parcels = np.flatnonzero((d > 0.6) & (d < 1.2))
        parcels = parcels[:: -(-len(parcels) // (1 if quick else 6))]
        predictions = np.empty((1 if quick else 6, len(parcels), 3))
        for seed, own in enumerate(predictions):
            fit = _fitted(*chosen(rng.choice(40, PILOT, replace=False)), compare)
            for row, parcel in zip(own, parcels, strict=True):
                pilot = model_pilot(fit, np.arange(len(d)) == parcel).maps
                row[:] = _predicted(pilot, whole.effect[parcel], subjects, seed)
        seen, (chance, guess, _) = found[:, parcels].mean(axis=0), predictions.transpose(2, 0, 1)
        errors = np.abs(chance.mean(axis=0) - seen)
        figures = seen.mean(), chance.mean(), guess.mean(), errors.mean(), chance.std(axis=0).mean()
        rows.append((name, len(parcels), *(f"{x:.0%}" for x in figures)))
    header = "Contrast", "Parcels", "Seen", "Predicted", "Bonferroni t", "A parcel's error"
    return f"Working memory, {subjects} subjects", (*header, "SD over pilots"), rows
