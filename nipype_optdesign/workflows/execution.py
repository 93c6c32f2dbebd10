"""Running a workflow quietly, here or on a cluster, and saying what failed."""

import fcntl
import gc
import getpass
import logging
import math
import os
import re
import shutil
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline import Workflow, plugins
from nipype.pipeline.plugins.base import GraphPluginBase, PluginBase
from nipype.pipeline.plugins.multiproc import MultiProcPlugin, process_initializer
from threadpoolctl import threadpool_limits

from .._cores import available_cores
from ..errors import InputError, InputNote, listing, quoted
from ..io.text import read_text
from ..options.study import ExecutionOptions
from ..progress import Progress
from .wiring import nodes_of

_LOCAL = ("Linear", "MultiProc", "LegacyMultiProc")
_NODES_NEED = ("..glm.fit", "..api.study.outputs", "..lrmglm.comparison")
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CRASHED_NODE = re.compile(r"^Node: (\S+)", re.MULTILINE)
_LAST_ERROR = re.compile(r"^\s*([\w.]*(?:Error|Exception|UnknownCondition)): (.+)$", re.MULTILINE)


def _start_worker(cwd: str) -> None:
    parent = os.getppid()

    def end_with_parent() -> None:
        # An orphan would go on writing into the folder that a rerun is using.
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    process_initializer(cwd)
    # The parent owns the terminal: it shows the notes, and answers Ctrl-C.
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
    warnings.simplefilter("ignore", InputNote)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


class _LocalPlugin(MultiProcPlugin):
    """MultiProc that neither outlives its parent, nor waits for ever for a killed worker."""

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self.pool: ProcessPoolExecutor = ProcessPoolExecutor(
            self.processors, initializer=_start_worker, initargs=(self._cwd,)
        )

    def stop(self) -> None:
        """End the workers now: after Ctrl-C, a rerun redoes what they were doing."""
        for process in list((self.pool._processes or {}).values()):
            process.terminate()
        self.pool.shutdown(cancel_futures=True)

    def _async_callback(self, args: Future[Any]) -> None:
        if not args.cancelled() and args.exception() is None:
            super()._async_callback(args)

    def _get_result(self, taskid: int) -> Any:
        if self._task_obj[taskid].done() and self._task_obj[taskid].exception():
            cause = "OSError: A process was killed, perhaps for lack of memory. Lower --nprocs.\n"
            return {"result": None, "traceback": [cause]}
        return super()._get_result(taskid)


def choose_plugin(options: ExecutionOptions, work_dir: Path) -> tuple[str, dict[str, Any]]:
    """The Nipype plugin and its arguments, checked before any work starts."""
    nprocs = options.nprocs or available_cores()
    name: Any = "SLURM" if options.slurm else "Linear" if nprocs == 1 else "MultiProc"
    arguments: Any = {}
    if options.use_plugin:
        if options.slurm:
            raise InputError("Give --slurm or --use-plugin, not both.")
        name, arguments = _read_plugin(options.use_plugin)
    if name.endswith("MultiProc"):
        arguments = {"n_procs": nprocs, "raise_insufficient": False, **arguments}
        if options.mem_mb:
            arguments["memory_gb"] = options.mem_mb / 1024
    if name.startswith("SLURM"):
        if not shutil.which("sbatch"):
            raise InputError(
                "Slurm's sbatch is not on the PATH. Run on a node that can submit jobs."
            )
        os.environ.setdefault("LOGNAME", getpass.getuser())
        given = (arguments.get("sbatch_args"), options.sbatch_args)
        arguments["sbatch_args"] = " ".join(filter(None, given))
    elif options.sbatch_args:
        raise InputError("--sbatch-args needs --slurm.")
    if name not in _LOCAL and not re.fullmatch(r"[\w@+=:,./-]+", str(work_dir.resolve())):
        raise InputError(
            f"Nipype writes the work folder {quoted(work_dir, 200)} into job scripts unquoted. "
            "Give a --work-dir without spaces or special characters."
        )
    return name, arguments


def _read_plugin(path: Path) -> tuple[str, dict[str, Any]]:
    try:
        settings = yaml.safe_load(read_text(path, 100_000))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    names = [name.removesuffix("Plugin") for name in dir(plugins) if name.endswith("Plugin")]
    if not isinstance(settings, dict) or settings.get("plugin") not in names:
        raise InputError(f"{path} must give 'plugin', one of {listing(names)}.")
    arguments = settings.get("plugin_args") or {}
    if not isinstance(arguments, dict) or settings.keys() - {"plugin", "plugin_args"}:
        raise InputError(f"{path} takes only 'plugin' and a mapping 'plugin_args'.")
    return settings["plugin"], arguments


def waits(plugin: str) -> bool:
    """Whether a plugin returns only when the work is done; the graph plugins just submit it."""
    return not issubclass(getattr(plugins, f"{plugin}Plugin"), GraphPluginBase)


