"""scripts/slurm.sh. That it runs jobs is shown by the tests of the BIDS App on Slurm."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "scripts" / "slurm.sh"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the script is for Debian")


def test_stop_spares_a_process_that_only_has_a_daemons_id(tmp_path):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        (tmp_path / "slurmd.started").write_text(f"{other.pid} 1\n")
        subprocess.run([SCRIPT, "stop", tmp_path], check=True)
        assert other.poll() is None


@pytest.mark.skipif(not shutil.which("slurmctld"), reason="Slurm is not installed")
def test_start_leaves_a_folder_of_other_files_alone(tmp_path):
    (tmp_path / "slurm.conf").write_text("mine")
    assert subprocess.run([SCRIPT, "start", tmp_path], capture_output=True).returncode == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
