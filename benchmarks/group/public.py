"""Public multi-subject studies: their runs, and the contrasts that were fixed before any tuning.

The test's constants were chosen on the first 20 subjects of the studies that have 40. The mice
are too few to halve.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from nipype_optdesign.model import HRF, Events
from nipype_optdesign.model.nuisance import Confounds
from nipype_optdesign.model.run import Run
from nipype_optdesign.model.space import Space

TRS = {"working-memory": 0.72, "hand-fnirs": 0.983, "mice-opsin": 1.0, "mice-wild-type": 1.0}
_KINDS = ("body", "faces", "places", "tools")


def _stimuli(**weights):
    return {f"{load}_{k}": w / 2 for load in ("two", "zero") for k, w in weights.items()}


def _against_others(kind):
    return _stimuli(**{other: 1 if other == kind else -1 / 3 for other in _KINDS})


_LOAD = {f"{load}_{k}": w / 4 for load, w in (("two", 1), ("zero", -1)) for k in _KINDS}
#: A study, and its conditions' weights. A name that ends in * merges the conditions it starts.
CONTRASTS = {
    "2-back − 0-back": ("working-memory", _LOAD),
    "The same, events labelled by load alone": ("working-memory", {"two*": 1, "zero*": -1}),
    "Faces − other stimuli": ("working-memory", _against_others("faces")),
    "Places − other stimuli": ("working-memory", _against_others("places")),
    "Bodies − other stimuli": ("working-memory", _against_others("body")),
    "Tools − other stimuli": ("working-memory", _against_others("tools")),
    "Tools − bodies": ("working-memory", _stimuli(tools=1, body=-1)),
    "Faces − places": ("working-memory", _stimuli(faces=1, places=-1)),
    "2-back − 0-back, faces only": ("working-memory", {"two_faces": 1, "zero_faces": -1}),
    "2-back − rest": ("working-memory", {f"two_{kind}": 1 / 4 for kind in _KINDS}),
    "Both movements − rest": ("hand-fnirs", {"tapping": 0.5, "clenching": 0.5}),
    "Tapping − rest": ("hand-fnirs", {"tapping": 1}),
    "Light − rest, opsin": ("mice-opsin", {"light": 1}),
    "Light − rest, wild type": ("mice-wild-type", {"light": 1}),
}


def folder():
    return Path(os.environ.get("OPTDESIGN_TEST_DATA", "")) / "studies"


def expression(weights):
    return " ".join(f"{w:+.9f}*{name.rstrip('*')}" for name, w in weights.items())


def merged(weights):
    return tuple(name[:-1] for name in weights if name.endswith("*"))


@cache
def runs(study, merge=()):
    """Return each run by its name, such as sub-01_run-1."""
    table, found = pd.read_csv(folder() / f"{study}_events.tsv", sep="\t"), {}
    for start in merge:
        table.loc[table.trial_type.str.startswith(start), "trial_type"] = start
    with np.load(folder() / f"{study}.npz") as arrays:
        for name, own in table.groupby("run"):
            data = arrays[name].astype(np.float32)
            count, size = data.shape
            events = Events(own.onset.to_numpy(), own.duration.to_numpy(), list(own.trial_type))
            none = Confounds((), np.zeros((count, 0)), np.ones(count, dtype=bool))
            space = Space(np.ones(size, dtype=bool))
            found[name] = Run(name, data, space, TRS[study] * np.arange(count), events, none)
    return found


def subject(name):
    return name.partition("_")[0]


@cache
def measured_hrfs():
    """Return 20 responses of the Natural Scenes Dataset, each with a peak of 1."""
    table = pd.read_csv(folder() / "measured_hrfs.tsv", sep="\t").to_numpy()
    return HRF.from_samples(table[:, 0], table[:, 1:] / table[:, 1:].max(axis=0))
