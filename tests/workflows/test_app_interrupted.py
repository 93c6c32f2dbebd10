"""Nothing is lost: kill -9, a full disk, and jobs that run at the same time."""

import errno
import os
import resource
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from support.app import assert_same_images, command, images, validator_errors

from nipype_optdesign import InputError, run_study
from nipype_optdesign.cli.bids import main
from nipype_optdesign.io.bids.derivatives import publish

GROUP = ("group", "--compare", "A", "B")


def assert_nothing_looks_complete_that_is_not(out, reference):
    whole, present = images(reference), images(out)
    for name, values in present.items():
        np.testing.assert_array_equal(values, whole[name])
    if list(out.glob("*.html")):
        assert present.keys() == whole.keys()


def wait_for(out, pattern, process):
    while not any(out.glob(pattern)):
        assert process.poll() is None, f"ended before {pattern} appeared"
        time.sleep(0.005)


def test_kill_and_rerun(study, group_result, out):
    stages = ["*/*task-sim/record_*", "*/sub-05*/record_*", "*/lrmglm_*", "*/outputs_*"]
    for number, stage in enumerate(stages):
        arguments = command(study.bids_dir, out, *GROUP, "--nprocs", 2)
        process = subprocess.Popen(arguments, stderr=subprocess.DEVNULL, start_new_session=True)
        wait_for(out / ".work", stage, process)
        # Both ways of dying: with its workers, and leaving them behind.
        (os.killpg if number % 2 else os.kill)(process.pid, signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
        assert_nothing_looks_complete_that_is_not(out, group_result)
    done = {path: path.stat().st_mtime_ns for path in out.glob(".work/*/sub-*/*/*_summary.npz")}
    assert main([str(study.bids_dir), str(out), *GROUP, "--nprocs", "1"]) == 0
    assert_same_images(out, group_result)
    assert len(done) == 7 and all(path.stat().st_mtime_ns == done[path] for path in done)


def test_a_full_disk_and_rerun(study, group_result, out):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    arguments = command(study.bids_dir, out, *GROUP, "--nprocs", 1)
    done = subprocess.run(arguments, preexec_fn=limit, capture_output=True, text=True)
    assert done.returncode == 1 and "File too large" in done.stderr
    assert "Traceback" not in done.stderr
    assert not images(out) and not list(out.glob("*.html"))
    run_study(study.bids_dir, out, "group", compare=("A", "B"), nprocs=1)
    assert_same_images(out, group_result)


@pytest.mark.parametrize(
    ("module", "call"), [(shutil, "copyfile"), (os, "replace"), (os, "unlink")]
)
def test_publishing_survives_a_fault_at_every_step(tmp_path, monkeypatch, module, call):
    names = ["report.html", "sub-1/a.nii.gz", "sub-1/b.nii.gz"]
    for version in ("old", "new"):
        (tmp_path / version).write_text(version)

    def put(out, version):
        publish(out, "result", dict.fromkeys(names, tmp_path / version))

    def contents(out):
        return {name: (out / name).read_text() for name in names if (out / name).exists()}

    original = getattr(module, call)
    for step in range(3):
        out, calls = tmp_path / f"out{step}", iter(range(-step, 99))
        put(out, "old")

        def failing(*arguments, calls=calls, **keywords):
            if next(calls) == 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return original(*arguments, **keywords)

        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(module, call, failing)
            put(out, "new")
        left = contents(out)
        assert len(set(left.values())) <= 1
        assert "report.html" not in left or len(left) == 3
        put(out, "new")
        assert contents(out) == dict.fromkeys(names, "new")


def test_jobs_share_an_output_folder_but_not_a_subject(study, out):
    def job(*subjects):
        arguments = command(study.bids_dir, out, "participant", "--participant-label", *subjects)
        return subprocess.Popen([*arguments, "--nprocs", "1"], stderr=subprocess.DEVNULL)

    jobs = [job("01", "02"), job("03", "04")]
    wait_for(out / ".work", "*/sub-01*", jobs[0])
    jobs[0].send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(InputError, match="Another command is working on sub-01"):
            run_study(study.bids_dir, out, "participant", participant_label="01")
    finally:
        jobs[0].send_signal(signal.SIGCONT)
    assert [process.wait() for process in jobs] == [0, 0]
    assert len(list(out.glob("sub-*.html"))) == 4 and validator_errors(out) == []
