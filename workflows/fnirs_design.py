"""A sequence for estimating two response curves from fNIRS sampled at 10 Hz.

python fnirs_design.py OUTPUT_DIR
"""

import sys
from pathlib import Path

from nipype import DataSink, Node, Workflow

from nipype_optdesign.interfaces import GenerateDesign


def main(folder):
    design = Node(GenerateDesign(conditions=["left", "right"], task="tapping"), name="design")
    design.inputs.trait_set(objective="estimation", tr=0.1, isi=4, slots=120, ar=0.7, effort=0.2)
    sink = Node(DataSink(base_directory=str(folder)), name="sink")

    workflow = Workflow("fnirs", base_dir=folder / "work")
    outputs = ("events_files", "psychopy_files", "summary_file", "report")
    workflow.connect([(design, sink, [(name, f"design.@{name}") for name in outputs])])
    workflow.run()


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
