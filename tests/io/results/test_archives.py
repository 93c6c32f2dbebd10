import os

import numpy as np
import pytest

from nipype_optdesign import InputError, simulate_study, summarize_run
from nipype_optdesign.io.results.archives import StoredArray, write_archive
from nipype_optdesign.io.results.summaries import read_summary


@pytest.mark.parametrize("order", "CF")
def test_any_part_of_a_stored_array_is_that_part_of_the_array(tmp_path, order):
    values = np.random.default_rng(0).standard_normal((5, 40)).copy(order)
    path = write_archive(tmp_path / "a.npz", {}, values=values, none=np.empty((0, 3)))
    stored = StoredArray(path, "archive", "values", (5, -1))
    for index in (..., 2, np.s_[:, 7:19], np.s_[1:3, [4, 0]], np.s_[:, 39:99], np.s_[:, 3:3]):
        np.testing.assert_array_equal(stored[index], values[index])
    assert np.asarray(StoredArray(path, "archive", "none", (-1, 3))).shape == (0, 3)


def test_damage_is_found_also_outside_the_part_that_is_read(tmp_path):
    path = write_archive(tmp_path / "a.npz", {}, values=np.zeros((5, 400), np.int16))
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        StoredArray(path, "archive", "values", (5, 400))[0, :2]


def test_a_summary_is_read_by_blocks_and_leaves_no_file_open(tmp_path):
    study = simulate_study(tmp_path / "study", subjects=1, shape=(4, 4, 3), n_scans=80)
    held = summarize_run(study.bold_files[0], study.events_files[0])
    run = read_summary(held.save(tmp_path)).summary
    before = os.listdir("/dev/fd")
    blocks = [run.projections[:, start : start + 10] for start in range(0, 48, 10)]
    assert os.listdir("/dev/fd") == before
    np.testing.assert_array_equal(np.hstack(blocks), held.summary.projections)
    np.testing.assert_array_equal(run.noise_variance[5:9], held.summary.noise_variance[5:9])
    lines = study.events_files[0].read_text().splitlines()
    assert (run.quality.n_volumes, sum(run.quality.trials.values())) == (80, len(lines) - 1)
