"""`design.fsf`: a first-level FEAT setup that has each column of a matrix as an EV."""

import os
import re
from pathlib import Path

import numpy as np

from ...errors import note
from .model import FslModel, plain_names
from .vest import NOISE_PERCENT, REQUIRED_Z

#: Below this TR, FEAT's time grid no longer returns the values of an EV's file.
MIN_TR = 0.1
#: `feat_model` reads the whole setup once for each pair of EVs, which takes minutes beyond this.
_MAX_EVS = 100
_PER_VOLUME, _EMPTY = 2, 10

_RUN = {
    **{"version": 6.0, "inmelodic": 0, "level": 1, "analysis": 7, "inputtype": 2, "multiple": 1},
    **{"relative_yn": 0, "help_yn": 1, "featwatcher_yn": 0, "sscleanup_yn": 0, "overwrite_yn": 0},
    "ncopeinputs": 0,
}
#: Each of these would change the data in time, or the model, so that the matrix no longer fits.
_MUST_BE_OFF = dict.fromkeys(
    ("ndelete", "st", "perfsub_yn", "temphp_yn", "templp_yn", "norm_yn", "motionevs"), 0
)
#: For a preprocessed image, which FEAT still masks and scales to a median of 10,000.
_PRESTATS = {
    **{"filtering_yn": 1, "brain_thresh": 10, "mc": 0, "bet_yn": 0, "smooth": 0, "melodic_yn": 0},
    **{"regunwarp_yn": 0, "dwell": 0.0, "te": 0.0, "signallossthresh": 10, "unwarp_dir": "y-"},
    **{"paradigm_hp": 100, "tagfirst": 1, "sh_yn": 0, "gdc": "", "st_file": ""},
    "alternative_mask": "",
}
_REGISTRATION = {
    **{
        f"reg{target}_{key}": value
        for target, dof in (("initial_highres", 3), ("highres", "BBR"), ("standard", 12))
        for key, value in (("yn", 0), ("search", 90), ("dof", dof))
    },
    **{"regstandard": "", "regstandard_nonlinear_yn": 0, "regstandard_nonlinear_warpres": 10},
    **{"init_initial_highres": "", "init_highres": "", "init_standard": ""},
    "alternateReference_yn": 0,
}
_STATS = {
    **{"stats_yn": 1, "prewhiten_yn": 1, "critical_z": REQUIRED_Z, "noise": NOISE_PERCENT},
    **{"noisear": 0.34, "motionevsbeta": "", "scriptevsbeta": "", "evs_vox": 0, "constcol": 0},
    **{"robust_yn": 0, "mixed_yn": 2, "randomisePermutations": 5000},
}
_POSTSTATS = {
    **{"poststats_yn": 1, "threshmask": "", "thresh": 3, "prob_thresh": 0.05, "z_thresh": 3.1},
    **{"zdisplay": 0, "zmin": 2, "zmax": 8, "rendertype": 1, "bgimage": 1, "tsplot_yn": 0},
}


