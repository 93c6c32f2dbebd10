"""A design for AFNI: its timing files, and a script that runs 3dDeconvolve with our model."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ...model import HRF, Events, drift_basis, glover_hrf, regressors, spm_hrf
from ...model.drift import parse_drift
from ...model.regressors import event_response
from ..names import safe_names
from ..tables import format_cell
from ..text import StrPath
from .afni import write_timing
from .labels import write_labels

_SCRIPT = """\
#!/bin/sh
# Score this design:  sh {name} [OPTIONS]
# Fit it:             sh {name} RUN1.nii.gz RUN2.nii.gz ... [OPTIONS]
# OPTIONS go to 3dDeconvolve, which assumes white noise. Results go to the current folder.
# The general linear tests are in nipype_optdesign's units: the peak of the response to an
# impulse, with a longer event counted as one impulse a second.
{legend}
here=$(dirname "$0")
case "${{1:--}}" in
    -*) set -- -nodata {total} {tr} -concat '1D: {starts}' "$@" ;;
    *) set -- -force_TR {tr} -input "$@" -tout -bucket {bucket} ;;
esac
exec 3dDeconvolve \\
    {arguments} \\
    "$@"
"""


@dataclass(frozen=True)
class _Stimulus:
    """How 3dDeconvolve is told of one condition."""

    option: str
    file: Path
    model: str = ""
    #: Our effect, for a coefficient of 1 in AFNI.
    scale: float = 1.0


def write_afni(
    folder: StrPath,
    stem: str,
    runs: Sequence[Events],
    conditions: Sequence[str],
    *,
    tr: float,
    n_scans: Sequence[int],
    contrasts: Mapping[str, ArrayLike] | None = None,
    hrf: str | HRF = "spm",
    drift: str = "poly:2",
) -> dict[str, list[Path]]:
    """Write all that AFNI needs, and return the paths by kind. Every name starts with ``stem``.

    ``contrasts`` are weights over ``conditions``; without any, each is tested against rest.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{stem}_{name}.1D" for name in safe_names(conditions)]
    times = [tr * np.arange(count) for count in np.broadcast_to(n_scans, len(runs))]
    stimuli = {}
    for index, (name, path) in enumerate(zip(conditions, paths, strict=True)):
        write_timing(path, runs, name, married=True)
        if any(name in events.conditions for events in runs):
            stimuli[index] = _stimulus(path, runs, times, name, hrf)
    labels = _labels(conditions)
    extras = [item.file for item in stimuli.values() if item.file not in paths]

    kind, order = parse_drift(drift)
    arguments = [f"-local_times -polort {int(order) if kind == 'poly' else 0}"]
    if kind == "cosine":
        cosines = block_diag(*(drift_basis(drift, own)[:, 1:] for own in times))
        if cosines.size:
            extras.append(folder / f"{stem}.drift")
            np.savetxt(extras[-1], cosines, "%.8f")
            arguments.append(f"-ortvec {_beside(extras[-1])} drift")
    arguments.append(f"-num_stimts {len(stimuli)}")
    legend = []
    for number, (index, item) in enumerate(stimuli.items(), start=1):
        source = f"{item.option} {number} {_beside(item.file)} {item.model}".strip()
        arguments.append(f"{source} -stim_label {number} {labels[index]}")
        legend.append(f"# {labels[index]}: {json.dumps(conditions[index])}, in {paths[index].name}")

    tests = contrasts or dict(zip(conditions, np.eye(len(conditions)), strict=True))
    rows = {name: np.asarray(weights, dtype=float) for name, weights in tests.items()}
    rows = {name: row for name, row in rows.items() if set(np.flatnonzero(row)) <= stimuli.keys()}
    for number, (label, row) in enumerate(zip(_labels(list(rows)), rows.values(), strict=True), 1):
        terms = (
            f"{row[k] * stimuli[k].scale:+.6g}*{labels[k]}" for k in map(int, row.nonzero()[0])
        )
        arguments.append(f"-gltsym 'SYM: {' '.join(terms)}' -glt_label {number} {label}")

    script = folder / f"{stem}_3dDeconvolve.sh"
    lengths = [len(own) for own in times]
    text = _SCRIPT.format(
        name=script.name,
        legend="\n".join(legend),
        total=sum(lengths),
        tr=format_cell(float(tr)),
        starts=" ".join(map(str, np.cumsum([0, *lengths[:-1]]))),
        bucket=shlex.quote(f"{stem}_stats"),
        arguments=" \\\n    ".join(arguments),
    )
    script.write_text(text, encoding="utf-8", newline="\n")
    script.chmod(script.stat().st_mode | 0o111)
    names = write_labels(folder, stem, {p.name: c for p, c in zip(paths, conditions, strict=True)})
    return {"afni": paths, "afni_script": [script], "afni_names": [names], "afni_extras": extras}


def _stimulus(
    path: Path, runs: Sequence[Events], times: list[np.ndarray], name: str, hrf: str | HRF
) -> _Stimulus:
    own = Events.joined([events.select(events.trial_type == name) for events in runs])
    duration = float(own.duration[0])
    if hrf == "spm" and (own.duration == duration).all() and (own.modulation == 1).all():
        # SPMG1(d) is our HRF under a block, scaled to a peak of 1. It takes bare onsets.
        if duration:
            path = write_timing(path.with_suffix(".onsets"), runs, name)
        peak = event_response(spm_hrf(), np.arange(0, 20, 0.01), duration).max()
        return _Stimulus("-stim_times", path, f"'SPMG1({format_cell(duration)})'", 1 / peak)
    # AFNI has no other model that equals ours, so it gets the regressor itself.
    response = hrf if isinstance(hrf, HRF) else spm_hrf() if hrf == "spm" else glover_hrf()
    series = [regressors(e, t, response, [name]).ravel() for e, t in zip(runs, times, strict=True)]
    np.savetxt(path.with_suffix(".regressor"), np.concatenate(series), "%.8f")
    return _Stimulus("-stim_file", path.with_suffix(".regressor"))


def _beside(path: Path) -> str:
    return f'"$here"/{shlex.quote(path.name)}'


def _labels(names: Sequence[str]) -> list[str]:
    """Distinct words that can stand in a symbolic test, where Ort and Col are taken."""
    labels: list[str] = []
    for name in names:
        word = re.sub(r"[^A-Za-z0-9]+", "_", name.replace(" - ", " minus ")).strip("_")[:24]
        word = word if word[:1].isalpha() else f"c{word}"
        while word in (*labels, "Ort", "Col", "drift"):
            word += f"_{len(labels) + 1}"
        labels.append(word)
    return labels
