"""Our nodes after a step of your own, under MultiProc.

python inside_your_workflow.py OUTPUT_DIR
"""

import sys
from pathlib import Path

from nipype import DataSink, Function, MapNode, Node, Workflow

from nipype_optdesign import simulate_study
from nipype_optdesign.interfaces import LRMGLM, FirstLevelGLM


def smooth(in_file):
    """Stands for whatever your pipeline does already."""
    from pathlib import Path

    from nilearn.image import smooth_img

    out_file = Path(Path(in_file).name).absolute()
    smooth_img(in_file, fwhm=3).to_filename(out_file)
    return str(out_file)


def main(folder):
    # In place of your data.
    study = simulate_study(folder / "bids", subjects=8, shape=(10, 10, 6), noise_sd=60, effect=2)

    yours = MapNode(Function(function=smooth), iterfield="in_file", name="smooth")
    yours.inputs.in_file = study.bold_files
    inputs = {"events_files": study.events_files, "mask_file": study.mask, "tr": 2.0}
    subjects = MapNode(
        FirstLevelGLM(contrast="A - B", report=False),
        iterfield=["bold_files", "events_files"],
        name="first_level",
    )
    subjects.inputs.trait_set(**inputs)
    group = Node(LRMGLM(compare=["A", "B"], subjects=study.subjects, **inputs), name="lrmglm")
    sink = Node(DataSink(base_directory=str(folder / "results")), name="sink")

    workflow = Workflow("my_study", base_dir=folder / "work")
    workflow.config["execution"]["poll_sleep_duration"] = 0.1
    workflow.connect([
        (yours, subjects, [("out", "bold_files")]),
        (yours, group, [("out", "bold_files")]),
        (subjects, sink, [("z_maps", "first_level")]),
        (group, sink, [("out_files", "group")]),
    ])  # fmt: skip
    workflow.run("MultiProc", plugin_args={"n_procs": 2})


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
