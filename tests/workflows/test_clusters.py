"""Schedulers that a one-node Slurm can't stand for. Their commands are shell scripts here."""

import inspect
import os
import re

import pytest
from nipype import Function, Node, Workflow
from nipype.pipeline.plugins import SLURMPlugin

from nipype_optdesign import InputError
from nipype_optdesign.errors import collect_notes
from nipype_optdesign.options.study import ExecutionOptions
from nipype_optdesign.workflows.execution import slurm
from nipype_optdesign.workflows.execution.choice import choose_plugin
from nipype_optdesign.workflows.execution.running import run_workflow

#: A job is not run, but given a result that Nipype can load.
FINISH = 'cp "$D/result.pklz" "$D/work/wf/$(grep -o "step[0-9]" <<<"$*" | head -1)/result_x.pklz"'
POLICY = "Batch job submission failed: Job violates accounting/QOS policy"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Put scripts first on the PATH, and return a function that lists one's calls."""
    from nipype.interfaces.base import InterfaceResult
    from nipype.utils.filemanip import savepkl

    savepkl(str(tmp_path / "result.pklz"), InterfaceResult(None, None))
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("LOGNAME", "")
    monkeypatch.delenv("LOGNAME")

    def make(**scripts):
        for name, body in {"scancel": "", "squeue": "", **scripts}.items():
            count = f'echo "$*" >>$D/{name}.log; N=$(wc -l <$D/{name}.log)'
            (tmp_path / "bin" / name).write_text(f"#!/bin/bash\nD={tmp_path}\n{count}\n{body}\n")
            (tmp_path / "bin" / name).chmod(0o755)
            (tmp_path / f"{name}.log").touch()
        return lambda name: (tmp_path / f"{name}.log").read_text().splitlines()

    return make


def run(folder, plugin="plugin: SLURM", steps=2, **options):
    """Steps of 1, 2... GB and cores. Returns their failures, and all that was said."""
    workflow, work = Workflow("wf"), folder / "work"
    for n in range(1, steps + 1):
        nothing = Function([], function_str="def f():\n    return 1")
        workflow.add_nodes([Node(nothing, f"step{n}", mem_gb=n, n_procs=n)])
        (work / "wf" / f"step{n}").mkdir(parents=True)
    (folder / "plugin.yml").write_text(plugin)
    with collect_notes() as said:
        chosen = choose_plugin(ExecutionOptions(use_plugin=folder / "plugin.yml", **options), work)
        failures = run_workflow(workflow, work, chosen, lambda stage, _: said.append(stage))
    return failures, " ".join(said)


@pytest.mark.parametrize("answer", ["Submitted batch job 7 on cluster c$N", "7;c$N"])
def test_jobs_of_one_number_on_two_clusters_are_told_apart(site, tmp_path, answer):
    calls = site(
        sbatch=f'{FINISH}; echo "{answer}"',
        squeue='echo "CLUSTER: x"; case $1 in *=c1) echo 7 COMPLETED;; *=c2) echo 7 TIMEOUT;; esac',
    )
    (failure,) = run(tmp_path, sbatch_args="-M c1,c2")[0].values()
    assert "Slurm job 7 on c2 reached its time limit" in str(failure)
    assert {call.split()[0] for call in calls("squeue")} == {"--clusters=c1", "--clusters=c2"}


def test_a_job_is_cancelled_on_its_own_cluster(site, tmp_path):
    calls = site(sbatch='((N == 1)) && echo "Submitted batch job 7 on cluster big"')
    with pytest.raises(InputError, match="Slurm refused"):
        run(tmp_path, "plugin: SLURM\nplugin_args: {max_tries: 0}")
    assert calls("scancel") == ["--clusters=big 7"]


@pytest.mark.parametrize("refusal", ["QOSMaxSubmitJobPerUserLimit", POLICY])
def test_jobs_past_the_site_s_limit_wait_for_earlier_ones(site, tmp_path, refusal):
    (tmp_path / "queue").touch()
    calls = site(
        sbatch=f'(($(wc -l <$D/queue) < 2)) || {{ echo "{refusal}" >&2; exit 1; }}\n'
        f'{FINISH}; echo "$N COMPLETED" >>$D/queue; echo "Submitted batch job $N"',
        squeue="cat $D/queue; : >$D/queue",
    )
    failures, said = run(tmp_path, steps=5)
    assert not failures and not calls("scancel")
    assert len(list(tmp_path.glob("work/wf/step*/result_x.pklz"))) == 5
    assert len(calls("sbatch")) == 6, "the limit is learned from one refusal"
    assert refusal in said and "Waiting for room" in said


