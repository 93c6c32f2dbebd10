"""From GIFTI or CIFTI runs to corrected maps on the cortex.

python surfaces_to_group.py OUTPUT_DIR [gifti|cifti]

`optdesign-bids BIDS_DIR OUT_DIR group --compare A B [--surface LEFT RIGHT]` builds and runs the
same workflow. GIFTI on fsaverage5 needs no meshes; a CIFTI file holds none, so it does.
"""

import sys
from pathlib import Path

from nipype_optdesign import simulate_space_study
from nipype_optdesign.workflows import init_group_wf, study_runs


def main(folder, kind="cifti"):
    study = simulate_space_study(folder / "bids", kind, subjects=10)  # in place of your data
    workflow = init_group_wf(
        study_runs(study.bids_dir),
        compare=("A", "B"),
        surface=study.options.get("surface"),
        output_dir=folder / "results",
    )
    workflow.base_dir = folder / "work"
    workflow.config["execution"]["crashdump_dir"] = str(folder)
    workflow.run()
    return study


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), *sys.argv[2:])
