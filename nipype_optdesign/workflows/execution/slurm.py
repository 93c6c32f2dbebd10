"""Nipype's SLURM plugin, made to survive jobs that end without a result."""

import math
import os
import re
import shlex
import subprocess
import time
from pathlib import Path
from typing import Any

from nipype.pipeline.plugins.slurm import SLURMPlugin

from ...errors import InputError, quoted

#: For each thing that we ask of Slurm, the flags and variables by which a user asks otherwise.
_THE_USERS = {
    "mem": r"--mem(-per-\w+)?(=.*)?|SBATCH_MEM_PER_\w+",
    "cpus-per-task": r"--cpus-per-(task|gpu)(=.*)?|-c\d*|SBATCH_CPUS_PER_GPU",
    "job-name": r"--job-name(=.*)?|-J.*|SBATCH_JOB_NAME",
    "output": r"--output(=.*)?|-o.*|SBATCH_OUTPUT",
    # With one name for all the jobs, singleton would run them one at a time.
    "dependency": r"--(dependency|job-name)(=.*)?|-[dJ].*|SBATCH_JOB_NAME",
}
_MEMORY = 'ran out of memory. Ask for more, as in --sbatch-args="--mem=16G"'
_CAUSES = {
    "OUT_OF_MEMORY": _MEMORY,
    "TIMEOUT": 'reached its time limit. Ask for more, as in --sbatch-args="--time=4:00:00"',
    "DEADLINE": "could not end before its deadline",
    "CANCELLED": "was cancelled",
    "PREEMPTED": "was preempted",
    "NODE_FAIL": "lost its node",
    "BOOT_FAIL": "lost its node",
    "FAILED": "failed",
}
#: What Slurm writes into a job's log, which outlasts its record and can say more.
_LOGGED = {
    "OUT_OF_MEMORY": r"oom[-_]kill|exceeded (job |step )?memory limit",
    "TIMEOUT": r"DUE TO TIME LIMIT",
    "CANCELLED": r"\*\*\* JOB .* CANCELLED AT",
}
#: The state that we give a job which Slurm no longer lists.
_FORGOTTEN = "FORGOTTEN"


def split_arguments(text: str) -> list[str]:
    """sbatch's arguments, with quotes and variables read as a shell reads them."""
    try:
        return [os.path.expanduser(os.path.expandvars(word)) for word in shlex.split(text)]
    except ValueError as error:
        raise InputError(f"--sbatch-args {quoted(text, 200)} cannot be read: {error}.") from None


def requests(node: Any, arguments: dict[str, Any], **more: str) -> list[str]:
    """Our sbatch flags for a node, but none that the user's flags, template or variables give."""
    template = str(arguments.get("template", ""))
    if os.path.isfile(template):
        template = Path(template).read_text(errors="replace")
    directives = " ".join(re.findall(r"^#SBATCH\s+(.*)", template, re.MULTILINE))
    given = [*split_arguments(arguments.get("sbatch_args", "")), *directives.split(), *os.environ]
    # Slurm kills a job that passes its request, so ask for more than the estimate.
    megabytes = math.ceil(1.25 * 1024 * node.mem_gb) + 128
    wanted = {"mem": f"{megabytes}M", "cpus-per-task": node.n_procs}
    wanted |= {name.replace("_", "-"): value for name, value in more.items()}
    return [
        f"--{name}={value}"
        for name, value in wanted.items()
        if not any(re.fullmatch(_THE_USERS[name], word) for word in given)
    ]


def _call(*command: str) -> subprocess.CompletedProcess[str]:
    # A user's own settings for squeue would hide jobs from us.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, errors="replace"
    )


class SlurmPlugin(SLURMPlugin):
    """A job that is cancelled, times out or runs out of memory fails its own node and no other."""

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args=plugin_args)
        self._states: dict[int, str] = {}
        self._logs: dict[int, Path] = {}
        self._asked = -math.inf

    def stop(self) -> None:
        """Cancel the jobs that nobody will wait for."""
        if self._pending:
            _call("scancel", *map(str, self._pending))

    def _submit_batchtask(self, scriptfile: str, node: Any) -> int:
        log = Path(scriptfile).with_name("slurm-%j.out")
        ours = requests(
            node,
            self.plugin_args,
            job_name=".".join(reversed(node.fullname.split("."))),
            output=str(log),
            # A job left by a killed command must end before its twin starts in the same folder.
            dependency="singleton",
        )
        own = split_arguments(self._sbatch_args or "")
        for attempt in range(self._max_tries + 1):
            time.sleep(self._retry_timeout * (attempt > 0))
            done = _call("sbatch", *ours, *own, scriptfile)
            found = re.search(rf"{self._jobid_re}|^(\d+)(?:;\S+)?$", done.stdout, re.MULTILINE)
            if found and not done.returncode:
                job = int(found[found.lastindex or 0])
                self._pending[job] = node.output_dir()
                self._logs[job] = log.with_name(f"slurm-{job}.out")
                return job
        said = " ".join(f"{done.stderr} {done.stdout}".split())[:300]
        raise InputError(f"Slurm refused a job ({said}). Check --sbatch-args.")

    def _is_pending(self, taskid: int) -> bool:
        # One question for all the jobs: a cluster's controller serves many users.
        if time.monotonic() - self._asked > 0.5:
            jobs = ",".join(map(str, self._pending))
            done = _call("squeue", "--noheader", "--states=all", "--format=%A %T", "--jobs", jobs)
            self._asked = time.monotonic()
            # While the controller does not answer, the jobs go on.
            if not done.returncode or "Invalid job id" in done.stderr:
                listed = dict(re.findall(r"^(\d+) (\w+)$", done.stdout, re.MULTILINE))
                self._states = {job: listed.get(str(job), _FORGOTTEN) for job in self._pending}
        return self._states.get(taskid) not in ("COMPLETED", _FORGOTTEN, *_CAUSES)

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        if self._is_pending(taskid):
            return None
        state, log = self._states[taskid], self._logs[taskid]
        if state not in _CAUSES and self._has_result(taskid):
            return super()._get_result(taskid)
        text = log.read_text(errors="replace") if log.exists() else ""
        logged = (name for name, sign in _LOGGED.items() if re.search(sign, text, re.IGNORECASE))
        cause = _CAUSES.get(next(logged, state), "ended without a result")
        if state == "FAILED" and re.search(r"\bKilled\b", text) and cause != _MEMORY:
            cause = f"was killed, and perhaps {_MEMORY}"
        message = f"Slurm job {taskid} {cause}." + (f" Its log is {log}." if text else "")
        return {"result": None, "traceback": [f"OSError: {message}\n"]}

    def _has_result(self, taskid: int) -> bool:
        """A shared file system may show a job's files only a while after it ends."""
        end = time.monotonic() + float(self._config["execution"]["job_finished_timeout"])
        while not any(Path(self._pending[taskid]).glob("result_*.pklz")):
            if time.monotonic() > end:
                return False
            time.sleep(0.5)
        return True
