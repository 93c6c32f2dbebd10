"""From raw BIDS, through standard preprocessing, to maps of where two conditions differ.

python raw_bids_to_maps.py OUTPUT_DIR

`optdesign-bids BIDS_DIR OUT_DIR group --compare A B` builds and runs the same workflow.
"""

import sys
from pathlib import Path

from nipype_optdesign import simulate_raw_study
from nipype_optdesign.workflows import init_group_wf, study_runs


def main(folder, subjects=8):
    # In place of your data. Its voxels are coarse, so that this takes seconds.
    study = simulate_raw_study(folder / "bids", subjects=subjects, output_voxel_size=6)

    workflow = init_group_wf(
        study_runs(study.bids_dir),
        compare=("A", "B"),
        output_voxel_size=6,
        smoothing_fwhm=6,
        output_dir=folder / "results",
    )
    workflow.base_dir = folder / "work"
    workflow.config["execution"]["poll_sleep_duration"] = 0.1
    workflow.run("MultiProc", plugin_args={"n_procs": 2})


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
