"""Our MultiProc under each way of starting a process."""

import multiprocessing
import os
import platform
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from nipype_optdesign.workflows.execution.locks import claim

# As users write scripts: with no `if __name__ == "__main__"`.
SCRIPT = """
import multiprocessing, sys
from pathlib import Path
from nipype import Function, Node, Workflow
from nipype_optdesign.workflows.execution.running import run_workflow

def step(kind):
    import os, pathlib, time
    pathlib.Path(f"{os.getpid()}.pid").touch()
    if kind == "dies":
        os.kill(os.getpid(), 9)
    time.sleep(200 * (kind == "waits"))

def run(name, *kinds):
    workflow = Workflow(name)
    for number, kind in enumerate(kinds):
        node = Node(Function(function=step), f"{kind}{number}")
        node.inputs.kind = kind
        workflow.add_nodes([node])
    return run_workflow(workflow, Path.cwd(), ("MultiProc", {"n_procs": 2}))

multiprocessing.set_start_method(sys.argv[1])
try:
    if sys.argv[2] == "SIGINT":
        print(run("first", "dies", "ends", "ends", "ends"), flush=True)
    run("second", "waits", "waits")
except KeyboardInterrupt:
    sys.exit(130)
"""


def alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


def wait_until(condition):
    end = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.05)


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_workers_are_quiet_and_end_with_the_command(tmp_path, method, ending):
    (tmp_path / "script.py").write_text(SCRIPT)
    process = subprocess.Popen(
        [sys.executable, "script.py", method, ending],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        # A shell starts background jobs deaf to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    wait_until(lambda: process.poll() or len(list(tmp_path.glob("second/*/*.pid"))) == 2)
    # Ctrl-C reaches the whole group; kill -9 reaches the command alone.
    (os.killpg if ending == "SIGINT" else os.kill)(process.pid, getattr(signal, ending))
    lines = process.communicate(timeout=120)[0].splitlines()
    wait_until(lambda: not any(alive(path.stem) for path in tmp_path.glob("*/*/*.pid")))
    if ending == "SIGKILL":
        assert lines == []
        return
    (failures,) = lines
    assert process.returncode == 130
    assert failures.startswith("{'first.dies0': OSError('Its process was killed")
    assert "ends" not in failures and len(list(tmp_path.glob("first/ends*/result_*"))) == 3
    assert "Finished" in "".join(map(Path.read_text, tmp_path.glob("logs/*/nipype.log")))


def test_a_system_without_fcntl_has_no_locks(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with claim(tmp_path / "work", ["01"]):
        assert (tmp_path / "work").is_dir()


HEAP = """
import multiprocessing, resource
import numpy as np
from nipype_optdesign.workflows.execution.memory import Heap

def megabytes():
    return int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize() // 2**20

heap, (ours, theirs), start = Heap(), multiprocessing.Pipe(), megabytes()
np.ones(200 * 2**20, np.uint8)
theirs.send("more work")
for _ in range(2):
    heap.release_if_idle(ours)
    print(megabytes() - start)
    ours.poll() and ours.recv()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has the setting")
def test_a_worker_keeps_freed_memory_only_while_it_has_work():
    done = subprocess.run([sys.executable, "-c", HEAP], capture_output=True, check=True)
    busy, idle = map(int, done.stdout.split())
    assert busy > 150 and idle < 50
