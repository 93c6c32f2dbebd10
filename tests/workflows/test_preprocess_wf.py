from pathlib import Path

import nibabel as nib
from nipype import Function, Node, Workflow
from support.heads import real_file

from nipype_optdesign.workflows.preprocess import init_preprocess_wf


def start_time_beside(bold_file):
    from nipype_optdesign.io.bids.sidecars import read_metadata

    return read_metadata(bold_file)["StartTime"], bold_file


def test_the_sidecar_follows_the_image_and_the_cache_follows_the_metadata(tmp_path):
    def run(start_time):
        inner = init_preprocess_wf(name="inner", mem_gb=0.7, dummy_scans=2, output_voxel_size=8)
        inner.inputs.inputnode.bold_file = str(real_file("nipype"))
        inner.inputs.inputnode.metadata = {"RepetitionTime": 2, "StartTime": start_time}
        reader = Node(Function(function=start_time_beside), name="reader")
        outer = Workflow("outer", base_dir=str(tmp_path))
        outer.config["execution"]["crashdump_dir"] = str(tmp_path)
        outer.connect(inner, "outputnode.bold_file", reader, "bold_file")
        nodes = {node.name: node for node in outer.run()}
        assert nodes["preprocess"].mem_gb == 0.7
        found, path = nodes["reader"].result.outputs.out
        assert nib.load(path).shape[3] == 18
        return found, Path(path).stat().st_mtime_ns

    first = run(0.5)
    assert first[0] == 4.5
    assert run(0.5) == first
    assert run(1)[0] == 5