def test_more_jobs_are_tried_again_after_a_while(site, tmp_path, monkeypatch):
    monkeypatch.setattr(slurm, "_PROBE_AFTER", 0)
    calls = site(
        sbatch=f'((N != 2)) || {{ echo AssocMaxSubmitJobLimit >&2; exit 1; }}; {FINISH}; echo "$N"',
        squeue='s=RUNNING; [[ $* == *1,3 ]] || ((N > 4)) && s=COMPLETED; printf "%s $s\\n" 1 3',
    )
    assert not run(tmp_path)[0] and calls("squeue")[-1].endswith("--jobs 1,3")


def test_a_queue_that_others_fill_is_waited_for_but_not_for_ever(site, tmp_path, monkeypatch):
    monkeypatch.setattr(slurm, "_PAUSE", 0)
    refuse = "{ echo AssocGrpSubmitJobsLimit >&2; exit 1; }"
    site(sbatch=f"((N > 5)) || {refuse}; {FINISH}; echo 7", squeue="echo 7 COMPLETED")
    assert not run(tmp_path, steps=1)[0]
    site(sbatch=refuse)
    with pytest.raises(InputError, match="had no room .*AssocGrpSubmitJobsLimit"):
        run(tmp_path / "bin", steps=1)


@pytest.mark.parametrize(
    ("sbatch", "message"), [(f'echo "{POLICY}" >&2; exit 1', "refused"), ("", "no job number")]
)
def test_what_waiting_would_not_cure_is_an_error(site, tmp_path, sbatch, message):
    calls = site(sbatch=sbatch)
    with pytest.raises(InputError, match=message):
        run(tmp_path, "plugin: SLURM\nplugin_args: {max_tries: 1, retry_timeout: 0}")
    assert len(calls("sbatch")) == (2 if sbatch else 1)


QSTAT = "<job_info><queue_info></queue_info><job_info></job_info></job_info>"
OTHERS = {
    "PBS": {"qsub": "echo $N.host", "qstat": "echo Unknown Job Id >&2; exit 1"},
    "SGE": {"qsub": 'echo "Your job $N (x) has been submitted"', "qstat": f'echo "{QSTAT}"'},
    "LSF": {"bsub": 'echo "Job <$N> is submitted"', "bjobs": "echo DONE"},
}


@pytest.mark.parametrize("plugin", OTHERS)
def test_other_schedulers_jobs_ask_for_their_own_memory_and_cores(
    site, tmp_path, plugin, monkeypatch
):
    # Nipype gives a new SGE job ten minutes to appear in qstat.
    monkeypatch.setattr("nipype.pipeline.plugins.SGEPlugin._is_pending", lambda *_: False)
    submit = next(iter(OTHERS[plugin]))
    calls = site(**OTHERS[plugin] | {submit: f"{FINISH}; {OTHERS[plugin][submit]}"})
    flags = f"{submit}_args: '-l n={{cores}},mem={{mem_mb}}M'"
    failures, said = run(tmp_path, f"plugin: {plugin}\nplugin_args:\n  {flags}")
    assert not failures and "ask only" not in said
    asked = sorted(re.findall(r"-l (\S+)", " ".join(calls(submit))))
    assert asked == ["n=1,mem=1408M", "n=2,mem=2688M"]


def test_jobs_that_do_not_ask_for_their_memory_are_not_said_to(site, tmp_path):
    (plugin := tmp_path / "plugin.yml").write_text("plugin: PBS")
    with collect_notes() as said:
        choose_plugin(ExecutionOptions(use_plugin=plugin, mem_mb=8000), tmp_path)
    assert "asks for its own" not in said[0] and "mem={mem_mb}mb" in said[1]
    plugin.write_text("plugin: PBSGraph\nplugin_args: {qsub_args: '-l mem={mem_mb}mb'}")
    with pytest.raises(InputError, match="PBSGraph plugin's qsub_args can't take"):
        choose_plugin(ExecutionOptions(use_plugin=plugin), tmp_path)


@pytest.mark.parametrize("name", ["_submit_job", "_submit_batchtask", "_is_pending", "_get_result"])
def test_nipype_still_has_the_private_methods_that_we_override(name):
    ours, theirs = (inspect.signature(getattr(k, name)) for k in (slurm.SlurmPlugin, SLURMPlugin))
    assert list(ours.parameters) == list(theirs.parameters)
