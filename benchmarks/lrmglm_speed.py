"""Time and memory of the LRMGLM. Each measure is (name, value, target, whether it is met)."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import lrmglm_rivals as rivals

from nipype_optdesign import LowRankGLM, compare_conditions, simulate_study
from nipype_optdesign.lrmglm.fit.penalties import damping, default_penalties, fit_selection
from nipype_optdesign.lrmglm.fit.solver import Solver
from nipype_optdesign.lrmglm.fit.study import assemble_study, average_runs
from nipype_optdesign.options.lrmglm import ComparisonOptions

COMPARE = ("A", "B")


def _cpu(function, *args, **keywords):
    start = time.process_time()
    result = function(*args, **keywords)
    return time.process_time() - start, result


def _peak_gb():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def _compile():
    """Numba compiles once for an installation, so that is not timed."""
    LowRankGLM(compare=COMPARE).fit_summaries(rivals.simulate(subjects=6, shape=(3, 3, 3))[1])


def _one_fit(summaries, selected):
    study = assemble_study(summaries, None, COMPARE)
    moments = average_runs(study)
    penalties = default_penalties(study, moments, ComparisonOptions(compare=COMPARE))
    solver = Solver(moments, study.basis, damping=damping(study.basis))
    return fit_selection(study, solver, penalties, selected)


def _fit_from_summaries(subjects, shape):
    _compile()
    simulation, summaries, _ = rivals.simulate(subjects=subjects, shape=shape)
    whole, model = _cpu(LowRankGLM(compare=COMPARE).fit_summaries, summaries)
    one, factors = _cpu(_one_fit, summaries, model.selected_.ravel())
    rule, _ = _cpu(LowRankGLM(compare=COMPARE, penalty_rule="paper").fit_summaries, summaries)
    size = f"{subjects} subjects x {simulation.truth.size:,} voxels x 205 scans"
    return [
        (
            f"One fit, {size}",
            f"{one:.2f} s",
            "under 2 s (paper: up to 120 s)",
            one < 2 and factors.converged,
        ),
        ("Penalties, inference and the fit", f"{whole:.2f} s", "under 30 s", whole < 30),
        ("The same by the paper's rule", f"{rule:.1f} s", "under 30 s", rule < 30),
    ]


def fit_from_summaries(pool, quick):
    size = (8, (6, 6, 6)) if quick else (106, (20, 25, 14))
    return pool.submit(_fit_from_summaries, *size).result()


def _ours(study, folder, copies=1):
    """With ``copies``, every file is read and fitted again as a further subject."""
    _compile()
    bold, events = study.bold_files * copies, study.events_files * copies
    seconds, _ = _cpu(
        compare_conditions,
        bold,
        events,
        study.mask,
        subjects=[str(index) for index in range(len(bold))],
        compare=COMPARE,
        output_dir=folder,
    )
    return seconds, _peak_gb()


def _nilearn(study, folder):
    """Its defaults, the SPM HRF, one contrast, and no permutations, report or images kept."""
    import pandas as pd
    from nilearn.glm.first_level import FirstLevelModel
    from nilearn.glm.second_level import SecondLevelModel

    start, effects = time.process_time(), []
    for bold, events in zip(study.bold_files, study.events_files, strict=True):
        model = FirstLevelModel(t_r=2.0, hrf_model="spm", mask_img=str(study.mask))
        model.fit(str(bold), pd.read_table(events))
        effects.append(model.compute_contrast("A - B", output_type="effect_size"))
    design = pd.DataFrame({"mean": [1.0] * len(effects)})
    group = SecondLevelModel(mask_img=str(study.mask)).fit(effects, design_matrix=design)
    group.compute_contrast("mean").to_filename(folder.with_suffix(".nii.gz"))
    return time.process_time() - start, _peak_gb()


def whole_brain(pool, quick):
    subjects, plane = (6, (6, 6)) if quick else (30, (50, 80))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        jobs = [
            pool.submit(
                simulate_study, folder / str(z), subjects=subjects, shape=(*plane, z), n_scans=200
            )
            for z in (50, 5)
        ]
        small = jobs[1].result()
        tenth = pool.submit(_ours, small, folder / "tenth")
        tenfold = pool.submit(_ours, small, folder / "tenfold", 10)
        large = jobs[0].result()
        peer = pool.submit(_nilearn, large, folder / "peer")
        ours, memory = pool.submit(_ours, large, folder / "ours").result()
        theirs, their_memory = peer.result()
        base, many = tenth.result()[0], tenfold.result()[0]
    voxels = 50 * plane[0] * plane[1]
    size = f"{subjects} subjects x {voxels:,} voxels x 200 scans"
    return [
        (
            f"LRMGLM with its report, {size}",
            f"{ours:.0f} s, {memory:.2f} GB",
            "under 3 GB",
            memory < 3,
        ),
        ("nilearn's first and second level", f"{theirs:.0f} s, {their_memory:.2f} GB", "", None),
        ("Times faster than nilearn", f"{theirs / ours:.1f}", "at least 3", theirs >= 3 * ours),
        (f"LRMGLM, {subjects} subjects x {voxels // 10:,} voxels", f"{base:.1f} s", "", None),
        (
            "Ten times the voxels",
            f"{ours / base:.1f} times as long",
            "at most 12",
            ours <= 12 * base,
        ),
        (
            "Ten times the subjects",
            f"{many / base:.1f} times as long",
            "at most 12",
            many <= 12 * base,
        ),
    ]
