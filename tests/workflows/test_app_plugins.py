"""Every way of running gives the maps of the serial run."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from support.app import assert_same_images, command, needs

from nipype_optdesign import InputError, run_study

GROUP = ("group", "--compare", "A", "B")


def test_multiproc_from_a_plugin_file_shows_progress_and_no_log(study, group_result, out, tmp_path):
    plugin = tmp_path / "plugin.yml"
    plugin.write_text("plugin: MultiProc\nplugin_args: {n_procs: 3}\n")
    arguments = command(study.bids_dir, out, *GROUP, "--use-plugin", plugin)
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert_same_images(out, group_result)
    assert done.stdout.splitlines()[-1].startswith("Report: ")
    assert all(line.endswith(" ...") or line[:5] == "Note:" for line in done.stderr.splitlines())


@pytest.fixture
def slurm(tmp_path_factory, monkeypatch):
    """A one-node Slurm of our own, and the file in which it lists finished jobs."""
    needs(shutil.which("slurmctld") and os.geteuid() == 0, "Slurm's daemons, and root")
    script = Path(__file__).parents[2] / "scripts" / "slurm.sh"
    folder = tmp_path_factory.mktemp("slurm")
    subprocess.run([script, "start", folder], check=True, capture_output=True)
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    yield folder / "jobs.log"
    subprocess.run([script, "stop", folder], check=True, capture_output=True)


def test_slurm(study, group_result, out, slurm):
    subprocess.run(command(study.bids_dir, out, *GROUP, "--slurm"), check=True)
    assert_same_images(out, group_result)
    jobs = slurm.read_text().splitlines()
    assert sum("Name=summary_" in job for job in jobs) == len(study.bold_files)
    assert all("COMPLETED" in job and "mem=" in job for job in jobs)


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
