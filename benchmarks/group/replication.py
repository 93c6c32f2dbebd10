"""What is found in the public studies, whether other subjects confirm it, and what is false."""

from dataclasses import replace
from functools import cache, partial

import nibabel as nib
import numpy as np
import public
import rivals
import studies
from scipy import stats

from nipype_optdesign.lrmglm.selection.maps import permutation_test
from nipype_optdesign.model import Events
from nipype_optdesign.model.space import Grid
from nipype_optdesign.simulate.designs import epoch_design, trial_design

#: Subjects in a sample. Ten are enough for the strong responses of fNIRS.
SIZES = {"working-memory": 20, "hand-fnirs": 10, "mice-opsin": 8, "mice-wild-type": 6}
WIDTHS = (0, 8, 12, 15, 20)
RIVALS = [(test, ar) for test in ("t", "T²") for ar in (0, 1)]


@cache
def _summaries(study, merge):
    return {name: studies.summary_of(run) for name, run in public.runs(study, merge).items()}


@cache
def _rival_values(title):
    """Return (2, subjects, measures, locations): with an AR(1) of 0.4, and with our whitening."""
    study, weights = public.CONTRASTS[title]
    merge, plain = public.merged(weights), {k.rstrip("*"): w for k, w in weights.items()}
    each = {}
    for name, run in public.runs(study, merge).items():
        models = [0.4], _summaries(study, merge)[name].ar
        values = [rivals.differences(run, ar, plain) for ar in models]
        each.setdefault(public.subject(name), []).append(values)
    return np.stack([np.mean(own, axis=0) for own in each.values()], axis=1)


def ours(title, chosen, **options):
    """Test a contrast in the subjects of these places."""
    study, weights = public.CONTRASTS[title]
    summaries = _summaries(study, public.merged(weights))
    labels = np.unique([public.subject(name) for name in summaries])[chosen]
    names = [name for name in summaries if public.subject(name) in labels]
    runs, subjects = [summaries[name] for name in names], list(map(public.subject, names))
    return studies.tested(runs, subjects, compare=(public.expression(weights),), **options)


def samples(title, half, size=None):
    """Return disjoint samples of the first or the second half; the mice are one sample."""
    count, size = _rival_values(title).shape[1], size or SIZES[public.CONTRASTS[title][0]]
    if count < 40:
        return [np.arange(count)]
    return list(np.arange(20 * half, 20 * half + 20).reshape(-1, size))


def _confirmed(values, tested):
    """Whether the other subjects have a t of that sign, or a T² with both derivatives, at 0.05."""
    t = stats.ttest_1samp(values[:, 0], 0)
    three = values[:, rivals.TESTS["T² + dispersion"]]
    (z,) = next(rivals.z_maps(three, np.ones((1, len(values)), dtype=np.float32)))
    return ((t.pvalue <= 0.05) & (t.statistic * tested.effect > 0)) | (z >= stats.norm.isf(0.05))


def counts(title, half=1, size=None):
    """Return the mean counts: ours, t's, T²'s, ours confirmed, and ours at an FDR of 5%."""
    values, rows = _rival_values(title), []
    for chosen in samples(title, half, size):
        tested = ours(title, chosen)
        found, others = tested.p_values <= 0.05, np.delete(values[0], chosen, axis=0)
        theirs = [
            rivals.stepped_down(values[ar, chosen][:, rivals.TESTS[test]]).sum()
            for test, ar in RIVALS
        ]
        confirmed = np.sum(found & _confirmed(others, tested)) if len(others) else np.nan
        fdr = np.sum(ours(title, chosen, error_rate="fdr").p_values <= 0.05)
        rows.append([found.sum(), *theirs, confirmed, fdr])
    found, *theirs, confirmed, fdr = np.mean(rows, axis=0)
    return found, max(theirs[:2]), max(theirs[2:]), confirmed, fdr


def ratios(table):
    """Half a location is added to each count, since a rival may find none."""
    return (table[:, 0] + 0.5) / (table[:, 1:3].max(axis=1) + 0.5)


