"""Nipype's SLURM plugin, made to survive jobs that end without a result."""

import math
import os
import re
import shlex
import subprocess
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from nipype.pipeline.plugins.slurm import SLURMPlugin

from ...errors import InputError, note, quoted
from .batch import megabytes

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

#: What sbatch says when the user, the account or the whole site has too many jobs queued.
_FULL = re.compile(r"(Max|Grp)SubmitJob|temporarily unable to accept job", re.IGNORECASE)
#: This alone can also mean a limit on a job's size or time, which waiting does not cure.
_PERHAPS_FULL = "violates accounting/QOS policy"
#: After this many seconds, more jobs than a full queue took are tried again.
_PROBE_AFTER = 300.0
#: While others' jobs fill the queue: the seconds between tries, and the number of tries.
_PAUSE, _PAUSES = 30.0, 120


class Job(NamedTuple):
    """Each cluster numbers its jobs by itself. The local one has no name here."""

    number: int
    cluster: str

    def __str__(self) -> str:
        return f"{self.number} on {self.cluster}" if self.cluster else str(self.number)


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
    wanted = {"mem": f"{megabytes(node)}M", "cpus-per-task": node.n_procs}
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


def _by_cluster(jobs: Iterable[Job]) -> list[tuple[list[str], list[Job]]]:
    """The flags that address each cluster, and its jobs."""
    found: dict[str, list[Job]] = {}
    for job in jobs:
        found.setdefault(job.cluster, []).append(job)
    return [([f"--clusters={name}"] * bool(name), own) for name, own in found.items()]


class SlurmPlugin(SLURMPlugin):
    """A job that is cancelled, times out or runs out of memory fails its own node and no other.

    ``waiting`` is called whenever the queue is full.
    """

    max_jobs: float

    def __init__(
        self, plugin_args: dict[str, Any], waiting: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__(plugin_args=plugin_args)
        self._states: dict[Job, str] = {}
        self._logs: dict[Job, Path] = {}
        self._asked = self._refused = -math.inf
        self._allowed = self.max_jobs
        self._waiting = waiting

    def stop(self) -> None:
        """Cancel the jobs that nobody will wait for."""
        for flags, jobs in _by_cluster(self._pending):
            _call("scancel", *flags, *(str(job.number) for job in jobs))

    def _submit_job(self, node: Any, updatehash: bool = False) -> Job | None:
        """Nipype offers a node again later if it gets no job."""
        if len(self.pending_tasks) >= self.max_jobs:
            return None
        return super()._submit_job(node, updatehash)

    def _submit_batchtask(self, scriptfile: str, node: Any) -> Job | None:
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
        tries = pauses = 0
        while (done := _call("sbatch", *ours, *own, scriptfile)).returncode:
            said = " ".join(f"{done.stderr} {done.stdout}".split())[:300]
            full = _FULL.search(said)
            if self.pending_tasks and (full or _PERHAPS_FULL in said):
                self.max_jobs, self._refused = len(self.pending_tasks), time.monotonic()
                self._hold(said, "The others are submitted as earlier ones end.")
                return None
            if full and pauses < _PAUSES:
                pauses += 1
                self._hold(said, "None of those in the queue is this command's. Waiting for room.")
                time.sleep(_PAUSE)
            elif full:
                raise InputError(
                    f"Slurm's queue had no room for {_PAUSE * _PAUSES / 60:g} minutes ({said}). "
                    "Run the command again later, or choose another account in --sbatch-args."
                )
            elif tries < self._max_tries:
                tries += 1
                time.sleep(self._retry_timeout)
            else:
                raise InputError(f"Slurm refused a job ({said}). Check --sbatch-args.")
        job = self._submitted(done.stdout)
        self._pending[job] = node.output_dir()
        self._logs[job] = log.with_name(f"slurm-{job.number}.out")
        self._states.pop(job, None)
        return job

    def _hold(self, said: str, then: str) -> None:
        note(f"Slurm takes no more jobs for now ({said}). {then}")
        self._waiting()

    def _submitted(self, said: str) -> Job:
        found = re.search(rf"{self._jobid_re}|^(\d+)(?:;\S+)?$", said, re.MULTILINE)
        if not found:  # another try would queue the job twice
            raise InputError(
                f"sbatch gave no job number ({quoted(said.strip(), 200)}), so the job cannot be "
                "followed, and may still be queued. Leave --quiet and --test-only out of "
                "--sbatch-args."
            )
        cluster = re.search(r"(?:\d on cluster |^\d+;)(\S+)", said, re.MULTILINE)
        return Job(int(found[found.lastindex or 0]), cluster[1] if cluster else "")

    def _is_pending(self, taskid: Job) -> bool:
        # One question for all the jobs: a cluster's controller serves many users.
        if time.monotonic() - self._asked > 0.5:
            for flags, jobs in _by_cluster(self._pending):
                self._ask(flags, jobs)
            self._asked = time.monotonic()
        if self._asked - self._refused > _PROBE_AFTER:
            self.max_jobs = self._allowed
        return self._states.get(taskid) not in ("COMPLETED", _FORGOTTEN, *_CAUSES)

    def _ask(self, flags: list[str], jobs: list[Job]) -> None:
        numbers = ",".join(str(job.number) for job in jobs)
        done = _call(
            "squeue", *flags, "--noheader", "--states=all", "--format=%A %T", "--jobs", numbers
        )
        # While the controller does not answer, the jobs go on.
        if not done.returncode or "Invalid job id" in done.stderr:
            listed = dict(re.findall(r"^(\d+) (\w+)$", done.stdout, re.MULTILINE))
            self._states |= {job: listed.get(str(job.number), _FORGOTTEN) for job in jobs}

    def _get_result(self, taskid: Job) -> dict[str, Any] | None:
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

    def _has_result(self, taskid: Job) -> bool:
        """A shared file system may show a job's files only a while after it ends."""
        end = time.monotonic() + float(self._config["execution"]["job_finished_timeout"])
        while not any(Path(self._pending[taskid]).glob("result_*.pklz")):
            if time.monotonic() > end:
                return False
            time.sleep(0.5)
        return True
