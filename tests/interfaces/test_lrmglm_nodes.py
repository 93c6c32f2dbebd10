from pathlib import Path

import nibabel as nib
import numpy as np
from nipype import MapNode, Node, Workflow
from nipype.interfaces.utility import Merge

from nipype_optdesign import simulate_study
from nipype_optdesign.interfaces import LRMGLM, SummarizeRun


def test_both_routes_run_in_a_users_workflow_under_multiproc(tmp_path):
    study = simulate_study(tmp_path / "study", subjects=7, shape=(4, 4, 2), noise_sd=30)
    files = {
        "bold_files": [str(path) for path in study.bold_files],
        "events_files": [str(path) for path in study.events_files],
    }
    direct = Node(
        LRMGLM(**files, mask_file=study.mask, compare=("A", "B"), tr=2, subjects=study.subjects),
        name="direct",
    )
    summarize = MapNode(SummarizeRun(), iterfield=["bold_file", "events_file"], name="summarize")
    summarize.inputs.bold_file, summarize.inputs.events_file = files.values()
    group = Node(LRMGLM(compare=["A", "B"]), name="group")
    collect = Node(Merge(3), name="collect")
    workflow = Workflow("mine", base_dir=str(tmp_path))
    workflow.config["execution"].update(poll_sleep_duration=0.05, crashdump_dir=str(tmp_path))
    workflow.connect(
        [
            (summarize, group, [("summary_file", "summary_files")]),
            (direct, collect, [("selection_mask", "in1"), ("difference_map", "in3")]),
            (group, collect, [("selection_mask", "in2")]),
        ]
    )
    graph = workflow.run("MultiProc", {"n_procs": 2})

    (done,) = (node for node in graph if node.name == "collect")
    first, second, difference = (nib.load(Path(x)).get_fdata() for x in done.result.outputs.out)
    truth = nib.load(study.truth_mask).get_fdata()
    np.testing.assert_array_equal(first, truth)
    np.testing.assert_array_equal(second, truth)
    np.testing.assert_array_equal(difference > 0, truth)