def contrasts(pool, quick):
    titles = list(public.CONTRASTS)[-1 if quick else 0 :]
    for name, half, size in (
        ("Subjects that played no part in tuning", 1, None),
        ("The same, in samples of 10", 1, 10),
        ("The subjects that the test was tuned on", 0, None),
    ):
        table = np.array(list(pool.map(partial(counts, half=half, size=size), titles)))
        rows = [
            [title, *(f"{x:g}" for x in own[:3]), f"{ratio:.2f}"]
            + [f"{own[3] / own[0]:.0%}" if own[0] and own[3] >= 0 else "", f"{own[4]:g}"]
            for title, own, ratio in zip(titles, table, ratios(table), strict=True)
        ]
        share = np.nansum(table[:, 3]) / max(table[table[:, 3] >= 0, 0].sum(), 1)
        rows.append(["All", "", "", "", f"{stats.gmean(ratios(table)):.2f}", f"{share:.0%}", ""])
        yield name, ["Contrast", "Default", "t", "T²", "Ratio", "Confirmed", "FDR"], rows


@cache
def stressor():
    """Return the subjects' contrast maps, (subjects, voxels), and their space."""
    image = nib.load(public.folder() / "stressor_maps.nii.gz")
    maps = np.nan_to_num(image.get_fdata(dtype=np.float32))
    space = Grid((maps != 0).all(axis=3), image.affine)
    return np.ascontiguousarray(maps[space.inside].T), space


def _one_sample_of_maps(chosen):
    values, space = stressor()
    values = values[chosen]
    found = np.sum(permutation_test(values, space, nprocs=1).p_values <= 0.05)
    theirs = [rivals.selection(values[:, None], space, "t", x, 1024).sum() for x in WIDTHS]
    return [found, *theirs, f"{found / max(theirs):.2f}"]


def maps(pool, quick):
    chosen = {"21 to 30": slice(20, 30), "31 to 40": slice(30, 40), "21 to 40": slice(20, 40)}
    chosen["1 to 20, used in tuning"] = slice(20)
    names = list(chosen)[: 1 if quick else None]
    found = pool.map(_one_sample_of_maps, [chosen[name] for name in names])
    header = ["Subjects", "Default", *(f"TFCE, {x} mm" for x in WIDTHS), "Ratio"]
    rows = [[name, *own] for name, own in zip(names, found, strict=True)]
    yield f"Voxels found in the stressor maps, of {stressor()[1].size:,}", header, rows


def _one_made_up(seed):
    """Each subject gets events of its own. The true ones are modelled too, or left as noise."""
    rng, found = np.random.default_rng(seed), {}
    for study, count, design, modelled in (
        ("working-memory", 16, trial_design, False),
        ("working-memory", 8, epoch_design, True),
        ("hand-fnirs", 10, trial_design, True),
        ("mice-opsin", 8, trial_design, True),
        ("mice-wild-type", 6, epoch_design, False),
    ):
        runs = {public.subject(name): run for name, run in public.runs(study).items()}
        summaries = []
        for name in rng.choice(list(runs), count, replace=False):
            # Events that all began with the run would share its start, which evokes a response.
            events = design(runs[name].frame_times[-1] + 160, 1.0, rng)
            events = replace(events, onset=events.onset - rng.uniform(60, 120))
            events = Events.joined([events, runs[name].events]) if modelled else events
            summaries.append(studies.summary_of(replace(runs[name], events=events)))
        kind = "brief trials" if design is trial_design else "epochs"
        row = f"`{study}`, {count} subjects, {kind}" + ", beside the true events" * modelled
        # Epochs leave no rest.
        tests = [{}, {"error_rate": "fdr"}] + [{"compare": ("A",)}] * (design is trial_design)
        found[row] = [studies.selection(summaries, **options).any() for options in tests]
    return found


def made_up(pool, quick):
    results = list(pool.map(_one_made_up, range(1000, 1001 if quick else 1200)))
    rows = [[name, *np.sum([own[name] for own in results], axis=0), ""][:4] for name in results[0]]
    title = f"Made-up events in the real studies that select anything, of {len(results)}"
    yield title, ["Study", "A − B", "A − B, FDR", "A − rest"], rows
