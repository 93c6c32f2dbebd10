"""Every way of running gives the maps of the serial run."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from nipype import IdentityInterface, Node
from support.app import assert_same_images, command, needs

from nipype_optdesign import InputError, run_study
from nipype_optdesign.workflows.execution.slurm import SlurmPlugin, requests

GROUP = ("group", "--compare", "A", "B")


def test_forkserver_from_a_plugin_file_shows_progress_and_no_log(
    study, group_result, out, tmp_path
):
    plugin = tmp_path / "plugin.yml"
    plugin.write_text("plugin: MultiProc\nplugin_args: {n_procs: 2, mp_context: forkserver}\n")
    arguments = command(study.bids_dir, out, *GROUP, "--use-plugin", plugin)
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert_same_images(out, group_result)
    assert done.stdout.splitlines()[-1].startswith("Report: ")
    assert all(line.endswith(" ...") or line[:5] == "Note:" for line in done.stderr.splitlines())


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    """A one-node Slurm of our own, and the file in which it lists finished jobs."""
    needs(shutil.which("slurmctld") and os.geteuid() == 0, "Slurm's daemons, and root")
    script = Path(__file__).parents[2] / "scripts" / "slurm.sh"
    folder = tmp_path_factory.mktemp("slurm")
    subprocess.run([script, "start", folder], check=True, capture_output=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        yield folder / "jobs.log"
    subprocess.run([script, "stop", folder], check=True, capture_output=True)


FAULTS = """#!/bin/bash
case $SLURM_JOB_NAME in
  *sub-02*) scancel $SLURM_JOB_ID; sleep 200 ;;
  *sub-03*) scontrol update JobId=$SLURM_JOB_ID EndTime=now; sleep 200 ;;
  *sub-04*) python3 -c 'import time; held = b"x" * 2**30; time.sleep(200)' ;;
esac
"""


def test_slurm_jobs_that_end_without_a_result(study, out, slurm, tmp_path):
    def run(output, **options):
        subjects = ("01", "02", "03", "04")
        run_study(study.bids_dir, output, "participant", participant_label=subjects, **options)

    plugin = tmp_path / "plugin.json"
    plugin.write_text(json.dumps({"plugin": "SLURM", "plugin_args": {"template": FAULTS}}))
    with pytest.raises(OSError) as raised:
        run(out, use_plugin=plugin, sbatch_args="--mem=700M")
    causes = {"02": "was cancelled", "03": "reached its time limit", "04": "ran out of memory"}
    for subject, cause in causes.items():
        run_name = f"sub-{subject}_task-sim_run-01_bold.nii.gz"
        assert re.search(rf"{run_name}: Slurm job \d+ {cause}", str(raised.value))
    assert [path.name for path in out.glob("*.html")] == ["sub-01_task-sim.html"]
    assert all("mem=700M" in job for job in slurm.read_text().splitlines()[-4:])

    done = {path: path.stat().st_mtime_ns for path in out.glob(".work/*/sub-01*/record*/result_*")}
    run(out, nprocs=1)
    assert len(list(out.glob("*.html"))) == 4
    assert done and all(path.stat().st_mtime_ns == done[path] for path in done)


def test_slurm_gives_the_serial_maps_within_the_memory_that_we_ask(study, out, slurm, tmp_path):
    options = {"compare": ("A", "B"), "participant_label": ("01", "02", "03")}
    before = len(slurm.read_text().splitlines()) if slurm.exists() else 0
    run_study(study.bids_dir, out, "group", slurm=True, **options)
    run_study(study.bids_dir, tmp_path / "serial", "group", nprocs=1, **options)
    assert_same_images(out, tmp_path / "serial")
    jobs = slurm.read_text().splitlines()[before:]
    assert sum("Name=record_" in job for job in jobs) == 3
    assert all("COMPLETED" in job and "mem=" in job for job in jobs)


def test_ctrl_c_cancels_the_jobs(study, out, slurm, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(SlurmPlugin, "_is_pending", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run_study(study.bids_dir, out, "participant", slurm=True, sbatch_args="--hold -J held")
    listed = subprocess.check_output(["squeue", "-h", "-t", "all", "-n", "held", "-o", "%T"])
    assert listed.split() == [b"CANCELLED"] * len(study.bold_files)


def test_what_slurm_refuses_is_said(study, out, slurm, tmp_path):
    (tmp_path / "plugin.yml").write_text("plugin: SLURM\nplugin_args: {max_tries: 0}")
    options = {"use_plugin": tmp_path / "plugin.yml", "sbatch_args": "-p nowhere"}
    with pytest.raises(InputError, match="Slurm refused.*nowhere"):
        run_study(study.bids_dir, out, "participant", participant_label="01", **options)


@pytest.mark.parametrize(
    ("arguments", "variable", "left"),
    [
        ({"sbatch_args": "--mem-bind=local --comment='a -c'"}, "X", "mem cpus job dependency"),
        ({"sbatch_args": "--mem-per-cpu 2G -c4"}, "X", "job dependency"),
        ({"sbatch_args": "-J mine --cpus-per-task=2"}, "X", "mem"),
        ({"template": "#!/bin/sh\n#SBATCH --mem=9G\n#SBATCH -d afterok:1"}, "X", "cpus job"),
        ({}, "SBATCH_MEM_PER_NODE", "cpus job dependency"),
    ],
)
def test_the_users_own_sbatch_arguments_win(monkeypatch, arguments, variable, left):
    monkeypatch.setenv(variable, "1")
    node = Node(IdentityInterface(["x"]), "node")
    ours = requests(node, arguments, job_name="ours", dependency="singleton")
    assert [re.match(r"--(\w+)", flag)[1] for flag in ours] == left.split()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("plugin: Multiproc", "must give 'plugin', one of"),
        ("plugin: [", "not valid YAML"),
        ("plugin: Linear\nplugin_arg: {}", "takes only"),
        ("plugin: SGE", "without spaces or special characters"),
    ],
)
def test_bad_plugins_and_a_folder_that_would_break_a_job_script(study, tmp_path, content, message):
    (tmp_path / "plugin.yml").write_text(content)
    with pytest.raises(InputError, match=message):
        run_study(
            study.bids_dir, tmp_path / "$(x) y", "participant", use_plugin=tmp_path / "plugin.yml"
        )
