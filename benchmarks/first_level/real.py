"""What the first level finds in real data, beside the canonical HRF."""

from functools import cache

import nibabel as nib
import numpy as np
from group import public
from nilearn.glm.first_level import FirstLevelModel
from scipy import stats
from studies import DATA, real_study
from support.matrix_designs import values
from tables import row, table

from nipype_optdesign import first_level
from nipype_optdesign.api.first_level.records import record_run
from nipype_optdesign.glm.joining import contrast_effect
from nipype_optdesign.options.matrix import FirstLevelOptions

MODELS = {"Shared": {}, "Separate": {"hrf_model": "separate"}, "Canonical": {"delay_range": (0, 0)}}
STUDIES = (
    ("localizer", 2.4, "audio - video", None),
    ("haxby", 2.5, "face - house", None),
    ("haxby", 2.5, "face - house", (-7, 1)),
)


def as_binary(path):
    image = nib.load(path)
    return nib.Nifti1Image((image.get_fdata() > 0).astype(np.uint8), image.affine)


def detection(quick):
    """Voxels whose detection is past |z| = 3.1"""
    table("Data", "Delays (s)", *MODELS, "nilearn")
    for name, tr, contrast, delays in STUDIES if (DATA / "haxby").is_dir() else ():
        bold, events, mask = real_study(name)
        asked = {"contrast": contrast, "delay_range": delays}
        maps = [
            first_level(bold, events, mask, **asked | own).image("detection")
            for own in MODELS.values()
        ]
        model = FirstLevelModel(t_r=tr, hrf_model="spm", mask_img=as_binary(mask))
        maps.append(model.fit(bold, events).compute_contrast(contrast))
        counts = (f"{np.sum(np.abs(values(one)) > 3.1):,}" for one in maps)
        row(name, "{} to {}".format(*delays) if delays else "default", *counts)


def _compared(records, expression):
    """In each half of the subjects: the mean agreement of their runs, and the parcels found."""
    pairs = list(zip(records[::2], records[1::2], strict=True))
    apart = [[contrast_effect([run], expression)[1] for run in pair] for pair in pairs]
    agreement = np.reshape([np.corrcoef(own)[0, 1] for own in apart], (2, -1)).mean(axis=1)
    joined = np.reshape([contrast_effect(pair, expression)[1] for pair in pairs], (2, -1, 100))
    return [*agreement, *np.sum(stats.ttest_1samp(joined, 0, axis=1).pvalue < 0.05 / 100, axis=1)]


def agreement(quick):
    """Working memory, subjects 1-20 / 21-40: two runs' correlation (parcels found by t)"""
    if not (public.folder() / "working-memory.npz").is_file():
        return
    table("Contrast", *MODELS)

    @cache
    def records(model, merge):
        runs = list(public.runs("working-memory", merge).values())[: 8 if quick else None]
        return [record_run(run, FirstLevelOptions(**MODELS[model])) for run in runs]

    cell, found = "{:.3f} / {:.3f} ({:.3g} / {:.3g})", []
    for name, (study, weights) in public.CONTRASTS.items():
        if study == "working-memory":
            merge, expression = public.merged(weights), public.expression(weights)
            found.append([_compared(records(model, merge), expression) for model in MODELS])
            row(name, *(cell.format(*own) for own in found[-1]))
    row("Mean", *(cell.format(*own) for own in np.mean(found, axis=0)))
