from scipy import ndimage
from support.app import one, validator_errors, volume
from support.browser import assert_readable

from nipype_optdesign import simulate_raw_study
from nipype_optdesign.cli.bids import main


def test_one_command_from_moving_heads_to_the_true_region(tmp_path, out):
    study = simulate_raw_study(tmp_path / "bids", subjects=8, output_voxel_size=6)
    folders, options = (
        [str(study.bids_dir), str(out)],
        ["--compare", "A", "B", "--output-voxel-size", "6"],
    )
    assert main([*folders, "group", *options]) == 0
    truth = volume(study.truth_mask.parent, study.truth_mask.name) > 0
    selected = volume(out, "group/*_space-MNI152NLin2009aSym_*_desc-selected_mask.nii.gz") > 0
    assert selected[truth].mean() > 0.8
    # Voxels on the ball's edge share in its signal.
    assert not selected[~ndimage.binary_dilation(truth, iterations=2)].any()

    assert main([*folders, "participant", "--participant-label", "01", *options]) == 0
    assert validator_errors(out) == []
    assert "The head moved" in one(out, "sub-01*.html").read_text()
    assert_readable(sorted(out.glob("*.html")), tmp_path)