@contextmanager
def claim(work_dir: Path, subjects: Iterable[str]) -> Iterator[None]:
    """Keep a second command off these subjects' intermediate files. A killed one holds nothing."""
    folder = work_dir / "locks"
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        for subject in sorted(subjects):
            file = stack.enter_context(open(folder / subject, "w"))
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise InputError(
                    f"Another command is working on sub-{subject} in {work_dir}. "
                    "Wait for it, or give another --work-dir."
                ) from None
            except OSError:  # some cluster file systems have no locks
                break
        yield


@contextmanager
def _log_to(path: Path) -> Iterator[None]:
    logger = logging.getLogger("nipype")
    before = logger.handlers, logger.propagate, logging.raiseExceptions
    handler = logging.FileHandler(path, encoding="utf-8")
    logger.handlers, logger.propagate, logging.raiseExceptions = [handler], False, False
    try:
        yield
    finally:
        logger.handlers, logger.propagate, logging.raiseExceptions = before
        with suppress(OSError):
            handler.close()


@contextmanager
def _one_thread_a_process() -> Iterator[None]:
    """Threads would fight for the cores, and their number would change the last digits."""
    before = {name: os.environ.get(name) for name in _THREAD_COUNTS}
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    try:
        with threadpool_limits(1):
            yield
    finally:
        for name, value in before.items():
            del os.environ[name]
            os.environ.update({name: value} if value else {})


def _ask_slurm_for_memory(workflow: Workflow, arguments: dict[str, Any]) -> None:
    for node in nodes_of(workflow):
        # Slurm kills a job that passes its request, so ask for more than the estimate.
        megabytes = math.ceil(1.25 * 1024 * node.mem_gb) + 128
        own = "" if "--mem" in arguments["sbatch_args"] else f"--mem={megabytes}M"
        node.plugin_args = {"sbatch_args": f"{own} --cpus-per-task={node.n_procs}"}


def run_workflow(
    workflow: Workflow,
    work_dir: Path,
    plugin: tuple[str, dict[str, Any]],
    progress: Progress | None = None,
    stage: str = "Running",
) -> dict[str, Exception]:
    """Run all that can run. Returns the error of each node that failed, by its full name."""
    name, arguments = plugin[0], dict(plugin[1])
    (work_dir / "logs").mkdir(parents=True, exist_ok=True)
    logs = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=work_dir / "logs"))
    workflow.base_dir = str(work_dir)
    workflow.config["execution"] = {
        "crashdump_dir": str(logs),
        "crashfile_format": "txt",
        "create_report": False,
        "poll_sleep_duration": 0.02 if name in _LOCAL else 1,
        "job_finished_timeout": 60,
        "remove_unnecessary_outputs": False,
        "stop_on_first_crash": False,
    }
    if name.startswith("SLURM"):
        _ask_slurm_for_memory(workflow, arguments)
    if name == "SLURM":
        # A job left by a killed command must end before its twin starts in the same folder.
        arguments["sbatch_args"] += " --dependency=singleton"
    steps = [node for node in nodes_of(workflow) if node.name not in ("inputnode", "outputnode")]
    ended: set[str] = set()

    def count(node: Any, status: str) -> None:
        if progress and status != "start":
            ended.add(node.fullname)
            progress(stage, min(len(ended) / len(steps), 0.99))

    if waits(name):
        arguments["status_callback"] = count
    if progress:
        progress(stage, 0.01)
    if name == "MultiProc":  # once here, not once in each forked worker
        for module in _NODES_NEED:
            import_module(module, __package__)
    with _log_to(logs / "nipype.log"), _one_thread_a_process():
        runner: PluginBase = (
            _LocalPlugin if name == "MultiProc" else getattr(plugins, f"{name}Plugin")
        )(plugin_args=arguments)
        failures = _run(workflow, runner, logs)
    if progress:
        progress(stage, 1.0)
    return failures


def _run(workflow: Workflow, runner: PluginBase, logs: Path) -> dict[str, Exception]:
    cwd = os.getcwd()
    # MultiProc collects garbage before each job; this spares it the libraries' objects.
    gc.freeze()
    try:
        workflow.run(plugin=runner)
    except Exception as error:
        failures = dict(_read_crash(path) for path in sorted(logs.glob("crash-*.txt")))
        if failures:
            return failures
        cause = " ".join(str(error).split())
        raise OSError(f"The workflow stopped: {cause[-300:]} See {logs}.") from error
    finally:
        gc.unfreeze()
        os.chdir(cwd)
        if isinstance(runner, _LocalPlugin):
            runner.stop()
    return {}


def _read_crash(path: Path) -> tuple[str, Exception]:
    # Nipype hands back a traceback's text, not its exception.
    text = path.read_text(errors="replace")
    node = _CRASHED_NODE.search(text)
    errors = _LAST_ERROR.findall(text.partition("When creating this crashfile")[0])
    kind, message = errors[-1] if errors else ("", "A step failed.")
    name = node[1] if node else ""
    if kind.startswith("nipype_optdesign."):
        return name, InputError(message)
    return name, OSError(f"{message} (details in {path})")
