"""One high-pass filter, and the same columns from any spelling of a confounds table."""

import numpy as np
import pandas as pd
import pytest
from support.matrix_designs import blocks, write_events

from nipype_optdesign import InputError, optimal_matrix
from nipype_optdesign.io.confounds import MOTION, read_confounds
from nipype_optdesign.model import drift_basis
from nipype_optdesign.options.common import RunOptions

N = 200
RNG = np.random.default_rng(0)


def fmriprep_table(skipped=3):
    """Its cosines start after the volumes that are not yet steady."""
    cosines = np.pad(
        drift_basis("cosine:128", 2.0 * np.arange(N - skipped))[:, 1:], ((skipped, 0), (0, 0))
    )
    columns = {f"cosine{k:02}": column for k, column in enumerate(cosines.T)}
    columns |= {f"non_steady_state_outlier{k:02}": np.eye(N)[k] for k in range(skipped)}
    columns |= {
        "a_comp_cor_00": RNG.normal(size=N),
        "csf": RNG.normal(size=N),
        "white_matter": RNG.normal(size=N),
    }
    for name in MOTION:
        for end in ("", "_derivative1", "_power2", "_derivative1_power2"):
            columns[name + end] = RNG.normal(size=N)
    return pd.DataFrame(columns)


def design(**options):
    return optimal_matrix(blocks(N), tr=2, n_scans=N, confounds_file=fmriprep_table(), **options)


@pytest.mark.parametrize(
    ("options", "theirs", "ours"),
    [
        ({"confound_strategy": "simple"}, 6, 0),
        ({"confounds": "cosine*"}, 6, 0),
        ({"confound_strategy": "motion"}, 0, 6),
        ({"confound_strategy": "simple", "drift": "none"}, 6, 0),
        ({"confound_strategy": "simple", "drift": "cosine:64"}, 0, 12),
        ({"confound_strategy": "simple", "drift": "poly:2"}, 0, 2),
        ({"confounds": ["cosine*", "a_comp_cor_00"], "drift": "cosine:64"}, 6, 6),
    ],
)
def test_the_data_are_filtered_once(options, theirs, ours):
    found = design(**options)
    names = found.design.columns
    assert (names.str.startswith("cosine").sum(), names.str.startswith("drift").sum()) == (
        theirs,
        ours,
    )
    both = options.get("confound_strategy") != "motion" and options.get("drift") != "none"
    assert any("cosine" in text for text in found.notes) == both


def test_fmripreps_cosines_cost_no_more_than_ours():
    def variance(found):
        return np.sum(np.linalg.pinv(found.design)[0] ** 2)

    plain = {"delay_range": (0, 0), "confound_strategy": "none"}
    assert variance(design(confounds="cosine*", **plain)) < 1.05 * variance(design(**plain))


@pytest.mark.parametrize("header", ["", "# x y z pitch roll yaw\n"])
def test_a_motion_file_needs_no_header(tmp_path, header):
    motion, path = RNG.normal(size=(N, 6)).round(5), tmp_path / "motion.par"
    path.write_text(header + "\n".join("  ".join(map(str, row)) for row in motion) + "\n")
    np.testing.assert_allclose(read_confounds(path, N).values, motion - motion.mean(axis=0))
    with pytest.raises(InputError, match="200 rows"):
        read_confounds(path, N - 1)


def test_old_column_names_give_the_same_columns(tmp_path):
    new = fmriprep_table()[[*MOTION, "a_comp_cor_00", "non_steady_state_outlier00"]]
    old = new.set_axis(
        ["X", "Y", "Z", "RotX", "RotY", "RotZ", "aCompCor00", "NonSteadyStateOutlier00"], axis=1
    )
    found = [
        read_confounds(
            write_events(tmp_path / "c.tsv", table),
            N,
            RunOptions(confound_strategy="motion", confounds=(pattern,)),
        )
        for table, pattern in ((new, "a_comp_cor_*"), (old, "aCompCor*"), (old, "a_comp_cor_*"))
    ]
    for other in found[1:]:
        assert other.names == found[0].names and len(other.names) == 7 and not other.keep[0]
        np.testing.assert_array_equal(other.values, found[0].values)


def test_only_a_censored_volume_may_lack_a_value():
    table = pd.DataFrame({"csf": RNG.normal(size=N), "framewise_displacement": np.eye(N)[9]})
    table.loc[9, "csf"] = np.nan
    found = read_confounds(table, N, RunOptions(confounds=("csf",), fd_threshold=0.5))
    assert np.isfinite(found.values).all() and not found.keep[9]
    with pytest.raises(InputError, match="csf is n/a"):
        read_confounds(table, N, RunOptions(confounds=("csf",)))
