"""Running all of a workflow that can run, and reading back what failed."""

import gc
import os
import re
import tempfile
import time
from pathlib import Path
from typing import Any

from nipype.pipeline import Workflow, plugins

from ...errors import InputError
from ...interfaces.base import Interface
from ...progress import Progress
from ..wiring import nodes_of
from .batch import node_arguments
from .choice import LOCAL, waits
from .local import LocalPlugin
from .quiet import log_to, one_thread
from .slurm import SlurmPlugin, requests

_CRASHED_NODE = re.compile(r"^Node: (\S+)", re.MULTILINE)
_LAST_ERROR = re.compile(r"^\s*([\w.]*(?:Error|Exception|UnknownCondition)): (.+)$", re.MULTILINE)


def run_workflow(
    workflow: Workflow,
    work_dir: Path,
    plugin: tuple[str, dict[str, Any]],
    progress: Progress | None = None,
    stage: str = "Running",
) -> dict[str, Exception]:
    """Returns the error of each node that failed, by its full name."""
    name, arguments = plugin[0], dict(plugin[1])
    (work_dir / "logs").mkdir(parents=True, exist_ok=True)
    logs = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=work_dir / "logs"))
    workflow.base_dir = str(work_dir)
    workflow.config["execution"] = {
        "crashdump_dir": str(logs),
        "crashfile_format": "txt",
        "create_report": False,
        "poll_sleep_duration": 0.02 if name in LOCAL else 1,
        "job_finished_timeout": 60,
        "remove_unnecessary_outputs": False,
        "stop_on_first_crash": False,
    }
    steps = [node for node in nodes_of(workflow) if node.name not in ("inputnode", "outputnode")]
    for node in steps:
        if isinstance(node.interface, Interface):
            node.interface.in_app = True
        if name == "SLURMGraph":
            node.plugin_args = {"sbatch_args": " ".join(requests(node, arguments))}
        elif name not in LOCAL:
            node.plugin_args = node_arguments(name, arguments, node)
    ended: set[str] = set()

    def show(stage: str) -> None:
        if progress:
            progress(stage, min(max(len(ended) / len(steps), 0.01), 0.99))

    def count(node: Any, status: str) -> None:
        if status != "start":
            ended.add(node.fullname)
            show(stage)

    if waits(name):
        arguments["status_callback"] = count
    show(stage)
    with log_to(logs / "nipype.log"), one_thread():
        if name == "MultiProc":
            runner: Any = LocalPlugin(arguments, logs / "nipype.log")
        elif name == "SLURM":
            runner = SlurmPlugin(arguments, lambda: show("Waiting for room in Slurm's queue"))
        else:
            runner = getattr(plugins, f"{name}Plugin")(plugin_args=arguments)
        failures = _run(workflow, runner, logs)
    if progress:
        progress(stage, 1.0)
    return failures


def _run(workflow: Workflow, runner: Any, logs: Path) -> dict[str, Exception]:
    cwd, stopped = os.getcwd(), None
    # A forked worker that collected the libraries' objects would copy all their pages.
    gc.freeze()
    try:
        workflow.run(plugin=runner)
    except Exception as error:
        stopped = error
    finally:
        gc.unfreeze()
        os.chdir(cwd)
        if isinstance(runner, LocalPlugin | SlurmPlugin):
            runner.stop()
    if isinstance(stopped, InputError):
        raise stopped
    # Cluster plugins raise nothing for a node that fails without being submitted.
    failures = dict(_read_crash(path) for path in sorted(logs.glob("crash-*.txt")))
    if stopped and not failures:
        cause = " ".join(str(stopped).split())
        raise OSError(f"The workflow stopped: {cause[-300:]} See {logs}.") from stopped
    return failures


def _read_crash(path: Path) -> tuple[str, Exception]:
    # Nipype hands back a traceback's text, not its exception.
    text = path.read_text(errors="replace")
    node = _CRASHED_NODE.search(text)
    errors = _LAST_ERROR.findall(text.partition("When creating this crashfile")[0])
    kind, message = errors[-1] if errors else ("", "A step failed.")
    name = node[1] if node else ""
    if kind.startswith("nipype_optdesign."):
        return name, InputError(message)
    if "Traceback (most recent call last)" not in text:  # its process or job was ended
        return name, OSError(message)
    return name, OSError(f"{message.rstrip('.')} (details in {path}).")
