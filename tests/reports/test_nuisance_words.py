"""The methods text names each nuisance column for what it is."""

import numpy as np
import pandas as pd

from nipype_optdesign import optimal_matrix


def test_confounds_that_are_named_like_our_columns_stay_confounds():
    events = pd.DataFrame({"onset": np.arange(10, 180, 20), "duration": 2, "trial_type": "A"})
    names = ["drift_1", "censored_7"]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), columns=names)
    found = optimal_matrix(
        events, tr=2, n_scans=100, confounds_file=table, confounds=names, drift="none"
    )
    assert "a constant and 2 confounds (drift_1 and censored_7)" in found.methods
