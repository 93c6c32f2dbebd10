"""What is too large is refused before it is allocated: here, within 3 GB and 60 s of CPU in all."""

import gzip
import json
import resource
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

SLOTS = "generate -o out --conditions A B"
CASES = {
    "many events": "evaluate many.tsv --tr 2 --n-scans 100",
    "many conditions": "matrix names.tsv --tr 2 --n-scans 2000 -o out",
    "a wide table": "evaluate wide.tsv --tr 2 --n-scans 100",
    "many scans to score": "evaluate events.tsv --tr 2 --n-scans 9000000000",
    "many scans to model": "matrix events.tsv --tr 2 --n-scans 9000000000 -o out",
    "many lags": "evaluate events.tsv --tr 0.001 --n-scans 200000 --objective estimation",
    "a dense drift": "matrix events.tsv --tr 1 --n-scans 19000 --drift cosine:2.1 -o out",
    "a high drift order": "evaluate events.tsv --tr 2 --n-scans 100 --drift poly:999999999",
    "many slots": f"{SLOTS} --tr 2 --isi 4 --slots 9000000000",
    "fine sampling": f"{SLOTS} --tr 0.001 --isi 4 --slots 90000",
    "many runs": f"{SLOTS} --tr 2 --gap 2 8 --counts 20000 --runs 100 --subjects 1000",
    "a huge common step": f"{SLOTS} --tr 0.735 --isi 2 --slots 300 --objective estimation",
    "a huge simulation": "simulate -o out --shape 256 256 256 --n-scans 20000",
    "a huge grid": "bids grid out participant",
    "a header that promises too much": "bids long out participant",
    "many splines": "bids long out group --compare A B --knot-spacing 0.0001",
}

RUN_ALL = """
import contextlib, io, json, sys
from nipype_optdesign.cli import bids, main
results = {}
for name, line in json.loads(sys.argv[1]).items():
    words = line.split()
    with contextlib.redirect_stderr(io.StringIO()) as text:
        status = bids.main(words[1:]) if words[0] == "bids" else main.main(words)
    results[name] = status, text.getvalue()
print(json.dumps(results))
"""


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    header = "onset\tduration\ttrial_type\n"
    events = header + "10\t1\tA\n30\t1\tB\n"
    (folder / "events.tsv").write_text(events)
    (folder / "many.tsv").write_text(header + "1\t1\tA\n" * 300_000)
    (folder / "names.tsv").write_text(header + "".join(f"{n}\t1\tc{n}\n" for n in range(900)))
    (folder / "wide.tsv").write_text("onset" + "\tx" * 100_000 + "\n" + "1\n" * 100_000)
    for name, shape in (("grid", (30000, 30000, 30000, 100)), ("long", (500, 500, 500, 30000))):
        func = folder / name / "sub-1" / "func"
        func.mkdir(parents=True)
        (folder / name / "dataset_description.json").write_text("{}")
        (func / "sub-1_task-a_events.tsv").write_text(events)
        image = nib.Nifti1Image(np.zeros((2, 2, 2, 2), "f"), np.eye(4)).header
        image.set_data_shape(shape)
        (func / "sub-1_task-a_bold.nii.gz").write_bytes(
            gzip.compress(image.binaryblock + bytes(99))
        )
    arguments = [sys.executable, "-c", RUN_ALL, json.dumps(CASES)]
    done = subprocess.run(arguments, cwd=folder, preexec_fn=cap, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not (folder / "out").exists()
    return json.loads(done.stdout)


@pytest.mark.parametrize("case", CASES)
def test_refused_in_one_line(results, case):
    status, text = results[case]
    assert status == 2 and len(text.splitlines()) == 1, text