def _tcl(value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        return str(value)
    text = re.sub(r'[\\"$\[\]]', r"\\\g<0>", os.fspath(value))
    return '"' + re.sub(r"[\x00-\x1f]", lambda found: f"\\{ord(found[0]):03o}", text) + '"'


def _evs(titles: list[str], files: list[Path]) -> dict[str, object]:
    """A title without a file is an empty EV."""
    settings: dict[str, object] = {"evs_orig": len(titles), "evs_real": len(titles)}
    for number, title in enumerate(plain_names(titles), 1):
        own: dict[str, object] = {"evtitle": title, "shape": _EMPTY}
        if number <= len(files):
            own |= {"shape": _PER_VOLUME, "custom": files[number - 1]}
        own |= dict.fromkeys(("convolve", "convolve_phase", "tempfilt_yn", "deriv_yn"), 0)
        settings |= {f"{key}{number}": value for key, value in own.items()}
        settings |= {f"ortho{number}.{other}": 0 for other in range(len(titles) + 1)}
    return settings


def _contrasts(model: FslModel, weights: np.ndarray) -> dict[str, object]:
    settings: dict[str, object] = {"con_mode_old": "orig", "con_mode": "orig"}
    members = model.f_matrix.astype(int)
    for mode in ("real", "orig"):
        settings |= {f"ncon_{mode}": len(weights), f"nftests_{mode}": len(members)}
        for c, name in enumerate(plain_names(model.contrast_names), 1):
            settings |= {f"conpic_{mode}.{c}": 1, f"conname_{mode}.{c}": name}
            settings |= {f"con_{mode}{c}.{e}": w + 0.0 for e, w in enumerate(weights[c - 1], 1)}
            settings |= {f"ftest_{mode}{f}.{c}": row[c - 1] for f, row in enumerate(members, 1)}
    tests = range(1, len(weights) + len(members) + 1)
    settings |= {f"conmask{a}_{b}": 0 for a in tests for b in tests if a != b}
    return settings | {"conmask_zerothresh_yn": 0, "conmask1_1": 0}


def write_fsf(
    path: Path, model: FslModel, tr: float, evs: Path, final_evs: Path, image: Path | None = None
) -> list[str]:
    """Write the setup, and its regressors in ``evs``; return the names of their files.

    FEAT runs in its output folder, so the setup names them by ``final_evs``, where they will lie.
    """
    count = len(model.columns)
    if count > _MAX_EVS:
        count = max(_MAX_EVS, int(np.flatnonzero(model.contrasts.any(axis=0)).max(initial=0)) + 1)
    tables = {f"ev{index + 1}.txt": model.matrix[:, index] for index in range(count)}
    files = [final_evs / name for name in tables]
    inputs: dict[str, object] = {"feat_files(1)": image or ""}
    if confounds := count < len(model.columns):
        tables["confounds.txt"] = model.matrix[:, count:]
        inputs["confoundev_files(1)"] = final_evs / "confounds.txt"
        note(
            f"{path.name} has the columns after its first {count} as confound EVs. FEAT adds them; "
            "feat_model needs confounds.txt as its second argument."
        )
    evs.mkdir(parents=True, exist_ok=True)
    for name, values in tables.items():
        np.savetxt(evs / name, values, "%.10e")
    titles, weights = model.columns[:count], model.contrasts[:, :count]
    if not model.estimable.all():
        # feat_model refuses a contrast of zeros, but writes one for a contrast of an empty EV.
        titles, weights = [*titles, "empty"], np.column_stack([weights, ~model.estimable])
    for named in filter(None, (final_evs, image)):
        if re.search(r"[^\w/.,:+@=-]", str(named)):
            note(f"FEAT cannot use a path with spaces or shell characters, such as {named}.")
    # Given no output folder, FEAT would write beside the image.
    own = {"outputdir": "design.feat" if image else "", "tr": tr, "npts": len(model.matrix)}
    sections: dict[str, dict[str, object]] = {
        "The run": {**_RUN, **own, "confoundevs": int(confounds)},
        "Leave these off: the EVs hold the timing, the drift and the confounds": {**_MUST_BE_OFF},
        "Pre-stats": {**_PRESTATS},
        "Registration, which higher levels need": {**_REGISTRATION},
        "Stats": {**_STATS, **_POSTSTATS},
        "EVs": _evs(titles, files),
        "Contrasts": _contrasts(model, weights),
    }
    lines = ["# The image", *(f"set {key} {_tcl(value)}" for key, value in inputs.items())]
    for heading, settings in sections.items():
        lines += ["", f"# {heading}", *(f"set fmri({k}) {_tcl(v)}" for k, v in settings.items())]
    path.write_bytes(os.fsencode("\n".join([*lines, ""])))
    return list(tables)
