"""Optimal stimulus sequences, design matrices and low-rank group GLMs for fMRI and fNIRS."""

import os

from . import _moved  # noqa: F401
from ._lazy import lazy_exports

__version__ = "0.3.0"

# Nipype asks a server for its newest version unless this is set.
os.environ.setdefault("NIPYPE_NO_ET", "1")

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "InputError": ".errors",
        "InputNote": ".errors",
        "generate": ".api.sequences",
        "evaluate": ".api.sequences",
        "power": ".api.power.planning",
        "optimal_matrix": ".api.matrix.optimal",
        "matrices_for_nilearn": ".api.matrix.nilearn",
        "first_level": ".api.first_level.fitting",
        "combine_runs": ".api.first_level.fitting",
        "read_vest": ".io.fsl",
        "second_level": ".api.second_level",
        "compare_conditions": ".api.lrmglm",
        "summarize_run": ".api.lrmglm",
        "load_comparison": ".api.lrmglm",
        "LowRankGLM": ".api.estimator",
        "simulate_study": ".api.simulate.volumes",
        "simulate_space_study": ".api.simulate.spaces",
        "preprocess_run": ".api.preprocess.run",
        "simulate_raw_study": ".api.preprocess.simulation",
        "run_study": ".workflows.app",
        "demo": ".workflows.demo",
    },
)
