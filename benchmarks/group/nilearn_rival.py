"""The time of nilearn's two levels with smoothing and TFCE, from files to a corrected map."""

import time

from joblib import Parallel, delayed
from nilearn.glm.first_level import FirstLevelModel
from nilearn.glm.second_level import non_parametric_inference
from pandas import DataFrame, read_table


def two_levels(
    bold_files, events_files, mask, tr, contrast="A - B", fwhm=6, swaps=(2, 34), n_jobs=2
):
    """Return the wall seconds of the first levels, of the second's set-up, and of each swap.

    The second level is run with two numbers of swaps, and its time is a line through both.
    """
    start = time.perf_counter()
    maps = Parallel(n_jobs)(
        delayed(_first_level)(str(bold), events, str(mask), tr, contrast)
        for bold, events in zip(bold_files, events_files, strict=True)
    )
    first_level, seconds = time.perf_counter() - start, []
    for count in (swaps[0], swaps[-1]):
        start = time.perf_counter()
        non_parametric_inference(
            maps,
            design_matrix=DataFrame({"mean": [1] * len(maps)}),
            mask=str(mask),
            smoothing_fwhm=fwhm,
            n_perm=count,
            two_sided_test=True,
            tfce=True,
            n_jobs=n_jobs,
            random_state=0,
        )
        seconds.append(time.perf_counter() - start)
    per_swap = (seconds[1] - seconds[0]) / (swaps[-1] - swaps[0])
    return {
        "first_level_s": first_level,
        "fixed_s": seconds[0] - per_swap * swaps[0],
        "per_swap_s": per_swap,
    }


def _first_level(bold, events, mask, tr, contrast):
    """Smoothing one effect map, at the second level, is quicker than smoothing every scan."""
    model = FirstLevelModel(t_r=tr, hrf_model="spm", mask_img=mask, high_pass=1 / 128)
    model.fit(bold, read_table(events))
    return model.compute_contrast(contrast, output_type="effect_size")
